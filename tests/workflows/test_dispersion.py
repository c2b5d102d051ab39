"""Surface waves at several periods: velocity in depth, stacks of maps, and their files."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomoframe as tf
from support import body_survey, command, surface_survey
from tomoframe.analysis import correlation
from tomoframe.demos import dispersion
from tomoframe.forward.assembly import assemble
from tomoframe.forward.batches import trace
from tomoframe.forward.binding import Binding
from tomoframe.forward.composite import in_model
from tomoframe.forward.store.chunks import Storage

COARSE = {"parameterization.size": 0.5, "regularizer.weight": 1e5}


@pytest.fixture(scope="module")
def paths():
    return dispersion.paths()


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dispersion") / "out"
    assert "Synthetic" in command("demo", "dispersion", "-o", folder).stdout
    return folder


def test_the_demo_finds_both_bodies(demo):
    result = tf.load(demo)
    assert result.summary["survey"] == "dispersion" and (demo / "earth.txt").exists()
    assert correlation(result, dispersion.true_model(), depths=[2, 22]).min() > 0.7
    vs = result.model["vs"].sel(latitude=0, method="nearest")
    assert vs.interp(depth=1.5, longitude=-0.6) == pytest.approx(2.5, abs=0.2)
    assert vs.interp(depth=9, longitude=1.2) == pytest.approx(3.45, abs=0.15)
    assert "Depth kernels" in (demo / "report.html").read_text()


def test_the_recipe_and_predictions_repeat_it(demo, paths):
    result = tf.load(demo)
    np.testing.assert_allclose(tf.run(demo / "recipe.toml").x, result.x, atol=1e-4)
    left = paths["t_s"] - tf.predict(demo, paths)["total_s"]
    np.testing.assert_allclose(left, result.residuals["residual_s"], atol=1e-4)


def test_each_period_gets_its_own_error(paths):
    noise = np.random.default_rng(1).normal(size=len(paths)) * (paths["period_s"] == 20)
    table = paths.drop(columns="sigma_s").assign(t_s=paths["t_s"] + noise)
    result = tf.run({"data": table}, {"parameterization.size": 0.4, "nonlinear.steps": 1})
    scales = dict(result.recipe["data"]["sigma_scale"])
    assert scales["rayleigh 20 s"] == pytest.approx(1, rel=0.15)
    assert scales["rayleigh 28 s"] == pytest.approx(0.15, rel=0.3)
    np.testing.assert_allclose(tf.run(result.recipe).x, result.x, atol=1e-4)


@pytest.mark.parametrize("basis", [("blocks", 0.7), ("bsplines", 1.0)])
def test_the_factored_matrix_is_the_derivative_of_the_times(paths, basis):
    table = paths[paths["period_s"].isin([4, 20])][::3].assign(
        wave=lambda t: np.resize(["love", "R", ""], len(t))
    )
    data = tf.read_data(table.assign(measure=np.resize(["phase", "group"], len(table))))
    kernel = tf.create("kernel", "dispersion", earth=dispersion.LAYERS).bind(data)
    basis = tf.create("parameterization", basis[0], size=basis[1])
    unknowns = tf.sensitivity(kernel, basis, data).unknowns
    assert [block.field.name for block in unknowns] == ["dvs", "dxi"]
    x, change = np.random.default_rng(0).uniform(0, 0.1, (2, unknowns[-1].columns.stop))

    def times(x):
        return trace(in_model(kernel, tf.Model(unknowns, x)), [], data, np.arange(len(data)))[
            0
        ].reference

    there = in_model(kernel, tf.Model(unknowns, x))
    linear = assemble(Binding(there, [basis] * 2, unknowns), data, Storage()) @ change
    actual = (times(x + change / 10) - times(x - change / 10)) * 5
    assert np.linalg.norm(linear - actual) < 0.01 * np.linalg.norm(actual)


def test_love_and_rayleigh_waves_give_radial_anisotropy(paths):
    ends = paths[::3].drop(columns=["t_s", "sigma_s"])
    table = pd.concat([ends.assign(wave=wave) for wave in ("love", "rayleigh")])
    truth = {"dvs": lambda *at: 0 * at[0], "dxi": lambda *at: 0 * at[0] + 10}
    table = tf.synthesize(truth, table, {"kernel.earth": dispersion.LAYERS}, noise=0.05)
    found = tf.run({"data": table}, COARSE).model["xi"].sel(depth=slice(2, 25))
    assert found.median() == pytest.approx(1.1, abs=0.02)


def test_great_circles_give_a_stack_of_maps(paths, tmp_path):
    keys = {"kernel": "great-circle", "parameterization.size": 0.5, "regularizer.weight": 1e4}
    tf.run({"data": paths, "estimator": "checkerboard"}, keys).save(tmp_path / "out")
    stack = tf.load(tmp_path / "out").model
    assert (
        stack["velocity"].dims
        == stack["checkerboard_input"].dims
        == ("period", "latitude", "longitude")
    )
    keys["parameterization.region"] = tf.load(tmp_path / "out").recipe["parameterization"]["region"]
    one = tf.run({"data": paths[paths["period_s"] == 7]}, keys).model
    np.testing.assert_allclose(stack["velocity"].sel(period=7), one["velocity"], rtol=2e-3)
    assert tf.predict(tmp_path / "out", paths)["total_s"].sub(paths["t_s"]).std() < 0.4
    other = tf.predict(tmp_path / "out", paths[:8].replace({"period_s": {7: 8}}))
    assert other["reason"][other["total_s"].isna()].tolist() == ["there is no map of rayleigh 8 s"]
    assert "'great-circle' instead" in tf.load(tmp_path / "out").summary["defaults"][0]
    for words in (["export", "-o", tmp_path / "emc.nc"], ["plot", "--spectrum"]):
        assert command(words[0], tmp_path / "out", *words[1:]).exit_code == 2


def test_a_single_map_knows_its_branch(paths):
    table = paths[paths["period_s"] == 7].assign(wave="love", measure="group")
    result = tf.run({"data": table}, COARSE)
    assert result.model["velocity"].attrs["long_name"] == "Love group velocity"
    with pytest.raises(tf.InputError, match="love group"):
        tf.predict(result, table.assign(measure="phase"))


def test_beside_body_waves_they_share_dvs_and_solve_for_the_moho():
    waves = surface_survey(300).assign(
        period_s=100.0, velocity_km_s=lambda t: t["velocity_km_s"] * 1.022
    )
    keys = {"parameterization.size": 45, "unknowns.moho.parameterization.size": 45}
    result = tf.run({"data": [body_survey(200), waves]}, keys)
    assert result.summary["survey"] == "global and dispersion"
    assert [block.field.name for block in result.unknowns] == ["dvs", "moho"]
    assert result.summary["sets"][1]["variance_explained"] > 0.9
    assert np.sum(result.model["depth"] < 400) > 7


def test_rows_of_no_known_branch_are_rejected_by_name(paths):
    table = paths[::4].assign(wave="rayleigh", period_s=paths["period_s"])
    table.iloc[3, table.columns.get_loc("wave")] = "stoneley"
    result = tf.run({"data": table}, COARSE | {"nonlinear.steps": 1})
    assert len(result.rejected) == 1 and "rayleigh or love" in result.rejected["reason"][0]


def test_dsurftomo(tmp_path):
    (path := tmp_path / "a.dat").write_text(
        "# 25 121 2 1 1\n25.1 121 1.5\n#25 121 1 2 0\n25 121.1 1.2\n"
    )
    with pytest.raises(tf.InputError, match=r"line 1.*periods = "):
        tf.read_data(path)
    periods = {"love_group": [1, 2], "rayleigh_phase": [3]}
    table = tf.read_data(path, reader=tf.create("reader", "dsurftomo", periods=periods)).to_frame()
    assert table[["wave", "measure", "period_s", "velocity_km_s"]].to_numpy().tolist() == [
        ["love", "group", 2, 1.5],
        ["rayleigh", "phase", 3, 1.2],
    ]


@pytest.mark.parametrize(
    "saved", [str, lambda t: t.replace(",", ";").replace(".", ",").replace("\n", "\r\n")]
)
def test_surfatt(tmp_path, saved):
    text = "tt,stla,stlo,evla,evlo,evtname,staname,period,weight\n"
    text += "12.5,10.2,20.1,10,20,A,B,3,4\n16.5,10.1,20.3,10,20,A,C,6,1\n"
    (path := tmp_path / "a.csv").write_text(saved(text), encoding="utf-8-sig", newline="")
    data = tf.read_data(path)
    assert (list(data.totals), list(data.sigma), list(data["lon2"])) == (
        [12.5, 16.5],
        [0.5, 1],
        [20.1, 20.3],
    )


def test_the_file_of_dsurftomo_is_the_table_of_taipei(real):
    reader = tf.create("reader", "dsurftomo", periods=(np.arange(5, 31) / 10).tolist())
    read = tf.read_data(real / "formats/dsurftomo_taipei.dat", reader=reader)
    table = tf.read_data(real / "dispersion/taipei.csv.gz")
    np.testing.assert_allclose(np.sort(read.totals), np.sort(table.totals), rtol=1e-4)


def test_taipei(real):
    table = pd.read_csv(real / "dispersion/taipei.csv.gz")
    is_held = table.groupby(["lat1", "lon1", "lat2", "lon2"]).ngroup() % 8 == 0
    result = tf.run({"data": table[~is_held]})
    vs, held = result.model["vs"], tf.predict(result, table[is_held])
    assert 0.3 < vs.min() < vs.max() < 4
    top = vs.interp(depth=0.4)
    assert top.interp(latitude=25.07, longitude=121.46) < 0.8 * top.interp(
        latitude=25.1, longitude=121.54
    )
    times = tf.read_data(table[is_held]).totals
    assert np.std(times - held["total_s"]) < 0.93 * np.std(times - held["reference_s"])


def test_yunnan(real):
    table = pd.read_csv(real / "dispersion/yunnan.csv.gz").query("period_s % 5 == 0")
    theirs = pd.read_csv(real / "dispersion/yunnan_model.csv.gz").query(
        "23 <= lat <= 27.5 and 100 <= lon <= 105 and top_km >= 10 and bottom_km <= 60"
    )
    places = {
        "depth": theirs["top_km"] + 2.5,
        "latitude": theirs["lat"],
        "longitude": theirs["lon"],
    }
    vs = tf.run({"data": table}).model["vs"].interp({k: xr.DataArray(v) for k, v in places.items()})
    theirs = theirs.assign(ours=vs.to_numpy())
    assert np.sqrt(np.mean((theirs["ours"] / theirs["vs_km_s"] - 1) ** 2)) < 0.04
    assert theirs.groupby("top_km").apply(lambda at: at["ours"].corr(at["vs_km_s"])).median() > 0.7
