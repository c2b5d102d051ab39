"""Small least-squares problems of each class, and what a solver must make of them."""

import warnings
from itertools import islice
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.inversion.linear import Solution
from tomoframe.linalg import Problem, as_operator
from tomoframe.protocols.solver import Solver
from tomoframe.runtime.communicator import ALONE, Communicator
from tomoframe.runtime.errors import TomoframeWarning
from tomoframe.testing.rules import require, require_close
from tomoframe.workflows.solve import solve

ProblemClass: TypeAlias = Literal[
    "full-rank", "underdetermined", "overdetermined", "rank-deficient", "damped", "smoothed"
]
PROBLEM_CLASSES: tuple[ProblemClass, ...] = get_args(ProblemClass)
CONSISTENT = ("full-rank", "underdetermined")
# Steps down the gradient need about the square of the condition number, times the digits sought.
_STEPS_PER_SQUARE = 60
_NEAR = 0.02  # a part that is dropped or misweighted costs far more


def _orthonormal(rng: np.random.Generator, length: int, count: int, sparse: bool) -> Floats:
    """Return orthonormal columns. Sparse ones come from a few plane rotations."""
    if not sparse:
        return np.linalg.qr(rng.standard_normal((length, count)))[0]
    columns = rng.permutation(np.eye(length))[:, :count]
    for angle in rng.uniform(0.3, 1.2, (2 * length + 2) // 3):
        pair = rng.choice(length, 2, replace=False)
        columns[pair] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]] @ columns[
            pair
        ]
    return columns


@frozen(kw_only=True, eq=False)
class LinearCase:
    """Minimise ‖(A x − data)/σ‖² + weight ‖D x‖².

    Only the classes "full-rank" and "underdetermined" can be fitted exactly. "damped" has D = I
    and "smoothed" has first differences; the others have no D.
    """

    problem_class: ProblemClass
    A: Floats
    data: Floats
    sigma: Floats
    D: Floats | None
    weight: float
    operator: Any = None  # what the solver is given in place of A, if anything

    @classmethod
    def draw(
        cls,
        problem_class: ProblemClass,
        size: int = 4,
        condition: float = 3.0,
        seed: int = 0,
        weighted: bool = True,
        sparse: bool = False,
    ) -> Self:
        """Return a problem in which A/σ has rank `size` and that condition number.

        A `sparse` one has many zeros, and perhaps an empty row or column. A weight is small enough
        to leave the whole stack about as badly conditioned.
        """
        rng = np.random.default_rng(seed)
        rows = size if problem_class == "underdetermined" else size + 3
        columns = size + 2 if problem_class in ("underdetermined", "rank-deficient") else size
        left, right = (_orthonormal(rng, n, size, sparse) for n in (rows, columns))
        sigma = rng.uniform(0.5, 2, rows) if weighted else np.ones(rows)
        A = sigma[:, None] * (left * np.geomspace(1, 1 / condition, size)) @ right.T
        noise = 0 if problem_class in CONSISTENT else sigma * rng.standard_normal(rows) / 2
        penalties = {"damped": np.eye(columns), "smoothed": np.diff(np.eye(columns), axis=0)}
        D = penalties.get(problem_class)
        return cls(
            problem_class=problem_class,
            A=A,
            data=A @ rng.standard_normal(columns) + noise,
            sigma=sigma,
            D=D,
            weight=0.0 if D is None else float(rng.uniform(0.1, 0.6)) * min(1, 3 / condition) ** 2,
        )

    def __str__(self) -> str:
        """The call that poses this problem, to four digits."""
        A, data, sigma = (
            np.round(values, 4).tolist() for values in (self.A, self.data, self.sigma)
        )
        penalty = (
            "" if self.D is None else f", regularizer={self.D.tolist()}, weight={self.weight:.4f}"
        )
        return f"tf.solve({A}, {data}, sigma={sigma}{penalty}, solver=...)"

    def stack(self) -> tuple[Floats, Floats]:
        """Return [A/σ; √weight D] and its right-hand side."""
        D = np.empty((0, self.A.shape[1])) if self.D is None else self.D
        G = np.vstack([self.A / self.sigma[:, None], np.sqrt(self.weight) * D])
        return G, np.append(self.data / self.sigma, np.zeros(len(D)))

    def minimiser(
        self, row_power: float | None = None, column_power: float | None = None
    ) -> Floats:
        """Return the shortest least-squares solution by LAPACK, weighted as `Traits` describes."""
        G, rhs = self.stack()

        def root_of_sums(power: float | None, axis: int) -> Floats:
            sums = np.sum((G != 0) * np.abs(G) ** (power or 0), axis=axis)
            return np.ones(len(sums)) if power is None else np.sqrt(np.where(sums > 0, sums, 1))

        rows, columns = root_of_sums(row_power, 1), root_of_sums(column_power, 0)
        scaled = np.linalg.lstsq(G / rows[:, None] / columns, rhs / rows, rcond=1e-10)[0]
        return np.asarray(scaled / columns, dtype=float)

    def problem(self, rows: slice = slice(None), ranks: Communicator = ALONE) -> Problem:
        """Return it as a solver is handed it, or the part that one of several ranks holds."""
        count = self.A.shape[1]
        D = np.empty((0, count)) if self.D is None else self.D
        return Problem(
            A=as_operator(self.A[rows]),
            D=as_operator(D),
            row_scale=1 / self.sigma[rows],
            penalty_scale=np.full(len(D), np.sqrt(self.weight)),
            weight=self.weight,
            rhs=np.append((self.data / self.sigma)[rows], np.zeros(len(D)))[:, None],
            start=np.zeros((count, 1)),
            column_scale=np.ones(count),
            unique=False,
            ranks=ranks,
        )

    def solve(self, solver: Solver | str, **settings: Any) -> Solution:
        """Solve closely; `settings` go to `tomoframe.solve`."""
        usual: dict[str, Any] = {
            "sigma": self.sigma,
            "weight": self.weight,
            "tol": 1e-11,
            "max_iter": 20_000,
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TomoframeWarning)
            A = self.A if self.operator is None else self.operator
            return solve(A, self.data, solver=solver, regularizer=self.D, **usual | settings)


