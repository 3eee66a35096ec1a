"""Reads WFDB recordings."""

from pathlib import Path

import attrs

from hero_core import FileReader, InputError, ReadRequest, Recording, hookimpl


@attrs.frozen
class WfdbReader(FileReader):
    """WFDB recordings."""

    name = "wfdb"

    def claims(self, path: Path) -> bool:
        return path.suffix.lower() in (".hea", ".dat")

    def open(self, path: Path, request: ReadRequest) -> Recording:
        raise InputError(f"{path}: WFDB cannot be read yet.")


@hookimpl
def hero_sources() -> list[type[FileReader]]:
    return [WfdbReader]
