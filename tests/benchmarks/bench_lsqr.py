"""An LSQR iteration on the real mantle matrix, against scipy's."""

import numpy as np
from scipy.sparse.linalg import lsqr
from timing import mantle_data, race, report

import tomoframe as tf

ITERATIONS = 40


def run():
    data = mantle_data()
    A = tf.sensitivity("ray", "blocks", data)
    stored = A.tocsr()

    def ours():
        return tf.solve(A, data.values, tol=0, max_iter=ITERATIONS).x

    def theirs():
        return lsqr(stored, data.values, atol=0, btol=0, conlim=0, iter_lim=ITERATIONS)[0]

    ours()  # compiles
    (our_time, their_time), (found, expected) = race(ours, theirs, rounds=5)
    # Rounding makes any two LSQR codes drift apart, so that is measured, not assumed away.
    difference = np.linalg.norm(found - expected) / np.linalg.norm(expected)
    assert difference < 1e-2
    print(f"{stored.shape[0]:,} × {stored.shape[1]:,}, {stored.nnz:,} entries; ", end="")
    print(f"the models differ by {difference:.1e}")
    return report("An LSQR iteration", our_time / ITERATIONS, "scipy", their_time / ITERATIONS, 2.5)
