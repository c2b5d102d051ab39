"""Matrices and their products, and the least-squares problem that solvers see."""

from tomoframe.linalg.foreign import as_operator
from tomoframe.linalg.operators import Operator
from tomoframe.linalg.problem import Problem
from tomoframe.linalg.sparse import SparseOperator

__all__ = ["Operator", "Problem", "SparseOperator", "as_operator"]
