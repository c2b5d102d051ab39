"""A gridded model as a table of points, as an EMC file, or as cells for ParaView."""

import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import meshio
import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from tomoframe.arrays import Floats
from tomoframe.geometry import to_cartesian
from tomoframe.model_files.builder import edges_of, is_on_a_planet
from tomoframe.model_files.emc import as_emc
from tomoframe.model_files.netcdf import write_netcdf
from tomoframe.results.contents import StoredResult
from tomoframe.results.folders import named_output
from tomoframe.results.loader import read_result
from tomoframe.results.paths import model_with_paths, stored_in
from tomoframe.results.spreadsheets import write_csv
from tomoframe.runtime.errors import InputError, unknown_name, warn

_VTK_CELLS = {1: "line", 2: "quad", 3: "hexahedron"}
_VTK_CORNERS = [0, 1, 3, 2, 4, 5, 7, 6]  # round one face, then round the face opposite


def export(
    result: StoredResult | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    variables: Sequence[str] = (),
    depth: float | None = None,
) -> None:
    """Write the model of a result for other programs. The suffix of `path` chooses the format.

    Parameters
    ----------
    path
        .xyz or .csv for a row a cell, .nc for EarthScope's EMC tools and GMT, or .vtk for ParaView.
    variables
        Variables of model.nc that share a grid; by default all on that of the first.
    depth
        Write only the layer that holds this depth, in km.
    """
    path = Path(path)
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"Cannot tell a format from {path}; end it in {' or '.join(_WRITERS)}.")
    result = result if isinstance(result, StoredResult) else read_result(result)
    model = model_with_paths(result.model, stored_in(path.parent))
    names = _on_one_grid(model, [variables] if isinstance(variables, str) else variables)
    if depth is not None:
        model = _layer_at(model, names[0], depth)
    with named_output(path, result.inputs) as scratch:
        _WRITERS[path.suffix.lower()](model, names, scratch)


def _on_one_grid(model: xr.Dataset, asked: Sequence[str]) -> list[str]:
    held = list(map(str, model.data_vars))
    if unknown := [name for name in asked if name not in held]:
        raise unknown_name("variable", unknown[0], held)
    names = list(dict.fromkeys(asked or held))
    if others := [name for name in names if model[name].dims != model[names[0]].dims]:
        message = f"{', '.join(others)}: on another grid than {names[0]}"
        if asked:
            raise InputError(f"{message}. Export each grid to a file of its own.")
        warn(f"{message}, and left out. Export those to another file, with --variable.")
    return [name for name in names if name not in others]


def _layer_at(model: xr.Dataset, name: str, depth: float) -> xr.Dataset:
    dimension = model[name].dims[0]
    if not str(dimension).startswith("depth"):
        raise InputError(f"{name} does not vary with depth; leave out --depth.")
    edges = edges_of(model, dimension)
    if not edges[0] <= depth <= edges[-1]:
        raise InputError(
            f"--depth {depth:g} is outside the model, {edges[0]:g} to {edges[-1]:g} km."
        )
    return model.isel({dimension: [np.searchsorted(edges[1:-1], depth, side="right")]})


def _table(model: xr.Dataset, names: list[str]) -> pd.DataFrame:
    """Return a row for each cell.

    The coordinates run x, y, z or longitude, latitude, depth, as GMT expects.
    """
    dims = model[names[0]].dims
    centres = np.meshgrid(*(model[dim].to_numpy() for dim in dims), indexing="ij")
    columns = dict(zip(dims[::-1], centres[::-1], strict=True))
    columns |= {name: model[name].to_numpy() for name in names}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def _write_csv(model: xr.Dataset, names: list[str], path: Path) -> None:
    write_csv(_table(model, names), path)


def _write_xyz(model: xr.Dataset, names: list[str], path: Path) -> None:
    table = _table(model, names)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(f"# {' '.join(map(quote, table.columns))}\n")
        table.to_csv(file, sep=" ", header=False, index=False, na_rep="NaN", float_format="%.9g")


def _write_emc(model: xr.Dataset, names: list[str], path: Path) -> None:
    write_netcdf(as_emc(model, names), path, format="NETCDF4_CLASSIC")


def _write_vtk(model: xr.Dataset, names: list[str], path: Path) -> None:
    dims = model[names[0]].dims
    # With depth turned into height the axes are right-handed, and so cells have positive volumes.
    upwards = slice(None, None, -1 if str(dims[0]).startswith("depth") else 1)
    edges = [edges_of(model, dim) for dim in dims]
    corners = _corners(model, names[0], [edges[0][upwards], *edges[1:]])
    numbers = np.arange(len(corners)).reshape([len(axis) for axis in edges])
    cells = sliding_window_view(numbers, (2,) * len(dims)).reshape(-1, 2 ** len(dims))
    blocks = {_VTK_CELLS[len(dims)]: cells[:, _VTK_CORNERS[: cells.shape[1]]]}
    values = {quote(name, safe=""): [model[name].to_numpy()[upwards].ravel()] for name in names}
    # Version 4.2 is read by every ParaView, and is the smaller.
    meshio.vtk.write(path, meshio.Mesh(corners, blocks, cell_data=values), fmt_version="4.2")


def _corners(model: xr.Dataset, name: str, edges: list[Floats]) -> Floats:
    """Return the corners of the cells.

    On a planet they are in km from its centre, with z towards the north pole.
    """
    axes = [axis.ravel() for axis in np.meshgrid(*edges, indexing="ij")]
    if is_on_a_planet(model, name):
        radius = model.attrs["radius_km"] - (axes[0] if len(axes) == 3 else 0.0)
        return to_cartesian(axes[-2], axes[-1], radius)
    return np.column_stack([*axes[::-1], *np.zeros((3 - len(axes), len(axes[0])))])


_WRITERS = {".xyz": _write_xyz, ".csv": _write_csv, ".nc": _write_emc, ".vtk": _write_vtk}
