"""Solve the shipped Rayleigh problem with each solver, and plot the error against passes.

Usage: python docs/examples/convergence.py FIGURE.png
"""

import sys
import time

import numpy as np
from matplotlib.figure import Figure

import tomoframe as tf
from tomoframe.demos.rayleigh import measurements

PASSES = 400
# Each solver with its options, and the times that one iteration reads the matrix.
SOLVERS = {
    "lsqr": ({}, 1),
    "lsmr": ({}, 1),
    "cg": ({}, 2),
    "steepest-descent": ({}, 2),
    "sirt": ({"corrected": True, "omega": 1.9}, 1),
    "kaczmarz": ({"form": "extended", "order": "random"}, 2),
}


def compare(table, size, weight):
    """Return the figure, and each solver's seconds and correlation with the direct solution."""
    blocks = tf.create("parameterization", "blocks", size=size)
    A = tf.sensitivity("great-circle", blocks, tf.read_data(table))
    problem = {"A": A, "data": A.delays, "regularizer": "smoothing", "weight": weight}
    began = time.perf_counter()
    exact = tf.solve(**problem, solver="tikhonov").x
    outcomes = {"tikhonov": (time.perf_counter() - began, 1.0)}

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.add_subplot()
    for name, (options, passes) in SOLVERS.items():
        steps, began = [], time.perf_counter()
        tf.solve(
            **problem,
            solver=tf.create("solver", name, **options),
            max_iter=PASSES // passes,
            callback=lambda _, x, steps=steps: steps.append(x),
        )
        outcomes[name] = time.perf_counter() - began, np.corrcoef(steps[-1], exact)[0, 1]
        errors = np.linalg.norm(steps - exact, axis=1) / np.linalg.norm(exact)
        axes.loglog(passes * np.arange(1, len(errors) + 1), errors, label=name)
    axes.set(xlabel="Passes over the matrix", ylabel="Distance from the exact model, relative")
    axes.legend(frameon=False)
    return figure, outcomes


if __name__ == "__main__":
    figure, outcomes = compare(measurements(), size=4.0, weight=2e6)
    figure.savefig(sys.argv[1], dpi=110)
    for name, (seconds, correlation) in outcomes.items():
        print(f"{name:17} {seconds:5.1f} s   correlation {correlation:.5f}")
