"""The terms of events and stations in d = A x + H h + S s, and how they enter a linear solve."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from attrs import evolve, frozen, validators
from scipy import sparse

from tomoframe.arrays import Bools, Floats, Ints, Sparse
from tomoframe.inversion.location.event_terms import EventTerms, Projected
from tomoframe.inversion.stopping import Iterated
from tomoframe.inversion.system import System
from tomoframe.linalg.widened import Widened
from tomoframe.protocols.options import option
from tomoframe.runtime.errors import warn

_POSITIVE = validators.optional(validators.gt(0))
_SETTLED = 1e-6
_LONGEST_MOVE = 30.0  # km in one step; a poorly fixed event could otherwise leave the model
_AT_THE_LIMIT, _NEAR_THE_LIMIT = 0.99, 0.9  # shares of most_km


@frozen(kw_only=True)
class Location:
    """The [location] table of a recipe."""

    method: Literal["none", "joint", "project", "alternate"] = option(
        "none", "How the events' hypocentres and origin times are solved for."
    )
    hypocentres: bool = option(True, "Whether events may move, or only change their origin times.")
    stations: bool = option(False, "Whether each station gets a term of its own.")
    by_wave: bool = option(False, "Whether a station has one term for P waves, and one for S.")
    horizontal_km: float | None = option(
        None, "A prior on shifts north and east.", validator=_POSITIVE
    )
    depth_km: float | None = option(None, "A prior on shifts in depth.", validator=_POSITIVE)
    time_s: float | None = option(None, "A prior on shifts in origin time.", validator=_POSITIVE)
    most_km: float | None = option(
        None, "The furthest that an event may move, in a run of several steps.", validator=_POSITIVE
    )
    station_s: float = option(30.0, "A prior on station terms.", validator=validators.gt(0))
    passes: int = option(20, 'The most alternations of "alternate".', validator=validators.ge(1))

    @property
    def moves_events(self) -> bool:
        return self.method != "none"

    @property
    def is_on(self) -> bool:
        return self.moves_events or self.stations

    @property
    def prior(self) -> Floats:
        """The standard deviations of an event's four shifts; infinite where there is none."""
        given = self.horizontal_km, self.horizontal_km, self.depth_km, self.time_s
        return np.array([value or np.inf for value in given])


@frozen(eq=False)
class Shifts:
    """Each event's shifts (north, east, down, later) in km and s, and each station's term in s."""

    events: Floats
    stations: Floats

    def towards(self, other: "Shifts", share: float) -> "Shifts":
        """Return the shifts that lie this share of the way to the other."""
        return Shifts(
            self.events + share * (other.events - self.events),
            self.stations + share * (other.stations - self.stations),
        )


