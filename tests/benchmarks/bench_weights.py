"""The products with a sparse 1,300 × 1,000 matrix that a solve by GCV or the L-curve takes.

They are counted in an operator that shows no entries, for today's code and for the first release.
The target is for random rays through cells. Random entries, whose solves are short, are shown too.
"""

import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from release import release
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from timing import judge, measured

import tomoframe as tf


def matrices():
    rng = np.random.default_rng(0)
    ends = {"sx": 0.0, "sy": rng.uniform(0, 25, 1300), "rx": 40.0, "ry": rng.uniform(0, 25, 1300)}
    grid = tf.create("parameterization", "grid", shape=[40, 25])
    rays = tf.sensitivity("straight", grid, tf.read_data(pd.DataFrame(ends | {"value": 1.0})))
    return {
        "rays": rays.tocsr(),
        "entries": sparse.random_array((1300, 1000), density=0.01, rng=rng),
    }


def counted(rule, file):
    """Return the products, the weight and the seconds."""
    A, rng, count = sparse.load_npz(file).tocsr(), np.random.default_rng(0), []
    d = A @ rng.normal(size=1000) + rng.normal(0, 0.3, 1300)
    products = (lambda v, G=G: count.append(1) or G @ v for G in (A, A.T))
    operator = LinearOperator(A.shape, *products, dtype=float)
    tf.solve(A, d[:, None] * [1, 2, 3], regularizer="damping", weight=1.0)  # compiles
    began = time.perf_counter()
    weight = tf.solve(operator, d, regularizer="damping", weight=rule).weight
    return len(count), weight, time.perf_counter() - began


def run():
    met = True
    for (name, A), rule in product(matrices().items(), ("gcv", "lcurve")):
        with tempfile.TemporaryDirectory() as folder:
            sparse.save_npz(file := Path(folder, "A.npz"), A)
            (ours, weight, seconds), (theirs, their_weight, their_seconds) = (
                map(float, measured(python, __file__, rule, file)[2].split()[:3])
                for python in (sys.executable, release("python"))
            )
        assert abs(np.log(weight / their_weight)) < 0.1, (weight, their_weight)
        line = (
            f"{rule}, random {name}: {ours:,.0f} products in {seconds:.1f} s; the release: "
            f"{theirs:,.0f} in {their_seconds:.1f} s; ratio {theirs / ours:.1f}"
        )
        if name == "rays":
            met &= judge(f"{line}, target 5", theirs >= 5 * ours)
        else:
            print(line)
    return met


if __name__ == "__main__":
    print(*counted(*sys.argv[1:]))
