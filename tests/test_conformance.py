"""Every built-in passes the checks, and the checks catch plugins that are wrong."""

import ast
import importlib
from pathlib import Path

import attrs
import numpy as np
import pytest

import tomoframe as tf
from support import blocks
from tomoframe.bases import Rings, spherical
from tomoframe.registry.discovery import installed
from tomoframe.testing import ConformanceError, check_plugin, checks_for

BUILT_IN = [
    tf.create(*entry.manifest[:2]) for entry in installed().listings if entry.package == "tomoframe"
]
VARIANTS = [
    blocks(size=15.0, equal_area=False, region=[100, -60, -50, 70], layers=[100, 660, 2000])
]
PUBLIC_MODULES = ["analysis", "arrays", "bases", "data", "earth", "geometry", "linalg"]


@pytest.mark.parametrize("check", [c for p in BUILT_IN + VARIANTS for c in checks_for(p)], ids=str)
def test_built_in(check):
    check()


class HalfStep:
    traits = tf.Traits(needs="dense", reaches="minimum-norm")

    def iterate(self, problem):
        yield tf.State(x=np.linalg.pinv(problem.tocsr().toarray()) @ problem.rhs / 2)


class Peeking(HalfStep):
    traits = tf.Traits(needs="products", reaches="none")


class BatchMean:
    def fields(self, data):
        return tf.create("kernel", "great-circle").bind(data).fields(data)

    def support(self, rows):
        return tf.create("kernel", "great-circle").bind(rows).support(rows)


class DoubledRings(Rings):
    def integrate(self, part):
        return 2 * super().integrate(part)


class Doubled:
    def basis(self, domain):
        domain = spherical(domain, "doubled")
        return DoubledRings.covering(getattr(domain, "surface", domain), 20.0, True)


class FalseNullSpace:
    def penalty(self, basis):
        n = basis.n_unknowns
        return tf.Penalty(np.diff(np.eye(n), axis=0), null_space=np.empty((n, 0)))


class OwnDice:
    def estimate(self, inverse, rng):
        found = tf.create("estimator", "checkerboard").estimate(inverse, rng)
        return attrs.evolve(found, numbers={"luck": np.random.default_rng().random()})


@pytest.mark.parametrize(
    ("plugin", "rule"),
    [
        (HalfStep(), "reaches_its_declared_minimiser"),
        (Peeking(), "needs_no_more_than_it_declares"),
        (BatchMean(), "rows_do_not_depend_on_their_batch"),
        (Doubled(), "fast_route_agrees_with_evaluate"),
        (FalseNullSpace(), "null_space_is_as_declared"),
        (OwnDice(), "repeats_with_the_same_seed"),
    ],
)
def test_a_wrong_plugin_fails_for_the_right_reason(plugin, rule):
    with pytest.raises(ConformanceError, match=rule):
        check_plugin(plugin)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("plugins/*/*.py")), ids=lambda p: p.name
)
def test_built_in_plugins_use_only_the_public_api(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "tomoframe":
            assert node.module.removeprefix("tomoframe.") in PUBLIC_MODULES
            assert {alias.name for alias in node.names} <= set(
                importlib.import_module(node.module).__all__
            )
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("tomoframe.") for alias in node.names)


def test_every_exported_name_resolves():
    assert all(getattr(tf, name) is not None for name in tf.__all__)
    assert sorted(name for names in tf._HOMES.values() for name in names) == sorted(tf.__all__)
