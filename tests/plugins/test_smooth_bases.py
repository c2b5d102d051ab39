"""Harmonics, splines, tessellations and adaptive blocks, against peers and closed forms."""

import numpy as np
import pyshtools
import pytest
from scipy.interpolate import BSpline
from scipy.special import eval_chebyt, eval_legendre

import tomoframe as tf
from support import anywhere, body_survey, surface, surface_survey
from tomoframe.bases import Harmonics, Rings, grid_of, mass_factor, project, sample
from tomoframe.geometry import Shell, Sphere, to_cartesian, to_geographic

MANTLE = Shell(0.0, 2891.0)
CORE = 3480 / 6371


def parameterization(name, **options):
    return tf.create("parameterization", name, **options)


def radial(**options):
    return parameterization("harmonics", lmax=0, **options).basis(MANTLE).radial


@pytest.mark.parametrize("latitude", [90, 89.9, 47.3, 0, -80])
def test_harmonics_match_pyshtools_to_degree_256(latitude):
    found = Harmonics(Sphere(), 256).evaluate(to_cartesian([latitude], [123.4]))[0]
    longitude = 0 if latitude == 90 else 123.4
    peer = pyshtools.expand.spharm(256, 90 - latitude, longitude, normalization="ortho", csphase=1)
    expected = np.concatenate([[*peer[1, n, n:0:-1], *peer[0, n, : n + 1]] for n in range(257)])
    np.testing.assert_allclose(found, expected, atol=1e-10, rtol=0)


def test_harmonic_check_values():
    values = Harmonics(Sphere(), 3).evaluate(to_cartesian([90, 0, 30], [0, 0, 20]))
    np.testing.assert_allclose(values[:2, 1:4], [[0, 0.4886025, 0], [0, 0, 0.4886025]], atol=1e-7)
    assert values[2, 3 * 3 + 3 + 2] == pytest.approx(0.4151882)


@pytest.mark.parametrize(("lmax", "size"), [(0, 30), (30, 12), (9, 5)])
def test_synthesis_on_rings_is_evaluation(lmax, size):
    basis, rings = Harmonics(Sphere(), lmax), Rings.covering(Sphere(), size, equal_area=True)
    expected, synthesis = basis.evaluate(rings.centres()), basis.on_rings(rings)
    np.testing.assert_allclose(synthesis @ np.eye(basis.n_unknowns), expected, atol=1e-12)
    np.testing.assert_allclose(
        synthesis.T @ np.eye(rings.n_unknowns, 3), expected[:3].T, atol=1e-12
    )


def test_the_mean_round_a_great_circle():
    table = surface((10, 20, -35, 100), (10, 20, -35, 100), arc=["minor", "major"])
    A = tf.sensitivity("great-circle", parameterization("harmonics", lmax=4), tf.read_data(table))
    pole = np.cross(to_cartesian(10, 20), to_cartesian(-35, 100))
    basis = A.unknowns[0].basis
    expected = eval_legendre(basis.degrees, 0) * basis.evaluate(pole[None])[0]
    np.testing.assert_allclose(-(A.T @ np.ones(2)) / A.reference.sum(), expected, atol=1e-3)


def test_radial_functions_match_scipy():
    depth = np.linspace(0, 2891, 500)
    knots = [0, 100, 300, 660, 1500, 2891]
    with_jump = np.sort([0, 0, 0, *knots, 660, 660, 660, 2891, 2891, 2891]).astype(float)
    found = radial(knots=knots, breaks=[660]).evaluate(depth)
    np.testing.assert_allclose(
        found, BSpline.design_matrix(depth, with_jump, 3).toarray(), atol=1e-13
    )
    z = 1 - 2 * depth[:, None] / 2891
    for name, peer in (("legendre", eval_legendre), ("chebyshev", eval_chebyt)):
        np.testing.assert_allclose(
            radial(radial=name, n_radial=9).evaluate(depth), peer(np.arange(9), z), atol=1e-12
        )


