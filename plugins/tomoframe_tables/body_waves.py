"""Times of body waves."""

import numpy as np
import pandas as pd
from attrs import frozen

import tomoframe as tf
from tomoframe.geometry import EARTH_RADIUS
from tomoframe_tables import seismic
from tomoframe_tables.seismic import LATITUDE, LONGITUDE, pairs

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


@frozen(kw_only=True)
class BodyWaves:
    """A phase from an event to a station, with its delay `dt_s` or its whole time `t_s`."""

    name = "body waves"
    columns = _COLUMNS
    arrival_times = True
    precedence = 1

    def defaults(self, data: tf.Data) -> tf.Defaults:
        return tf.Defaults(
            {"kernel": "ray", "parameterization": "blocks"},
            "The data are times of body waves, which by default follow rays through blocks.",
        )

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
