"""Which files belong to a WFDB record. Nothing here imports wfdb, since every file is offered to it first."""

import re
from pathlib import Path

from hero_core import InputError, detect_encoding

EDF_SUFFIXES = (".edf", ".bdf")
MAX_HEADER_BYTES = 8 * 2**20

_ANNOTATOR = re.compile(r"\.(atr|ari|ann|ecg|man|[a-z]?qrs[a-z]?)", re.IGNORECASE)
_OTHER_FORMAT = re.compile(
    r"\.([eb]df|rec|wave?|w64|rf64|flac|xls[xm]?|parquet|pq|zip|gz|bz2|xz|csv|tsv|txt)", re.IGNORECASE
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")


def header_of(record: Path) -> Path | None:
    """The header of a record that is named without an extension."""
    headers = (record.parent / (record.name + suffix) for suffix in (".hea", ".HEA"))
    return next((header for header in headers if header.is_file()), None)


def header_lines(header: Path) -> list[str]:
    """Its lines without the comments, which may name the patient."""
    with header.open("rb") as file:
        content = file.read(MAX_HEADER_BYTES + 1)
    if len(content) > MAX_HEADER_BYTES:
        raise InputError(f"{header}: not a WFDB header: over {MAX_HEADER_BYTES >> 20} MB. Check the file.")
    lines = content.decode(detect_encoding(content), errors="replace").splitlines()
    return [line for line in map(str.strip, lines) if line and not line.startswith(("#", "\x1a"))]


def header_naming(signal_file: Path) -> Path | None:
    """The header that lists this signal file: its namesake, or else another in the folder."""
    if _OTHER_FORMAT.fullmatch(signal_file.suffix):
        return None
    if (namesake := header_of(signal_file.with_suffix(""))) and _names(namesake, signal_file):
        return namesake
    if signal_file.suffix.lower() != ".dat":
        return None
    headers = sorted(signal_file.parent.glob("*.hea"))
    return next((header for header in headers if header.is_file() and _names(header, signal_file)), None)


def is_binary(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(4096)
    text = head.decode(detect_encoding(head), errors="replace")
    return len(_CONTROL_CHARACTER.findall(text)) > 0.02 * len(text)


def is_annotation_file(path: Path) -> bool:
    """Any extension may name an annotator, so an unusual one needs a header beside it and the end mark."""
    if _ANNOTATOR.fullmatch(path.suffix):
        return is_binary(path)
    if path.suffix.lower() in ("", ".hea", ".dat") or _OTHER_FORMAT.fullmatch(path.suffix):
        return False
    if not header_of(path.with_suffix("")) or header_naming(path) or not is_binary(path):
        return False
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2))
        return file.read() == b"\0\0"


def _names(header: Path, signal_file: Path) -> bool:
    return any(line.split()[0].lower() == signal_file.name.lower() for line in header_lines(header)[1:])
