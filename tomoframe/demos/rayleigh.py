"""Real global Rayleigh-wave phase velocities at 50 s."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


def measurements() -> pd.DataFrame:
    """Return the table as it was published.

    The file lists each place once, and for each row two indices and a velocity in cm/s. Those
    are 32-bit integers stored a byte at a time, which compresses much better.
    """
    with np.load(Path(__file__).with_name("rayleigh.npz")) as stored:
        source, station, velocity = (
            stored[name].T.copy().view("<u4")[:, 0]
            for name in ("source", "station", "velocity_cm_s")
        )
        columns = [stored["sources"][source], stored["stations"][station], velocity / 100]
    return pd.DataFrame(
        np.column_stack(columns), columns=["lat1", "lon1", "lat2", "lon2", "velocity_m_s"]
    )


def recipe() -> dict[str, Any]:
    return {
        "title": "Rayleigh-wave phase velocity at 50 s",
        "description": (
            "Real data: the measurements of Ekström (2011), as prepared by F. Magrini for "
            "geo-espresso 0.4.0 (BSD-2-Clause)."
        ),
        "data": {"path": measurements()},
        "parameterization": {"size": 2.0},
        "estimator": [{"name": "checkerboard", "size": 10.0}],
    }
