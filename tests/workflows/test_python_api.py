"""A run from Python: its hooks, a matrix in memory, and what the result holds."""

import logging
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import tomoframe as tf
from support import body_survey, surface_survey

RECIPE = {"data": surface_survey(300), "parameterization": {"size": 45}}
A = np.random.default_rng(0).standard_normal((40, 8))
D = A @ np.arange(8.0) + np.random.default_rng(1).normal(0, 0.5, 40)


def test_hooks(caplog, capsys):
    iterates, tasks = [], []
    with caplog.at_level(logging.INFO, "tomoframe"):
        result = tf.run(
            RECIPE,
            callback=lambda *pair: iterates.append(pair),
            progress=lambda *report: tasks.append(report),
            threads=1,
        )
    assert [number for number, _ in iterates] == list(range(1, result.summary["iterations"] + 1))
    assert (iterates[-1][1] == result.x).all()
    assert ("Tracing", 300, 300) in tasks and result.summary["threads"] == 1
    assert [m.split()[1] for m in caplog.messages if "took" in m] == ["read", "assemble", "solve"]
    assert capsys.readouterr() == ("", "")
    assert tf.run(RECIPE, progress=True, threads=3).summary["threads"] == 3
    assert "Tracing" in capsys.readouterr().err
    with pytest.raises(tf.InputError, match="threads is 0"):
        tf.run(RECIPE, threads=0)


def test_a_result_has_its_jacobian_and_solution_however_it_came(tmp_path):
    table = body_survey(100)
    table.loc[5, "phase"] = "nonsense"
    result = tf.run({"data": table, "parameterization": {"size": 60, "layers": 2}})
    result.save(tmp_path, report=False)
    for held in (result, tf.load(tmp_path), pickle.loads(pickle.dumps(result))):
        np.testing.assert_allclose(held.A @ held.x, result.residuals["predicted_s"], atol=1e-9)
        np.testing.assert_allclose(held.solution.x, result.x)
        assert held.solution.weight == result.summary["weight"]
    assert result.solution.trade_off.chosen == result.summary["weight"]


@pytest.mark.parametrize("form", [np.array, sparse.csc_array, aslinearoperator])
def test_a_matrix_in_memory_gets_estimators_and_studies(form, tmp_path):
    data = {"path": form(A), "rhs": D, "sigma": 0.5}
    result = tf.run({"data": data, "regularizer": {"weight": 2.0}, "estimator": "covariance"})
    inverse = np.linalg.solve(A.T @ A / 0.25 + 2 * np.eye(8), A.T / 0.25)
    np.testing.assert_allclose(result.x, inverse @ D)
    np.testing.assert_allclose(result.model["std"], 0.5 * np.linalg.norm(inverse, axis=1), 1e-6)
    result.save(tmp_path / "out", report=False)
    again = {"data.path": data["path"]} if form is aslinearoperator else {}
    assert "monte-carlo" in tf.estimate(tmp_path / "out", "monte-carlo", again).estimates
    study = {"data": data, "sweep": {"regularizer.weight": [2.0, 1e4]}}
    table = tf.compare(study, folder=tmp_path / "study")
    assert table["rms_after"][0] == pytest.approx(result.summary["rms_after"])
    assert table["held_out_rms"][0] < table["held_out_rms"][1]


def test_a_bad_value_costs_an_operator_only_its_row():
    data = {"path": aslinearoperator(A), "rhs": np.append(np.nan, D[1:])}
    result = tf.run({"data": data, "regularizer": {"weight": 0}})
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A[1:], D[1:])[0])


def test_solve_takes_penalties_and_sums():
    slope, centre = np.diff(np.eye(8), axis=0), np.arange(8.0)
    expected = np.linalg.solve(A.T @ A + 3 * slope.T @ slope + 5 * np.eye(8), A.T @ D + 5 * centre)
    near = tf.Penalty(np.eye(8), centre)
    for options in (
        {"regularizer": [(slope, 3), (near, 5)]},
        {"regularizer": [slope, (near, 5.0)], "weight": 3},
        {"regularizer": [(slope.tolist(), 3), tf.Penalty(np.eye(8), centre, weight=5.0)]},
    ):
        np.testing.assert_allclose(tf.solve(A, D, tol=1e-12, **options).x, expected)
    alone = tf.solve(A, D, regularizer=near, weight=5, tol=1e-12).x
    np.testing.assert_allclose(
        alone, np.linalg.solve(A.T @ A + 5 * np.eye(8), A.T @ D + 5 * centre)
    )


def test_a_renamed_key_works_under_either_name():
    cells = {"size": 60, "layers": 2}
    recipe = {"data": body_survey(30), "parameterization": cells, "regularizer": {"weight": 1e6}}
    old = recipe | {"location": {"method": "project", "depth_km": 1.0, "iterations": 2}}
    saved = tf.run(old).recipe
    assert saved["format_version"] == saved["nonlinear"]["steps"] == 2
    assert "iterations" not in saved["location"]
    assert tf.run(old, {"nonlinear.steps": 1}).recipe["nonlinear"]["steps"] == 1
    assert tf.run(saved, {"location.iterations": 1}).recipe["nonlinear"]["steps"] == 1


PROGRAM = """
import numpy as np
import tomoframe as tf
A = np.eye(2)
tf.solve(A, [1, 2], regularizer=[("damping", 1.0), tf.Penalty(A), A], weight="gcv")
tf.solve([[1.0]], [1], regularizer=tf.create("regularizer", "damping"))
tf.run("a.toml", callback=lambda n, x: None, threads=2).A.delays.sum()
tf.solve(A, [1, 2], regularizer=3)  # wrong
tf.solve(A, [1, 2], weight=1j)  # wrong
tf.solve("A", [1, 2])  # wrong
tf.run("a.toml", threads="2")  # wrong
tf.runn("a.toml")  # wrong
"""


def test_mypy_catches_wrong_arguments(tmp_path):
    (program := tmp_path / "program.py").write_text(PROGRAM)
    words = sys.executable, "-m", "mypy", program
    said = subprocess.run(
        words, cwd=Path(__file__).parents[2], capture_output=True, text=True
    ).stdout
    flagged = {int(line.split(":")[1]) for line in said.splitlines() if ": error" in line}
    assert flagged == {n for n, line in enumerate(PROGRAM.split("\n"), 1) if "wrong" in line}, said


def test_each_step_of_a_run_is_a_task():
    titles = {}
    recipe = {"data": body_survey(100), "parameterization": {"size": 45.0, "layers": 2}}
    moving = {"location.method": "project", "location.depth_km": 5, "nonlinear.steps": 2}
    tf.run(recipe, moving, progress=lambda title, *_: titles.setdefault(title))
    expected = ["Reading", "Fitting the reference and the grid", "Tracing", "Seeking blunders"]
    expected += ["Step 1", "Choosing the weight", "Step 2", "Measuring the fit"]
    assert [title for title in titles if title in expected] == expected
