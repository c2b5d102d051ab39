"""One-dimensional problems."""

import numpy as np
import pandas as pd
import pytest

import tomoframe as tf
from support import command
from tomoframe.demos import radial

EXACT = {"data": radial.recipe()["data"], "regularizer": {"weight": 0}}


def test_two_layers():
    result = tf.run(EXACT | {"parameterization": {"radial": "layers", "knots": [0, 2891, 6371]}})
    np.testing.assert_allclose(result.x, [4152.5, 12506.8], atol=0.1)


def test_representers_give_the_least_square_and_the_gram_matrix(tmp_path):
    result = tf.run(EXACT | {"parameterization": "representers"})
    y = result.model["radius"] / 6371
    np.testing.assert_allclose(
        result.model["density"] / 1000, 40.778 * y**2 - 44.223 * y**4, atol=2e-3
    )
    data = tf.read_data(EXACT["data"]["path"])
    A = tf.sensitivity("radial", "representers", data)
    gram, D = (
        A.tocsr().toarray(),
        tf.create("regularizer", "damping").penalty(A.unknowns[0].basis).D,
    )
    expected = [[1, 6 / 7 / np.sqrt(9 / 5 * 4 / 9)], [6 / 7 / np.sqrt(9 / 5 * 4 / 9), 1]]
    np.testing.assert_allclose(
        [gram / np.diag(gram)[:, None], (D.T @ D).toarray()], [expected] * 2, atol=1e-6
    )
    result.save(tmp_path / "out", report=False)
    np.testing.assert_allclose(
        tf.predict(tmp_path / "out", data.to_frame())["predicted_s"], data.values, rtol=1e-6
    )


def test_kernels_from_files(tmp_path):
    (tmp_path / "flat.txt").write_text("r,G\n0,1\n2,1\n")
    (tmp_path / "ramp.txt").write_text("0 0\n2 2\n")
    pd.DataFrame({"kernel": ["flat.txt", "ramp.txt", "none.txt"], "value": [4, 14 / 3, 1]}).to_csv(
        tmp_path / "t.csv", index=False
    )
    line = {"radial": "legendre", "n_radial": 2}
    result = tf.run(
        EXACT
        | {
            "data": tmp_path / "t.csv",
            "kernel": {"radius": 2, "quantity": "m"},
            "parameterization": line,
        }
    )
    np.testing.assert_allclose(result.model["m"], 1 + result.model["radius"], atol=1e-5)
    assert "'none.txt' is neither" in result.rejected["reason"][0]


def test_the_demo_fits_and_resolves_little(tmp_path):
    assert command("demo", "radial", "-o", tmp_path / "out").exit_code == 0
    result = tf.load(tmp_path / "out")
    assert np.sqrt(
        np.mean((result.residuals["residual_s"] / result.residuals["sigma"]) ** 2)
    ) == pytest.approx(1, abs=0.01)
    assert result.model["density"][0] > 9000 > 4000 > result.model["density"][-1]
    assert (
        result.summary["estimators"]["checkerboard"]["numbers"]["density_amplitude_recovered"] < 0.3
    )


def test_without_errors_both_data_still_count():
    with pytest.warns(tf.TomoframeWarning, match="0.1 %"):
        rows = tf.run({"data": EXACT["data"]["path"].drop(columns="sigma")}).residuals
    np.testing.assert_allclose(rows["predicted_s"], rows["value"], rtol=2e-3)
