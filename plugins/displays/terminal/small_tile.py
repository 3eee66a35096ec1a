"""A bed in as little as 12 columns by 4 rows, so that a whole floor plan fits a small screen."""

import math

from rich.cells import cell_len
from textual.geometry import Region, Size

from hero_core import BedStatus, Message, Patient
from hero_plugins.displays.terminal.chrome import message_alert
from hero_plugins.displays.terminal.picture import Action, Panel, Picture, first_fitting, wrap
from hero_plugins.displays.terminal.reading import Reading, Timeline, Trend
from hero_plugins.displays.terminal.score_charts import GAP_MARK, draw_reading

SMALLER_THAN = Size(28, 6)
MIN_DIGITS = Size(14, 4)


def small_tile(
    bed: BedStatus, timeline: Timeline | None, area: Region, days: int, selected: bool
) -> list[Panel]:
    """From the top: the label, who it is, the score, its trend, and the most urgent message."""
    # The last column, and where there is room the last row, part it from its neighbours.
    area = area.shrink((0, 1, int(area.height > 5), 0))
    named_rows = 2 if area.height >= 8 else 1
    head = bed.label, bed.colour, bed.receiving, bed.patient, named_rows, selected, ("open", bed.id)
    panels = [Panel(area, _draw_head, (*head, tuple(bed.messages)))]
    if timeline:
        body = area.shrink((1 + named_rows, 0, int(bool(bed.messages) or area.height > 4), 0))
        reading = timeline.reading()
        number, chart = body.split_horizontal(max(1, body.height - max(1, body.height // 4)))
        if number.width >= MIN_DIGITS.width and number.height >= MIN_DIGITS.height + bool(reading.remarks):
            panels.append(Panel(number, draw_reading, (reading, False)))
        else:
            rows = (
                number.height if reading.value is None else min(number.height, 1 + len(reading.remarks[:1]))
            )
            number, chart = body.split_horizontal(rows)
            panels.append(Panel(number, _draw_number, (reading,)))
        panels.append(Panel(chart, _draw_spark, (timeline.trend(days),)))
    return panels


def _draw_head(
    picture: Picture,
    label: str,
    colour: str,
    receiving: bool,
    patient: Patient,
    named_rows: int,
    selected: bool,
    action: Action,
    messages: tuple[Message, ...],
) -> None:
    width, ink = picture.width, f"label:{colour}"
    picture.targets.append((Region(0, 0, width, picture.height), action))
    picture.fill(Region(0, 0, width - 2, 1), " ", ink)
    picture.text(0, 0, f"{'►' if selected else ' '}{label}", ink, width - 2)
    picture.put(width - 1, 0, *((picture.look.lamp, "valid") if receiving else ("x", "invalid!")))
    # Part of a record number could be taken for another's, so it is shown whole or not at all.
    number = patient.record_number if cell_len(patient.record_number) <= width else ""
    if named_rows > 1:
        picture.text(0, 1, patient.name, "text!")
        picture.text(0, 2, number, "dim")
    else:
        picture.text(
            0, 1, first_fitting(width, f"{patient.name} {number}".strip(), number or patient.name), "dim"
        )
    if messages:
        text, ink, _ = message_alert(messages[0], brief=True)
        more = f" +{len(messages) - 1}" if len(messages) > 1 else ""
        picture.text(0, picture.height - 1, first_fitting(width, text.strip() + more, text.strip()), ink)


def _draw_number(picture: Picture, reading: Reading) -> None:
    if reading.value is None:
        why = wrap(reading.reason, picture.width)
        for y, line in enumerate(["No score", *(why if len(why) < picture.height else ())]):
            picture.text(0, y, line, "dim" if y else "text")
        return
    number = reading.scale.format(reading.value)
    if reading.scale.is_elevated(reading.value):
        x = picture.text(0, 0, f" ▲ {number} ", "high!")
    else:
        x = picture.text(0, 0, f" {number} ", "text!")
    if reading.remarks:
        picture.text(*((0, 1) if picture.height > 1 else (x, 0)), reading.remarks[0], "text")
    elif x + len(reading.hour) < picture.width:
        picture.text(picture.width - len(reading.hour), 0, reading.hour, "dim")


def _draw_spark(picture: Picture, trend: Trend) -> None:
    """The trend with no axes. A column shows the highest of its hours, and is grey if any is missing."""
    fills, hours = picture.look.fills, len(trend.values)
    steps = len(fills) - 1
    for x in range(picture.width):
        first = x * hours // picture.width
        covered = trend.values[max(first, trend.first) : max(first + 1, (x + 1) * hours // picture.width)]
        known = [value for value in covered if value is not None]
        if not known:
            picture.put(x, picture.height - 1, GAP_MARK if covered else " ", "dim")
            continue
        ink = "elevated" if trend.scale.is_elevated(max(known)) else "dim" if None in covered else "bar"
        lit = max(1, math.ceil(max(known) / trend.scale.axis_max * picture.height * steps))
        for row in range(picture.height):
            picture.put(x, picture.height - 1 - row, fills[min(max(lit - row * steps, 0), steps)], ink)
