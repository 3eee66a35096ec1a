"""Cuts a bed's validated beats and numerics into the windows that features declare."""

import itertools
import math
from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from hero_core.input_class import classify
from hero_core.signals import HEART_RATE, Beats, Numerics
from hero_core.stages import BeatWindow, TimeWindow, Window

Series = TypeVar("Series", Beats, Numerics)

MAX_PARTS = 32
"""Live input comes a beat or two at a time, and each part costs far more memory than its beats."""


class Queue(Generic[Series]):
    """Beats or numerics in time order, waiting to be taken from the front."""

    def __init__(self, kind: type[Series]) -> None:
        self._kind: type[Series] = kind
        self._parts: list[Series] = []
        self._nothing: Series = kind.join([])

    @property
    def first_s(self) -> float:
        return float(self._parts[0].time_s[0]) if self._parts else math.inf

    def add(self, part: Series) -> None:
        if len(part):
            self._parts.append(part)
        if len(self._parts) > MAX_PARTS:
            self._parts = [self._kind.join(self._parts)]

    def take_before(self, end_s: float) -> Series:
        taken: list[Series] = []
        while self._parts and self._parts[0].time_s[-1] < end_s:
            taken.append(self._parts.pop(0))
        if self.first_s < end_s:
            cut = int(self._parts[0].time_s.searchsorted(end_s))
            taken.append(self._parts[0][:cut])
            self._parts[0] = self._parts[0][cut:]
        return self._kind.join(taken) if taken else self._nothing


class BeatCutter:
    """Collects so many valid intervals. Measured and rebuilt beats never share a window."""

    def __init__(self, spec: BeatWindow) -> None:
        self.spec = spec
        self.count = 0
        self._parts: list[Beats] = []
        self._last_valid_s = -math.inf

    def add(self, beats: Beats) -> Iterator[Window]:
        if len(self._parts) > MAX_PARTS:
            self._parts = [Beats.join(self._parts)]
        valid_at = np.flatnonzero(beats.valid)
        if not len(valid_at):
            # Hours of noise must not pile up behind a window that is already lost.
            if self._parts and len(beats) and beats.time_s[0] - self._last_valid_s < self.spec.max_gap_s:
                self._parts.append(beats)
            return
        if self._parts and self._parts[0].rebuilt != beats.rebuilt:
            self._discard()
        valid_s = beats.time_s[valid_at]
        gaps = set(
            np.flatnonzero(np.diff(valid_s, prepend=self._last_valid_s) >= self.spec.max_gap_s).tolist()
        )
        self._last_valid_s = float(valid_s[-1])
        edges = sorted({0, len(valid_at)} | gaps)
        for first, stop in itertools.pairwise(edges):
            if first in gaps:
                self._discard()
            while first < stop:
                last = min(stop, first + self.spec.beats - self.count)
                begin = 0 if self._parts else valid_at[first]
                self.count += last - first
                full = self.count == self.spec.beats
                self._parts.append(
                    beats[begin : valid_at[last - 1] + 1 if full or last < len(valid_at) else None]
                )
                if full:
                    yield self._close()
                first = last

    def _close(self) -> Window:
        beats = Beats.join(self._parts)
        self._discard()
        return Window(
            float(beats.time_s[0] - beats.rr_ms[0] / 1000), float(beats.time_s[-1]), classify(beats), beats
        )

    def _discard(self) -> None:
        self._parts, self.count = [], 0


class TimeCutter:
    """Collects so many seconds. A beat on a boundary belongs to the later window, as a sample does."""

    def __init__(self, spec: TimeWindow, origin_s: float | None = None) -> None:
        self.spec = spec
        self._origin_s = origin_s
        self._index = 0
        self._beats = Queue(Beats)
        self._numerics = Queue(Numerics)

    def add(self, part: Beats | Numerics, first_data_s: float) -> None:
        if isinstance(part, Numerics) and self.spec.input != "numerics":
            return
        if self._origin_s is None:
            self._origin_s = first_data_s if self.spec.input == "beats" else _first_rate_s(part)
        if self._origin_s is not None:
            # What comes late for a window already closed is left out of the next.
            part = part[int(np.searchsorted(part.time_s, self._edge_s(self._index))) :]
            if isinstance(part, Beats):
                self._beats.add(part)
            else:
                self._numerics.add(part)

    def close_until(self, settled_s: float, *, last: bool = False) -> Iterator[Window]:
        """The windows that ended by ``settled_s``; with ``last``, the unfinished one too if it is wanted."""
        while (
            self._origin_s is not None
            and (first_s := min(self._beats.first_s, self._numerics.first_s)) < math.inf
        ):
            index = max(self._index, int((first_s - self._origin_s) // self.spec.seconds))
            start_s, end_s = self._edge_s(index), self._edge_s(index + 1)
            if end_s > settled_s and not (last and self.spec.keep_last):
                return
            self._index = index + 1
            beats, numerics = self._beats.take_before(end_s), self._numerics.take_before(end_s)
            if len(beats) or len(numerics):
                input_class = classify(beats) if len(beats) else "numerics"
                yield Window(start_s, end_s, input_class, beats, numerics)

    def _edge_s(self, index: int) -> float:
        return (self._origin_s or 0.0) + index * self.spec.seconds


def _first_rate_s(part: Beats | Numerics) -> float | None:
    known = part.valid if isinstance(part, Beats) else part.column(HEART_RATE) > 0
    return float(part.time_s[known][0]) if known.any() else None
