"""``hero simulate``."""

import re
import shlex
from pathlib import Path
from typing import Any, Literal

import click

import hero_core as core
from hero_core import hookimpl, progress_bar
from hero_plugins.acquisition.simulator.scenarios import SCENARIOS

ECG_HOURS = 4.0
MAX_HOURS = 400 * 24

_SCENARIO_HELP = "\b\nScenarios:\n" + "\n".join(
    f"  {name:22}{scenario.description}" for name, scenario in SCENARIOS.items()
)


def _stretches(_context: click.Context, _option: click.Parameter, texts: list[str]) -> list[list[float]]:
    for text in texts:
        if not re.fullmatch(r"\d*\.?\d+-\d*\.?\d+", text):
            raise click.BadParameter(f"'{text}' is not a stretch of hours. Write it like 30-31.5.")
    return [[float(hour) for hour in text.split("-")] for text in texts]


@click.command(epilog=_SCENARIO_HELP)
@click.argument("file", type=click.Path(path_type=Path, dir_okay=False))
@click.option("--scenario", default="sepsis", show_default=True, metavar="NAME", help="See below.")
@click.option(
    "--kind",
    type=click.Choice(["ecg", "rr", "hr"]),
    help="[default: ecg for EDF and WAV; else rr for an infant, hr for an adult]",
)
@click.option("--hours", type=float, help=f"[default: the whole scenario; {ECG_HOURS:g} for ECG]")
@click.option("--seed", default=0, show_default=True, help="Each number is another patient.")
@click.option("--rate", "rate_hz", type=float, metavar="HZ", help="[default: 500 for ecg, 1 for hr]")
@click.option("--severity", default=1.0, show_default=True, help="How ill, from 0 (well) to 2.")
@click.option(
    "--artefacts",
    "artefacts_per_hour",
    default=0.0,
    metavar="PER_HOUR",
    help="Ectopic, missed and extra beats, and bursts of motion in ECG. Try 30.",
)
@click.option(
    "--leads-off",
    "leads_off_hours",
    multiple=True,
    callback=_stretches,
    metavar="FROM-TO",
    help="Hours with no signal, like 30-31.5. It can be repeated.",
)
@click.option("--hum", "hum_hz", type=float, metavar="HZ", help="Add mains hum to ECG: 50 or 60.")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
def simulate(
    file: Path,
    kind: Literal["ecg", "rr", "hr"] | None,
    hours: float | None,
    rate_hz: float | None,
    force: bool,
    **traits: Any,
) -> None:
    """Write a recording of a simulated patient.

    FILE ends in .csv, .tsv or .txt; for ECG it may also end in .edf or .wav.
    """
    from hero_plugins.acquisition.simulator.patient import SimulatedPatient
    from hero_plugins.acquisition.simulator.writers import ECG_SUFFIXES, write_recording

    try:
        patient = SimulatedPatient(**traits)
        kind = kind or ("ecg" if file.suffix.lower() in ECG_SUFFIXES else "hr" if patient.adult else "rr")
        if hours is None:
            hours = ECG_HOURS if kind == "ecg" else SCENARIOS[patient.scenario].hours
        _check(file, hours, patient.leads_off_hours, force)
        with progress_bar("Simulating") as progress:
            write_recording(file, patient, kind, hours, rate_hz, progress)
    except core.InputError as error:
        raise core.InputError(f"{file}: {error}") from error
    what = {"ecg": "ECG", "rr": "RR intervals", "hr": "monitor numerics"}[kind]
    length, name = core.describe_duration(hours * 3600), core.printable(str(file))
    click.echo(f"Wrote {name}: {length} of simulated {what} ({patient.scenario}, seed {patient.seed}).")
    if len(course := SCENARIOS[patient.scenario].course) > 1 and hours <= course[0][0]:
        whole = SCENARIOS[patient.scenario].hours
        click.echo(f"It ends before the illness begins: --hours {whole:g} gives the whole course.")
    click.echo(f"Next: hero analyze {shlex.quote(name)}{' --profile trauma' if patient.adult else ''}")


def _check(file: Path, hours: float, leads_off_hours: tuple[tuple[float, float], ...], force: bool) -> None:
    if not 0 < hours <= MAX_HOURS:
        raise core.InputError(f"--hours must be above 0 and at most {MAX_HOURS}, not {hours:g}.")
    if any(first >= hours for first, _ in leads_off_hours):
        raise core.InputError(
            f"--leads-off begins after the recording ends, at hour {hours:g}. Raise --hours."
        )
    if file.exists() and not force:
        raise core.InputError("it exists already. Choose another name, or add --force to replace it.")
    if file.exists() and not file.is_file():
        raise core.InputError("it is not an ordinary file. Choose another name.")


@hookimpl
def hero_commands() -> list[click.Command]:
    return [simulate]
