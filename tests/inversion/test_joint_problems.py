"""Topography, differential times, several data sets, and corrections."""

import numpy as np
import obspy.taup
import pandas as pd
import pytest
import xarray as xr
from ellipticipy import ellipticity_correction
from obspy.taup.taup_create import build_taup_model

import tomoframe as tf
from support import blocks, body, body_survey, matrix, surface_survey
from tomoframe.bases import project
from tomoframe.earth import load_earth
from tomoframe.geometry import to_cartesian, to_geographic

COARSE = {"parameterization": {"size": 30, "layers": 3}, "regularizer": {"weight": 1e5}}


def per_km(boundary, phase, distance, depth=0):
    kernel = tf.create("kernel", "topography", earth="ak135", boundary=boundary)
    support = kernel.support(tf.read_data(body((phase, 0, 0, depth, 0, distance))))
    return sum(part.weight.sum() for part in support.parts)


def test_topography_check_values():
    found = [
        per_km("cmb", "ScS", 40),
        per_km("cmb", "PcP", 40),
        per_km(660, "S", 60),
        per_km(660, "S660S", 120),
    ]
    np.testing.assert_allclose(found, [-0.193526, -0.101738, -0.031479, 0.195956], atol=2e-5)
    assert per_km("cmb", "S", 60) == 0


@pytest.mark.parametrize(
    ("boundary", "depth", "cases"),
    [
        ("cmb", 2891.5, [("ScP", 40), ("SKKS", 120), ("PKP", 160), ("Sdiff", 120)]),
        (660, 660, [("S^660S", 120), ("P660s", 70), ("SS", 100)]),
        ("moho", 35, [("P", 60), ("sS", 70)]),
    ],
)
def test_topography_against_taup_with_the_boundary_moved(tmp_path, boundary, depth, cases):
    model, times = load_earth("ak135"), []
    for uplift in (3, -3):
        rows = np.column_stack([model.depth, model.vp, model.vs, model.density])
        for node, other in zip(np.flatnonzero(model.depth == depth), (-1, 1), strict=True):
            slope = (rows[node + other] - rows[node]) / (rows[node + other, 0] - depth)
            rows[node] -= uplift * slope  # each side keeps its own gradient
        np.savetxt(tmp_path / f"m{uplift}.tvel", rows, header="P\nS", fmt="%.6f")
        build_taup_model(tmp_path / f"m{uplift}.tvel", tmp_path, verbose=False)
        peer = obspy.taup.TauPyModel(str(tmp_path / f"m{uplift}.npz"))
        times.append(
            [
                peer.get_travel_times(100, x, [phase], ray_param_tol=1e-4)[0].time
                for phase, x in cases
            ]
        )
    found = [per_km(boundary, *case, depth=100) for case in cases]
    np.testing.assert_allclose(found, np.subtract(*times) / 6, rtol=0.02)


def test_a_core_mantle_boundary_is_recovered_with_velocity(tmp_path):
    table = body_survey(2500, ["S", "SS", "ScS", "ScS-S", "ScSScS"])
    data = tf.read_data(table)
    harmonics = tf.create("parameterization", "harmonics", lmax=2)
    relief = np.array([0, 0, 0, 0, 3.0, 0, -6, 2, 4])
    velocity = tf.sensitivity("ray", blocks(size=30.0, layers=3), data)
    x = project(velocity.unknowns[0].basis, lambda points: 0.01 * points[:, 0] / 6371)
    table["dt_s"] = velocity @ x + tf.sensitivity("topography", harmonics, data) @ relief
    table["dt_s"] += np.random.default_rng(0).normal(0, 0.05, len(table))
    cmb = {"kernel": {"name": "topography"}, "parameterization": {"name": "harmonics", "lmax": 2}}
    cmb["regularizer"] = {"name": "damping", "weight": 1e-3}
    result = tf.run(COARSE | {"data": table, "unknowns": {"cmb": cmb}}, {"regularizer.weight": 1e2})
    np.testing.assert_allclose(result.x[result.unknowns[1].columns], relief, atol=0.4)
    assert np.corrcoef(result.x[: len(x)], x)[0, 1] > 0.95
    assert result.model["cmb"].attrs["units"] == "km"

    result.save(tmp_path / "out")
    np.testing.assert_allclose(tf.run(tmp_path / "out/recipe.toml").x, result.x, atol=1e-9)
    found = tf.predict(tmp_path / "out", table[:20])["predicted_s"]
    np.testing.assert_allclose(found, result.residuals["predicted_s"][:20], atol=1e-4)


