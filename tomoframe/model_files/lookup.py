"""Read gridded models in the netCDF form of the EarthScope Earth Model Collaboration."""

from collections.abc import Callable, Hashable
from numbers import Real
from pathlib import Path

import numpy as np
import xarray as xr

from tomoframe.arrays import Floats
from tomoframe.bases.gridded import GriddedModel, Nodes
from tomoframe.earth import EarthModel
from tomoframe.geometry import Field, Shell, Sphere
from tomoframe.geometry.spherical import are_one_planet
from tomoframe.model_files.netcdf import read_netcdf
from tomoframe.model_files.published import coefficients_of, variable_for
from tomoframe.runtime.errors import InputError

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
_ROUNDING = 1e-4  # by which single precision may make the bounds of neighbouring cells overlap


def open_model(path: Path, cure: str = "Give a result folder or a netCDF file.") -> xr.Dataset:
    """Return a netCDF file with its values as they are stored."""
    if not path.is_file():
        raise InputError(f"Cannot read {path} (there is no such file). {cure}")
    try:
        model = read_netcdf(path, decode=False)
    except (OSError, RuntimeError, ValueError) as fault:
        reason = getattr(fault, "strerror", fault)
        raise InputError(f"Cannot read {path} as netCDF ({reason}). {cure}") from None
    bounds = {str(held.attrs.get("bounds")) for held in model.variables.values()}
    return model.set_coords(bounds & set(model.variables))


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
    for key in list(model.variables):  # as in depth(nz)
        if model[key].ndim == 1 and _is_any_axis(model[key]):
            (dim,) = model[key].dims
            if not _is_any_axis(model[dim]) or dim not in model.coords:
                model = model.swap_dims({dim: key})
    if (variable := variable_for(model, field, source, name)) is None:
        return None
    where, radius = f"{source}: {variable.name}", model.attrs.get("radius_km")
    if isinstance(radius, Real) and not are_one_planet(float(radius), field.domain.radius):
        raise InputError(
            f"{where} is on a planet of radius {radius} km, and the data are on one of "
            f"{field.domain.radius:g} km. Set kernel.earth and kernel.radius to the model's planet."
        )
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
    _refuse_projected(model, variable, dims, where)
    if len(dims) != len(axes) or variable.ndim != len(axes):
        raise InputError(f"{where} lies on {variable.dims}; it needs the coordinates {axes}.")
    for dim in dims.values():
        if model[dim].dtype.kind not in "iuf" or not model[dim].size:
            raise InputError(f"{where}: {dim} must hold numbers.")
    longitude = nodes_of(model, model[dims["longitude"]], where, turns=True)
    latitude = nodes_of(model, model[dims["latitude"]], where)
    if np.abs(latitude.at).max() > 90 + 1e-6:
        raise InputError(f"{where} has latitudes beyond 90 degrees; are its axes swapped?")
    longitude, closed = _round_the_globe(longitude)
    depth, levels = Nodes(np.zeros(2), np.zeros(2, dtype=np.int64)), np.zeros(1)
    if "depth" in dims:
        to_depth = _to_depth(model[dims["depth"]], where, field.domain.radius)
        depth = nodes_of(model, model[dims["depth"]], where, to_depth)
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


def _refuse_projected(
    model: xr.Dataset, variable: xr.DataArray, dims: dict[str, Hashable], where: str
) -> None:
    others = [dim for dim in variable.dims if dim not in dims.values()]
    has_mesh = any(
        model[key].ndim > 1 and _is_axis(model[key], "latitude") for key in model.variables
    )
    is_mapped = "grid_mapping" in {**variable.encoding, **variable.attrs}
    if (
        not dims.keys() >= {"latitude", "longitude"}
        and others
        and (has_mesh or is_mapped or any(_is_projected(model[dim]) for dim in others))
    ):
        raise InputError(
            f"{where} lies on a projected, rotated or curvilinear grid "
            f"({', '.join(map(str, others))}), which is not read. Resample it onto axes of "
            "latitude and longitude."
        )


