"""Read gridded models in the netCDF form of the EarthScope Earth Model Collaboration."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from tomoframe.arrays import Floats
from tomoframe.bases.gridded import GriddedModel, Nodes
from tomoframe.earth import EarthModel
from tomoframe.errors import InputError
from tomoframe.geometry import Field, Shell, Sphere
from tomoframe.output.published import coefficients_of, variable_for

_AXIS_NAMES = {
    "depth": ("depth", "height", "altitude", "elevation", "radius", "z"),
    "latitude": ("latitude", "lat", "degrees_north"),
    "longitude": ("longitude", "lon", "long", "degrees_east"),
}
_KILOMETRES = {
    "km": 1.0,
    "kilometer": 1.0,
    "kilometre": 1.0,
    "m": 1e-3,
    "meter": 1e-3,
    "metre": 1e-3,
}


def open_model(path: Path) -> xr.Dataset:
    try:
        # Some published files give scale_factor as text, on which xarray's own decoding fails.
        return xr.load_dataset(path, engine="netcdf4", mask_and_scale=False, decode_times=False)
    except (OSError, ValueError) as fault:
        raise InputError(
            f"Cannot read {path} ({getattr(fault, 'strerror', fault)}). Give a result folder or a "
            "netCDF file."
        ) from None


def gridded_field(
    model: xr.Dataset,
    field: Field,
    source: str,
    name: str | None = None,
    earth: EarthModel | None = None,
) -> GriddedModel | None:
    """Return a field of the model in the units of its coefficients, or None if it lacks it.

    `name` is its variable, if that is not to be guessed; `earth` the reference of whole velocities.
    """
    if not isinstance(field.domain, Sphere | Shell):
        return None
    for key, held in model.variables.items():  # as in depth(nz)
        is_loose = held.ndim == 1 and held.dims[0] not in model.coords
        if is_loose and any(_is_axis(model[key], axis) for axis in _AXIS_NAMES):
            model = model.swap_dims({held.dims[0]: key})
    if (variable := variable_for(model, field, source, name)) is None:
        return None
    where = f"{source}: {variable.name}"
    axes = list(_AXIS_NAMES)[0 if isinstance(field.domain, Shell) else 1 :]
    dims = {
        axis: dim
        for axis in axes
        for dim in variable.dims
        if dim in model.coords and _is_axis(model[dim], axis)
    }
    variable = variable.squeeze(
        [dim for dim, size in variable.sizes.items() if size == 1 and dim not in dims.values()]
    )
    if len(dims) != len(axes) or variable.ndim != len(axes):
        raise InputError(f"{where} lies on {variable.dims}; it needs the coordinates {axes}.")
    for dim in dims.values():
        if model[dim].dtype.kind not in "iuf" or not model[dim].size:
            raise InputError(f"{where}: {dim} must hold numbers.")
    longitude = _nodes(model, model[dims["longitude"]], where, turns=True)
    latitude = _nodes(model, model[dims["latitude"]], where)
    if np.abs(latitude.at).max() > 90 + 1e-6:
        raise InputError(f"{where} has latitudes beyond 90 degrees; are its axes swapped?")
    longitude, closed = _round_the_globe(longitude)
    depth, levels = Nodes(np.zeros(2), np.zeros(2, dtype=np.int64)), np.zeros(1)
    if "depth" in dims:
        to_depth = _to_depth(model[dims["depth"]], where, field.domain.radius)
        depth = _nodes(model, model[dims["depth"]], where, to_depth)
        if depth.at[-1] <= 0:
            raise InputError(
                f"{where} lies wholly above the surface; set the attribute `positive` of "
                f"{dims['depth']} to the way that it grows, up or down."
            )
        levels = to_depth(model[dims["depth"]].to_numpy().astype(float))
    values = coefficients_of(variable.transpose(*dims.values()), field, where, levels, earth)
    return GriddedModel(
        field.domain, depth, _to_poles(latitude) if closed else latitude, longitude, values
    )


def _is_axis(coordinate: xr.DataArray, axis: str) -> bool:
    said = (coordinate.attrs.get(key, "") for key in ("standard_name", "units"))
    words = str(coordinate.name).split("_")[0], *said
    return any(str(word).strip().lower() in _AXIS_NAMES[axis] for word in words)


def _to_depth(axis: xr.DataArray, where: str, radius: float) -> Callable[[Floats], Floats]:
    """Return what turns a vertical coordinate into km below the surface."""
    units = str(axis.attrs.get("units", "km")).strip().lower().removesuffix("s")
    if units not in _KILOMETRES:
        raise InputError(f"{where}: {axis.name} has the units {units!r}; use km or m.")
    name = str(axis.name).lower()
    if name == "z" and "positive" not in axis.attrs:
        raise InputError(f"{where}: z may be depth or height; set its attribute `positive`.")
    usual = "down" if "depth" in (name[:5], axis.attrs.get("standard_name")) else "up"
    factor = _KILOMETRES[units] * (
        -1 if str(axis.attrs.get("positive", usual)).strip().lower() == "up" else 1
    )
    if float(np.abs(axis).max()) * abs(factor) > 1e4:
        raise InputError(f"{where}: {axis.name} passes 10,000 km; if it is in m, set its units.")
    return lambda values: factor * values + radius * name.startswith("radius")


def _nodes(
    model: xr.Dataset,
    axis: xr.DataArray,
    where: str,
    convert: Callable[[Floats], Floats] = np.asarray,
    turns: bool = False,
) -> Nodes:
    """An axis with bounds is of cells, each of which has one value throughout."""
    at = convert(axis.to_numpy().astype(float))
    if turns and len(at) > 2:
        at = np.unwrap(at, period=360)
    order = np.arange(len(at)) if at[0] <= at[-1] else np.arange(len(at))[::-1]
    nodes = Nodes(at[order], order.copy())
    if (bounds := axis.attrs.get("bounds", axis.encoding.get("bounds"))) in model.variables:
        edges = np.sort(convert(model[bounds].to_numpy().astype(float)), axis=1)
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