@pytest.mark.parametrize("kernel", ["ray", "finite-frequency", "topography"])
def test_a_differential_row_is_the_difference_of_two(kernel):
    table = body(
        *[(phase, 5, 5, 50, 20, 65) for phase in ("ScS", "ScS-S", "S", "PKP-S", "S-Q")], period_s=20
    )
    A = tf.sensitivity(kernel, blocks(size=10.0), tf.read_data(table))
    rows = A.tocsr().toarray()
    np.testing.assert_allclose(rows[1], rows[0] - rows[2], atol=1e-4)
    assert A.reference[1] == A.reference[0] - A.reference[2]
    assert not rows[3:].any() and "PKP" in A.rejected[3] and "'Q'" in A.rejected[4]


def test_each_set_has_its_own_kernel_and_errors(tmp_path):
    short, long = body_survey(40), body_survey(30, ["S"], seed=1)
    sets = [
        {"path": short, "sigma": 0.5},
        {"path": long, "sigma": 2, "kernel": {"name": "finite-frequency", "period": 20}},
    ]
    result = tf.run(COARSE | {"data": sets, "kernel": {"earth": "ak135"}, "solver": {"tol": 1e-10}})
    basis = blocks(size=30.0, layers=3)
    kernels = (
        tf.create("kernel", "ray", earth="ak135"),
        tf.create("kernel", "finite-frequency", earth="ak135", period=20),
    )
    A = np.vstack(
        [
            tf.sensitivity(k, basis, tf.read_data(t)).tocsr().toarray()
            for k, t in zip(kernels, (short, long), strict=True)
        ]
    )
    D = tf.create("regularizer", "smoothing").penalty(result.unknowns[0].basis).D
    expected = tf.solve(
        A, pd.concat([short, long])["dt_s"], sigma=[0.5] * 40 + [2] * 30, regularizer=D, weight=1e5
    )
    np.testing.assert_allclose(result.x, expected.x, atol=1e-7)
    result.save(tmp_path / "out", report=False)
    np.testing.assert_allclose(tf.run(tf.load(tmp_path / "out").recipe).x, result.x, atol=1e-12)


def corrected(table, **corrections):
    return tf.run(
        COARSE | {"data": table, "kernel": {"earth": "ak135"}, "corrections": corrections}
    ).residuals


def toward(latitude, azimuth, distance):
    up, north = to_cartesian(latitude, 0), to_cartesian(90 - abs(latitude), 180 * (latitude > 0))
    heading = north * np.cos(np.radians(azimuth)) + np.array([0, np.sin(np.radians(azimuth)), 0])
    return to_geographic(
        up * np.cos(np.radians(distance)) + heading * np.sin(np.radians(distance))
    )[:2]


def test_ellipticity_against_ellipticipy():
    rng, peer = np.random.default_rng(0), obspy.taup.TauPyModel("ak135")
    cases = [("P", 60, 0, 45, 30), ("S", 60, 0, 0, 90)]
    for phase, distance in {
        "S": 80,
        "sS": 50,
        "SS": 130,
        "ScP": 40,
        "SKS": 100,
        "PKIKP": 160,
    }.items():
        cases.append((phase, distance, *rng.uniform([10, -80, 0], [600, 80, 360])))
    table = body(*[(p, lat, 0, z, *toward(lat, azimuth, x)) for p, x, z, lat, azimuth in cases])
    expected = [
        ellipticity_correction(peer.get_ray_paths(z, x, [p])[0], azimuth, lat)
        for p, x, z, lat, azimuth in cases
    ]
    found = corrected(table, ellipticity=True)
    np.testing.assert_allclose(found["ellipticity_s"], expected, atol=0.02)
    np.testing.assert_allclose(found["ellipticity_s"][:2], [-0.512, 1.316], atol=0.003)
    np.testing.assert_allclose(found["predicted_s"] + found["residual_s"], -found["ellipticity_s"])


def test_ellipticity_lengthens_a_diffracted_leg():
    """EllipticiPy leaves this leg out. Along the equator it is longer by ε/3, with ε = 1/392 there."""
    found = corrected(
        body(("Pdiff", 0, 0, 0, 0, 110), ("Pdiff", 0, 0, 0, 0, 150)), ellipticity=True
    )
    found = found[["ellipticity_s", "reference_s"]].diff()
    assert found["ellipticity_s"][1] == pytest.approx(found["reference_s"][1] / 392 / 3, rel=0.01)


