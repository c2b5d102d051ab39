"""The defaults that follow the survey."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomoframe as tf
from support import body_survey, surface_survey
from tomoframe.demos import array

QUICK = {"regularizer.weight": 1e6, "parameterization.size": 1.0, "parameterization.layers": 4}


@pytest.fixture(scope="module")
def delays():
    return array.delays()


def test_an_array_finds_its_slab(delays):
    result = tf.run(
        {"data": delays},
        {"parameterization.size": 0.6, "parameterization.layers": list(range(0, 601, 60))},
    )
    assert result.summary["survey"] == "array" and not result.summary["warnings"]
    places = {"depth": np.arange(60, 400, 40), "latitude": 0, "longitude": np.arange(-2.8, 3, 0.4)}
    found, true = (model["dvp"].interp(places) for model in (result.model, array.true_model()))
    assert xr.corr(found, true) > 0.7  # steep rays smear it in depth
    assert np.ptp(found.idxmax("longitude").values) > 1
    assert result.summary["variance_explained"] > 0.8


def test_each_events_mean_of_each_phase_is_free(delays):
    table = pd.concat([delays[:800], delays[:800].assign(phase="S")], ignore_index=True)
    offsets = np.random.default_rng(0).normal(0, 5, 20).repeat(80)
    first, second = (
        tf.run({"data": t}, QUICK | {"solver.tol": 1e-10})
        for t in (table, table.assign(dt_s=table["dt_s"] + offsets))
    )
    np.testing.assert_allclose(second.x, first.x, atol=1e-6)
    assert list(first.events["phase"]) == ["P"] * 10 + ["S"] * 10
    assert list(first.stations["wave"]) == ["P"] * 80 + ["S"] * 80
    assert not first.events[["dnorth_km", "ddepth_km"]].any(axis=None)
    np.testing.assert_allclose(tf.run(first.recipe).x, first.x, atol=1e-9)


@pytest.mark.parametrize(
    "keys",
    [
        {"solver": "sirt", "solver.max_iter": 5},
        {"data.relative": False, "parameterization.size": 20, "outliers": "none"},
        {"location.stations": False},
        {"location.method": "project"},
    ],
    ids=str,
)
def test_the_users_keys_win_and_are_saved(delays, keys):
    result = tf.run({"data": delays[:800]}, QUICK | keys)
    np.testing.assert_allclose(tf.run(result.recipe).x, result.x, atol=1e-9)
    assert (result.events is None) == ("data.relative" in keys)
    assert (result.stations is None) == bool(keys.keys() & {"data.relative", "location.stations"})
    if "location.method" in keys:
        assert 0 < result.events["ddepth_km"].abs().max() < 30


def test_a_recipe_of_version_1_keeps_its_defaults(delays):
    recipe = {"format_version": 1, "data": delays[:800], "parameterization": {"size": 30}}
    result = tf.run(recipe)
    assert result.events is None and result.recipe["outliers"] == {"method": "none"}
    assert result.summary["trade_off"]["method"] == "one-se"


def test_surveys_are_recognised(delays):
    near = delays.assign(evlat=delays["evlat"] / 50, evlon=delays["evlon"] / 50)
    tables = {
        "global": body_survey(100),
        "regional": near,
        "local": near.rename(columns={"dt_s": "t_s"}).assign(t_s=30.0),
        "map": surface_survey(50),
    }
    for survey, table in tables.items():
        data = tf.read_data(table)
        assert data.vocabulary.table.defaults(data).survey == survey


@pytest.mark.parametrize("column", ["wave", "measure", "overtone"])
def test_branches_are_never_merged(column):
    words = {"wave": ["Love", "rayleigh"], "measure": ["group", "phase"], "overtone": [0, 1]}
    with pytest.raises(tf.InputError, match=f"Split the table by {column}"):
        tf.run({"data": surface_survey(20).assign(**{column: words[column] * 10})})


def test_cascadia_shows_its_slab(real):
    profiles = []
    for phase, least in (("P", 0.6), ("S", 1.0)):
        coarse = {"size": 1.0, "layers": list(range(0, 801, 80))}  # a tenth of the default's cells
        path = real / f"teleseismic/cascadia_{phase}.csv.gz"
        model = tf.run({"data": path, "parameterization": coarse}).model
        layer = model[f"dv{phase.lower()}"].interp(depth=220).sel(latitude=slice(41, 49))
        profile = layer.mean("latitude").interp(longitude=np.arange(-126, -118.9, 0.25))
        assert -122 <= profile.idxmax() <= -120.5
        assert profile.max() - profile.sel(longitude=-124) > least
        profiles.append(
            layer.interp(latitude=np.arange(41.5, 49, 0.5), longitude=profile.longitude)
        )
    assert np.corrcoef([one.values.ravel() for one in profiles])[0, 1] > 0.7


def test_t_star_under_an_array_is_relative_and_gets_no_other_terms(delays):
    tstar = delays[:800].rename(columns={"dt_s": "dtstar_s"})
    offsets = np.random.default_rng(0).normal(0, 5, 10).repeat(80)
    shifted = tstar.assign(dtstar_s=tstar["dtstar_s"] + offsets)
    keys = QUICK | {"solver.tol": 1e-10, "outliers": "none"}
    alone = tf.run({"data": tstar}, keys)
    sets = [{"path": table, "sigma": "stated"} for table in (shifted, delays[:800])]
    beside = tf.run({"data": sets}, keys)
    assert alone.summary["survey"] == beside.summary["survey"] == "array"
    np.testing.assert_allclose(beside.model["dqinv"], alone.model["dqinv"], atol=1e-5)
    assert not beside.residuals["station_s"][:800].any()
    assert alone.events is None and len(beside.events) == 10


@pytest.fixture(scope="module")
def distant_picks():
    """Return times on the flattened Earth, from TauP and EllipticiPy, at stations 1 km high."""
    from ellipticipy import ellipticity_correction
    from obspy.taup import TauPyModel

    from tomoframe.geometry import angle_between

    table = pd.DataFrame({"evlat": 45.0, "stlat": [-20.0, -30.0, 5.0], "evlon": 0.0, "stlon": 0.0})
    north = [
        np.degrees(np.arctan(0.993306 * np.tan(np.radians(table[k])))) for k in ("evlat", "stlat")
    ]
    times = []
    for distance in np.degrees(angle_between(north[0], 0, north[1], 0)):
        first = TauPyModel("prem").get_ray_paths(10, distance, ["P"])[0]
        climb = np.sqrt(5.8**-2 - (first.ray_param / 6371) ** 2)
        times.append(first.time + ellipticity_correction(first, 180, north[0][0]) + climb)
    return table.assign(phase="P", evdep_km=10.0, stelev_m=1000.0, t_s=times)


GLOBAL = {"parameterization.size": 60, "parameterization.layers": 2, "regularizer.weight": 1e6}


def test_whole_times_are_real_picks_and_delays_are_corrected_already(distant_picks):
    delays = distant_picks.drop(columns="t_s").assign(dt_s=0.0)
    result = tf.run({"data": [distant_picks, delays]}, GLOBAL)
    corrected = result.residuals["predicted_s"] + result.residuals["residual_s"]
    np.testing.assert_allclose(corrected, 0, atol=0.03)  # the corrections reach 2 s
    np.testing.assert_allclose(tf.run(result.recipe).x, result.x)


@pytest.mark.parametrize(
    "keys, geocentric",
    [
        ({"kernel.earth": [[0, 6, 3.5], [30, 10, 5.5]]}, True),
        ({"kernel.earth": [[0, 6, 3.5, 3], [30, 8, 4.5, 4]], "kernel.radius": 5000}, False),
        ({"data.geocentric": False, "corrections.ellipticity": False}, False),
    ],
    ids=["no densities", "another planet", "switched off"],
)
def test_default_corrections_give_way(distant_picks, keys, geocentric):
    kernel = tf.create("kernel", "ray", **{k[7:]: v for k, v in keys.items() if "kernel" in k})
    times = kernel.support(tf.read_data(distant_picks)).reference
    result = tf.run({"data": distant_picks.assign(t_s=times)}, GLOBAL | keys)
    assert "ellipticity_s" not in result.residuals and "elevation_s" in result.residuals
    assert result.recipe["data"]["geocentric"] is geocentric
    np.testing.assert_allclose(tf.run(result.recipe).x, result.x)


def test_notices_are_told_from_warnings(delays, tmp_path):
    table = pd.concat([delays[:160], delays[:1], delays[:1].assign(phase="?")])
    result = tf.run({"data": table}, QUICK)
    (notice,) = result.summary["notices"]
    assert "duplicates" in notice and len(result.summary["warnings"]) == 2
    result.save(tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    places = [page.index(text) for text in ("Needs your", "cannot be used", "1 note", notice)]
    assert places == sorted(places)
