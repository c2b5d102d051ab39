"""When solvers agree, and when they must not. Tests come from what each solver declares."""

import numpy as np
import pytest
from attrs import evolve
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import tomoframe as tf
from tomoframe.registry.discovery import installed
from tomoframe.testing import LinearCase, check_minimiser, checks_for
from tomoframe.testing.linear_cases import PROBLEM_CLASSES
from tomoframe.testing.strategies import linear_cases


def solver(name, **options):
    return tf.create("solver", name, **options)


# Whatever is installed is covered with its defaults; these are the forms that differ in kind.
VARIANTS = [
    solver("kaczmarz", form="plain", relaxation=1.4),
    solver("kaczmarz", form="augmented", order="random", relaxation=0.7),
    solver("kaczmarz", form="extended", order="norm"),
    solver("sirt", corrected=False, alpha=0.0),
    solver("sirt", corrected=False, alpha=1.5, omega=1.6),
    solver("sirt", corrected=False, averaged=True, omega=1.9),
    solver("sirt", corrected="rows", omega=1.5),
    solver("sirt", corrected=True, alpha=0.5, omega=1.5),
    solver("tsvd", rank=2),
    solver("bounded", lower=-0.5, norm=1.0),
]
INSTALLED = [solver(name) for name in installed().names("solver")]
SOLVERS = [*(plugin for plugin in INSTALLED if plugin.traits.needs != "geometry"), *VARIANTS]
every_solver = pytest.mark.parametrize("plugin", SOLVERS, ids=repr)
EFFORT = settings().max_examples // 40  # 1, or more in the profile "long"
QUICK = {"max_size": 4, "max_condition": 3}
INCONSISTENT = linear_cases(["overdetermined"], **QUICK)


def serves(plugin, case):
    try:
        case.solve(plugin, max_iter=1)
    except tf.InputError:
        return False
    return True


def close(found, expected, tolerance=1e-6):
    return np.linalg.norm(found - expected) <= tolerance * np.linalg.norm(expected)


@pytest.mark.parametrize("check", [c for plugin in VARIANTS for c in checks_for(plugin)], ids=str)
def test_variants_conform(check):
    check()


@every_solver
@settings(max_examples=3 * EFFORT)
@given(st.tuples(*(linear_cases([kind], max_size=6, max_condition=6) for kind in PROBLEM_CLASSES)))
def test_each_reaches_what_it_declares(plugin, cases):
    served = [case for case in cases if serves(plugin, case)]
    assert served
    for case in served:
        check_minimiser(plugin, case)


@every_solver
@settings(max_examples=2 * EFFORT)
@given(st.data())
def test_each_reaches_it_at_a_condition_of_100(plugin, data):
    cases = linear_cases(max_size=8, min_condition=100, max_condition=120)
    check_minimiser(plugin, data.draw(cases.filter(lambda case: serves(plugin, case))))


@pytest.mark.parametrize("name", ["lsqr", "lsmr", "cg", "hybrid-lsqr", "tikhonov", "tsvd"])
@settings(max_examples=25 * EFFORT)
@given(st.data())
def test_direct_and_krylov_solvers_reach_it_at_a_condition_of_100_000(name, data):
    cases = linear_cases(max_size=10, min_condition=1e3, max_condition=1e5)
    case = data.draw(cases.filter(lambda case: serves(solver(name), case)))
    assert close(case.solve(name, tol=1e-14, max_iter=500).x, case.minimiser(), 1e-3)


@given(st.integers(3, 10), st.floats(1, 1e4), st.integers(0, 99))
def test_a_sparse_case_has_zeros_and_the_rank_and_condition_asked_for(size, condition, seed):
    case = LinearCase.draw("rank-deficient", size, condition, seed, sparse=True)
    singular = np.linalg.svd(case.stack()[0], compute_uv=False)
    assert singular[0] / singular[size - 1] == pytest.approx(condition) and singular[size] < 1e-12
    assert size < 8 or (case.A == 0).mean() > 0.2


@every_solver
@settings(max_examples=6 * EFFORT)
@given(st.data(), st.sampled_from([1e-9, 1e6]), st.sampled_from([1e-4, 1e3]))
def test_units_do_not_matter(plugin, data, data_unit, model_unit):
    case = data.draw(linear_cases(**QUICK).filter(lambda case: serves(plugin, case)))
    model_unit = 1 if getattr(plugin, "norm", None) else model_unit
    scaled = evolve(
        case,
        A=case.A * data_unit / model_unit,
        data=case.data * data_unit,
        sigma=case.sigma * data_unit,
        weight=case.weight / model_unit**2,
    )
    found, expected = (c.solve(plugin, tol=0, max_iter=2).x for c in (scaled, case))
    assert close(found / model_unit, expected)


