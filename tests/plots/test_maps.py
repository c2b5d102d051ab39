"""The projections of maps."""

import numpy as np
import pytest

from tomoframe.geometry import Region
from tomoframe.plots.canvas import Canvas


@pytest.mark.parametrize(
    "bounds",
    [
        (-180, 180, -90, 90),
        (0, 360, -90, 90),
        (-30, 330, -60, 60),
        (-180, 180, -90, -55),
        (0, 360, 0, 90),
        (165, 200, -50, -10),
        (10, 10.02, 45, 45.02),
    ],
    ids=str,
)
def test_the_outline_has_the_area_of_the_region(bounds):
    west, east, south, north = np.radians(bounds)
    canvas = Canvas(Region(*bounds))
    x, y = canvas.outline.T
    area = (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
    assert area == pytest.approx((east - west) * (np.sin(north) - np.sin(south)), rel=1e-3)
    assert all(np.isfinite(line).all() for line in canvas.coasts)
