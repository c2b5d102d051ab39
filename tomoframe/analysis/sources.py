"""One field of any model, as a function of position."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from attrs import evolve, frozen

from tomoframe.arrays import Floats
from tomoframe.bases import sample
from tomoframe.bases.gridded import GriddedModel
from tomoframe.geometry import EARTH_RADIUS, Field, Grid, Region, Shell, Sphere, to_geographic
from tomoframe.geometry.spherical import are_one_planet
from tomoframe.model_files.boxes import field_in_box
from tomoframe.model_files.lookup import gridded_field, open_model
from tomoframe.model_files.published import variable_for
from tomoframe.results.contents import StoredResult
from tomoframe.results.folders import ResultFolder
from tomoframe.results.loader import read_result, read_steadily, read_summary
from tomoframe.runtime.errors import InputError, warn

Model: TypeAlias = StoredResult | xr.Dataset | xr.DataArray | str | os.PathLike[str]


@frozen(eq=False)
class Source:
    """A field whose domain is the model's extent. `depths` are its levels, or [0] for a surface."""

    field: Field
    domain: Sphere | Shell
    function: GriddedModel
    depths: Floats
    step: float  # between parallels, in degrees

    def maps(self, grid: Grid, depths: Floats) -> Floats:
        """Return the field in its own units, in the shape (points of a surface grid, depths)."""
        directions = grid.points / np.linalg.norm(grid.points, axis=1, keepdims=True)
        columns = [self.function(directions * (self.domain.radius - depth)) for depth in depths]
        return self.field.scale * np.column_stack(columns)


def _model_in(folder: ResultFolder) -> xr.Dataset:
    read_summary(folder)  # refuses other folders, and newer formats
    return open_model(folder.file("model.nc"))


def source_of(model: Model, variable: str | None) -> Source:
    if isinstance(model, xr.DataArray):
        model = model.to_dataset(name=model.name or "value")
    name = "The model" if isinstance(model, StoredResult | xr.Dataset) else os.fspath(model)
    if isinstance(model, StoredResult):
        model = model.model
    elif not isinstance(model, xr.Dataset):
        if (path := Path(model)).is_dir():
            model = read_steadily(ResultFolder(path), _model_in)
        else:
            model = open_model(path)
    held = [str(key) for key, values in model.data_vars.items() if not str(key).endswith("_bnds")]
    variable = variable or next(iter(held), "")
    radius = float(model.attrs.get("radius_km", EARTH_RADIUS))
    asked = Field(name=variable, domain=Sphere(radius))
    values = variable_for(model, asked, name, variable if variable in held else None)
    if values is None and len(held) == 1:
        warn(f"{name} has no {variable}, so its only variable, {held[0]}, is used.", notice=True)
        values = model[variable := held[0]]
    if values is None or values.ndim < 2:
        raise InputError(
            f"{name} has no {variable!r} on latitude and longitude. It holds {', '.join(held)}."
        )
    # A field that is asked for by name is a perturbation, whatever variable holds it.
    units = str(values.attrs.get("units", "%" if variable.lower().startswith("d") else "unknown"))
    units = units.strip().replace("percent", "%") if variable in held else "%"
    field = Field(
        name=variable.lower(),
        long_name=str(values.attrs.get("long_name", variable)),
        units=units,
        scale=100.0 if units == "%" else 1.0,
        domain=Shell(0.0, radius, radius) if values.ndim == 3 else Sphere(radius),
    )
    function = gridded_field(model, field, name, variable if variable in held else None)
    assert function is not None
    latitude, longitude, depth = function.latitude.at, function.longitude.at, function.depth
    region = Region(*map(float, (longitude[0], longitude[-1], latitude[0], latitude[-1])))
    region = evolve(region, west=-180.0, east=180.0) if region.wraps else region
    domain: Sphere | Shell = Sphere(radius, region)
    if values.ndim == 3:
        domain = Shell(max(float(depth.at[0]), 0.0), float(depth.at[-1]), radius, region)
    depths = np.unique([depth.at[depth.slot == slot].mean() for slot in np.unique(depth.slot)])
    step = float(np.median(np.diff(np.unique(latitude.round(9)))))
    return Source(evolve(field, domain=domain), domain, function, depths, step)


def field_function(
    model: Model | Callable[..., Any] | Mapping[str, Callable[..., Any]], field: Field
) -> Callable[[Floats], Floats] | None:
    """Return a model's field as a function of points, in the units of coefficients, if it has it.

    A result gives its own basis exactly, on any domain. The function is zero outside the model.
    The model may also be a function of (latitude, longitude, depth) or (x, y, z) that returns the
    field's units, or a dict of such functions by field.
    """
    if isinstance(model, Mapping) and not isinstance(model, xr.Dataset):
        return partial(_evaluated, model[field.name], field) if field.name in model else None
    if callable(model):
        return partial(_evaluated, model, field)
    name = (
        "The model"
        if isinstance(model, StoredResult | xr.Dataset | xr.DataArray)
        else os.fspath(model)
    )
    if isinstance(model, str | os.PathLike):
        model = read_result(model) if Path(model).is_dir() else open_model(Path(model))
    if not isinstance(model, StoredResult):
        dataset = model.to_dataset(name=field.name) if isinstance(model, xr.DataArray) else model
        read = gridded_field if isinstance(field.domain, Sphere | Shell) else field_in_box
        return read(dataset, field, name)
    for block in model.unknowns:
        if block.field.name == field.name and type(block.field.domain) is type(field.domain):
            _require_same_space(block.field, field, name)
            return partial(sample, block.basis, model.x[block.columns])
    return None


def _evaluated(function: Callable[..., Any], field: Field, points: Floats) -> Floats:
    coordinates, domain = dict(zip("xyz", points.T, strict=False)), field.domain
    if isinstance(domain, Sphere | Shell):
        latitude, longitude, radius = to_geographic(points)
        coordinates = {"latitude": latitude, "longitude": longitude}
        coordinates |= {"depth": domain.radius - radius} if isinstance(domain, Shell) else {}
    mistake = (
        f"{field.name} must be a function of the arrays ({', '.join(coordinates)}) that returns"
    )
    try:
        values = np.broadcast_to(function(*coordinates.values()), len(points)).astype(float)
    except (TypeError, ValueError) as fault:  # other arguments, or written for single numbers
        raise InputError(f"{mistake} a number for each. It raised: {fault}") from fault
    if not np.isfinite(values).all():
        raise InputError(f"{mistake} finite numbers.")
    return np.asarray(values / field.scale)


def _require_same_space(held: Field, asked: Field, name: str) -> None:
    own, other = (len(getattr(field.domain, "bounds", ())) for field in (held, asked))
    if own != other:
        raise InputError(f"{name} is {own}-D and the data are {other}-D; they must agree.")
    radii = [getattr(field.domain, "radius", 1.0) for field in (held, asked)]
    if not are_one_planet(*radii):
        raise InputError(
            f"{name} is on a planet of radius {radii[0]:g} km, and the data are on one of "
            f"{radii[1]:g} km. Set kernel.earth and kernel.radius to the model's planet."
        )
