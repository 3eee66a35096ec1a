"""Sample entropy of 4096-beat sets, in each compiled build, beside antropy and NeuroKit2.

Times are processor time for one set, the best of several rounds in which all contenders take turns. Ours
include the checks and the sort of the public function. Needs the ``bench`` extra.
"""

import argparse
import importlib
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from unittest import mock

import antropy
import neurokit2
import numpy as np

from hero_core import Beats, Floats, load_kernel
from hero_plugins.acquisition.validation import Validation
from hero_plugins.features import sampen

KERNEL = "hero_plugins.features.sampen_kernel"
BEATS, M, R = 4096, 3, 0.2
FLOOR_RATIO, AIM_RATIO = 50, 100
PEERS: dict[str, Callable[[Floats], float]] = {
    "antropy": lambda z: antropy.sample_entropy(z, order=M, tolerance=R),
    "NeuroKit2": lambda z: neurokit2.entropy_sample(z, dimension=M, tolerance=R)[0],
}


def standardised(rr_ms: Floats) -> Floats:
    window = np.ones(201)
    residual = rr_ms - np.convolve(rr_ms, window, "same") / np.convolve(np.ones(BEATS), window, "same")
    return residual / float(residual.std())


def real_sets(paths: Sequence[Path]) -> list[Floats]:
    """The second set of each recording."""
    sets = []
    for path in paths:
        rr_ms = np.loadtxt(path, skiprows=1, max_rows=5 * BEATS)
        sets.append(rr_ms[Validation().start().feed(Beats.from_intervals(rr_ms)).valid][BEATS : 2 * BEATS])
    return [standardised(rr_ms) for rr_ms in sets]


def spiky_set(seed: int) -> Floats:
    rng = np.random.default_rng(seed)
    return standardised(
        rng.normal(400, 0.3, BEATS) + rng.uniform(50, 150, BEATS) * (rng.random(BEATS) < 0.005)
    )


def nearly_flat_set(seed: int) -> Floats:
    """A fixed rate, with one interval in a hundred a sample longer."""
    return standardised(400 + 2.0 * (np.random.default_rng(seed).random(BEATS) < 0.01))


def timed(entropy: Callable[[Floats], float], sets: Sequence[Floats]) -> tuple[float, list[float]]:
    started_s = time.process_time()
    values = [entropy(z) for z in sets]
    return (time.process_time() - started_s) / len(sets) * 1000, values


def compare(label: str, sets: Sequence[Floats], rounds: int) -> float:
    """Prints one row, and returns how many times faster than the faster peer the portable build is."""
    builds = {"portable": importlib.import_module(KERNEL), "chosen": load_kernel(KERNEL)}
    runs: dict[str, list[tuple[float, list[float]]]] = {name: [] for name in [*PEERS, *builds]}
    for _ in range(rounds):
        for name, peer in PEERS.items():
            runs[name].append(timed(peer, sets))
        for name, build in builds.items():
            with mock.patch.object(sampen, "load_kernel", {KERNEL: build}.get):
                runs[name] += [timed(lambda z: sampen.sample_entropy(z, M, R), sets) for _ in range(3)]
    best_ms = {name: min(results)[0] for name, results in runs.items()}
    peer_ms = min(best_ms[name] for name in PEERS)
    difference = np.ptp([results[0][1] for results in runs.values()], axis=0).max()
    print(
        f"{label:<16}{len(sets):>5}",
        *(f"{best_ms[name]:>9.1f}" for name in PEERS),
        *(f"{best_ms[name]:>8.3f} {peer_ms / best_ms[name]:>5.0f}x" for name in builds),
        f"{difference:>11.0e}",
    )
    return peer_ms / best_ms["portable"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("HERO_REFERENCE_DATA"))
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    if not arguments.data or not (data := arguments.data / "data").is_dir():
        parser.error("give the folder of reference recordings with --data or HERO_REFERENCE_DATA")
    real = {
        "healthy infants": real_sets(sorted(data.glob("infant_rr_healthy/[0-9]*.txt"))[::2]),
        "preterm infants": real_sets(sorted(data.glob("picsdb_rr_censored/*.csv"))),
    }
    print(f"Milliseconds a set. This processor's build is {load_kernel(KERNEL).__name__.rpartition('.')[2]}.")
    print(f"{'':<16} sets   antropy NeuroKit2 {'portable':>15} {'this processor':>15}  difference")
    slowest = min(compare(label, sets, arguments.rounds) for label, sets in real.items())
    compare("spiky", [spiky_set(seed) for seed in range(3)], arguments.rounds)
    compare("nearly flat", [nearly_flat_set(seed) for seed in range(3)], arguments.rounds)
    compare("flat", [np.zeros(BEATS)] * 3, arguments.rounds)
    for label, ratio in (("Floor", FLOOR_RATIO), ("Aim", AIM_RATIO)):
        print(f"{label} of {ratio}x on real sets, portable: {'met' if slowest >= ratio else 'MISSED'}.")


if __name__ == "__main__":
    main()
