"""Print the error of hybrid-lsqr over the least that any weight gives, for each problem and seed."""

import warnings

import numpy as np

import tomoframe as tf
from tomoframe.analysis import field_function
from tomoframe.bases import grid_of, sample

SEEDS = range(3)
SIZES = {"shepp-logan": 64, "cross-hole": 14, "checkerboard-map": 20, "mantle": 10}


def surveys():
    for name, size in SIZES.items():
        problem = tf.problems.make(name, size, noise=0)
        A = tf.run(problem.recipe, {"regularizer.weight": 1e9, "solver.max_iter": 1}).A
        (block,) = A.unknowns
        grid = grid_of(block.basis)
        truth = field_function(problem.truth, block.field)(grid.points)

        def error(x, block=block, grid=grid, truth=truth):
            return np.sqrt(grid.measure @ (sample(block.basis, x).ravel() - truth) ** 2)

        for regularizer in ("damping", "smoothing"):
            yield name, regularizer, A, A.delays, error


def integral_equations():
    t = np.linspace(0, 1, 100)
    s = t[:, None]
    for name, A, truth in [
        ("a blur", np.exp(-(((s - t) / 0.05) ** 2)), np.sin(6 * t) + (t > 0.5)),
        (
            "gravity",
            (0.25**2 + (s - t) ** 2) ** -1.5,
            np.sin(np.pi * t) + np.sin(2 * np.pi * t) / 2,
        ),
        ("a second derivative", np.minimum(s, t) * (1 - np.maximum(s, t)), t * (1 - t) ** 2),
    ]:
        yield name, "damping", A, A @ truth, lambda x, truth=truth: np.linalg.norm(x - truth)


def ratios(A, exact, regularizer, error, noise):
    sigma = noise * np.sqrt(np.mean(exact**2))
    data = [exact + np.random.default_rng(seed).normal(0, sigma, len(exact)) for seed in SEEDS]
    settings = {"sigma": sigma, "regularizer": regularizer, "tol": 1e-6}
    found = [tf.solve(A, d, solver="hybrid-lsqr", **settings) for d in data]
    weights = found[0].weight * np.geomspace(1e-3, 1e4, 22)
    others = [tf.solve(A, np.transpose(data), weight=w, **settings).x.T for w in weights]
    return [
        error(own.x) / min(map(error, [own.x, *(models[seed] for models in others)]))
        for seed, own in enumerate(found)
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", tf.TomoframeWarning)
    for name, regularizer, A, exact, error in [*surveys(), *integral_equations()]:
        cells = (ratios(A, exact, regularizer, error, noise) for noise in (0.01, 0.1))
        print(name, regularizer, *(", ".join(f"{r:.2f}" for r in own) for own in cells), sep=" | ")
