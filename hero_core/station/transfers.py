"""Lets a stay follow on from the same patient's last one, in whichever bed that was.

The two keep their own data and are only linked, so the link is undone if the record number proves wrong.
"""

import math
from collections.abc import Collection, Iterable

from hero_core.constants import HOUR_S
from hero_core.station.bed import PATIENT_SWAP_S, BedMonitor
from hero_core.store.reader import Store
from hero_core.store.records import AuditEntry, Stay
from hero_core.store.writer import StoreWriter


def follow_transfers(
    store: StoreWriter, beds: Iterable[BedMonitor], numbers: Collection[str], within_s: float, now_s: float
) -> None:
    """Review the beds that have these record numbers. Call it with everything committed."""
    earlier: dict[str, list[Stay]] = {}
    for stay in store.stays(numbers):
        if stay.ended_s is not None and stay.patient.record_number:
            earlier.setdefault(stay.patient.record_number, []).append(stay)
    for bed in beds:
        stay = bed.stay
        if stay.patient.record_number in numbers:
            candidates = earlier.get(stay.patient.record_number, [])
            if bed.duplicated:
                # A conflict links nothing, and parts nothing that was rightly linked before it.
                candidates = [other for other in candidates if other.id == stay.follows]
            follows, follows_s = _predecessor(store, stay, candidates, within_s)
            if (follows, follows_s) != (stay.follows, stay.follows_s):
                bed.follow(follows, follows_s)
                store.record(AuditEntry(now_s, "station", "link" if follows else "unlink", stay.bed, stay.id))


def _predecessor(
    store: Store, stay: Stay, candidates: list[Stay], within_s: float
) -> tuple[int, float] | tuple[None, None]:
    ends = [
        (end_s, other.id)
        for other in candidates
        if other.simulated == stay.simulated
        and other.follows != stay.id
        and len({other.patient.birth_date, stay.patient.birth_date} - {None}) < 2
        and (end_s := _last_valid_s(store, other, stay.started_s - within_s)) is not None
    ]
    # One heart is not on two monitors at once: where beats overlap, one of the numbers is wrong.
    if ends and max(ends)[0] <= _first_valid_s(store, stay) + PATIENT_SWAP_S:
        return max(ends)[::-1]
    return None, None


def _last_valid_s(store: Store, stay: Stay, not_before_s: float) -> float | None:
    until_s = store.position(stay.id)[0] or -math.inf
    while until_s > not_before_s:
        runs = store.beat_runs(stay.id, until_s - HOUR_S, until_s, alone=True)
        if valid_s := [float(run.time_s[run.valid][-1]) for run in runs if run.valid.any()]:
            return valid_s[-1]
        until_s -= HOUR_S
    return None


def _first_valid_s(store: Store, stay: Stay) -> float:
    runs = store.beat_runs(stay.id, alone=True)
    return next((float(run.time_s[run.valid][0]) for run in runs if run.valid.any()), math.inf)
