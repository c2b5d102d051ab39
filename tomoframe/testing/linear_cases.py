"""Small least-squares problems of each class, and what a solver must make of them."""

from typing import Literal, Self, TypeAlias, get_args

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.inversion.solving import solve
from tomoframe.protocols.solver import Solver
from tomoframe.testing.rules import require, require_close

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

    @classmethod
    def draw(
        cls, problem_class: ProblemClass, size: int = 4, condition: float = 3.0, seed: int = 0
    ) -> Self:
        """Return a problem in which A/σ has rank `size` and that condition number."""
        rng = np.random.default_rng(seed)
        rows = size if problem_class == "underdetermined" else size + 3
        columns = size + 2 if problem_class in ("underdetermined", "rank-deficient") else size
        left, right = (np.linalg.qr(rng.standard_normal((n, size)))[0] for n in (rows, columns))
        sigma = rng.uniform(0.5, 2, rows)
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

    def stack(self) -> tuple[Floats, Floats]:
        """Return [A/σ; √weight D] and its right-hand side."""
        D = np.empty((0, self.A.shape[1])) if self.D is None else self.D
        G = np.vstack([self.A / self.sigma[:, None], np.sqrt(self.weight) * D])
        return G, np.append(self.data / self.sigma, np.zeros(len(D)))

    def minimiser(self) -> Floats:
        """Return the shortest least-squares solution, by LAPACK."""
        return np.linalg.lstsq(*self.stack(), rcond=1e-10)[0].astype(float)

    def solve(
        self, solver: Solver, data: Floats | None = None, start: Floats | None = None
    ) -> Floats:
        return solve(
            self.A,
            self.data if data is None else data,
            sigma=self.sigma,
            solver=solver,
            regularizer=self.D,
            weight=self.weight,
            start=start,
            tol=1e-11,
            max_iter=20_000,
        ).x


def check_minimiser(solver: Solver, case: LinearCase) -> None:
    """Raise ConformanceError unless the solver reaches what its traits declare, on this problem."""
    reaches = solver.traits.reaches
    if reaches == "none" or (reaches == "exact-fit" and case.problem_class not in CONSISTENT):
        return
    found, expected, G = case.solve(solver), case.minimiser(), case.stack()[0]
    require(np.isfinite(found).all(), "The model must be finite")
    rule = f"It declares {reaches!r}, but misses that on a {case.problem_class} problem ({case})"
    if reaches == "least-squares":
        found, expected = G @ found, G @ expected
    require_close(found, expected, rule, 1e-6)