def _is_projected(coordinate: xr.DataArray) -> bool:
    """Return whether a horizontal coordinate is a length, or an angle from another pole."""
    is_length = _units(coordinate, "") in _KILOMETRES
    return is_length or str(coordinate.attrs.get("standard_name")).startswith(
        ("grid_", "projection_")
    )


def _units(coordinate: xr.DataArray, default: str) -> str:
    return str(coordinate.attrs.get("units", default)).strip().lower().removesuffix("s")


def _is_any_axis(coordinate: xr.DataArray) -> bool:
    return any(_is_axis(coordinate, axis) for axis in _AXIS_NAMES)


def _is_axis(coordinate: xr.DataArray, axis: str) -> bool:
    if axis != "depth" and _is_projected(coordinate):
        return False
    said = (coordinate.attrs.get(key, "") for key in ("standard_name", "units"))
    words = str(coordinate.name).split("_")[0], *said
    return any(str(word).strip().lower() in _AXIS_NAMES[axis] for word in words)


def _to_depth(axis: xr.DataArray, where: str, radius: float) -> Callable[[Floats], Floats]:
    """Return what turns a vertical coordinate into km below the surface."""
    units = _units(axis, "km")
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


def nodes_of(
    model: xr.Dataset,
    axis: xr.DataArray,
    where: str,
    convert: Callable[[Floats], Floats] = np.asarray,
    turns: bool = False,
) -> Nodes:
    """Return an axis in ascending order. One with bounds is of cells, each of one value.

    `turns` says that it is a longitude, which may jump by 360 degrees anywhere.
    """
    if axis.dtype.kind not in "iuf" or not axis.size:
        raise InputError(f"{where}: {axis.name} must hold numbers.")
    at, bounds = convert(axis.to_numpy().astype(float)), _bounds(model, axis, where)
    is_sorted = (np.diff(at) > 0).all() or (np.diff(at) < 0).all()
    if turns and (len(at) > 2 or bounds is not None):
        at = np.unwrap(at, period=360)
    order = np.arange(len(at)) if at[0] <= at[-1] else np.arange(len(at))[::-1]
    if is_sorted:  # sorting parts a region at the date line, and unwrapping has joined it again
        order = np.argsort(at, kind="stable")
    places, slots = at[order], order.copy()
    if bounds is not None:
        edges = convert(bounds)
        if turns:
            edges = edges - 360 * np.round((edges - at[:, None]) / 360)
        places, slots = np.sort(edges, axis=1)[order].ravel(), np.repeat(order, 2)
    if len(places) < 2 or not (np.diff(places) >= -_ROUNDING).all() or places[0] == places[-1]:
        overlap = "" if bounds is None else ", and its cells must not overlap"
        raise InputError(f"{where}: {axis.name} must have two values or more, in order{overlap}.")
    return Nodes(np.maximum.accumulate(places), slots)


def _bounds(model: xr.Dataset, axis: xr.DataArray, where: str) -> Floats | None:
    """Return the two ends of each cell, from CF bounds or from the `cell_edges` of an export."""
    try:
        if (name := axis.attrs.get("bounds", axis.encoding.get("bounds"))) in model.variables:
            ends = model[name].transpose(axis.name, ...).to_numpy()
            return ends.astype(float).reshape(axis.size, 2)
        edges = np.array(str(axis.attrs.get("cell_edges", "")).split(), dtype=float)
    except ValueError:
        raise InputError(
            f"{where}: the bounds of {axis.name} must be two numbers for each of its values."
        ) from None
    if len(edges) < 2:
        return None
    # The attribute outlives a cut or a shift of the axis, so it counts only where it still fits.
    centres = axis.to_numpy()
    pairs = np.column_stack([edges[:-1], edges[1:]])[np.searchsorted(edges[1:-1], centres)]
    return pairs if np.allclose(pairs.mean(axis=1), centres, atol=_ROUNDING) else None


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
