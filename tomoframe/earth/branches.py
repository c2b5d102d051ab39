"""The routes that a phase's name may stand for, of which the earliest is taken."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from tomoframe.arrays import Bools, Floats
from tomoframe.earth.levels import Guide, Levels
from tomoframe.earth.phases import Phase
from tomoframe.earth.ray_integrals import ABOVE, BELOW, DOWN, UP
from tomoframe.earth.routes import Route, lay_out, lay_out_guided

REGIONAL = math.radians(20.0)  # as far as waves of the crust and the lid come first


class Branch(NamedTuple):
    """A route, and which of some rows may take it."""

    route: Route
    is_open: Bools


class Branches:
    """Lays out the routes of one model as they are needed, and keeps them.

    If `local`, P and S stand for the first arrival by any route.
    """

    def __init__(self, levels: Levels, local: bool) -> None:
        self.levels, self.local = levels, local
        self.route: Callable[[Phase, int], Route] = lru_cache(128)(partial(lay_out, levels))
        self._guided = lru_cache(1024)(partial(lay_out_guided, levels))

    def of(
        self, phase: Phase, ceiling: int, source: Floats, receiver: Floats, distance: Floats
    ) -> list[Branch]:
        """Return the branches open to rays between these radii, which run these distances."""
        leg, rows = phase.legs[0], np.ones(len(source), dtype=bool)
        if len(phase.legs) > 1 or leg.shape == "diffracted":
            phases = filter(None, (phase, phase.along_zone()))
            found = [Branch(self.route(one, ceiling), rows) for one in phases]
        elif leg.shape == "up":
            found = list(self._direct(phase, ceiling, source > receiver, rows))
        else:
            found = [Branch(self.route(phase, ceiling), rows)]
            if leg.zone or self.local:
                found += self._others(phase, ceiling, source, receiver, distance)
        return [
            Branch(route, is_open & self.holds(route, source, receiver)) for route, is_open in found
        ]

    def holds(self, route: Route, source: Floats, receiver: Floats) -> Bools:
        """Return which pairs of radii a route can join."""
        radius = self.levels.shells.radius
        (a, b), (c, d) = route.source_nodes, route.receiver_nodes
        within: Bools = (source <= radius[a]) & (source > radius[b])
        within &= (receiver <= radius[c]) & (receiver > radius[d])
        return within

    def _direct(self, phase: Phase, ceiling: int, descends: Bools, rows: Bools) -> Iterator[Branch]:
        """Yield the waves that run straight from one end's depth to the other's."""
        for shape, is_open in (("up", rows & ~descends), ("down", rows & descends)):
            if is_open.any():
                direct = phase.with_leg(shape=shape, floor=None, zone=None)
                yield Branch(self.route(direct, ceiling), is_open)

    def _others(
        self, phase: Phase, ceiling: int, source: Floats, receiver: Floats, distance: Floats
    ) -> Iterator[Branch]:
        """Yield the waves that do not turn, and yet have their deepest point in a leg's zone."""
        levels, zone, wave = self.levels, phase.legs[0].zone, "PS".index(phase.legs[0].wave)
        radius, (roof, floor) = levels.shells.radius, levels.zone(zone)
        lower, higher = np.minimum(source, receiver), np.maximum(source, receiver)
        if zone:
            guided = lower >= radius[floor]
            direct = guided & (lower <= radius[roof])
        else:
            guided = distance < REGIONAL
            # A straight ray that leaves the lower end level gets this far, and a bent one less.
            direct = guided | (distance < np.arccos(lower / higher) + 1e-4)
        direct &= (lower < higher) | (distance == 0)  # between equal depths, a ray turns
        if direct.any():
            yield from self._direct(phase, ceiling, source > receiver, direct)
        if not guided.any():
            return
        # Above a node is shallower than below it.
        depth_order = [(guide.node, guide.side == BELOW, guide) for guide in levels.guides(wave)]
        guides = {g for *at, g in depth_order if [roof, True] <= at <= [floor, False]}
        if zone == "n":
            guides.add(Guide(roof, BELOW))
        elif zone and floor < levels.cmb:
            guides.add(Guide(floor, ABOVE))
        for guide, (leaves, arrives) in product(sorted(guides), product((DOWN, UP), repeat=2)):
            at = radius[guide.node]
            is_open = guided & ((source > at) == (leaves == DOWN))
            is_open &= (receiver > at) == (arrives == UP)
            if is_open.any():
                yield Branch(self._guided(wave, guide, (leaves, arrives), ceiling), is_open)
