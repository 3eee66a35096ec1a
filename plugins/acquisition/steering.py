"""Maps a device's count of samples or ticks onto the station's time."""

import math
from collections import deque

MAX_DRIFT = 0.002
"""The fastest that the map is moved, in seconds a second: twenty times a poor crystal's error."""
WINDOW_S = 30.0
STEP_S = 5.0
PATIENCE_S = 10.0


def unwrap(count: int, near: int, bits: int) -> int:
    """The number nearest to ``near`` that a counter of ``bits`` bits would show as ``count``."""
    half = 1 << (bits - 1)
    return near + (count - near + half) % (2 * half) - half


class Steering:
    """Call `observe` for each delivery, then stamp its data with `time_s`.

    Delivery can only be late, so the promptest delivery of the last `WINDOW_S` tells best how the two clocks
    stand. The map creeps towards that, which follows drift and ignores jitter and stalls.
    """

    def __init__(self) -> None:
        self._offset_s = math.nan
        self._device_s = -math.inf
        self._late_since_s = math.inf
        self._promptest: deque[tuple[float, float]] = deque()
        """Device times with their lags, which rise from the left."""

    def observe(self, device_s: float, now_s: float) -> bool:
        """Data that ends at ``device_s`` on the device's clock had come by ``now_s``.

        Returns True if one of the clocks has jumped, so that the map did too: the signal breaks there.
        """
        lag_s = now_s - device_s
        error_s = lag_s - self._offset_s
        self._late_since_s = min(self._late_since_s, now_s) if error_s > STEP_S else math.inf
        jumped = (
            error_s < -STEP_S or device_s < self._device_s - STEP_S or now_s - self._late_since_s > PATIENCE_S
        )
        if jumped or math.isnan(self._offset_s):
            self._offset_s, self._device_s, self._late_since_s = lag_s, device_s, math.inf
            self._promptest = deque([(device_s, lag_s)])
        elif device_s > self._device_s:
            self._creep(device_s, lag_s)
        return jumped

    def time_s(self, device_s: float) -> float:
        """The station's time at that moment of the device's clock; NaN before the first `observe`."""
        return device_s + self._offset_s

    def _creep(self, device_s: float, lag_s: float) -> None:
        promptest = self._promptest
        while promptest and promptest[-1][1] >= lag_s:
            promptest.pop()
        promptest.append((device_s, lag_s))
        while promptest[0][0] < device_s - WINDOW_S:
            promptest.popleft()
        # Capped, so that even after a long pause the move is too small to break a stream of ECG.
        reach_s = MAX_DRIFT * min(device_s - self._device_s, WINDOW_S)
        self._offset_s += max(-reach_s, min(reach_s, promptest[0][1] - self._offset_s))
        self._device_s = device_s
