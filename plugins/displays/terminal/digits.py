"""Digits of any size, made of half blocks, whose dots are about square."""

import numpy as np

from hero_core import Flags

MIN_ROWS = 3
# The strokes of a seven-segment display: a is the top, then clockwise, and g the middle.
_STROKES = dict(
    zip(
        "023456789-",
        ["abcdef", "abged", "abgcd", "fgbc", "afgcd", "afgecd", "abc", "abcdefg", "abfgcd", "g"],
        strict=True,
    )
)


def large_digits(text: str, columns: int, rows: int) -> Flags | None:
    """The largest bitmap of ``text`` that fits, two dots to a row; None if even the smallest does not.

    The top row of dots stays dark, which keeps the digits clear of the line above.
    """
    for height in range(2 * rows - 1, 2 * MIN_ROWS - 2, -1):
        stroke = max(1, round(height / 7))
        if (height - stroke) % 2:
            continue  # The middle stroke would be off centre.
        # From across a room, a small decimal point would turn 3.7 into 37.
        point = max(stroke, 1 + (height >= 7))
        gap = max(round(stroke * 0.7), 1 + (height >= 9 and columns >= 2.4 * height))
        for width in dict.fromkeys(max(3, round(height * ratio)) for ratio in (0.62, 0.55)):
            widths = [point if character == "." else width for character in text]
            if sum(widths) + gap * (len(text) - 1) <= columns:
                parts = [
                    np.pad(_glyph(each, size, height, stroke), ((0, 0), (gap, 0)))
                    for each, size in zip(text, widths, strict=True)
                ]
                return np.pad(np.hstack(parts)[:, gap:], ((1, 1 - height % 2), (0, 0)))
    return None


def _glyph(character: str, width: int, height: int, stroke: int) -> Flags:
    lit = np.zeros((height, width), dtype=np.bool_)
    if character == ".":
        lit[-width:] = True
    elif character == "1":
        stem = (width - stroke + 1) // 2
        lit[:, stem : stem + stroke] = lit[-stroke:] = lit[:stroke, max(0, stem - stroke) : stem] = True
    else:
        middle = (height - stroke) // 2
        upper, lower = slice(middle + stroke), slice(middle, None)
        start, end = slice(stroke), slice(-stroke, None)
        places = {
            "a": np.s_[start, :],
            "b": np.s_[upper, end],
            "c": np.s_[lower, end],
            "d": np.s_[end, :],
            "e": np.s_[lower, start],
            "f": np.s_[upper, start],
            "g": np.s_[middle : middle + stroke, :],
        }
        for name in _STROKES[character]:
            lit[places[name]] = True
        if character not in "47-":
            _round_corners(lit, _STROKES[character], stroke, square_top=character == "5")
    return lit


def _round_corners(lit: Flags, strokes: str, stroke: int, square_top: bool) -> None:
    cut = stroke // 2
    corner = np.add.outer(np.arange(cut), np.arange(cut)) >= cut
    views = {"af": lit, "ab": lit[:, ::-1], "de": lit[::-1], "dc": lit[::-1, ::-1]}
    for pair, view in views.items():
        if set(pair) <= set(strokes) and not (square_top and pair == "af"):
            view[:cut, :cut] &= corner
