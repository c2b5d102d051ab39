"""Times of body waves."""

from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

import tomoframe as tf
from tomoframe.geometry import EARTH_RADIUS
from tomoframe_tables import seismic
from tomoframe_tables.seismic import LATITUDE, LONGITUDE, pairs
from tomoframe_tables.surveys import survey_of

_EVENT = ("ev", "evt", "event", "eq", "source", "src", "origin")
_STATION = ("st", "sta", "stn", "station", "receiver", "rec")
_COLUMNS = (
    tf.Column("phase", "geometry", "phase", aliases=["phasename", "pha"]),
    *seismic.place(True, ("evlat", "evlon"), (pairs(_EVENT, LATITUDE), pairs(_EVENT, LONGITUDE))),
    tf.Column(
        "evdep_km",
        "source",
        "depth",
        limits=(-EARTH_RADIUS, EARTH_RADIUS),
        hint="is it in metres, not km?",
        aliases=[*pairs(_EVENT, ("dp", "dep", "depth")), "depth"],
    ),
    *seismic.place(
        False, ("stlat", "stlon"), (pairs(_STATION, LATITUDE), pairs(_STATION, LONGITUDE))
    ),
    tf.Column(
        "dt_s",
        "value",
        units="s",
        limits=(-1e5, 1e5),
        aliases=["dt", "residual", "res", "resid", "delay", "delaytime", "timeresidual"],
        is_delay=True,
    ),
    seismic.TIME,
    seismic.ERROR,
    seismic.PERIOD,
    seismic.ARC,
    tf.Column(
        "stelev_m",
        "receiver",
        "height",
        limits=(-12_000, 9000),
        hint="is it in m above sea level?",
        aliases=pairs(_STATION, ("el", "elev", "elevation")),
        required=False,
        may_be_blank=True,
    ),
)
_PLUGINS: dict[str, Any] = {"kernel": "ray", "parameterization": "blocks"}
# The crust and sediments under a station delay a wave by about a second or less.
_STATION_TERMS = {"stations": True, "by_wave": True, "station_s": 1.0}
# Catalogues are good to about 10 km. These priors act if events move.
_PRIORS = {"horizontal_km": 10.0, "depth_km": 10.0}
_HANDFUL = 50  # picks
_STEPS = {"steps": 15, "tol": 0.01}
_OF_RAYS = "The data are times of body waves, which by default follow rays through blocks."
_OF_AN_ARRAY = (
    "The data are distant sources under an array. By default the model is a box under the "
    "stations, each event's mean of each phase is free, and stations with several rows have terms."
)
_OF_PICKS = " Whole times are by default corrected for the Earth's flattening and for elevation."


@frozen(kw_only=True)
class BodyWaves:
    """A phase from an event to a station, with its delay `dt_s` or its whole time `t_s`."""

    name = "body waves"
    columns = _COLUMNS
    arrival_times = True
    precedence = 1

    as_released = tf.Defaults(_PLUGINS, weight_rules=["one-se"])

    def defaults(self, data: tf.Data) -> tf.Defaults:
        survey = survey_of(data)
        recipe: dict[str, Any] = _PLUGINS | {"outliers": "auto"}
        if survey == "local":
            return _of_local_picks(data, recipe)
        # Whole times are real picks, and delays have been corrected, except under an array.
        whole, corrections = np.isfinite(data.totals), {}
        asked = "whole" if np.isnan(data.totals).any() else True
        if whole.any():
            recipe["data"], corrections["ellipticity"] = {"geocentric": True}, asked
        has_heights = "stelev_m" in data.columns and np.isfinite(data["stelev_m"]).any()
        if has_heights and (whole.any() or survey == "array"):
            corrections["elevation"] = survey == "array" or asked
        if survey == "array":
            recipe["data"] = recipe.get("data", {}) | {"relative": True}
            recipe["location"] = _station_terms(data) | _PRIORS
            recipe["regularizer"] = {"name": "smoothing", "zero_mean": True}
        recipe |= {"corrections": corrections} if corrections else {}
        why = (_OF_AN_ARRAY if survey == "array" else _OF_RAYS) + _OF_PICKS * bool(whole.any())
        alone = tf.Defaults(recipe, why, survey=survey)
        joint = evolve(alone, recipe=recipe | {"regularizer": seismic.OF_THE_MANTLE})
        return evolve(alone, beside={"surface waves": joint}) if survey == "global" else alone

    def sample(self, rng: np.random.Generator, rows: int) -> pd.DataFrame:
        ends = zip(
            ("evlat", "evlon", "stlat", "stlon"), seismic.sample_ends(rng, rows), strict=True
        )
        return pd.DataFrame(dict(ends)).assign(
            phase=rng.choice(["P", "S", "SS", "ScS"], rows),
            evdep_km=rng.uniform(5, 300, rows),
            dt_s=rng.normal(size=rows),
            period_s=20.0,
        )


def _station_terms(data: tf.Data) -> dict[str, Any]:
    """Return station terms, unless stations have so few rows that those would take up everything."""
    return _STATION_TERMS if len(data) >= 3 * _count_stations(data) else {}


def _count_stations(data: tf.Data) -> int:
    latitude, longitude = data.place("receiver")[:2]
    return len(pd.unique(latitude + 1j * longitude))


def _of_local_picks(data: tf.Data, recipe: dict[str, Any]) -> tf.Defaults:
    """Return as much freedom as the picks can pay for. Their rays end at the stations' heights."""
    fits = len(data) >= _HANDFUL
    moves = np.maximum(np.bincount(data.events) - 4, 0).sum() >= _HANDFUL  # four locate an event
    recipe = recipe | {"location": _PRIORS}
    if fits:
        # Some 15 cells a station are as many as its rays can tell apart, however many picks it has.
        refinement = round(
            float(np.clip(np.sqrt(300 * _count_stations(data) / len(data)), 0.5, 2)), 1
        )
        cells = {"name": "blocks", "refinement": refinement, "thickening": 6.0}
        recipe |= {"kernel": "eikonal", "nonlinear": _STEPS, "parameterization": cells}
    if moves:
        recipe["location"] = _PRIORS | _station_terms(data) | {"method": "project", "most_km": 30.0}
        recipe["data"] = {"sigma": "auto"}  # priors presume true errors
    why = "The data are picks of local events. By default they follow {}, {}."
    why = why.format(
        "bent rays from a 1-D model fitted to them" if fits else "first arrivals in ak135",
        "the events are located again, and each station has a term"
        if moves
        else "and are too few to move the events",
    )
    earth = "fitted" if fits else "ak135"
    return tf.Defaults(recipe, why, survey="local", earth=earth, other_kernel="ray")
