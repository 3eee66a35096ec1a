"""What the store holds besides results, and how series are packed into blocks."""

import json

import attrs
import numpy as np

from hero_core.patients import Patient
from hero_core.signals import Beats, Numerics

BEAT_LAYOUT = np.dtype([("time_s", "<f8"), ("rr_ms", "<f8"), ("valid", "?")])


@attrs.frozen
class Told:
    """What another station last said of a stay that it relays."""

    patient: Patient
    bed: str
    ended_s: float | None
    placed_s: float | None


@attrs.frozen
class Stay:
    """One patient's unbroken claim on a bed's data. Its ``id`` is never used again, even once erased."""

    id: int
    bed: str
    started_s: float
    ended_s: float | None = None
    simulated: bool = False
    first_data_s: float | None = None
    unnamed_since_s: float | None = None
    """Since when the source has not named the patient whom it named before."""
    broken: bool = False
    """Whether the signal has been away for long enough to have changed patient."""
    patient: Patient = attrs.field(factory=Patient)
    source_number: str = attrs.field(default="", repr=False)
    """The record number that the source gave last, which may be an earlier stay's."""
    placed_s: float | None = None
    """When it was last restored or moved."""
    follows: int | None = None
    """The same patient's earlier stay, whose history up to ``follows_s`` is read as part of this one."""
    follows_s: float | None = None
    origin: str = ""
    """Names the stay for good, if it is a copy of another station's."""
    told: Told | None = None


@attrs.frozen
class AuditEntry:
    """Who did what. It refers to a patient only by stay, so it can outlive the erased data."""

    time_s: float
    actor: str
    action: str
    bed: str | None = None
    stay: int | None = None
    detail: str = ""


def pack_beats(beats: Beats) -> tuple[bool, bytes]:
    block = np.empty(len(beats), BEAT_LAYOUT)
    block["time_s"], block["rr_ms"], block["valid"] = beats.time_s, beats.rr_ms, beats.valid
    return beats.rebuilt, block.tobytes()


def unpack_beats(rebuilt: int, data: bytes) -> Beats:
    block = np.frombuffer(data, BEAT_LAYOUT)
    return Beats(block["time_s"], block["rr_ms"], block["valid"], bool(rebuilt))


def pack_numerics(numerics: Numerics) -> tuple[bool, str, bytes]:
    """A line of little-endian doubles for each time: the time, then the named values."""
    lines = np.column_stack([numerics.time_s, *numerics.values.values()]).astype("<f8")
    return numerics.makes_beats, json.dumps(list(numerics.values)), lines.tobytes()


def unpack_numerics(makes_beats: int, names: str, data: bytes) -> Numerics:
    keys = json.loads(names)
    time_s, *columns = np.frombuffer(data, "<f8").reshape(-1, 1 + len(keys)).T
    return Numerics(time_s, dict(zip(keys, columns, strict=True)), bool(makes_beats))
