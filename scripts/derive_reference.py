"""Derives the reference coefficients from the preterm recordings, through the real pipeline."""

import argparse
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from hero_core import (
    Assembly,
    Beats,
    Floats,
    InputClass,
    Numerics,
    Recording,
    RecordingInfo,
    analyze_recording,
    imitate_monitor,
)
from hero_plugins.models.hero.coefficients import REFERENCE, Coefficients
from hero_plugins.models.hero.derivation import TEMPLATE, for_grid, for_monitors, populations, recentre

RECORDINGS = Path("data/picsdb_rr_censored")
INFANTS = 10
COARSE_GRID_MS = 1000 / 128
MONITORS = ((4, 1.0), (8, 2.0), (12, 1.024), (16, 4.0), (24, 1.0))
"""Beats averaged, and seconds between samples: from the liveliest monitor to the smoothest."""

PROVENANCE = (
    "Centred by scripts/derive_reference.py on 414 hours of RR intervals from the ten infants of the Preterm "
    "Infant Cardio-Respiratory Signals database (Gee, Barbieri, Paydarfar and Indic, doi:10.13026/C2QQ2M; "
    "PhysioNet, Goldberger et al., Circulation 2000;101:e215; intervals from the GitHub repository "
    "cmengu/Neonatal), so that they average 1.0 and 8% of their hours reach 2, the share reported by Coggins "
    "et al. 2016 (PMID 26518312). The weights were chosen, not fitted. The coarse and numerics classes come "
    "from the same recordings on a 128 Hz grid and through five imitated monitors."
)
LIMITS = (
    "From only ten infants, with no outcomes, and with the deep decelerations missing from their recordings. "
    "Not the vendor's coefficients, not a probability of sepsis, and not clinically validated."
)


def neutral_assembly() -> Assembly:
    """The neonatal pipeline, with coefficients that owe nothing to the file being derived."""
    neutral = Coefficients(
        "template", "none", "none", {"fine": TEMPLATE, "coarse": TEMPLATE, "numerics": TEMPLATE}
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "template.toml")
        path.write_text(neutral.to_toml(), encoding="utf-8")
        pipeline = {"pipeline.features": ["moments", "asymmetry", "sampen"], "pipeline.models": ["hero"]}
        return Assembly.load("neonatal", {**pipeline, "hero.coefficients": str(path)})


def derive(data: Path) -> Coefficients:
    assembly = neutral_assembly()

    def population(input_class: InputClass, signals: Iterable[Beats | Numerics]) -> Floats:
        info = RecordingInfo(RECORDINGS, "array", "hr" if input_class == "numerics" else "rr")
        analyses = (analyze_recording(Recording(info, iter([signal])), assembly) for signal in signals)
        return populations(score for analysis in analyses for score in analysis.scores)[input_class]

    paths = (data / RECORDINGS / f"infant{number}_rr_clean.csv" for number in range(1, INFANTS + 1))
    infants = [Beats.from_intervals(np.loadtxt(path, skiprows=1)) for path in paths]
    on_grid = population("coarse", map(coarsened, infants))
    by_monitor = [
        population("numerics", (imitate_monitor(beats, *monitor) for beats in infants))
        for monitor in MONITORS
    ]
    fine = recentre(TEMPLATE, population("fine", infants))
    coarse = recentre(for_grid(fine, on_grid, COARSE_GRID_MS), on_grid)
    numerics = recentre(for_monitors(fine, by_monitor), np.vstack(by_monitor))
    return Coefficients(
        "reference", PROVENANCE, LIMITS, {"fine": fine, "coarse": coarse, "numerics": numerics}
    )


def coarsened(beats: Beats) -> Beats:
    ticks = np.round(beats.time_s * 1000 / COARSE_GRID_MS)
    return Beats.from_intervals(np.diff(ticks, prepend=0) * COARSE_GRID_MS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("HERO_REFERENCE_DATA"), help=f"holds {RECORDINGS}"
    )
    parser.add_argument("--output", type=Path, default=REFERENCE, help="default: the shipped file")
    arguments = parser.parse_args()
    if arguments.data is None or not (arguments.data / RECORDINGS).is_dir():
        parser.error(f"--data or HERO_REFERENCE_DATA must name the folder that holds {RECORDINGS}")
    arguments.output.write_text(derive(arguments.data).to_toml(), encoding="utf-8")
    print(f"Wrote {arguments.output}")


if __name__ == "__main__":
    main()