def test_elevation_and_crust(tmp_path):
    """The crust is ak135's, but east of 30° it is 10 km thicker and stands 2 km high."""
    axes = {
        "layer": range(4),
        "latitude": np.arange(-85.0, 90, 10),
        "longitude": np.arange(-175.0, 180, 10),
    }
    crust = xr.Dataset(coords=axes)
    for name, west, east in [
        ("top", [0, 0, -20, -35], [2, 2, -20, -45]),
        ("vp", [1.5, 5.8, 6.5, 9], None),
        ("vs", [0, 3.46, 3.85, 5], None),
    ]:
        columns = [xr.DataArray(values, dims="layer") for values in (east or west, west)]
        crust[name] = xr.where(crust.longitude > 30, *columns) + 0 * crust.latitude
    crust.to_netcdf(tmp_path / "crust.nc")
    rows = [
        ("S", 0, -60, 10, 0, 0),
        ("S", 0, 0, 10, 0, 60),
        ("SS", 0, 0, 100, 0, 120),
        ("S", 0, 60, 40, 0, 0),
        ("ScS-S", 0, 0, 10, 0, 60),
    ]
    table = body(*rows, stelev_m=[1000, 2000, 2500, 0, 2000])
    found = corrected(table, crust=str(tmp_path / "crust.nc"), elevation=True)

    def vertical(velocity, phase="S", depth=10, distance=60):
        p = (
            obspy.taup.TauPyModel("ak135").get_travel_times(depth, distance, [phase])[0].ray_param
            / 6371
        )
        return np.sqrt(1 / np.array(velocity) ** 2 - p**2)

    def once(*ray):
        return vertical([3.46, 3.85, 4.485], *ray) @ [2, 10, -10]

    source = vertical([3.85, 4.485], "S", 40) @ [5, -5]
    expected = [0, once(), 3 * once("SS", 100, 120), source, once("ScS") - once()]
    np.testing.assert_allclose(found["crust_s"], expected, atol=0.004)
    np.testing.assert_allclose(
        found["elevation_s"][:3], [vertical(3.46), 0, vertical(3.46, "SS", 100, 120) / 2], atol=1e-3
    )


def test_crust1(real):
    table = body(("P", 0, 40, 300, 32.5, 88.5), ("P", 0, -100, 300, 0, -150))
    tibet, pacific = corrected(table, crust=str(real / "crust/crust1.nc"))["crust_s"]
    assert 1.2 < tibet < 2.6 and -2.2 < pacific < -1


def test_whole_times_take_corrections_too():
    table = (
        body(("P", 45, 0, 0, *toward(45, 30, 60))).drop(columns="dt_s").assign(t_s=608.32 - 0.512)
    )
    recipe = {"data": {"path": table, "geocentric": False}, "regularizer": {"weight": 1.0}}
    found = tf.run(recipe | {"kernel": {"earth": "ak135"}}).residuals
    assert abs(found["predicted_s"] + found["residual_s"]).max() < 0.02
    assert matrix(table).delays[0] == pytest.approx(0.66, abs=0.03)


def test_sets_share_one_reference_and_one_meaning():
    table = surface_survey(200)
    halves = [{"path": table[:100]}, {"path": table[100:], "kernel": "great-circle"}]
    np.testing.assert_allclose(
        tf.run(COARSE | {"data": halves}).x, tf.run(COARSE | {"data": table}).x, atol=1e-5
    )
    sets = [
        {"path": body_survey(20, ["ScS"]), "kernel": {"name": "topography", "boundary": b}}
        for b in (410, "cmb")
    ]
    with pytest.raises(tf.InputError, match="different things"):
        tf.run(COARSE | {"data": sets})


def test_corrections_follow_the_rays_of_the_kernel():
    """Near a deep source only the upgoing wave arrives, and only a local kernel takes it for P."""
    table = body(("P", 0, 0, 100, 0, 0.1)).assign(stelev_m=1000.0)
    recipe = {"data": table, "kernel": {"local": True}, "corrections": {"elevation": True}}
    found = tf.run(COARSE | recipe).residuals
    assert found["elevation_s"][0] == pytest.approx(1 / 5.8, rel=0.01)
