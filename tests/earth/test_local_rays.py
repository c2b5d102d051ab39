"""Local and regional rays, and ends at any depth, against closed forms and TauP."""

from itertools import pairwise

import numpy as np
import pytest
from obspy.taup import TauPyModel
from scipy.optimize import brentq

from tomoframe.earth import RayTracer, load_earth, place_rays
from tomoframe.earth.corrections import Crust, crustal

KM = np.degrees(1 / 6371)
AK135, PEER = RayTracer(load_earth("ak135"), local=True), TauPyModel("ak135")
SEA = [[0, 1.5, 0], [4, 6.0, 3.5]]


def tracer_of(layers):
    return RayTracer(load_earth(layers), local=True)


def chord(source, receiver, degrees):
    a, b = 6371 - np.asarray(source), 6371 - np.asarray(receiver)
    return np.sqrt((a - b) ** 2 + 4 * a * b * np.sin(np.radians(degrees) / 2) ** 2)


def assert_drawn(tracer, found):
    """Each ray joins its two ends, on time."""
    assert not found.rejected
    rays = tracer.rays(found)
    first, last = rays.offsets[:-1], rays.offsets[1:] - 1
    np.testing.assert_allclose(6371 - rays.radius[first], found.depth, atol=1e-6)
    np.testing.assert_allclose(6371 - rays.radius[last], found.receiver_depth, atol=1e-6)
    np.testing.assert_allclose(rays.angle[last], found.distance, atol=3e-6)
    np.testing.assert_allclose(np.add.reduceat(rays.time, first), found.time, atol=5e-3)
    assert (rays.time >= 0).all()


def flat_first_arrival(tops, velocity, source, receiver, distance):
    """The earliest of the direct wave, and the head waves on either side of every interface."""
    edges = np.array([-99, *tops[1:], 999])

    def crossed(a, b):
        return np.diff(np.clip(edges, min(a, b), max(a, b)))

    def ray(p, h):
        eta = np.sqrt(1 / velocity[h > 0] ** 2 - p**2)
        return np.sum(h[h > 0] * p / eta), np.sum(h[h > 0] * eta) + p * distance

    h = crossed(source, receiver)
    p = brentq(lambda p: ray(p, h)[0] - distance, 0, (1 - 1e-14) / velocity[h > 0].max())
    times = [ray(p, h)[1]]
    for top, pair in zip(tops[1:], pairwise(velocity), strict=True):
        h = crossed(source, top) + crossed(receiver, top)
        if max(pair) > velocity[h > 0].max() and (head := ray(1 / max(pair), h))[0] < distance:
            times.append(head[1])
    return min(times)


@pytest.mark.parametrize("seed", range(6))
def test_the_first_arrival_in_any_layers_between_any_depths(seed):
    rng = np.random.default_rng(seed)
    tops, velocity = (
        np.cumsum([-1.0 * (seed % 2), *rng.uniform(0.01, 1.5, 5)]),
        rng.uniform(2, 7, 6),
    )
    tracer = tracer_of(np.column_stack([tops, velocity, velocity / 2]).tolist())
    source, receiver = rng.uniform(-2, 5, (2, 150))
    source[:6], receiver[6:12] = tops, tops
    distance = 10 ** rng.uniform(-2, 1.7, 150)
    found = tracer.arrivals("P", source, distance * KM, receiver_depth=receiver)
    rows = zip(source, receiver, distance, strict=True)
    expected = [flat_first_arrival(tops, velocity, *row) for row in rows]
    np.testing.assert_allclose(found.time, expected, rtol=1.5e-3)  # the Earth is not flat
    assert_drawn(tracer, found)


def test_rays_are_chords_in_a_uniform_planet():
    rng, tracer = np.random.default_rng(0), tracer_of([[0, 4.0, 2.0]])
    source, receiver = rng.choice([-3, -0.5, 0, 0.002, 2, 11, 500], (2, 500))
    degrees = 10 ** rng.uniform(-4, 2.2, 500)
    source[degrees > 20] = source[degrees > 20].clip(0)
    found = tracer.arrivals("S", source, degrees, receiver_depth=receiver)
    np.testing.assert_allclose(found.time, chord(source, receiver, degrees) / 2, 1e-4, 1e-6)
    assert_drawn(tracer, found)


def test_no_distance_falls_between_the_upgoing_and_the_turning_wave():
    degrees = np.degrees(np.arccos(6361 / 6371) + np.linspace(-3e-6, 3e-6, 61))
    found = tracer_of([[0, 4.0, 2.0]]).arrivals("P", 10, degrees)
    np.testing.assert_allclose(found.time, chord(10, 0, degrees) / 4, atol=1e-4)


@pytest.mark.parametrize("depth", [10, 35, 300])
def test_p_and_s_are_taups_earliest(depth):
    for distance in (0.1, 1.5, 8):
        for wave in "PS":
            expected = PEER.get_travel_times(depth, distance, [wave, wave.lower()])[0].time
            assert AK135.arrivals(wave, depth, distance).time[0] == pytest.approx(
                expected, abs=0.02
            )


@pytest.mark.parametrize("receiver", [3.0, 25.0])
def test_buried_receivers_agree_with_taup(receiver):
    cases = {"P": 50, "sS": 70, "PP": 100, "ScP": 30, "SKS": 100, "Pdiff": 120}
    found = AK135.arrivals(list(cases), 100, list(cases.values()), receiver_depth=receiver)
    expected = [
        PEER.get_travel_times(100, distance, [phase], receiver)[0].time
        for phase, distance in cases.items()
    ]
    np.testing.assert_allclose(found.time, expected, atol=0.05)
    assert_drawn(AK135, found)


