"""Read a crustal model: CRUST1.0 as its authors give it, or a netCDF file of layers."""

import io
from pathlib import Path

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.data import read_text
from tomoframe.earth.corrections import CRUST_DEPTH, Crust
from tomoframe.model_files.lookup import open_model
from tomoframe.model_files.packing import decoded
from tomoframe.runtime.errors import InputError

_SUFFIXES = (".bnds", ".vp", ".vs")
_LATITUDES, _LONGITUDES, _LAYERS = np.arange(-89.5, 90), np.arange(-179.5, 180), 9
_CURE = "Unpack CRUST1.0 again, and keep crust1.bnds, crust1.vp and crust1.vs in one folder."


def crust_files(path: Path) -> list[Path]:
    """Return the files that `read_crust` reads, whether or not they exist."""
    if path.is_dir():
        return [path / f"crust1{suffix}" for suffix in _SUFFIXES]
    if path.suffix in (*_SUFFIXES, ".rho"):
        return [path.with_suffix(suffix) for suffix in _SUFFIXES]
    return [path]


def read_crust(path: Path) -> Crust:
    """Return the crust in a netCDF file, or in CRUST1.0, named by its folder or any of its files."""
    files = crust_files(path)
    return _from_netcdf(path) if len(files) == 1 else _from_crust1(*files)


def _from_crust1(tops: Path, p_speeds: Path, s_speeds: Path) -> Crust:
    top, vp, vs = map(_crust1_values, (tops, p_speeds, s_speeds))
    is_stacked = (np.diff(top) <= 0).all(axis=1) & (top[:, -1] > -CRUST_DEPTH) & (top[:, -1] < 0)
    for file, sound, rule in (
        (tops, is_stacked, f"the layers must descend to a Moho within {CRUST_DEPTH:g} km"),
        (p_speeds, ((vp >= 0) & (vp < 20)).all(axis=1), "velocities must be in km/s"),
        (s_speeds, ((vs >= 0) & (vs <= vp)).all(axis=1), "vs must lie between 0 and vp"),
    ):
        if not sound.all():
            raise InputError(f"{file}, line {np.argmin(sound) + 1}: {rule}. {_CURE}")
    # The files run from north to south.
    top, vp, vs = (v.reshape(-1, len(_LONGITUDES), _LAYERS)[::-1] for v in (top, vp, vs))
    rho = tops.with_suffix(".rho")
    density = _crust1_values(rho).reshape(top.shape)[::-1] if rho.is_file() else None
    return Crust(_LATITUDES, _LONGITUDES, -top, (vp, vs), density)


def _crust1_values(path: Path) -> Floats:
    """Return a row for each cell, and a column for each layer."""
    if not path.is_file():
        raise InputError(f"{path} is missing. {_CURE}")
    text, cells = read_text(path), len(_LATITUDES) * len(_LONGITUDES)
    try:
        values = np.loadtxt(io.StringIO(text), ndmin=2) if text.strip() else np.empty((0, 0))
    except ValueError as fault:
        raise InputError(f"{path} is damaged ({str(fault).split(';')[0]}). {_CURE}") from None
    if values.shape != (cells, _LAYERS):
        raise InputError(
            f"{path} has {len(values):,} lines of {values.shape[1]} values, and should have "
            f"{cells:,} of {_LAYERS}. {_CURE}"
        )
    return values


def _from_netcdf(path: Path) -> Crust:
    model = open_model(path, "Give the folder of CRUST1.0, unpacked, or a netCDF file of layers.")
    try:
        model = model.sortby(["latitude", "longitude"]).transpose("latitude", "longitude", ...)
        top, vp, vs = (decoded(model[name], str(path)).to_numpy() for name in ("top", "vp", "vs"))
        latitude, longitude = (
            model[name].to_numpy().astype(float) for name in ("latitude", "longitude")
        )
        is_global = np.ptp(latitude) > 150 and np.ptp(longitude) > 330
        if not (
            is_global
            and top.ndim == 3
            and np.isfinite([top, vp, vs]).all()
            and top.min() > -CRUST_DEPTH
        ):
            raise ValueError
    except (KeyError, ValueError):
        raise InputError(
            f"{path} is no crustal model. It needs top (km, positive up), vp and vs on layer, latitude "
            f"and longitude, for the whole globe, with the mantle last and within {CRUST_DEPTH:g} km."
        ) from None
    density = decoded(model["rho"], str(path)).to_numpy() if "rho" in model else None
    return Crust(latitude, longitude, -top, (vp, vs), density)
