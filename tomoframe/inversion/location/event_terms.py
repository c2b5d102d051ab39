"""Each event's four unknowns, which enter as d = A x + H h, and their removal from the data."""

from functools import cached_property, partial

import numpy as np
from attrs import evolve, frozen
from scipy import sparse

from tomoframe.arrays import Floats, Ints, Sparse
from tomoframe.linalg import Operator
from tomoframe.linalg.operators import Arranged
from tomoframe.linalg.simd import dot, load, multiply_add, spread, store
from tomoframe.runtime.jit import compiled, inlined
from tomoframe.runtime.threads import run_together, thread_count

# Units in which the columns of H are alike in size: 10 km north, east and down, and 1 s.
_UNITS = np.array([10.0, 10.0, 10.0, 1.0])
_RANK_CUT = 1e-10  # on squared singular values, relatively
_NO_PRIOR = 1e4  # in those units, for a shift that has none while others have
_ROWS_PER_THREAD = 50_000
_MOST_ENTRIES = 50_000_000


@frozen(eq=False)
class EventTerms:
    """The least-squares problem of each event's four shifts.

    H holds ∂T/∂(north, east, depth, time) for each row, and `event` numbers the events from 0.

    `prior` holds the standard deviations of the four shifts, infinite where there is none.
    """

    H: Floats
    event: Ints
    row_scale: Floats
    prior: Floats

    @property
    def has_prior(self) -> bool:
        return bool(np.isfinite(self.prior).any())

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        """Each event's squared singular values of H/σ, 0 where they are lost, and their shifts."""
        units = np.minimum(self.prior, _NO_PRIOR * _UNITS) if self.has_prior else _UNITS
        rows = self.H * units * self.row_scale[:, None]
        sums = [
            np.bincount(self.event, rows[:, a] * rows[:, b]) for a in range(4) for b in range(4)
        ]
        squares, vectors = np.linalg.eigh(np.transpose(sums).reshape(-1, 4, 4))
        cut = 0 if self.has_prior else _RANK_CUT * squares[:, -1:]
        return np.where(squares > cut, squares, 0.0), units[:, None] * vectors

    def _filtered(self, factors: Floats) -> Floats:
        vectors = self._spectrum[1]
        return (vectors * factors[:, None]) @ vectors.transpose(0, 2, 1)

    @cached_property
    def covariance(self) -> Floats:
        """Of each event's shifts, given the model; nothing along a direction that is lost."""
        squares = self._spectrum[0]
        return self._filtered(1 / (squares + 1) if self.has_prior else _reciprocal(squares))

    @cached_property
    def remover(self) -> Floats:
        """G in Q = I − H G Hᵀ/σ², for which ‖Q r/σ‖² is the misfit left by the best shifts."""
        if not self.has_prior:
            return self.covariance
        root = np.sqrt(1 + self._spectrum[0])
        return self._filtered(1 / (root * (1 + root)))

    @property
    def ranks(self) -> Ints:
        free = evolve(self, prior=np.full(4, np.inf)) if self.has_prior else self
        return np.asarray(np.count_nonzero(free._spectrum[0], axis=1))

    def shifts(self, residuals: Floats) -> Floats:
        """Return each event's best (north, east, depth, time) for what the model leaves."""
        pulls = [
            np.bincount(self.event, column * self.row_scale**2 * residuals) for column in self.H.T
        ]
        shifts: Floats = np.einsum("eab,be->ea", self.covariance, pulls)
        return shifts

    def delays(self, shifts: Floats) -> Floats:
        delays: Floats = np.einsum("ia,ia->i", self.H, shifts[self.event])
        return delays

    def columns(self) -> tuple[Sparse, Floats, Floats]:
        """Return H for combinations of shifts whose columns are orthonormal, and their prior's D.

        The third array turns an event's four combinations into shifts.
        """
        squares, vectors = self._spectrum
        lengths = np.sqrt(1 / (squares + 1) if self.has_prior else _reciprocal(squares))
        to_shifts = vectors * lengths[:, None]
        entries = np.einsum("ia,iab->ib", self.H, to_shifts[self.event])
        stored = entries.ravel(), (4 * self.event[:, None] + np.arange(4)).ravel()
        block = sparse.csr_array(
            (*stored, 4 * np.arange(len(entries) + 1)), (len(entries), squares.size)
        )
        return block, lengths.ravel() * self.has_prior, to_shifts


def _reciprocal(values: Floats) -> Floats:
    return 1 / np.where(values > 0, values, np.inf)


@inlined
def _pull(H: Floats, i: int, event: int, value: float, pulls: Floats) -> None:
    store(pulls, 4 * event, multiply_add(load(H, 4 * i), spread(value), load(pulls, 4 * event)))


