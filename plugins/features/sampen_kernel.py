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
DIGIT_BITS = 10
DIGITS = 1 << DIGIT_BITS


# pythran export quick_order(float[])
def quick_order(x: Floats) -> NDArray[np.int64]:
    """The indices that sort ``x``, or none if its values are too clustered to be sorted this way.

    A radix sort on the place of each value within the whole range leaves little for an insertion sort to do.
    """
    size, lowest, highest = len(x), x[0], x[0]
    for at in range(size):
        lowest, highest = min(lowest, x[at]), max(highest, x[at])
    if not (lowest > -1e300 and lowest + 1e-300 < highest < 1e300):
        return np.empty(0, np.int64)
    scale = (DIGITS * DIGITS - 1) / (highest - lowest)
    keys = np.empty(size, np.uint32)
    low_slots = np.zeros(DIGITS + 1, np.uint32)
    high_slots = np.zeros(DIGITS + 1, np.uint32)
    for at in range(size):
        key = np.uint32(int((x[at] - lowest) * scale))
        keys[at] = key
        low_slots[(key & (DIGITS - 1)) + 1] += 1
        high_slots[(key >> DIGIT_BITS) + 1] += 1
    for digit in range(DIGITS):
        low_slots[digit + 1] += low_slots[digit]
        high_slots[digit + 1] += high_slots[digit]
    halfway = np.empty(size, np.uint32)
    order = np.empty(size, np.int64)
    for at in range(size):
        low_digit = keys[at] & (DIGITS - 1)
        halfway[low_slots[low_digit]] = at
        low_slots[low_digit] += 1
    for at in range(size):
        high_digit = keys[halfway[at]] >> DIGIT_BITS
        order[high_slots[high_digit]] = halfway[at]
        high_slots[high_digit] += 1
    moves_left = 8 * size
    for rank in range(1, size):
        moving, slot = order[rank], rank
        while slot > 0 and x[order[slot - 1]] > x[moving]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = moving
        moves_left -= rank - slot
        if moves_left < 0:
            return np.empty(0, np.int64)
    return order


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


def between(table: Words, low: int, high: int) -> tuple[np.uint64, ...]:
    """The XOR of two rows, spelled out so that all is read before the caller writes anything."""
    low, high = low * WORDS, high * WORDS
    return (
        table[high + 0] ^ table[low + 0],
        table[high + 1] ^ table[low + 1],
        table[high + 2] ^ table[low + 2],
        table[high + 3] ^ table[low + 3],
        table[high + 4] ^ table[low + 4],
        table[high + 5] ^ table[low + 5],
        table[high + 6] ^ table[low + 6],
        table[high + 7] ^ table[low + 7],
    )


def add_three(a: np.uint64, b: np.uint64, c: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The sum and the carry, at each bit."""
    odd = a ^ b
    return odd ^ c, (a & b) | (odd & c)


def bits_by_byte(word: np.uint64) -> np.uint64:
    word = word - ((word >> 1) & 0x5555555555555555)
    word = (word & 0x3333333333333333) + ((word >> 2) & 0x3333333333333333)
    return (word + (word >> 4)) & 0x0F0F0F0F0F0F0F0F


def count_bits(words: Words, rows: int) -> int:
    """Of the first ``rows`` rows. Carry-save addition leaves four words to count out of every eight."""
    total = np.uint64(0)
    for at in range(rows):
        ones, first_twos = add_three(words[at], words[at + rows], words[at + 2 * rows])
        ones, second_twos = add_three(ones, words[at + 3 * rows], words[at + 4 * rows])
        ones, third_twos = add_three(ones, words[at + 5 * rows], words[at + 6 * rows])
        twos, fours = add_three(first_twos, second_twos, third_twos)
        sums = bits_by_byte(ones) + bits_by_byte(words[at + 7 * rows])
        sums += (bits_by_byte(twos) << 1) + (bits_by_byte(fours) << 2)
        sums = (sums + (sums >> 8)) & 0x00FF00FF00FF00FF
        sums += sums >> 16
        total += (sums + (sums >> 32)) & 0xFFFF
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
            low = max(first + asker + 1 - block, 0)
            high = min(int(reach[first + asker]) - block, members)
            row = between(first_bits, low, high)
            for word in range(WORDS):
                candidates[asker * WORDS + word] = row[word]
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
                low, high = int(members_below[lows[at]]), int(members_below[highs[at]])
                row = between(table, low, high)
                for word in range(WORDS):
                    candidates[asker * WORDS + word] &= row[word]
        longer += count_bits(candidates, askers)
    return shorter, longer
