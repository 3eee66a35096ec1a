"""A duet on live 500 Hz ECG, with five days of history and its screen in a pseudo-terminal.

The process measured is the whole of ``hero demo``, so it includes the simulator that makes the ECG. The same
station with no screen is the peer. Targets: under 10% of a core and 150 MB; a view open in under 200 ms.
"""

import argparse
import contextlib
import os
import pty
import re
import select
import statistics
import subprocess
import sys
import termios
import time
from collections.abc import Iterator

import psutil

SIZES = ((80, 24), (200, 60))
OPENINGS = 7
ESCAPES = re.compile(rb"\x1b\[[0-9;?<>=]*[ -/]*[@-~]")
HEART_RATE_AXIS = r"\d\d0│"
"""The last part of the patient view to appear, since it waits for the store."""


class Demo:
    def __init__(self, process: psutil.Process, terminal: int) -> None:
        self.process, self.terminal = process, terminal

    def watch(self, seconds: float, pattern: str | None = None) -> str:
        """Read the screen's output for so long, or until it matches."""
        output, deadline_s = b"", time.monotonic() + seconds
        while (left_s := deadline_s - time.monotonic()) > 0:
            if select.select([self.terminal], [], [], left_s)[0]:
                output += os.read(self.terminal, 1 << 16)
                if pattern and re.search(pattern.encode(), ESCAPES.sub(b"", output)):
                    break
        text = ESCAPES.sub(b"", output).decode(errors="replace")
        if pattern and not re.search(pattern, text):
            raise SystemExit(f"the screen never showed {pattern}")
        if "Error" in text:
            raise SystemExit("the screen shows an error, so its figures would mean nothing")
        return text

    def load(self, seconds: float) -> tuple[float, float]:
        """Percent of a core, and resident MB."""
        before_s, began_s = sum(self.process.cpu_times()[:2]), time.monotonic()
        self.watch(seconds)
        used_s = sum(self.process.cpu_times()[:2]) - before_s
        return 100 * used_s / (time.monotonic() - began_s), self.process.memory_info().rss / 1e6

    def opening_ms(self) -> float:
        began_s = time.perf_counter()
        os.write(self.terminal, b"\r")
        self.watch(10, HEART_RATE_AXIS)
        taken_ms = 1000 * (time.perf_counter() - began_s)
        os.write(self.terminal, b"\x7f")
        self.watch(1)
        return taken_ms


@contextlib.contextmanager
def demo(size: tuple[int, int], *options: str) -> Iterator[Demo]:
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, size[::-1])
    command = [sys.executable, "-m", "hero_core", "demo", "duet", "--set", "simulator.rate_hz=500", *options]
    environment = {**os.environ, "TERM": "xterm-256color", "COLUMNS": str(size[0]), "LINES": str(size[1])}
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment) as child:
        try:
            yield Demo(psutil.Process(child.pid), ours)
        finally:
            child.terminate()
            while child.poll() is None:
                if select.select([ours], [], [], 0.1)[0]:
                    os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="how long to measure each view")
    seconds = parser.parse_args().seconds
    print(f"{'view':22}{'% of a core':>12}{'x headless':>12}{'MB':>6}  opens in ms: median, worst")
    with demo(SIZES[0], "--headless") as headless:
        headless.watch(60, "Monitoring")
        while headless.load(2)[0] > 15:
            pass  # The history is still being scored.
        peer_percent, megabytes = headless.load(seconds)
    print(f"{'headless':22}{peer_percent:12.1f}{1:12.1f}{megabytes:6.0f}")
    for size in SIZES:
        with demo(size) as shown:
            shown.watch(120, "ELEVATED")
            shown.watch(5)
            tiles = shown.load(seconds)
            openings_ms = [shown.opening_ms() for _ in range(OPENINGS)]
            os.write(shown.terminal, b"\r")
            shown.watch(10, "Live ECG")
            patient = shown.load(seconds)
        opens = f"  {statistics.median(openings_ms):.0f}, {max(openings_ms):.0f}"
        for view, (percent, megabytes), note in (("tiles", tiles, ""), ("patient view", patient, opens)):
            name = f"{view} {size[0]}x{size[1]}"
            print(f"{name:22}{percent:12.1f}{percent / peer_percent:12.1f}{megabytes:6.0f}{note}", flush=True)


if __name__ == "__main__":
    main()