@pytest.mark.parametrize("kind", ["layers", "legendre", "chebyshev", "bsplines"])
def test_a_break_keeps_the_count_and_allows_a_jump(kind):
    basis = parameterization("harmonics", lmax=0, radial=kind, n_radial=10, breaks=[660]).basis(
        MANTLE
    )
    assert basis.n_unknowns == 10
    x = project(basis, lambda points: 1.0 * (np.linalg.norm(points, axis=1) > 6371 - 660))
    np.testing.assert_allclose(
        sample(basis, x, to_cartesian(0, 0, 6371 - np.array([659, 661]))), [1, 0], atol=1e-9
    )


@pytest.mark.parametrize("name", ["tessellation", "bsplines"])
@pytest.mark.parametrize(
    ("size", "region"), [(69, None), (9, None), (0.3, [175, -178, -20, -12]), (2, [0, 360, 75, 90])]
)
def test_mesh_functions_sum_to_one(name, size, region):
    basis = parameterization(name, size=size, region=region, n_radial=5).basis(MANTLE)
    west, east, south, north = basis.domain.region.bounds
    place = np.random.default_rng(0).uniform([south, west, 3480], [north, east, 6371], (2000, 3))
    values = basis.evaluate(to_cartesian(*place.T))
    np.testing.assert_allclose(values.sum(axis=1), 1)
    assert values.min() > -1e-12
    assert basis.lateral.n_unknowns == {69: 12, 9: 642}.get(size, basis.lateral.n_unknowns) < 1500


def test_a_tessellation_interpolates_its_nodes():
    basis = parameterization("tessellation", size=17).basis(Sphere())
    np.testing.assert_allclose(basis.evaluate(basis.mesh.nodes).toarray(), np.eye(162), atol=1e-12)
    assert len(basis.mesh.triangles) == 320


def adapted(table, **options):
    data = tf.read_data(table)
    kernel = "ray" if "phase" in table else "great-circle"
    return tf.sensitivity(kernel, parameterization("adaptive", **options), data)


def test_adaptive_cells_are_small_where_rays_are_dense():
    rng = np.random.default_rng(0)
    table = surface(
        *rng.uniform([0, 0, 0, 0], 30, (400, 4)),
        *np.column_stack([*anywhere(rng, 20), *anywhere(rng, 20)]),
    )
    A = adapted(table, size=20.0, threshold=10, region=[-180, 180, -90, 90])
    basis = A.unknowns[0].basis
    areas = mass_factor(basis).diagonal() ** 2
    dense, sparse = sample(basis, areas, to_cartesian([15, -40], [15, -120], 6371.0))
    assert sparse / dense == pytest.approx(16, rel=0.2)
    assert areas.sum() == pytest.approx(4 * np.pi)
    assert np.bincount(A.tocsr().indices, minlength=len(areas))[areas > 2 * dense].max() <= 10
    np.testing.assert_allclose(A @ np.ones(A.shape[1]), -A.reference, rtol=1e-6)


def wavy(points):
    x, y, z = (points / 6371).T
    return np.sin(3 * x + 1) * np.cos(2 * y) + z * x


REFINED = {
    "blocks": [{"size": 20, "layers": 4}, {"size": 10, "layers": 8}, {"size": 4, "layers": 20}],
    "adaptive": [
        {"size": 40, "layers": n, "splits": s, "threshold": 0} for n, s in [(4, 1), (8, 2), (20, 3)]
    ],
    "tessellation": [{"size": size, "n_radial": n} for size, n in [(35, 4), (17, 8), (9, 20)]],
    "bsplines": [{"size": size, "n_radial": n} for size, n in [(69, 4), (35, 5), (9, 8)]],
    "harmonics": [
        {"lmax": lmax, "n_radial": n, "radial": "legendre"} for lmax, n in [(2, 2), (4, 3), (9, 6)]
    ],
}


