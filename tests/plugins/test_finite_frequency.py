"""Finite-frequency kernels against the check values and limits of their theory."""

import numpy as np
import obspy.taup
import pytest

import tomoframe as tf
from support import body, surface
from tomoframe.geometry import to_cartesian
from tomoframe_rays.cross_sections import band_average, disc, strip


def kernel(period=20.0, **options):
    return tf.create("kernel", "finite-frequency", period=period, **options)


def row(phase, distance, depth=0, **columns):
    return tf.read_data(body((phase, 0, 0, depth, 0, distance), **columns))


def delay(plugin, data, anomaly):
    parts = [part.to_points(10.0) for part in plugin.support(data).parts]
    return sum(points.weight @ anomaly(points.position) for points in parts)


def blob(centre, width):
    return lambda points: np.exp(-np.sum((points - centre) ** 2, axis=1) / width**2)


def discs_of(plugin, data):
    return plugin.discs(data, plugin.trace(data), np.array([plugin.period]))[0]


@pytest.fixture
def ball(tmp_path):
    (tmp_path / "ball.nd").write_text("0 8 4 3\n6371 8 4 3\n")
    return str(tmp_path / "ball.nd")


def test_check_values():
    assert band_average(np.array(0.1), 0) == pytest.approx(7.788542)
    assert band_average(np.array(0.0), 1) == pytest.approx(9.453087)
    assert band_average(np.array(0.0), 0) == 0  # the hole of the doughnut


def test_cross_sections_integrate_to_one_before_rescaling():
    for weights in (disc(0, 1.0)[:, 2], disc(1, 1.0)[:, 2], strip(1.0)[:, 1]):
        assert weights.sum() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("width", "share"), [(0.3, 0.1581), (0.5, 0.5526), (1.0, 0.9406)])
def test_small_anomalies_heal(ball, width, share):
    """A short tube of anomaly around the middle of a straight ray."""
    length, middle = 2 * 6371 * np.sin(np.pi / 3), to_cartesian(0, 60, 6371 / 2)
    along, fresnel = to_cartesian(0, 150), np.sqrt(20 * 4 * length / 4)

    def tube(points):
        offset = points - middle
        across = np.sum(offset**2, axis=1) - (offset @ along) ** 2
        return np.exp(-across / (width * fresnel) ** 2 - (offset @ along / 400) ** 2)

    data = row("S", 120)
    ray = delay(tf.create("kernel", "ray", earth=ball), data, tube)
    assert delay(kernel(earth=ball), data, tube) / ray == pytest.approx(share, abs=0.005)


def test_hessians_in_a_uniform_medium(ball):
    discs = discs_of(kernel(earth=ball), row("S", 60))
    gone = np.linalg.norm(
        to_cartesian(0, np.degrees(discs.angle), discs.radius) - [6371, 0, 0], axis=1
    )
    expected = (1 / gone + 1 / (6371 - gone)) / 4
    np.testing.assert_allclose([discs.m1, discs.m2], [expected, expected], rtol=0.01)


def test_the_in_plane_hessian_is_the_curvature_of_taups_detour_time():
    discs, peer = discs_of(kernel(), row("S", 70)), obspy.taup.TauPyModel("prem")
    middle, offset = len(discs.m1) // 2, 200.0

    def detour(rise):
        depth, near = 6371 - discs.radius[middle] - rise, np.degrees(discs.angle[middle])
        return sum(peer.get_travel_times(depth, x, ["s", "S"])[0].time for x in (near, 70 - near))

    expected = (detour(offset) + detour(-offset) - 2 * detour(0)) / offset**2
    assert discs.m1[middle] == pytest.approx(expected, rel=0.15)


def test_ss_passes_caustics_that_flank_its_bounce():
    discs = discs_of(kernel(), row("SS", 120))
    between = np.degrees(discs.angle[discs.m1 < 0])
    assert 30 < between.min() < 50 and between.max() == pytest.approx(120 - between.min(), abs=2)
    assert (discs.m2 > 0).all() and (discs_of(kernel(), row("ScS", 50)).m1 > 0).all()


@pytest.mark.parametrize(
    ("phase", "distance"),
    [("S", 70), ("SS", 120), ("ScS", 50), ("ScP", 40), ("sS", 60), ("SKS", 105)],
)
def test_broad_anomalies_and_short_periods_give_the_ray_delay(phase, distance):
    data, ray = row(phase, distance, 100), tf.create("kernel", "ray")
    assert not any(kernel().support(data).notices.values())
    for anomaly, period, tolerance in [
        (lambda points: np.ones(len(points)), 20.0, 1e-9),
        (blob(to_cartesian(5, 20, 5000.0), 6000), 20.0, 0.02),
        (blob(to_cartesian(2, 12, 5000.0), 700), 0.05, 0.01),
    ]:
        assert delay(kernel(period), data, anomaly) == pytest.approx(
            delay(ray, data, anomaly), rel=tolerance
        )


def test_s_is_blind_on_its_ray_and_ss_is_not():
    for phase, distance, least, most in [("S", 70, 0, 0.05), ("SS", 120, 0.3, 1)]:
        data, plugin = row(phase, distance), kernel(refinement=3.0)
        discs = discs_of(plugin, data)
        at = int(0.45 * len(discs.angle))
        centre = to_cartesian(0, np.degrees(discs.angle[at]), discs.radius[at])
        across = [abs(delay(plugin, data, blob(centre + [0, 0, q], 30))) for q in range(0, 500, 50)]  # noqa: RUF005
        assert least <= across[0] / max(across) <= most


@pytest.mark.parametrize(
    ("phase", "distance", "reason"),
    [("S", 120, "boundary"), ("SS", 176, "antipode"), ("S", 20, "triplication")],
)
def test_where_the_theory_fails_the_ray_is_kept_and_counted(phase, distance, reason):
    data, blocks = row(phase, distance), tf.create("parameterization", "blocks", size=10.0)
    with pytest.warns(tf.TomoframeWarning, match=f"1 rows .*{reason}.* keep the ray"):
        found = tf.sensitivity(kernel(), blocks, data)
    assert (found.tocsr() != tf.sensitivity("ray", blocks, data).tocsr()).nnz == 0


def test_the_rows_period_comes_first_and_one_is_needed():
    anomaly = blob(to_cartesian(0, 35, 4600.0), 300)
    assert delay(kernel(5.0), row("S", 70, period_s=20), anomaly) == delay(
        kernel(20.0), row("S", 70), anomaly
    )
    with pytest.raises(tf.InputError, match=r"kernel\.period"):
        tf.sensitivity("finite-frequency", "blocks", row("S", 70))


def test_the_surface_kernel():
    data = tf.read_data(surface((0, 0, 0, 90)))
    plugin = tf.create(
        "kernel", "surface-finite-frequency", velocity=4.0, period=50.0, refinement=3.0
    )
    assert delay(plugin, data, lambda points: np.full(len(points), 0.01)) == pytest.approx(
        -25.0189, abs=1e-4
    )
    # Near the ray it is −(1/c)(ωM/2π)^½ sin(½ωMq² + π/4) per unit area.
    omega_m = 2 * np.pi / 50 / (4 * 6371 * 0.5)
    for q in (0, 400):
        expected = -np.sqrt(omega_m / 2 / np.pi) * np.sin(omega_m * q**2 / 2 + np.pi / 4) / 4
        found = delay(plugin, data, blob(to_cartesian(np.degrees(q / 6371), 45, 6371.0), 80))
        assert found / (np.pi * 80**2) == pytest.approx(expected, rel=0.05)
