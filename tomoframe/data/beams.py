"""Tables of straight rays from sinograms, and back."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tomoframe.arrays import Floats
from tomoframe.runtime.errors import InputError


def parallel_beam(
    angles_deg: ArrayLike,
    offsets: ArrayLike,
    sinogram: ArrayLike | None = None,
    *,
    radius: float | None = None,
) -> pd.DataFrame:
    """Return the lines x cos θ + y sin θ = offset, with a sinogram (angles, offsets) as `value`.

    They end on the square of half-width `radius`, which by default just holds the offsets.

    >>> parallel_beam([0], [0.5], radius=1.0)[["sx", "sy", "rx", "ry"]].values.tolist()
    [[0.5, -1.0, 0.5, 1.0]]
    """
    theta, s = np.meshgrid(np.radians(angles_deg), np.asarray(offsets, dtype=float), indexing="ij")
    usual = np.abs(s).max() + (np.ptp(s) / (s.shape[1] - 1) / 2 if s.shape[1] > 1 else 0)
    return _lines(theta, s, radius or float(usual), sinogram)


def fan_beam(
    angles_deg: ArrayLike, fan_deg: ArrayLike, distance: float, sinogram: ArrayLike | None = None
) -> pd.DataFrame:
    """Return rays from the sources (−distance sin β, distance cos β), at angles γ to the central ray.

    A sinogram has the shape (angles, fan). The rays end on the square round the field of view.
    """
    beta, gamma = np.meshgrid(np.radians(angles_deg), np.radians(fan_deg), indexing="ij")
    s = distance * np.sin(gamma)
    return _lines(beta + gamma, s, float(np.abs(s).max()) * (1 + 1 / s.shape[1]), sinogram)


def to_sinogram(table: pd.DataFrame, column: str = "value") -> Floats:
    """Return a column of a built table, or of its residuals or predictions, as (views, detectors).

    A ray that is missing from the table is NaN.
    """
    view, detector = (pd.to_numeric(table[name]).to_numpy(int) for name in ("view", "detector"))
    sinogram = np.full((view.max() + 1, detector.max() + 1), np.nan)
    sinogram[view, detector] = table[column]
    return sinogram


def _lines(theta: Floats, s: Floats, radius: float, sinogram: ArrayLike | None) -> pd.DataFrame:
    if sinogram is not None and np.shape(sinogram) != s.shape:
        raise InputError(
            f"The sinogram has shape {np.shape(sinogram)}; it needs {s.shape}, a row a view."
        )
    if not np.abs(s).max() < radius:
        raise InputError(
            f"radius is {radius:g}, but the offsets reach {np.abs(s).max():g}; raise it."
        )
    normal = np.column_stack([np.cos(theta.ravel()), np.sin(theta.ravel())])
    foot, along = s.reshape(-1, 1) * normal, normal[:, ::-1] * [-1, 1]
    pace = np.where(np.abs(along) > 1e-15, along, 1e-15)
    walls = np.sort([(-radius - foot) / pace, (radius - foot) / pace], axis=0)
    ends = [foot + along * t[:, None] for t in (walls[0].max(axis=1), walls[1].min(axis=1))]
    table = pd.DataFrame(
        np.clip(np.hstack(ends), -radius, radius), columns=["sx", "sy", "rx", "ry"]
    )
    table["view"], table["detector"] = np.indices(s.shape).reshape(2, -1)
    return table if sinogram is None else table.assign(value=np.ravel(sinogram))
