"""The station's time, which never runs backwards whatever the computer's clock does."""

import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Protocol

STEP_S = 2.0
SLEW = 0.001
"""How fast a difference is worked off. It scales rebuilt intervals by as little."""


class Clock(Protocol):
    ahead_s: float
    """How far the station's time is ahead of the computer's clock."""

    def now_s(self) -> float: ...

    def utc_offset_s(self) -> float: ...

    def check(self) -> float:
        """By how many seconds the computer's clock was stepped since the last check, or 0."""


def local_offset_s(time_s: float) -> float:
    offset = datetime.fromtimestamp(time_s, UTC).astimezone().utcoffset()
    return offset.total_seconds() if offset else 0.0


class WallClock:
    """Follows a step forward at once. After a step back it runs on, ahead, and slowly lets the clock catch up."""

    def __init__(
        self,
        not_before_s: float = 0.0,
        wall: Callable[[], float] = time.time,
        steady: Callable[[], float] = time.monotonic,
    ) -> None:
        self._wall, self._steady = wall, steady
        self._lock = threading.Lock()
        self._anchor_s, self._anchored_at_s, self._pace = max(wall(), not_before_s), steady(), 1.0
        self.ahead_s = max(0.0, not_before_s - wall())

    def now_s(self) -> float:
        with self._lock:
            return self._anchor_s + (self._steady() - self._anchored_at_s) * self._pace

    def utc_offset_s(self) -> float:
        return local_offset_s(self._wall())

    def check(self) -> float:
        with self._lock:
            steady_s, wall_s = self._steady(), self._wall()
            now_s = self._anchor_s + (steady_s - self._anchored_at_s) * self._pace
            step_s = self.ahead_s - (now_s - wall_s)
            if wall_s - now_s > STEP_S:
                now_s = wall_s
            self.ahead_s = now_s - wall_s
            self._anchor_s, self._anchored_at_s = now_s, steady_s
            self._pace = 1 - max(-SLEW, min(SLEW, self.ahead_s / 60))
        return step_s if abs(step_s) > STEP_S else 0.0


class DrivenClock:
    """Time that a replay or a test sets, so that it can never outrun the data."""

    ahead_s = 0.0

    def __init__(self, time_s: float, utc_offset_s: float | None = None) -> None:
        self.time_s = time_s
        self._utc_offset_s = local_offset_s(time_s) if utc_offset_s is None else utc_offset_s

    def now_s(self) -> float:
        return self.time_s

    def utc_offset_s(self) -> float:
        return self._utc_offset_s

    def check(self) -> float:
        return 0.0
