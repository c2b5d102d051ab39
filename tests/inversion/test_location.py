"""Event shifts and station terms."""

import runpy
from pathlib import Path

import numpy as np
import obspy.taup
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import tomoframe as tf
from support import anywhere, body, degrees_apart, matrix
from tomoframe.inversion.location import event_terms
from tomoframe.linalg import as_operator
from tomoframe.registry.discovery import installed

SHIFTS = ["dnorth_km", "deast_km", "ddepth_km", "dtime_s"]
SMALL = {
    "parameterization": {"size": 60, "layers": 2},
    "regularizer": {"weight": 1e4},
    "solver": {"tol": 1e-12},
}


def derivatives(table, kernel="ray"):
    return (
        tf.create("kernel", kernel, earth="ak135").support(tf.read_data(table)).source_derivatives
    )


def test_check_values():
    found = derivatives(body(*[(phase, 0, 0, 100, 60, 0) for phase in ("P", "S", "pP")]))
    np.testing.assert_allclose(
        found[:2], [[-0.062455, 0, -0.107424, 1], [-0.117038, 0, -0.189178, 1]], atol=3e-5
    )
    assert found[2, 2] == pytest.approx(0.107059, abs=3e-5)


@pytest.mark.parametrize(
    ("phase", "east"),
    [("P", 70), ("sS", 70), ("pPP", 110), ("ScP", 50), ("SKS", 125), ("Sdiff", 140), ("p", 22)],
)
def test_derivatives_are_finite_differences_of_taup(phase, east):
    peer, step = obspy.taup.TauPyModel("ak135"), 5.0

    def time(north, along, down):
        turn = np.degrees(np.array([north, along / np.cos(np.radians(10))]) / 6071)
        distance = degrees_apart(10 + turn[0], 20 + turn[1], 8, east)
        return peer.get_travel_times(300 + down, distance, [phase], ray_param_tol=1e-5)[0].time

    expected = np.array([time(*move) - time(*-move) for move in step * np.eye(3)]) / (2 * step)
    for kernel in ("ray", "topography"):
        found = derivatives(body((phase, 10, 20, 300, 8, east)), kernel)[0, :3]
        np.testing.assert_allclose(found, expected, rtol=0.01, atol=1e-5)


def network(seed=0, events=10, phases=("S", "SS", "ScS-S")):
    """Every event is seen by a random share of 25 stations; some by very few."""
    rng = np.random.default_rng(seed)
    sources, stations = np.transpose(anywhere(rng, events)), np.transpose(anywhere(rng, 25))
    rows = [
        (rng.choice(phases), *source, 50.0, *station)
        for source, share in zip(sources, np.linspace(0.2, 1, events), strict=True)
        for station in stations
        if 30 < degrees_apart(*source, *station) < 90 and rng.random() < share
    ]
    return body(*rows, dt_s=rng.normal(size=len(rows)), sigma_s=rng.uniform(0.5, 2, len(rows)))


def dense_answer(table, stations, prior):
    """Solve for everything at once by LAPACK."""
    A, data = matrix(table, size=60.0, layers=2), tf.read_data(table)
    D = 100 * tf.create("regularizer", "smoothing").penalty(A.unknowns[0].basis).D.toarray()
    H = (
        np.eye(data.events.max() + 1)[data.events][:, :, None] * A.source_derivatives[:, None]
    ).reshape(len(data), -1)
    S = (
        pd.get_dummies(pd.factorize(table["stlat"])[0]).to_numpy()
        * A.source_derivatives[:, 3:]
        * stations
    )
    G = np.hstack([A.tocsr().toarray(), H, S]) / data.sigma[:, None]
    damping = np.diag(
        np.r_[
            np.zeros(A.shape[1]),
            np.resize(1 / np.array(prior), H.shape[1]),
            np.full(S.shape[1], 1 / 30),
        ]
    )
    stack = np.vstack([G, np.pad(D, [(0, 0), (0, G.shape[1] - A.shape[1])]), damping])
    found = np.linalg.lstsq(
        stack, np.pad(data.values / data.sigma, (0, len(stack) - len(G))), rcond=1e-11
    )[0]
    return (
        found[: A.shape[1]],
        found[A.shape[1] :][: H.shape[1]].reshape(-1, 4),
        G @ found * data.sigma,
    )


