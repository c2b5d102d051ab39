"""From the rows of a 1-D model to a whole planet: its radius, its centre and its boundaries."""

from collections.abc import Mapping

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.earth.model import EarthModel, bottom_of_fluid, find_core, find_moho
from tomoframe.geometry import EARTH_RADIUS
from tomoframe.runtime.errors import InputError, warn

_SMALL_PLANET = 1000.0  # km; a model that stops deeper may have been meant to reach a centre


def are_nodes(depth: Floats, radius: float | None) -> bool:
    """Return whether depths cannot be the tops of layers, as one comes twice or is the centre."""
    is_repeated = (np.diff(depth) == 0) & (depth[1:] > 0)
    return bool(is_repeated.any() or depth[-1] >= (radius or EARTH_RADIUS))


def from_layers(
    name: str, layers: Floats, labels: Mapping[str, float], radius: float | None
) -> EarthModel:
    """Return the planet of uniform layers, given as rows of top, vp, vs and density."""
    nodes = np.repeat(layers, 2, axis=0)
    nodes[1::2, 0] = np.append(layers[1:, 0], radius or EARTH_RADIUS)
    return from_nodes(name, nodes, labels, radius)


def from_nodes(
    name: str, nodes: Floats, labels: Mapping[str, float], radius: float | None
) -> EarthModel:
    """Return the planet that is linear between rows of depth, vp, vs and density.

    `labels` has the depths of those of "moho", "cmb" and "icb" that the file names.
    """
    last = float(nodes[-1, 0])
    cmb = labels.get("cmb") or find_core(nodes[:, 0], nodes[:, 2]) or labels.get("icb")
    radius = radius or (last if cmb and cmb < last else _radius_above_core(name, last))
    if last > radius:
        raise InputError(
            f"{name} reaches a depth of {last:g} km, but kernel.radius is {radius:g}. Remove "
            "kernel.radius, or give that planet's own model as kernel.earth."
        )
    if last < radius:
        nodes = np.vstack([nodes, [radius, *nodes[-1, 1:]]])
    depth, vp, vs, density = nodes.T
    cmb = cmb or radius
    icb = labels.get("icb") or bottom_of_fluid(depth, vs, cmb)
    moho = labels.get("moho", find_moho(depth, vp))
    if not labels.get("moho", 0) <= cmb <= icb:
        raise InputError(
            f"{name} has its boundaries out of order. Going down, put the labels mantle, "
            "outer-core and inner-core each above the first row of its region."
        )
    return EarthModel(
        name=name, depth=depth, vp=vp, vs=vs, density=density, moho=moho, cmb=cmb, icb=icb
    )


def _radius_above_core(name: str, last: float) -> float:
    if _SMALL_PLANET < last < 0.99 * EARTH_RADIUS:
        warn(
            f"{name} stops at {last:g} km, above any core, and is taken as the top of the Earth. "
            f"If that is the centre of a planet, set kernel.radius = {last:g}."
        )
    return max(last, EARTH_RADIUS)
