"""An LSQR iteration on the real mantle matrix, against scipy's, PyLops's and a plain read.

An iteration with the events projected out is set against the same plain one of scipy.
"""

from functools import partial

import numpy as np
import pylops
from scipy.sparse.linalg import lsqr
from timing import mantle_data, race, report

import tomoframe as tf
from tomoframe.inversion.location.event_terms import EventTerms, Projected
from tomoframe.runtime.threads import run_together, thread_count

ITERATIONS = 60


@tf.compiled
def read_through(words):
    total = 0
    for i in range(len(words)):
        total += words[i]
    return total


def run():
    data = mantle_data()
    A = tf.sensitivity("ray", "blocks", data)
    stored, size = A.tocsr(), sum(slab.nbytes for slab in A.in_stored_order().A._slabs)
    parts = np.array_split(np.ones(size // 8, dtype=np.int64), thread_count())
    never = {"atol": 0, "btol": 0, "conlim": 0}

    terms = EventTerms(A.source_derivatives, data.events, data.sigma, np.full(4, np.inf))
    projected = partial(tf.solve, Projected(A, terms), data.values, tol=0, max_iter=ITERATIONS)

    def ours():
        return tf.solve(A, data.values, tol=0, max_iter=ITERATIONS).x

    def by_scipy():
        return lsqr(stored, data.values, iter_lim=ITERATIONS, **never)[0]

    def by_pylops():
        solve = pylops.optimization.basic.lsqr
        return solve(pylops.MatrixMult(stored), data.values, niter=ITERATIONS, **never)[0]

    def plain_reads():
        for _ in range(ITERATIONS):
            run_together([partial(read_through, part) for part in parts])

    ours(), projected(), plain_reads()  # compiles
    seconds, (found, _, _, *others) = race(
        ours, projected, plain_reads, by_scipy, by_pylops, rounds=5
    )
    our_time, projected_time, read_time, scipy_time, pylops_time = np.divide(seconds, ITERATIONS)
    # Rounding makes any two LSQR codes drift apart, so that is measured, not assumed away.
    difference = max(np.linalg.norm(found - x) / np.linalg.norm(x) for x in others)
    assert difference < 1e-2
    print(
        f"{stored.shape[0]:,} × {stored.shape[1]:,}, {stored.nnz:,} entries in {size / 1e6:.0f} MB"
    )
    print(f"The models differ by {difference:.1e}")
    print(f"That is {read_time / our_time:.0%} of a bandwidth of {size / read_time / 1e9:.1f} GB/s")
    report("An LSQR iteration", our_time, "PyLops", pylops_time, 3)
    met = report("An LSQR iteration", our_time, "scipy", scipy_time, 4)
    return met & report("The same with project", projected_time, "scipy", scipy_time, 2)
