"""A phase laid onto the shells of one model, with its distances tabulated by ray parameter."""

import math
from itertools import pairwise

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats, Ints
from tomoframe.earth import ray_integrals
from tomoframe.earth.levels import Guide, LevelError, Levels
from tomoframe.earth.phases import Leg, Phase
from tomoframe.earth.ray_integrals import (
    ABOVE,
    BELOW,
    DOWN,
    JUST_UNDER,
    RECEIVER,
    SOURCE,
    UP,
    Approach,
    Table,
)
from tomoframe.earth.shells import Shells
from tomoframe.runtime.errors import InputError

_BRANCHES = {"": 0, "ab": 1, "bc": -1}


@frozen(eq=False)
class Route:
    """The way that one phase takes through the shells.

    `passes` is the itinerary that `ray_integrals.draw` follows; `table` serves the search for p.
    Each end lies at or under the first of its two nodes, and above the second.
    """

    passes: Ints
    table: Table
    source_nodes: tuple[int, int]
    receiver_nodes: tuple[int, int]


def lay_out(levels: Levels, phase: Phase, ceiling: int) -> Route:
    """Return the route of a phase whose ends are not above the node `ceiling`.

    Raises InputError if this model cannot carry it.
    """
    layout = _Layout(levels)
    try:
        tops = [layout.top_of(leg, phase, ceiling) for leg in phase.legs]
        for leg, top in zip(phase.legs, tops, strict=True):
            layout.add(leg, top)
    except LevelError as why:
        raise InputError(f"{phase.name} cannot be traced: {levels.model.name} {why}") from None
    return layout.route(_BRANCHES[phase.branch])


def lay_out_guided(
    levels: Levels, wave: int, guide: Guide, directions: tuple[int, int], ceiling: int
) -> Route:
    """Return the route to a guide, along it and on to the receiver, going in these directions."""
    layout, (node, side) = _Layout(levels), guide
    top = min(layout.under_sea(wave, ceiling), node)
    layout.p_along = levels.slowness(wave, guide) * JUST_UNDER
    layout.p_max = layout.least_u(wave, top, node)
    moves = (directions[0], SOURCE, node), (side, node, node), (directions[1], node, RECEIVER)
    layout.passes = [(direction, wave, top, a, b) for direction, a, b in moves]
    return layout.route(0)


class _Layout:
    """Collects the passes of successive legs, and the ray parameters that they all allow."""

    def __init__(self, levels: Levels) -> None:
        self.levels, self.shells = levels, levels.shells
        self.passes: list[tuple[int, int, int, int, int]] = []
        self.p_min, self.p_max = 0.0, math.inf
        self.p_along = math.nan

    def under_sea(self, wave: int, node: int) -> int:
        return max(node, self.levels.ground) if wave and self.levels.has_sea else node

    def top_of(self, leg: Leg, phase: Phase, ceiling: int) -> int:
        """Return the node from which a leg is counted, which its like in the phase share."""
        if leg.region:
            return self.levels.node(("cmb", "icb")[leg.region - 1])
        alike = [other for other in phase.legs if (other.wave, other.region) == (leg.wave, 0)]
        nodes = [node for other in alike for node in self.nodes_of(other) if node >= 0]
        return min([self.under_sea("PS".index(leg.wave), ceiling), *nodes])

    def nodes_of(self, leg: Leg) -> tuple[int, int, int]:
        """Return the nodes at which a leg starts and ends, and the deepest that it may reach."""
        start, end = self.levels.node(leg.start), self.levels.node(leg.end)
        if leg.zone:
            return start, end, self.levels.zone(leg.zone)[leg.shape != "head"]
        return start, end, max(start, end) if leg.floor is None else self.levels.node(leg.floor)

    def add(self, leg: Leg, top: int) -> None:
        wave, (start, end, deepest) = "PS".index(leg.wave), self.nodes_of(leg)
        centre = len(self.shells.radius) - 1
        if top == centre or (deepest == centre and leg.shape != "turning"):
            raise LevelError("lacks that part of the core")
        if leg.shape == "turning":  # an S wave may still turn above a layer of melt
            fluid = top + np.flatnonzero(self.shells.u_top[wave, top:deepest] == 0)
            deepest = int(fluid[0]) if len(fluid) and fluid[0] > max(start, end, top) else deepest
        if not self.shells.u_top[wave, top : max(deepest, top)].all():
            raise LevelError("has a fluid layer in the way of an S leg")
        moves = {"down": [(DOWN, start, end)], "up": [(UP, start, end)]}.get(
            leg.shape, [(DOWN, start, deepest), (UP, deepest, end)]
        )
        if any(min(a, b) >= 0 and (b - a) * direction <= 0 for direction, a, b in moves):
            raise LevelError("has its boundaries in another order")
        if leg.shape == "turning":
            roof = self.levels.zone(leg.zone)[0]
            self.limit_turning(wave, top, max(start, end, top, roof), deepest)
        else:
            self.p_max = min(self.p_max, self.least_u(wave, top, max(deepest, top)))
        if leg.shape in ("diffracted", "head"):
            guide = Guide(deepest, ABOVE if leg.shape == "diffracted" else BELOW)
            u = self.levels.slowness(wave, guide)
            self.p_along = float(np.fmin(self.p_along, u * JUST_UNDER))
            moves.insert(1, (guide.side, deepest, deepest))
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

    def limits(self, direction: int, node: int) -> tuple[int, int]:
        """Return the nodes between which an end lies, if the ray runs from it to this node."""
        if node < 0:
            return 0, self.levels.cmb
        return (0, node) if direction == DOWN else (node, self.levels.cmb)

    def route(self, branch: int) -> Route:
        shells, first, last = self.shells, self.passes[0], self.passes[-1]
        # Crossings of each shell as if the ends were at their tops; the search adds the rest.
        crossings = np.zeros(shells.k.shape)
        deepest: dict[tuple[int, int], int] = {}
        for direction, wave, top, a, b in self.passes:
            if direction in (DOWN, UP):
                crossings[wave, top : max(b, 0)] += direction
                crossings[wave, top : max(a, 0)] -= direction
                deepest[wave, top] = max(deepest.get((wave, top), top), a, b)
        columns = np.array([(*column, stop) for column, stop in deepest.items()], dtype=np.int64)

        leaving, arriving = first[1:3], last[1:3]
        p_max = min(self.p_max, shells.u_top[leaving], shells.u_top[arriving]) * JUST_UNDER
        if along := not math.isnan(self.p_along):
            p = np.array([self.p_along] if self.p_min <= self.p_along <= p_max else [])
        else:
            p = _sample(shells, columns, self.p_min, p_max)
        above = {
            column: ray_integrals.tabulate_above(shells, *column, self.levels.cmb, p)
            for column in {leaving, arriving}
        }
        table = Table(
            columns,
            crossings,
            along,
            branch,
            p,
            ray_integrals.tabulate(shells, columns, crossings, p),
            Approach(first[1], first[0], first[2], above[leaving]),
            Approach(last[1], -last[0], last[2], above[arriving]),
        )
        passes = np.array(self.passes, dtype=np.int64)
        return Route(passes, table, self.limits(first[0], first[4]), self.limits(-last[0], last[3]))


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
