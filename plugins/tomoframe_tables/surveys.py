"""Tell what kind of survey a table of body waves comes from."""

import math

import numpy as np

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.geometry import angle_between, to_cartesian, to_geographic

_LOCAL, _DISTANT, _ARRAY_RADIUS, _REGION_RADIUS = map(math.radians, (10, 20, 20, 35))
_FEWEST_STATIONS = 5
_LOOKED_AT = 100_000  # rows


def survey_of(data: tf.Data) -> str:
    """Return "local", "array", "regional" or "global"."""
    if not len(data):
        return "global"
    rows = slice(None, None, -(-len(data) // _LOOKED_AT))
    source, station = (
        [part[rows] for part in data.place(end)[:2]] for end in ("source", "receiver")
    )
    distances = np.where(data.major[rows], math.pi, angle_between(*source, *station))
    if np.isfinite(data.totals[rows]).all() and np.percentile(distances, 99) < _LOCAL:
        return "local"
    radius = _radius(*station)
    if radius < _ARRAY_RADIUS and np.percentile(distances, 10) > max(_DISTANT, 2 * radius):
        count = len(np.unique(np.column_stack(station), axis=0))
        if count >= _FEWEST_STATIONS and _rows_an_event(data) >= 3:
            return "array"
    is_near = distances.max() < 2 * _REGION_RADIUS and radius < _REGION_RADIUS
    return "regional" if is_near and _radius(*source) < _REGION_RADIUS else "global"


def _rows_an_event(data: tf.Data) -> float:
    """Return how many rows the event of a typical row has."""
    return float(np.median(np.bincount(data.events)[data.events]))


def _radius(latitude: Floats, longitude: Floats) -> float:
    """Return the angle from the middle of some places to the furthest."""
    middle = to_geographic(to_cartesian(latitude, longitude, 1.0).mean(axis=0, keepdims=True))
    return float(angle_between(latitude, longitude, *middle[:2]).max())
