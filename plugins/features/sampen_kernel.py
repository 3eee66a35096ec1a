"""Counts the matching templates of sample entropy exactly, 64 pairs to a machine word.

Rounded subtraction is monotonic, so the values within r of any one value are a range of ranks, and no
floating-point work is left once those ranges are known. Templates are put in order of their first value and
taken in blocks. Each template that can reach a block from before or within it is an *asker*, and gets a row
with a bit for each of the block's *members*. For each place in the template, row k of a *table* has the bits
of the k members that rank lowest there, so the members in a range of ranks are the XOR of two rows.

A row is four words, always read into four names before any is written, so that the compiler keeps it in
vector registers. Helpers that pass whole rows to each other would be neater, but Pythran's analysis of nested
tuples runs for minutes.
"""

# also build for avx2

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from hero_core import Floats

    Words = NDArray[np.uint64]
    Counts = NDArray[np.uint16]
    # Unsigned, which lets the compiler drop the test for a negative index.
    Indices = NDArray[np.uint32]

WORDS = 4
BLOCK = 64 * WORDS
LANES = 64
LOOK_AHEAD = 4
DIGIT_BITS = 10
DIGITS = 1 << DIGIT_BITS


# pythran export quick_order(float[], float, float)
def quick_order(x: Floats, lowest: float, highest: float) -> NDArray[np.int64]:
    """The indices that sort ``x``, or none if its values are too clustered to be sorted this way.

    A radix sort on the place of each value within the whole range leaves little for an insertion sort to do.
    """
    size = len(x)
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


def rank_ranges(x: Floats, order: NDArray[np.int64], r: float) -> tuple[Indices, Indices]:
    """For each rank: the lowest rank within r of it, and the first rank beyond."""
    size = len(x)
    ascending = np.empty(size + LOOK_AHEAD)
    for rank in range(size):
        ascending[rank] = x[order[rank]]
    ascending[size:] = np.inf
    lows, highs = np.zeros(size + 1, np.uint32), np.empty(size, np.uint32)
    high = 0
    for rank in range(size):
        # Several comparisons to a branch, since the processor cannot guess how a single one will go.
        step = LOOK_AHEAD
        while step == LOOK_AHEAD:
            step = 0
            for ahead in range(LOOK_AHEAD):
                step += int(ascending[np.uint32(high) + ahead] - ascending[rank] <= r)
            high += step
        highs[rank] = high
        lows[high] = rank + 1
    low = 0
    for rank in range(size):
        low = max(low, int(lows[rank]))
        lows[rank] = low
    return lows, highs


def lane_slots(size: int) -> Indices:
    """A slot for each rank from 0 to ``size``, running down the columns of a grid that is LANES wide.

    A running count in this order can be taken down all the columns at once.
    """
    depth = size // LANES + 1
    slots = np.empty(depth * LANES, np.uint32)
    for lane in range(LANES):
        for row in range(depth):
            slots[lane * depth + row] = row * LANES + lane
    return slots


def fill_running_count(counts: Counts, marked: Indices) -> None:
    """Each slot gets the number of ``marked`` slots whose rank is no higher than its own."""
    counts[:] = 0
    in_lane = np.zeros(LANES, np.uint32)
    for slot in marked:
        counts[slot] = 1
        in_lane[slot & (LANES - 1)] += 1
    earlier = 0
    for lane in range(LANES):
        counts[lane] += earlier
        earlier += int(in_lane[lane])
    for at in range(len(counts) - LANES):
        counts[at + LANES] += counts[at]


def row_start(row: int | np.uint16) -> int:
    """By way of an unsigned type, since a test for a negative index keeps a loop from being vectorised."""
    return int(np.uint32(row)) * WORDS


def fill_table(table: Words, below: Counts, member_slots: Indices) -> None:
    """Each member's bit is set in every row from the one that ``below`` gives for its slot."""
    table[:] = 0
    for member in range(len(member_slots)):
        table[row_start(below[member_slots[member]]) + (member >> 6)] = np.uint64(1) << np.uint64(member & 63)
    a = b = c = d = np.uint64(0)
    for row in range(BLOCK + 1):
        at = row_start(row)
        a, b, c, d = a | table[at], b | table[at + 1], c | table[at + 2], d | table[at + 3]
        table[at], table[at + 1], table[at + 2], table[at + 3] = a, b, c, d


def between(table: Words, low_row: int | np.uint16, high_row: int | np.uint16) -> tuple[np.uint64, ...]:
    """The XOR of two rows."""
    low, high = row_start(low_row), row_start(high_row)
    return (
        table[high + 0] ^ table[low + 0],
        table[high + 1] ^ table[low + 1],
        table[high + 2] ^ table[low + 2],
        table[high + 3] ^ table[low + 3],
    )