@frozen(eq=False)
class Statics:
    """Each row's derivatives H by its event's shifts, and its event and station, counted from 0.

    `depths` are those of the events as they are listed, in km. `at_station` is each row's
    derivative by its station's term, which acts as an origin time does, and so cancels in a
    difference.
    """

    settings: Location
    H: Floats
    event: Ints
    station: Ints
    depths: Floats
    at_station: Floats

    def station_columns(self) -> Sparse:
        """Return S."""
        return sparse.csr_array((self.at_station, self.station, np.arange(len(self.H) + 1)))

    def event_terms(self, row_scale: Floats) -> EventTerms:
        return EventTerms(self.H, self.event, row_scale, self.settings.prior)

    def at_rest(self) -> Shifts:
        """Return shifts and terms that are all zero."""
        stations = (self.station.max() + 1) * self.settings.stations
        return Shifts(np.zeros((len(self.depths), 4)), np.zeros(stations))

    def delays(self, shifts: Shifts) -> dict[str, Floats]:
        """Return S s and H h, as far as they are solved for, by their names in residuals.csv."""
        delays = {}
        if self.settings.stations:
            delays["station_s"] = self.at_station * shifts.stations[self.station]
        if self.settings.moves_events:
            delays["event_s"] = np.einsum("ia,ia->i", self.H, shifts.events[self.event])
        return delays

    def penalty(self, shifts: Shifts) -> float:
        """Return what the priors on the shifts and terms add to the objective."""
        sizes = shifts.events / self.settings.prior, shifts.stations / self.settings.station_s
        return sum(float(np.sum(size**2)) for size in sizes)

    def best_shifts(self, station_terms: Floats, unexplained: Floats, row_scale: Floats) -> Shifts:
        """Return the shifts that go with a solve's station terms, and with what its model leaves."""
        if not self.settings.moves_events:
            return evolve(self.at_rest(), stations=station_terms)
        if (
            self.settings.stations
            and self.settings.time_s is None
            and self.at_station @ self.H[:, 3]
        ):
            # A constant trades with the origin times, which take it unless they have a prior.
            station_terms = station_terms - station_terms.mean()
        free = np.ones((len(self.depths), 4), dtype=bool)
        shifts = evolve(self.at_rest(), stations=station_terms)
        return self._refitted(shifts, free, unexplained, row_scale)

    def within_reach(
        self, wanted: Shifts, now: Shifts, unexplained: Floats, row_scale: Floats
    ) -> Shifts:
        """Return the wanted shifts, with no event moved too far from `now` or into the air.

        An event that is held at the surface has its other shifts fitted again.
        """
        if not self.settings.moves_events:
            return wanted
        highest = -np.maximum(self.depths, 0)
        events, free = wanted.events.copy(), np.ones(wanted.events.shape, dtype=bool)
        free[:, 2] = events[:, 2] >= highest
        if not free.all():
            events[:, 2] = np.maximum(events[:, 2], highest)
            events = self._refitted(
                evolve(wanted, events=events), free, unexplained, row_scale
            ).events
        move = events - now.events
        lengths = np.linalg.norm(move[:, :3], axis=1, keepdims=True)
        events = now.events + move / np.maximum(lengths / _LONGEST_MOVE, 1)
        events /= np.maximum(self._share_of_reach(events) / _AT_THE_LIMIT, 1)[:, None]
        return evolve(wanted, events=events)

    def _share_of_reach(self, events: Floats) -> Floats:
        lengths: Floats = np.linalg.norm(events[:, :3], axis=1)
        return lengths / (self.settings.most_km or np.inf)

    def strays(self, shifts: Shifts) -> Bools:
        """Return the rows of the events that have moved about as far as they may."""
        is_stray = self._share_of_reach(shifts.events) > _NEAR_THE_LIMIT
        return np.asarray(is_stray[self.event] & self.H.any(axis=1))

    def retimed(self, shifts: Shifts, unexplained: Floats, row_scale: Floats) -> Shifts:
        """Return the shifts with the origin times that best suit the rest."""
        if not self.settings.moves_events:
            return shifts
        free = np.tile([False, False, False, True], (len(self.depths), 1))
        return self._refitted(shifts, free, unexplained, row_scale)

    def _refitted(
        self, shifts: Shifts, free: Bools, unexplained: Floats, row_scale: Floats
    ) -> Shifts:
        held = evolve(shifts, events=shifts.events * ~free)
        terms = evolve(self, H=self.H * free[self.event]).event_terms(row_scale)
        found = terms.shifts(unexplained - sum(self.delays(held).values()))
        return evolve(shifts, events=np.where(free, found, shifts.events))

    def system(self, plain: System) -> System:
        """Return the system with stations as further unknowns, and the events projected out."""
        if self.settings.stations:
            columns = self.station_columns()
            plain = _widened(plain, columns, np.full(columns.shape[1], 1 / self.settings.station_s))
        if not self.settings.moves_events:
            return plain
        return evolve(plain, A=Projected(plain.A, self.event_terms(plain.row_scale)), cache={})

    def solved_in(self, system: System) -> System:
        """Return the system that the method hands to the solver."""
        if not isinstance(system.A, Projected) or self.settings.method == "project":
            return system
        bare = evolve(system, A=system.A.inner, cache={})
        return (
            _widened(bare, *system.A.terms.columns()[:2])
            if self.settings.method == "joint"
            else bare
        )

    def solve(
        self, run: Callable[[System, Floats], Iterated], system: System, data: Floats
    ) -> Iterated:
        """Return the model and station terms by the chosen method; the shifts follow from them."""
        inner = self.solved_in(system)
        if self.settings.method != "alternate":
            reached = run(inner, data)
            return evolve(reached, x=reached.x[: system.A.shape[1]])
        terms, x = self.event_terms(system.row_scale), np.zeros((inner.A.shape[1], 1))
        for _ in range(self.settings.passes):
            shifts = terms.shifts((data - inner.A.forward(x))[:, 0])
            reached = run(inner, data - terms.delays(shifts)[:, None])
            change, x = np.linalg.norm(reached.x - x), reached.x
            if change <= _SETTLED * np.linalg.norm(x):
                return reached
        warn(
            f"Alternating had not converged after {self.settings.passes} passes; the last changed the "
            f'model by {change / np.linalg.norm(x):.1e} of itself. "project" goes straight to the end.'
        )
        return reached


def joined_statics(parts: Sequence[tuple[slice, Statics]], count: int) -> Statics:
    """Return the terms of some ranges among `count` rows. Only the first may have station terms."""
    (_, first), moving = parts[0], [one for _, one in parts if one.settings.moves_events]
    if len(first.H) == count:
        return first
    H, at_station = np.zeros((count, 4)), np.zeros(count)
    (event, station), events = np.zeros((2, count), dtype=np.int64), 0
    for rows, one in parts:
        H[rows], event[rows] = one.H * one.settings.moves_events, events + one.event
        events += len(one.depths)
    station[parts[0][0]], at_station[parts[0][0]] = first.station, first.at_station
    settings = evolve(first.settings, method=(moving or [first])[0].settings.method)
    depths = np.concatenate([one.depths for _, one in parts])
    return Statics(settings, H, event, station, depths, at_station)


def _widened(system: System, columns: Sparse, damping: Floats) -> System:
    """Return the system with more unknowns, damped by factors that do not follow the weight."""
    A, n_terms = Widened(system.A, columns), system.n_terms + len(damping)
    return evolve(system, A=A, penalty=system.penalty.widened(damping), cache={}, n_terms=n_terms)
