"""The eikonal solver against closed forms, and its kernel against finite differences."""

import numpy as np
import pandas as pd
import pytest
from attrs import evolve

import tomoframe as tf
from tomoframe.forward.composite import in_model
from tomoframe_eikonal import fields
from tomoframe_eikonal.fields import LOST, TimeField

SOURCE = np.array([13.3, 17.1, 1.7])
KM = 1 / 111.195  # degrees


def solved(count, dimensions, velocity):
    """Return x, z, the distance from the source and the time, at each node of a box of 40 km."""
    axis, source = np.linspace(0, 40, count), SOURCE * [1, dimensions == 3, 1]
    nodes = np.stack(np.meshgrid(axis, axis[: 1 if dimensions == 2 else None], axis, indexing="ij"))
    field = TimeField.of(1 / velocity(nodes[2]), np.full(3, axis[1]), source)
    r = np.linalg.norm(nodes.T - source, axis=-1).T
    return nodes[0], nodes[2], r, r * field.tau


def gradient_error(count, dimensions):
    _, z, r, times = solved(count, dimensions, lambda z: 4 + 0.1 * z)
    exact = np.arccosh(1 + 0.01 * r**2 / (2 * 4.17 * (4 + 0.1 * z))) / 0.1
    return np.sqrt(np.mean((times - exact) ** 2))


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_uniform_medium_is_exact(dimensions):
    *_, r, times = solved(21, dimensions, lambda z: 0 * z + 5)
    np.testing.assert_allclose(times, r / 5, atol=1e-9)


@pytest.mark.parametrize(
    ("count", "dimensions", "ms"), [(401, 2, 0.006), (41, 3, 0.6), (81, 3, 0.4)]
)
def test_a_gradient(count, dimensions, ms):
    assert gradient_error(count, dimensions) < ms / 1000


def test_the_error_in_a_gradient_falls_faster_than_the_spacing():
    assert np.log(gradient_error(51, 2) / gradient_error(401, 2)) / np.log(8) > 1.5


def test_a_head_wave():
    x, z, r, times = solved(401, 2, lambda z: np.where(np.isclose(z, 5), 4, 3 + 3 * (z > 5)))
    offset, legs = np.abs(x - 13.3), 10 - 1.7 - z
    head = np.where(offset > legs / np.sqrt(3), offset / 6 + legs * np.sqrt(1 / 9 - 1 / 36), np.inf)
    assert head[-1, 0, 0] == pytest.approx(6.846004)
    assert np.sqrt(np.mean((times - np.minimum(head, r / 3))[z <= 4] ** 2)) < 0.012


def line(dimensions):
    places = np.random.default_rng(0).uniform(0, 60, (2, 40, dimensions)).round(1)
    places[0] = places[0, np.arange(40) % 5]
    places[..., -1] = 0.05 * places[..., 0]
    names = [end + axis for end in "sr" for axis in "xyz"[:dimensions]]
    return tf.read_data(pd.DataFrame(np.hstack(places), columns=names).assign(t_s=0.03))


def picks(phases=("P", "S")):
    rng = np.random.default_rng(0)
    events, stations = rng.uniform(-25, 25, (60, 2)) * KM, rng.uniform(-25, 25, (4, 2)) * KM
    places = np.hstack([events, stations[np.arange(60) % 4]]) + np.tile([50, 179.9], 2)
    table = pd.DataFrame(places, columns=["evlat", "evlon", "stlat", "stlon"])
    table = table.assign(phase=rng.choice(phases, 60), evdep_km=rng.uniform(3, 15, 60), t_s=5.0)
    return tf.read_data(table)


GRADIENT = [[0, 4.5, 2.6], [30, 7.0, 4.0], [30, 8.0, 4.5]]
CASES = {
    "line": (line(2), {"earth": [[0, 500], [30, 3000]], "spacing": 0.25}, "grid", {"size": 1.0}),
    "bounded": (
        line(2),
        {"earth": [[0, 500], [30, 3000]], "spacing": 0.25, "velocity_range": [300, 3500]},
        "bsplines",
        {"shape": [12, 6]},
    ),
    "area": (line(3), {"earth": [[0, 500], [30, 3000]], "spacing": 1.0}, "grid", {"size": 2.0}),
    "planet": (picks(), {"earth": GRADIENT, "spacing": 1.0}, "blocks", {"size_km": 2.0}),
}