@compiled
def _shifts(G: Floats, pulls: Floats) -> Floats:
    shifts = np.empty((len(G), 4))
    for row in range(4 * len(G)):
        shifts[row // 4, row % 4] = dot(load(G, 4 * row), load(pulls, row // 4 * 4))
    return shifts


@compiled
def _remove(H: Floats, event: Ints, G: Floats, before: Floats, after: Floats, u: Floats) -> None:
    """u −= after × H G Hᵀ (before × u), in place, a column at a time."""
    for c in range(u.shape[1]):
        pulls = np.zeros((len(G), 4))
        for i in range(len(u)):
            _pull(H, i, event[i], before[i] * u[i, c], pulls)
        shifts = _shifts(G, pulls)
        for i in range(len(u)):
            u[i, c] -= after[i] * dot(load(H, 4 * i), load(shifts, 4 * event[i]))


@compiled
def _pulls(H: Floats, event: Ints, weights: Floats, t: Floats, n_events: int) -> Floats:
    pulls = np.zeros((n_events, 4))
    for i in range(len(t)):
        _pull(H, i, event[i], weights[i] * t[i], pulls)
    return pulls


@compiled
def _renew(
    H: Floats, event: Ints, scale: Floats, t: Floats, u: Floats, shifts: Floats, alpha: float
) -> Floats:
    """Set u ← S (t − H shifts) − α u and t ← S u, and return the pulls of that t."""
    pulls = np.zeros((len(shifts), 4))
    for i in range(len(u)):
        u[i] = scale[i] * (t[i] - dot(load(H, 4 * i), load(shifts, 4 * event[i]))) - alpha * u[i]
        t[i] = scale[i] * u[i]
        _pull(H, i, event[i], t[i], pulls)
    return pulls


@compiled
def _subtract(H: Floats, event: Ints, weights: Floats, t: Floats, shifts: Floats) -> None:
    for i in range(len(t)):
        t[i] -= weights[i] * dot(load(H, 4 * i), load(shifts, 4 * event[i]))


class Projected(Operator):
    """Q A: the matrix less all that shifts of the events could explain (Pavlis and Booker 1980)."""

    def __init__(self, inner: Operator, terms: EventTerms) -> None:
        super().__init__(inner.shape)
        self.inner, self.terms = inner, terms
        self._weights, self._ones = terms.row_scale**2, np.ones(inner.shape[0])
        self._parts = (
            np.ascontiguousarray(terms.H),
            terms.event,
            np.ascontiguousarray(terms.remover),
        )

    def refitted(self, row_scale: Floats) -> "Projected":
        return Projected(self.inner, evolve(self.terms, row_scale=row_scale))

    def _apply(self, u: Floats, before: Floats, after: Floats) -> Floats:
        _remove(*self._parts, before, after, u)
        return u

    def cleaned(self, data: Floats) -> Floats:
        """Return Q data."""
        return self._apply(np.array(data, order="C"), self._weights, self._ones)

    def cleaned_adjoint(self, u: Floats) -> Floats:
        """Return Qᵀ u."""
        return self._apply(np.array(u, order="C"), self._ones, self._weights)

    def forward(self, v: Floats) -> Floats:
        return self._apply(self.inner.forward(v), self._weights, self._ones)

    def adjoint_of(self, u: Floats) -> Floats:
        return self.inner.adjoint_of(self.cleaned_adjoint(u))

    def forward_adjoint(self, v: Floats, u: Floats, alpha: Floats, scale: Floats) -> Floats:
        if v.shape[1] > 1:
            return super().forward_adjoint(v, u, alpha, scale)
        t = self.inner.forward(v)
        self._between_products(t[:, 0], u[:, 0], alpha[0], scale)
        return self.inner.adjoint_of(t)

    def _between_products(self, t: Floats, u: Floats, alpha: float, scale: Floats) -> None:
        """u ← S Q t − α u, then t ← Qᵀ S u, in three sweeps that threads share by rows."""
        (H, event, G), weights = self._parts, self._weights
        # Each thread has sums for all events, which must cost far less than its rows.
        threads = max(1, min(thread_count(), len(t) // max(_ROWS_PER_THREAD, 8 * len(G))))
        ranges = [slice(i * len(t) // threads, (i + 1) * len(t) // threads) for i in range(threads)]
        pulls = run_together(
            [partial(_pulls, H[r], event[r], weights[r], t[r], len(G)) for r in ranges]
        )
        shifts = _shifts(G, np.sum(pulls, axis=0))
        pulls = run_together(
            [partial(_renew, H[r], event[r], scale[r], t[r], u[r], shifts, alpha) for r in ranges]
        )
        shifts = _shifts(G, np.sum(pulls, axis=0))
        run_together([partial(_subtract, H[r], event[r], weights[r], t[r], shifts) for r in ranges])

    def column_squares(self, scale: Floats) -> Floats:
        """Return those of A, which are near enough to scale by."""
        return self.inner.column_squares(scale)

    def rough(self) -> Operator:
        inner = self.inner.rough()
        return self if inner is self.inner else Projected(inner, self.terms)

    def conditioner(self) -> Operator | None:
        return self.inner.conditioner()

    def in_stored_order(self) -> Arranged:
        """Return this rank's rows in their fastest order, still projected.

        An event's rows are all with one rank, so each rank can project its own.
        """
        (inner, order, ranks), terms = self.inner.in_stored_order(), self.terms
        ordered = EventTerms(
            terms.H[order], terms.event[order], terms.row_scale[order], terms.prior
        )
        return Arranged(Projected(inner, ordered), order, ranks)

    @property
    def size_of_pass(self) -> int:
        return self.inner.size_of_pass

    @property
    def has_rows(self) -> bool:
        return self.shape[0] * self.shape[1] <= _MOST_ENTRIES
