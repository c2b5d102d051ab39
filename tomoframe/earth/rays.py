"""First arrivals and ray paths for whole tables of rows."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

import numpy as np
from attrs import evolve, frozen
from numpy.typing import ArrayLike

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.earth import ray_integrals
from tomoframe.earth.model import EarthModel
from tomoframe.earth.phases import Phase, parse_phase
from tomoframe.earth.routes import Route, lay_out
from tomoframe.earth.shells import cut_into_shells
from tomoframe.earth.slowness import Steps, steps_of
from tomoframe.runtime.errors import InputError

HIGHEST_SOURCE = 20.0  # km above the surface

_LOCAL = math.radians(15.0)  # as far as an upgoing wave comes first
_LIFTED = f"have a source up to {HIGHEST_SOURCE:g} km above the surface, and start at the surface"
_SHADOWED = "name a direct wave in the core shadow, and are traced as the diffracted wave"
_LONG_WAY = "have no arrival along the minor arc, and are traced the long way round"


@frozen(kw_only=True, eq=False)
class Arrivals:
    """The first arrival of each row. A rejected row has NaN for its time and ray parameter.

    Attributes
    ----------
    time, ray_parameter
        In s, and in s/rad.
    lead
        The time in s until the next branch of the phase arrives; infinite if none does.
    depth, distance
        The source depth in km and the distance run in radians, as traced.
    major
        Whether the ray leaves away from the station, and goes the long way round.
    rejected, notices
        As in `tomoframe.Support`.
    """

    time: Floats
    ray_parameter: Floats
    lead: Floats
    depth: Floats
    distance: Floats
    major: Bools
    rejected: Mapping[int, str]
    notices: Mapping[str, int]
    _routes: list[tuple[Route, Ints]]

    def reject(self, reasons: Mapping[int, str]) -> "Arrivals":
        """Return the arrivals with these rows rejected as well."""
        keep = np.ones(len(self.time), dtype=bool)
        keep[list(reasons)] = False
        return evolve(
            self,
            time=np.where(keep, self.time, np.nan),
            ray_parameter=np.where(keep, self.ray_parameter, np.nan),
            rejected={**self.rejected, **reasons},
            routes=[(route, rows[keep[rows]]) for route, rows in self._routes],
        )


@frozen(eq=False)
class Rays:
    """Nodes along rays, laid out as in `tomoframe.Paths`.

    `time` is the duration in s of the step that leads to a node; `shear` says if it is run as S.
    """

    offsets: Ints
    angle: Floats
    radius: Floats
    time: Floats
    shear: Bools


class RayTracer:
    """Traces named phases through a 1-D model. One tracer may serve several threads.

    If `local`, the names P and S stand for the upgoing wave too, where that comes first.

    >>> from tomoframe.earth import load_earth
    >>> RayTracer(load_earth("ak135")).arrivals(["P", "ScS"], 0, [60, 40]).time.round(1)
    array([ 608.3, 1065. ])
    """

    def __init__(self, model: EarthModel, *, local: bool = False) -> None:
        self.model, self.local = model, local
        self._shells = cut_into_shells(model)
        self._route: Callable[[Phase], Route] = lru_cache(maxsize=128)(
            lambda phase: lay_out(phase, model, self._shells)
        )

    def sensed_depths(self, phases: Iterable[str]) -> dict[str, tuple[float, float]]:
        """Return the depths between which these phases may run as "P", and as "S"."""
        edges = (0.0, self.model.cmb, self.model.icb, self.model.radius)
        regions = defaultdict(list)
        for name in set(phases):
            try:
                legs = parse_phase(name).legs
            except InputError:  # its rows are rejected when they are traced
                continue
            for leg in legs:
                regions[str(leg.wave)].append(leg.region)
        return {wave: (edges[min(r)], edges[max(r) + 1]) for wave, r in regions.items()}

    def arrivals(
        self, phase: ArrayLike, depth: ArrayLike, distance: ArrayLike, major: ArrayLike = False
    ) -> Arrivals:
        """Return the first arrivals of phases from depths in km, at distances of 0 to 180°."""
        names, depths, degrees, long_way = np.broadcast_arrays(
            np.atleast_1d(np.asarray(phase, dtype=object)), depth, distance, major
        )
        search = _Search(self, depths.astype(float), np.radians(degrees), long_way.astype(bool))
        for name in dict.fromkeys(names.tolist()):
            search.find(name, np.flatnonzero(names == np.array(name, dtype=object)))
        return search.result()

    def rays(self, arrivals: Arrivals) -> Rays:
        """Return the paths of arrivals, in steps of at most 1° except along a boundary."""
        itinerary = np.zeros((len(arrivals.time), 2), dtype=np.int64)
        passes: list[Ints] = [np.empty((0, 5), dtype=np.int64)]
        used = 0
        capacity = int(arrivals.distance.sum() / ray_integrals.LONGEST_STEP) + 1
        for route, rows in arrivals._routes:
            itinerary[rows] = used, used + len(route.passes)
            used += len(route.passes)
            passes.append(route.passes)
            shells_crossed = np.abs(route.passes[:, 4] - route.passes[:, 3]).sum()
            from_source = len(route.table.distance_above)
            capacity += len(rows) * int(shells_crossed + 3 * len(route.passes) + from_source)
        offsets, angle, radius, time, wave = ray_integrals.draw(
            self._shells,
            np.concatenate(passes),
            itinerary,
            arrivals.depth,
            arrivals.distance,
            arrivals.ray_parameter,
            arrivals.time,
            capacity,
        )
        return Rays(offsets, angle, radius, time, wave.view(np.bool_))

    def steps(self, arrivals: Arrivals, rays: Rays) -> Steps:
        """Return the vertical slowness along rays."""
        return steps_of(self._shells, rays.offsets, rays.radius, rays.shear, arrivals.ray_parameter)


class _Search:
    """Applies the conventions of catalogues to the rows of one call."""

    def __init__(self, tracer: RayTracer, depth: Floats, minor: Floats, major: Bools) -> None:
        self.tracer, self.given_depth, self.minor, self.major = tracer, depth, minor, major
        self.depth = np.maximum(depth, 0.0)
        self.time, self.p, self.lead = np.full((3, len(depth)), np.nan)
        self.routes: list[tuple[Route, Ints]] = []
        self.rejected: dict[int, str] = {}
        self.notices: Counter[str] = Counter()

    def find(self, name: str, rows: Ints) -> None:
        try:
            phase = parse_phase(name)
            route = self.tracer._route(phase)
        except InputError as fault:
            self.rejected |= dict.fromkeys(rows.tolist(), str(fault))
            return
        rows = self.with_sound_sources(route, rows)
        rows = rows[np.argsort(self.depth[rows], kind="stable")]
        if self.tracer.local and name in ("P", "S"):
            upgoing, shells = self.tracer._route(parse_phase(name.lower())), self.tracer._shells
            where = self.depth[rows], self.minor[rows]
            up, down = (
                ray_integrals.first_arrivals(shells, r.table, *where)[1] for r in (upgoing, route)
            )
            first = np.isfinite(up) & ~(down < up) & ~self.major[rows]
            self.attempt(upgoing, rows[first], False)
            rows = rows[~first]
        rows = self.attempt(route, rows, self.major[rows])
        asked_major, rows = rows[self.major[rows]], rows[~self.major[rows]]
        model = self.tracer.model
        if len(rows) and model.cmb < model.radius and (diffracted := phase.in_shadow()):
            rows = self.attempt(self.tracer._route(diffracted), rows, False, _SHADOWED)
        if len(rows) and not route.table.along:
            rows = self.attempt(route, rows, True, _LONG_WAY)
        for row in [*rows.tolist(), *asked_major.tolist()]:
            arc = " along the major arc" if self.major[row] else ""
            near = name in ("P", "S") and self.minor[row] < _LOCAL and not self.tracer.local
            cure = (
                "for the upgoing wave, set kernel.local = true" if near else "check the phase name"
            )
            self.rejected[row] = (
                f"{name} has no arrival at {math.degrees(self.minor[row]):.2f} degrees{arc} from a "
                f"depth of {self.depth[row]:g} km in {model.name}; {cure}"
            )

    def with_sound_sources(self, route: Route, rows: Ints) -> Ints:
        shallowest, deepest = route.source_depths
        depth = self.depth[rows]
        sound = (
            (self.given_depth[rows] >= -HIGHEST_SOURCE) & (depth >= shallowest) & (depth < deepest)
        )
        for row in rows[~sound].tolist():
            self.rejected[row] = (
                f"the source depth is {self.given_depth[row]:g} km, but {route.phase.name} needs "
                f"{shallowest or -HIGHEST_SOURCE:g} to {deepest:g} km; is it in km, positive down?"
            )
        return rows[sound]

    def attempt(self, route: Route, rows: Ints, major: Bools | bool, notice: str = "") -> Ints:
        """Record the rows that have an arrival on this route and arc, and return the others."""
        distance = np.where(major, 2 * np.pi - self.minor[rows], self.minor[rows])
        p, time, lead = ray_integrals.first_arrivals(
            self.tracer._shells, route.table, self.depth[rows], distance
        )
        found = np.isfinite(time)
        served = rows[found]
        self.p[served], self.time[served], self.lead[served] = p[found], time[found], lead[found]
        self.major[served] = np.broadcast_to(major, rows.shape)[found]
        self.routes.append((route, served))
        if notice:
            self.notices[notice] += len(served)
        return rows[~found]

    def result(self) -> Arrivals:
        self.notices[_LIFTED] = int(np.sum((self.given_depth < 0) & np.isfinite(self.time)))
        return Arrivals(
            time=self.time,
            ray_parameter=self.p,
            lead=self.lead,
            depth=self.depth,
            distance=np.where(self.major, 2 * np.pi - self.minor, self.minor),
            major=self.major,
            rejected=self.rejected,
            notices=+self.notices,
            routes=self.routes,
        )
