"""Times the table reader beside numpy.loadtxt, and measures its memory on a day of ECG as text."""

import argparse
import functools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hero_core import ReadRequest
from hero_plugins.acquisition.files.table_reader import TableReader

ECG_RATE_HZ = 500


def best_s(work: Callable[[], object]) -> float:
    spent_s = []
    for _ in range(5):
        began_s = time.process_time()
        work()
        spent_s.append(time.process_time() - began_s)
    return min(spent_s)


def read(path: Path, rate_hz: float | None = None) -> None:
    for _ in TableReader().open(path, ReadRequest(rate_hz=rate_hz)).signals:
        pass


def compare_speed(folder: Path) -> None:
    rng = np.random.default_rng(0)
    rates = rng.integers(120, 170, 91_000)
    clocks = np.datetime64("2026-03-01T00:00:00") + np.arange(len(rates))
    samples = rng.normal(size=500_000)
    tables = {
        "rr_ms": [f"{value}" for value in rng.integers(380, 440, 200_000)],
        "time,hr": [f"{2 * row},{rate}" for row, rate in enumerate(rates)],
        "timestamp,hr": [f"{clock},{rate}" for clock, rate in zip(clocks, rates, strict=True)],
        "time,ecg": [f"{row / ECG_RATE_HZ:.3f},{sample:.3f}" for row, sample in enumerate(samples)],
    }
    print(f"{'table':14}{'rows':>9}{'ms':>8}{'M rows/s':>10}{'x loadtxt':>11}")
    for header, rows in tables.items():
        path = folder / "table.csv"
        path.write_text("\n".join([header, *rows, ""]))
        row_type = "M8[s],f8" if header.startswith("timestamp") else "f8"
        peer_s = best_s(functools.partial(np.loadtxt, path, np.dtype(row_type), delimiter=",", skiprows=1))
        own_s = best_s(functools.partial(read, path))
        print(
            f"{header:14}{len(rows):9}{own_s * 1e3:8.1f}{len(rows) / own_s / 1e6:10.1f}{peer_s / own_s:11.1f}"
        )


def measure_memory(folder: Path, hours: int) -> None:
    minute = [f"{sample:.3f}" for sample in np.random.default_rng(0).normal(size=60 * ECG_RATE_HZ)]
    for layout, gap in (("a sample a line", "\n"), ("all on one line", ",")):
        path, text = folder / "ecg.txt", gap.join(minute) + gap
        with path.open("w") as file:
            file.writelines(text for _ in range(60 * hours))
        used = subprocess.check_output([sys.executable, __file__, "--read", path], text=True)
        print(f"{hours} h of ECG, {layout}: {used.strip()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24, help="of ECG; each takes 12 MB of temporary disk")
    parser.add_argument("--read", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.read:
        read(arguments.read, ECG_RATE_HZ)
        # Unlike getrusage, this leaves out what the parent process held.
        peak_kb = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
        print(f"{time.process_time():.1f} s, {peak_kb / 1024:.0f} MB")
        return
    with tempfile.TemporaryDirectory() as folder:
        compare_speed(Path(folder))
        measure_memory(Path(folder), arguments.hours)


if __name__ == "__main__":
    main()