@pytest.mark.parametrize("name", REFINED)
def test_delays_converge_on_direct_integration(name):
    data = tf.read_data(body_survey(40, ["S", "SS", "ScSScS"]))
    points = tf.create("kernel", "ray").support(data).parts[0].to_points(10.0)
    exact = np.add.reduceat(points.weight * wavy(points.position), points.offsets[:-1])
    errors = []
    for options in REFINED[name]:
        A = tf.sensitivity("ray", parameterization(name, **options), data)
        errors.append(
            np.linalg.norm(A @ project(A.unknowns[0].basis, wavy) - exact) / np.linalg.norm(exact)
        )
    assert errors[0] > 1.5 * errors[1] > 2.25 * errors[2]
    assert errors[2] < 0.02


def bases_on(domain):
    named = [
        parameterization("harmonics", lmax=4, n_radial=6),
        parameterization("harmonics", lmax=4, radial="chebyshev", n_radial=5),
        parameterization("bsplines", size=4, n_radial=6),
        parameterization("tessellation", size=4, radial="legendre", n_radial=4),
        parameterization("blocks", size=4, layers=60),
    ]
    table = body_survey(300) if isinstance(domain, Shell) else surface_survey(300)
    uneven = adapted(table, size=8.0, splits=1, threshold=10 if "lat1" in table else 1, layers=40)
    return [*(p.basis(domain) for p in named), uneven.unknowns[0].basis]


def penalty(name, basis, function, **options):
    D = tf.create("regularizer", name, **options).penalty(basis).D
    if isinstance(
        basis, Rings
    ):  # means over a few grid points are too rough for second derivatives
        return np.sum((D @ function(*(basis.centres() / 6371).T)) ** 2)
    return np.sum((D @ project(basis, lambda points: function(*(points / 6371).T))) ** 2)


def test_penalties_mean_the_same_on_every_surface():
    square = 4 * np.pi / 15
    for basis in bases_on(Sphere()):
        uneven = hasattr(basis, "cell_of")
        assert penalty("damping", basis, lambda x, y, z: x * y) == pytest.approx(square, rel=0.02)
        found = penalty("smoothing", basis, lambda x, y, z: x * y)
        assert found == pytest.approx(6 * square, rel=0.25 if uneven else 0.02)
        if not uneven:
            assert penalty("laplacian", basis, lambda x, y, z: x * y) == pytest.approx(
                36 * square, rel=0.02
            )


def test_penalties_mean_the_same_in_every_volume():
    volume = 4 / 3 * np.pi * (1 - CORE**3)
    for basis in bases_on(MANTLE):
        uneven = hasattr(basis, "cell_of")
        found = penalty("damping", basis, lambda x, y, z: x)
        assert found == pytest.approx(4 * np.pi * (1 - CORE**5) / 15, rel=0.02)
        assert penalty("damping", basis, lambda x, y, z: x**0) == pytest.approx(volume)
        found = penalty("smoothing", basis, lambda x, y, z: x, radial=0.0)
        assert found == pytest.approx(2 / 3 * volume, rel=0.25 if uneven else 0.02)
        found = penalty(
            "smoothing",
            basis,
            lambda x, y, z: np.sqrt(x * x + y * y + z * z),
            lateral=0.0,
            radial=1.0,
        )
        assert found == pytest.approx(volume, rel=0.03)


def test_degree_is_the_gradient_or_the_laplacian():
    basis = parameterization("harmonics", lmax=5).basis(Sphere())
    for power, twin in ((1, "smoothing"), (2, "laplacian")):
        found = penalty("degree", basis, lambda x, y, z: x * y + z**3, power=power)
        assert found == pytest.approx(penalty(twin, basis, lambda x, y, z: x * y + z**3))


