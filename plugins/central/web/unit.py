"""The unit's beds as they are now. Viewers share each answer, and the store is read only when it has news."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hero_core import BedStatus, Score, StationClient, StationStatus, station_beds
from hero_plugins.central.web import documents, layout
from hero_plugins.central.web.calls import Refusal
from hero_plugins.central.web.display import Web
from hero_plugins.central.web.documents import DAY_S, HOUR_S
from hero_plugins.central.web.identity import Answer, Document
from hero_plugins.central.web.sharing import Shared

KEEP_S = 0.5
BEDS_PER_QUESTION = 64
"""The station does nothing else while it answers, so the whole unit is asked for in parts."""
CENSUS_BEDS_PER_S = 100
"""The status of every bed is kept for longer in a large unit: 10 s for 1,000 beds."""


class _Past(NamedTuple):
    """What is kept of a bed's stored scores. It holds while ``key`` stays the same."""

    key: tuple[int, int, float]
    day_before: Score | None
    trend: list[float | None] | None


class Unit:
    def __init__(self, station: StationClient, options: Web) -> None:
        self._station, self._trend_hours = station, 24 * options.trend_days
        beds = station_beds(station.assembly)
        self.beds = {bed.id: bed for bed in beds}
        self.screens = layout.screens(beds, options.beds_per_screen)
        self.pods = layout.pods(beds, options.beds_per_pod)
        self._screen_of = {bed: name for name, ids in self.screens.items() for bed in ids}
        self._pod_of = {bed: name for name, ids in self.pods.items() for bed in ids}
        self._model = next(iter(station.assembly.models), None)
        self._statuses: Shared[StationStatus] = Shared()
        self._answers: Shared[Answer] = Shared()
        self._orders: Shared[list[str]] = Shared()
        self._pasts: dict[str, _Past] = {}
        self._census_keep_s = max(KEEP_S, len(beds) / CENSUS_BEDS_PER_S)

    def forget(self) -> None:
        """After a command, so that its effect is seen at once."""
        for shared in (self._statuses, self._orders, self._answers):
            shared.clear()

    def known(self, bed: str) -> str:
        if bed not in self.beds:
            raise Refusal(404, "There is no such bed.")
        return bed

    def status(self, bed: str | None = None) -> StationStatus:
        """Of one bed, or of the station alone."""
        beds = [] if bed is None else [self.known(bed)]
        return self._statuses.get(("bed", bed), KEEP_S / 2, lambda: self._station.status(beds))

    def census(self) -> StationStatus:
        """Of every bed, for counting and ranking. It is too old to take a shown number from."""
        return self._statuses.get("all", self._census_keep_s, lambda: self._ask(list(self.beds)))

    def bed(self, bed: str) -> Answer:
        status = self.status(bed)
        return Answer({**documents.station_document(status), "bed": self._card(status, status.beds[0])})

    def page(self, ids: Sequence[str], sort: str, offset: int, limit: int) -> Answer:
        def make() -> Answer:
            chosen = set(ids)
            ordered = [bed for bed in self._order(sort) if bed in chosen] if sort else ids
            status = self._ask(ordered[offset : offset + limit])
            beds = self._ranked(status, sort) if sort else status.beds
            cards = [self._card(status, bed) for bed in beds]
            return Answer({**documents.station_document(status), "total": len(ids), "beds": cards})

        return self._answers.get((tuple(ids), sort, offset, limit), KEEP_S, make)

    def _ask(self, ids: Sequence[str]) -> StationStatus:
        starts = range(0, len(ids) or 1, BEDS_PER_QUESTION)
        first, *rest = (self._station.status(ids[at : at + BEDS_PER_QUESTION]) for at in starts)
        first.beds.extend(bed for part in rest for bed in part.beds)
        return first

    def _order(self, sort: str) -> list[str]:
        return self._orders.get(sort, KEEP_S, lambda: [bed.id for bed in self._ranked(self.census(), sort)])

    def _ranked(self, status: StationStatus, sort: str) -> list[BedStatus]:
        """Highest first, and last those with no number."""

        def rank(bed: BedStatus) -> tuple[float, float]:
            if self._model is None or bed.score is None or bed.score.value is None:
                return math.inf, math.inf
            if sort == "score":
                return 0, -bed.score.value
            rise = documents.change_24h(bed.score, self._past(status, bed).day_before, self._model.scale)
            return math.inf if rise is None else -rise, -bed.score.value

        return sorted(status.beds, key=rank)

    def _card(self, status: StationStatus, bed: BedStatus) -> Document:
        score = trend = None
        if self._model and bed.score:
            past = self._past(status, bed, with_trend=True)
            score = documents.score_document(bed.score, past.day_before, self._model)
            end_s = past.key[-1]
            hours_in_stay = 0 if bed.first_data_s is None else (end_s - bed.first_data_s) // HOUR_S + 1
            trend = {
                "end_s": end_s,
                "first": max(0, self._trend_hours - int(hours_in_stay)),
                "values": past.trend,
            }
        return {
            "id": bed.id,
            "label": bed.label,
            "colour": bed.colour,
            "place": self.beds[bed.id].place,
            "screen": self._screen_of[bed.id],
            "pod": self._pod_of[bed.id],
            "stay": bed.stay,
            "revision": bed.revision,
            "patient": bed.patient.to_dict(),
            "simulated": bed.simulated,
            "receiving": bed.receiving,
            "input": bed.input,
            "heart_rate_bpm": None if bed.heart_rate_bpm is None else round(bed.heart_rate_bpm),
            "first_data_s": bed.first_data_s,
            "score": score,
            "trend": trend,
            "advisories": bed.advisories,
            "messages": documents.message_documents(bed.messages),
        }

    def _past(self, status: StationStatus, bed: BedStatus, with_trend: bool = False) -> _Past:
        assert self._model
        hour_s = _hour_shown_s(status, bed)
        key = bed.stay, bed.revision, hour_s
        past = self._pasts.get(bed.id)
        if past is None or past.key != key or (with_trend and past.trend is None):
            span_s = (-(self._trend_hours + 1) * HOUR_S, 0) if with_trend else (-DAY_S - HOUR_S, -DAY_S)
            scores = self._station.store.scores(
                bed.stay, hour_s + span_s[0], hour_s + span_s[1] + 1, self._model.name
            )
            trend = None
            if with_trend:
                values, last = documents.hourly_values(scores, self._model.scale), int(hour_s // HOUR_S)
                trend = [values.get(hour) for hour in range(last - self._trend_hours + 1, last + 1)]
            past = self._pasts[bed.id] = _Past(key, documents.in_force(scores, hour_s - DAY_S), trend)
        return past


def _hour_shown_s(status: StationStatus, bed: BedStatus) -> float:
    """The hour of the bed's score, or with no score the last top of the hour."""
    if bed.score and bed.score.value is not None:
        return bed.score.time_s
    offset = status.local_time(status.now_s).utcoffset()
    offset_s = offset.total_seconds() if offset else 0.0
    return (status.now_s + offset_s) // HOUR_S * HOUR_S - offset_s
