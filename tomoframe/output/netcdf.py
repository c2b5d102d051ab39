"""Read and write netCDF files."""

from pathlib import Path
from typing import Any, Literal

import xarray as xr


def read_netcdf(path: Path, group: str | None = None) -> xr.Dataset:
    """Return a file that `write_netcdf` wrote, or one group of it."""
    return xr.load_dataset(path, engine="netcdf4", group=group)


def write_netcdf(dataset: xr.Dataset, path: Path, group: str | None = None) -> None:
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in dataset.coords}
    encoding |= {
        name: {"zlib": True, "complevel": 1} for name, values in dataset.items() if values.ndim
    }
    # As plain variables, bounds are not listed in a global `coordinates` attribute.
    # They come last, since GMT takes the first grid of a file unless it is told a name.
    plain = dataset if group else dataset.reset_coords()[[*dataset.data_vars, *dataset.coords]]
    try:
        mode: Literal["a", "w"] = "a" if path.exists() else "w"
        plain.to_netcdf(path, mode, engine="netcdf4", group=group, encoding=encoding)
    except RuntimeError as fault:  # how netCDF reports a full disk
        raise OSError(f"{path.name} failed ({fault}); the disk may be full") from None