@every_solver
@settings(max_examples=4)
@given(st.data())
def test_the_order_of_rows_does_not_matter(plugin, data):
    classes = ["underdetermined"] if plugin.traits.reaches == "exact-fit" else PROBLEM_CLASSES
    case = data.draw(linear_cases(classes, **QUICK).filter(lambda case: serves(plugin, case)))
    backwards = evolve(case, A=case.A[::-1], data=case.data[::-1], sigma=case.sigma[::-1])
    assert close(backwards.solve(plugin).x, case.solve(plugin).x)


@every_solver
@settings(max_examples=5)
@given(st.data())
def test_even_a_solver_with_no_minimiser_improves_the_fit(plugin, data):
    # A cycle on the inconsistent stack of a damped problem need not.
    classes = ["full-rank"] if plugin.traits.reaches == "exact-fit" else ["full-rank", "damped"]
    cases = linear_cases(classes, **QUICK).map(lambda c: evolve(c, sigma=c.sigma**0))
    case = data.draw(cases.filter(lambda case: serves(plugin, case)))
    (G, rhs), x = case.stack(), case.solve(plugin, max_iter=200).x
    assert rhs @ G @ x > 0


@settings(max_examples=15)
@given(INCONSISTENT)
def test_plain_sirt_is_not_least_squares(case):
    found = case.solve(solver("sirt", corrected=False)).x
    assert close(found, case.minimiser(row_power=1))
    assert not close(found, case.minimiser(), 1e-4)


@settings(max_examples=15)
@given(INCONSISTENT)
def test_kaczmarz_cycles_on_inconsistent_data(case):
    plain = solver("kaczmarz", form="plain")
    found = case.solve(plain, max_iter=500)
    assert found.stop_reason == "max_iter"
    assert close(found.x, case.solve(plain, max_iter=501).x)  # seen once a sweep, it looks settled
    assert not close(found.x, case.minimiser(), 1e-3)


@settings(max_examples=4)
@given(INCONSISTENT)
def test_the_cycle_shrinks_to_the_row_normalised_solution(case):
    found = case.solve(solver("kaczmarz", form="plain", relaxation=0.004), max_iter=8000)
    assert close(found.x, case.minimiser(row_power=2), 0.02)


@given(linear_cases(), st.integers(1, 2))
def test_cg_and_lsqr_share_their_iterates(case, steps):
    assert close(*(case.solve(name, tol=0, max_iter=steps).x for name in ("cg", "lsqr")), 1e-9)


@given(linear_cases(), st.integers(1, 2))
def test_lsqr_and_lsmr_are_each_best_in_the_krylov_subspace(case, steps):
    G, rhs = case.stack()
    krylov = np.column_stack([np.linalg.matrix_power(G.T @ G, i) @ G.T @ rhs for i in range(steps)])
    for name, M in (("lsqr", np.eye(len(G))), ("lsmr", G.T)):
        expected = krylov @ np.linalg.lstsq(M @ G @ krylov, M @ rhs, rcond=1e-10)[0]
        assert close(case.solve(name, tol=0, max_iter=steps).x, expected)


@given(linear_cases())
def test_steepest_descent_takes_the_best_step_down_the_gradient(case):
    (G, rhs), x = case.stack(), case.solve("steepest-descent", tol=0, max_iter=1).x
    g = G.T @ (rhs - G @ x)
    assume(np.linalg.norm(g) > 1e-6)
    expected = x + g * (g @ g) / np.sum((G @ g) ** 2)
    assert close(case.solve("steepest-descent", tol=0, max_iter=2).x, expected)


@given(linear_cases(PROBLEM_CLASSES[:4]))
def test_tikhonov_tends_to_tsvd_at_full_rank(case):
    barely = evolve(case, D=np.eye(case.A.shape[1]), weight=1e-10)
    assert close(barely.solve("tikhonov").x, case.solve("tsvd").x)


@given(linear_cases(["underdetermined", "rank-deficient"]))
def test_scaled_columns_give_another_shortest_solution(case):
    assert close(case.solve("lsqr", scale_columns=True).x, case.minimiser(column_power=2))