@settings(max_examples=8)
@given(st.integers(0, 999), st.booleans(), st.booleans())
def test_project_and_joint_give_the_dense_answer(seed, stations, has_prior):
    table = network(seed)
    priors = {"horizontal_km": 10, "depth_km": 5, "time_s": 1} if has_prior else {}
    x, shifts, predicted = dense_answer(table, stations, [10, 10, 5, 1] if has_prior else [np.inf])
    for method in ("project", "joint"):
        result = tf.run(
            SMALL | {"data": table, "location": {"method": method, "stations": stations, **priors}}
        )
        np.testing.assert_allclose(result.x, x, atol=1e-6 * np.abs(x).max())
        np.testing.assert_allclose(result.residuals["predicted_s"], predicted, atol=1e-4)
        if has_prior:
            np.testing.assert_allclose(result.events[SHIFTS], shifts, atol=1e-4)
        elif stations:
            assert result.stations["term_s"].sum() == pytest.approx(0, abs=1e-9)


def test_alternating_creeps_towards_the_same_answer():
    errors = runpy.run_path(Path(__file__).parents[2] / "docs/examples/alternating.py")["errors"](
        (1, 30)
    )
    assert errors["joint"] < 1e-6 and errors[1] > 0.5 and 0.01 < errors[30] < errors[1]
    recipe = SMALL | {"data": network(), "regularizer": {"weight": 1e7}}
    found, expected = (
        tf.run(recipe | {"location": {"method": m, "passes": 500, "time_s": 1, "depth_km": 1}})
        for m in ("alternate", "project")
    )
    np.testing.assert_allclose(found.x, expected.x, atol=1e-3 * np.abs(expected.x).max())


@pytest.mark.parametrize("method", ["joint", "project", "alternate"])
def test_with_every_solver_and_an_estimator(method):
    recipe = SMALL | {
        "data": network(),
        "location": {"method": method, "stations": True, "passes": 2},
    }
    for name in set(installed().names("solver")) - {"fbp", "backprojection"}:
        result = tf.run(
            recipe | {"solver": {"name": name, "max_iter": 30}, "estimator": "checkerboard"}
        )
        assert (
            result.summary["variance_reduction"] > result.summary["variance_reduction_structure"]
        ), name
    bounded = tf.run(recipe | {"solver": {"name": "bounded", "lower": 0, "max_iter": 30}})
    assert bounded.x.min() >= 0 > bounded.stations["term_s"].min()


def test_weak_events_are_reported_and_errors_are_honest():
    table = network(events=150, phases=("S", "sS", "SS", "SS"))
    table["dt_s"] = table["sigma_s"] * np.random.default_rng(1).normal(size=len(table))
    with pytest.warns(tf.TomoframeWarning, match="events have too few"):
        events = tf.run(
            SMALL
            | {
                "data": table,
                "location": "project",
                "regularizer": {"name": "damping", "weight": 1e14},
            }
        ).events
    assert (events["dtime_s_std"].isna() == (events["rank"] < 4)).all() and events["rank"].min() < 4
    scores = events[SHIFTS].to_numpy() / events[[f"{name}_std" for name in SHIFTS]].to_numpy()
    assert np.nanstd(scores) == pytest.approx(1, abs=0.12)


def test_a_local_pick_is_the_earliest_wave():
    kernel = tf.create("kernel", "ray", earth=[[0, 6, 3.5], [30, 8, 4.5]])
    found = kernel.support(
        tf.read_data(body(("P", 0, 0, 10, 0, 0.1), ("P", 0, 0, 10, 0, 2), ("S", 0, 0, 10, 0, 0)))
    )
    head = 2 * 111.195 * (6341 / 6371) / 8 + 50 * np.sqrt(1 / 36 - 1 / 64)
    np.testing.assert_allclose(
        found.reference, [np.hypot(11.11, 10) / 6, head, 10 / 3.5], rtol=2e-3
    )


