"""Many right-hand sides, and a whole resolution test, against scipy's lsqr run once for each."""

import numpy as np
from scipy.sparse.linalg import lsqr
from timing import mantle_data, mantle_files, race, report

import tomoframe as tf

ITERATIONS, SIDES = 40, 16


def run():
    data = mantle_data()
    A = tf.sensitivity("ray", "blocks", data)
    stored = A.tocsr()
    sides = data.values[:, None] + np.random.default_rng(0).standard_normal((len(data), SIDES))

    def ours():
        return tf.solve(A, sides, tol=0, max_iter=ITERATIONS).x[:, -1]

    def theirs(iterations=ITERATIONS):
        return lsqr(stored, sides[:, -1], atol=0, btol=0, conlim=0, iter_lim=iterations)[0]

    ours()  # compiles
    (our_time, their_time), (found, expected) = race(ours, theirs, rounds=5)
    assert np.linalg.norm(found - expected) < 1e-2 * np.linalg.norm(expected)
    met = report(f"Each of {SIDES} right-hand sides", our_time / SIDES, "scipy", their_time, 8)

    summary = tf.run({"data": mantle_files(), "estimator": "checkerboard,monte-carlo"}).summary
    drawn, noisy = (
        tf.run({"data": mantle_files(), "estimator": name}).summary["seconds"]["estimate"]
        for name in ("posterior", "monte-carlo")
    )
    met &= report("100 samples of the posterior", drawn, "monte-carlo", noisy, 1 / 1.5)
    (one_solve,), _ = race(lambda: theirs(summary["iterations"]))
    work = f"A checkerboard and 100 realisations, {summary['iterations']} iterations"
    return met & report(work, summary["seconds"]["estimate"], "15 scipy solves", 15 * one_solve, 1)
