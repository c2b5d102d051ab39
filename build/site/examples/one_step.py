"""How far the one-step estimate is from the exact resolution matrix, on the Rayleigh set at 5°."""

import numpy as np
from scipy import stats

import tomoframe as tf
from tomoframe.demos import rayleigh


def compare(recipe):
    result = tf.run(recipe, {"estimator": "resolution-matrix,one-step", "solver.tol": 1e-8})
    exact, rough = (
        result.estimates[name]["diagonal"].values for name in ("resolution-matrix", "one-step")
    )
    return {
        "exact trace": exact.sum(),
        "one-step trace": rough.sum(),
        "median ratio": np.median(rough[rough > 0] / exact[rough > 0]),
        "rank correlation": stats.spearmanr(exact, rough).statistic,
    }


if __name__ == "__main__":
    print(compare(rayleigh.recipe() | {"parameterization": {"size": 5.0}}))