def narrow(rows: Words, askers: Indices, table: Words, below: Counts, lows: Indices, highs: Indices) -> None:
    """Keeps in each asker's row only the members within its range of ranks."""
    for asker in range(len(askers)):
        a, b, c, d = between(table, below[lows[askers[asker]]], below[highs[askers[asker]]])
        at = row_start(asker)
        a, b, c, d = a & rows[at], b & rows[at + 1], c & rows[at + 2], d & rows[at + 3]
        rows[at], rows[at + 1], rows[at + 2], rows[at + 3] = a, b, c, d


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
    words[rows * WORDS : (rows + 1) * WORDS] = 0  # An odd number of rows is rounded up.
    eighth = (rows + 1) * WORDS // 8
    total = np.uint64(0)
    for at in range(eighth):
        ones, first_twos = add_three(words[at], words[at + eighth], words[at + 2 * eighth])
        ones, second_twos = add_three(ones, words[at + 3 * eighth], words[at + 4 * eighth])
        ones, third_twos = add_three(ones, words[at + 5 * eighth], words[at + 6 * eighth])
        twos, fours = add_three(first_twos, second_twos, third_twos)
        sums = bits_by_byte(ones) + bits_by_byte(words[at + 7 * eighth])
        sums += (bits_by_byte(twos) << 1) + (bits_by_byte(fours) << 2)
        sums = (sums + (sums >> 8)) & 0x00FF00FF00FF00FF
        sums += sums >> 16
        total += (sums + (sums >> 32)) & 0xFFFF
    return int(total)


def sorted_templates(order: NDArray[np.int64], high_ranks: Indices, count: int) -> tuple[Indices, Indices]:
    """In order of first value: where each template starts, and the first template too high to match it."""
    size = len(order)
    starts, reach = np.empty(size, np.uint32), np.empty(size, np.uint32)
    templates_below = np.zeros(size + 1, np.uint32)
    kept = np.uint32(0)
    for rank in range(size):
        starts[kept], reach[kept] = order[rank], high_ranks[rank]
        kept += np.uint32(order[rank] < count)
        templates_below[rank + 1] = kept
    for template in range(count):
        reach[template] = templates_below[reach[template]]
    return starts, reach


# pythran export count_matches(float[], int64[], int, float)
def count_matches(x: Floats, order: NDArray[np.int64], m: int, r: float) -> tuple[int, int]:
    """The pairs that match at length m, and at m + 1. ``order`` sorts ``x``, which is finite."""
    size, count = len(x), len(x) - m
    low_ranks, high_ranks = rank_ranges(x, order, r)
    starts, reach = sorted_templates(order, high_ranks, count)
    if m == 0:
        within = 0
        for template in range(count):
            within += int(reach[template]) - template - 1
        return count * (count - 1) // 2, within

    # A value is marked one rank up, so that the running count at a rank is of the members below it.
    slot_of = lane_slots(size)
    marks, lows, highs = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size, np.uint32)
    for rank in range(size):
        at = np.uint32(order[rank])
        marks[at] = slot_of[rank + 1]
        lows[at] = slot_of[low_ranks[rank]]
        highs[at] = slot_of[high_ranks[rank]]
    first_table, table = np.empty((BLOCK + 1) * WORDS, np.uint64), np.empty((BLOCK + 1) * WORDS, np.uint64)
    # At the first place, the members are already in order of rank.
    fill_table(first_table, np.arange(1, BLOCK + 1).astype(np.uint16), np.arange(BLOCK).astype(np.uint32))
    rows, below = np.empty((count + 1) * WORDS, np.uint64), np.empty(len(slot_of), np.uint16)
    shorter = longer = first = 0
    for block in range(0, count, BLOCK):
        end = min(block + BLOCK, count)
        while reach[first] <= block:
            first += 1
        members, askers = starts[block:end], starts[first:end]
        for asker in range(end - first):
            low, high = max(first + asker + 1 - block, 0), min(int(reach[first + asker]), end) - block
            to = row_start(asker)
            rows[to], rows[to + 1], rows[to + 2], rows[to + 3] = between(first_table, low, high)
        member_slots = np.empty(end - block, np.uint32)
        for place in range(1, m + 1):
            if place == m:
                shorter += count_bits(rows, end - first)
            for member in range(end - block):
                member_slots[member] = marks[members[member] + np.uint32(place)]
            fill_running_count(below, member_slots)
            fill_table(table, below, member_slots)
            narrow(rows, askers, table, below, lows[place:], highs[place:])
        longer += count_bits(rows, end - first)
    return shorter, longer
