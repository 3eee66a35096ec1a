"""The Lomb-Scargle periodogram, which needs no interpolation across missing beats."""

import math

import numpy as np

from hero_core import Floats


def lomb_scargle(time_s: Floats, values: Floats, step_hz: float, count: int) -> Floats:
    """The classical periodogram of ``values`` less their mean, at 1 to ``count`` times ``step_hz``.

    Each frequency is a coarse step plus a fine one, so all the sums are one product of two small matrices.
    That is far quicker than `scipy.signal.lombscargle`, which gives the same numbers.
    """
    side, size = math.isqrt(count) + 1, len(values)
    phase = 2j * np.pi * step_hz * (time_s - time_s[0])
    fine = np.cumprod(np.broadcast_to(np.exp(phase), (side, size)), axis=0)
    # Conjugated, since vecdot conjugates its first argument.
    coarse = np.cumprod([np.ones(size), *[fine[-1].conj()] * (side - 1)], axis=0)[:, None]
    # Not `@`, whose threads would fight with other beds and workers for the cores.
    sums = np.vecdot(coarse * (values - values.mean()), fine).ravel()[:count]
    doubled = np.vecdot(coarse * coarse, fine * fine).ravel()[:count]
    turned, imbalance = sums * np.exp(-0.5j * np.angle(doubled)), np.abs(doubled)
    power: Floats = turned.real**2 / (size + imbalance) + turned.imag**2 / np.maximum(size - imbalance, 1e-9)
    return power