@pytest.mark.parametrize(
    "plugin",
    [
        parameterization("blocks", size=30, layers=[0, 300, 660, 1000, 2891]),
        parameterization("harmonics", lmax=1, n_radial=12, breaks=[660]),
    ],
)
def test_smoothing_can_be_broken_at_a_discontinuity(plugin):
    basis = plugin.basis(MANTLE)

    def step(x, y, z):
        return 1.0 * (np.sqrt(x * x + y * y + z * z) > 1 - 660 / 6371)

    assert penalty("smoothing", basis, step, breaks=[660]) < 1e-15
    assert (
        tf.create("regularizer", "smoothing", breaks=[660]).penalty(basis).null_space.shape[1] == 2
    )
    if not hasattr(plugin, "breaks"):
        assert penalty("smoothing", basis, step) > 1


def test_a_change_of_unknowns_keeps_the_model_and_saves_iterations():
    A = tf.sensitivity(
        "ray", parameterization("bsplines", size=35, n_radial=5), tf.read_data(body_survey(300))
    )
    problem = {"A": A, "data": A.delays, "regularizer": "smoothing", "weight": 1e4}
    found, exact = (
        tf.solve(**problem, start=np.ones(A.shape[1])),
        tf.solve(**problem, solver="tikhonov"),
    )
    np.testing.assert_allclose(found.x, exact.x, atol=1e-5)
    assert found.iterations < tf.solve(**problem, scale_columns=False).iterations / 2


def test_harmonics_are_turned_into_local_functions():
    basis, nodes = Harmonics(Sphere(), 12), Rings.covering(Sphere(), 3.0, True).centres()
    T = basis.conditioner()
    np.testing.assert_allclose(T.T @ T, np.eye(169), atol=1e-12)
    values = basis.evaluate(nodes) @ T
    peaks = nodes[np.abs(values).argmax(axis=0)]
    # A cap of 30° is a fifteenth of the sphere.
    near = nodes @ peaks.T > np.cos(np.radians(30)) * 6371**2
    assert np.median(np.sum(values**2 * near, axis=0) / np.sum(values**2, axis=0)) > 0.7


@pytest.mark.parametrize("name", ["adaptive", "harmonics", "bsplines", "tessellation"])
def test_a_result_predicts_and_repeats_without_its_data(tmp_path, name):
    options = {"harmonics": {"lmax": 3}, "adaptive": {"size": 40, "threshold": 10}}.get(
        name, {"size": 35}
    )
    table = surface_survey(200)
    recipe = {
        "data": table,
        "parameterization": {"name": name, **options},
        "regularizer": {"weight": 1e4},
    }
    result = tf.run(recipe | {"estimator": "checkerboard"})
    result.save(tmp_path / "out", report=False)
    found = tf.predict(tmp_path / "out", table[:9])["predicted_s"]
    np.testing.assert_allclose(found, result.residuals["predicted_s"][:9], atol=1e-4)
    np.testing.assert_allclose(tf.run(tmp_path / "out/recipe.toml").x, result.x, atol=1e-12)
    latitude = to_geographic(grid_of(result.unknowns[0].basis).points)[0]
    assert np.corrcoef(result.model["dc"].values.ravel(), np.sin(np.radians(latitude)))[0, 1] > 0.9


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("harmonics", {"lmax": 100_000}, "1e.10 unknowns"),
        ("harmonics", {"n_radial": 3}, "need 4 or more"),
        ("harmonics", {"breaks": [3000]}, "inside the model"),
        ("harmonics", {"radial": "legendre", "knots": [0, 1, 2]}, "layers or bsplines"),
        ("bsplines", {"size": 0.01}, "nodes"),
        ("bsplines", {"shape": [4, 4]}, "shape does not apply"),
        ("adaptive", {"size": 0.1}, "cells"),
    ],
)
def test_bad_options(name, options, message):
    with pytest.raises(tf.InputError, match=message):
        parameterization(name, **options).basis(MANTLE)
