"""Puts a note on a bed whose score is high or has risen. It is not an alarm system."""

import math
import time
from collections.abc import Iterator, Sequence

import attrs
from attrs.validators import ge, gt, le

from hero_core import (
    HOUR_S,
    BedStatus,
    ProfileError,
    Scale,
    Score,
    ScoreModel,
    StationClient,
    StationDisplay,
    StationError,
    StationUnreachable,
    hookimpl,
    suggest,
)

POLL_S = 2.0
SWEPT_BEDS = 50
"""A score can lapse or be withheld with no new revision, so each poll also looks at so many beds in turn."""


@attrs.frozen
class Advisories(StationDisplay):
    """Notes on the bed when its score is at a level or has risen, until somebody acknowledges it. No alarm.

    model: whose score; the profile's first unless given.
    on_level, level: advise from this value up; the model's elevated level unless given.
    on_rise, rise, rise_hours: advise when the score is so much above its lowest of the last so many hours.
    hysteresis: an advisory ends once the score, or the rise, is more than this far below its limit.
    gap_hours: it also ends after longer than this with no score, so a later one is acknowledged afresh.
    """

    name = "advisories"
    needs_terminal = False

    model: str = ""
    on_level: bool = True
    level: float | None = None
    on_rise: bool = True
    rise: float = attrs.field(default=2.0, validator=gt(0))
    rise_hours: int = attrs.field(default=24, validator=[ge(1), le(168)])
    hysteresis: float = attrs.field(default=0.5, validator=ge(0))
    gap_hours: int = attrs.field(default=6, validator=ge(0))

    def __attrs_post_init__(self) -> None:
        if not (self.on_level or self.on_rise):
            raise ValueError("on_level and on_rise are both off, so there is nothing to advise on")
        if self.on_rise and self.hysteresis >= self.rise:
            raise ValueError("hysteresis must be less than rise, or an advisory would never end")

    def run(self, station: StationClient) -> None:
        adviser = Adviser(self, station)
        while True:
            adviser.step()
            if station.closed.wait(POLL_S):
                return


class Adviser:
    """Advisories follow from the stay's stored scores alone, so a restart or a transfer changes none."""

    def __init__(self, options: Advisories, station: StationClient) -> None:
        self._options, self._station = options, station
        self._model = _choose_model(options.model, station.assembly.models)
        self._limits: dict[str, float] = {}
        if options.on_level:
            level = self._model.scale.elevated if options.level is None else options.level
            if level is None or level <= options.hysteresis:
                raise ProfileError(
                    f"set a level above the hysteresis for '{self._model.name}', or on_level = false."
                )
            self._limits["level"] = level
        if options.on_rise:
            self._limits["rise"] = options.rise
        self._revisions: dict[str, tuple[int, int]] = {}
        self._scores: dict[str, Score | None] = {}
        self._onsets_s: dict[int, dict[str, float]] = {}
        self._unswept: list[str] = []

    def step(self) -> None:
        revisions = self._station.revisions()
        changed = {bed for bed, revision in revisions.items() if self._revisions.get(bed) != revision}
        turn = self._unswept or list(revisions)
        self._unswept = turn[SWEPT_BEDS:]
        status = self._station.status(list({*changed, *turn[:SWEPT_BEDS]}))
        for bed in status.beds:
            score = bed.scores.get(self._model.name)
            news = bed.id in changed or score != self._scores.get(bed.id)
            if news and self._advise(bed, score):
                self._revisions[bed.id], self._scores[bed.id] = (bed.stay, bed.revision), score
        present = {stay for stay, _ in revisions.values()}
        self._onsets_s = {stay: onsets for stay, onsets in self._onsets_s.items() if stay in present}

    def _advise(self, bed: BedStatus, score: Score | None) -> bool:
        """False if the patient left meanwhile."""
        before_s = self._onsets_s.get(bed.stay)
        onsets_s = self._onsets(bed.stay, score) if score and score.value is not None else {}
        # On first sight of a stay, whatever an earlier run of this display left on it is cleared.
        for kind in self._limits if before_s is None or before_s or onsets_s else ():
            text = None
            if kind in onsets_s:
                text = f"{self._describe(kind)} at {_hour(onsets_s[kind])}"
            try:
                self._station.advise(bed.id, bed.stay, f"advisories {kind}", text)
            except StationUnreachable:
                raise
            except StationError:
                return False
        self._onsets_s[bed.stay] = onsets_s
        return True

    def _describe(self, kind: str) -> str:
        unit = self._model.scale.unit
        limit = f"{self._limits[kind]:g}{unit if unit in ('', '%') else f' {unit}'}"
        return f"reached {limit}" if kind == "level" else f"rose by {limit} in {self._options.rise_hours} h"

    def _onsets(self, stay: int, score: Score) -> dict[str, float]:
        """When each advisory that now stands began. Only one that may stand needs the whole history."""
        store, hysteresis = self._station.store, self._options.hysteresis

        def history(after_s: float) -> list[Score]:
            return [*store.scores(stay, after_s, score.time_s - 1, score.model), score]

        recent = history(score.time_s - self._options.rise_hours * HOUR_S - 1)
        onsets_s = {}
        for kind, limit in self._limits.items():
            *_, (_, latest) = self._measure(kind, recent)
            if latest < round(limit - hysteresis, 9):
                continue
            if (onset_s := self._onset_s(limit, self._measure(kind, history(-math.inf)))) is not None:
                # Retention may since have erased the hours in which it began.
                known_s = self._onsets_s.get(stay, {}).get(kind, math.inf)
                onsets_s[kind] = known_s if known_s <= (store.meta("erased_until_s") or 0) else onset_s
        return onsets_s

    def _measure(self, kind: str, scores: Sequence[Score]) -> Iterator[tuple[float, float]]:
        """The level or the rise in each hour with a score, from the values as the screens show them."""
        window: list[tuple[Score, float]] = []
        for score in scores:
            if score.value is None:
                continue
            value = _shown(score.value, self._model.scale)
            if kind == "rise":
                # A step that comes of other coefficients, or another kind of input, is not the patient's.
                window = [
                    (old, shown)
                    for old, shown in (*window, (score, value))
                    if score.time_s - old.time_s <= self._options.rise_hours * HOUR_S
                    and (old.coefficients, old.input_class) == (score.coefficients, score.input_class)
                ]
                value = round(value - min(shown for _, shown in window), 9)
            yield score.time_s, value

    def _onset_s(self, limit: float, hours: Iterator[tuple[float, float]]) -> float | None:
        onset_s, last_s = None, -math.inf
        for time_s, value in hours:
            lapsed = time_s - last_s > (self._options.gap_hours + 1) * HOUR_S
            if lapsed or value < round(limit - self._options.hysteresis, 9):
                onset_s = None
            if onset_s is None and value >= limit:
                onset_s = time_s
            last_s = time_s
        return onset_s


def _choose_model(name: str, models: Sequence[ScoreModel]) -> ScoreModel:
    for model in models:
        if name in ("", model.name):
            return model
    raise ProfileError(f"the profile has no model '{name}'. {suggest(name, [each.name for each in models])}")


def _hour(time_s: float) -> str:
    return time.strftime("%H:%M on %d %b", time.localtime(time_s))


def _shown(value: float, scale: Scale) -> float:
    return float(scale.digits(value))


@hookimpl
def hero_displays() -> list[type[StationDisplay]]:
    return [Advisories]
