"""A phase laid onto the shells of one model, with its distances tabulated by ray parameter."""

import math
from itertools import pairwise

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats, Ints
from tomoframe.earth import ray_integrals
from tomoframe.earth.model import EarthModel
from tomoframe.earth.phases import Leg, Level, Phase
from tomoframe.earth.ray_integrals import ABOVE, BELOW, DOWN, JUST_UNDER, SOURCE, UP, Table
from tomoframe.earth.shells import Shells
from tomoframe.runtime.errors import InputError

# How far a depth in a phase name may lie from a discontinuity: 660 finds PREM's 670.
_NEAR_ENOUGH = 30.0
_BRANCHES = {"": 0, "ab": 1, "bc": -1}


@frozen(eq=False)
class Route:
    """The way that one phase takes through the shells.

    `passes` is the itinerary that `ray_integrals.draw` follows; `table` serves the search for p.
    """

    phase: Phase
    passes: Ints
    table: Table
    source_depths: tuple[float, float]


def lay_out(phase: Phase, model: EarthModel, shells: Shells) -> Route:
    """Return the route of a phase, or raise InputError if this model cannot carry it."""
    layout = _Layout(phase, model, shells)
    for leg in phase.legs:
        layout.add(leg)
    passes = np.array(layout.passes, dtype=np.int64)
    return Route(phase, passes, _tabulate(phase, layout, passes), layout.source_depths)


class _Layout:
    """Collects the passes of successive legs, and the ray parameters that they all allow."""

    def __init__(self, phase: Phase, model: EarthModel, shells: Shells) -> None:
        self.name, self.model, self.shells = phase.name, model, shells
        self.passes: list[tuple[int, int, int, int, int]] = []
        self.p_min, self.p_max = 0.0, math.inf
        self.p_along = math.nan
        self.source_depths = (0.0, model.cmb)

    def node(self, level: Level) -> int:
        """Return the index of the shell edge at a level."""
        model = self.model
        if level == "source":
            return SOURCE
        if isinstance(level, str):
            named = {"surface": 0.0, "moho": model.moho, "cmb": model.cmb, "icb": model.icb}
            depth = named.get(level, model.radius)
        else:
            jumps = model.discontinuities
            near = jumps[(np.abs(jumps - level) <= _NEAR_ENOUGH) & (jumps < model.cmb)]
            depth = min(near, key=lambda jump: abs(jump - level), default=None)
        if depth is None:
            raise self.impossible(f"has no discontinuity at {level}")
        return int(np.abs(self.shells.radius - (model.radius - depth)).argmin())

    def impossible(self, why: str) -> InputError:
        return InputError(f"{self.name} cannot be traced: {self.model.name} {why}")

    def add(self, leg: Leg) -> None:
        wave = "PS".index(leg.wave)
        top = self.node(("surface", "cmb", "icb")[leg.region])
        start, end = self.node(leg.start), self.node(leg.end)
        deepest = max(start, end) if leg.floor is None else self.node(leg.floor)
        centre = len(self.shells.radius) - 1
        if top == centre or (deepest == centre and leg.shape != "turning"):
            raise self.impossible("lacks that part of the core")
        if not self.shells.u_top[wave, top:deepest].all():
            raise self.impossible("has a fluid layer in the way of an S leg")
        moves = {"down": [(DOWN, start, end)], "up": [(UP, start, end)]}.get(
            leg.shape, [(DOWN, start, deepest), (UP, deepest, end)]
        )
        for direction, a, b in moves:
            if a == SOURCE:
                self.limit_source(direction, b)
            elif (b - a) * direction <= 0:
                raise self.impossible("has its boundaries in another order")
        if leg.shape == "turning":
            self.limit_turning(wave, top, max(start, end), deepest)
        else:
            self.p_max = min(self.p_max, self.least_u(wave, top, deepest))
        if leg.shape in ("diffracted", "head"):
            above = leg.shape == "diffracted"
            u = (
                self.shells.u_bottom[wave, deepest - 1]
                if above
                else self.shells.u_top[wave, deepest]
            )
            self.p_along = float(np.fmin(self.p_along, u * JUST_UNDER))
            moves.insert(1, (ABOVE if above else BELOW, deepest, deepest))
        self.passes += [(direction, wave, top, a, b) for direction, a, b in moves]

    def least_u(self, wave: int, first: int, stop: int) -> float:
        ends = (self.shells.u_top[wave, first:stop], self.shells.u_bottom[wave, first:stop])
        return float(np.min(ends, initial=math.inf))

    def limit_turning(self, wave: int, top: int, under: int, floor: int) -> None:
        """Narrow the ray parameters to those that turn between two nodes.

        The ray must enter the shell below the node `under`, and turn above the floor.
        """
        entry = float(self.shells.u_top[wave, under])
        self.p_max = min(self.p_max, self.least_u(wave, top, under), entry)
        self.p_min = max(self.p_min, self.least_u(wave, under, floor))

    def limit_source(self, direction: int, end: int) -> None:
        depth = self.model.radius - float(self.shells.radius[end])
        self.source_depths = (0.0, depth) if direction == DOWN else (depth, self.model.cmb)


def _tabulate(phase: Phase, layout: _Layout, passes: Ints) -> Table:
    shells = layout.shells
    # Crossings of each shell as if the source were at the surface; the search adds the rest.
    crossings = np.zeros(shells.k.shape)
    deepest: dict[tuple[int, int], int] = {}
    for direction, wave, top, a, b in passes.tolist():
        if direction in (DOWN, UP):
            crossings[wave, top:b] += direction
            crossings[wave, top : max(a, 0)] -= direction
            deepest[wave, top] = max(deepest.get((wave, top), 0), a, b)
    columns = np.array([(*column, stop) for column, stop in deepest.items()], dtype=np.int64)

    direction, wave = passes[0, :2].tolist()
    p_max = min(layout.p_max, float(shells.u_top[wave, 0])) * JUST_UNDER
    if math.isnan(layout.p_along):
        p = _sample(shells, columns, layout.p_min, p_max)
    else:
        p = np.array([layout.p_along] if layout.p_min <= layout.p_along <= p_max else [])
    distance, distance_above = ray_integrals.tabulate(
        shells, columns, crossings, wave, layout.node("cmb"), p
    )
    along, branch = not math.isnan(layout.p_along), _BRANCHES[phase.branch]
    return Table(columns, crossings, wave, direction, along, branch, p, distance, distance_above)


def _sample(shells: Shells, columns: Ints, p_min: float, p_max: float) -> Floats:
    """Return ascending ray parameters, between neighbours of which the distance is smooth."""
    if p_min >= p_max:
        return np.empty(0)
    found = [np.array([p_min, p_max])]
    for wave, first, stop in columns:
        u = np.column_stack([shells.u_top[wave, first:stop], shells.u_bottom[wave, first:stop]])
        u = u.ravel()
        # The distance jumps where a ray first dips into a low-velocity zone: sample both sides.
        found += [u, u[:-1][np.diff(u) > 0] * JUST_UNDER]
    breaks = np.unique(np.concatenate(found))
    breaks = breaks[(breaks >= p_min) & (breaks <= p_max)]
    # Under each break the distance varies as a square root, so samples crowd towards it.
    samples = [
        high
        - (high - low) * np.linspace(0, 1, max(3, math.ceil((high - low) / 3)), endpoint=False) ** 2
        for low, high in pairwise(breaks)
    ]
    return np.unique(np.concatenate([breaks, *samples]))
