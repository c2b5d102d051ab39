"""Columns and sample places that the kinds of seismic table share."""

from collections.abc import Sequence

import numpy as np

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.geometry import great_circles, to_geographic

LATITUDE, LONGITUDE = ("la", "lat", "latitude"), ("lo", "lon", "long", "longitude")
# The top 200 km of the mantle vary twice as much as the rest, or more. Surface waves of nearby events
# share what the model lacks, such as azimuthal anisotropy, so holding events out flatters a low weight.
OF_THE_MANTLE = {
    "name": "smoothing",
    "by_depth": [[200.0, 1.0], [450.0, 2.0]],
    "weight": {"name": "auto", "caution": 1.5},
}

TIME = tf.Column(
    "t_s", "value", units="s", limits=(1e-9, 1e5), aliases=["t", "tt", "ttime", "traveltime"]
)
ERROR = tf.Column("sigma_s", "error", units="s", limits=(1e-12, 1e9))
PERIOD = tf.Column(
    "period_s",
    "geometry",
    units="s",
    limits=(1e-9, 1e5),
    aliases=["period"],
    required=False,
    may_be_blank=True,
)
ARC = tf.Column("arc", "geometry", "arc", required=False)


def pairs(firsts: Sequence[str], seconds: Sequence[str]) -> list[str]:
    """Return each of the first words joined to each of the second."""
    return [first + second for first in firsts for second in seconds]


def place(
    is_source: bool, names: tuple[str, str], aliases: tuple[list[str], list[str]]
) -> list[tf.Column]:
    """Return the columns of the latitude and longitude of one end of a path."""
    swapped = f"are {names[0]} and {names[1]} swapped?"
    return [
        tf.Column(
            name,
            "source" if is_source else "receiver",
            "latitude" if name == names[0] else "longitude",
            aliases=others,
            hint=swapped if name == names[0] else "is it in degrees?",
        )
        for name, others in zip(names, aliases, strict=True)
    ]


def sample_ends(rng: np.random.Generator, rows: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the latitudes and longitudes of the ends of paths that are 40 to 80 degrees long."""
    latitude, longitude = rng.uniform(-70, 70, rows), rng.uniform(-180, 180, rows)
    anywhere = rng.uniform(-90, 90, rows), rng.uniform(-180, 180, rows)
    toward, angle = (
        great_circles(latitude, longitude, *anywhere),
        np.radians(rng.uniform(40, 80, (rows, 1))),
    )
    end = to_geographic(toward.origin * np.cos(angle) + toward.heading * np.sin(angle))
    return latitude, longitude, end[0], end[1]
