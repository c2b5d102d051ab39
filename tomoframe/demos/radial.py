"""The Earth's density from two numbers."""

from typing import Any

import numpy as np
import pandas as pd

_RADIUS = 6.371e6  # m
_MASS = 5514 * 4 / 3 * np.pi * _RADIUS**3  # kg


def recipe() -> dict[str, Any]:
    values = np.array([_MASS, 0.3307 * _MASS * _RADIUS**2])
    table = pd.DataFrame({"kernel": ["mass", "inertia"], "value": values, "sigma": 3e-4 * values})
    return {
        "title": "The Earth's density from its mass and moment of inertia",
        "description": (
            "Real data, but only two: this is the flattest density that fits them. It rises inwards "
            "and knows nothing of the core, and a test pattern shows how little is resolved."
        ),
        "data": {"path": table},
        "estimator": [{"name": "checkerboard", "amplitude": 20.0}],
    }
