"""What runs, standard HRV and CVRD cost, beside NeuroKit2, and how often the run detectors fire."""

import argparse
import os
import time
from collections.abc import Callable
from pathlib import Path

import neurokit2
import numpy as np

from hero_core import Assembly, Beats, Numerics, Recording, RecordingInfo, Window, analyze, analyze_recording
from hero_plugins.features.hrv import Hrv
from hero_plugins.features.runs import Runs


def best_ms(work: Callable[[], object], repeats: int = 5) -> float:
    times_s = []
    for _ in range(repeats):
        began_s = time.process_time()
        work()
        times_s.append(time.process_time() - began_s)
    return 1000 * min(times_s)


def window_of(rr_ms: np.ndarray, seconds: float) -> Window:
    beats = Beats.from_intervals(rr_ms)
    return Window(0, seconds, "fine", beats[beats.time_s < seconds])


def their_second_step(rr_ms: np.ndarray) -> None:
    neurokit2.entropy_approximate(rr_ms, dimension=2, tolerance=0.2 * rr_ms.std())
    for sizes in (np.arange(4, 17), np.arange(16, 65)):
        neurokit2.fractal_dfa(rr_ms, scale=sizes, overlap=False)


def print_costs(rr_ms: np.ndarray) -> None:
    long, short = window_of(rr_ms, 1800), window_of(rr_ms, 300)
    ours_ms = best_ms(lambda: Runs(second_step="always").extract(long), 20)
    ratio = best_ms(lambda: their_second_step(long.rr_ms), 3) / ours_ms
    print(f"runs and second step  {48 * ours_ms:6.0f} ms a day, {ratio:.0f} times as fast as NeuroKit2")
    print(
        f"runs alone            {48 * best_ms(lambda: Runs(second_step='never').extract(long)):6.0f} ms a day"
    )
    print(f"standard HRV          {288 * best_ms(lambda: Hrv().extract(short)):6.0f} ms a day")
    rates = Numerics(np.arange(90_000), {"hr_bpm": np.random.default_rng(0).integers(79, 82, 90_000)})
    info, trauma = RecordingInfo(Path("made"), "arrays", "hr"), Assembly.load("trauma")
    cvrd_ms = best_ms(lambda: analyze_recording(Recording(info, iter([rates])), trauma))
    print(f"trauma profile        {cvrd_ms:6.0f} ms for 25 h at 1 Hz, after reading")


def print_firing(folder: Path, pattern: str) -> None:
    settings = {"pipeline.features": ["runs"], "pipeline.models": [], "runs.second_step": "never"}
    assembly = Assembly.load("neonatal", settings)
    rows = [
        row.values for path in sorted(folder.glob(pattern)) for row in analyze(path, assembly).rows["runs"]
    ]
    judged = [values for values in rows if values["verdict"] is not None]
    shares = (
        f"{fusion} {sum(bool(values[f'fused_{fusion}']) for values in judged) / len(judged):.0%}"
        for fusion in ("or", "majority", "and")
    )
    print(f"{folder.name}: {len(judged)} of {len(rows)} windows judged; fired by {', '.join(shares)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    folder = os.environ.get("HERO_REFERENCE_DATA")
    parser.add_argument("--data", type=Path, default=folder, required=not folder)
    data = parser.parse_args().data / "data"
    rr_ms = np.loadtxt(data / "infant_rr_healthy/4003.txt", max_rows=6000)
    # Taken off its grid, as beats from ECG are.
    print_costs(rr_ms + np.random.default_rng(0).uniform(-4, 4, len(rr_ms)))
    print_firing(data / "infant_rr_healthy", "4*.txt")
    print_firing(data / "picsdb_rr_censored", "*.csv")


if __name__ == "__main__":
    main()
