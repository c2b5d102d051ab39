"""The ray tracer against TauP, closed forms and published values."""

from pathlib import Path

import numpy as np
import obspy.taup
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tomoframe as tf
from tomoframe.earth import RayTracer, load_earth
from tomoframe.earth.phases import parse_phase

TAUP_MODELS = Path(obspy.taup.__file__).parent / "data"
PHASES = (  # noqa: SIM905
    "P S p s pP sP sS pS PP PPP SS SSS SSSS pPP sSS PcP ScS ScSScS sScSScSScS ScP PS SKS SKKS sSKS "
    "SKP PKP PKIKP PKiKP PKKP Pdiff Sdiff pPdiff sSdiff S^660S P410s"
).split()
AK135 = RayTracer(load_earth("ak135"))


def time_of(phase, depth, distance, major=False, tracer=AK135):
    return tracer.arrivals(phase, depth, distance, major).time[0]


def tracer_of(text, path):
    path.write_text(text)
    return RayTracer(load_earth(path))


PUBLISHED = {
    "prem": [607.15, 1102.18, 1064.75, 810.99, 618.89, 1465.68, 1606.08, 1185.34, 2204.37, 3044.52],
    "ak135": [
        608.32,
        1101.87,
        1064.96,
        811.83,
        620.63,
        1467.02,
        1606.24,
        1187.44,
        2203.73,
        3045.68,
    ],
}


@pytest.mark.parametrize(("earth", "expected"), PUBLISHED.items())
def test_check_values(earth, expected):
    phases = ["P", "S", "ScS", "ScP", "pP", "SKS", "Sdiff", "PKIKP", "SS", "SS"]
    distances = [60, 60, 40, 40, 60, 100, 110, 150, 120, 160]
    depths, major = 100 * (np.arange(10) == 4), np.arange(10) == 9
    found = RayTracer(load_earth(earth)).arrivals(phases, depths, distances, major)
    np.testing.assert_allclose(found.time, expected, atol=0.02, rtol=0)


@pytest.mark.parametrize("earth", ["prem", "ak135", "iasp91"])
def test_first_arrivals_agree_with_taup(earth):
    rng = np.random.default_rng(list(earth.encode()))
    tracer, peer = RayTracer(load_earth(earth)), obspy.taup.TauPyModel(earth)
    compared = set()
    for depth in [rng.uniform(1, 20), *rng.uniform(20, 700, 3)]:
        # One distance in each range, the first two among the triplications.
        for distance in rng.uniform([2, 14, 30, 65, 105, 148], [6, 30, 65, 100, 145, 175]):
            arrivals = peer.get_travel_times(depth, distance, PHASES)
            for phase in {arrival.name for arrival in arrivals}:
                named = [arrival for arrival in arrivals if arrival.name == phase]
                case = phase, depth, distance
                assert time_of(*case, tracer=tracer) == pytest.approx(named[0].time, abs=0.05), case
                if major := [a.time for a in named if abs(a.purist_distance + distance - 360) < 1]:
                    assert time_of(*case, True, tracer) == pytest.approx(major[0], abs=0.05), case
                compared.add(phase)
    assert compared == set(PHASES)


def test_the_first_of_five_arrivals_is_taken():
    assert time_of("P", 0, 20) == pytest.approx(274.09, abs=0.02)


def test_pkp_branches():
    arrivals = obspy.taup.TauPyModel("ak135").get_travel_times(0, 150, ["PKP"])
    bc, ab = sorted(arrivals, key=lambda arrival: arrival.ray_param)
    assert time_of("PKPab", 0, 150) == pytest.approx(ab.time, abs=0.05)
    assert time_of("PKPbc", 0, 150) == pytest.approx(bc.time, abs=0.05)
    assert time_of("PKPdf", 0, 150) == time_of("PKIKP", 0, 150)
    assert np.isnan(time_of("PKPbc", 0, 170))


def test_common_names_of_reflections():
    assert time_of("S660S", 0, 120) == time_of("S^660S", 0, 120)
    assert time_of("PmP", 5, 1) == time_of("PvmP", 5, 1)


@pytest.mark.parametrize("distance", [0.01, 1, 60, 179, 180])
def test_uniform_sphere(tmp_path, distance):
    tracer = tracer_of("0 8 4 3\n6371 8 4 3\n", tmp_path / "uniform.nd")
    arrivals = tracer.arrivals("S", 0, distance)
    half = np.radians(distance) / 2
    assert arrivals.time[0] == pytest.approx(2 * 6371 * np.sin(half) / 4, abs=1e-3)
    rays = tracer.rays(arrivals)
    np.testing.assert_allclose(
        rays.radius * np.cos(rays.angle - half), 6371 * np.cos(half), atol=0.2
    )


def test_constant_r_over_v_needs_no_division_by_zero(tmp_path):
    tracer = tracer_of("0 8 4 3\n1000 6.4 3.2 3\n1000 5 0 9\n5000 5 0 9\n", tmp_path / "k0.nd")
    assert time_of("PcP", 0, 0, tracer=tracer) == pytest.approx(2 * 625 * np.log(1.25), abs=1e-3)


def test_a_low_velocity_zone_casts_a_shadow(tmp_path):
    tracer = tracer_of("0 8 4\n100 8 4\n100 6 3\n6371 6 3\n", tmp_path / "zone.nd")
    lid_ends = 2 * np.degrees(np.arccos(6271 / 6371))
    assert np.isfinite(time_of("P", 0, lid_ends - 0.1, tracer=tracer))
    assert np.isnan(time_of("P", 0, lid_ends + 5, tracer=tracer))
    assert np.isfinite(time_of("P", 0, 150, tracer=tracer))


