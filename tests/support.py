"""Small tables and shortcuts for the tests."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import xarray as xr
from click.testing import CliRunner

import tomoframe as tf
from tomoframe.cli import main
from tomoframe.registry.discovery import installed

BODY = ["phase", "evlat", "evlon", "evdep_km", "stlat", "stlon"]
SURFACE = ["lat1", "lon1", "lat2", "lon2"]


def body(*rows, **columns):
    return pd.DataFrame(rows, columns=BODY).assign(**{"dt_s": 0.0} | columns)


def surface(*rows, **columns):
    return pd.DataFrame(rows, columns=SURFACE).assign(**{"velocity_km_s": 4.0} | columns)


def blocks(**options):
    return tf.create("parameterization", "blocks", **options)


def matrix(table, **options):
    kernel = "ray" if "phase" in table else tf.create("kernel", "great-circle", velocity=4.0)
    return tf.sensitivity(kernel, blocks(**{"size": 10.0} | options), tf.read_data(table))


def anywhere(rng, count):
    return np.degrees(np.arcsin(rng.uniform(-1, 1, count))), rng.uniform(-180, 180, count)


def degrees_apart(lat1, lon1, lat2, lon2):
    """By the haversine formula, which the product does not use."""
    lat1, lon1, lat2, lon2 = np.radians([lat1, lon1, lat2, lon2])
    h = (
        np.sin((lat2 - lat1) / 2) ** 2
        + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    )
    return np.degrees(2 * np.arcsin(np.sqrt(np.minimum(h, 1))))


def surface_survey(rows=1500, noise=0.002, seed=0):
    """Paths over an Earth with dc = 3 % × sin(latitude), whose path means have a closed form."""
    rng = np.random.default_rng(seed)
    (lat1, lon1), (lat2, lon2) = anywhere(rng, rows), anywhere(rng, rows)
    half = np.radians(degrees_apart(lat1, lon1, lat2, lon2)) / 2
    mean_sine = (np.sin(np.radians(lat1)) + np.sin(np.radians(lat2))) * np.tan(half) / (2 * half)
    velocity = 4 / (1 - 0.03 * mean_sine) + rng.normal(0, noise, rows)
    return surface(*zip(lat1, lon1, lat2, lon2, strict=True), velocity_km_s=velocity)


def body_survey(rows=600, phases=("S", "SS"), seed=0):
    rng = np.random.default_rng(seed)
    ends = np.array([*anywhere(rng, 3 * rows), *anywhere(rng, 3 * rows)])
    distance = degrees_apart(*ends)
    lat1, lon1, lat2, lon2 = ends[:, (distance > 35) & (distance < 95)][:, :rows].round(3)
    places = zip(rng.choice(phases, rows), lat1, lon1, [33.0] * rows, lat2, lon2, strict=True)
    return body(*places, dt_s=(lat1 + lat2) / 30 + rng.normal(0, 0.3, rows))


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@contextmanager
def registered(**classes_by_kind):
    """Plugins by kind and name. They, and any others registered meanwhile, go at the end."""
    try:
        for kind, classes in classes_by_kind.items():
            for name, cls in classes.items():
                tf.register(kind, name, cls)
        yield
    finally:
        installed.cache_clear()


def correlation_at(found, reference, depth):
    """Area-weighted, on the reference's grid."""
    expected = reference.interp(depth=depth)
    on_grid = found.interp(depth=depth).sel(
        latitude=expected.latitude, longitude=expected.longitude, method="nearest"
    )
    weights = np.cos(np.radians(expected.latitude)) * xr.ones_like(expected)
    return float(xr.corr(expected, expected.copy(data=on_grid.values), weights=weights))
