"""Quadrature across a ray, for a dominant period of 1 s.

Offsets are y = q √|M|, in which the detour time is ½(±y₁² ± y₂²); for a period τ they grow as √τ.
Weights are as the theory gives them, and sum to nearly 1.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import dawsn

from tomoframe.arrays import Floats

LONGEST_DETOUR = 1.3  # periods
_BANDWIDTH = 0.25  # of surface waves: the standard deviation of frequency, relative


def band_average(detour: Floats, caustics: int) -> Floats:
    """Return N(t) for a Gaussian band, past 0 or 1 caustics (Hung, Dahlen and Nolet 2000)."""
    s = np.pi * detour
    if caustics == 0:
        return np.pi / 12 * (32 * s**5 - 160 * s**3 + 120 * s) * np.exp(-(s**2))
    before = dawsn(s)
    now: Floats = 1 - 2 * s * before
    for k in range(1, 5):
        before, now = now, -2 * s * now - 2 * k * before
    return math.sqrt(math.pi) / 6 * now


@cache
def disc(caustics: int, refinement: float) -> Floats:
    """Return rows of (y₁, y₂, weight). Past one caustic the disc is a saddle, and needs more."""
    rings, spokes = (round(n * refinement) for n in ((12, 16) if caustics == 0 else (24, 64)))
    nodes, weights = leggauss(rings)
    half_squared = LONGEST_DETOUR * (nodes[:, None] + 1) / 2
    # On a plain disc, each ring is turned against the last so that nodes fill the cells evenly.
    twist = 0.382 * np.arange(rings)[:, None] if caustics == 0 else 0.5
    angle = 2 * np.pi * (np.arange(spokes) + twist) / spokes
    y1, y2 = np.sqrt(2 * half_squared) * np.cos(angle), np.sqrt(2 * half_squared) * np.sin(angle)
    detour = (y1**2 + (-1) ** caustics * y2**2) / 2
    weight = band_average(detour, caustics) * LONGEST_DETOUR * weights[:, None] / 2 / spokes
    return np.column_stack([y1.ravel(), y2.ravel(), weight.ravel()])


@cache
def strip(refinement: float) -> Floats:
    """Return rows of (y, weight) for a surface wave, whose side lobes the band tapers away."""
    count, widest = round(48 * refinement), math.sqrt(3 / _BANDWIDTH / math.pi)
    y = widest * (2 * np.arange(count) + 1 - count) / count
    band = np.linspace(-3.5, 3.5, 57)[:, None]
    frequency = 1 + _BANDWIDTH * band
    lobes = np.sqrt(frequency) * np.sin(frequency * np.pi * y**2 + np.pi / 4)
    weight = np.average(lobes, axis=0, weights=np.exp(-(band[:, 0] ** 2) / 2)) * 2 * widest / count
    return np.column_stack([y, weight])
