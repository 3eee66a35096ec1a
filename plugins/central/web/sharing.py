"""One answer for all who ask the same thing at about the same time."""

import math
import threading
import time
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

import attrs

from hero_core import StationError

Made = TypeVar("Made")

LONGEST_WAIT_S = 5.0
MAX_KEPT = 128


@attrs.define
class _Entry(Generic[Made]):
    lock: threading.Lock = attrs.field(factory=threading.Lock)
    good_until_s: float = -math.inf
    made: Made | None = None


class Shared(Generic[Made]):
    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry[Made]] = {}
        self._lock = threading.Lock()

    def get(self, key: Hashable, keep_s: float, make: Callable[[], Made]) -> Made:
        """One thread makes it while the rest wait, though not for long if the station has stalled."""
        asked_s = time.monotonic()
        with self._lock:
            if key not in self._entries:
                live = [
                    (name, each)
                    for name, each in self._entries.items()
                    if each.good_until_s > asked_s or each.lock.locked()
                ]
                self._entries = {**dict(live[-MAX_KEPT:]), key: _Entry()}
            entry = self._entries[key]
        if not entry.lock.acquire(timeout=LONGEST_WAIT_S):
            raise StationError("the station is not answering.")
        try:
            if entry.made is None or entry.good_until_s <= asked_s:
                entry.made = make()
                entry.good_until_s = time.monotonic() + keep_s
            return entry.made
        finally:
            entry.lock.release()

    def clear(self) -> None:
        with self._lock:
            self._entries = {}