def ripple(A, turns):
    def values(points):
        places = (points - points.mean(axis=0)) / np.ptp(points, axis=0)
        return 0.5 + np.cos(turns * places[:, 0] + 3 * places[:, -1]) / 2

    return np.concatenate([tf.bases.project(block.basis, values) for block in A.unknowns])


@pytest.mark.parametrize("case", CASES)
def test_the_jacobian_agrees_with_finite_differences(case):
    data, options, name, cells = CASES[case]
    kernel = tf.create("kernel", "eikonal", **options).bind(data)
    A = tf.sensitivity(kernel, tf.create("parameterization", name, **cells), data)
    x, change = 0.1 * ripple(A, 5), ripple(A, -4)

    def support(x):
        return in_model(kernel, tf.Model(A.unknowns, x)).support(data)

    here, bases = support(x), {block.field.name: block for block in A.unknowns}
    linear = sum(
        tf.bases.integrate(bases[part.field].basis, part) @ change[bases[part.field].columns]
        for part in here.parts
    )
    actual = (support(x + 0.01 * change).reference - support(x - 0.01 * change).reference) / 0.02
    assert np.linalg.norm(linear - actual) < 0.01 * np.linalg.norm(actual)
    assert not any(here.notices.values())


def bent(data, dvp, **options):
    kernel = tf.create("kernel", "eikonal", **options).bind(data)
    A = tf.sensitivity(kernel, tf.create("parameterization", "layers", layers=[0, 300]), data)
    return in_model(kernel, tf.Model(A.unknowns, np.full(A.shape[1], dvp))).support(data)


def test_a_chord_of_a_uniform_sphere():
    row = {"phase": "P", "evlat": 0, "evlon": 0, "evdep_km": 10, "stlat": 0, "stlon": 300 * KM}
    data = tf.read_data(pd.DataFrame([row | {"t_s": 50}]))
    found = bent(data, 0.2, earth=[[0, 5.0, 3.0]]).reference
    assert found == pytest.approx(49.98392, abs=2e-3)


def test_bending_gives_the_times_of_the_exact_rays_in_a_layered_planet():
    data, faster = picks(["P"]), [[0, 4.5, 2.6], [8, 6.0, 3.4]]
    kernel = tf.create("kernel", "eikonal", earth=[[0, 4.5, 2.6], [8, 5.0, 3.4]], depth=40.0)
    basis = tf.create("parameterization", "layers", layers=[0, 8, 60])
    A = tf.sensitivity(kernel, basis, data)
    found = in_model(kernel.bind(data), tf.Model(A.unknowns, np.array([0, 0.2]))).support(data)
    exact = tf.create("kernel", "ray", earth=faster).support(data)
    linear = A.reference + A @ [0, 0.2]
    assert np.abs(found.reference - exact.reference).max() < 0.05
    assert np.abs(linear - exact.reference).max() > 0.2
    errors = np.abs(found.source_derivatives - exact.source_derivatives)
    assert np.median(errors.max(axis=1)) < 0.005  # s/km


def test_later_arrivals_keep_their_ray_and_are_counted():
    data = picks(["P", "PmP"])
    found = bent(data, 0.1, earth="ak135")
    plain = tf.create("kernel", "ray", earth="ak135").support(data).reference
    is_later = data["phase"] == "PmP"
    np.testing.assert_allclose(found.reference / plain, np.where(is_later, 0.9, 1 / 1.1), rtol=1e-3)
    assert max(found.notices.values()) == is_later.sum()


def test_lost_rays_are_counted(monkeypatch):
    data, options, *_ = CASES["line"]
    monkeypatch.setattr(fields, "_LONGEST_DETOUR", 0.3)
    found = tf.create("kernel", "eikonal", **options).bind(data).support(data)
    steps = np.diff(found.parts[0].offsets)
    assert 0 < found.notices[LOST] == np.sum(steps == 1) < len(data)


def test_rays_go_round_a_valley():
    x = np.linspace(0, 40, 21)
    table = pd.DataFrame({"sx": 0.0, "sy": 10.0, "rx": x[1:], "ry": np.abs(x[1:] - 20) / 2})
    data = tf.read_data(table.assign(t_s=1.0))
    kernel = tf.create("kernel", "eikonal", earth=1000.0, spacing=0.1).bind(data)
    assert kernel.support(data).reference[-1] == pytest.approx(
        2 * np.hypot(20, 10) / 1000, rel=0.01
    )
    assert evolve(kernel, ground=False).support(data).reference[-1] == pytest.approx(0.04)
