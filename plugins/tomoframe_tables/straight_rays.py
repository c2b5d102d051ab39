"""Line integrals between points of a box: cross-hole times and CT."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

import tomoframe as tf
from tomoframe.data import lie_along_the_ground, parallel_beam, sensor_spacing
from tomoframe_tables import seismic

_FAR, _SIZES = (-1e12, 1e12), (1e-25, 1e25)
_RECIPE = {"kernel": "straight", "parameterization": "grid", "solver": {"tol": 1e-6}}
_COLUMNS = (
    tf.Column("sx", "source", "x", limits=_FAR),
    tf.Column("sy", "source", "y", limits=_FAR),
    tf.Column("rx", "receiver", "x", limits=_FAR),
    tf.Column("ry", "receiver", "y", limits=_FAR),
    tf.Column("sz", "source", "z", limits=_FAR, required=False, needs="rz"),
    tf.Column("rz", "receiver", "z", limits=_FAR, required=False, needs="sz"),
    evolve(seismic.TIME, limits=(1e-15, 1e8)),
    tf.Column("value", "value", limits=(-1e25, 1e25)),
    tf.Column("intensity", "value", units="counts", limits=_SIZES, needs="intensity0"),
    tf.Column("intensity0", "geometry", limits=_SIZES, required=False),
    evolve(seismic.ERROR, limits=_SIZES),
)


@frozen(kw_only=True)
class StraightRays:
    """A source and a receiver in 2-D or 3-D, with a time, a line integral or an intensity."""

    name = "straight rays"
    columns = _COLUMNS
    precedence = 1
    as_released = tf.Defaults(_RECIPE, weight_rules=["discrepancy", "one-se"])

    def observed(self, columns: Mapping[str, Any]) -> tf.Observed:
        """Return line integrals. That of an intensity is ln(I₀ / I), with the error δI / I."""
        alike = ("sz", "t_s") if columns.keys() & {"value", "intensity"} else ("sz",)
        if any(np.isnan(columns[name]).any() for name in alike if name in columns):
            raise tf.InputError(
                "These tables mix 2-D with 3-D rays, or times with other values. Split them."
            )
        if "t_s" in columns:
            return tf.Observed(whole=columns["t_s"], sigma=columns.get("sigma_s"))
        whole, sigma = columns.get("value", np.nan), columns.get("sigma_s")
        if "intensity" in columns:
            counts = columns["intensity"]
            whole = np.fmax(whole, np.log(columns["intensity0"] / counts))
            stated = np.fmax(columns.get("sigma_s", np.nan), columns.get("sigma", np.nan) / counts)
            sigma = np.where(np.isnan(stated), counts**-0.5, stated)
        return tf.Observed(whole=whole, sigma=sigma, units="")

    def defaults(self, data: tf.Data) -> tf.Defaults:
        if data.units == "s" and lie_along_the_ground(data):
            return _of_refraction(data)
        why = "The data are integrals along straight rays, which by default cross a grid of cells."
        # Cells cannot fit sharp edges to the noise, so even true errors do not set the weight.
        of_picks = {"outliers": "auto"} if "t_s" in data.columns else {}
        return tf.Defaults(_RECIPE | of_picks, why, survey="transmission")

    def sample(self, rng: np.random.Generator, rows: int) -> pd.DataFrame:
        """Return 12 views of a uniform disc, in at least so many rows."""
        offsets = np.linspace(-0.9, 0.9, max(8, -(-rows // 12)))
        table = parallel_beam(np.arange(12) * 15, offsets, radius=1.0)
        return table.assign(value=np.hypot(table["rx"] - table["sx"], table["ry"] - table["sy"]))


def _of_refraction(data: tf.Data) -> tf.Defaults:
    recipe = _RECIPE | {
        "kernel": "eikonal",
        "parameterization": {"name": "grid", "size": sensor_spacing(data) / 2},
        # The ground is layered. The first rays are wrong, which makes many weights look alike.
        "regularizer": {
            "name": "smoothing",
            "vertical": 0.5,
            "weight": {"name": "auto", "caution": 0.5},
        },
        "solver": {"tol": 1e-4},
        "nonlinear": {"steps": 30, "tol": 0.005},
        "outliers": "auto",
    }
    why = (
        "The data are first arrivals between sensors on the ground. By default their rays bend "
        "below it, starting from the gradient of velocity that fits best."
    )
    # Only a shot's own rays sense the ground right under it, so no others could predict them.
    return tf.Defaults(
        recipe, why, survey="refraction", other_kernel="straight", rows_are_independent=True
    )
