"""Fit a 1-D model to local picks, with their hypocentres and station terms (Kissling et al. 1994)."""

import re
from functools import cached_property

import numpy as np
import pandas as pd
import scipy
from attrs import frozen
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse.linalg import splu

from tomoframe.arrays import Floats, Ints, Sparse
from tomoframe.data import Data
from tomoframe.data.phases import is_differential
from tomoframe.earth import EarthModel, PlacedRays, RayTracer, load_earth, place_rays
from tomoframe.earth.profiles import from_nodes
from tomoframe.forward.sources import displaced
from tomoframe.geometry import EARTH_RADIUS, angle_between
from tomoframe.inversion.location.catalogues import station_numbers
from tomoframe.inversion.outliers import MAD_TO_SIGMA
from tomoframe.runtime import progress

START = "ak135"
_MOST_ROWS = 5000  # some thirty velocities need no more
_MOST_STEPS, _SETTLED = 12, 0.003
_NODES = 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2, 3.5, 5, 8, 12, 16, 27.5, 50  # km, beside those of START
_BOTTOM, _MOHO, _UNMOVED = 210.0, 35.0, 5.0  # km; depths below the last move with the Moho
_MOHO_STEP, _MOHO_PRIOR, _MOHO_RANGE = 0.01, 0.25, (-1.0, 0.8)  # of ln(depth / 35 km)
_FEWEST_BELOW = 10  # rays in the mantle, for the Moho to be told
_SHIFT_PRIORS, _TERM_PRIOR = np.array([10.0, 10.0, 10.0, 100.0]), 3.0  # km, s; and in errors
# Picks share the errors that 3-D structure causes, so no survey is worth more than so many.
_INDEPENDENT_ROWS = 500
_CAUCHY = 2.4  # errors, beyond which a residual counts ever less
_SHALLOW_PHASE = re.compile(r"[psPS][gbnm*PS]*(-[psPS][gbnm*PS]*)?")


def minimum_model(data: Data, whole: bool = False) -> list[list[float]]:
    """Return the rows of depth, vp and vs of the model that best fits some whole times.

    It is linear between rows, and no velocity falls with depth, so that every ray exists. Where
    the picks say nothing it is ak135. It stops at 210 km unless rays go deeper or the `whole`
    Earth is wanted, and then it has densities too.
    """
    problem = _Problem(_sample(data))
    state = problem.start()
    with progress.task("Fitting a 1-D model"):
        for _ in range(_MOST_STEPS if len(problem.data) else 0):
            state, gain = problem.stepped(state)
            if gain < _SETTLED:
                break
    nodes = problem.nodes(state.x)
    if whole or not _stays_shallow(data):
        start = load_earth(START)
        below = np.column_stack([start.depth, start.vp, start.vs, start.density])
        below = below[np.flatnonzero(start.depth == _BOTTOM)[-1] + 1 :]
        density = np.interp(problem.depths + problem.sides, start.depth, start.density)
        nodes = np.vstack([np.column_stack([nodes, density]), below])
    rows: list[list[float]] = nodes.round(4).tolist()
    return rows