@pytest.mark.parametrize(
    ("phase", "depth", "distance", "peer", "bottoms"),
    [
        ("Pg", 10, 0.3, "p", (0, 20)),
        ("Sg", 10, 5, "S", (0, 20)),
        ("Pb", 10, 3, "P", (20, 35)),
        ("Sb", 25, 0.5, "s", (20, 35)),
        ("Pn", 10, 17, "P", (35, 410)),
        ("Sn", 50, 1, "s", (35, 410)),
        ("PbPb", 10, 6, "PP", (20, 35)),
        ("pPb", 10, 3, "pP", (20, 35)),
        ("sPb", 10, 3, "sP", (20, 35)),
        ("pPn", 10, 8, "pP", (35, 410)),
    ],
)
def test_a_crustal_phase_bottoms_in_its_own_layer(phase, depth, distance, peer, bottoms):
    paths = PEER.get_ray_paths(depth, distance, [peer])
    own = [a.time for a in paths if bottoms[0] < a.path["depth"].max() < bottoms[1]]
    found = AK135.arrivals(phase, depth, distance)
    assert found.time[0] == pytest.approx(own[0], abs=0.02)
    assert_drawn(AK135, found)


def test_pg_runs_on_at_the_speed_of_the_upper_crust():
    found = AK135.arrivals("Pg", 10, [9, 10])
    assert np.diff(found.time)[0] == pytest.approx(6351 / 6371 / KM / 5.8, abs=1e-3)
    assert_drawn(AK135, found)


def test_a_name_that_is_taken_otherwise_is_counted():
    found = AK135.arrivals(["Pg", "P", "P"], [25, 10, 10], [0.5, 16, 8])
    assert found.time[0] == AK135.arrivals("Pb", 25, 0.5).time[0]
    assert [(text[-8:], n) for text, n in sorted(found.notices.items())] == [
        ("Pn or Sn", 1),
        ("Pb or Sb", 1),
    ]
    one_layer = tracer_of([[0, 6.0, 3.5], [30, 8.0, 4.6]]).arrivals("Pb", 10, 0.3)
    assert one_layer.time[0] == pytest.approx(chord(10, 0, 0.3) / 6, abs=1e-3)
    assert "no Conrad" in next(iter(one_layer.notices))


@pytest.mark.parametrize(
    ("phase", "depth", "receiver", "reason"),
    [
        ("Pg", 50, 0, "no arrival"),
        ("Pn", 500, 0, "no arrival"),
        ("PmP", 10, 40, "receiver depth is 40 km"),
        ("pwP", 10, 0, "has no sea"),
    ],
)
def test_rays_that_the_model_lacks(phase, depth, receiver, reason):
    assert reason in AK135.arrivals(phase, depth, 2, receiver_depth=receiver).rejected[0]


@pytest.mark.parametrize(
    ("phase", "peer", "distance"),
    [("P4KP", "PKKKKP", 50), ("P3KP", "PKKKP", 20), ("S3KS", "SKKKS", 140)],
)
def test_multiples_in_the_core(phase, peer, distance):
    found, expected = (
        AK135.arrivals(phase, 100, distance),
        PEER.get_travel_times(100, distance, [peer]),
    )
    assert found.time[0] == pytest.approx(expected[0].time, abs=0.05)
    assert np.degrees(found.distance[0]) == pytest.approx(expected[0].purist_distance, abs=0.01)
    assert found.major[0] == (expected[0].purist_distance % 360 > 180)
    assert_drawn(AK135, found)


def test_pkpdif_runs_round_the_inner_core():
    found = AK135.arrivals("PKPdif", 0, 160)
    assert found.time[0] == pytest.approx(
        PEER.get_travel_times(0, 160, ["PKdiffP"])[0].time, abs=0.05
    )
    assert_drawn(AK135, found)


def test_pp_bounces_at_the_sea_floor_and_pwp_at_the_surface():
    tracer = tracer_of(SEA)
    found = tracer.arrivals(["pP", "pwP", "pwwP", "sP", "swP"], 30, 60, receiver_depth=4)
    water = 2 * 4 * np.sqrt(1 / 1.5**2 - (found.ray_parameter[0] / 6369) ** 2)
    np.testing.assert_allclose(np.diff(found.time)[[0, 1, 3]], water, atol=2e-3)
    assert_drawn(tracer, found)


def test_s_ends_on_the_sea_floor_and_p_goes_on():
    found = tracer_of(SEA).arrivals(["S", "S", "P"], 14, [0.2, 0.2, 0], receiver_depth=[0, 4, 1])
    np.testing.assert_allclose(found.time, [*[chord(14, 4, 0.2) / 3.5] * 2, 10 / 6 + 2], atol=1e-4)
    assert list(found.notices.values()) == [1]


def test_a_crust_like_the_reference_under_its_sea_corrects_nothing_at_a_bounce():
    tracer = tracer_of([*SEA, [12, 8.0, 4.6]])
    top, vp, vs = (np.tile(of, (2, 2, 1)) for of in ([0, 4, 12.0], [1.5, 6, 8], [0, 3.5, 4.6]))
    crust = Crust(np.array([-45, 45]), np.array([-90, 90]), top, (vp, vs))
    placed = place_rays(tracer, ["P", "PP", "pP", "SS"], (0, 0, 100), (np.zeros(4), 100))
    # A P wave's reference ends at sea level, and its station stands on the sea floor.
    water = 4 * np.sqrt(1 / 1.5**2 - (placed.arrivals.ray_parameter / 6371) ** 2)
    np.testing.assert_allclose(crustal(placed, crust), -water * [1, 1, 1, 0], atol=1e-6)
