"""One stay's streaming pipeline. It is handed time, and owns no clock, thread or socket."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import attrs
import numpy as np

from hero_core.assembly import Assembly
from hero_core.beat_finder import BeatFinder
from hero_core.constants import HOUR_S
from hero_core.patients import Patient
from hero_core.results import Result, Row, Score
from hero_core.scoring import make_row, make_score
from hero_core.signals import Beats, Ecg, Gap, Numerics, Signal, drives_beats, end_time_s
from hero_core.stages import BeatWindow, ScoreContext, Window
from hero_core.windows import BeatCutter, TimeCutter

Product: TypeAlias = Beats | Numerics | Result

MAX_IDLE_HOURS = 120
"""Of a longer silence, only this many hours at each end are listed, so a wild clock cannot stall a bed."""
NUMERICS_LAG_S = 30.0
"""How far a source's ECG may trail the numerics that come beside it."""


@attrs.frozen
class History:
    """What a store kept of a stay: the recent rows, each model's last score, and the recent input."""

    rows: Sequence[Row]
    scores: Sequence[Score]
    signals: Sequence[Beats | Numerics]
    first_data_s: float | None


class Pipeline:
    """Each call returns what it produced, in order. How the input is cut into chunks changes nothing.

    Hours are scored from ``start_s`` on, where the clock at ``utc_offset_s`` shows a whole hour. While
    ``withhold`` holds a reason, every hour carries it in place of a score.
    """

    def __init__(
        self, assembly: Assembly, start_s: float, patient: Patient | None = None, utc_offset_s: float = 0.0
    ) -> None:
        self.patient = patient or Patient()
        self.withhold: str | None = None
        self.first_data_s: float | None = None
        self.last_valid_s: float | None = None
        self.next_hour_s = ((start_s + utc_offset_s) // HOUR_S + 1) * HOUR_S - utc_offset_s
        self._assembly = assembly
        self._products: list[Product] = []
        self._finder = BeatFinder(assembly.detectors, self._products.append)
        self._beat_cutters: dict[str, BeatCutter] = {}
        self._time_cutters: dict[str, TimeCutter] = {}
        for name, table in assembly.tables.items():
            if isinstance(table.window, BeatWindow):
                self._beat_cutters[name] = BeatCutter(table.window)
            else:
                self._time_cutters[name] = TimeCutter(table.window)
        self._rows: dict[str, list[Row]] = {name: [] for name in assembly.tables}
        self._previous: dict[str, Score] = {}
        self._withheld: Mapping[float, str] = {}
        self._end_s = self._advanced_s = -math.inf

    @property
    def input_problem(self) -> str | None:
        return self._finder.problem

    def feed(self, signal: Signal) -> list[Product]:
        if isinstance(signal, Beats | Numerics) and not len(signal):
            return []
        self._end_s = max(self._end_s, end_time_s(signal))
        if not isinstance(signal, Gap):
            self._advanced_s = -math.inf
            if self.first_data_s is None:
                self.first_data_s = start_time_s(signal)
        if isinstance(signal, Numerics):
            self._products.append(signal)
            self._add_numerics(signal)
            last_s = end_time_s(signal)
            # Hour by hour, so that a score's reason tells of the input as it was then.
            while len(signal) and drives_beats(signal):
                cut = int(np.searchsorted(signal.time_s, self.next_hour_s, side="right")) + 1
                self._detect(signal[:cut])
                signal = signal[cut:]
            self._settle(last_s - NUMERICS_LAG_S)
        else:
            self._detect(signal)
        return self._take()

    def feed_stored(
        self, beats: Sequence[Beats], numerics: Sequence[Numerics], withheld: Mapping[float, str]
    ) -> list[Product]:
        """Take one span of what a pipeline has produced before, and give the same rows and scores again.

        The beats' verdicts stand, and the hours in ``withheld`` carry that reason in place of a score.
        """
        if beats or numerics or withheld != self._withheld:
            self._advanced_s = -math.inf
        self._withheld = withheld
        # Numerics go in before the beats beside them, which would otherwise close their windows.
        windowed = any(cutter.spec.input == "numerics" for cutter in self._time_cutters.values())
        first_s = numerics[0].time_s[0] if numerics and windowed else math.inf
        cuts = [int(part.time_s.searchsorted(first_s)) for part in beats]
        self._use_stored(part[:cut] for part, cut in zip(beats, cuts, strict=True) if cut)
        for series in numerics:
            self._products.append(series)
            self._add_numerics(series)
        self._use_stored(part[cut:] for part, cut in zip(beats, cuts, strict=True) if cut < len(part))
        for series in numerics[-1:]:
            self._settle(end_time_s(series) - (0 if drives_beats(series) else NUMERICS_LAG_S))
        return self._take()

    def advance(self, time_s: float) -> list[Product]:
        """Score every hour up to ``time_s`` with the data that has come.

        These hours are scored again when the data passes them, so what stands in the end depends on the data
        alone, however late it came.
        """
        for hour_s in _hours(max(self.next_hour_s, self._advanced_s + HOUR_S), time_s):
            self._advanced_s = hour_s
            self._score(hour_s)
        return self._take()

    def finish(self) -> list[Product]:
        """The input has ended for good."""
        self._detect(Gap(self._end_s))
        self._settle(self._end_s, last=True)
        return self._take()

    def resume(self, history: History) -> None:
        """Take up a stay where its stored history ends, with the unfinished windows refilled."""
        self.first_data_s = history.first_data_s
        self._previous = {score.model: score for score in history.scores if not score.details.get("withheld")}
        self.next_hour_s = max([self.next_hour_s, *(score.time_s + HOUR_S for score in history.scores)])
        for row in history.rows:
            self._rows.get(row.table, []).append(row)
        done_s = {name: rows[-1].end_s for name, rows in self._rows.items() if rows}
        for name, cutter in self._time_cutters.items():
            self._time_cutters[name] = TimeCutter(cutter.spec, done_s.get(name))
        for signal in history.signals:
            self._end_s = max(self._end_s, end_time_s(signal))
            if isinstance(signal, Numerics):
                self._add_numerics(signal)
            else:
                self._finder.recall(signal)
                self._cut(signal, done_s)

    def context(self, time_s: float, rows: Mapping[str, Sequence[Row]]) -> ScoreContext:
        first_data_s = (
            self.first_data_s if self.first_data_s is not None and self.first_data_s <= time_s else None
        )
        return ScoreContext(time_s, rows, first_data_s, self.last_valid_s, self.patient, self.input_problem)

    def _take(self) -> list[Product]:
        products = self._products.copy()
        self._products.clear()
        return products

    def _detect(self, signal: Signal) -> None:
        for beats in self._finder.feed(signal):
            self._use(beats)
        self._settle(self._finder.settled_s)

    def _use_stored(self, parts: Iterable[Beats]) -> None:
        for beats in parts:
            self._finder.recall(beats)
            self._use(beats)
            self._settle(end_time_s(beats))

    def _use(self, beats: Beats) -> None:
        self._products.append(beats)
        while len(beats):
            self._score_hours(math.nextafter(beats.time_s[0], -math.inf))
            cut = int(np.searchsorted(beats.time_s, self.next_hour_s, side="right"))
            self._cut(beats[:cut], {})
            beats = beats[cut:]

    def _add_numerics(self, numerics: Numerics) -> None:
        for cutter in self._time_cutters.values():
            cutter.add(numerics, self.first_data_s or 0.0)

    def _cut(self, beats: Beats, done_s: Mapping[str, float]) -> None:
        if beats.valid.any():
            self.last_valid_s = float(beats.time_s[beats.valid][-1])
        for time_cutter in self._time_cutters.values():
            time_cutter.add(beats, self.first_data_s or 0.0)
        for name, cutter in self._beat_cutters.items():
            self._extract(name, cutter.add(beats[beats.time_s > done_s[name]] if name in done_s else beats))

    def _extract(self, name: str, windows: Iterable[Window]) -> None:
        for window in windows:
            row = make_row(self._assembly.tables[name], window, self._products.append)
            self._rows[name].append(row)
            self._products.append(row)

    def _settle(self, settled_s: float, *, last: bool = False) -> None:
        self._score_hours(settled_s)
        self._close_windows(settled_s, last=last)

    def _close_windows(self, settled_s: float, *, last: bool = False) -> None:
        for name, cutter in self._time_cutters.items():
            self._extract(name, cutter.close_until(settled_s, last=last))

    def _score_hours(self, until_s: float) -> None:
        for hour_s in _hours(self.next_hour_s, until_s):
            self.next_hour_s = hour_s + HOUR_S
            self._close_windows(hour_s)
            oldest_s = hour_s - max((model.lookback_s for model in self._assembly.models), default=0.0)
            self._rows = {
                name: [row for row in rows if row.end_s > oldest_s] for name, rows in self._rows.items()
            }
            self._previous = self._score(hour_s)

    def _score(self, hour_s: float) -> dict[str, Score]:
        scores = {}
        for model in self._assembly.models:
            context = attrs.evolve(self.context(hour_s, self._rows), previous=self._previous.get(model.name))
            scores[model.name] = score = make_score(model, context, self._products.append)
            if reason := self._withheld.get(hour_s) or self.withhold:
                score = Score(model.name, hour_s, None, reason, details={"withheld": True})
            self._products.append(score)
        return scores


def _hours(first_s: float, until_s: float) -> list[float]:
    if until_s < first_s:
        return []
    every = range(int((until_s - first_s) // HOUR_S) + 1)
    return [first_s + HOUR_S * hour for hour in sorted({*every[:MAX_IDLE_HOURS], *every[-MAX_IDLE_HOURS:]})]


def start_time_s(signal: Ecg | Beats | Numerics) -> float:
    if isinstance(signal, Ecg):
        return signal.time_s
    if isinstance(signal, Numerics):
        return float(signal.time_s[0])
    # Rounded, since the subtraction leaves a residue that would move every window's edge.
    return round(float(signal.time_s[0] - np.nan_to_num(signal.rr_ms[0]) / 1000), 6)
