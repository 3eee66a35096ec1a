"""How the score behaves on real infants: as they are, with each pattern added, and through monitors."""

import argparse
import os
import runpy
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from hero_core import HEART_RATE, Floats, Numerics
from hero_plugins.acquisition.rate_beats import RateBeats

patterns = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "tests/support/patterns.py")))

MONITORS = {
    "4 beats, every 1 s": partial(patterns.monitor, period_s=1, beats=4),
    "4 beats, every 4 s": partial(patterns.monitor, period_s=4, beats=4),
    "8 beats, every 1.024 s": partial(patterns.monitor, period_s=1.024, beats=8),
    "12 beats, every 1.024 s": partial(patterns.monitor, period_s=1.024, beats=12),
    "12 beats, every 5 s": partial(patterns.monitor, period_s=5, beats=12),
    "16 beats, every 2 s": partial(patterns.monitor, period_s=2, beats=16),
    "5 s, every 2 s": partial(patterns.monitor, period_s=2, seconds=5),
    "10 s, every 1 s": partial(patterns.monitor, period_s=1, seconds=10),
    "10 s, every 4 s": partial(patterns.monitor, period_s=4, seconds=10),
}


def cables(title: str, infants: Sequence[Floats]) -> None:
    print(f"\n{title:26} hours  mean  median  >= 2  median/beats  infants within 25%")
    from_beats = [patterns.hourly(rr_ms) for rr_ms in infants]
    for label, view in {"beats": np.asarray, "128 Hz grid": patterns.on_grid, **MONITORS}.items():
        seen = [patterns.hourly(view(rr_ms)) for rr_ms in infants]
        hours = np.concatenate(seen)
        ratio = np.median(hours) / np.median(np.concatenate(from_beats))
        ratios = np.array([np.median(a) / np.median(b) for a, b in zip(seen, from_beats, strict=True)])
        print(
            f"{label:26} {len(hours):5} {hours.mean():5.2f} {np.median(hours):7.2f} {(hours >= 2).mean():5.1%}"
            f" {ratio:13.2f}  {(abs(ratios - 1) <= 0.25).sum()}/{len(ratios)}"
            f" ({ratios.min():.2f}-{ratios.max():.2f})"
        )


def ladder(
    title: str, infants: Sequence[Floats], add: Callable[[Floats, float], object], levels: Sequence[float]
) -> None:
    medians = np.array([[np.median(patterns.hourly(add(rr_ms, x))) for x in levels] for rr_ms in infants])
    steps = "  ".join(f"{x:g}: {y:.2f}" for x, y in zip(levels, np.median(medians, axis=0), strict=True))
    rising, fall = (np.diff(medians) > 0).all(axis=1).sum(), 1 - (medians[:, 1:] / medians[:, :-1]).min()
    print(
        f"{title}\n    {steps}\n    of {len(infants)} infants, {rising} rise at every step (largest fall "
        f"{max(fall, 0):.0%}) and {(medians[:, -1] >= 2).sum()} end at 2 or more"
    )


def added_patterns(infants: Sequence[Floats]) -> None:
    shrink, decelerate, on_grid = patterns.shrink, patterns.decelerate, patterns.on_grid
    numerics = MONITORS["12 beats, every 1.024 s"]
    factors, depths_ms = (1, 0.7, 0.5, 0.35, 0.25, 0.15), (0, 50, 100, 150, 200)
    print("\nMedian score of the healthy infants' valid intervals with a pattern added")
    ladder("Variability times", infants, lambda rr, x: np.round(shrink(rr, x)), factors)
    ladder("The same, on a 128 Hz grid", infants, lambda rr, x: on_grid(shrink(rr, x)), factors)
    ladder("The same, through a monitor", infants, lambda rr, x: numerics(shrink(rr, x)), factors)
    ladder("40-beat decelerations every 400 beats, by depth in ms", infants, decelerate, depths_ms)
    ladder("The same, through a monitor", infants, lambda rr, x: numerics(decelerate(rr, x)), depths_ms)
    ladder("The same, 80 beats every 800", infants, lambda rr, x: decelerate(rr, x, 80, 800), depths_ms)
    ladder(
        "40-beat decelerations of 150 ms, by beats between them",
        infants,
        lambda rr, x: decelerate(rr, 150, 40, int(x)),
        (4000, 1000, 500, 250),
    )


def rebuilding_speed(rr_ms: Floats) -> None:
    day = patterns.monitor(rr_ms, 1, beats=12)
    rate_bpm = np.tile(day.column(HEART_RATE), 10)
    signal = Numerics(np.arange(len(rate_bpm)), {HEART_RATE: rate_bpm})

    def seconds() -> float:
        began_s = time.process_time()
        RateBeats().start().feed(signal)
        return time.process_time() - began_s

    print(f"\nBeats are rebuilt from {len(signal) / min(seconds() for _ in range(5)) / 1e6:.1f} M samples/s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("HERO_REFERENCE_DATA"))
    folder = parser.parse_args().data
    if folder is None or not (folder / "data").is_dir():
        parser.error("--data or HERO_REFERENCE_DATA must name the folder of reference recordings")
    healthy = list(patterns.healthy_infants(folder / "data").values())
    cables("Preterm infants", list(patterns.preterm_infants(folder / "data").values()))
    cables("Healthy infants", healthy)
    added_patterns([patterns.cleaned(rr_ms) for rr_ms in healthy])
    rebuilding_speed(healthy[0])


if __name__ == "__main__":
    main()
