"""Columns of layers for the solver of modes: from PREM, from any 1-D model, and under a crust."""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.earth import load_earth
from tomoframe.geometry import EARTH_RADIUS
from tomoframe_dispersion.modes import DENSITY, DEPTH, GRAVITY, NEWTON, QUANTITIES, VSV

_DEEPEST = 0.8  # of the radius; PREM's inner core begins just below
_ISOTROPIC = [0, 1, 2, 3, 1, 2]  # where rows of depth, vp, vs and density have each quantity
_LID = (2.691, 0.6924), (0.8317, 7.218), (3.5908, 4.6172), (5.8582, -1.4678), (-1.0839, 5.7176)
_LOWER = 7.9565, -6.4761, 5.5283, -3.0807
# Dziewonski and Anderson (1981), at 1 s. Each region has its lowest radius, then polynomials in r/a
# for density, vp and vs (vpv, vph, vsv, vsh and η where they differ), and last Qκ and Qμ.
_PREM: list[tuple[Any, ...]] = [
    (6368.0, [1.02], [1.45], [0], 57823, np.inf),
    (6356.0, [2.6], [5.8], [3.2], 57823, 600),
    (6346.6, [2.9], [6.8], [3.9], 57823, 600),
    (6291.0, *_LID, (3.3687, -2.4778), 57823, 600),
    (6151.0, *_LID, (3.3687, -2.4778), 57823, 80),
    (5971.0, (7.1089, -3.8045), (20.3926, -12.2569), (8.9496, -4.4597), 57823, 143),
    (5771.0, (11.2494, -8.0298), (39.7027, -32.6166), (22.3512, -18.5856), 57823, 143),
    (5701.0, (5.3197, -1.4836), (19.0957, -9.8672), (9.9839, -4.9324), 57823, 143),
    (5600.0, _LOWER, (29.2766, -23.6027, 5.5242, -2.5514), (22.3459, -17.2473, -2.0834, 0.9783),
     57823, 312),
    (3630.0, _LOWER, (24.952, -40.4673, 51.4832, -26.6419), (11.1671, -13.7818, 17.4575, -9.2777),
     57823, 312),
    (3480.0, _LOWER, (15.3891, -5.3181, 5.5242, -2.5514), (6.9254, 1.4672, -2.0834, 0.9783),
     57823, 312),
    (1221.5, (12.5815, -1.2638, -3.6426, -5.5281), (11.0487, -4.0362, 4.8023, -13.5732), [0],
     57823, np.inf),
    (0.0, (13.0885, 0, -8.8381), (11.2622, 0, -6.364), (3.6678, 0, -4.4475), 1327.7, 84.6),
]  # fmt: skip
_STRAIGHT = 110.0  # km over which PREM's polynomials are as good as straight


def density_for(vp: Floats) -> Floats:
    """Return g/cm³ by the Nafe-Drake curve (Brocher 2005), within the range where that holds."""
    return np.asarray(
        polyval(np.clip(vp, 1.5, 8.5), [0, 1.6612, -0.4721, 0.0671, -0.0043, 0.000106])
    )


def vp_for(vs: Floats) -> Floats:
    """Return km/s by Brocher's (2005) regression, and beyond its range with the last vp/vs."""
    within = np.minimum(vs, 4.5)
    return np.asarray(polyval(within, [0.9409, 2.0947, -0.8206, 0.2683, -0.0251]) * vs / within)


def _prem() -> Floats:
    rows, top = [], EARTH_RADIUS
    for bottom, *polynomials, bulk, shear in _PREM:
        radii = np.linspace(top, bottom, int((top - bottom) / _STRAIGHT) + 2).repeat(2)[1:-1]
        rho, *rest = (polyval(radii / EARTH_RADIUS, own) for own in polynomials)
        vpv, vph, vsv, vsh, eta = rest if len(rest) > 2 else (*np.repeat(rest, 2, axis=0), 1.0)
        values = EARTH_RADIUS - radii, vpv, vsv, rho, vph, vsh, eta, 1 / bulk, 1 / shear, 0.0
        rows.append(np.column_stack(np.broadcast_arrays(*values)))
        top = bottom
    return np.vstack(rows).reshape(-1, 2, QUANTITIES)


def isotropic(nodes: Floats) -> Floats:
    """Return the solver's quantities, for a last axis of depth, vp, vs and density, or 0 for none."""
    full = np.zeros((*nodes.shape[:-1], QUANTITIES))
    full[..., :6], full[..., 6] = nodes[..., _ISOTROPIC], 1.0
    full[..., DENSITY] = np.where(nodes[..., 3] > 0, nodes[..., 3], density_for(nodes[..., 1]))
    return full


