"""Approximate entropy and the fractal exponents, the second step of the analysis of runs."""

import math

import numpy as np

from hero_core import Floats, load_kernel

KERNEL = "hero_plugins.features.complexity_kernel"
MIN_BOXES = 4
SMALLEST_SQUARE = 1e-12


def approximate_entropy(x: Floats, m: int, r: float) -> float:
    """Pincus's statistic: the maximum norm, distance <= ``r``, self-matches counted. NaN if too short."""
    if len(x) <= m:
        return math.nan
    order = x.argsort()
    ascending, ranks = x[order], np.empty_like(order)
    ranks[order] = np.arange(len(x))
    lows, highs = ascending.searchsorted(ascending - r), ascending.searchsorted(ascending + r, side="right")
    shorter, longer = load_kernel(KERNEL).count_neighbours(ranks, lows, highs, order[order <= len(x) - m], m)
    return float(np.log(shorter / len(shorter)).mean() - np.log(longer / len(longer)).mean())


def fractal_exponent(x: Floats, smallest: int, largest: int) -> float:
    """The slope of log fluctuation on log box size, over every size in the range. NaN if short or flat."""
    if len(x) < MIN_BOXES * largest:
        return math.nan
    squares = load_kernel(KERNEL).mean_square_residuals(np.cumsum(x - x.mean()), smallest, largest)
    if squares.min() < SMALLEST_SQUARE:
        return math.nan
    log_size = np.log(np.arange(smallest, largest + 1))
    log_size -= log_size.mean()
    return float(log_size @ np.log(squares) / (2 * log_size @ log_size))
