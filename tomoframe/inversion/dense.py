"""A small problem in dense factors, which solve it at every weight with no further product."""

import numpy as np
from attrs import frozen
from scipy.linalg import eigh, qr, solve_triangular

from tomoframe.arrays import Floats
from tomoframe.inversion.system import System

_MOST_ENTRIES = 5_000_000
_SINGULAR = 1e-7  # a diagonal entry of R, for columns of norm 1


@frozen(eq=False)
class DenseFactors:
    """The generalised SVD of a stack [A/σ; D] at the weight `balance`.

    The stack maps the columns of X to the orthonormal ones of Q. Those are orthogonal too within the
    rows that follow the weight, where their squared lengths are `shares`.
    """

    A: Floats
    X: Floats
    Q: Floats
    shares: Floats
    balance: float

    @classmethod
    def of(cls, system: System, balance: float, most_work: float) -> "DenseFactors | None":
        """Return the factors, or None if they take more multiplications or the stack is singular."""
        (rows, columns), penalty = system.A.shape, system.penalty
        entries = system.A.size_of_pass + penalty.D.size_of_pass
        is_short = rows + penalty.D.shape[0] < columns
        if entries > _MOST_ENTRIES or entries * columns > most_work or is_short:
            return None
        A = system.row_scale[:, None] * system.A.forward(np.eye(columns))
        stack = np.vstack([A, penalty.scale(balance)[:, None] * penalty.D.forward(np.eye(columns))])
        norms = np.maximum(np.linalg.norm(stack, axis=0), 1e-300)
        Q, R = qr(stack / norms, mode="economic")
        if np.abs(R.diagonal()).min() < _SINGULAR:
            return None
        following = Q[rows:][penalty.follows]
        shares, W = eigh(following.T @ following, driver="evd")
        return cls(A, solve_triangular(R, W) / norms[:, None], Q @ W, shares.clip(0, 1), balance)

    def solve(self, system: System, data: Floats, weight: float) -> Floats:
        """Return the minimiser, for a system that differs at most in the centre of its penalty."""
        penalty, rows, ratio = system.penalty, len(self.A), weight / self.balance
        pull = penalty.scale(ratio * weight) * penalty.target
        along = self.Q[:rows].T @ (system.row_scale[:, None] * system.cleaned(data))
        along += (pull @ self.Q[rows:])[:, None]
        x: Floats = self.X @ (along / (1 - self.shares + ratio * self.shares)[:, None])
        return x

    def residuals(self, system: System, data: Floats, x: Floats) -> Floats:
        """Return (d − A x)/σ."""
        return system.row_scale[:, None] * system.cleaned(data) - self.A @ x
