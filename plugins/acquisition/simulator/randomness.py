"""Randomness that depends only on a seed and a time, so any stretch can be made without those before it."""

import functools
import zlib

import numpy as np

from hero_core import Floats

_TABLE_SIZE = 1 << 18


def generator(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """Each purpose draws from a stream of its own, so that one option never disturbs another's."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), index % 2**32])


@functools.cache
def _table() -> Floats:
    return generator(0, "table").standard_normal(_TABLE_SIZE)


def white(seed: int, purpose: str, index: np.ndarray) -> Floats:
    """Standard normal values, one for each whole number in ``index``."""
    key = zlib.crc32(f"{seed} {purpose}".encode())
    stride = (key >> 14) | 1
    values: Floats = _table()[(index * stride + key) & (_TABLE_SIZE - 1)]
    return values


def drift(seed: int, purpose: str, time_s: Floats, period_s: float) -> Floats:
    """A smooth curve with an SD near 1, which passes through a new random value each period."""
    position = time_s / period_s
    whole = np.floor(position)
    index, part = whole.astype(np.int64), position - whole
    before, after = white(seed, purpose, index), white(seed, purpose, index + 1)
    curve: Floats = before + (after - before) * part * part * (3 - 2 * part)
    return curve
