"""Requests that cannot fit are refused, with the estimate and the cure."""

import gzip
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import tomoframe as tf
from support import body_survey, command, surface_survey
from tomoframe.bases import Harmonics
from tomoframe.data.beams import parallel_beam
from tomoframe.earth.phases import parse_phase
from tomoframe.geometry import Sphere
from tomoframe.recipe.tables import parse_override, read_tables
from tomoframe.runtime import memory, text

ESTIMATE = r"would need about [\d.e+]+ [GTP]B of memory, and 8 GB is available\. "
TABLES = {
    "surface": surface_survey(60),
    "body": body_survey(40, ["S"]),
    "straight": parallel_beam([0, 45, 90], [-0.5, 0, 0.5], radius=1.0).assign(value=1.0),
    "radial": pd.DataFrame({"kernel": ["mass", "inertia"], "value": [6e24, 8e37]}),
}
real_limit = memory.memory_limit.__wrapped__


@pytest.fixture(autouse=True)
def eight_gigabytes(monkeypatch):
    """Every machine looks alike, and on Linux a missing guard fails without exhausting it."""
    monkeypatch.setattr(memory, "memory_limit", lambda: 8e9)
    if sys.platform != "linux":
        yield
        return
    import resource

    earlier = resource.getrlimit(resource.RLIMIT_AS)
    held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    most = min(limit for limit in (held + 4 * 10**9, *earlier) if limit > 0)
    resource.setrlimit(resource.RLIMIT_AS, (most, earlier[1]))
    yield
    resource.setrlimit(resource.RLIMIT_AS, earlier)


def run(table, name, **options):
    return tf.run({"data": TABLES[table], "parameterization": {"name": name, **options}})


@pytest.mark.parametrize(
    ("table", "name", "options", "cure"),
    [
        ("surface", "blocks", {"size": 0.01}, "coarser.*region"),
        ("surface", "blocks", {"size": 1e-300}, "coarser"),
        ("body", "blocks", {"size": 0.01}, "coarser"),
        ("body", "blocks", {"size_km": 1}, "coarser"),
        ("body", "blocks", {"size": 1, "layers": 2000}, "layers"),
        ("surface", "adaptive", {"size": 0.01}, "coarser"),
        ("surface", "harmonics", {"lmax": 100_000}, "Lower it"),
        ("body", "harmonics", {"lmax": 100_000}, "Lower it"),
        ("body", "harmonics", {"lmax": 300, "n_radial": 500}, "n_radial"),
        ("surface", "harmonics", {"lmax": 300, "refinement": 16}, "refinement"),
        ("surface", "tessellation", {"size": 0.01}, "Raise size"),
        ("surface", "bsplines", {"size": 0.01}, "Raise size"),
        ("body", "bsplines", {"size": 2, "n_radial": 500}, "n_radial"),
        ("straight", "grid", {"shape": [100_000] * 2}, "Lower it"),
        ("straight", "bsplines", {"shape": [3000] * 2}, "use 'grid'"),
        ("radial", "representers", {"cells": 10**9}, "Use fewer"),
    ],
    ids=str,
)
def test_a_basis_that_cannot_fit(table, name, options, cure):
    with pytest.raises(tf.InputError, match=f"{ESTIMATE}.*{cure}"):
        run(table, name, **options)


@pytest.mark.parametrize(
    ("table", "name", "options", "limit"),
    [
        ("body", "blocks", {"layers": 10**9}, "1 to 2,000"),
        ("body", "harmonics", {"n_radial": 10**9}, "n_radial"),
        ("radial", "radial", {"n_radial": 10**9}, "n_radial"),
        ("surface", "harmonics", {"lmax": 361}, "limit is 360"),
        ("surface", "adaptive", {"splits": 40}, "splits"),
    ],
    ids=str,
)
def test_counts_have_fixed_limits(table, name, options, limit):
    with pytest.raises(tf.InputError, match=limit):
        run(table, name, **options)


@pytest.mark.parametrize("shape", [(10**6, 10**5), (10**5, 10**6)])
@pytest.mark.parametrize(
    ("name", "options", "cure"),
    [
        ("tsvd", {}, "lsqr"),
        ("tsvd", {"rank": 9000}, "Lower the rank.*lsqr"),
        ("tikhonov", {}, "lsqr"),
    ],
)
def test_factors_that_cannot_fit(shape, name, options, cure):
    A = sparse.eye_array(*shape, format="csr")
    with pytest.raises(tf.InputError, match=f" GB.*{cure}"):
        tf.solve(A, np.ones(shape[0]), solver=tf.create("solver", name, **options))


