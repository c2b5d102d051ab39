"""The products with a sparse 1,300 × 1,000 matrix that a solve by GCV or the L-curve takes.

They are counted in an operator that shows no entries, for today's code and for the first release.
"""

import sys
import time

import numpy as np
from release import release
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from timing import judge, measured

import tomoframe as tf


def counted(rule):
    """Return the products, the weight and the seconds."""
    rng, count = np.random.default_rng(0), []
    A = sparse.random_array((1300, 1000), density=0.01, rng=rng, format="csr")
    A = sparse.csr_array(A * np.geomspace(1, 0.01, 1000))
    d = A @ rng.normal(size=1000) + rng.normal(0, 0.05, 1300)
    products = (lambda v, G=G: count.append(1) or G @ v for G in (A, A.T))
    operator = LinearOperator(A.shape, *products, dtype=float)
    tf.solve(A, d[:, None] * [1, 2, 3], regularizer="damping", weight=1.0)  # compiles
    began = time.perf_counter()
    weight = tf.solve(operator, d, regularizer="damping", weight=rule).weight
    return len(count), weight, time.perf_counter() - began


def run():
    met = True
    for rule in ("gcv", "lcurve"):
        (ours, weight, seconds), (theirs, their_weight, their_seconds) = (
            map(float, measured(python, __file__, rule)[2].split()[:3])
            for python in (sys.executable, release("python"))
        )
        assert abs(np.log(weight / their_weight)) < 0.1
        met &= judge(
            f"{rule}: {ours:,.0f} products in {seconds:.1f} s; the release: {theirs:,.0f} in "
            f"{their_seconds:.1f} s; ratio {theirs / ours:.1f}, target 5",
            theirs >= 5 * ours,
        )
    return met


if __name__ == "__main__":
    print(*counted(sys.argv[1]))
