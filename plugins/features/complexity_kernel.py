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
    ranks: Integers, lows: Integers, highs: Integers, starts: Integers, m: int
) -> tuple[Integers, Integers]:
    """How many templates match each one, itself included, at length ``m`` and at ``m + 1``.

    The value of rank k matches the ranks from ``lows[k]`` up to but not including ``highs[k]``. ``starts``
    lists the templates in order of their first value, and they are taken 64 at a time, a bit each. At each
    place in the template, ``under[k]`` of the 64 rank under k, and ``lowest[n]`` has the bits of the n lowest.
    """
    size, count = len(ranks), len(starts)
    shorter, longer = np.zeros(count, np.int64), np.zeros(count, np.int64)
    # Flat, a row for each place: Pythran loses what is written through a view of a row.
    under = np.zeros((m + 1) * (size + 1), np.uint8)
    lowest = np.zeros((m + 1) * 65, np.uint64)
    reach = 0
    for first in range(0, count, 64):
        members = min(64, count - first)
        keys = np.empty(members, np.int64)
        for place in range(m + 1):
            for member in range(members):
                # The last template has no place m, and there it ranks beyond every range.
                at = starts[first + member] + place
                keys[member] = 64 * (ranks[at] if at < size else size) + member
            ordered = np.sort(keys)
            row = place * (size + 1)
            filled = row
            for n in range(members):
                edge = row + (ordered[n] >> 6) + 1
                under[filled:edge] = n
                filled = edge
                bit = np.uint64(1) << np.uint64(ordered[n] & 63)
                lowest[place * 65 + n + 1] = lowest[place * 65 + n] | bit
            under[filled : row + size + 1] = members
        while highs[ranks[starts[reach]]] <= ranks[starts[first]]:
            reach += 1
        for index in range(reach, count):
            start = starts[index]
            if lows[ranks[start]] > ranks[starts[first + members - 1]]:
                break
            matches = ~np.uint64(0)
            for place in range(min(m + 1, size - start)):
                rank, row = ranks[start + place], place * (size + 1)
                low, high = int(under[row + lows[rank]]), int(under[row + highs[rank]])
                matches &= lowest[place * 65 + high] ^ lowest[place * 65 + low]
                if place == m - 1:
                    shorter[start] += count_bits(matches)
            longer[start] += count_bits(matches)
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
