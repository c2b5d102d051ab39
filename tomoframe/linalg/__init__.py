"""Matrices and their products, and the least-squares problem that solvers see."""

from tomoframe.linalg.definite import solve_definite
from tomoframe.linalg.foreign import as_operator
from tomoframe.linalg.operators import Operator
from tomoframe.linalg.problem import Problem
from tomoframe.linalg.products import kronecker_stack
from tomoframe.linalg.rows import Rows

__all__ = ["Operator", "Problem", "Rows", "as_operator", "kronecker_stack", "solve_definite"]
