"""One bed's tile, in whatever shape it is given. The patient view begins with the same tile."""

from collections.abc import Iterator

from rich.cells import cell_len
from textual.geometry import Region

from hero_core import BedStatus, Patient
from hero_plugins.displays.terminal.chrome import draw_alerts, fit_messages
from hero_plugins.displays.terminal.picture import Action, Panel, Picture
from hero_plugins.displays.terminal.reading import Timeline
from hero_plugins.displays.terminal.score_charts import draw_reading, draw_scroll_bar, draw_trend

MIN_FRAMED_ROWS = 9
INDICATOR_COLUMNS = 22
BRIEF_INDICATOR_COLUMNS = 11


def frame_tile(
    bed: BedStatus, area: Region, action: Action | None, selected: bool = False
) -> tuple[list[Panel], Region]:
    """The label, identity, indicator and messages of a bed, and the space that they leave."""
    framed = area.height >= MIN_FRAMED_ROWS
    edge = 2 * framed
    inner = Region(area.x + edge, area.y + 1, area.width - 2 * edge, area.height - 1 - framed)
    room = inner.width - cell_len(bed.label) - 3
    lamp = INDICATOR_COLUMNS if room >= INDICATOR_COLUMNS else BRIEF_INDICATOR_COLUMNS
    name, number = bed.patient.name, bed.patient.record_number
    own_row = bool(name or number) and cell_len(name + number) + 5 > room - lamp
    words = _indicator(bed, brief=lamp < INDICATOR_COLUMNS)
    panels = [
        Panel(area, _draw_frame, (bed.label, bed.colour, bed.patient, own_row, lamp, selected, action)),
        Panel(
            Region(inner.right - len(words) - 4, area.y, len(words) + 4, 1),
            _draw_indicator,
            (words, bed.receiving),
        ),
    ]
    if own_row:
        inner = inner.shrink((1, 0, 0, 0))
    if bed.messages and inner.height > 1:
        rows = fit_messages(bed.messages, inner.width, max(1, area.height // 6))
        # The last row lies on the frame, so that one message costs the score no space.
        width = min(inner.width, max(sum(cell_len(alert.text) + 1 for alert in row) - 1 for row in rows))
        panels.append(Panel(Region(inner.x, area.bottom - len(rows), width, len(rows)), draw_alerts, (rows,)))
        inner = inner.shrink((0, 0, len(rows) - framed, 0))
    return panels, inner


def score_panels(
    timeline: Timeline,
    area: Region,
    days: int,
    *,
    opened: bool = False,
    cursor_s: float | None = None,
    end_s: float | None = None,
) -> Iterator[Panel]:
    """The reading beside or above its trend; with a scroll bar too in an ``opened`` patient view."""
    reading = timeline.reading(cursor_s)
    scroll_rows = 0 if not opened or area.height < 2 else 3 if area.height >= 20 else 1
    wide = area.width >= 4 * area.height
    if not wide or area.width < 60:
        area, scroll = area.split_horizontal(area.height - scroll_rows)
    if not wide:
        number, chart = area.split_horizontal(min(area.height * 3 // 5, area.width // 3 + 4))
        chart = chart.shrink((int(chart.height >= 8), 0, 0, 0))
    elif area.width < 44 and (opened or reading.value is None):
        number, chart = area, Region()
    else:
        columns = max(18, min(area.width * 2 // 5, area.height * 3 + 2))
        number, chart = area.split_vertical(columns)
        chart = chart.shrink(
            (int(chart.height >= (16 if area.width >= 44 else 6)), 0, 0, int(area.width >= 44))
        )
        if area.width >= 60:
            chart, scroll = chart.split_horizontal(chart.height - scroll_rows)
    yield Panel(number, draw_reading, (reading, opened))
    yield Panel(chart, draw_trend, (timeline.trend(days, cursor_s, end_s), opened))
    if opened:
        yield Panel(scroll, draw_scroll_bar, (timeline.first_hour_s, timeline.this_hour_s, cursor_s))


def _indicator(bed: BedStatus, brief: bool) -> str:
    if not bed.receiving:
        return "No data" if brief else "Not receiving"
    if bed.heart_rate_bpm is None:
        return "Data" if brief else "Receiving"
    return f"{'' if brief else 'Receiving, '}{bed.heart_rate_bpm:3.0f} bpm"


def _draw_indicator(picture: Picture, words: str, receiving: bool) -> None:
    picture.put(1, 0, *((picture.look.lamp, "valid") if receiving else ("x", "invalid!")))
    picture.text(3, 0, words, "dim" if receiving else "invalid!")


def _draw_frame(
    picture: Picture,
    label: str,
    colour: str,
    patient: Patient,
    own_row: bool,
    lamp_columns: int,
    selected: bool,
    action: Action | None,
) -> None:
    edge = 2 * (picture.height >= MIN_FRAMED_ROWS)
    if edge:
        picture.frame(f"bed:{colour}", double=selected)
    if action:
        picture.targets.append((Region(0, 0, picture.width, picture.height), action))
    right = picture.width - edge
    pointer = "►" if selected and not edge else " "
    x = picture.text(edge, 0, f"{pointer}{label} ", f"label:{colour}", right - edge - lamp_columns)
    number = patient.record_number
    if own_row:
        # The record number is what tells two patients apart, so the name is cut first.
        x = picture.text(edge, 1, patient.name, "text!", right - edge - cell_len(number) - bool(number))
        picture.text(max(x, right - cell_len(number)) if patient.name else x, 1, number, "text", right - x)
    elif patient.name or number:
        x = picture.text(x, 0, f" {patient.name} " if patient.name else "", "text!")
        picture.text(x, 0, f" {number} " if number else "", "text")
