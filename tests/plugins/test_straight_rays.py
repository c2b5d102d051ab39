"""Straight rays: exact crossings, cross-hole times and CT."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.transform import iradon, iradon_sart

import tomoframe as tf
from support import command
from tomoframe.bases import BoxCells, integrate, project
from tomoframe.bases.evaluation import integrate_points
from tomoframe.data import fan_beam, parallel_beam, to_sinogram
from tomoframe.demos import ct
from tomoframe.geometry import Box
from tomoframe.phantoms.ellipses import HEAD


def rays(*rows, **columns):
    names = ["sx", "sy", "rx", "ry"] if len(rows[0]) == 4 else ["sx", "sy", "sz", "rx", "ry", "rz"]
    return pd.DataFrame(rows, columns=names).assign(**columns or {"value": 1.0})


def lengths(*row):
    grid = tf.create("parameterization", "grid", shape=[2, 2], bounds=[[0, 2], [0, 2]])
    return (
        tf.sensitivity("straight", grid, tf.read_data(rays(row, (0, 0, 2, 2)))).tocsr().toarray()[0]
    )


@pytest.mark.parametrize(
    "row", [(0, 1, 2, 1), (1, 2, 1, 0), (0, 0, 2, 0), (0, 2, 2, 2), (0, 0, 0, 2), (2, 0, 2, 2)]
)
def test_along_a_face_or_an_edge_is_counted_once(row):
    assert sorted(lengths(*row)) == [0, 0, 1, 1]


def test_through_a_corner_and_from_outside():
    np.testing.assert_allclose(lengths(0, 0, 2, 2), [2**0.5, 0, 0, 2**0.5])
    np.testing.assert_allclose(lengths(-5, 0.5, 1.5, 0.5), [1, 0.5, 0, 0])


@given(
    st.lists(
        st.integers(-2, 10).map(lambda n: n / 2) | st.floats(-1, 5).map(lambda x: round(x, 3)),
        min_size=6,
        max_size=6,
    )
)
def test_crossings_in_3d_agree_with_fine_sampling_from_either_end(ends):
    cells = BoxCells(Box(((0, 4), (0, 3), (0, 2))), (4, 3, 5))
    both = rays(ends, ends[3:] + ends[:3])
    part = tf.create("kernel", "straight").support(tf.read_data(both)).parts[0]
    exact = integrate(cells, part).toarray()
    np.testing.assert_allclose(
        exact, integrate_points(cells, part.to_points(1e-3)).toarray(), atol=2e-3
    )
    np.testing.assert_allclose(exact[0], exact[1], atol=1e-9)


@pytest.mark.parametrize("shape", [(4, 5), (5, 4)])
def test_a_spike_is_recovered_in_place(shape):
    table = parallel_beam(np.arange(0, 180, 10), np.linspace(-0.95, 0.95, 20), radius=1.0)
    grid = {"shape": shape, "bounds": [[-1, 1], [-1, 1]]}
    A = tf.sensitivity(
        "straight",
        tf.create("parameterization", "grid", **grid),
        tf.read_data(table.assign(value=0)),
    )
    table["value"] = A @ A.unknowns[0].basis.evaluate(np.array([[0.7, -0.3]])).toarray()[0]
    found = tf.run({"data": table, "parameterization": grid, "regularizer": {"weight": 0}}).model[
        "slowness"
    ]
    assert found.dims == ("y", "x")
    assert (
        found.sel(x=0.7, y=-0.3, method="nearest")
        == pytest.approx(1, abs=1e-4)
        == float(found.sum())
    )


def test_box_splines_sum_to_one_and_integrate_a_plane():
    data = tf.read_data(rays((0, 0, 0, 4, 3, 2), (0, 3, 0, 4, 0, 1)))
    A = tf.sensitivity("straight", tf.create("parameterization", "bsplines", shape=[3, 2, 2]), data)
    np.testing.assert_allclose(A @ np.ones(A.shape[1]), np.sqrt([29, 26]), rtol=1e-6)
    x = project(A.unknowns[0].basis, lambda points: points[:, 2])
    np.testing.assert_allclose(A @ x, np.sqrt([29, 26]) * [1, 0.5], rtol=1e-4)


def test_intensities_are_counts():
    data = tf.read_data(rays((0, 0, 1, 1), intensity=100, intensity0=1000))
    assert (data.values[0], data.sigma[0]) == pytest.approx((np.log(10), 0.1))


def test_mistakes():
    with pytest.raises(tf.InputError, match=r"-32.0, 0.0.*0.0, 32.0"):
        tf.run(
            {"data": rays((0, -32, 5, 0), t_s=1), "parameterization": {"bounds": [[0, 5], [0, 32]]}}
        )
    with pytest.raises(tf.InputError, match="lacks intensity0"):
        tf.read_data(rays((0, 0, 1, 1), intensity=1))
    with pytest.raises(tf.InputError, match="gap of"):
        tf.run({"data": rays((0, 0, 1, 1), (0, 1, 1, 1)), "solver": "fbp"})
    with pytest.warns(tf.TomoframeWarning, match="zero length"):
        lengths(1, 1, 1, 1)


def test_the_phantoms_check_values():
    np.testing.assert_allclose(
        np.diag(ct.projections(np.array([0, 30]), np.array([0, 0.2]))),
        [1.974260, 1.739847],
        atol=1e-6,
    )
    assert ct.projections(np.array([77]), np.linspace(-1, 1, 20001)).sum() / 1e4 == pytest.approx(
        2.201757, abs=1e-4
    )


def fbp(table, pixels):
    return tf.run({"data": table, "parameterization": {"shape": [pixels] * 2}, "solver": "fbp"})


def test_fbp_of_parallel_and_fan_beams():
    angles, offsets = np.arange(360) / 2, np.linspace(-1, 1, 257)
    sinogram = ct.projections(angles, offsets)
    result = fbp(parallel_beam(angles, offsets, sinogram), 15)
    assert result.model["slowness"][7, 7] == pytest.approx(1.02, abs=1e-3)
    np.testing.assert_array_equal(to_sinogram(result.residuals), sinogram)

    beta, gamma = np.arange(0, 360, 3), np.linspace(-19, 19, 101)
    fan = np.hstack(
        [ct.projections(beta + g, np.array([3 * np.sin(np.radians(g))])) for g in gamma]
    )
    image = fbp(fan_beam(beta, gamma, 3.0, fan), 41).model["slowness"]
    inner = image.sel(x=slice(-0.4, 0.4), y=slice(-0.6, 0.6))
    np.testing.assert_allclose(inner, HEAD(inner.x.values, inner.y.values[:, None]), atol=0.03)


def test_the_demo_is_as_good_as_scikit_image(tmp_path):
    assert command("demo", "ct", "-o", tmp_path / "out").exit_code == 0
    result, n = tf.load(tmp_path / "out"), ct.PIXELS
    fine = (2 * np.arange(8 * n) + 1) / (8 * n) - 1
    truth = HEAD(fine, fine[:, None]).reshape(n, 8, n, 8).mean(axis=(1, 3))
    sinogram = to_sinogram(result.residuals).T * n / 2
    peers = [peer(sinogram, np.arange(180.0))[::-1] for peer in (iradon, iradon_sart)]
    ours, *theirs = (
        np.sqrt(np.mean((image - truth) ** 2))
        for image in (result.model["slowness"].values, *peers)
    )
    assert ours <= min(theirs) < 0.1


@pytest.mark.parametrize("name", ["grid", "bsplines"])
def test_arrenaes(real, tmp_path, name):
    path = real / "crosshole/arrenaes_am13.csv"
    recipe = {"data": path, "parameterization": name, "estimator": "checkerboard"}
    result = tf.run(recipe, {"regularizer.weight": "discrepancy"})
    assert 0.95 < result.summary["rms_after"] / 8e-10 < 1.05
    assert 1 / result.model["slowness"].mean() == pytest.approx(1.423e8, rel=0.03)
    result.save(tmp_path / "out")
    np.testing.assert_allclose(
        tf.predict(tmp_path / "out", path)["predicted_s"],
        result.residuals["predicted_s"],
        rtol=1e-6,
    )


def test_predictions_need_rays_inside_the_model():
    result = tf.run(
        {"data": rays((0, 0, 2, 2), (0, 2, 2, 0), t_s=1.0), "regularizer": {"weight": 1}}
    )
    assert tf.predict(result, rays((0, 1, 2, 1), (0, 1, 9, 1)))["predicted_s"].isna().tolist() == [
        False,
        True,
    ]
    with pytest.raises(tf.InputError, match="3-D and the model is 2-D"):
        tf.predict(result, rays((0, 0, 0, 1, 1, 1)))
