"""Plain tables and times for the text commands."""

from collections.abc import Sequence
from datetime import datetime

import click

import hero_core as core


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    lines = [[core.printable(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        click.echo("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def local_time(time_s: float | None) -> str:
    return "" if time_s is None else f"{datetime.fromtimestamp(time_s):%Y-%m-%d %H:%M}"
