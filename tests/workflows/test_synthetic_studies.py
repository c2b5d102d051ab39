"""Studies against a truth: the error at each iteration, and its spread over seeds."""

import numpy as np
import pandas as pd
import pytest

import tomoframe as tf
from tomoframe import problems
from tomoframe.forward.store import chunks

METHODS = [
    {"label": "<b>early</b> $x$", "solver": {"tol": 0, "max_iter": 40}, "regularizer.weight": 0},
    {
        "label": "sirt",
        "solver": {"name": "sirt", "tol": 0, "max_iter": 9},
        "regularizer": {"weight": 0},
    },
]
STUDY = {
    "synthetic": {"problem": "shepp-logan", "size": 16, "views": 16, "noise": "5%"},
    "sweep": {"method": METHODS, "synthetic.seed": [0, 1, 2]},
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, tf.compare(STUDY, folder=folder)


def test_the_error_at_each_iteration_is_that_of_a_plain_loop(study):
    problem = problems.make("shepp-logan", 16, noise=0.05, seed=1, views=16)
    settings = {"regularizer.weight": 0, "solver.tol": 0, "solver.max_iter": 40}
    iterates = tf.run(problem.recipe, settings | {"run.keep_iterates": True}).solution.iterates
    expected = (
        np.mean((iterates - problem.truth["slowness"].to_numpy().ravel()) ** 2, axis=1) ** 0.5
    )
    row, curves = study[1].iloc[1], pd.read_csv(study[0] / "runs/errors.csv")
    own = curves[(curves["method"] == row["method"]) & (curves["synthetic.seed"] == 1)]
    assert own["error_rms"].to_numpy() == pytest.approx(expected, rel=0.02)
    assert np.array(row["error_by_iteration"].split(), float) == pytest.approx(expected, rel=0.02)
    assert (
        row["best_iteration"] == pytest.approx(expected.argmin(), abs=1)
        and row["best_iteration"] < 30
    )
    assert row["best_passes"] == row["best_iteration"] + 1


def test_seeds_are_averaged_and_labels_stay_text(study):
    folder, table = study
    errors = table["error_rms"].to_numpy().reshape(2, 3)
    assert table["error_rms_mean"][::3].tolist() == pytest.approx(errors.mean(axis=1))
    assert table["error_rms_std"][::3].tolist() == pytest.approx(errors.std(axis=1, ddof=1))
    page = (folder / "report.html").read_text()
    assert (
        "&lt;b&gt;early" in page
        and "<b>early" not in page
        and "The truth" in page
        and " ± " in page
    )
    assert (folder / "runs/errors.pdf").read_bytes().startswith(b"%PDF")


def test_it_resumes_with_its_errors(study):
    pd.testing.assert_frame_equal(tf.compare(STUDY, folder=study[0]), study[1])


def test_seeds_share_one_matrix(monkeypatch):
    rows, trace = [], chunks.trace
    monkeypatch.setattr(chunks, "trace", lambda *given: rows.append(len(given[3])) or trace(*given))
    tf.compare(STUDY, {"sweep.method": METHODS[:1]})
    assert 256 <= sum(rows) < 2 * 256


def test_a_key_may_not_be_swept_and_part_of_a_method():
    with pytest.raises(tf.InputError, match=r"solver\.tol is set, and is also part of the swept"):
        tf.compare(STUDY, {"sweep.solver.tol": [0.1]})
