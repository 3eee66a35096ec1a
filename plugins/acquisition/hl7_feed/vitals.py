"""Puts one bed's observations on the station's clock."""

import math
from collections import defaultdict
from collections.abc import Sequence

from hero_core import HEART_RATE, Numerics
from hero_plugins.acquisition.hl7_feed.contents import Observation

MAX_AHEAD_S, MAX_BEHIND_S = 2.0, 5.0
STEADY_FOR_S, STEADY_WITHIN_S = 30.0, 3.0
MAX_QUEUE_S = 86_400.0
SETTLE_S = 10.0
MAX_NUDGE_S = 120.0
MIN_SILENCE_S, MAX_SILENCE_S = 20.0, 330.0


class SenderClock:
    """Tells a sender's wrong clock from its queue of late messages.

    A queue drains, so its lag shrinks, and its messages keep their times. A lag that stays the same is the clock's.
    """

    def __init__(self, newest_s: float) -> None:
        self.offset_s = 0.0
        """Add this to the sender's times."""
        self.newest_s = newest_s
        self._late = (math.nan, math.nan)
        """Since when messages have been late by the same amount, and by how much."""
        self._jumped_s = self._unsettled_until_s = -math.inf

    def observe(self, sent_s: float, now_s: float) -> bool:
        """Returns whether the message's time can be placed."""
        lag_s = now_s - sent_s
        error_s = lag_s - self.offset_s
        first_guess = error_s > MAX_QUEUE_S and sent_s >= self.newest_s and not self.offset_s
        if error_s < -MAX_AHEAD_S or first_guess:
            # One jump after another is a queue from a wrong clock, whose true times nobody knows.
            if now_s < self._jumped_s + SETTLE_S:
                self._unsettled_until_s = now_s + SETTLE_S
            self.offset_s, self._jumped_s = lag_s, now_s
        elif error_s <= MAX_BEHIND_S:
            self._late = (math.nan, math.nan)
            self.newest_s = min(self.newest_s, sent_s + MAX_BEHIND_S)
        elif not abs(lag_s - self._late[1]) <= STEADY_WITHIN_S:
            self._late = (now_s, lag_s)
        elif now_s - self._late[0] >= STEADY_FOR_S:
            self.offset_s, self.newest_s = min(lag_s, self._late[1]), sent_s
        self.newest_s = max(self.newest_s, sent_s)
        return now_s >= self._unsettled_until_s


class Vitals:
    def __init__(self, now_s: float, newest_sent_s: float) -> None:
        self.clock = SenderClock(newest_sent_s)
        self._heard_s, self._period_s = now_s, math.inf
        self._hearings = 0
        self._newest_s = -math.inf
        self._newest_by_name_s: dict[str, float] = {}

    def hear(self, now_s: float) -> None:
        if self._hearings:
            # It forgets slowly, so that a burst does not make the usual pause look like an outage.
            pause_s = now_s - self._heard_s
            self._period_s = pause_s if self._hearings == 1 else max(pause_s, 0.9 * self._period_s)
        self._heard_s, self._hearings = now_s, self._hearings + 1

    def is_silent(self, now_s: float) -> bool:
        return now_s - self._heard_s > min(max(3 * self._period_s, MIN_SILENCE_S), MAX_SILENCE_S)

    def rows(self, observations: Sequence[Observation], now_s: float) -> list[Numerics]:
        """In time order and without repeats. Each stands alone, since a row with no heart rate is not a lost one."""
        by_time: dict[float, dict[str, list[float]]] = defaultdict(dict)
        for name, sent_s, value in sorted(observations, key=lambda each: each.time_s or math.inf):
            time_s = now_s if sent_s is None else sent_s + self.clock.offset_s
            if time_s > self._newest_by_name_s.get(name, -math.inf) and (
                name == HEART_RATE or math.isfinite(value)
            ):
                self._newest_by_name_s[name] = time_s
                by_time[time_s][name] = [value]
        rows = []
        for time_s, values in sorted(by_time.items()):
            # A cuff reading is stamped when it began, which is before heart rates that have already come.
            if time_s > self._newest_s - MAX_NUDGE_S:
                self._newest_s = max(time_s, self._newest_s + 0.001)
                rows.append(Numerics([self._newest_s], values))
        return rows
