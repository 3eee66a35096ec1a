"""Stations for tests: driven by hand on a clock that the test sets, or running for real."""

import contextlib
import subprocess
import sys
import time

import numpy as np

from hero_core import Assembly, Beats, DrivenClock, Station, StationClient, StationError

MIDNIGHT_S = 1_767_225_600.0  # 2026-01-01, UTC
QUIET = {"station.source": "none", "station.displays": []}


def wait_for(condition, timeout_s=30):
    """The first true value of ``condition``."""
    deadline_s = time.monotonic() + timeout_s
    while True:
        with contextlib.suppress(StationError):
            if value := condition():
                return value
        assert time.monotonic() < deadline_s, "it did not happen in time"
        time.sleep(0.05)


def conditions(status):
    return {message.condition for message in status.messages}


def infant_intervals_ms(count, seed=0, mean_ms=400.0):
    """Variable enough to be scored, and tame enough to be all valid."""
    return mean_ms + np.random.default_rng(seed).uniform(-12, 12, count)


class Bench:
    """A station with no threads. `play` feeds beds and moves the clock."""

    def __init__(self, directory, profile="duet", settings=None, registry=None, time_s=MIDNIGHT_S):
        self.assembly = Assembly.load(profile, {**QUIET, **(settings or {})}, registry)
        self.directory, self.clock = directory, DrivenClock(time_s, 0.0)
        self.station = Station(self.assembly, directory, self.clock)
        self._seed = 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.station.close()

    @property
    def store(self):
        self.station.save()
        return self.station.store

    def bed(self, bed="purple"):
        return self.station.beds[bed]

    def status(self, bed="purple"):
        return self.station.status([bed]).beds[0]

    def play(self, seconds, beds=("purple",), mean_ms=400.0):
        start_s = self.clock.time_s
        self.clock.time_s += seconds
        for bed in beds:
            self._seed += 1
            beats = Beats.from_intervals(
                infant_intervals_ms(int(seconds * 1100 / mean_ms), self._seed, mean_ms), start_s
            )
            self.bed(bed).feed(beats[beats.time_s <= self.clock.time_s])
        self.station.tick()

    def idle(self, seconds):
        self.play(seconds, beds=())

    def restart(self, after_s=0.0):
        self.station.close()
        self.clock.time_s += after_s
        self.station = Station(self.assembly, self.directory, self.clock)


@contextlib.contextmanager
def running(directory, profile="solo", settings=None, registry=None, clock=None):
    """A client of a station that runs in this process, with the profile's sources but no screen."""
    assembly = Assembly.load(profile, {"station.displays": [], **(settings or {})}, registry)
    with Station(assembly, directory, clock), StationClient(directory, assembly) as client:
        yield client


@contextlib.contextmanager
def process(*arguments, **options):
    """``hero`` in the background, killed on leaving."""
    command = [sys.executable, "-m", "hero_core", *map(str, arguments)]
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options
    ) as child:
        try:
            yield child
        finally:
            child.kill()
