"""A planet whose velocities depend on depth alone."""

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.geometry import EARTH_RADIUS
from tomoframe.geometry.spherical import are_one_planet

# The deepest that a Moho is looked for, and the P velocity that marks the mantle under it.
_DEEPEST_MOHO = 100.0
_MANTLE_VP = 7.4


@frozen(kw_only=True, eq=False)
class EarthModel:
    """Velocities in km/s, linear in depth between the listed depths in km.

    Depths run from 0 to the centre; one that is listed twice is a discontinuity. `cmb` and `icb`
    are the depths of the top and the bottom of the fluid core, and equal the radius where there
    is no such boundary.
    """

    name: str
    depth: Floats
    vp: Floats
    vs: Floats
    density: Floats  # g/cm³, or 0 where it is not given
    moho: float | None
    cmb: float
    icb: float

    @property
    def radius(self) -> float:
        return float(self.depth[-1])

    @property
    def is_earth(self) -> bool:
        """Whether it has the Earth's size, so that the Earth's flattening and crust apply."""
        return are_one_planet(self.radius, EARTH_RADIUS)

    @property
    def discontinuities(self) -> Floats:
        """The depths at which a velocity jumps."""
        jumps = (np.diff(self.depth) == 0) & ((np.diff(self.vp) != 0) | (np.diff(self.vs) != 0))
        depths: Floats = self.depth[1:][jumps]
        return depths


def find_moho(depth: Floats, vp: Floats) -> float | None:
    """Return the depth of the first jump to a mantle velocity, if there is a shallow one."""
    jumps = (np.diff(depth) == 0) & (vp[:-1] < _MANTLE_VP) & (vp[1:] >= _MANTLE_VP)
    found = depth[1:][jumps & (depth[1:] <= _DEEPEST_MOHO)]
    return float(found[0]) if len(found) else None


def find_core(depth: Floats, vs: Floats) -> float | None:
    """Return the depth of the first fluid under a solid that reaches the inner half of the model.

    A shallower fluid is magma, or a sea under ice.
    """
    is_fluid = np.maximum.accumulate(vs > 0) & (vs == 0)
    for top in depth[1:][is_fluid[1:] & ~is_fluid[:-1]]:
        if bottom_of_fluid(depth, vs, top) > max(depth[-1] / 2, _DEEPEST_MOHO):
            return float(top)
    return None


def bottom_of_fluid(depth: Floats, vs: Floats, top: float) -> float:
    """Return the depth at which a fluid that starts at `top` ends, which is `top` if none does."""
    first = int(np.searchsorted(depth, top, side="right")) - 1
    solid = np.flatnonzero(vs[first:] > 0)
    return float(depth[first + max(solid[0] - 1, 0)] if len(solid) else depth[-1])
