"""Every built-in passes the checks, and the checks catch plugins that are wrong."""

import ast
import importlib
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import tomoframe as tf
from support import blocks
from tomoframe.bases import Rings, spherical
from tomoframe.geometry import Region, Sphere
from tomoframe.registry.discovery import installed
from tomoframe.testing import ConformanceError, check_plugin, checks_for

BUILT_IN = [
    tf.create(*entry.manifest[:2]) for entry in installed().listings if entry.package == "tomoframe"
]
VARIANTS = [
    blocks(size=15.0, equal_area=False, region=[100, -60, -50, 70], layers=[100, 660, 2000])
]
ROOT = Path(__file__).parents[2]
PATTERNS = "plugins/*/*.py", "tomoframe/templates/[a-z]*.py"
SOURCES = sorted(path for pattern in PATTERNS for path in ROOT.glob(pattern))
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


class Parochial:
    traits = tf.Traits(needs="products", reaches="none", linear=False)

    def iterate(self, problem):
        yield tf.State(x=problem.adjoint(problem.rhs) / (1 + np.abs(problem.rhs).sum(axis=0)))


class Clipping:
    traits = tf.Traits(needs="products", reaches="none")

    def iterate(self, problem):
        yield tf.State(x=np.maximum(problem.adjoint(problem.rhs), 0))


class Cautious:
    """Guards its division by a constant, which is large in some units."""

    traits = tf.Traits(needs="dense", reaches="minimum-norm")

    def iterate(self, problem):
        left, s, right = np.linalg.svd(problem.tocsr().toarray(), full_matrices=False)
        factors = (s > 1e-10 * s[0]) / (s + 1e-9)
        yield tf.State(x=right.T * factors @ left.T @ problem.rhs)


class Truncating:
    """Drops the singular values below a share of the largest."""

    traits = tf.Traits(needs="dense", reaches="minimum-norm")
    share = 0.1

    def iterate(self, problem):
        yield tf.State(x=np.linalg.pinv(problem.tocsr().toarray(), self.share) @ problem.rhs)


class SlightlyTruncating(Truncating):
    share = 1e-3


class KeepingFive(Truncating):
    def iterate(self, problem):
        left, s, right = np.linalg.svd(problem.tocsr().toarray(), full_matrices=False)
        kept = (s > 1e-10 * s[0]) & (np.arange(len(s)) < 5)
        yield tf.State(x=right[kept].T / s[kept] @ left[:, kept].T @ problem.rhs)


class RoughlyFitting(SlightlyTruncating):
    traits = tf.Traits(needs="dense", reaches="exact-fit")


class Scaling:
    """Declares no minimiser, and returns a multiple of the true one."""

    traits = tf.Traits(needs="dense", reaches="none")
    factor = 1000.0

    def iterate(self, problem):
        yield tf.State(x=self.factor * np.linalg.pinv(problem.tocsr().toarray()) @ problem.rhs)


class Idle(Scaling):
    factor = 0.0


class Boasting(Scaling):
    factor = 0.9

    def objective(self, problem, x):
        return problem.norm(problem.forward(x) - problem.rhs)


class ScaledKernel:
    def __init__(self, name, factor):
        self.inner, self.factor = tf.create("kernel", name), factor

    def fields(self, data):
        return self.inner.fields(data)

    def support(self, rows):
        found = self.inner.support(rows)
        parts = [attrs.evolve(part, weight=self.factor * part.weight) for part in found.parts]
        return attrs.evolve(found, parts=parts)


class DeclaringKernel(ScaledKernel):
    def row_sums(self, rows):
        return self.inner.row_sums(rows)


class HalfTheSlope:
    inner = tf.create("regularizer", "l1")
    penalty, about = inner.penalty, inner.about

    def value(self, model):
        return 2 * self.inner.value(model)


class StopsIf:
    def __init__(self, condition):
        self.condition = condition

    def verdicts(self, iterates):
        return map(self.condition, iterates)


class Choosing:
    def __init__(self, weight):
        self.weight = weight

    def choose_weight(self, sweep, rng):
        weight = self.weight(sweep, rng)
        return sweep.trade_off(weight, {weight: 0.0}, "Nothing", "It is told.")


class Wrapped:
    """A sound kernel, whose support goes through a change."""

    inner = tf.create("kernel", "great-circle", velocity=4.0)

    def __init__(self, change):
        self.change = change

    def fields(self, data):
        return self.inner.bind(data).fields(data)

    def support(self, rows):
        found = self.inner.support(rows)
        return attrs.evolve(found, parts=[self.change(found.parts[0], rows)])


class ToScale:
    """Rays whose nodes are in planetary radii."""

    def fields(self, data):
        return tf.create("kernel", "ray").fields(data)

    def support(self, rows):
        found = tf.create("kernel", "ray").support(rows)
        parts = [attrs.evolve(part, radius=part.radius / 6371) for part in found.parts]
        return attrs.evolve(found, parts=parts)


def moving_the_rows(part, rows):
    rows.columns["lat1"] = 0 * rows["lat1"]
    return part


