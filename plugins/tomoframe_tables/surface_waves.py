"""Velocities of surface waves along their paths."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen

import tomoframe as tf
from tomoframe.data import uniform_velocity
from tomoframe.geometry import EARTH_RADIUS, angle_between
from tomoframe_tables import seismic
from tomoframe_tables.seismic import LATITUDE, LONGITUDE, pairs

_ENDS = ("lat1", "lon1", "lat2", "lon2")
_PLUGINS = {"kernel": "great-circle", "parameterization": "blocks"}
_VELOCITY = ("velocity", "phasevelocity", "vel")
_COLUMNS = (
    *seismic.place(True, ("lat1", "lon1"), (pairs(LATITUDE[1:], "1"), pairs(LONGITUDE[1:], "1"))),
    *seismic.place(False, ("lat2", "lon2"), (pairs(LATITUDE[1:], "2"), pairs(LONGITUDE[1:], "2"))),
    tf.Column(
        "velocity_m_s",
        "value",
        units="m/s",
        limits=(20, 20_000),
        hint="if it is in km/s, name the column velocity_km_s",
        aliases=_VELOCITY,
    ),
    tf.Column(
        "velocity_km_s",
        "value",
        units="km/s",
        limits=(0.02, 20),
        hint="if it is in m/s, name the column velocity_m_s",
        aliases=_VELOCITY,
    ),
    seismic.TIME,
    seismic.ERROR,
    tf.Column("sigma_km_s", "error", units="km/s"),
    tf.Column("sigma_m_s", "error", units="m/s"),
    seismic.PERIOD,
    seismic.ARC,
)


@frozen(kw_only=True)
class SurfaceWaves:
    """A path between two places, with its mean velocity or its travel time."""

    name = "surface waves"
    columns = _COLUMNS
    precedence = 1
    as_released = tf.Defaults(_PLUGINS, weight_rules=["one-se"])

    def observed(self, columns: Mapping[str, Any]) -> tf.Observed:
        """Return travel times. One of t = L / v has the error t² δv / L."""
        minor = angle_between(*(columns[name] for name in _ENDS))
        length = EARTH_RADIUS * np.where(columns["major"], 2 * np.pi - minor, minor)

        def in_km_s(stem: str) -> Any:
            return np.fmax(
                columns.get(f"{stem}_m_s", np.nan) / 1000, columns.get(f"{stem}_km_s", np.nan)
            )

        time = np.fmax(columns.get("t_s", np.nan), length / in_km_s("velocity"))
        sigma = columns.get("sigma_s")
        if columns.keys() & {"sigma_m_s", "sigma_km_s"}:
            converted = in_km_s("sigma") * time**2 / np.where(length > 0, length, np.nan)
            sigma = converted if sigma is None else np.fmax(sigma, converted)
        delays = time - length / uniform_velocity(length, time)
        return tf.Observed(whole=time, delays=delays, sigma=sigma, units="s")

    def defaults(self, data: tf.Data) -> tf.Defaults:
        firsts, seconds = (
            pd.unique(lat.round(3) + 1j * (lon % 360).round(3))
            for lat, lon in map(data.place, ("source", "receiver"))
        )
        # A station is the source of some paths and the receiver of others; an earthquake is not.
        are_pairs = 2 * np.isin(firsts, seconds).sum() > len(firsts)
        return tf.Defaults(
            _PLUGINS | {"outliers": "auto"},
            "The data are surface waves, which by default follow great circles over a map of blocks.",
            survey="map",
            rows_are_independent=bool(are_pairs),
        )

    def sample(self, rng: np.random.Generator, rows: int) -> pd.DataFrame:
        ends = dict(zip(_ENDS, seismic.sample_ends(rng, rows), strict=True))
        return pd.DataFrame(ends).assign(velocity_km_s=rng.normal(4, 0.05, rows), period_s=20.0)
