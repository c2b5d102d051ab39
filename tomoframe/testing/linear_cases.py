"""Small least-squares problems of each class, and what a solver must make of them."""

import warnings
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.inversion.linear import Solution
from tomoframe.protocols.solver import Solver
from tomoframe.runtime.errors import TomoframeWarning
from tomoframe.testing.rules import require_close
from tomoframe.workflows.solve import solve

ProblemClass: TypeAlias = Literal[
    "full-rank", "underdetermined", "overdetermined", "rank-deficient", "damped", "smoothed"
]
PROBLEM_CLASSES: tuple[ProblemClass, ...] = get_args(ProblemClass)
CONSISTENT = ("full-rank", "underdetermined")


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
    ) -> Self:
        """Return a problem in which A/σ has rank `size` and that condition number."""
        rng = np.random.default_rng(seed)
        rows = size if problem_class == "underdetermined" else size + 3
        columns = size + 2 if problem_class in ("underdetermined", "rank-deficient") else size
        left, right = (np.linalg.qr(rng.standard_normal((n, size)))[0] for n in (rows, columns))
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
            weight=0.0 if D is None else float(rng.uniform(0.1, 0.6)),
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
            return np.ones(len(sums)) if power is None else np.sqrt(sums)

        rows, columns = root_of_sums(row_power, 1), root_of_sums(column_power, 0)
        scaled = np.linalg.lstsq(G / rows[:, None] / columns, rhs / rows, rcond=1e-10)[0]
        return np.asarray(scaled / columns, dtype=float)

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

    Where the minimiser is unique, it must be reached from another start too.
    """
    traits = case.solve(solver, max_iter=1).solver.traits
    reaches = traits.reaches
    if reaches == "none" or (reaches == "exact-fit" and case.problem_class not in CONSISTENT):
        return
    expected, G = case.minimiser(traits.row_power, traits.column_power), case.stack()[0]
    unique = case.problem_class not in ("underdetermined", "rank-deficient")
    rule = f"It declares {reaches!r}, but misses that on a {case.problem_class} problem"
    for start in (None, np.ones(len(expected))) if unique else (None,):
        found = case.solve(solver, start=start).x
        if reaches == "least-squares":
            require_close(G @ found, G @ expected, rule, 1e-6)
        else:
            require_close(found, expected, rule, 1e-6)