def column_of(earth: Any, radius: float | None) -> tuple[Floats, float]:
    """Return the layers of a 1-D model, and its radius.

    Rows of nine numbers go on after the density with vph, vsh, η, Qκ and Qμ.
    """
    if isinstance(earth, str) and earth.lower() == "prem" and radius in (None, EARTH_RADIUS):
        return _finished(_prem(), EARTH_RADIUS), EARTH_RADIUS
    is_full = not isinstance(earth, str) and len(earth[0]) == 9
    model = load_earth([row[:4] for row in earth] if is_full else earth, radius)
    nodes = isotropic(np.column_stack([model.depth, model.vp, model.vs, model.density]))
    if is_full:
        given = np.array(earth)
        given = given.repeat(2, axis=0) if len(nodes) == 2 * len(given) else given
        rest = given[np.minimum(np.arange(len(nodes)), len(given) - 1), 4:]
        if not ((rest[:, [0, 2, 3]] > 0).all() and ((rest[:, 1] > 0) == (model.vs > 0)).all()):
            raise tf.InputError(
                "kernel.earth: vph, η and Qκ must be above 0, and vsh where vsv is."
            )
        nodes[:, 4:7], nodes[:, 7:9] = (
            rest[:, :3],
            1 / np.where(rest[:, 3:] > 0, rest[:, 3:], np.inf),
        )
    layers = np.stack([nodes[:-1], nodes[1:]], axis=1)[np.diff(model.depth) > 0]
    if not layers[:, :, VSV].any():
        raise tf.InputError("kernel.earth has no solid layer, and so no surface waves.")
    layers[(layers[:, :, VSV] == 0).any(axis=1), :, VSV : VSV + 4 : 3] = 0
    return _finished(layers, model.radius), model.radius


def _finished(layers: Floats, radius: float) -> Floats:
    """Return the layers that surface waves can reach, with their gravity."""
    layers = split(layers, [_DEEPEST * radius])
    radii = radius - layers[:, :, DEPTH]
    masses = 4 / 3 * np.pi * -np.diff(radii**3)[:, 0] * layers[:, :, DENSITY].mean(axis=1)
    within = np.cumsum(masses[::-1])[::-1, None] - np.outer(masses, [0, 1])
    if radius < 1e5:  # anything larger stands for a flat Earth
        layers[:, :, GRAVITY] = NEWTON * within / np.maximum(radii, 1e-9) ** 2
    return layers[layers[:, 0, DEPTH] < _DEEPEST * radius - 1e-6]


def edges_of(layers: Floats) -> Floats:
    return np.append(layers[:, 0, DEPTH], layers[-1, 1, DEPTH])


def split(layers: Floats, depths: Any) -> Floats:
    """Return the same column with further edges, where it has none close by."""
    old = edges_of(layers)
    depths = np.asarray(depths)[np.abs(np.subtract.outer(depths, old)).min(axis=1) > 1e-4]
    edges = np.union1d(old, np.clip(depths, old[0], old[-1]))
    parents = layers[np.searchsorted(old, edges[:-1], side="right") - 1]
    ends = np.column_stack([edges[:-1], edges[1:]])
    shares = (ends - parents[:, :1, DEPTH]) / np.diff(parents[:, :, DEPTH])
    return np.asarray(parents[:, :1] + shares[..., None] * np.diff(parents, axis=1))


def moho_of(layers: Floats) -> int:
    """Return the number of the first layer of the mantle, or 0 if no jump marks it."""
    jumps = (layers[1:, 0, 1] >= 7.4) & (layers[:-1, 1, 1] < 7.4) & (layers[1:, 0, DEPTH] < 100)
    return int(np.argmax(jumps)) + 1 if jumps.any() else 0


def under_crusts(layers: Floats, crusts: Floats) -> tuple[Floats, Floats]:
    """Return the tops and the base of columns whose mantle is extended or cut to each crust's Moho.

    `crusts` has depth, vp, vs and density by column and layer, with the mantle last.
    """
    layers = split(layers, [crusts[:, -1, DEPTH].max() + 1])
    moho, stop = (
        moho_of(layers),
        int(np.sum(layers[:, 0, DEPTH] < crusts[:, -1, DEPTH].max() + 0.5)),
    )
    stop = max(stop, moho + 1)
    crust = np.repeat(isotropic(crusts[:, :-1])[:, :, None], 2, axis=2)
    crust[:, :, 1, DEPTH] = crusts[:, 1:, DEPTH]
    crust[..., GRAVITY - 2 :] = layers[max(moho - 1, 0), 0, GRAVITY - 2 :]
    mantle = layers[moho:stop]
    ends = np.maximum(mantle[:, :, DEPTH], crusts[:, -1, DEPTH, None, None])
    ends[:, 0, 0] = crusts[:, -1, DEPTH]
    shares = np.clip((ends - mantle[:, :1, DEPTH]) / np.diff(mantle[:, :, DEPTH]), 0, 1)
    mantles = mantle[:, :1] + shares[..., None] * np.diff(mantle, axis=1)
    mantles[..., DEPTH] = ends
    return np.concatenate([crust, mantles], axis=1), layers[stop:]
