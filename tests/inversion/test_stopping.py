"""Stop rules as plugins, callbacks, and what a solve keeps of its way."""

import numpy as np
import pytest
from attrs import evolve, frozen

import tomoframe as tf
from support import registered, surface_survey

PLACES = np.linspace(0, 1, 256)
BLUR, TRUTH = (
    np.exp(-(((PLACES[:, None] - PLACES) / 0.03) ** 2)),
    np.sin(9 * PLACES) + (PLACES > 0.5),
)
LINES, VALUES = [[1, 1], [1, 2]], [1, 1.4]


def noisy(seed):
    return BLUR @ TRUTH + 0.3 * np.random.default_rng(seed).standard_normal(256)


@pytest.mark.parametrize("seed", range(4))
def test_ncp_stops_near_the_least_error_without_knowing_the_noise(seed):
    every = tf.solve(BLUR, noisy(seed), tol=0, max_iter=150, keep_iterates=True).iterates
    errors, found = np.linalg.norm(every - TRUTH, axis=1), tf.solve(BLUR, noisy(seed), stop="ncp")
    assert found.stop_reason == "ncp" and errors[-1] > 5 * errors.min()
    assert np.linalg.norm(found.x - TRUTH) < 1.3 * errors.min()


@frozen(kw_only=True)
class After:
    count: int = 3

    def verdicts(self, iterates):
        return (now.number >= self.count for now in iterates)


def test_a_rule_may_be_an_instance_and_is_saved_with_its_options(tmp_path):
    assert tf.solve(BLUR, noisy(0), stop=After()).iterations == 3
    recipe = {"data": {"path": BLUR, "rhs": noisy(0)}, "regularizer": {"weight": 0}}
    with registered(**{"stop-rule": {"after": After}}):
        tf.run(recipe, {"solver.stop": After(count=4)}).save(tmp_path / "out", report=False)
        summary = tf.run(tmp_path / "out/recipe.toml").summary
    assert (summary["iterations"], summary["stop_reason"]) == (4, "after")


def test_an_unknown_rule_is_named():
    with pytest.raises(tf.InputError, match=r"stop-rule 'npc'.*ncp"):
        tf.solve(LINES, VALUES, stop="npc")


def raising(iteration, x):
    if iteration == 5:
        raise StopIteration


@pytest.mark.parametrize("callback", [lambda n, x: n == 5, raising])
@pytest.mark.parametrize("regularizer", ["smoothing", "total-variation"])
def test_a_callback_ends_a_run(callback, regularizer):
    recipe = {"data": surface_survey(200), "parameterization": {"size": 20}}
    recipe["regularizer"] = {"name": regularizer, "weight": 100.0}
    summary = tf.run(recipe, callback=callback).summary
    assert (summary["iterations"], summary["stop_reason"]) == (5, "callback")


def test_a_callback_that_returns_a_count_does_not():
    assert tf.solve(LINES, VALUES, callback=lambda n, x: n).stop_reason == "converged"


def test_a_solver_may_stop_itself_and_report_its_own_figures():
    class Counting:
        traits = tf.Traits(needs="products", reaches="none")

        def iterate(self, problem):
            for n, state in enumerate(tf.create("solver", "lsqr").iterate(problem), 1):
                yield evolve(state, numbers={"square": n * n}, done=n == 3)

    found = tf.solve(BLUR, noisy(0), solver=Counting(), tol=0)
    assert found.stop_reason == "done" and found.numbers["square"][1:].tolist() == [1, 4, 9]


def test_kaczmarz_zigzags_row_by_row_from_the_start():
    solver = tf.create("solver", "kaczmarz", by_row=True, order=[1, 0])
    found = tf.solve(LINES, VALUES, solver=solver, start=[1, 1], keep_iterates=True)
    assert found.iterates[:3] == pytest.approx(np.array([[1, 1], [0.68, 0.36], [0.66, 0.34]]))
    assert (
        found.x == pytest.approx([0.6, 0.4], abs=1e-6)
        and len(found.iterates) == found.iterations + 1
    )
    with pytest.raises(tf.InputError, match="rows from 0 to 1"):
        tf.solve(LINES, VALUES, solver=tf.create("solver", "kaczmarz", order=[0, 2]))


@pytest.mark.parametrize(("solver", "each"), [("lsqr", 1), ("cg", 2), ("sirt", 1), ("kaczmarz", 1)])
def test_passes_over_the_matrix_are_counted(solver, each):
    passes = tf.solve(BLUR, noisy(0), solver=solver, tol=0, max_iter=25).passes
    assert passes[0] == 0 and np.diff(passes[1:]).tolist() == [each] * 24
