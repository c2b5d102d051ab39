"""Packages from `tomoframe plugins new`, built and installed by pip; and plugins with no package."""

import dataclasses
import os
import subprocess
import sys

import attrs
import numpy as np
import pandas as pd
import pytest

import tomoframe as tf
from support import command, surface_survey
from tomoframe.registry.discovery import installed
from tomoframe.registry.hooks import KINDS, WITH_A_SECTION


@pytest.fixture(autouse=True)
def fresh_registry():
    yield
    installed.cache_clear()


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packages")
    for kind in KINDS:
        name = "my-probes" if kind == "table" else "my-own"  # a table brings a kernel of its name
        assert command("plugins", "new", kind, name, "-o", folder / kind).exit_code == 0
    options = (
        "--quiet",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        folder / "site",
    )
    pip = sys.executable, "-m", "pip", "install", *options, *(folder / kind for kind in KINDS)
    subprocess.run(pip, check=True, capture_output=True)
    return folder


def test_their_own_tests_pass(written):
    paths = os.pathsep.join(filter(None, [str(written / "site"), os.environ.get("PYTHONPATH")]))
    words = sys.executable, "-m", "pytest", "-q", *(f"{kind}/tests" for kind in KINDS)
    outcome = subprocess.run(
        words, cwd=written, env=os.environ | {"PYTHONPATH": paths}, capture_output=True, text=True
    )
    assert outcome.returncode == 0, outcome.stdout


def test_together_they_recover_a_known_map(written, monkeypatch):
    monkeypatch.syspath_prepend(written / "site")
    installed.cache_clear()
    recipe = dict.fromkeys(WITH_A_SECTION, "my-own") | {"data": surface_survey(400)}
    result = tf.run(
        recipe,
        {
            "parameterization.nodes": 100,
            "regularizer.weight": 1e5,
            "kernel.velocity": 4.0,
            "estimator.splits": 3,
        },
    )
    assert abs(result.model["dc"] - 3 * np.sin(np.radians(result.model.latitude))).mean() < 0.15
    assert 0 < result.model["std"].mean() < 0.15
    assert result.summary["versions"]["tomoframe-my-own-solver"] == "0.1.0"
    assert command("plugins", "check", "solver/my-own", "--set", "lag=2").exit_code == 0


def test_the_new_rules_serve_a_run(written, monkeypatch):
    monkeypatch.syspath_prepend(written / "site")
    installed.cache_clear()
    recipe = {"data": surface_survey(400, noise=0.01), "parameterization": {"size": 20}}
    summary = tf.run(recipe, {"solver.stop": "my-own", "regularizer.weight": "my-own"}).summary
    assert summary["stop_reason"] == summary["trade_off"]["method"] == "my-own"
    assert summary["variance_explained"] > 0.9


def test_the_new_table_is_recognised_and_inverted(written, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(written / "site")
    installed.cache_clear()
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 300))
    table = pd.DataFrame({"Easting (m)": x, "Y": y, "my_probes_reading": 3 + x / 50})
    table.to_csv(tmp_path / "probes.csv", index=False)
    assert command("invert", tmp_path / "probes.csv", "-o", tmp_path / "out").exit_code == 0
    level = tf.load(tmp_path / "out").model["level"].sel(x=slice(10, 90), y=slice(10, 90))
    assert abs(level - (3 + level.x / 50)).mean() < 0.03


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["new", "solver", "My Solver"], "small letters"),
        (["new", "solver", "lsqr"], "already"),
        (["new", "solver", "mine", "-o", ".."], "not an empty folder"),
        (["check", "lsq"], "Did you mean 'lsqr'"),
        (["check", "solver/lsqr", "--set", "lag=1"], "Unknown option"),
    ],
)
def test_mistakes(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    outcome = command("plugins", *arguments)
    assert outcome.exit_code == 2 and message in outcome.stderr and not list(tmp_path.iterdir())


def solver_giving(value):
    class Constant:
        traits = tf.Traits(needs="products", reaches="minimum-norm")

        def iterate(self, problem):
            yield tf.State(x=np.full((problem.shape[1], problem.rhs.shape[1]), value))

    return Constant


def test_a_class_is_registered_and_replaced_in_a_notebook():
    for value in (1.0, 2.0):
        tf.register("solver", "constant", solver_giving(value))
        result = tf.run(
            {"data": surface_survey(30), "solver": "constant"}, {"regularizer.weight": 0}
        )
        assert set(result.x) == {value}
    with pytest.raises(tf.InputError, match="belongs to tomoframe"):
        tf.register("solver", "lsqr", solver_giving(0.0))


def test_a_failed_check_names_the_rule_and_gives_an_example():
    tf.register("solver", "constant", solver_giving(1.0))
    outcome = command("plugins", "check", "constant")
    assert outcome.exit_code == 1 and "reaches_its_declared_minimiser" in outcome.stdout
    example = outcome.stdout.split("Example: ")[1].splitlines()[0]
    assert eval(example.replace("solver=...", "solver='lsqr'")).x.shape == (2,)


@dataclasses.dataclass(frozen=True)
class NotAttrs:
    seed: int = 0


class Undecorated:
    factor: float = tf.option(1.0, "Never becomes an option.")


@attrs.frozen
class OwnTolerance:
    tol: float = 0.5


@attrs.frozen
class AnnotatedTraits:
    traits: tf.Traits = solver_giving(0.0).traits


@pytest.mark.parametrize(
    ("cls", "message"),
    [
        (NotAttrs, "seed is not an attrs field"),
        (Undecorated, "factor is not an attrs field"),
        (OwnTolerance, "tol goes to the core"),
        (AnnotatedTraits, "ClassVar"),
    ],
)
def test_options_that_would_be_lost_are_refused(cls, message):
    with pytest.raises(tf.PluginError, match=message):
        tf.register("solver", "lossy", cls)


def test_slips_are_named():
    class Bare(solver_giving(0.0)):
        def iterate(self, problem):
            yield problem.adjoint(problem.rhs)

    class Forgetful(Bare):
        def bind(self, outline):
            pass

    for solver, message in ((Bare(), "tf.State, not ndarray"), (Forgetful(), "bind must return")):
        with pytest.raises(tf.PluginError, match=message):
            tf.solve([[1.0]], [1.0], solver=solver)
    with pytest.raises(tf.PluginError, match="Did you mean 'products'"):
        tf.Traits(needs="product", reaches="none")
    tf.register("regularizer", "bare", Bare)
    with pytest.raises(tf.PluginError, match="lacks penalty"):
        tf.create("regularizer", "bare")
