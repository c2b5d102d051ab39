"""Read gridded models in the netCDF form of the EarthScope Earth Model Collaboration."""

from pathlib import Path

import numpy as np
import xarray as xr

from tomoframe.arrays import Floats
from tomoframe.bases.gridded import GriddedModel, Nodes
from tomoframe.errors import InputError, warn
from tomoframe.geometry import Field, Shell, Sphere

_AXIS_NAMES = {
    "depth": ("depth", "height", "altitude", "elevation"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
}
_KILOMETRES = {
    "km": 1.0,
    "kilometer": 1.0,
    "kilometre": 1.0,
    "m": 1e-3,
    "meter": 1e-3,
    "metre": 1e-3,
}
_PERCENT = {"%": 1.0, "percent": 1.0, "1": 100.0, "fraction": 100.0}


def open_model(path: Path) -> xr.Dataset:
    try:
        # Some published files give scale_factor as text, on which xarray's own decoding fails.
        return xr.load_dataset(path, engine="netcdf4", mask_and_scale=False, decode_times=False)
    except (OSError, ValueError) as fault:
        raise InputError(
            f"Cannot read {path} ({getattr(fault, 'strerror', fault)}). Give a result folder or a "
            "netCDF file."
        ) from None


def gridded_field(model: xr.Dataset, field: Field, source: str) -> GriddedModel | None:
    """Return a field of the model in the units of its coefficients, or None if it lacks it."""
    named = [name for name in model.data_vars if str(name).lower() == field.name.lower()]
    if not named or not isinstance(field.domain, Sphere | Shell):
        return None
    variable, where = model[named[0]], f"{source}: {named[0]}"
    axes = list(_AXIS_NAMES)[0 if isinstance(field.domain, Shell) else 1 :]
    dims = {
        axis: dim
        for axis in axes
        for dim in variable.dims
        if str(dim).lower().split("_")[0] in _AXIS_NAMES[axis] and dim in model.coords
    }
    if len(dims) != len(axes) or variable.ndim != len(axes):
        raise InputError(f"{where} lies on {variable.dims}; it needs the coordinates {axes}.")
    values = _decoded(variable.transpose(*dims.values()), where) * _unit(variable, field, where)
    longitude = _nodes(model, model[dims["longitude"]], where)
    latitude = _nodes(model, model[dims["latitude"]], where)
    if np.abs(latitude.at).max() > 90 + 1e-6:
        raise InputError(f"{where} has latitudes beyond 90 degrees; are its axes swapped?")
    longitude, closed = _round_the_globe(longitude)
    depth = Nodes(np.zeros(2), np.zeros(2, dtype=np.int64))
    if "depth" in dims:
        depth = _nodes(model, model[dims["depth"]], where, _to_depth(model[dims["depth"]], where))
    values = np.ascontiguousarray(values.reshape(-1, *values.shape[-2:]))
    return GriddedModel(
        field.domain, depth, _to_poles(latitude) if closed else latitude, longitude, values
    )


def _attribute(variable: xr.DataArray, name: str, default: float) -> float:
    given = variable.attrs.get(name, default)
    return float(given.strip().rstrip("fd") if isinstance(given, str) else np.ravel(given)[0])


def _decoded(variable: xr.DataArray, where: str) -> Floats:
    try:
        stored = variable.to_numpy().astype(float)
        missing = ~np.isfinite(stored)
        for name in ("_FillValue", "missing_value"):
            missing |= np.isclose(stored, _attribute(variable, name, np.nan), rtol=1e-6, atol=0)
        values = stored * _attribute(variable, "scale_factor", 1) + _attribute(
            variable, "add_offset", 0
        )
    except ValueError as fault:
        raise InputError(f"{where} or its scale is not numeric: {fault}.") from None
    if missing.any():
        warn(f"{where} has {missing.sum():,} missing values, which count as zero.")
    return np.where(missing, 0.0, values)


def _unit(variable: xr.DataArray, field: Field, where: str) -> float:
    units = str(variable.attrs.get("units", field.units)).strip().lower()
    known = _PERCENT if field.units == "%" else {field.units.lower(): 1.0}
    if units not in known:
        raise InputError(f"{where} has the units {units!r}; it must be in {field.units}.")
    return known[units] / field.scale


def _to_depth(axis: xr.DataArray, where: str) -> float:
    """Return the factor that turns a vertical coordinate into km, positive down."""
    units = str(axis.attrs.get("units", "km")).strip().lower().removesuffix("s")
    if units not in _KILOMETRES:
        raise InputError(f"{where}: {axis.name} has the units {units!r}; use km or m.")
    usual = "down" if str(axis.name).lower().startswith("depth") else "up"
    factor = _KILOMETRES[units] * (
        -1 if str(axis.attrs.get("positive", usual)).strip().lower() == "up" else 1
    )
    if float(np.abs(axis).max()) * abs(factor) > 1e4:
        raise InputError(f"{where}: {axis.name} passes 10,000 km; if it is in m, set its units.")
    return factor


def _nodes(model: xr.Dataset, axis: xr.DataArray, where: str, factor: float = 1.0) -> Nodes:
    """An axis with bounds is of cells, each of which has one value throughout."""
    at = factor * axis.to_numpy().astype(float)
    if str(axis.name).lower().startswith("lon") and len(at) > 2:
        at = np.unwrap(at, period=360)
    order = np.arange(len(at)) if at[0] <= at[-1] else np.arange(len(at))[::-1]
    nodes = Nodes(at[order], order.copy())
    if (bounds := axis.attrs.get("bounds", axis.encoding.get("bounds"))) in model.variables:
        edges = np.sort(factor * model[bounds].to_numpy().astype(float), axis=1)
        nodes = Nodes(edges[order].ravel(), np.repeat(order, 2))
    if len(nodes.at) < 2 or not (np.diff(nodes.at) >= -1e-9).all() or nodes.at[0] == nodes.at[-1]:
        raise InputError(f"{where}: {axis.name} must have two values or more, in order.")
    return nodes


def _round_the_globe(longitude: Nodes) -> tuple[Nodes, bool]:
    """Join the last meridian to the first if they are no more than a step apart."""
    at, index = longitude
    gap = at[0] + 360 - at[-1]
    if gap > np.diff(at).max() * 1.001:
        return longitude, False
    return (
        Nodes(np.append(at, at[0] + 360), np.append(index, index[0])) if gap > 0 else longitude
    ), True


def _to_poles(latitude: Nodes) -> Nodes:
    """Continue the outermost parallels of a global model to poles that are within a step."""
    at, index = latitude
    step = np.diff(at).max() * 1.001
    south, north = (-90 if at[0] - step <= -90 else at[0]), (90 if at[-1] + step >= 90 else at[-1])
    return Nodes(
        np.concatenate([[south], at, [north]]), np.concatenate([index[:1], index, index[-1:]])
    )
