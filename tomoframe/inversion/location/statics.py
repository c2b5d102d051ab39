"""Solve for the shifts of events, and for station terms, along with the model."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from attrs import evolve, frozen, validators
from scipy import sparse

from tomoframe.arrays import Floats, Ints, Sparse
from tomoframe.inversion.driver import Iterated
from tomoframe.inversion.location.event_terms import EventTerms, Projected
from tomoframe.inversion.regularization import Regularization
from tomoframe.inversion.system import System
from tomoframe.linalg import as_operator
from tomoframe.linalg.composed import Block, assembled
from tomoframe.linalg.widened import Widened
from tomoframe.protocols.options import option
from tomoframe.runtime.errors import warn

_POSITIVE = validators.optional(validators.gt(0))
_SETTLED = 1e-6


@frozen(kw_only=True)
class Location:
    method: Literal["none", "joint", "project", "alternate"] = option(
        "none", "How the events' hypocentres and origin times are solved for."
    )
    stations: bool = option(False, "Whether each station gets a term of its own.")
    horizontal_km: float | None = option(
        None, "A prior on shifts north and east.", validator=_POSITIVE
    )
    depth_km: float | None = option(None, "A prior on shifts in depth.", validator=_POSITIVE)
    time_s: float | None = option(None, "A prior on shifts in origin time.", validator=_POSITIVE)
    station_s: float = option(30.0, "A prior on station terms.", validator=validators.gt(0))
    passes: int = option(20, 'The most alternations of "alternate".', validator=validators.ge(1))
    iterations: int = option(
        1,
        "The times that rays are traced, each from the events as last moved.",
        validator=validators.ge(1),
    )

    @property
    def is_on(self) -> bool:
        return self.method != "none" or self.stations

    @property
    def prior(self) -> Floats:
        given = self.horizontal_km, self.horizontal_km, self.depth_km, self.time_s
        return np.array([value or np.inf for value in given])


@frozen(eq=False)
class Locating:
    """The settings with each row's derivatives, event and station; the last two count from 0."""

    settings: Location
    H: Floats
    event: Ints
    station: Ints

    def station_columns(self) -> Sparse:
        """A station's term acts as an origin time does, and so cancels in a differential time."""
        return sparse.csr_array((self.H[:, 3], self.station, np.arange(len(self.H) + 1)))

    def terms(self, row_scale: Floats) -> EventTerms:
        return EventTerms(self.H, self.event, row_scale, self.settings.prior)

    def system(self, plain: System) -> System:
        """Return the system with stations as further unknowns, and the events projected out."""
        if self.settings.stations:
            columns = self.station_columns()
            plain = _widened(plain, columns, np.full(columns.shape[1], 1 / self.settings.station_s))
        if self.settings.method == "none":
            return plain
        return evolve(plain, A=Projected(plain.A, self.terms(plain.row_scale)), cache={})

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
        terms, x = self.terms(system.row_scale), np.zeros((inner.A.shape[1], 1))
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


def _widened(system: System, columns: Sparse, damping: Floats) -> System:
    """Return the system with more unknowns, damped by factors that do not follow the weight."""
    old, (rows, count) = system.penalty, system.penalty.D.shape
    added = sparse.diags_array(damping, format="csr")[np.flatnonzero(damping)]
    shape = rows + added.shape[0], count + len(damping)
    blocks = [
        Block(old.D, slice(0, rows), slice(0, count)),
        Block(as_operator(added), slice(rows, shape[0]), slice(count, shape[1])),
    ]
    penalty = Regularization(
        D=assembled(blocks, shape),
        target=np.pad(old.target, (0, added.shape[0])),
        follows=np.pad(old.follows, (0, added.shape[0])),
        null_space=None
        if old.null_space is None
        else np.pad(old.null_space, [(0, len(damping)), (0, 0)]),
    )
    return System(
        Widened(system.A, columns), system.row_scale, penalty, n_terms=system.n_terms + len(damping)
    )
