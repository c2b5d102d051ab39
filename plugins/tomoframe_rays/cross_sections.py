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
_NEGLIGIBLE = 2e-3  # the weight of a ring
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
    return _saddle(refinement) if caustics else _plain_disc(refinement)


def _rings(count: int) -> tuple[Floats, Floats]:
    """Return Gauss's nodes in ½(y₁² + y₂²), and their weights."""
    nodes, weights = leggauss(count)
    return LONGEST_DETOUR * (nodes + 1) / 2, LONGEST_DETOUR * weights / 2


def _plain_disc(refinement: float) -> Floats:
    """Give more nodes to the rings that are long and heavy, which halves their number."""
    detours, widths = _rings(round(12 * refinement))
    weights = band_average(detours, 0) * widths
    counts = np.sqrt(np.abs(weights) * np.sqrt(detours))
    counts *= np.abs(weights) > _NEGLIGIBLE / refinement**2
    counts = np.maximum(np.round(96 * refinement**2 * counts / counts.sum()), 3 * (counts > 0))
    ring = np.repeat(np.arange(len(counts)), counts.astype(int))
    # Each ring is turned against the last, so that nodes fill the cells evenly.
    angle = 2 * np.pi * (np.arange(len(ring)) + 0.382 * ring) / counts[ring]
    radius = np.sqrt(2 * detours[ring])
    return np.column_stack(
        [radius * np.cos(angle), radius * np.sin(angle), weights[ring] / counts[ring]]
    )


def _saddle(refinement: float) -> Floats:
    (half_squared, widths), spokes = _rings(round(24 * refinement)), round(64 * refinement)
    angle, radius = 2 * np.pi * (np.arange(spokes) + 0.5) / spokes, np.sqrt(2 * half_squared)
    y1, y2 = np.outer(radius, np.cos(angle)), np.outer(radius, np.sin(angle))
    weight = band_average((y1**2 - y2**2) / 2, 1) * widths[:, None] / spokes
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
