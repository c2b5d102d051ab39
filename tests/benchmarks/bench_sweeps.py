"""A sweep of plain Kaczmarz and of plain SIRT against an iteration of scipy's LSQR, on one thread.

Each reads the matrix twice. A sweep is to cost no more.
"""

import time
from functools import partial

import numpy as np
from scipy.sparse.linalg import lsqr
from timing import mantle_data, one_thread, race, real_data, report

import tomoframe as tf

SWEEPS = range(10, 31)  # past the set-up, and the first iterations whose residuals are all measured


def run():
    sets = {
        "Rayleigh": ("great-circle", real_data("surface/rayleigh_50s_global.csv.gz")),
        "mantle": ("ray", mantle_data()),
    }
    met = True
    for name, (kernel, data) in sets.items():
        A = tf.sensitivity(kernel, "blocks", data)

        def sweep(solver, A=A):
            clock = {}

            def note(step, x):
                clock[step] = time.perf_counter()

            tf.solve(A, A.delays, solver=solver, tol=0, max_iter=SWEEPS[-1], callback=note)
            return (clock[SWEEPS[-1]] - clock[SWEEPS[0]]) / (len(SWEEPS) - 1)

        with one_thread():
            rounds = [[sweep(solver) for solver in ("kaczmarz", "sirt")] for _ in range(3)]
        peer = partial(lsqr, A.tocsr(), A.delays, atol=0, btol=0, conlim=0, iter_lim=20)
        iteration = race(peer)[0][0] / 20
        for solver, seconds in zip(("Kaczmarz", "SIRT"), np.median(rounds, axis=0), strict=True):
            met &= report(f"A {solver} sweep, {name}", seconds, "scipy", iteration, 1)
    return met
