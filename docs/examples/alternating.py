"""How far each method of location ends from `project`, where structure mimics mislocation."""

import warnings

import numpy as np

import tomoframe as tf
from tomoframe.demos import local


def errors(passes):
    """Return the relative distance for `joint`, and for `alternate` after so many passes."""
    recipe = {
        "data": {"path": local.picks(40, 5.0, "ray")[0], "sigma": "stated"},
        "kernel": {"name": "ray", "earth": local.LAYERS},
        "parameterization": {"size_km": 16.0, "layers": [0, 4, 8, 12, 30]},
        "regularizer": {"weight": 1e5},
        "solver": {"tol": 1e-10},
        "nonlinear": {"steps": 1},
        "outliers": "none",
    }

    def model(**location):
        with warnings.catch_warnings(action="ignore", category=tf.TomoframeWarning):
            return tf.run(recipe | {"location": location}).x

    exact = model(method="project")
    found = {"joint": model(method="joint")} | {
        n: model(method="alternate", passes=n) for n in passes
    }
    return {
        key: float(np.linalg.norm(x - exact) / np.linalg.norm(exact)) for key, x in found.items()
    }


if __name__ == "__main__":
    print(errors((1, 3, 10, 30, 100)))
