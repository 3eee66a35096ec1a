"""The patient view's list of figures: whatever the profile's models and features declare."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from rich.cells import cell_len
from textual.geometry import Region

from hero_core import Assembly, BedStatus, Output, StationStatus
from hero_plugins.displays.terminal.feed import Moment
from hero_plugins.displays.terminal.picture import Picture, wrap
from hero_plugins.displays.terminal.reading import DAY_AND_TIME, Timeline, with_unit
from hero_plugins.displays.terminal.signal_charts import draw_heading

MIN_COLUMN = 38
GUTTER = 3


class Fact(NamedTuple):
    """A heading has no ``value``; a remark has no ``label``."""

    label: str
    value: str | None = None
    ink: str = "text"


def list_facts(
    assembly: Assembly,
    status: StationStatus,
    bed: BedStatus,
    timelines: Sequence[Timeline],
    moment: Moment | None,
    cursor_s: float | None,
) -> Iterator[Fact]:
    outputs = {output.name: output for table in assembly.tables.values() for output in table.outputs}
    for timeline in timelines:
        yield from _model_facts(timeline, cursor_s, outputs)
    for name, table in assembly.tables.items() if moment else ():
        title = _words(name)
        if moment is None or (row := moment.rows.get(name)) is None:
            yield from (Fact(title), Fact("", "None in the last hour", "dim"))
            continue
        yield Fact(f"{title}, {status.local_time(row.start_s):%H:%M} to {status.local_time(row.end_s):%H:%M}")
        if row.skipped:
            yield Fact("", f"Not used: {row.skipped}", "dim")
            continue
        for output in table.outputs:
            yield from _output_facts(output, row.values.get(output.name))
    patient = bed.patient
    known = {
        "Born": patient.birth_date,
        "Weight": patient.weight_g and f"{patient.weight_g:g} g",
        "Age": None if patient.age_years is None else f"{patient.age_years:g} years",
        "Injury Severity Score": patient.iss,
        "Data since": None
        if bed.first_data_s is None
        else f"{status.local_time(bed.first_data_s):{DAY_AND_TIME}}",
    }
    if facts := [Fact(label, str(value)) for label, value in known.items() if value is not None]:
        yield from (Fact("Patient"), *facts)
    if bed.messages:
        yield from (Fact("Messages now"), *(Fact("", message.text) for message in bed.messages))


def _model_facts(timeline: Timeline, cursor_s: float | None, outputs: Mapping[str, Output]) -> Iterator[Fact]:
    reading, score, scale = timeline.reading(cursor_s), timeline.score(cursor_s), timeline.model.scale
    yield Fact(scale.label)
    if reading.value is None or score is None:
        yield Fact("", f"No score: {reading.reason}. {reading.expected}")
        return
    elevated = scale.is_elevated(reading.value)
    number = scale.format(reading.value)
    yield Fact(
        f"For {reading.hour}", f"{'▲ ELEVATED ' * elevated}{number}", "elevated!" if elevated else "text!"
    )
    yield Fact("Change", reading.change or "no score 24 h before")
    named = {"Driven by": reading.driver, "Coefficients": score.coefficients, "Input": score.input_class}
    yield from (Fact(label, value) for label, value in named.items() if value)
    yield from _detail_facts(score.details, outputs)


def _detail_facts(
    details: Mapping[str, Any], outputs: Mapping[str, Output], indent: str = ""
) -> Iterator[Fact]:
    for name, value in details.items():
        output = outputs.get(name, Output(name))
        label = indent + (output.label or _words(name))
        if isinstance(value, Mapping):
            yield Fact(label, "")
            yield from _detail_facts(value, outputs, f"{indent}  ")
        elif value is not None:
            yield Fact(label, _format(value))


def _output_facts(output: Output, value: object) -> Iterator[Fact]:
    if value is None and output.is_remark:
        return
    label = output.label or _words(output.name)
    text, remarks, unusual = "missing" if value is None else with_unit(_format(value), output.unit), [], ""
    if output.usual_range:
        low, high = output.usual_range
        remarks.append(f"usual {low:g} to {high:g}")
        if isinstance(value, int | float):
            unusual = "▼ " if value < low else "▲ " if value > high else ""
    yield Fact(label, unusual + text, "warning!" if unusual else "text")
    if remark := "; ".join(filter(None, (*remarks, output.note))):
        yield Fact("", remark, "dim")


def _words(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")


def _format(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 else f"{round(value, 4) + 0.0:.3g}"
    if isinstance(value, list):
        return " ".join(map(_format, value))
    return str(value)


def draw_details(picture: Picture, facts: tuple[Fact, ...], turns: int, past: bool) -> None:
    """In as many columns as fit, and on as many pages as it takes."""
    columns = max(1, (picture.width - 2 + GUTTER) // (MIN_COLUMN + GUTTER - 1))
    width, height = (picture.width - 2 + GUTTER) // columns - GUTTER, max(1, picture.height - 1)
    flowed: list[list[Fact]] = [[]]
    for line in itertools.chain.from_iterable(_lines(fact, width) for fact in facts):
        heading = line.value is None
        spaced = heading and bool(flowed[-1]) and height >= 12
        if flowed[-1] and len(flowed[-1]) + spaced + heading >= height:
            flowed.append([])
        elif spaced:
            flowed[-1].append(Fact("", ""))
        flowed[-1].append(line)
    pages = -(-len(flowed) // columns)
    page = turns % pages
    draw_heading(picture, "PAST details" if past else "Details", "then!" if past else "text!")
    if pages > 1:
        label = (
            f" {page + 1}/{pages} ▼ "
            if picture.width < MIN_COLUMN
            else f" PgDn  page {page + 1} of {pages} ▼ "
        )
        picture.text(picture.width - len(label) - 1, 0, label, "button")
        picture.targets.append((Region(0, 0, picture.width, picture.height), ("turn", 1)))
    for column, lines in enumerate(flowed[page * columns : (page + 1) * columns]):
        x = 1 + column * (width + GUTTER)
        for y, (label, value, ink) in enumerate(lines, 1):
            picture.text(x, y, label, "bar!" if value is None else "dim", width)
            if value:
                picture.text(x + (width - cell_len(value) if label else 0), y, value, ink)


def _lines(fact: Fact, width: int) -> list[Fact]:
    if fact.value is None or (fact.label and cell_len(fact.label + fact.value) < width):
        return [fact]
    below = [Fact("", f"  {line}", fact.ink) for line in wrap(fact.value, width - 2)]
    return [Fact(fact.label, ""), *below] if fact.label else below