def test_a_table_of_layers_gives_the_head_wave(tmp_path):
    tracer = tracer_of("# top_km vp vs\n0 6 3.5\n30 8 4.5\n", tmp_path / "layers.txt")
    flat = 111.195 * 2 * (6341 / 6371) / 8 + 2 * 30 * np.sqrt(1 / 36 - 1 / 64)
    assert time_of("Pn", 0, 2, tracer=tracer) == pytest.approx(flat, abs=0.05)


@pytest.mark.parametrize("name", ["prem.nd", "ak135.tvel", "iasp91.tvel"])
def test_taup_files_are_the_shipped_models(name):
    read, shipped = load_earth(TAUP_MODELS / name), load_earth(Path(name).stem)
    for part in ("depth", "vp", "vs", "moho", "cmb", "icb"):
        np.testing.assert_array_equal(getattr(read, part), getattr(shipped, part))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 8 4\n100 8 x\n", "line 2: expected depth"),
        ("0 8 4\n100 8 4\n50 8 4\n", "line 3: depth 50 follows 100"),
        ("0 8000 4000\n", "line 1.*not metres"),
        ("0 4 8\n", "line 1.*vs < vp"),
        ("", "holds no model"),
    ],
)
def test_bad_model_files(tmp_path, text, message):
    with pytest.raises(tf.InputError, match=message):
        tracer_of(text, tmp_path / "bad.nd")


@pytest.mark.parametrize("depth", [35, 410, 660])
@pytest.mark.parametrize("phase", ["P", "sS", "ScS", "SS"])
def test_times_are_continuous_across_a_discontinuity(phase, depth):
    times = AK135.arrivals(phase, depth + np.array([-0.001, 0, 0.001]), 70).time
    assert np.ptp(times) < 2e-3


def test_conventions_are_counted():
    found = AK135.arrivals(
        ["P", "S", "pP", "P", "PKKP"], [0, 0, 50, -1.2, 0], [120, 120, 120, 60, 100]
    )
    named = AK135.arrivals(["Pdiff", "Sdiff", "pPdiff", "P"], [0, 0, 50, 0], [120, 120, 120, 60])
    np.testing.assert_array_equal(found.time[:4], named.time)
    assert found.major.tolist() == [False] * 4 + [True]
    for word, count in {"diffracted": 3, "above the surface": 1, "long way": 1}.items():
        assert [n for remark, n in found.notices.items() if word in remark] == [count]


@pytest.mark.parametrize(
    ("phase", "depth", "distance", "reason"),
    [
        ("PcP", 0, 120, "no arrival at 120.00"),
        ("PKP", 0, 60, "no arrival"),
        ("Pdiff", 0, 60, "no arrival"),
        ("Q", 0, 60, "unknown phase 'Q'"),
        ("P", -20.1, 60, "depth is -20.1 km"),
        ("P", 3000, 60, "depth is 3000 km"),
        ("S^1500S", 0, 120, "no discontinuity at 1500"),
    ],
)
def test_rejections(phase, depth, distance, reason):
    found = AK135.arrivals(phase, depth, distance)
    assert np.isnan(found.time[0])
    assert reason in found.rejected[0]
    assert len(AK135.rays(found).angle) == 0


@pytest.mark.parametrize("name", ["", "K", "PK", "PIP", "Pc", "Pp", "pcP", "PKcP", "P P", "P" * 65])
def test_ungrammatical_names(name):
    with pytest.raises(tf.InputError, match="unknown phase"):
        parse_phase(name)


_PIECES = st.sampled_from([*"PSPSpsKIJcim^v", "410", "660", "diff", "n", "g", "ab", "df"])


@given(
    st.lists(st.sampled_from(PHASES) | st.lists(_PIECES, max_size=5).map("".join), min_size=20),
    st.floats(0, 700),
    st.floats(0, 180),
)
def test_any_accepted_ray_ends_at_the_station_on_time(phases, depth, distance):
    arrivals = AK135.arrivals(phases, depth, distance)
    rays = AK135.rays(arrivals)
    for row, nodes in enumerate(map(slice, rays.offsets[:-1], rays.offsets[1:])):
        if row not in arrivals.rejected:
            assert rays.radius[nodes][[0, -1]] == pytest.approx([6371 - depth, 6371])
            assert rays.angle[nodes][-1] == pytest.approx(arrivals.distance[row], abs=2e-5)
            assert rays.time[nodes].sum() == pytest.approx(arrivals.time[row], abs=1e-2)
            assert (np.diff(rays.angle[nodes]) >= 0).all()


@pytest.mark.parametrize(
    ("phase", "distance"), [("S", 70), ("sSS", 130), ("SKKS", 120), ("ScP", 30)]
)
def test_paths_follow_taups(phase, distance):
    peer = obspy.taup.TauPyModel("ak135").get_ray_paths(300, distance, [phase])[0].path
    rays = AK135.rays(AK135.arrivals(phase, 300, distance))
    depth = np.interp(peer["dist"], rays.angle, 6371 - rays.radius)
    np.testing.assert_allclose(depth, peer["depth"], atol=3)
    np.testing.assert_allclose(
        np.interp(peer["dist"], rays.angle, rays.time.cumsum()), peer["time"], atol=1
    )


def test_an_upgoing_ray_from_a_discontinuity_may_be_too_flat_for_the_layer_below():
    tracer = RayTracer(load_earth([[0, 4.0, 2.3], [5, 8.0, 4.6]]))
    degrees = np.array([0.01, 0.1, 0.5])
    chord = np.sqrt(25 + 4 * 6371 * 6366 * np.sin(np.radians(degrees) / 2) ** 2)
    np.testing.assert_allclose(tracer.arrivals("p", 5.0, degrees).time, chord / 4, atol=1e-3)
