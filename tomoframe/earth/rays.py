"""First arrivals and ray paths for whole tables of rows."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
from attrs import evolve, frozen
from numpy.typing import ArrayLike

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.earth import ray_integrals
from tomoframe.earth.branches import Branches
from tomoframe.earth.levels import Levels
from tomoframe.earth.model import EarthModel
from tomoframe.earth.phases import parse_phase
from tomoframe.earth.ray_integrals import UP
from tomoframe.earth.routes import Route
from tomoframe.earth.search import Search
from tomoframe.earth.slowness import Steps, steps_of
from tomoframe.runtime.errors import InputError


@frozen(kw_only=True, eq=False)
class Arrivals:
    """The first arrival of each row. A rejected row has NaN for its time and ray parameter.

    Attributes
    ----------
    time, ray_parameter
        In s, and in s/rad.
    lead
        The time in s until the next branch of the phase arrives; infinite if none does.
    depth, receiver_depth, distance
        The depths of the source and the receiver in km, and the distance run in radians, as traced.
    major
        Whether the ray leaves away from the station, and goes the long way round.
    rejected, notices
        As in `tomoframe.Support`.
    """

    time: Floats
    ray_parameter: Floats
    lead: Floats
    depth: Floats
    receiver_depth: Floats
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

    If `local`, P and S stand for the first arrival, be it upgoing, turning or a head wave.
    Otherwise they leave downwards and turn, as in TauP.

    >>> from tomoframe.earth import load_earth
    >>> RayTracer(load_earth("ak135")).arrivals(["P", "ScS"], 0, [60, 40]).time.round(1)
    array([ 608.3, 1065. ])
    """

    def __init__(self, model: EarthModel, *, local: bool = False) -> None:
        self.model, self.local = model, local
        self._branches = Branches(Levels(model), local)
        self._shells = self._branches.levels.shells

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
        self,
        phase: ArrayLike,
        depth: ArrayLike,
        distance: ArrayLike,
        major: ArrayLike = False,
        *,
        receiver_depth: ArrayLike = 0.0,
    ) -> Arrivals:
        """Return the first arrivals of phases at distances of 0 to 180°.

        The depths of the sources and the receivers are in km below sea level.
        """
        names, depths, receivers, degrees, long_way = np.broadcast_arrays(
            np.atleast_1d(np.asarray(phase, dtype=object)), depth, receiver_depth, distance, major
        )
        ends = depths.astype(float), receivers.astype(float)
        search = Search(self._branches, *ends, np.radians(degrees), long_way.astype(bool))
        for name in (distinct := dict.fromkeys(names.tolist())):
            rows = np.arange(len(names))
            if len(distinct) > 1:
                rows = rows[names == np.array(name, dtype=object)]
            search.find(name, rows)
        return Arrivals(
            time=search.time,
            ray_parameter=search.p,
            lead=search.lead,
            depth=search.depth,
            receiver_depth=search.receiver_depth,
            distance=search.distance,
            major=search.major,
            rejected=search.rejected,
            notices=+search.notices,
            routes=search.routes,
        )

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
            # An end is counted as if at the top, and a pass that rises from it may be longer.
            rising = int(route.passes[0, 0] == UP) + int(route.passes[-1, 0] != UP)
            from_ends = rising * len(route.table.source.distance_above)
            capacity += len(rows) * int(shells_crossed + 3 * len(route.passes) + from_ends + 3)
        offsets, angle, radius, time, wave = ray_integrals.draw(
            self._shells,
            np.concatenate(passes),
            itinerary,
            self.model.radius - arrivals.depth,
            self.model.radius - arrivals.receiver_depth,
            arrivals.distance,
            arrivals.ray_parameter,
            arrivals.time,
            capacity,
        )
        return Rays(offsets, angle, radius, time, wave.view(np.bool_))

    def steps(self, arrivals: Arrivals, rays: Rays) -> Steps:
        """Return the vertical slowness along rays."""
        return steps_of(self._shells, rays.offsets, rays.radius, rays.shear, arrivals.ray_parameter)
