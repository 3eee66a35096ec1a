"""Reads from a station's store what the server's copy of a stay still lacks. The store is the only queue."""

import math
from collections.abc import Sequence

from hero_core import Beats, Numerics, Position, Relay, Stay, Store

SPAN_S = 3600.0
MAX_STAY_BYTES = 500_000
OPEN_HOUR_S = 120.0
"""An hour this close behind the newest data may yet be scored again."""


def read_backlog(store: Store, stay: Stay, after: Position) -> Relay:
    """The next span of data. Call it inside a snapshot."""
    if (rewind_s := _find_rewind_s(store, stay, after)) is not None:
        return Relay(stay, after, rewind_s=rewind_s)
    beats_s, numerics_s = (-math.inf if time_s is None else time_s for time_s in after)
    firsts = (
        next(store.beat_runs(stay.id, beats_s, alone=True), None),
        next(store.numerics_runs(stay.id, numerics_s, alone=True), None),
    )
    first_s = min((float(part.time_s[0]) for part in firsts if part is not None), default=math.inf)
    span_s = SPAN_S
    while True:
        beats = list(store.beat_runs(stay.id, beats_s, first_s + span_s, alone=True))
        numerics = list(store.numerics_runs(stay.id, numerics_s, first_s + span_s, alone=True))
        if size_bytes(beats, numerics) <= MAX_STAY_BYTES or span_s < 1:
            break
        span_s /= 4
    complete = all(end_s is None or end_s <= first_s + span_s for end_s in store.position(stay.id))
    since_s = min(first_s, max(beats_s, numerics_s)) - OPEN_HOUR_S
    scores = store.scores(stay.id, since_s, math.inf if complete else first_s + span_s)
    withheld = {score.time_s: score.reason or "" for score in scores if score.details.get("withheld")}
    return Relay(stay, after, beats, numerics, complete, withheld, scores[-1].time_s if scores else None)


def size_bytes(beats: Sequence[Beats], numerics: Sequence[Numerics]) -> int:
    return sum(17 * len(part) for part in beats) + sum(
        8 * len(part) * (1 + len(part.values)) for part in numerics
    )


def _find_rewind_s(store: Store, stay: Stay, after: Position) -> float | None:
    """Where to go back to, if the copy ends with data that has since been erased here, as doubtful."""
    expired_s = store.meta("erased_until_s") or 0.0
    erased_s = [
        math.nextafter(time_s, 0)
        for time_s, read in zip(after, (store.beat_runs, store.numerics_runs), strict=True)
        if time_s is not None
        and time_s > expired_s
        and next(read(stay.id, math.nextafter(time_s, 0), time_s, alone=True), None) is None
    ]
    return max(end_s or 0.0 for end_s in store.position(stay.id, min(erased_s))) if erased_s else None
