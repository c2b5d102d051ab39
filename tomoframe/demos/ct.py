"""The head phantom of Shepp and Logan (1974), from its exact projections."""

from typing import Any

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.data import parallel_beam

PIXELS, VIEWS = 129, 180
# Value, semi-axes, centre, and degrees turned anticlockwise.
_ELLIPSES = (
    (2.0, 0.69, 0.92, 0, 0, 0),
    (-0.98, 0.6624, 0.874, 0, -0.0184, 0),
    (-0.02, 0.11, 0.31, 0.22, 0, -18),
    (-0.02, 0.16, 0.41, -0.22, 0, 18),
    (0.01, 0.21, 0.25, 0, 0.35, 0),
    (0.01, 0.046, 0.046, 0, 0.1, 0),
    (0.01, 0.046, 0.046, 0, -0.1, 0),
    (0.01, 0.046, 0.023, -0.08, -0.605, 0),
    (0.01, 0.023, 0.023, 0, -0.605, 0),
    (0.01, 0.023, 0.046, 0.06, -0.605, 0),
)


def phantom(x: Floats, y: Floats) -> Floats:
    image = np.zeros(np.broadcast_shapes(x.shape, y.shape))
    for value, a, b, x0, y0, degrees in _ELLIPSES:
        turned = (x - x0 + 1j * (y - y0)) * np.exp(-1j * np.radians(degrees))
        image += value * ((turned.real / a) ** 2 + (turned.imag / b) ** 2 <= 1)
    return image


def projections(angles_deg: Floats, offsets: Floats) -> Floats:
    """Return the sinogram in the shape (angles, offsets)."""
    theta = np.radians(angles_deg)[:, None]
    sinogram = np.zeros((len(theta), len(offsets)))
    for value, a, b, x0, y0, degrees in _ELLIPSES:
        turn = theta - np.radians(degrees)
        width_squared = (a * np.cos(turn)) ** 2 + (b * np.sin(turn)) ** 2
        s = offsets - x0 * np.cos(theta) - y0 * np.sin(theta)
        sinogram += 2 * value * a * b * np.sqrt(np.maximum(width_squared - s**2, 0)) / width_squared
    return sinogram


def recipe() -> dict[str, Any]:
    angles, offsets = np.arange(VIEWS) * 180 / VIEWS, (2 * np.arange(PIXELS) + 1.0) / PIXELS - 1
    return {
        "title": "The Shepp-Logan phantom",
        "description": f"Synthetic data: {VIEWS} exact parallel projections of {PIXELS} rays each.",
        "data": {"path": parallel_beam(angles, offsets, projections(angles, offsets))},
        "parameterization": {"shape": [PIXELS, PIXELS]},
        "regularizer": {"weight": 3e-3},  # exact data need only a little
        "solver": {"name": "bounded", "lower": 0.0, "tol": 1e-4},
    }
