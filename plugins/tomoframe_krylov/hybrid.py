"""A hybrid method: regularize within a growing subspace, and choose the weight there."""

import math
from collections import deque
from collections.abc import Generator, Iterator

import numpy as np
from attrs import evolve, frozen, validators
from scipy.linalg import eigh

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe_krylov.bidiagonal import length
from tomoframe_krylov.lsqr import Lsqr

_PROBED_ROWS, _MOST_PROBES = 20_000, 15
_FACTORS = 10 ** np.arange(-12, 8, 0.1)  # on the first guess of the weight
_BETWEEN = 10 ** np.linspace(-0.1, 0.1, 41)
_AS_GOOD = 1.1  # times the least score
# Of the weight in an iteration. Small weights converge last, and until then seem better than they are.
_FASTEST_FALL, _FASTEST_RISE = 2.0, 10.0
# The subspace grows for a lower weight. One that suits only the present weight would always favour it.
_AHEAD = 0.1
_SETTLED, _STEADY_STEPS = 0.02, 8


@frozen(kw_only=True)
class HybridLsqr:
    """Chooses the weight by GCV as it iterates, and once that has settled goes on as LSQR.

    The subspace grows by the gradient, as LSQR's does (Lampe, Reichel and Voss 2012), so it serves any
    regularizer. Random signs are solved for beside the data, and give tr H of the whole problem.
    """

    traits = tf.Traits(needs="products", reaches="minimum-norm", scalable=True, chooses_weight=True)
    vectors: int = tf.option(
        150,
        "The most iterations in which the weight may change. Each keeps 3 vectors of the unknowns.",
        validator=[validators.ge(1), validators.le(2000)],
    )

    def iterate(self, problem: tf.Problem) -> Iterator[tf.State]:
        if not problem.weight_is_open:
            yield from Lsqr().iterate(problem)
            return
        weight, x = yield from self._search(problem)
        follows = np.append(np.zeros(problem.n_data, dtype=bool), problem.follows)
        there = problem.reweighted(np.where(follows, math.sqrt(weight / problem.weight), 1.0))
        for state in Lsqr().iterate(evolve(there, rhs=there.rhs - there.forward(x))):
            yield evolve(state, x=x + state.x, weight=weight)

    def _search(self, problem: tf.Problem) -> Generator[tf.State, None, tuple[float, Floats]]:
        stack = _Stack(problem)
        spaces = [_Subspace(*column) for column in zip(*stack.right_hand_sides(), strict=True)]
        solved, probes = spaces[: stack.sides], spaces[stack.sides :]
        factor, recent = 1.0, deque[float](maxlen=_STEADY_STEPS)
        for _ in range(self.vectors):
            new = np.column_stack([space.direction(factor * _AHEAD) for space in spaces])
            for space, *columns in zip(spaces, new.T, *stack.products(new), strict=True):
                space.add(*columns)
            factor = _next_factor(factor, solved, probes, stack.rows)
            weight = float(f"{factor * problem.weight:.4g}")
            factor = weight / problem.weight
            x = np.column_stack([space.solution(factor) for space in solved])
            norms = np.sqrt([space.objective(factor) for space in solved])
            slopes = length(np.column_stack([space.gradient(factor) for space in solved]))
            recent.append(math.log(factor))
            is_settled = len(recent) == _STEADY_STEPS and np.ptp(recent) < _SETTLED
            # No stop rule may take the model for converged while its weight still moves.
            slopes = np.maximum(slopes, norms * (np.ptp(recent) if len(recent) > 1 else 1))
            yield tf.State(x=x, residual_norm=norms, gradient_norm=slopes, weight=weight)
            if is_settled:
                break
        return weight, x


