"""Tables of local picks, whose times are exact, from the file to the residuals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tomoframe as tf
from tomoframe.geometry import to_cartesian, to_geographic

TRAPS = Path(__file__).parents[1] / "traps"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def run(data, earth="ak135", **tables):
    fixed = {"kernel": {"name": "ray", "earth": earth}, "regularizer": {"weight": 1.0}}
    result = tf.run({"data": data, **fixed, **tables})
    assert result.rejected.empty
    return result


def delays(result):
    return (result.residuals["predicted_s"] + result.residuals["residual_s"]).to_numpy()


@pytest.mark.parametrize(
    ("picks", "layers", "elevation"),
    [
        ("near_pg.csv", "near_pg_layers.txt", False),
        ("borehole.csv", "borehole_layers.txt", False),
        ("borehole.csv", "borehole_layers.txt", True),
        ("seafloor_picks.csv", "seafloor_layers.txt", True),
    ],
)
def test_exact_times_leave_no_delay(picks, layers, elevation):
    result = run(str(TRAPS / picks), str(TRAPS / layers), corrections={"elevation": elevation})
    assert np.abs(delays(result)).max() < 1e-3


def test_a_bulletin_of_iaspei_phases():
    result = run({"path": str(TRAPS / "iaspei_phases.isf")}, corrections={"ellipticity": False})
    late = np.abs(delays(result)) > 0.1
    assert result.residuals["station"][late].tolist() == ["S07"]  # P, behind Pn at 16°
    assert any("which is Pn or Sn" in text for text in result.summary["warnings"])


@pytest.mark.parametrize("name", ["local_src_rec.dat", "polar_network.csv"])
def test_the_default_grid_holds_every_row(name):
    run(str(TRAPS / name), "prem")


def test_a_height_counts_once_at_any_distance():
    table = pd.DataFrame(
        [(z, x, h) for z in (-1, 5) for x in (0.02, 1, 19, 21, 60) for h in (-2000, 3000)],
        columns=["evdep_km", "stlon", "stelev_m"],
    ).assign(phase="P", evlat=0.0, evlon=0.0, stlat=0.0)
    source = to_cartesian(0, 0, 6371 - table["evdep_km"].to_numpy())

    def time_to(height):
        station = to_cartesian(0, table["stlon"].to_numpy(), 6371 + height)
        return np.linalg.norm(station - source, axis=1) / 5

    exact = time_to(table["stelev_m"].to_numpy() / 1000)
    for values in ({"t_s": exact}, {"dt_s": exact - time_to(0)}):
        result = run(table.assign(**values), [[0, 5.0, 3.0]], corrections={"elevation": True})
        assert np.abs(delays(result)).max() < 1e-3


def test_a_ray_above_sea_level_senses_the_top_of_the_model():
    table = pd.read_csv(TRAPS / "borehole.csv").assign(evdep_km=-1.0, stelev_m=2500.0)
    kernel = tf.create("kernel", "ray", earth=[[-3, 3.0, 1.7], [-2, 4.0, 2.3]])
    A = tf.sensitivity(kernel, tf.create("parameterization", "blocks"), tf.read_data(table))
    np.testing.assert_allclose(A @ np.ones(A.shape[1]), -A.reference, rtol=1e-5)


def test_a_network_gets_like_cells_at_any_latitude():
    def grid(latitude):
        east, north = np.random.default_rng(0).uniform(-0.005, 0.005, (2, 2, 100))
        up, ahead = to_cartesian(latitude, 0, 1), to_cartesian(latitude + 90, 0, 1)
        points = up + east[..., None] * np.array([0, 1, 0]) + north[..., None] * ahead
        (evlat, evlon, _), (stlat, stlon, _) = map(to_geographic, points)
        table = pd.DataFrame({"evlat": evlat, "evlon": evlon, "stlat": stlat, "stlon": stlon})
        result = run(table.assign(phase="P", evdep_km=10.0, dt_s=0.1))
        return len(result.x), result.unknowns[0].basis.domain.bottom

    cells, bottoms = np.array([grid(latitude) for latitude in (0, 65, -85, 89.5, 90)]).T
    assert np.ptp(bottoms) == 0
    np.testing.assert_allclose(cells, cells[0], rtol=0.35)


def test_a_held_source_stays_above_sea_level():
    table = pd.DataFrame({"stlon": np.linspace(0.01, 0.05, 6), "stelev_m": 3000.0})
    table = table.assign(phase="P", evlat=0.0, evlon=0.0, evdep_km=-2.0, stlat=0.0)
    ray = to_cartesian(0, table["stlon"].to_numpy(), 6374) - to_cartesian(0, 0, 6373)
    table["t_s"] = np.linalg.norm(ray, axis=1) / 5
    held = {"method": "project", "horizontal_km": 1e-3, "depth_km": 1e-3, "iterations": 2}
    rows = run(table, [[0, 5.0, 3.0]], location=held).residuals
    assert rows[["predicted_s", "residual_s"]].abs().max(axis=None) < 1e-3
