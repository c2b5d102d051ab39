"""The head phantom of Shepp and Logan (1974), from its exact projections."""

from typing import Any

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.data import parallel_beam
from tomoframe.phantoms.ellipses import HEAD

PIXELS, VIEWS = 129, 180


def projections(angles_deg: Floats, offsets: Floats) -> Floats:
    """Return the sinogram in the shape (angles, offsets)."""
    along = np.exp(1j * np.radians(angles_deg))[:, None]
    source, receiver = (((offsets + 2j * side) * along).ravel() for side in (-1, 1))
    found = HEAD.integrals((source.real, source.imag), (receiver.real, receiver.imag))
    return found.reshape(len(along), -1)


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
