"""Decides which of a station's scores may leave it, and under which record number."""

import math

from hero_core import Condition, Scale, Score, StationClient, Stay
from hero_plugins.central.outbound.outbox import Content, Outbox

RESCORE_MARGIN_S = 6 * 3600.0
"""A running station scores an hour again only when data passes it, so hours well before the data stand."""
FORGET_EVERY_S = 600.0


class Collector:
    """Reads only the stays that have news, and only their last hours. After a start it reads them whole."""

    def __init__(self, station: StationClient, outbox: Outbox) -> None:
        self._station, self._outbox = station, outbox
        self._scales = {model.name: model.scale for model in station.assembly.models}
        self._read: dict[int, tuple[Stay, int | None, float]] = {}
        self._forgotten_s = -math.inf

    def collect(self, now_s: float) -> None:
        store = self._station.store
        # Before the store is read: a revision grows only once its scores are saved.
        revisions = dict(self._station.revisions().values())
        stays = {stay.id: stay for stay in store.stays()}
        erased_s = store.meta("erased_until_s") or 0.0
        for stay in stays.values():
            if self._station.closed.is_set():
                return
            before, revision, settled_s = self._read.get(stay.id, (None, None, 0.0))
            if stay.simulated or (before, revision) == (stay, revisions.get(stay.id)):
                continue
            after_s = max(self._outbox.since_s, erased_s, settled_s if before == stay else 0.0)
            settled_s = (store.last_data_s(stay.id) or 0.0) - RESCORE_MARGIN_S
            number = stay.patient.record_number if self._is_trusted(stay) else ""
            hours = {
                (score.time_s, score.model): _content(score, self._scales[score.model])
                for score in (store.scores(stay.id, after_s) if number else ())
                if score.model in self._scales and not score.details.get("withheld")
            }
            self._outbox.reconcile(stay.id, number, hours, self._scales, after_s, now_s)
            if number == stay.patient.record_number or stay.ended_s is not None:
                self._read[stay.id] = stay, revisions.get(stay.id), settled_s
            else:
                self._read.pop(stay.id, None)
        if now_s - self._forgotten_s >= FORGET_EVERY_S:
            self._outbox.forget(stays, erased_s)
            self._read = {stay: read for stay, read in self._read.items() if stay in stays}
            self._forgotten_s = now_s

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
    number = "" if score.value is None else scale.format(score.value).removesuffix(scale.unit).rstrip()
    reason = "" if number else score.reason or ""
    return Content(scale.label, number, scale.unit, reason, score.coefficients or "")
