"""The solver of surface-wave modes, against MINEOS, disba and finite differences."""

import numpy as np
import pandas as pd
import pytest
from disba import PhaseDispersion
from hypothesis import given, settings
from hypothesis import strategies as st

import tomoframe as tf
from tomoframe_dispersion.columns import column_of, split, under_crusts
from tomoframe_dispersion.modes import DENSITY, DEPTH, ETA, VPH, VPV, VSH, VSV, modes

PREM, RADIUS = column_of("prem", None)
CRUST = [[0, 4, 2.2, 2.3], [2, 6, 3.5, 2.7], [15, 6.7, 3.8, 2.9], [35, 8.1, 4.5, 3.35]]
FLAT = 1e7  # km


def solved(layers, radius, periods, *branch):
    velocities, kernels = modes(layers[None], layers[:0], radius, np.atleast_1d(periods), *branch)
    return velocities[0], kernels[0]


def flat(rows):
    layers = column_of(rows, None)[0]
    layers[..., -1] = 0  # gravity
    return layers


@pytest.mark.parametrize(
    ("period", "wave", "overtone", "c", "u", "of_vs", "of_vp"),
    [
        (35, "rayleigh", 0, 3.9121, 3.7827, 0.808, 0.227),
        (100, "rayleigh", 0, 4.0883, 3.7521, 0.900, 0.191),
        (200, "rayleigh", 0, 4.5778, 3.5882, 1.001, 0.278),
        (100, "rayleigh", 1, 5.8710, 4.4454, 1.275, 0.048),
        (100, "love", 0, 4.6421, 4.3800, 1.060, 0),
    ],
)
def test_prem(period, wave, overtone, c, u, of_vs, of_vp):
    found, kernels = solved(PREM, RADIUS, period, wave, overtone)
    group = solved(PREM, RADIUS, period, wave, overtone, "group")[0]
    np.testing.assert_allclose([found[0], group[0]], [c, u], rtol=2e-4)
    sums = [kernels[0][:, pair].sum() for pair in ([VSV, VSH], [VPV, VPH])]
    np.testing.assert_allclose(sums, [of_vs, of_vp], atol=2e-3)


def test_prem_is_that_of_mineos(real):
    card = np.loadtxt(real / "modes/prem_ocean.txt", skiprows=3)[::-1]
    depth, mine = RADIUS - card[:, 0] / 1000, PREM.reshape(-1, PREM.shape[2])
    inside = (np.abs(depth[:, None] - mine[:, DEPTH]).min(axis=1) > 0.2) & (depth < 5000)
    for ours, theirs in {DENSITY: 1, VPV: 2, VSV: 3, VPH: 6, VSH: 7}.items():
        found = np.interp(depth[inside], mine[:, DEPTH], mine[:, ours])
        np.testing.assert_allclose(found, card[inside, theirs] / 1000, rtol=2e-4)


@pytest.mark.parametrize(("overtone", "longest"), [(0, 245), (1, 177), (2, 177)])
def test_the_free_oscillations_of_prem(real, overtone, longest):
    table = pd.read_csv(real / "modes/prem_modes.csv.gz")
    table = table[
        table["mode"].str.startswith(f"{overtone}S") & (table["prem_mhz"] > 1000 / longest)
    ]
    periods, degrees = 1000 / table["prem_mhz"], table["mode"].str[2:].astype(int)
    found = solved(PREM, RADIUS, periods, "rayleigh", overtone)[0]
    assert len(found) > 15
    np.testing.assert_allclose(found, 2 * np.pi / periods * RADIUS / (degrees + 0.5), rtol=5e-4)


@pytest.mark.parametrize(
    ("place", "expected"), [((32.5, 88.5), [3.4667, 3.9923]), ((0.5, -150.5), [3.9985, 4.1445])]
)
def test_columns_of_crust1(real, place, expected):
    crust = tf.read_crust(real / "crust/crust1.nc")
    cell = crust.cells(*np.array(place)[:, None])
    layers = np.stack([v[cell] for v in (crust.top, *crust.velocity, crust.density)], axis=-1)
    found = modes(*under_crusts(PREM, layers), RADIUS, np.array([35, 100]))[0]
    np.testing.assert_allclose(found[0], expected, rtol=3e-4)


@pytest.mark.parametrize(
    ("wave", "measure", "expected"),
    [
        ("rayleigh", "phase", [2.9969, 3.1927, 3.5709, 3.9322]),
        ("rayleigh", "group", [2.7853, 2.8565, 2.9653, 3.6933]),
        ("love", "phase", [3.2192, 3.5369, 3.8540, 4.2412]),
    ],
)
def test_a_flat_crust(wave, measure, expected):
    found = solved(flat(CRUST), FLAT, [5, 10, 20, 40], wave, 0, measure)[0]
    np.testing.assert_allclose(found, expected, atol=6e-4)


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(["rayleigh", "love"]), st.integers(0, 2))
def test_random_crusts_against_disba(seed, wave, overtone):
    rng = np.random.default_rng(seed)
    thickness, vs = rng.uniform(0.2, 6, 6), np.append(rng.uniform(1.2, 3.8, 5), 4.5)  # in no order
    vp, density = vs * rng.uniform(1.65, 2, 6), rng.uniform(2.2, 3, 6)
    rows = np.column_stack([np.cumsum([0, *thickness[:-1]]), vp, vs, density]).tolist()
    peer = PhaseDispersion(thickness, vp, vs, density, dc=1e-4)
    for period in np.exp(rng.uniform(np.log(0.5), np.log(30), 3)):
        # With so fine a search, disba may find one root twice.
        roots = np.concatenate([peer(np.array([period]), n, wave).velocity for n in range(7)])
        theirs = roots[np.diff(roots, prepend=0) > 2e-5][overtone : overtone + 1]
        if len(theirs) and theirs[0] < 4.45:
            assert solved(flat(rows), FLAT, period, wave, overtone)[0] == pytest.approx(
                theirs, rel=2e-4
            )


@pytest.mark.parametrize("measure", ["phase", "group"])
@pytest.mark.parametrize(("wave", "overtone"), [("rayleigh", 0), ("rayleigh", 2), ("love", 1)])
def test_kernels_against_finite_differences(wave, overtone, measure):
    layers = split(PREM, [150])
    layers[..., -3:-1] = 0  # the kernels hold the mixture of Q fixed
    chosen = (layers[:, 0, DEPTH] >= 80) & (layers[:, 0, DEPTH] < 400)
    branch = wave, overtone, measure
    kernels = solved(layers, RADIUS, 60, *branch)[1][0, chosen].sum(axis=0)
    for quantity in (VPV, VSV, DENSITY, VPH, VSH, ETA):
        pair = np.stack([layers, layers])
        pair[..., quantity][:, chosen] *= np.exp([-2e-3, 2e-3])[:, None, None]
        change = np.diff(np.log(modes(pair, layers[:0], RADIUS, [60.0], *branch)[0][:, 0])) / 4e-3
        assert change == pytest.approx(kernels[quantity], rel=0.01, abs=2e-3)


def test_a_branch_below_its_cutoff_has_no_velocity():
    assert np.isnan(solved(flat(CRUST), FLAT, 1, "love", 60)[0]).all()