def _sample(data: Data) -> Data:
    """Return the rows of events spread through the table, less those that are no plain picks."""
    data = data.take(np.isfinite(data.totals) & ~is_differential(data))
    every = -(-len(data) // _MOST_ROWS) or 1
    return data.take(pd.factorize(data.events)[0] % every == 0)


def _distances(data: Data) -> Floats:
    return angle_between(*data.place("source")[:2], *data.place("receiver")[:2]) * EARTH_RADIUS


def _stays_shallow(data: Data) -> bool:
    phases = pd.unique(data[data.named(None, "phase")[0]])
    is_near = _distances(data).max() < 1300 and data.place("source")[2].max() < 150
    return is_near and all(_SHALLOW_PHASE.fullmatch(name) for name in phases)


@frozen(eq=False)
class _State:
    """The unknowns of the model, the shifts of events and terms of stations, and the rays in them."""

    x: Floats
    terms: Floats
    placed: PlacedRays
    residuals: Floats


@frozen(eq=False)
class _Problem:
    """x holds the rise of ln vp from each node to the next, that of ln vs, and ln(Moho / 35 km)."""

    data: Data

    @cached_property
    def depths(self) -> Floats:
        """The nodes, with none so close to the surface that the survey cannot tell it."""
        size = np.hypot(_distances(self.data), self.data.place("source")[2])
        finest = np.median(size) / 40 if len(size) else 1.0
        start = load_earth(START).depth
        own = [*start[start < _BOTTOM], _BOTTOM, *(z for z in _NODES if z >= min(finest, 2))]
        return np.sort(own)

    @cached_property
    def sides(self) -> Floats:
        """A nudge of each node into its own side of a discontinuity."""
        return np.where(np.diff(self.depths, prepend=-1) == 0, 1e-9, -1e-9)

    @cached_property
    def _prior(self) -> tuple[Floats, Floats]:
        """The x of the starting model, and the matrix that makes departures from it standard."""
        start, z = load_earth(START), self.depths
        rises = [
            np.diff(np.log(np.interp(z + self.sides, start.depth, v)), prepend=0).clip(0)
            for v in (start.vp, start.vs)
        ]
        # Velocities vary most near the surface, and alike over a factor of about three in depth.
        layer = np.cumsum(self.sides > 0)
        spread = np.where(z + self.sides < _MOHO, 0.03 + 0.5 / (1 + z / 3), 0.015)
        level = np.log(z + z[1]) + 0.3 * layer
        alike = np.outer(spread, spread) * np.exp(-np.abs(level - level[:, None]))
        root = cholesky(np.kron([[1, 1], [1, 1.15]], alike), lower=True)
        whiten = solve_triangular(root, np.kron(np.eye(2), np.tri(len(z))), lower=True)
        return np.concatenate([*rises, [0]]), sparse.block_diag(
            [whiten, [[1 / _MOHO_PRIOR]]]
        ).toarray()

    @cached_property
    def _event(self) -> Ints:
        return np.asarray(pd.factorize(self.data.events)[0])

    @cached_property
    def _station(self) -> Ints:
        return station_numbers(self.data, by_wave=True)

    @cached_property
    def _n_shifts(self) -> int:
        return 4 * len(np.unique(self._event))

    def nodes(self, x: Floats) -> Floats:
        """Return rows of depth, vp and vs."""
        vp, vs = np.exp(x[:-1].reshape(2, -1).cumsum(axis=1))
        moved = [0, _UNMOVED, _MOHO * np.exp(x[-1]), _BOTTOM]
        depths = np.interp(self.depths, [0, _UNMOVED, _MOHO, _BOTTOM], moved)
        return np.column_stack([depths, vp, np.minimum(vs, vp / 1.3)])

    def start(self) -> _State:
        return self._at(self._prior[0], np.zeros(self._n_shifts + len(np.unique(self._station))))

    def _earth(self, x: Floats) -> EarthModel:
        nodes = np.pad(self.nodes(x), [(0, 0), (0, 1)])
        return from_nodes(START, nodes, {"moho": nodes[self.depths == _MOHO][0, 0]}, None)

    def _at(self, x: Floats, terms: Floats) -> _State:
        data, terms = self.data, terms.copy()
        shifts = terms[: self._n_shifts].reshape(-1, 4)
        highest = np.zeros(len(shifts))
        highest[self._event] = -np.maximum(data.place("source")[2], 0)
        shifts[:, 2] = np.maximum(shifts[:, 2], highest)
        source = displaced(data, shifts[self._event, :3], EARTH_RADIUS).place("source")
        heights = [data[name] / 1000 for name in data.named("receiver", "height")]
        placed = place_rays(
            RayTracer(self._earth(x), local=True),
            data[data.named(None, "phase")[0]],
            source,
            data.place("receiver")[:2],
            height=heights[0] if heights else 0.0,
        )
        later = shifts[self._event, 3] + terms[self._n_shifts :][self._station]
        return _State(x, terms, placed, data.totals - placed.arrivals.time - later)

    def stepped(self, state: _State) -> tuple[_State, float]:
        """Return the state after a step of Gauss and Newton, and the share that it gained."""
        served = np.isfinite(state.residuals)
        if not served.any():
            return state, 0.0
        quality = self.data.sigma / np.median(self.data.sigma)
        spread = MAD_TO_SIGMA * np.median(np.abs(state.residuals / quality)[served])
        error = float(max(spread, 1e-3 * np.median(self.data.totals)))
        sigma, (centre, whiten) = error * np.maximum(quality, 0.1), self._prior
        whiten = whiten * np.sqrt(max(len(sigma) / _INDEPENDENT_ROWS, 1))
        usual_term = max(_TERM_PRIOR * error, float(np.std(state.terms[self._n_shifts :])))
        damping = np.full(len(state.terms), 1 / usual_term)
        damping[: self._n_shifts] = np.resize(1 / _SHIFT_PRIORS, self._n_shifts)

        def objective(trial: _State) -> float:
            sizes = np.nan_to_num(trial.residuals / sigma, nan=10.0)[served]
            priors = np.append(whiten @ (trial.x - centre), damping * trial.terms)
            return float(_CAUCHY**2 * np.log1p((sizes / _CAUCHY) ** 2).sum() + priors @ priors)

        x, terms = self._linear_answer(state, sigma, whiten, damping)
        before = objective(state)
        for share in (1.0, 0.5, 0.25, 0.1):
            trial = self._at(
                state.x + share * (x - state.x), state.terms + share * (terms - state.terms)
            )
            if (after := objective(trial)) < before:
                return trial, 1 - after / before
        return state, 0.0

    def _linear_answer(
        self, state: _State, sigma: Floats, whiten: Floats, damping: Floats
    ) -> tuple[Floats, Floats]:
        """Return the best x within bounds, found with the terms eliminated, and then the terms."""
        residuals = np.nan_to_num(state.residuals)
        scale = np.isfinite(state.residuals) / np.hypot(sigma, residuals / _CAUCHY)
        A = scale[:, None] * self._by_model(state)
        H = sparse.diags_array(scale) @ self._by_terms(state)
        both = np.column_stack([A, scale * residuals + A @ state.x + H @ state.terms])
        taken = splu((H.T @ H + sparse.diags_array(damping**2)).tocsc()).solve(H.T @ both)
        prior = np.column_stack([whiten, whiten @ self._prior[0]])
        left = np.vstack([both - H @ taken, damping[:, None] * taken, prior])
        low, high = np.zeros(len(state.x)), np.full(len(state.x), np.inf)
        surface = [0, len(self.depths)]
        low[surface], (low[-1], high[-1]) = state.x[surface] - 0.7, _MOHO_RANGE
        x = scipy.optimize.lsq_linear(left[:, :-1], left[:, -1], (low, high), method="bvls").x
        return x, taken[:, -1] - taken[:, :-1] @ x

    def _by_terms(self, state: _State) -> Sparse:
        entries = np.pad(np.nan_to_num(state.placed.source_derivatives()), [(0, 0), (0, 1)])
        entries[:, 4] = 1
        columns = [*(4 * self._event + np.arange(4)[:, None]), self._n_shifts + self._station]
        stored = entries.ravel(), np.ravel(columns, "F"), 5 * np.arange(len(entries) + 1)
        return sparse.csr_array(stored, (len(entries), len(state.terms)))

    def _by_model(self, state: _State) -> Floats:
        """Return ∂T/∂x: along the rays for the velocities, and by a difference for the Moho."""
        placed, z, count = state.placed, self.nodes(state.x)[:, 0], len(self.data)
        rays, row = placed.rays, placed.row_of_node
        depth = (EARTH_RADIUS - (rays.radius + np.roll(rays.radius, 1)) / 2 + 1e-9).clip(0, z[-1])
        above = np.searchsorted(z[1:-1], depth, side="right")
        share = (depth - z[above]) / np.diff(z)[above]
        place = (2 * row + rays.shear) * len(z) + above
        by_node = np.bincount(place, rays.time * (share - 1), 2 * count * len(z))
        by_node -= np.bincount(place + 1, rays.time * share, len(by_node))
        by_rise = by_node.reshape(count, 2, -1) @ np.tri(len(z))
        by_moho, moho = np.zeros(count), placed.tracer.model.moho
        if len(np.unique(row[(depth > moho) & (rays.time > 0)])) >= _FEWEST_BELOW:
            deeper = self._at(np.append(state.x[:-1], state.x[-1] + _MOHO_STEP), state.terms)
            by_moho = (state.residuals - deeper.residuals) / _MOHO_STEP
        return np.column_stack([by_rise.reshape(count, -1), np.nan_to_num(by_moho)])
