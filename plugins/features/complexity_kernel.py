"""The loops of approximate entropy and of detrended fluctuation analysis."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from hero_core import Floats

    Integers = NDArray[np.int64]


def count_bits(word: np.uint64) -> int:
    word = word - ((word >> np.uint64(1)) & np.uint64(0x5555555555555555))
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    word = word + (word >> np.uint64(8))
    word = word + (word >> np.uint64(16))
    return int((word + (word >> np.uint64(32))) & np.uint64(0x7F))


# pythran export count_neighbours(int64[], int64[], int64[], int64[], int)
def count_neighbours(
    levels: Integers, lows: Integers, highs: Integers, starts: Integers, m: int
) -> tuple[Integers, Integers]:
    """How many templates match each one, itself included, at length ``m`` and at ``m + 1``.

    ``levels`` ranks each value among the distinct ones, and a level matches those from its ``lows`` up to but
    not including its ``highs``. ``starts`` lists the templates in order of their first level. They are taken
    64 at a time, a bit each: ``below[place, k]`` has the bits of those under level k at that place.
    """
    size, count, top = len(levels), len(starts), len(lows)
    shorter, longer = np.zeros(count, np.int64), np.zeros(count, np.int64)
    below = np.zeros((m + 1, top + 1), np.uint64)
    reach = 0
    for first in range(0, count, 64):
        stop = min(first + 64, count)
        below[:] = 0
        for place in range(m + 1):
            for member in range(first, stop):
                if starts[member] + place < size:
                    bit = np.uint64(1) << np.uint64(member - first)
                    below[place, levels[starts[member] + place] + 1] |= bit
            so_far = np.uint64(0)
            for level in range(top + 1):
                so_far |= below[place, level]
                below[place, level] = so_far
        while highs[levels[starts[reach]]] <= levels[starts[first]]:
            reach += 1
        for index in range(reach, count):
            start = starts[index]
            if lows[levels[start]] > levels[starts[stop - 1]]:
                break
            matches = ~np.uint64(0)
            for place in range(m):
                own = levels[start + place]
                matches &= below[place, highs[own]] ^ below[place, lows[own]]
            shorter[start] += count_bits(matches)
            if start + m < size:
                own = levels[start + m]
                longer[start] += count_bits(matches & (below[m, highs[own]] ^ below[m, lows[own]]))
    return shorter, longer[: count - 1].copy()


# pythran export mean_square_residuals(float[], int, int)
def mean_square_residuals(profile: Floats, smallest: int, largest: int) -> Floats:
    """For each box size: what is left of ``profile`` after a line is fitted to each whole box."""
    result = np.empty(largest - smallest + 1)
    for size in range(smallest, largest + 1):
        boxes, middle = len(profile) // size, (size - 1) / 2
        spread = size * (size * size - 1) / 12
        residual = 0.0
        for first in range(0, boxes * size, size):
            total = moment = squares = 0.0
            base = profile[first]
            for step in range(size):
                value = profile[first + step] - base
                total += value
                moment += value * (step - middle)
                squares += value * value
            residual += squares - total * total / size - moment * moment / spread
        result[size - smallest] = residual / (boxes * size)
    return result
