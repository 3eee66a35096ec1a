"""Counts the matching templates of sample entropy exactly, 64 pairs to a machine word.

Rounded subtraction is monotonic, so the values within r of any one value are a range of ranks, and no
floating-point work is left once those ranges are known. Templates are put in order of their first value and
taken in blocks. Each earlier template that can reach a block gets a row of *candidates*, with a bit for each
of the block's members. For each later place in the template, row k of a *table* has the bits of the k
members that rank lowest there, so the members in a range of ranks are the XOR of two rows.
"""

# also build for avx2

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from hero_core import Floats

    Words = NDArray[np.uint64]
    # Unsigned, which lets the compiler drop the test for a negative index.
    Indices = NDArray[np.uint32]

WORDS = 8
BLOCK = 64 * WORDS


def rank_ranges(x: Floats, order: NDArray[np.int64], r: float) -> tuple[Indices, Indices, Indices]:
    """For each value: its rank, the lowest rank within r of it, and the first rank beyond."""
    size = len(x)
    ascending = np.empty(size + 1)
    for rank in range(size):
        ascending[rank] = x[order[rank]]
    ascending[size] = np.inf
    ranks, lows, highs = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size, np.uint32)
    left_behind = np.zeros(size + 1, np.uint32)
    low = high = 0
    for rank in range(size):
        value = ascending[rank]
        while ascending[high] - value <= r:
            high += 1
        left_behind[high] = rank + 1
        low = max(low, int(left_behind[rank]))
        at = order[rank]
        ranks[at] = rank
        lows[at] = low
        highs[at] = high
    return ranks, lows, highs


def fill_table(table: Words, rows: Indices, count: int) -> None:
    """Row k gets the bit of each of the ``count`` members whose entry in ``rows`` is below k."""
    table[:] = 0
    for member in range(count):
        table[(int(rows[member]) + 1) * WORDS + (member >> 6)] = np.uint64(1) << np.uint64(member & 63)
    for word in range(count * WORDS):
        table[word + WORDS] |= table[word]


def count_bits(words: Words, rows: int) -> int:
    total = np.uint64(0)
    for at in range(rows * WORDS):
        word = words[at]
        word = word - ((word >> 1) & 0x5555555555555555)
        word = (word & 0x3333333333333333) + ((word >> 2) & 0x3333333333333333)
        word = (word + (word >> 4)) & 0x0F0F0F0F0F0F0F0F
        word += word >> 8
        word += word >> 16
        total += (word + (word >> 32)) & 0xFF
    return int(total)


# pythran export count_matches(float[], int64[], int, float)
def count_matches(x: Floats, order: NDArray[np.int64], m: int, r: float) -> tuple[int, int]:
    """The pairs that match at length m, and at m + 1. ``order`` sorts ``x``, which is finite."""
    size, count = len(x), len(x) - m
    ranks, lows, highs = rank_ranges(x, order, r)
    starts, templates_below = np.empty(size, np.uint32), np.zeros(size + 1, np.uint32)
    kept = 0
    for rank in range(size):
        starts[kept] = order[rank]
        kept += int(order[rank] < count)
        templates_below[rank + 1] = kept
    reach = np.empty(count, np.uint32)
    within = 0
    for template in range(count):
        reach[template] = templates_below[highs[starts[template]]]
        within += int(reach[template]) - template - 1
    if m == 0:
        return count * (count - 1) // 2, within

    first_bits, table = np.empty((BLOCK + 1) * WORDS, np.uint64), np.empty((BLOCK + 1) * WORDS, np.uint64)
    rows = np.arange(BLOCK).astype(np.uint32)
    fill_table(first_bits, rows, BLOCK)
    candidates = np.empty(count * WORDS, np.uint64)
    is_member, members_below = np.zeros(size, np.uint8), np.zeros(size + 1, np.uint16)
    shorter = longer = first = 0
    for block in range(0, count, BLOCK):
        members = min(BLOCK, count - block)
        while reach[first] <= block:
            first += 1
        askers = block + members - first
        for asker in range(askers):
            low = max(first + asker + 1 - block, 0) * WORDS
            high = min(int(reach[first + asker]) - block, members) * WORDS
            for word in range(WORDS):
                candidates[asker * WORDS + word] = first_bits[high + word] ^ first_bits[low + word]
        for place in range(1, m + 1):
            if place == m:
                shorter += count_bits(candidates, askers)
            for member in range(members):
                is_member[ranks[starts[block + member] + place]] = 1
            below = 0
            for rank in range(size):
                below += int(is_member[rank])
                members_below[rank + 1] = below
            is_member[:] = 0
            for member in range(members):
                rows[member] = members_below[ranks[starts[block + member] + place]]
            fill_table(table, rows, members)
            for asker in range(askers):
                at = starts[first + asker] + place
                low, high = int(members_below[lows[at]]) * WORDS, int(members_below[highs[at]]) * WORDS
                for word in range(WORDS):
                    candidates[asker * WORDS + word] &= table[high + word] ^ table[low + word]
        longer += count_bits(candidates, askers)
    return shorter, longer