def check_minimiser(solver: Solver, case: LinearCase) -> None:
    """Raise ConformanceError unless the solver reaches what its traits declare, on this problem.

    Where the minimiser is unique, it must be reached from another start too. A solver gets as many
    iterations as steepest descent would need, up to a million.
    """
    bound = case.solve(solver, max_iter=1).solver
    traits, reaches = bound.traits, bound.traits.reaches
    if reaches == "none" or (reaches == "exact-fit" and case.problem_class not in CONSISTENT):
        return
    expected, G = case.minimiser(traits.row_power, traits.column_power), case.stack()[0]
    rule = f"It declares {reaches!r}, but misses that on a {case.problem_class} problem"
    measured = G if reaches == "least-squares" else np.eye(len(expected))
    singular = np.linalg.svd(G, compute_uv=False)
    if (condition := singular[0] / singular[singular > 1e-10 * singular[0]][-1]) > 10:
        found = _approached(bound, case, measured, measured @ expected, condition)
        rule += f" with the condition number {condition:.3g}"
        require_close(found, measured @ expected, rule, _NEAR)
        return
    unique = case.problem_class not in ("underdetermined", "rank-deficient")
    for start in (None, np.ones(len(expected))) if unique else (None,):
        require_close(measured @ case.solve(solver, start=start).x, measured @ expected, rule, 1e-6)


def _approached(
    solver: Solver, case: LinearCase, measured: Floats, expected: Floats, condition: float
) -> Floats:
    """Step a solver until it is near what is expected, with none of a run's work between the steps."""
    most, found = int(min(_STEPS_PER_SQUARE * condition**2, 1e6)), 0 * expected
    for step, state in enumerate(islice(solver.iterate(case.problem()), most)):
        if step < 50 or step % 50 == 0:
            before, found = found, measured @ state.x[:, 0]
            require(np.isfinite(found).all(), "It must not return NaN or infinity")
            is_stuck = step > 50 and np.array_equal(before, found)
            if is_stuck or np.linalg.norm(found - expected) < _NEAR / 2 * np.linalg.norm(expected):
                break
    return found
