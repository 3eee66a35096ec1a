"""Colours and characters, for a graphical terminal and for the Linux console."""

import functools
import os

import attrs
from rich.style import Style
from textual.color import Color, ColorParseError
from textual.theme import Theme


@attrs.frozen(eq=False)
class Look:
    """``fills`` runs from an empty cell to a full one, and ``dots`` is a cell's columns and rows of dots.

    ``colours`` are for marks on the background; ``badges`` are pairs of text and fill.
    """

    name: str
    fills: str
    dots: tuple[int, int]
    corners: str
    dashes: str
    lamp: str
    ellipsis: str
    colours: dict[str, str]
    badges: dict[str, tuple[str, str]]
    bed_colours: dict[str, str]

    @functools.cache  # noqa: B019 (there are two looks, and both live for ever)
    def style(self, ink: str) -> Style:
        """An ink is a colour or a badge, with ``!`` after it for bold.

        ``bed:`` and ``label:`` before a bed's colour give its frame and its badge; ``edge:`` a badge's fill.
        """
        kind, _, rest = ink.partition(":")
        background = self.colours["background"]
        if kind == "edge":
            return Style(color=self.style(rest).bgcolor, bgcolor=background)
        if kind == "bed":
            return Style(color=self._bed_colour(rest).hex6, bgcolor=background)
        if kind == "label":
            fill = self._bed_colour(rest)
            return Style(
                color="#000000" if fill.brightness > 0.55 else "#ffffff", bgcolor=fill.hex6, bold=True
            )
        name = ink.removesuffix("!")
        text, behind = self.badges.get(name) or (self.colours[name], background)
        # The console shows bold as a brighter colour, which turns black text grey.
        return Style(color=text, bgcolor=behind, bold=name != ink and self is not CONSOLE)

    def theme(self) -> Theme:
        colours = {
            name: self.colours[name] for name in ("background", "text", "dim", "line", "bar", "elevated")
        }
        fills = {name: self.badges[name][1] for name in ("button", "key", "fault")}
        return Theme(
            self.name,
            primary=fills["key"],
            foreground=colours["text"],
            background=colours["background"],
            surface=colours["background"],
            panel=fills["button"],
            variables={f"ink-{name}": colour for name, colour in {**colours, **fills}.items()},
        )

    def _bed_colour(self, name: str) -> Color:
        try:
            return Color.parse(self.bed_colours.get(name.lower(), name))
        except ColorParseError:
            return Color.parse(self.bed_colours[""])


FINE = Look(
    name="fine",
    fills=" ▁▂▃▄▅▆▇█",
    dots=(2, 4),
    corners="╭╮╰╯",
    dashes="_╌‾",
    lamp="●",
    ellipsis="…",
    colours={
        "background": "#0b0f14",
        "text": "#f0f4f8",
        "dim": "#93a1b0",
        "line": "#44515f",
        "bar": "#4aa8d8",
        "elevated": "#ff6b5e",
        "valid": "#46d47c",
        "invalid": "#ff4545",
        "past": "#ffe14d",
        "warning": "#ffb454",
    },
    badges={
        "header": ("#c5d0db", "#1a232e"),
        "button": ("#f0f4f8", "#273442"),
        "key": ("#ffffff", "#2f6690"),
        "fault": ("#ffffff", "#c62828"),
        "high": ("#000000", "#ff6b5e"),
        "then": ("#000000", "#ffe14d"),
        "simulated": ("#000000", "#5fd7d7"),
    },
    bed_colours={"": "#52708f", "purple": "#9d5ce6", "orange": "#ff9626"},
)

# Exactly the console's own colours; only its eight dark ones can fill a cell.
CONSOLE = Look(
    name="console",
    fills=" ▄█",
    dots=(1, 2),
    corners="┌┐└┘",
    dashes="_--",
    lamp="■",
    ellipsis="»",
    colours={
        "background": "#000000",
        "text": "#ffffff",
        "dim": "#aaaaaa",
        "line": "#555555",
        "bar": "#00aaaa",
        "elevated": "#ff5555",
        "valid": "#55ff55",
        "invalid": "#ff5555",
        "past": "#ffff55",
        "warning": "#ffffff",
    },
    badges={
        "header": ("#ffffff", "#0000aa"),
        "button": ("#ffffff", "#0000aa"),
        "key": ("#000000", "#00aaaa"),
        "fault": ("#ffffff", "#aa0000"),
        "high": ("#ffffff", "#aa0000"),
        "then": ("#ffff55", "#aa5500"),
        "simulated": ("#000000", "#00aaaa"),
    },
    bed_colours={"": "#0000aa", "purple": "#aa00aa", "orange": "#aa5500"},
)


def choose_look(glyphs: str) -> Look:
    if glyphs == "auto":
        return CONSOLE if os.environ.get("TERM", "").startswith(("linux", "screen.linux", "vt")) else FINE
    return CONSOLE if glyphs == "console" else FINE
