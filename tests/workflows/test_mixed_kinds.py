"""Several kinds of table in one inversion."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from attrs import frozen

import tomoframe as tf
from support import blocks, body, body_survey, command, registered, surface_survey
from tomoframe.registry.discovery import installed
from tomoframe.testing import ConformanceError, check_plugin

GRAVITY = Path(__file__).parents[2] / "docs/examples/gravity.py"
CELLS = {"size": 45.0, "layers": 2}
DELAYS = body_survey(300).assign(
    stelev_m=500.0, event=lambda t: t.index // 10, station=lambda t: t.index % 7
)
TSTAR = body_survey(200, seed=1).rename(columns={"dt_s": "dtstar_s"}).assign(stelev_m=500.0)


def apart(found, expected):
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def test_a_uniform_q_gives_the_time_over_q():
    table = body(*[(phase, 0, 0, 100, 10, 60) for phase in ("S", "P", "ScS", "sS", "ScS-S")])
    times = tf.sensitivity("ray", blocks(**CELLS), tf.read_data(table)).reference
    data = tf.read_data(table.drop(columns="dt_s").assign(**{"t* (ms)": 4000}))
    assert data.kind == "attenuation" and (data.values == 4).all()
    with pytest.warns(tf.TomoframeWarning, match="share one Q"):
        A = tf.sensitivity("attenuation", blocks(**CELLS), data)
    np.testing.assert_allclose(A @ np.full(A.shape[1], 1 / 300), times / 300, rtol=1e-5)
    A = tf.sensitivity(tf.create("kernel", "attenuation", qp_qs=2.0), blocks(**CELLS), data)
    np.testing.assert_allclose(A @ np.ones(A.shape[1]), times / [1, 2, 1, 1, 1], rtol=1e-5)


def test_whole_tstar_gives_one_over_q_and_predicts_itself(tmp_path):
    geometry = TSTAR.drop(columns="dtstar_s")
    times = tf.predict(xr.Dataset(), geometry)["reference_s"]
    geometry.assign(tstar_s=times / 250).to_csv(tmp_path / "q.csv", index=False)
    arguments = "--set", "parameterization.size=45", "--set", "regularizer.weight=1e6"
    assert command("invert", tmp_path / "q.csv", *arguments, "-o", tmp_path / "q").exit_code == 0
    model = tf.load(tmp_path / "q").model
    np.testing.assert_allclose(model["dqinv"], 1 / 250, rtol=5e-3)
    for source in (tmp_path / "q", tmp_path / "q/model.nc"):
        np.testing.assert_allclose(
            tf.predict(source, geometry)["predicted_s"], times / 250, rtol=2e-3
        )


def separate_and_joint(delays, tstar, cells, of_times):
    common = {"solver": {"tol": 1e-10}, "kernel": {"earth": "ak135"}}
    of_q = {
        "parameterization": cells | {"layers": 3},
        "regularizer": {"name": "damping", "weight": 1e6},
    }
    of_times = common | of_times | {"parameterization": cells, "regularizer": {"weight": 1e5}}
    sets = [{"path": delays, "sigma": "stated"}, {"path": tstar, "sigma": "stated"}]
    alone = tf.run(of_times | {"data": delays}), tf.run(common | of_q | {"data": tstar})
    return alone, tf.run(of_times | {"data": sets, "unknowns": {"dqinv": of_q}})


@pytest.mark.parametrize(
    "of_times",
    [
        {},
        {
            "corrections": {"elevation": True, "ellipticity": True},
            "location": {
                "method": "project",
                "stations": True,
                "horizontal_km": 5.0,
                "depth_km": 5.0,
            },
            "nonlinear": {"steps": 2, "tol": 0},
        },
    ],
    ids=["plain", "corrected and located"],
)
def test_delays_and_tstar_each_give_their_own_run(of_times, tmp_path):
    (times, q), both = separate_and_joint(DELAYS, TSTAR, CELLS, of_times)
    assert apart(both.x, np.append(times.x, q.x)) < 1e-5
    rows = dict(list(both.residuals.groupby("set")))
    for alone, own in ((times, rows["data"]), (q, rows["data-2"])):
        np.testing.assert_allclose(own["residual_s"], alone.residuals["residual_s"], atol=1e-4)
    assert (
        not rows["data-2"]
        .filter(["elevation_s", "ellipticity_s", "event_s", "station_s"])
        .any(axis=None)
    )
    if of_times:
        pd.testing.assert_frame_equal(both.stations, times.stations, atol=1e-4)
        pd.testing.assert_frame_equal(both.events, times.events, atol=1e-3)
    both.save(tmp_path, report=False)
    np.testing.assert_allclose(tf.run(tmp_path / "recipe.toml").x, both.x, atol=1e-9)


def test_cascadia(real):
    delays, tstar = (real / f"teleseismic/cascadia_{name}.csv.gz" for name in ("S", "S_tstar"))
    cells = {"size": 2.0, "layers": [0, 100, 200, 400], "region": [-132, -114, 38, 52]}
    (times, q), both = separate_and_joint(
        delays, tstar, cells, {"corrections": {"elevation": True}}
    )
    assert apart(both.model["dvs"].values, times.model["dvs"].values) < 1e-5
    assert apart(both.model["dqinv"].values, q.model["dqinv"].values) < 1e-5
    assert [one["name"] for one in both.summary["sets"]] == ["cascadia_S", "cascadia_S_tstar"]


def test_files_of_several_kinds_need_no_options(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    paths = surface_survey(400, noise=0.01)
    for name, table in (("S", DELAYS[:150]), ("rayleigh", paths), ("SS", DELAYS[150:])):
        table.to_csv(f"{name}.csv.gz", index=False)
    files = "S.csv.gz", "rayleigh.csv.gz", "SS.csv.gz"
    options = "--set", "parameterization.size=45", "--set", "parameterization.layers=2"
    options += "--set", "kernel.earth=ak135", "--set", "estimator=checkerboard"
    outcome = command("invert", *files, *options, "-o", "out")
    assert outcome.exit_code == 0 and "rayleigh: 400 rows of surface waves" in outcome.stdout
    result = tf.load("out")
    assert [(s["name"], s["rows"]) for s in result.summary["sets"]] == [
        ("S", 300),
        ("rayleigh", 400),
    ]
    alone = tf.run({"data": paths, "parameterization": {"size": 45}})
    assert apart(result.model["dc"].values, alone.model["dc"].values) < 1e-3
    assert apart(tf.run("out/recipe.toml").x, result.x) < 1e-9
    assert apart(tf.run("out/recipe.toml", {"data.rayleigh.sigma_scale": 1e4}).x, result.x) > 0.1
    found = tf.predict("out", list(files))
    assert list(found["lat1"].notna()) == [False] * 150 + [True] * 400 + [False] * 150
    in_order = found.sort_values("lat1", key=pd.notna, kind="stable")["predicted_s"]
    np.testing.assert_allclose(in_order, result.residuals["predicted_s"], atol=1e-4)
    for arguments in (
        ["plot", "out", "--dpi", 30],
        ["estimate", "out", "covariance"],
        ["inspect", *files],
    ):
        assert command(*arguments).exit_code == 0


def test_a_named_kernel_goes_to_the_kind_that_it_is_for():
    kernel = {"name": "finite-frequency", "period": 20.0, "earth": "iasp91"}
    recipe = {"data": [TSTAR[:20], DELAYS[:6]], "kernel": kernel, "parameterization": CELLS}
    saved = tf.run(recipe, {"regularizer.weight": 1e6}).recipe
    assert (saved["kernel"]["name"], saved["kernel"]["earth"]) == ("attenuation", "iasp91")
    assert saved["data"][1]["kernel"].items() >= kernel.items()
    with pytest.raises(tf.InputError, match="Unknown option of kernel"):
        tf.run(recipe | {"kernel": {"erth": "ak135"}})


def crosshole(rows, noise, seed, slowness=lambda y: 1 + y / 20):
    rng = np.random.default_rng(seed)
    sy, ry = rng.uniform(0, 10, (2, rows))
    times = np.hypot(20, ry - sy) * slowness((sy + ry) / 2) + rng.normal(0, noise, rows)
    return pd.DataFrame({"sx": 0.0, "sy": sy, "rx": 20.0, "ry": ry, "t_s": times})


def test_auto_finds_the_noise_of_each_set_whatever_is_stated():
    sets = [crosshole(300, 0.05, 0).assign(sigma=5.0), crosshole(300, 0.5, 1)]
    data = [{"path": table, "sigma": "auto"} for table in sets]
    result = tf.run({"data": data, "parameterization": {"name": "bsplines", "shape": [6, 6]}})
    assert [one["sigma"] for one in result.summary["sets"]] == pytest.approx([0.05, 0.5], rel=0.15)
    np.testing.assert_allclose(tf.run(result.recipe).x, result.x)


def test_exact_data_keep_a_floor_under_their_errors():
    table = crosshole(100, 0, 0, lambda y: 1 + 0 * y)
    result = tf.run({"data": {"path": table, "sigma": "auto"}, "regularizer": {"weight": 1.0}})
    assert result.summary["sets"][0]["sigma"] == pytest.approx(0.02, rel=0.05)


def test_a_sets_variance_is_explained_against_a_uniform_model():
    table = crosshole(200, 0.3, 0)
    result = tf.run({"data": table, "parameterization": {"shape": [2, 8]}})
    lengths = np.hypot(20, table["ry"] - table["sy"]).to_numpy()[:, None]
    uniform = np.linalg.lstsq(lengths, table["t_s"])[1][0]
    expected = 1 - np.sum(result.residuals["residual_s"] ** 2) / uniform
    assert result.summary["sets"][0]["variance_explained"] == pytest.approx(expected)


def test_a_sensed_field_may_have_its_own_basis_or_regularizer():
    recipe = {
        "data": body_survey(200, ("S", "P")),
        "parameterization": CELLS,
        "regularizer": {"weight": 1e4},
    }
    own = {"parameterization": {"size": 90.0}, "regularizer": {"name": "damping", "weight": 1e16}}
    result = tf.run(recipe | {"unknowns": {"dvp": own}})
    assert [block.basis.n_unknowns for block in result.unknowns] == [40, 12]
    assert abs(result.model["dvp"]).max() < 1e-5 < 0.1 < abs(result.model["dvs"]).max()
    np.testing.assert_allclose(tf.run(result.recipe).x, result.x)
    with pytest.raises(tf.InputError, match=r"needs a kernel.*Did you mean 'dv"):
        tf.run(recipe | {"unknowns": {"dvq": own}})


def test_a_table_with_the_values_of_two_kinds():
    table = DELAYS.assign(tstar_s=4.0)
    with pytest.warns(tf.TomoframeWarning, match="tstar_s is not used.*data.table"):
        assert tf.read_data(table).kind == "body waves"
    recipe = {"data": tf.read_data(table, table="attenuation"), "parameterization": CELLS}
    result = tf.run(recipe, {"regularizer.weight": 1e6})
    assert "dqinv" in result.model and result.recipe["data"]["table"] == {"name": "attenuation"}


@pytest.fixture
def gravity(tmp_path, monkeypatch):
    """The example as a package outside the checkout, and a dense block's closed-form anomaly."""
    (tmp_path / "gravity.py").write_text(GRAVITY.read_text())
    (about := tmp_path / "gravity-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: gravity\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[tomoframe]\ngravity = gravity\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    x = np.linspace(-5, 25, 121)

    def corner(dx, z):
        return dx * np.log(np.hypot(dx, z)) + z * np.arctan2(dx, z)

    block = corner(15 - x, 6) - corner(10 - x, 6) - corner(15 - x, 1) + corner(10 - x, 1)
    table = pd.DataFrame({"Distance (m)": x, "gz": 2 * 6.674e-6 * 500 * block})
    installed.cache_clear()
    yield table
    sys.modules.pop("gravity", None)
    installed.cache_clear()


def test_the_gravity_example_is_short_and_right(gravity):
    assert len(GRAVITY.read_text().splitlines()) < 80
    assert command("plugins", "check", "gravity").exit_code == 0
    A = tf.sensitivity(
        "gravity", tf.create("parameterization", "grid", shape=[4, 2]), tf.read_data(gravity)
    )
    np.testing.assert_allclose(A @ (500 * np.eye(8)[2]), gravity["gz"], rtol=1e-3)


def test_gravity_is_inverted_alone_and_with_crosshole_times(gravity):
    noisy = gravity.assign(
        gz=gravity["gz"] + np.random.default_rng(0).normal(0, 2e-4, len(gravity))
    )
    noisy.to_csv("gravity.csv", index=False)
    crosshole(200, 0.05, 0).to_csv("times.csv", index=False)
    assert command("invert", "gravity.csv", "-o", "alone").exit_code == 0
    assert command("invert", "times.csv", "gravity.csv", "-o", "both").exit_code == 0
    alone, both = tf.load("alone"), tf.load("both")
    assert 10 < alone.model["density"].max("y").idxmax("x") < 15
    assert apart(both.model["density"].values, alone.model["density"].values) < 0.02
    assert all(one["variance_explained"] > 0.99 for one in both.summary["sets"])
    assert abs(both.model["slowness"] - (1 + both.model.y / 20)).mean() < 0.02


def test_two_kinds_may_sense_one_field(gravity):
    attraction = runpy.run_path(GRAVITY)["Attraction"]

    @frozen(kw_only=True)
    class OfSlowness(attraction):
        def fields(self, data):
            return [tf.Field(name="slowness", domain=super().fields(data)[0].domain)]

        def support(self, rows):
            (part,) = (support := super().support(rows)).parts
            points = tf.Points(
                field="slowness", offsets=part.offsets, position=part.position, weight=part.weight
            )
            return tf.Support(parts=[points], reference=support.reference)

    tf.register("kernel", "of-slowness", OfSlowness)
    sets = [
        {"path": crosshole(60, 0.05, 0), "sigma": 0.05},
        {"path": gravity, "sigma": 1e-3, "kernel": "of-slowness"},
    ]
    regularizer = {"name": "damping", "weight": 3.0}
    recipe = {"data": sets, "parameterization": {"shape": [4, 2]}, "regularizer": regularizer}
    result = tf.run(recipe, {"solver.tol": 1e-12})
    (block,) = result.unknowns
    assert block.basis.domain.bounds == ((0, 20), (0, 10)) and block.field.long_name == "Slowness"
    grid = tf.create("parameterization", "grid", shape=[4, 2], bounds=[[0, 20], [0, 10]])
    parts = [
        tf.sensitivity(kernel, grid, tf.read_data(one["path"]))
        for one, kernel in zip(sets, ["straight", "of-slowness"], strict=True)
    ]
    A = np.vstack(
        [part.tocsr().toarray() / one["sigma"] for part, one in zip(parts, sets, strict=True)]
    )
    d = np.concatenate([part.delays / one["sigma"] for part, one in zip(parts, sets, strict=True)])
    D = tf.create("regularizer", "damping").penalty(block.basis).D @ np.eye(8)
    np.testing.assert_allclose(result.x, np.linalg.solve(A.T @ A + 3 * D.T @ D, A.T @ d), rtol=1e-6)


@pytest.mark.parametrize("solver", [{}, {"scale_columns": False}])
def test_units_do_not_hide_one_kind_from_the_solver(gravity, solver):
    radar = crosshole(100, 0.05, 0).assign(t_s=lambda table: 1e-9 * table["t_s"])
    sets = {"slowness": (radar, 5e-11, 1e20), "density": (gravity, 1e-3, 1e-4)}
    common = {"parameterization": {"shape": [4, 2]}, "solver": {"tol": 1e-8} | solver}
    data = [{"path": table, "sigma": sigma} for table, sigma, _ in sets.values()]
    own = {name: {"regularizer": {"weight": weight}} for name, (*_, weight) in sets.items()}
    both = tf.run(common | {"data": data, "unknowns": own})
    for one, name in zip(data, sets, strict=True):
        alone = tf.run(common | own[name] | {"data": one})
        assert apart(both.model[name].values, alone.model[name].values) < 1e-4
    with pytest.warns(tf.TomoframeWarning, match="acts on no field.*unknowns.slowness"):
        tf.run(both.recipe, {"regularizer.weight": 5.0})


def test_one_kinds_way_with_outliers_leaves_the_other_alone(gravity, monkeypatch):
    table = type(tf.create("table", "gravity"))
    plugins = {"kernel": "gravity", "parameterization": "grid", "outliers": "huber"}
    monkeypatch.setattr(table, "defaults", lambda self, data: tf.Defaults(plugins))
    sets = [{"path": gravity, "sigma": 1e-3}, {"path": crosshole(100, 0.05, 0), "sigma": 0.05}]
    result = tf.run({"data": sets, "regularizer": {"weight": 1.0}})
    assert list(result.residuals.groupby("set")["outlier"].any()) == [True, False]


def test_a_planet_and_a_box_share_a_report(tmp_path):
    sets = [crosshole(40, 0.05, 0), surface_survey(60)]
    own = {"dc": {"parameterization": {"size": 60.0}}}
    tf.run({"data": sets, "unknowns": own, "regularizer": {"weight": 1.0}}).save(tmp_path)
    assert (tmp_path / "report.html").read_text().count("<h3>Surface waves</h3>") == 1


@frozen(kw_only=True)
class Copycat:
    name = "copies"
    precedence = 1

    @property
    def columns(self):
        return tf.create("table", "surface-waves").columns

    def defaults(self, data):
        return tf.Defaults({"kernel": "great-circle", "parameterization": "blocks"})


def test_a_kind_that_cannot_be_told_from_another_fails_its_check_and_is_not_guessed():
    with pytest.raises(ConformanceError, match="is_told_apart_from_other_kinds"):
        check_plugin(Copycat())
    with (
        registered(table={"copycat": Copycat}),
        pytest.raises(tf.InputError, match=r"Choose with data\.table"),
    ):
        tf.read_data(surface_survey(5))
