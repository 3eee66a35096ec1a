"""Decides which of a station's scores may leave it, and under which record number."""

import math
from typing import NamedTuple

from hero_core import HOUR_S, Condition, Scale, Score, StationClient, Stay
from hero_plugins.central.outbound.outbox import Content, Outbox

RESCORE_MARGIN_S = 6 * HOUR_S
"""A running station scores an hour again only when data passes it, so hours well before the data stand."""
FORGET_EVERY_S = 600.0


class _Read(NamedTuple):
    """How a stay stood when it was last read. A later stay speaks for its hours after ``until_s``."""

    stay: Stay
    until_s: float
    revision: int | None
    settled_s: float


class Collector:
    """Reads only the stays that have news, and only their last hours. After a start it reads them whole."""

    def __init__(self, station: StationClient, outbox: Outbox) -> None:
        self._station, self._outbox = station, outbox
        self._scales = {model.name: model.scale for model in station.assembly.models}
        self._read: dict[int, _Read] = {}
        self._forgotten_s = -math.inf

    def collect(self, now_s: float) -> None:
        store = self._station.store
        # Before the store is read: a revision grows only once its scores are saved.
        revisions = dict(self._station.revisions().values())
        stays = {stay.id: stay for stay in store.stays()}
        followed_s = {stay.follows: stay.follows_s for stay in stays.values()}
        erased_s = store.meta("erased_until_s") or 0.0
        for stay in stays.values():
            if self._station.closed.is_set():
                return
            facts = stay, followed_s.get(stay.id) or math.inf, revisions.get(stay.id)
            if not stay.simulated and (stay.id not in self._read or self._read[stay.id][:3] != facts):
                read = _Read(*facts, (store.last_data_s(stay.id) or 0.0) - RESCORE_MARGIN_S)
                self._read_stay(read, max(self._outbox.since_s, erased_s), now_s)
        if now_s - self._forgotten_s >= FORGET_EVERY_S:
            self._outbox.forget(stays, erased_s)
            self._read = {stay: read for stay, read in self._read.items() if stay in stays}
            self._forgotten_s = now_s

    def _read_stay(self, read: _Read, after_s: float, now_s: float) -> None:
        store, stay = self._station.store, read.stay
        if (before := self._read.pop(stay.id, None)) and before[:2] == read[:2]:
            after_s = max(after_s, min(before.settled_s, read.settled_s))
        number = stay.patient.record_number if self._is_trusted(stay) else ""
        # The hours of a stay that this one follows are sent as that stay's.
        scores = store.scores(stay.id, max(after_s, stay.follows_s or 0.0), read.until_s) if number else []
        if scores and store.stay(stay.id) != stay:
            return
        hours = {
            (score.time_s, score.model): _content(score, self._scales[score.model])
            for score in scores
            if score.model in self._scales and not score.details.get("withheld")
        }
        self._outbox.reconcile(stay.id, number, hours, self._scales, after_s, now_s)
        if number == stay.patient.record_number or stay.ended_s is not None:
            self._read[stay.id] = read

    def _is_trusted(self, stay: Stay) -> bool:
        """Whether the stay has been seen in a bed, with this number and no conflict over it.

        Otherwise a number typed into the wrong bed would file that bed's whole history under it.
        """
        number = stay.patient.record_number
        if not number or number == self._outbox.trusted_number(stay.id):
            return True
        for bed in self._station.status([stay.bed]).beds if stay.ended_s is None else ():
            conflict = any(message.condition is Condition.MR_CONFLICT for message in bed.messages)
            if (bed.stay, bed.patient.record_number) == (stay.id, number) and not conflict:
                self._outbox.trust(stay.id, number)
                return True
        return False


def _content(score: Score, scale: Scale) -> Content:
    number = "" if score.value is None else scale.digits(score.value)
    reason = "" if number else score.reason or ""
    return Content(scale.label, number, scale.unit, reason, score.coefficients or "")
