"""Matrices from files, through the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import tomoframe as tf
from support import command

A = sparse.csr_array([[1.0, 1], [2, -3], [2, 5], [0, 0]])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    io.mmwrite("A.mtx", A)
    sparse.save_npz("A.npz", A)
    np.save("d.npy", [3, 2, 10, 1])
    for name, text in {
        "d": "# data\n3\n2\n10\n1\n",
        "bad": "3\nnan\n10\n1",
        "sigma": "sigma\n2\n2\n2\n2",
    }.items():
        (tmp_path / f"{name}.txt").write_text(text)


@pytest.mark.parametrize(
    "arguments",
    [
        "A.mtx --set data.rhs=d.txt --set regularizer.weight=1",
        "A.npz d.npy --set regularizer.weight=1 --set solver=tikhonov",
        "A.npz --set data.rhs=[3,2,10,1] --set data.sigma=sigma.txt --set regularizer.weight=0.25",
    ],
)
def test_the_damped_example(arguments):
    assert command("invert", *arguments.split(), "-o", "out").exit_code == 0
    result = tf.load("out")
    np.testing.assert_allclose(result.x, [2.2, 1])
    np.testing.assert_allclose(result.model["x"], [2.2, 1])
    np.testing.assert_allclose(result.residuals["residual_s"], [-0.2, 0.6, 0.6, 1])
    np.testing.assert_allclose(tf.run("out/recipe.toml").x, result.x)
    assert result.unknowns[0].basis.n_unknowns == 2


def test_an_svd_solver_gets_its_plots(tmp_path):
    command("invert", "A.mtx", "d.txt", "--set", "solver=tsvd", "-o", "out")
    assert "Picard" in (tmp_path / "out/report.html").read_text()
    assert "singular_values.png" in command("plot", "out", "--dpi", 40).stdout


def test_a_bad_value_takes_its_row_with_it():
    command("invert", "A.mtx", "bad.txt", "--set", "regularizer.weight=0", "-o", "out")
    assert pd.read_csv("out/rejected.csv")[["file", "line"]].values.tolist() == [["bad.txt", 2]]
    np.testing.assert_allclose(tf.load("out").x, np.linalg.solve([[1, 1], [2, 5]], [3, 10]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("A.mtx", "set data.rhs"),
        ("A.mtx --set data.rhs=[1,2]", "has 2 values, and A.mtx has 4 rows"),
        ("B.mtx d.txt", "Cannot read B.mtx"),
        ("A.mtx d.txt --set kernel=ray", "takes no kernel"),
        ("A.mtx d.txt --set regularizer=smoothing", "no geometry"),
    ],
)
def test_mistakes(arguments, message):
    outcome = command("invert", *arguments.split())
    assert outcome.exit_code == 2
    assert message in outcome.stderr


def test_fortran_exponents():
    traps = Path(__file__).parents[1] / "traps"
    Path("fortran.txt").write_text("1.5D+02\n2.0d-3\n")
    for rhs in (traps / "fortran_rhs.txt", "fortran.txt"):
        data = {"path": traps / "fortran_exponent.mtx", "rhs": rhs}
        result = tf.run({"data": data}, {"regularizer.weight": 0, "solver": "tikhonov"})
        np.testing.assert_allclose(result.x, [1, 1], rtol=1e-5)


def market(form, sizes, entries):
    Path("M.mtx").write_text(f"%%MatrixMarket matrix {form}\n% Done today\n{sizes}\n{entries}")
    return tf.run({"data": {"path": "M.mtx", "rhs": [2, 2]}}, {"regularizer.weight": 0})


@pytest.mark.parametrize(
    ("form", "sizes", "entries", "expected"),
    [
        ("array real general", "2 2", "+.2D1\n0\n0\n4.\n", [1, 0.5]),
        ("coordinate pattern general", "2 2 2", "1 1\n\n 2\t2 ", [2, 2]),
        ("coordinate integer symmetric", "2 2 1", "2 1 -2\r\n", [-1, -1]),
    ],
)
def test_forms_of_a_matrix_file(form, sizes, entries, expected):
    np.testing.assert_allclose(market(form, sizes, entries).x, expected, rtol=1e-5)


@pytest.mark.parametrize("entry", ["1,5", "1.5+102", "1.5Q2", "1.5 2", "1.5.2", "1e", "0x10"])
def test_no_number_is_read_in_part(entry):
    with pytest.raises(tf.InputError, match=r"M\.mtx, line 5: expected a row, a column and one"):
        market("coordinate real general", "2 2 2", f"1 1 1\n2 2 {entry}\n")


def test_an_absurd_entry_takes_its_row_with_it():
    result = market("coordinate real general", "2 1 2", "1 1 1\n2 1 1e200\n")
    assert result.rejected["line"].tolist() == [2] and result.x == pytest.approx([2])
