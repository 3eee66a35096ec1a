"""What a worker does with one recording. It reads only the recording, and writes nothing."""

import functools
import hashlib
import json
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from datetime import date, timedelta, timezone
from importlib.metadata import version
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from hero_core import (
    HEART_RATE,
    HOUR_S,
    Analysis,
    Assembly,
    HeroError,
    InputError,
    Profile,
    Score,
    Store,
    analyze_recording,
    open_recording,
    stay_recording,
)
from hero_plugins.models.study.entries import Entry

_NO_DATE = date(1970, 1, 1)
"""What a clock with no calendar shows. Shifted, it would reveal the shift."""


@attrs.frozen(repr=False)
class Job:
    """``shift`` de-identifies. ``salt`` keys the digest of the content, and ``known`` is that of a kept result."""

    entry: Entry
    profile: str
    method: str
    shift: timedelta | None = None
    salt: bytes = b""
    known: str | None = None


@attrs.frozen(repr=False)
class Done:
    """A ``result`` to keep, or an ``error``; with neither, the kept result still holds."""

    content: str = ""
    result: bytes | None = None
    error: str | None = None


def portable_profile(assembly: Assembly) -> str:
    """As JSON: only the tables that decide the results, with every default filled in."""
    tables = assembly.spelled_out()
    return json.dumps({name: tables[name] for name in _used(assembly)})


def method_digest(assembly: Assembly) -> str:
    """It changes with any option, any file that an option names, and the version of any plugin."""

    def describe(value: object) -> str:
        return (
            _digest(_file_bytes([value]), b"") if isinstance(value, Path) and value.is_file() else repr(value)
        )

    packages = {"hero-monitor", "numpy", *map(assembly.registry.distribution, _used(assembly))}
    versions = {name: version(name) for each in sorted(packages) for name in each.split(", ") if name}
    options = {name: attrs.asdict(assembly.built[name]) for name in _used(assembly)}
    return hashlib.sha256(json.dumps([versions, options], default=describe).encode()).hexdigest()


def run_job(job: Job) -> Done:
    entry = job.entry
    try:
        assembly = _assembly(job.profile, job.method)
        with ExitStack() as stack:
            if entry.stay is None:
                content = _digest(_file_bytes(entry.members), job.salt)
                if content == job.known:
                    return Done(content)
                recording, withheld = open_recording(entry.path, assembly, entry.request, entry.start), []
            else:
                store = stack.enter_context(Store(entry.path))
                withheld = [score for score in store.scores(entry.stay) if score.details.get("withheld")]
                content = _digest(_stay_bytes(store, entry.stay, withheld), job.salt)
                if content == job.known:
                    return Done(content)
                recording = stay_recording(store, store.stay(entry.stay))
                recording.info = attrs.evolve(recording.info, start=entry.start)
            start, true_start_s = recording.info.start, recording.info.start_s
            dated = start is not None and start.date() != _NO_DATE
            if start and dated and job.shift:
                # The pipeline runs on the shifted clock, so no plugin can put a true date in its results.
                offset = start.utcoffset()
                fixed = start if offset is None else start.replace(tzinfo=timezone(offset))
                recording.info = attrs.evolve(recording.info, start=fixed + job.shift)
            analysis = analyze_recording(recording, assembly, entry.facts)
        moved_s = analysis.info.start_s - true_start_s
        reasons = {round(score.time_s + moved_s): score.reason for score in withheld}
        result = _result(analysis, dated, reasons, private=job.shift is not None)
        return Done(content, zlib.compress(json.dumps(result).encode(), 1))
    except HeroError as error:
        return Done(error=str(error))
    except OSError as error:
        return Done(
            error=f"{error.filename or entry.path}: cannot be read: {error.strerror}. Check the file."
        )
    except Exception as error:
        return Done(error=f"{entry.path}: the analysis failed ({error!r}). Try it with `hero analyze`.")


def _used(assembly: Assembly) -> list[str]:
    names = assembly.names
    return ["pipeline", "sets", *names.readers, *names.detectors, *names.features, *names.models]


@functools.lru_cache(maxsize=4)
def _assembly(profile: str, method: str) -> Assembly:
    assembly = Assembly(Profile("cohort", json.loads(profile), {}))
    if method_digest(assembly) != method:
        raise InputError(
            "this worker has other versions of hero-monitor, NumPy, a plugin or a coefficient file than the "
            "command has. Install the same on every machine, and run the command again."
        )
    return assembly


def _digest(pieces: Iterable[bytes], salt: bytes) -> str:
    digest = hashlib.sha256(salt)
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()


def _file_bytes(paths: Iterable[Path]) -> Iterator[bytes]:
    for path in filter(Path.is_file, paths):
        yield f"{path.suffix}:{path.stat().st_size}:".encode(errors="replace")
        with path.open("rb") as file:
            while piece := file.read(1 << 20):
                yield piece


def _stay_bytes(store: Store, stay: int, withheld: list[Score]) -> Iterator[bytes]:
    yield repr(withheld).encode()
    for beats in store.beat_runs(stay):
        yield from (column.tobytes() for column in (beats.time_s, beats.rr_ms, beats.valid))
    for numerics in store.numerics_runs(stay):
        yield from (column.tobytes() for column in (numerics.time_s, *numerics.values.values()))


def _result(
    analysis: Analysis, dated: bool, withheld: dict[int, str | None], private: bool
) -> dict[str, Any]:
    """``withheld`` holds the hours in which a station could not tell whose data it had."""
    info, valid_s = analysis.info, analysis.beats.time_s[analysis.beats.valid]
    rated_s = analysis.numerics.time_s[analysis.numerics.column(HEART_RATE) > 0]
    minutes = np.bincount(((np.r_[valid_s, rated_s] - info.start_s).clip(0) / 60).astype(np.int64))
    scores = [
        Score(score.model, score.time_s, None, reason)
        if (reason := withheld.get(round(score.time_s)))
        else score
        for scores in analysis.model_scores.values()
        for score in scores
    ]
    rows = {
        table: [
            (row.start_s, row.end_s, row.input_class, row.values, row.skipped)
            for row in rows
            if not any(row.start_s < hour_s and row.end_s > hour_s - HOUR_S for hour_s in withheld)
        ]
        for table, rows in analysis.rows.items()
    }
    # A channel's label and a reader's notes quote the file, which may name the patient.
    quoting = {} if private else {"channel": info.channel, "notes": " ".join(analysis.notes) or None}
    return {
        "start_s": info.start_s,
        "dated": dated,
        "withheld": bool(withheld),
        "zoned": bool(info.start and info.start.tzinfo),
        "last_valid_s": float(valid_s[-1]) if len(valid_s) else None,
        "minutes": int(np.count_nonzero(minutes)),
        "about": {
            "duration_s": analysis.duration_s,
            "format": info.format,
            "kind": info.kind,
            "rate_hz": info.rate_hz,
            "intervals": analysis.intervals["total"],
            "valid_intervals": analysis.intervals["valid"],
            **quoting,
        },
        "scores": [attrs.asdict(score, recurse=False) for score in scores],
        "rows": rows,
    }
