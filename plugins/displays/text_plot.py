"""An hourly trend as bars of text. An hour with no value is never drawn as if it had one."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hero_core import HOUR_S, Scale, Score

ROWS = 10
MAX_BAR_COLUMNS = 4
_TICK_HOURS = (1, 2, 3, 6, 12, 24, 48, 96, 168, 336, 672, 1344, 2688)


class Glyphs(NamedTuple):
    """``fills`` runs from an empty cell to a full one."""

    fills: str
    elevated: str
    upright: str
    corner: str
    axis: str
    tick: str


UNICODE = Glyphs(" ▁▂▃▄▅▆▇█", "╌", "│", "└", "─", "┬")
ASCII = Glyphs(" .#", "-", "|", "+", "-", "+")
MISSING, OFF_SCALE = "x", "^"


def plot_trend(
    scores: Sequence[Score],
    scale: Scale,
    label: Callable[[float], str],
    origin_s: float,
    width: int,
    glyphs: Glyphs,
) -> tuple[list[str], str]:
    """The lines of the plot, and its key.

    ``scores`` is in time order. Ticks are at round numbers of hours from ``origin_s``; ``label`` names them.
    """
    marks = [f"{scale.axis_max * row / ROWS:g}" if row % 2 == 0 else "" for row in range(ROWS + 1)]
    margin = max(map(len, marks))
    room = width - margin - 2
    first_s = scores[0].time_s
    hours = round((scores[-1].time_s - first_s) / HOUR_S) + 1
    hours_per_bar, bar_columns = math.ceil(hours / room), min(max(room // hours, 1), MAX_BAR_COLUMNS)
    by_hour = {round((score.time_s - first_s) / HOUR_S): score.value for score in scores}
    bars = [
        [by_hour.get(hour) for hour in range(first, min(first + hours_per_bar, hours))]
        for first in range(0, hours, hours_per_bar)
    ]
    columns = [bar for bar in bars for _ in range(bar_columns)]
    heights = [
        max((ROWS * value / scale.axis_max for value in bar if value is not None), default=None)
        for bar in columns
    ]

    # A row is labelled with the value at its foot, so a bar is elevated if it reaches the line's row.
    line_row = None if scale.elevated is None else math.floor(ROWS * scale.elevated / scale.axis_max)
    lines = []
    for row in reversed(range(ROWS + 1)):
        background = glyphs.elevated if row == line_row else " "
        cells = (_cell(height, row, glyphs.fills).replace(" ", background) for height in heights)
        lines.append(f"{marks[row]:>{margin}} {glyphs.upright}{''.join(cells)}".rstrip())

    axis, times = [glyphs.axis] * len(columns), ""
    needed = len(label(scores[-1].time_s)) + 2
    step = next((each for each in _TICK_HOURS if each * bar_columns / hours_per_bar >= needed), hours)
    for hour in range(round((origin_s - first_s) / HOUR_S) % step, hours, step):
        column, text = hour // hours_per_bar * bar_columns, label(first_s + hour * HOUR_S)
        if column + len(text) <= room:
            axis[column], times = glyphs.tick, times.ljust(column) + text
    under = "".join(MISSING if None in bar else mark for bar, mark in zip(columns, axis, strict=True))
    lines += [f"{'':{margin}} {glyphs.corner}{under}", f"{'':{margin}}  {times}"]

    key = {
        f"each bar is the highest of {hours_per_bar} hours": hours_per_bar > 1,
        f"{glyphs.elevated * 3} elevated from {scale.elevated or 0:g}": line_row is not None,
        f"{MISSING} an hour with no value": MISSING in under,
        f"{OFF_SCALE} above the axis": OFF_SCALE in lines[0],
    }
    return lines, "; ".join(text for text, shown in key.items() if shown)


def _cell(height: float | None, row: int, fills: str) -> str:
    """``height`` is in rows. The row in which a bar ends always shows some of it, so 0 differs from none."""
    if height is None or max(height, 0) < row:
        return " "
    if row == ROWS:
        return OFF_SCALE if height > ROWS else " "
    steps = len(fills) - 1
    return fills[min(max(round((height - row) * steps), 1), steps)]