class _Stack:
    """G in three parts: the data's rows, those with a weight of their own, and those that follow."""

    def __init__(self, problem: tf.Problem) -> None:
        self.problem, self.sides = problem, problem.rhs.shape[1]
        self.of_data = problem.reweighted(
            np.repeat([1.0, 0.0], [problem.n_data, problem.D.shape[0]])
        )
        in_use = np.append(problem.row_scale > 0, 0 * problem.follows)[:, None]
        self.rows = float(problem.dot(1.0 * in_use, 1.0 * in_use)[0])
        self.scales = [problem.penalty_scale * part for part in (~problem.follows, problem.follows)]

    def _of_penalty(self, scale: Floats, rows: Floats) -> Floats:
        problem = self.problem
        return problem.column_scale[:, None] * problem.D.adjoint_of(scale[:, None] * rows)

    def right_hand_sides(self) -> tuple[Floats, Floats]:
        """Return each part's Gᵀ rhs and ‖rhs‖², by column: the data's, and then the probes'."""
        problem, count = self.problem, min(max(_PROBED_ROWS // int(self.rows), 1), _MOST_PROBES)
        signs = np.pad(problem.signs(count), [(0, problem.D.shape[0]), (0, 0)])
        rhs = np.hstack([self.of_data.rhs, signs])
        pull = np.pad(problem.rhs[problem.n_data :], [(0, 0), (0, count)])
        slopes = [self.of_data.adjoint(rhs), *(self._of_penalty(s, pull) for s in self.scales)]
        squares = [problem.dot(rhs, rhs), *((s > 0) @ pull**2 for s in self.scales)]
        return np.transpose(slopes, (2, 0, 1)), np.transpose(squares)

    def products(self, v: Floats) -> list[Floats]:
        """Return each part's GᵀG v, with a row for each column of v."""
        problem = self.problem
        images = problem.D.forward(np.ascontiguousarray(problem.column_scale[:, None] * v))
        of_data = self.of_data.forward_adjoint(v, np.zeros((problem.shape[0], v.shape[1])), 0.0)
        return [of_data.T, *(self._of_penalty(s, s[:, None] * images).T for s in self.scales)]


class _Subspace:
    """The problem of one right-hand side within orthonormal vectors V, for any factor on the weight.

    In the coordinates Z both the part that stays and the part that follows are diagonal.
    """

    def __init__(self, slopes: Floats, squares: Floats) -> None:
        self.slopes, self.squares = slopes, squares
        self.V, self.staying, self.following = np.empty((3, 0, slopes.shape[1]))
        self.grams, self.projected = np.empty((3, 0, 0)), np.empty((3, 0))
        self.Z, self.share = np.empty((0, 0)), np.empty(0)

    def direction(self, factor: float) -> Floats:
        """Return a new unit vector from the gradient, or zeros if that adds nothing."""
        size, gradient = np.linalg.norm(self.slopes), self.gradient(factor)
        for _ in range(2):
            gradient = gradient - self.V.T @ (self.V @ gradient)
        left = np.linalg.norm(gradient)
        return gradient / left if left > 1e-12 * size else 0 * gradient

    def add(self, v: Floats, *products: Floats) -> None:
        if not v.any():
            return
        self.V = np.vstack([self.V, v])
        self.staying = np.vstack([self.staying, products[0] + products[1]])
        self.following = np.vstack([self.following, products[2]])
        self.grams = np.pad(self.grams, [(0, 0), (0, 1), (0, 1)])
        self.grams[:, -1, :] = self.grams[:, :, -1] = np.array(products) @ self.V.T
        self.projected = np.column_stack([self.projected, self.slopes @ v])
        share, self.Z = eigh(self.grams[2], self.grams.sum(axis=0), check_finite=False)
        self.share = np.clip(share, 0, 1)

    def coordinates(self, factors: Floats | float) -> Floats:
        """Return the minimiser in V, with a row for each factor."""
        pulls, factors = self.projected @ self.Z, np.reshape(factors, (-1, 1))
        z = (pulls[0] + pulls[1] + factors * pulls[2]) / (1 - self.share + factors * self.share)
        return np.asarray(z @ self.Z.T)

    def parts(self, factors: Floats | float) -> Floats:
        """Return each part's ‖G x − rhs‖² for a factor of 1, at the minimiser of each factor."""
        y = self.coordinates(factors)
        sums = self.squares[:, None] - 2 * self.projected @ y.T + np.sum(y @ self.grams * y, axis=2)
        return np.asarray(np.maximum(sums, 1e-14 * self.squares[:, None]))

    def objective(self, factor: float) -> float:
        return float(self.parts(factor)[:, 0] @ [1, 1, factor])

    def solution(self, factor: float) -> Floats:
        return np.asarray(self.coordinates(factor)[0] @ self.V)

    def gradient(self, factor: float) -> Floats:
        y = self.coordinates(factor)[0]
        return np.asarray(
            [1, 1, factor] @ self.slopes - y @ self.staying - factor * y @ self.following
        )


def _next_factor(
    factor: float, solved: list[_Subspace], probes: list[_Subspace], rows: float
) -> float:
    """Return a factor on the weight that is nearer to the highest of the GCV score's best minima."""

    def scores(tried: Floats) -> Floats:
        misfit = np.sum([space.parts(tried)[0] for space in solved], axis=0)
        trace = np.mean([space.coordinates(tried) @ space.projected[0] for space in probes], axis=0)
        return np.asarray(misfit / np.maximum(rows - trace, 1e-9) ** 2)

    rough = np.pad(scores(_FACTORS), 1, constant_values=np.inf)
    is_a_dip = (rough[1:-1] <= rough[:-2]) & (rough[1:-1] <= rough[2:])
    fine = _FACTORS[is_a_dip & (rough[1:-1] <= _AS_GOOD * rough.min())][-1] * _BETWEEN
    best = float(fine[scores(fine).argmin()])
    return min(max(best, factor / _FASTEST_FALL), factor * _FASTEST_RISE)
