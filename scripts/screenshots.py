"""Photograph ``hero demo`` in tmux, for the README: python scripts/screenshots.py [FOLDER]."""

import argparse
import contextlib
import html
import itertools
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from rich.console import Console
from rich.terminal_theme import TerminalTheme
from rich.text import Text

CELL_WIDTH, CELL_HEIGHT = 8, 16
FONT = "13px 'DejaVu Sans Mono',Menlo,Consolas,monospace"
_DARK = [
    (0, 0, 0),
    (170, 0, 0),
    (0, 170, 0),
    (170, 85, 0),
    (0, 0, 170),
    (170, 0, 170),
    (0, 170, 170),
    (170, 170, 170),
]
_BRIGHT = [(85 + 170 * (index & 1), 85 + 85 * (index & 2), 85 + 170 * (index > 3)) for index in range(8)]
CONSOLE_COLOURS = TerminalTheme(_DARK[0], _DARK[7], _DARK, _BRIGHT)

# Terminals draw these as shapes that meet exactly; a browser's fonts leave seams. Each is x, y, width, height.
_LEFT, _RIGHT, _UP, _DOWN = (0, 8, 5, 1), (4, 8, 4, 1), (4, 0, 1, 9), (4, 8, 1, 8)
_BRAILLE_DOTS = [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (0, 3), (1, 3)]
SHAPES: dict[str, list[tuple[int, int, int, int]]] = {
    **{block: [(0, 16 - 2 * rise, 8, 2 * rise)] for rise, block in enumerate("▁▂▃▄▅▆▇█", 1)},
    "▀": [(0, 0, 8, 8)],
    "─": [(0, 8, 8, 1)],
    "│": [(4, 0, 1, 16)],
    "═": [(0, 6, 8, 1), (0, 9, 8, 1)],
    "║": [(2, 0, 1, 16), (5, 0, 1, 16)],
    "┬": [_LEFT, _RIGHT, _DOWN],
    **dict.fromkeys("╭┌", [_RIGHT, _DOWN]),  # noqa: RUF024
    **dict.fromkeys("╮┐", [_LEFT, _DOWN]),  # noqa: RUF024
    **dict.fromkeys("╰└", [_RIGHT, _UP]),  # noqa: RUF024
    **dict.fromkeys("╯┘", [_LEFT, _UP]),  # noqa: RUF024
    **{
        chr(0x2800 + code): [
            (4 * x, 4 * y, 3, 3) for bit, (x, y) in enumerate(_BRAILLE_DOTS) if code >> bit & 1
        ]
        for code in range(256)
    },
}


def to_svg(ansi: str, columns: int, rows: int) -> str:
    console = Console()
    fills: dict[str, list[str]] = {}
    shapes: dict[str, list[str]] = {}
    texts = []
    for row, line in enumerate(Text.from_ansi(ansi).split()):
        column, y = 0, row * CELL_HEIGHT
        for segment in line.render(console):
            style = segment.style or console.get_style("none")
            ink = style.color.get_truecolor(CONSOLE_COLOURS).hex if style.color else "#aaaaaa"
            if style.bgcolor:
                fill = style.bgcolor.get_truecolor(CONSOLE_COLOURS, foreground=False).hex
                box = _box(column * CELL_WIDTH, y, len(segment.text) * CELL_WIDTH, CELL_HEIGHT)
                fills.setdefault(fill, []).append(box)
            for drawn, run in itertools.groupby(segment.text, SHAPES.__contains__):
                characters = list(run)
                places = [(column + index) * CELL_WIDTH for index in range(len(characters))]
                column += len(characters)
                marks = [
                    (x, character)
                    for x, character in zip(places, characters, strict=True)
                    if character != " "
                ]
                if drawn:
                    boxes = (
                        _box(x + dx, y + dy, *size) for x, mark in marks for dx, dy, *size in SHAPES[mark]
                    )
                    shapes.setdefault(ink, []).extend(boxes)
                elif marks:
                    xs, words = (
                        " ".join(str(x) for x, _ in marks),
                        html.escape("".join(mark for _, mark in marks)),
                    )
                    weight = ' font-weight="bold"' if style.bold else ""
                    texts.append(f'<text x="{xs}" y="{y + 12}" fill="{ink}"{weight}>{words}</text>')
    background = max(fills, key=lambda fill: len(fills[fill]))
    del fills[background]
    paths = [f'<path fill="{ink}" d="{"".join(boxes)}"/>' for ink, boxes in (*fills.items(), *shapes.items())]
    width, height = columns * CELL_WIDTH + 16, rows * CELL_HEIGHT + 16
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            f'viewBox="-8 -8 {width} {height}" style="font:{FONT}">',
            f'<rect x="-8" y="-8" width="{width}" height="{height}" rx="6" fill="{background}"/>',
            *paths,
            *texts,
            "</svg>\n",
        ]
    )


def _box(x: int, y: int, width: int, height: int) -> str:
    return f"M{x} {y}h{width}v{height}h-{width}z"


class Window:
    """One window of a private tmux server."""

    def __init__(self, socket: Path) -> None:
        self._socket = socket

    def tmux(self, *arguments: object) -> str:
        command = ["tmux", "-u", "-f", "/dev/null", "-S", str(self._socket), *map(str, arguments)]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    def wait_for(self, text: str, timeout_s: float = 90) -> None:
        deadline_s = time.monotonic() + timeout_s
        while text not in self.tmux("capture-pane", "-p"):
            if time.monotonic() > deadline_s:
                raise SystemExit(f"the screen never showed '{text}':\n{self.tmux('capture-pane', '-p')}")
            time.sleep(0.2)

    def photograph(self, target: Path, columns: int, rows: int, *keys: str, settle_s: float = 1.5) -> None:
        self.tmux("resize-window", "-x", columns, "-y", rows)
        if keys:
            self.tmux("send-keys", *keys)
        time.sleep(settle_s)
        target.write_text(
            to_svg(self.tmux("capture-pane", "-p", "-e", "-N"), columns, rows), encoding="utf-8"
        )


@contextlib.contextmanager
def showing(*arguments: str, environment: str = "COLORTERM=truecolor") -> Iterator[Window]:
    command = shlex.join([sys.executable, "-m", "hero_core", *arguments])
    with tempfile.TemporaryDirectory() as scratch:
        window = Window(Path(scratch) / "tmux")
        window.tmux("new-session", "-d", "-x", 80, "-y", 24, f"env {environment} {command}; read line")
        try:
            yield window
        finally:
            window.tmux("kill-server")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(__file__).parents[1] / "docs" / "images")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    with showing("demo") as window:
        window.wait_for("ELEVATED")
        # Long enough for the messages of admission to pass, and for the ECG to fill its strip.
        window.photograph(folder / "duet.svg", 110, 32, settle_s=12)
        window.photograph(folder / "patient.svg", 140, 42, "Enter")
        window.photograph(folder / "past.svg", 80, 24, *["Left"] * 4)
    with showing("demo", "es") as window:
        window.wait_for("ELEVATED")
        window.photograph(folder / "es.svg", 48, 10, settle_s=5)
    plan = "--set", "station.displays=terminal", "--set", "terminal.layout=plan"
    with showing("demo", "central", *plan) as window:
        window.wait_for("▲", timeout_s=300)
        window.photograph(folder / "terminal-plan.svg", 80, 24, settle_s=15)


if __name__ == "__main__":
    main()
