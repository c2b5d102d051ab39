"""A path that leaves the region between its ends is treated as one with an end outside."""

import numpy as np
import pytest

import tomoframe as tf
from support import anywhere, body, matrix, surface
from tomoframe.forward.outside import arcs_leave
from tomoframe.geometry import Region, great_circles, to_geographic


@pytest.mark.parametrize("bounds", [[-150, 150, -90, 90], [100, -60, -50, 70], [0, 360, -60, 60]])
def test_against_points_along_the_arcs(bounds):
    rng, region = np.random.default_rng(0), Region.from_bounds(bounds)
    arcs = great_circles(*anywhere(rng, 200), *anywhere(rng, 200))
    first, last = np.sort(rng.uniform(0, 5, (2, 200)), axis=0)
    angle = np.linspace(first, last, 2000)[..., None]
    points = arcs.origin * np.cos(angle) + arcs.heading * np.sin(angle)
    inside = region.contains(*to_geographic(points.reshape(-1, 3))[:2]).reshape(2000, -1)
    found = arcs_leave(region, arcs.origin, arcs.heading, first, last)
    assert (found == ~inside.all(axis=0)).all() and (found & inside[0] & inside[-1]).any()


def test_a_surface_wave_is_counted():
    with pytest.warns(tf.TomoframeWarning, match="^1 rows .* leave it on the way"):
        matrix(surface((58, 1, 58, 79), (45, 1, 45, 20)), region=[0, 80, 40, 60])


def test_a_local_body_wave_is_rejected():
    rows = [("P", 59.99, 0.5, 10, north, 8.5) for north in (59.99, 59, 58.5, 58.2)]
    grid = {"region": [0, 9, 58, 60], "size": 1, "layers": [0, 300]}
    result = tf.run({"data": body(*rows), "parameterization": grid, "regularizer": {"weight": 1}})
    assert list(result.rejected["line"]) == [2]
    assert "between its ends" in result.rejected["reason"][0]
