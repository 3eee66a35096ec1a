"""Limits on how often something may happen, each in bounded memory."""

import hashlib
import math
import secrets
import threading
import time
from collections.abc import Callable, Hashable

SLOTS = 16_384
BURST_S = 3.0
FREE_GUESSES_PER_NAME = 5
FREE_GUESSES_PER_ADDRESS = 20
LONGEST_WAIT_S = 300.0
FORGET_GUESSES_S = 3600.0

_SALT = secrets.token_bytes(16)


def _slot(key: str) -> int:
    """Keys share a fixed number of slots, so that a flood of new keys cannot push an old one's count out."""
    return int.from_bytes(hashlib.blake2b(key.encode(), digest_size=4, key=_SALT).digest()) % SLOTS


class RateLimit:
    """So many a second for each key, of which `BURST_S` seconds' worth may come at once."""

    def __init__(self, per_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._cost_s, self._clock = 1 / per_s, clock
        self._paid_until_s: dict[int, float] = {}

    def allows(self, key: str) -> bool:
        slot, now_s = _slot(key), self._clock()
        due_s = max(self._paid_until_s.get(slot, now_s), now_s) + self._cost_s
        if allowed := due_s <= now_s + BURST_S:
            self._paid_until_s[slot] = due_s
        return allowed


class Guesses:
    """After a few wrong passwords for a name, or from an address, each further one doubles the wait."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._failures: dict[tuple[str, int], tuple[int, float]] = {}
        self._lock = threading.Lock()

    def attempt(self, name: str, address: str) -> float:
        """The seconds still to wait. If none, it counts as wrong until `succeed`, so parallel guesses count."""
        free = {
            ("name", _slot(name)): FREE_GUESSES_PER_NAME,
            ("address", _slot(address)): FREE_GUESSES_PER_ADDRESS,
        }
        with self._lock:
            now_s, wait_s, counts = self._clock(), 0.0, {}
            for key, allowed in free.items():
                count, last_s = self._failures.get(key, (0, -math.inf))
                counts[key] = count = count if now_s - last_s < FORGET_GUESSES_S else 0
                if count >= allowed:
                    wait_s = max(
                        wait_s, last_s + min(2.0 ** min(count - allowed + 1, 20), LONGEST_WAIT_S) - now_s
                    )
            if not wait_s:
                self._failures.update({key: (count + 1, now_s) for key, count in counts.items()})
            return wait_s

    def succeed(self, name: str, address: str) -> None:
        """The address is forgiven this try and one slip, so a busy shared screen's slips do not pile up."""
        with self._lock:
            self._failures.pop(("name", _slot(name)), None)
            count, last_s = self._failures[key := ("address", _slot(address))]
            self._failures[key] = max(0, count - 2), last_s


class Repeats:
    """Tells the first of many like events in a period from the rest."""

    def __init__(self, period_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._period_s, self._clock = period_s, clock
        self._noted_s: dict[Hashable, float] = {}
        self._lock = threading.Lock()

    def is_new(self, event: Hashable) -> bool:
        with self._lock:
            if self._clock() - self._noted_s.get(event, -math.inf) < self._period_s:
                return False
            self._noted_s.pop(event, None)
            if len(self._noted_s) >= SLOTS:
                del self._noted_s[next(iter(self._noted_s))]
            self._noted_s[event] = self._clock()
            return True

    def forget(self, event: Hashable) -> None:
        with self._lock:
            self._noted_s.pop(event, None)