@attrs.frozen
class Functions:
    """Its own basis: one function of the points, on a band round the equator."""

    function: object
    domain = Sphere(region=Region(-180, 180, -30, 30))
    n_unknowns = 1

    def basis(self, domain):
        return self

    def evaluate(self, points):
        return self.function(points, self.domain.contains(points))[:, None]


class Penalising:
    def __init__(self, forward, adjoint):
        self.products = forward, adjoint

    def penalty(self, basis):
        return tf.Penalty(LinearOperator((basis.n_unknowns,) * 2, *self.products, dtype=float))


class Altered:
    """A sound estimator, whose maps go through a change."""

    def __init__(self, name, change):
        self.inner, self.change = tf.create("estimator", name), change

    def estimate(self, inverse, rng):
        found = self.inner.estimate(inverse, rng)
        maps = [attrs.evolve(drawn, values=self.change(drawn, inverse)) for drawn in found.maps]
        return attrs.evolve(found, maps=maps)


def shifting_the_data(drawn, inverse):
    inverse.data[0] += 1
    return drawn.values


WRONG = [
    (Truncating(), "reaches_it_where_that_is_hard.*condition number 100"),
    (SlightlyTruncating(), r"reaches_it_where_that_is_hard.*condition number 1e\+05"),
    (KeepingFive(), "reaches_it_where_that_is_hard"),
    (RoughlyFitting(), r"full-rank problem with the condition number 1e\+05"),
    (Scaling(), "improves_the_fit.*times as large"),
    (Idle(), "improves_the_fit.*residual 1 times"),
    (Boasting(), "minimises_its_own_objective"),
    (ScaledKernel("attenuation", -1000), "must sum to about the travel time"),
    (DeclaringKernel("straight", 1.1), "rows_sum_to_what_it_declares"),
    (HalfTheSlope(), "the gradient of `value`"),
    (StopsIf(lambda now: True), "lets_the_solver_fit_the_data"),
    (StopsIf(lambda now: False), "stops_some_run"),
    (StopsIf(lambda now: None), "must take each iterate"),
    (StopsIf(lambda now: (now.number > 9) & (now.x.max(0) < 9)), "stops_alike_in_any_units"),
    (StopsIf(lambda now: now.misfit.max() < 120), "judges_right_hand_sides_independently"),
    (Choosing(lambda sweep, _: sweep.weight(6)), "finds_a_weight_that_suits_the_noise"),
    (Choosing(lambda *_: 3.0), "chooses_alike_in_any_units"),
    (HalfStep(), "reaches_its_declared_minimiser"),
    (Cautious(), "reaches_it_in_any_units"),
    (Peeking(), "needs_no_more_than_it_declares"),
    (Parochial(), "is_the_same_on_several_ranks"),
    (Clipping(), "is_linear_if_it_says_so"),
    (BatchMean(), "rows_do_not_depend_on_their_batch"),
    (Wrapped(lambda part, _: attrs.evolve(part, field="dv")), "must be among its fields"),
    (Wrapped(lambda part, _: attrs.evolve(part, weight=part.weight * np.nan)), "returned NaN"),
    (Wrapped(moving_the_rows), "leaves_the_data_unchanged"),
    (Wrapped(lambda part, _: attrs.evolve(part, weight=-part.weight)), "minus the reference time"),
    (Wrapped(lambda part, _: attrs.evolve(part, weight=part.weight[1:])), "the shapes.*offsets"),
    (ToScale(), "nodes_lie_in_their_domain"),
    (Doubled(), "fast_route_agrees_with_evaluate"),
    (Functions(lambda points, inside: points[:, 0]), "is_zero_outside_its_domain"),
    (Functions(lambda points, inside: inside * len(points)), "evaluates_each_point_alone"),
    (FalseNullSpace(), "null_space_is_as_declared"),
    (Penalising(np.cumsum, np.cumsum), "adjoint_is_the_transpose"),
    (Penalising(np.abs, np.abs), "is_linear"),
    (Penalising(lambda v: 1 / 0, np.abs), r"must not raise ZeroDivisionError.*test_conformance.py"),
    (Penalising(lambda v: v * np.nan, np.abs), "NaN or infinity in its D"),
    (OwnDice(), "repeats_with_the_same_seed"),
    (Altered("covariance", lambda drawn, _: drawn.values / 1.5), "root of the diagonal of C"),
    (Altered("covariance", shifting_the_data), "leaves_the_inverse_unchanged"),
]


@pytest.mark.parametrize(("plugin", "rule"), WRONG, ids=[rule for _, rule in WRONG])
def test_a_wrong_plugin_fails_for_the_right_reason(plugin, rule):
    with pytest.raises(ConformanceError, match=rf"(?s){rule}.*Example: "):
        check_plugin(plugin)


@attrs.frozen
class AtStations:
    def bind(self, survey):
        survey.data.require("body waves", "at-stations")
        return self

    def basis(self, domain):
        return blocks(size=60.0, layers=2).basis(domain)


def test_a_parameterization_may_need_body_waves():
    check_plugin(AtStations())


@pytest.mark.parametrize("path", SOURCES, ids=lambda p: p.name)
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