@pytest.mark.parametrize(
    ("estimator", "cure"),
    [
        ({"name": "resolution-matrix", "most_unknowns": 10**9}, "Set `at`"),
        ({"name": "covariance", "most_unknowns": 10**9}, "Set `at`"),
        ({"name": "spike", "at": [[0, 0]] * 10_000}, "Use fewer places"),
        ({"name": "sola", "at": [[0, 0]] * 10_000}, "Use fewer places"),
    ],
)
def test_estimates_that_cannot_fit(estimator, cure):
    recipe = {"data": TABLES["surface"], "parameterization": {"size": 1}, "estimator": [estimator]}
    with pytest.raises(tf.InputError, match=ESTIMATE + cure):
        tf.run(recipe | {"regularizer": {"name": "damping", "weight": 1e6}})


def test_probes_that_cannot_fit():
    recipe = {"data": TABLES["surface"], "parameterization": {"size": 0.6}}
    recipe["estimator"] = {"name": "stochastic-diagonal", "probes": 100_000}
    with pytest.raises(tf.InputError, match=ESTIMATE + "Lower probes"):
        tf.run(recipe | {"regularizer": {"name": "damping", "weight": 1e6}})


@pytest.mark.parametrize(
    ("estimator", "limit"),
    [
        ({"name": "monte-carlo", "realisations": 10**12}, "100,000"),
        ({"name": "bootstrap", "realisations": 1e12}, "100,000"),
        ({"name": "stochastic-diagonal", "probes": 100_001}, "100,000"),
        ({"name": "one-step", "probes": 10**12}, "100,000"),
        ({"name": "checkerboard", "size": list(range(1, 102))}, "100"),
        ({"name": "covariance", "at": [[0, 0]] * 10_001}, "10,000"),
        ([{"name": "spike", "label": f"s{n}"} for n in range(101)], "100"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_estimators_counts_are_refused_before_any_solve(monkeypatch, estimator, limit):
    monkeypatch.setattr("tomoframe.workflows.stages.invert", None)
    with pytest.raises(tf.InputError, match=f"the limit is {limit}. Use fewer"):
        tf.run(
            {"data": TABLES["surface"], "parameterization": {"size": 30}, "estimator": estimator}
        )


DEEP = ".".join(["a"] * 40_000)
OVERSIZE = {
    "dotted key": (f"title = ''\n{DEEP} = 1", "line 2 is nested too deeply"),
    "table": (f"[{DEEP}]", "16 levels"),
    "list of tables": (f"[[{DEEP}]]", "16 levels"),
    "inline table": (f"run = {{{DEEP} = 1}}", "16 levels"),
    "quoted parts": (" . ".join(['"a"', "'#'"] * 20_000) + " = 1", "16 levels"),
    "after a text": (f'title = """ \\""" # """\n{DEEP} = 1', "16 levels"),
    "lists": (f"title = {'[' * 100}{']' * 100}", "16 levels"),
    "endless lists": (f"title = {'[' * 9000}", "16 levels"),
    "tables": (f"[sweep]\na = {'{a = ' * 100}[1]{'}' * 100}", "16 levels"),
    "keys": ("".join(f"k{n}.a.a.a.a = 1\n" for n in range(10_001)), "limit is 50,000"),
    "values": (f"title = [{'1,' * 500_001}]", "values, and the limit is"),
    "lines": ("\n" * 1_000_001, "limit is 1,000,000"),
    "bytes": (f"#{' ' * 1023}\n" * 2**14, "limit is 16,777,216"),
    "number": (f"[run]\nseed = 0x{'f' * 9000}", "over 300 digits"),
}


@pytest.mark.parametrize("name", ["invert", "compare"])
@pytest.mark.parametrize("case", OVERSIZE)
def test_a_recipe_that_is_too_large(tmp_path, name, case):
    content, limit = OVERSIZE[case]
    (path := tmp_path / "recipe.toml").write_text(content)
    outcome = command(name, path, "-o", tmp_path / "out")
    assert outcome.exit_code == 2 and len(outcome.stderr) < 500
    assert "recipe.toml" in outcome.stderr and limit in outcome.stderr


@pytest.mark.parametrize("name", ["invert", "compare"])
@pytest.mark.parametrize(
    "setting",
    [f"run.{DEEP}=1", f"sweep.{DEEP}=[1]", f"run={{{DEEP}=1}}", f"title=1\n{DEEP}=1"],
    ids=lambda setting: setting[:9],
)
def test_an_override_that_is_too_deep(tmp_path, name, setting):
    (path := tmp_path / "recipe.toml").write_text("")
    outcome = command(name, path, "--set", setting, "-o", tmp_path / "out")
    assert outcome.exit_code == 2 and "16 levels" in outcome.stderr and len(outcome.stderr) < 500


def test_a_result_whose_recipe_is_too_deep(tmp_path):
    run("surface", "blocks", size=45).save(tmp_path / "out")
    (tmp_path / "out/recipe.toml").write_text(f"{DEEP} = 1")
    with pytest.raises(tf.InputError, match=r"recipe\.toml.*16 levels"):
        tf.load(tmp_path / "out")


def test_dots_in_text_comments_and_numbers_are_not_parts_of_a_key(tmp_path):
    dots = DEEP[:99]
    lines = f"# {dots}", f"title = '{dots}'", f'description = """\n"{dots}"\n{dots}"""'
    (path := tmp_path / "r.toml").write_text("\n".join([*lines, f"data.rhs = {[0.5] * 60_000}"]))
    assert read_tables(path)["title"] == dots
    assert parse_override(f"data={'../' * 20}S.csv") == ("data", f"{'../' * 20}S.csv")


LOOP = {}
LOOP["a"] = LOOP["b"] = LOOP


@pytest.mark.parametrize(
    ("sweep", "limit"),
    [
        ({"run.seed": range(10**12)}, "1,000,000,000,000 runs, and the limit is 10,000"),
        ({"run.seed": range(10**30)}, "limit is 10,000"),
        ({"run.seed": np.broadcast_to(1, 10**12)}, "limit is 10,000"),
        ({f"run.k{n}": [1, 2] for n in range(100)}, "limit is 10,000"),
        ({f"run.k{n}": [1, 2] for n in range(20_000)}, "20,000 keys, and the limit is 100"),
        ({f"run.{DEEP}": [1]}, "16 levels"),
        ({"solver": [LOOP]}, "16 levels"),
        (LOOP, "16 levels"),
    ],
)
def test_a_sweep_that_is_too_large(sweep, limit):
    with pytest.raises(tf.InputError, match=limit):
        tf.compare({"data": TABLES["surface"], "sweep": sweep})


def test_harmonics_are_right_up_to_their_highest_degree():
    point = np.array([[1.0, 2.0, 3.0]])
    squares = Harmonics(Sphere(), 640).evaluate(point)[0, 640**2 :] ** 2
    assert squares.sum() == pytest.approx((2 * 640 + 1) / (4 * np.pi))  # the addition theorem
    with pytest.raises(tf.InputError, match="reach degree 640"):
        Harmonics(Sphere(), 720).evaluate(point)


def test_the_cure_works():
    found = tf.solve(sparse.eye_array(10**6, 10**5, format="csr"), np.ones(10**6), solver="lsqr")
    np.testing.assert_allclose(found.x, 1)


def test_a_matrix_file_is_judged_by_its_header(tmp_path):
    header = "%%MatrixMarket matrix coordinate real general\n"
    (tmp_path / "A.mtx").write_text(f"{header}{10**9} {10**9} 1\n1 1 1.0\n")
    with pytest.raises(tf.InputError, match=f"{ESTIMATE}Check the size"):
        tf.run({"data": {"path": tmp_path / "A.mtx", "rhs": [1.0]}})


def test_the_command_refuses_in_one_line_and_writes_nothing(tmp_path):
    TABLES["surface"].to_csv(table := tmp_path / "t.csv", index=False)
    outcome = command(
        "invert", table, "--set", "parameterization.size=0.01", "-o", tmp_path / "out"
    )
    assert outcome.exit_code == 2
    assert "8 GB is available" in outcome.stderr.splitlines()[-1]
    assert list(tmp_path.iterdir()) == [table]


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_the_least_limit_counts(monkeypatch):
    import resource

    assert 0 < real_limit() <= resource.getrlimit(resource.RLIMIT_AS)[0]
    monkeypatch.setattr(memory, "_cgroup_limits", lambda root: [10**6])
    assert real_limit() == 10**6


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "5000"}),
        ("3:cpu:/other\n4:memory:/job", {"memory/job/memory.limit_in_bytes": "5000"}),
    ],
)
def test_limits_of_containers_and_batch_jobs(tmp_path, line, files):
    files = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
    for name, value in (files | {"proc/self/cgroup": line}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(value + "\n")
    assert list(memory._cgroup_limits(tmp_path)) == [5000]


def test_the_length_of_a_line(tmp_path):
    path, table = tmp_path / "t.csv", TABLES["surface"].to_csv(index=False)
    path.write_text(f"#\n{'#' * (2**20 - 1)}\n{table}")
    assert len(tf.read_data(path)) == 60
    path.write_text(f"#\n{'#' * 2**21}\n{table}")
    with pytest.raises(tf.InputError, match="line 2: it is longer than 1,048,576 bytes"):
        tf.read_data(path)


def test_the_expansion_of_a_packed_file(tmp_path, monkeypatch):
    (path := tmp_path / "t.csv.gz").write_bytes(gzip.compress(b"0,0,0,0\n" * 10**5))
    assert len(text.unpacked(path)) == 800_000
    monkeypatch.setattr(text, "_ALWAYS_ALLOWED", 1000)
    with pytest.raises(tf.InputError, match=r"over 200 times its size.*unpack it"):
        tf.read_data(path)


def test_the_length_of_a_phase_name():
    parse_phase("P" * 64)
    with pytest.raises(tf.InputError, match="unknown phase"):
        parse_phase("P" * 65)
