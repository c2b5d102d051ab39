"""A planet whose velocities depend on depth alone."""

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats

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


def find_core(depth: Floats, vs: Floats) -> tuple[float, float]:
    """Return the depths of the top and bottom of the first fluid that lies under a solid."""
    under_solid = np.maximum.accumulate(vs > 0)
    fluid = np.flatnonzero(under_solid & (vs == 0))
    if not len(fluid):
        return float(depth[-1]), float(depth[-1])
    solid_below = np.flatnonzero(vs[fluid[0] :] > 0)
    bottom = fluid[0] + solid_below[0] - 1 if len(solid_below) else -1
    return float(depth[fluid[0]]), float(depth[bottom])
