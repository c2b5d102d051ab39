"""An invented mantle."""

import numpy as np
import xarray as xr

from tomoframe.geometry import EARTH_RADIUS, to_cartesian

# The distances, in degrees, at which each phase is picked.
PHASES = {"S": (30, 95), "ScS": (10, 70), "SS": (60, 160), "SKS": (90, 130)}
# Gaussian bodies: dvs in %, latitude, longitude, depth, and half-width and half-height in km.
_BODIES = (
    (-2.5, -15, 15, 2891, 2500, 500),
    (-2.5, -10, -165, 2891, 3000, 500),
    (1.5, 35, -90, 1300, 1500, 500),
    (1.5, 30, 125, 600, 1500, 300),
    (4.0, 58, -95, 100, 1800, 200),
    (4.0, -25, 128, 100, 1400, 200),
    (-3.0, 8, 38, 100, 1200, 400),
)


def true_model() -> xr.Dataset:
    """Return seven smooth anomalies of shear velocity."""
    depth = np.linspace(0, 2891, 59)
    latitude, longitude = np.arange(-90.0, 91, 3), np.arange(-180.0, 180, 3)
    places = to_cartesian(latitude[:, None], longitude, EARTH_RADIUS)
    dvs = np.zeros((len(depth), *places.shape[:2]))
    for amplitude, north, east, centre, width, height in _BODIES:
        away = np.linalg.norm(places - to_cartesian(north, east, EARTH_RADIUS), axis=-1) / width
        dvs += amplitude * np.exp(-(((depth[:, None, None] - centre) / height) ** 2) - away**2)
    coordinates = {"depth": depth, "latitude": latitude, "longitude": longitude}
    return xr.Dataset({"dvs": xr.DataArray(dvs, coordinates, attrs={"units": "%"})})
