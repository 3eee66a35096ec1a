"""Times `hero cohort` on CSV files the size of the CVRD study, beside pandas computing CVRD alone.

The full size, 1,316 patients and 120 million samples, takes 1.3 GB of temporary disk (3 GB with --clock).
"""

import argparse
import csv
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

PATIENTS = 1316
SAMPLES = 120_000_000
WINDOW_S = 300
LONGEST_S = 240 * 3600


def write_patient(path: Path, seed: int, samples: int, clock: bool) -> None:
    """A rate each second, with a volatility of its own in each window."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    rng = np.random.default_rng(seed)
    sd_bpm = rng.uniform(0, rng.uniform(0.5, 4), samples // WINDOW_S + 1).repeat(WINDOW_S)[:samples]
    rate_bpm = (rng.uniform(60, 120) + sd_bpm * rng.standard_normal(samples)).round().astype(int)
    times = np.arange(samples) + (np.datetime64("2026-03-01T08:00:00") if clock else 0)
    table = pa.table({"time" if clock else "time_s": times, "hr_bpm": rate_bpm})
    arrow_csv.write_csv(table, path, arrow_csv.WriteOptions(quoting_style="none"))


def pandas_cvrd(path: Path) -> float:
    import pandas as pd

    table = pd.read_csv(path)
    time_s = (
        table["time_s"] if "time_s" in table else pd.to_datetime(table["time"]).dt.as_unit("s").astype(int)
    )
    time_s = time_s - time_s.iloc[0]
    windows = table["hr_bpm"][time_s < 86_400].groupby(time_s // WINDOW_S).agg(["std", "count"])
    return float(100 * (windows["std"][windows["count"] >= WINDOW_S / 2] < 0.5).mean())


def peer(manifest: Path, workers: int) -> None:
    paths = [manifest.with_name(name) for name in manifest.read_text().split()[1:]]
    with multiprocessing.Pool(workers) as pool:
        np.save(manifest.with_suffix(".npy"), pool.map(pandas_cvrd, paths, chunksize=4))


def measure(*arguments: object) -> tuple[float, float, float, float]:
    """Seconds on the clock and of CPU, and the peak MB of the command's process and of its largest worker."""
    import psutil

    def cpu_s() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    began_s, began_cpu_s = time.monotonic(), cpu_s()
    peaks_mb: dict[int, float] = {}
    with psutil.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL) as command:
        while command.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                for process in (command, *command.children(recursive=True)):
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    peaks_mb[process.pid] = int(status.split("VmHWM:")[1].split()[0]) / 1024
            time.sleep(0.1)
    if command.returncode:
        sys.exit("The command failed.")
    own_mb = peaks_mb.pop(command.pid)
    return time.monotonic() - began_s, cpu_s() - began_cpu_s, own_mb, max(peaks_mb.values(), default=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fraction", type=float, default=1.0, help="of the full size")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--clock", action="store_true", help="dates and times, in place of seconds")
    parser.add_argument("--peer", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.peer:
        peer(arguments.peer, arguments.workers)
        return
    patients = max(round(PATIENTS * arguments.fraction), 20)
    # One stay is as long as the study allowed, which decides a worker's memory.
    lengths = [LONGEST_S, *[(SAMPLES * patients // PATIENTS - LONGEST_S) // (patients - 1)] * (patients - 1)]
    print(
        "patients  M samples  seconds  CPU s  CPU us/sample  parent MB  worker MB  pandas s  x pandas  resume s"
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for index, samples in enumerate(lengths):
            write_patient(folder / f"{index:05d}.csv", index, samples, arguments.clock)
        for count in (patients // 4, patients // 2, patients):
            manifest, results = folder / f"first-{count}.txt", folder / f"results-{count}"
            manifest.write_text("file\n" + "".join(f"{index:05d}.csv\n" for index in range(count)))
            options = ("--workers", arguments.workers)
            cohort = ("-m", "hero_core", "cohort", manifest, results, "--profile", "trauma", *options)
            wall_s, cpu_s, parent_mb, worker_mb = measure(*cohort)
            resume_s, peer_s = measure(*cohort)[0], measure(__file__, "--peer", manifest, *options)[0]
            with (results / "patients.csv").open() as table:
                percents = [float(row["cvrd_percent"]) for row in csv.DictReader(table)]
            np.testing.assert_allclose(percents, np.load(manifest.with_suffix(".npy")), atol=1e-9)
            millions = sum(lengths[:count]) / 1e6
            print(
                f"{count:8}{millions:11.1f}{wall_s:9.1f}{cpu_s:7.1f}{cpu_s / millions:15.2f}{parent_mb:11.0f}"
                f"{worker_mb:11.0f}{peer_s:10.1f}{wall_s / peer_s:10.1f}{resume_s:10.1f}"
            )
    print("Every patient's CVRD equals that from pandas.")


if __name__ == "__main__":
    main()
