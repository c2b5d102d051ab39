"""The search for each row's arrival, by the conventions of catalogues."""

import math
from collections import Counter

import numpy as np

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.earth.branches import REGIONAL, Branches
from tomoframe.earth.phases import Phase, parse_phase
from tomoframe.earth.ray_integrals import DISTINCT, first_arrivals
from tomoframe.earth.routes import Route
from tomoframe.runtime.errors import InputError

_TURN = 2 * np.pi
_LOWERED = "are distant or depth phases of a source above the surface, and start at the surface"
_IN_WATER = "have an end of an S leg in the water, and are traced to the sea floor"
_SHADOWED = "name a direct wave in the core shadow, and are traced as the diffracted wave"
_LONG_WAY = "have no arrival along the minor arc, and are traced the long way round"
_NO_CONRAD = "name Pb or Sb in a crust with no Conrad discontinuity, and are traced as Pg or Sg"
_LOWER_CRUST = "name Pg or Sg from the lower crust, and are traced as Pb or Sb"
_TWO_BRANCHES = (
    "name P or S where a later branch turns in the transition zone, and are traced as the first "
    "arrival, which is Pn or Sn"
)


class Search:
    """Finds the arrivals of the rows of one call. Depths are in km, and distances in radians."""

    def __init__(
        self, branches: Branches, depth: Floats, receiver: Floats, minor: Floats, major: Bools
    ) -> None:
        self.branches, self.levels, self.model = branches, branches.levels, branches.levels.model
        self.depth, self.receiver_depth, self.minor, self.major = depth, receiver, minor, major
        self.distance = np.where(major, _TURN - minor, minor)
        self.time, self.p, self.lead = np.full((3, len(depth)), np.nan)
        self.routes: list[tuple[Route, Ints]] = []
        self.rejected: dict[int, str] = {}
        self.notices: Counter[str] = Counter()

    def find(self, name: str, rows: Ints) -> None:
        """Record the arrival of each of these rows, or why it has none."""
        try:
            phase = parse_phase(name)
            route = self.branches.route(phase, self.levels.top)
        except InputError as fault:
            self.rejected |= dict.fromkeys(rows.tolist(), str(fault))
            return
        rows = self._with_sound_ends(phase, route, rows)
        moved = self._move_ends(phase, route, rows)
        for ceiling, some in self._by_ceiling(rows):
            for row in self._trace(phase, ceiling, some).tolist():
                self.rejected[row] = self._why_not(name, row)
        if any(leg.zone == "b" for leg in phase.legs) and not self.levels.conrad:
            moved[_NO_CONRAD] = rows
        for notice, some in moved.items():
            self.notices[notice] += int(np.isfinite(self.time[some]).sum())

    def _radii(self, rows: Ints) -> tuple[Floats, Floats]:
        return self.model.radius - self.depth[rows], self.model.radius - self.receiver_depth[rows]

    def _by_ceiling(self, rows: Ints) -> list[tuple[int, Ints]]:
        """Group rows by the node from which they are counted, with like ends side by side."""
        depth, receiver = self.depth[rows], self.receiver_depth[rows]
        if not receiver.any() and depth.min(initial=0) == 0:  # as in most global tables
            ceiling = self.levels.ceilings(np.array([self.model.radius]))[0]
            return [(int(ceiling), rows[np.argsort(depth, kind="stable")])]
        rows = rows[np.lexsort((receiver, depth))]
        ceilings = self.levels.ceilings(np.maximum(*self._radii(rows)))
        return [(node, rows[ceilings == node]) for node in np.unique(ceilings).tolist()]

    def _with_sound_ends(self, phase: Phase, route: Route, rows: Ints) -> Ints:
        """Reject the rows with an end where the phase cannot have one, and return the others."""
        levels = self.levels
        for end, depths, (top, bottom) in (
            ("source", self.depth, route.source_nodes),
            ("receiver", self.receiver_depth, route.receiver_nodes),
        ):
            if len(phase.legs) == 1 and phase.legs[0].zone:  # it need not go down
                bottom = levels.cmb
            shallowest = levels.depth_of(top if top > levels.ground else 0)
            deepest = levels.depth_of(bottom)
            own = depths[rows]
            if (sound := (own >= shallowest) & (own < deepest)).all():
                continue
            for row in rows[~sound].tolist():
                self.rejected[row] = (
                    f"the {end} depth is {depths[row]:g} km, but {phase.name} needs "
                    f"{shallowest:g} to {deepest:g} km; is it in km, positive down?"
                )
            rows = rows[sound]
        return rows

    def _move_ends(self, phase: Phase, route: Route, rows: Ints) -> dict[str, Ints]:
        """Lower the ends that are not traced where they are, and return their rows by notice."""
        levels = self.levels
        ground = levels.depth_of(levels.ground)

        def lower(depths: Floats, some: Ints, level: float) -> Ints:
            above: Ints = some[depths[some] < level]
            depths[above] = level
            return above

        if route.source_nodes[0] == levels.ground:
            moved = {_LOWERED: lower(self.depth, rows, ground)}
        else:  # in global catalogues, such a depth is an error of location
            distant = rows[self.depth[rows] < 0]
            distant = distant[self.distance[distant] >= REGIONAL]
            moved = {_LOWERED: lower(self.depth, distant, levels.depth_of(levels.top))}
        if levels.has_sea:
            ends = (self.depth, phase.legs[0]), (self.receiver_depth, phase.legs[-1])
            wet = [lower(depths, rows, ground) for depths, leg in ends if leg.wave == "S"]
            moved[_IN_WATER] = np.unique(np.concatenate([rows[:0], *wet]))
        return moved

    def _trace(self, phase: Phase, ceiling: int, rows: Ints) -> Ints:
        """Record the rows that have an arrival, and return the others."""
        left = self._attempt(phase, ceiling, rows, self.distance[rows])
        if phase.name in ("P", "S"):
            self._count_two_branches(phase, ceiling, rows)
        if not len(left):
            return left
        asked_major, left = left[self.major[left]], left[~self.major[left]]
        if self.model.cmb < self.model.radius and (diffracted := phase.in_shadow()):
            left = self._attempt(diffracted, ceiling, left, self.minor[left], _SHADOWED)
        if phase.name in ("Pg", "Sg") and self.levels.conrad:
            deep = np.minimum(*self._radii(left)) < self.levels.shells.radius[self.levels.conrad]
            lower, some = phase.with_leg(zone="b"), left[deep]
            some = self._attempt(lower, ceiling, some, self.minor[some], _LOWER_CRUST)
            left = np.concatenate([left[~deep], some])
        table = self.branches.route(phase, ceiling).table
        if table.along or not len(left) + len(asked_major):
            return np.concatenate([left, asked_major])
        # Each half turn further on passes the station once, from one side or the other.
        for half in range(1, int(table.distance.max(initial=0) / np.pi) + 2):
            turns, sign = _TURN * ((half + 1) // 2), -1 if half % 2 else 1
            before = left
            left = self._attempt(phase, ceiling, left, turns + sign * self.minor[left], _LONG_WAY)
            self.major[np.setdiff1d(before, left)] = sign < 0
            if sign < 0 and half > 1:
                further = turns - self.minor[asked_major]
                asked_major = self._attempt(phase, ceiling, asked_major, further)
        return np.concatenate([left, asked_major])

    def _attempt(
        self, phase: Phase, ceiling: int, rows: Ints, distance: Floats, notice: str = ""
    ) -> Ints:
        """Record the rows that have an arrival after this distance, and return the others."""
        if not len(rows):
            return rows
        source, receiver = self._radii(rows)
        branches = self.branches.of(phase, ceiling, source, receiver, distance)
        found = np.full((3, len(branches), len(rows)), np.nan)
        for number, (route, is_open) in enumerate(branches):
            some = slice(None) if is_open.all() else is_open
            found[:, number, some] = first_arrivals(
                self.levels.shells, route.table, source[some], receiver[some], distance[some]
            )
        first, (p, time, lead) = _earliest(found)
        arrives: Bools = np.isfinite(time)
        served = rows[arrives]
        self.p[served], self.time[served] = p[arrives], time[arrives]
        self.lead[served], self.distance[served] = lead[arrives], distance[arrives]
        self.routes += [(b.route, rows[arrives & (first == n)]) for n, b in enumerate(branches)]
        if notice:
            self.notices[notice] += len(served)
        return rows[~arrives]

    def _count_two_branches(self, phase: Phase, ceiling: int, rows: Ints) -> None:
        """Count the rows whose name, in the IASPEI list, is that of a later arrival."""
        rows = rows[self.distance[rows] < REGIONAL]
        rows = rows[self.distance[rows] > REGIONAL / 2]
        roof, floor = self.levels.zone("deep")
        if not len(rows) or roof == floor:
            return
        route = self.branches.route(phase.with_leg(zone="deep"), ceiling)
        shells, wave = self.levels.shells, route.table.source.wave
        rows = rows[self.p[rows] > shells.u_bottom[wave, roof - 1]]
        later = first_arrivals(shells, route.table, *self._radii(rows), self.distance[rows])[1]
        self.notices[_TWO_BRANCHES] += int(np.isfinite(later).sum())

    def _why_not(self, name: str, row: int) -> str:
        arc = " along the major arc" if self.major[row] else ""
        near = name in ("P", "S") and self.minor[row] < REGIONAL and not self.branches.local
        cure = "for the upgoing wave, set kernel.local = true" if near else "check the phase name"
        return (
            f"{name} has no arrival at {math.degrees(self.minor[row]):.2f} degrees{arc} from a "
            f"depth of {self.depth[row]:g} km in {self.model.name}; {cure}"
        )


def _earliest(found: Floats) -> tuple[Ints, Floats]:
    """Return each row's first branch, and its p, time and lead, given those of every branch."""
    if found.shape[1] == 1:
        return np.zeros(found.shape[2], dtype=np.int64), found[:, 0]
    first = np.where(np.isnan(found[1]), np.inf, found[1]).argmin(axis=0)
    p, time, lead = found[:, first, np.arange(len(first))]
    delays = np.where(np.abs(found[0] - p) > DISTINCT * p, found[1] - time, np.inf)
    return first, np.array([p, time, np.minimum(lead, delays.min(axis=0))])