def test_calaveras(real):
    recipe = {
        "data": real / "local/calaveras.csv.gz",
        "kernel": {"name": "ray", "earth": str(real / "local/calaveras_model.txt")},
    }
    recipe["location"] = {"method": "project", "stations": True}
    recipe["parameterization"] = {"size_km": 40.0}  # one cluster of events can tell no more
    recipe |= {"data": {"path": recipe["data"], "sigma": 0.1}, "regularizer": {"weight": 1e8}}
    result = tf.run(recipe | {"outliers": {"method": "reject", "threshold": 10}})
    rows = result.residuals
    assert len(rows) == 13_739
    assert (rows["predicted_s"] + rows["residual_s"]).abs().median() > 0.7
    assert rows["residual_s"].abs().median() < 0.05
    gross = rows[rows["residual_s"].abs() > 3]
    assert len(gross) > 20 and gross["outlier"].all()
    # The events are already well located against one another, so all should move alike.
    shifts = result.events.set_index("event")[SHIFTS[:3]]
    assert ((shifts.loc[gross["event"]] - shifts.median()).abs().max() < [1, 1, 3]).all()


def test_mislocation_on_the_real_geometry(real):
    table, s40rts = (
        pd.read_csv(real / "ritsema/S.csv.gz")[::6],
        xr.load_dataset(real / "models/s40rts.nc"),
    )
    recover = runpy.run_path(Path(__file__).parents[1] / "benchmarks/mislocation.py")["recover"]
    found = recover(table, s40rts, weights=(8.732e6, 1.937e5))  # those that "auto" is slow to find
    assert found["project"] > found["none"] + 0.03 and found["north"] > 0.5


def test_iterations_keep_the_listed_delays_even_from_above_the_surface():
    table = network(phases=("S", "SS")).assign(evdep_km=-15.0)
    held = {"method": "project", "horizontal_km": 1e-3, "depth_km": 1e-3}
    once, twice = (
        tf.run(SMALL | {"data": table, "location": held | {"iterations": n}}) for n in (1, 2)
    )
    np.testing.assert_allclose(twice.events["dtime_s"], once.events["dtime_s"], atol=0.02)
    rows = tf.run(
        SMALL | {"data": table, "location": {"method": "project", "iterations": 2}}
    ).residuals
    np.testing.assert_allclose(rows["predicted_s"] + rows["residual_s"], rows["dt_s"], atol=1e-9)


def test_doubtful_events_are_named():
    table = network(phases=("S",))
    with pytest.warns(tf.TomoframeWarning, match="poorly fixed"):
        tf.run(SMALL | {"data": table, "location": "project"})
    with pytest.warns(tf.TomoframeWarning, match="Make the labels unique"):
        tf.run(SMALL | {"data": table.assign(event="1"), "location": "project"})
    events = tf.run(SMALL | {"data": network(phases=("ScS-S",)), "location": "project"}).events
    assert events["dtime_s_std"].isna().all()
    assert events["dnorth_km_std"][events["rank"] == 3].notna().all() and events["rank"].max() == 3


@pytest.mark.parametrize("threads", [1, 3])
def test_the_fused_projected_pass_is_its_two_products(monkeypatch, threads):
    monkeypatch.setenv("TOMOFRAME_THREADS", str(threads))
    monkeypatch.setattr(event_terms, "_ROWS_PER_THREAD", 1)
    rng = np.random.default_rng(0)
    A, H, v, u = (rng.normal(size=shape) for shape in ((200, 9), (200, 4), (9, 1), (200, 1)))
    scale, event = rng.uniform(1, 2, 200), rng.integers(5, size=200)
    terms = event_terms.EventTerms(H, event, scale, np.full(4, np.inf))
    shifts = np.hstack([scale[:, None] * H * (event == e)[:, None] for e in range(5)])
    G = (np.eye(200) - shifts @ np.linalg.pinv(shifts)) @ (scale[:, None] * A)
    expected = G @ v - 0.3 * u
    found = event_terms.Projected(as_operator(A), terms).forward_adjoint(
        v, u, np.array([0.3]), scale
    )
    np.testing.assert_allclose(u, expected, atol=1e-10)
    np.testing.assert_allclose(found, G.T @ expected, atol=1e-9)
