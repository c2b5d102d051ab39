"""A 1-D model as thin shells, through each of which a ray has a closed form."""

import math
from typing import NamedTuple

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.earth.model import EarthModel

# The most by which a shell's power law may depart from the model's straight line, relatively.
_TOLERANCE = 1e-5
_THICKEST = 100.0  # km
_MOST_PER_LAYER = 200
HEADROOM = 20.0  # km by which an end of a ray may stand above the model


class Shells(NamedTuple):
    """Shells from the top down, in each of which u = r/v is proportional to r^k.

    The first continues the velocities of the model's surface upwards, for ends that stand above it.
    `radius` holds their edges. The other arrays have the shape (wave, shell), with P first.
    A wave that cannot travel in a shell has u = 0 there.
    """

    radius: Floats
    u_top: Floats
    u_bottom: Floats
    k: Floats
    span: Floats  # (u_top² − u_bottom²)/k, which stays finite as k → 0


def cut_into_shells(model: EarthModel) -> Shells:
    depth, velocity = _with_headroom(model)
    radius = model.radius - depth
    edges, tops, bottoms = [radius[:1]], [], []
    for i in np.flatnonzero(np.diff(radius) < 0):
        count = _shells_needed(radius[i], radius[i + 1], velocity[:, i], velocity[:, i + 1])
        cuts = np.linspace(velocity[:, i], velocity[:, i + 1], count + 1, axis=1)
        edges.append(np.linspace(radius[i], radius[i + 1], count + 1)[1:])
        tops.append(cuts[:, :-1])
        bottoms.append(cuts[:, 1:])
    r, v_top, v_bottom = np.concatenate(edges), np.hstack(tops), np.hstack(bottoms)

    travels = (v_top > 0) & (v_bottom > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        u_top = np.where(travels, r[:-1] / v_top, 0.0)
        u_bottom = np.where(travels, r[1:] / v_bottom, 0.0)
        log_ratio = np.log(r[:-1] / r[1:])
        k = np.log(u_top / u_bottom) / log_ratio
        k[~np.isfinite(k)] = 1.0  # the central shell is taken as uniform
        k[np.abs(k) < 1e-7] = 1e-7
        span = -(u_top**2) * np.expm1(-2 * k * log_ratio) / k
    return Shells(r, *map(np.ascontiguousarray, (u_top, u_bottom, k, span)))


def _with_headroom(model: EarthModel) -> tuple[Floats, Floats]:
    """Return the model's depths and velocities, with a node above its top and one at sea level."""
    depth, velocity = model.depth, np.array([model.vp, model.vs])
    if 0 not in depth:
        at = np.searchsorted(depth, 0)
        velocity = np.insert(velocity, at, [np.interp(0, depth, v) for v in velocity], axis=1)
        depth = np.insert(depth, at, 0)
    surface = np.flatnonzero(depth == depth[0])[-1]
    nodes = [surface, *range(surface, len(depth))]
    return np.append(depth[0] - HEADROOM, depth[surface:]), velocity[:, nodes]


def _shells_needed(r_top: float, r_bottom: float, v_top: Floats, v_bottom: Floats) -> int:
    """Return how many shells a layer must be cut into.

    A law v ∝ r^b leaves its chord by |b(b − 1)| (h/r)²/8 over a thickness h.
    """
    thickness, middle = r_top - r_bottom, (r_top + r_bottom) / 2
    travels = (v_top > 0) & (v_bottom > 0)
    b = 2 * (v_top - v_bottom)[travels] / (v_top + v_bottom)[travels] * middle / thickness
    error = float(np.abs(b * (b - 1)).max()) * (thickness / middle) ** 2 / 8
    return min(
        math.ceil(max(math.sqrt(error / _TOLERANCE), thickness / _THICKEST)), _MOST_PER_LAYER
    )
