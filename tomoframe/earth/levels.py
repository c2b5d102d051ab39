"""Where the boundaries that rays know lie among the shells of one model."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from tomoframe.arrays import Floats, Ints
from tomoframe.earth.model import EarthModel
from tomoframe.earth.phases import Level, Zone
from tomoframe.earth.ray_integrals import ABOVE, BELOW, RECEIVER, SOURCE
from tomoframe.earth.shells import cut_into_shells

# How far a depth in a phase name may lie from a discontinuity: 660 finds PREM's 670.
_NEAR_ENOUGH = 30.0
_LOWER_CRUST_VP, _MANTLE_VP = 6.4, 7.4  # km/s
_TRANSITION_ZONE = 300.0  # km; it starts at the first discontinuity below this


class LevelError(LookupError):
    """The model lacks a boundary. The text goes after the model's name."""


class Guide(NamedTuple):
    """A node, and the side of it along which a wave runs."""

    node: int
    side: int


class Levels:
    """A model's shells, and the nodes between them that have a meaning.

    `top` is the node at the top of the model, `ground` that of its solid, and `cmb` that of its core.
    """

    def __init__(self, model: EarthModel) -> None:
        self.model, self.shells = model, cut_into_shells(model)
        self.top, self.cmb = self.node_at(model.depth[0]), self.node_at(model.cmb)
        self.ground = max(int(np.argmax(self.shells.u_top[1] > 0)), self.top)

    @property
    def has_sea(self) -> bool:
        return self.ground > self.top

    def node_at(self, depth: float) -> int:
        return int(np.abs(self.shells.radius - (self.model.radius - depth)).argmin())

    def depth_of(self, node: int) -> float:
        return self.model.radius - float(self.shells.radius[node])

    def node(self, level: Level) -> int:
        """Return the index of the shell edge at a level."""
        model = self.model
        if level == "sea" and not self.has_sea:
            raise LevelError("has no sea")
        fixed = {"source": SOURCE, "receiver": RECEIVER, "sea": self.top, "surface": self.ground}
        if isinstance(level, str):
            if level in fixed:
                return fixed[level]
            depth = {"moho": model.moho, "cmb": model.cmb, "icb": model.icb}.get(
                level, model.radius
            )
        else:
            jumps = model.discontinuities
            near = jumps[(np.abs(jumps - level) <= _NEAR_ENOUGH) & (jumps < model.cmb)]
            depth = min(near, key=lambda jump: abs(jump - level), default=None)
        if depth is None:
            raise LevelError(f"has no discontinuity at {level}")
        return self.node_at(depth)

    def zone(self, zone: Zone | None) -> tuple[int, int]:
        """Return the nodes at the top and the bottom of a zone, or of all that is above the core.

        A crust with no Conrad discontinuity is both the upper and the lower.
        """
        if zone is None:
            return 0, self.cmb
        if zone == "g":
            return 0, self.conrad or self._crust
        if zone == "b":
            return self.conrad or 0, self._crust
        return (
            (self.node("moho"), self._transition) if zone == "n" else (self._transition, self.cmb)
        )

    @cached_property
    def _crust(self) -> int:
        """The node at the Moho, or else the first that is as fast as the mantle."""
        model = self.model
        fast = model.depth[model.vp >= _MANTLE_VP].min(initial=model.cmb)
        return self.node_at(fast if model.moho is None else model.moho)

    @cached_property
    def _transition(self) -> int:
        jumps = self.model.discontinuities
        return self.node_at(jumps[jumps > _TRANSITION_ZONE].min(initial=self.model.cmb))

    @cached_property
    def conrad(self) -> int | None:
        """The node at the top of the lower crust.

        It is the first jump to a velocity of the lower crust, or else the largest jump in the lower
        two thirds of the crust.
        """
        depth, vp = self.model.depth, self.model.vp
        top, bottom = self.depth_of(self.ground), self.depth_of(self._crust)
        rise, at = np.diff(vp), depth[1:]
        jumps = (np.diff(depth) == 0) & (rise > 0) & (at > top + 1e-6) & (at < bottom - 1e-6)
        if (typical := jumps & (vp[:-1] < _LOWER_CRUST_VP) & (vp[1:] >= _LOWER_CRUST_VP)).any():
            return self.node_at(at[typical][0])
        deep = jumps & (at >= top + (bottom - top) / 3)
        return self.node_at(at[deep][rise[deep].argmax()]) if deep.any() else None

    @cached_property
    def _slowing(self) -> Floats:
        """By wave, how much u grows through shell s, at 2s, and across the node under it."""
        u = np.stack([self.shells.u_top, self.shells.u_bottom], axis=2)[:, : self.cmb]
        return np.diff(u.reshape(2, -1))

    @cached_property
    def _ceilings(self) -> Ints:
        slower = np.flatnonzero((self._slowing > 0).any(axis=0))
        return np.unique(np.concatenate([[0, self.top], slower // 2 + 1]))

    def ceilings(self, radius: Floats) -> Ints:
        """Return the node from which to count rays whose higher end is at each radius.

        No ray need pass a lid of faster rock above both its ends, so it lies under any such lid.
        """
        above = np.searchsorted(-self.shells.radius[self._ceilings], -radius, side="right")
        return self._ceilings[np.maximum(above - 1, 0)]

    def guides(self, wave: int) -> list[Guide]:
        """Return where a wave is faster than on either side, so that it runs on beyond its rays."""
        slowing = self._slowing[wave]
        least = np.flatnonzero((slowing[:-1] <= 0) & (slowing[1:] > 0)) + 1
        found = [Guide((i + 1) // 2, ABOVE if i % 2 else BELOW) for i in least.tolist()]
        return [one for one in found if self.slowness(wave, one) > 0]

    def slowness(self, wave: int, guide: Guide) -> float:
        """Return u beside a node."""
        if guide.side == ABOVE:
            return float(self.shells.u_bottom[wave, guide.node - 1])
        return float(self.shells.u_top[wave, guide.node])
