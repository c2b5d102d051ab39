"""Velocities of surface waves along their paths."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

import tomoframe as tf
from tomoframe.arrays import Ints
from tomoframe.data import Branch, branches_of, is_regional, uniform_velocity
from tomoframe.geometry import EARTH_RADIUS, angle_between
from tomoframe_tables import seismic
from tomoframe_tables.seismic import LATITUDE, LONGITUDE, pairs

_ENDS = ("lat1", "lon1", "lat2", "lon2")
_PLUGINS: dict[str, Any] = {"kernel": "great-circle", "parameterization": "blocks"}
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
    tf.Column("wave", "geometry", "text", required=False, may_be_blank=True),
    tf.Column("measure", "geometry", "text", required=False, may_be_blank=True),
    tf.Column("overtone", "geometry", limits=(0, 100), required=False, may_be_blank=True),
)
_OF_A_REGION = {
    "kernel": "dispersion",
    "parameterization": "blocks",
    # Structure that surface waves can tell is many times wider than it is thick.
    "regularizer": {"name": "smoothing", "radial": 0.15},
    "nonlinear": {"steps": 12, "tol": 0.01},
}
_IN_DEPTH = (
    "The data are surface waves{}, which by default give shear velocity in 3-D, starting from {}."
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
        of_a_map = tf.Defaults(
            _PLUGINS | {"outliers": "auto"},
            "The data are surface waves, which by default follow great circles over a map of blocks.",
            survey="map",
            rows_are_independent=bool(are_pairs),
        )
        if not (count := len(branches_of(data)[0])):
            return of_a_map
        recipe, start = (
            _PLUGINS | {"kernel": "dispersion", "regularizer": seismic.OF_THE_MANTLE},
            "PREM",
        )
        if is_regional(data):
            recipe, start = _OF_A_REGION, "a 1-D model fitted to them"
        in_depth = evolve(
            of_a_map,
            recipe=recipe | {"outliers": "auto", "data": {"sigma": "auto"}},
            why=_IN_DEPTH.format(f" of {count} periods and branches" * (count > 1), start),
            survey="dispersion",
            other_kernel="great-circle",
        )
        return in_depth if count > 1 else evolve(of_a_map, beside={"body waves": in_depth})

    def bands(self, data: tf.Data) -> tuple[list[Branch], Ints]:
        return branches_of(data)

    def sample(self, rng: np.random.Generator, rows: int) -> pd.DataFrame:
        ends = dict(zip(_ENDS, seismic.sample_ends(rng, rows), strict=True))
        return pd.DataFrame(ends).assign(velocity_km_s=rng.normal(4, 0.05, rows), period_s=20.0)
