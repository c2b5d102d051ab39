"""A sweep of plain Kaczmarz and of plain SIRT against two LSQR iterations, on one thread."""

import time

import numpy as np
from timing import mantle_data, one_thread, real_data, report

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
            rounds = [[sweep(solver) for solver in ("lsqr", "kaczmarz", "sirt")] for _ in range(3)]
        lsqr, *others = np.median(rounds, axis=0)
        for solver, seconds in zip(("Kaczmarz", "SIRT"), others, strict=True):
            met &= report(f"A {solver} sweep, {name}", seconds, "two LSQR iterations", 2 * lsqr, 1)
    return met
