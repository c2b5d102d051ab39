"""Read and write netCDF files, without showing their paths to the netCDF library.

That library takes a backslash for a separator, and fails on a name that is not UTF-8.
"""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import netCDF4
import xarray as xr


def read_netcdf(path: Path, group: str | None = None, *, decode: bool = True) -> xr.Dataset:
    """Return a file, or one group of it. Without `decode`, values stay as they are stored."""
    content = path.read_bytes()
    if content.startswith(b"CDF"):  # a netCDF 3 header is read in blocks, which may pass the end
        content += bytes(4096)
    file = netCDF4.Dataset("file", memory=content)
    store = xr.backends.NetCDF4DataStore(file, group)  # type: ignore[no-untyped-call]
    return xr.load_dataset(store, mask_and_scale=decode, decode_times=decode)


def write_netcdf(
    dataset: xr.Dataset,
    path: Path,
    group: str | None = None,
    *,
    format: Literal["NETCDF4", "NETCDF4_CLASSIC"] = "NETCDF4",
) -> None:
    """Write a compressed file, or add a group to one."""
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in dataset.coords}
    encoding |= {
        name: {"zlib": True, "complevel": 1} for name, values in dataset.items() if values.ndim
    }
    # As plain variables, bounds are not listed in a global `coordinates` attribute.
    # They come last, since GMT takes the first grid of a file unless it is told a name.
    plain = dataset if group else dataset.reset_coords()[[*dataset.data_vars, *dataset.coords]]
    # Not in memory: such a file has its variables in alphabetical order, and cannot be edited.
    with TemporaryDirectory() as folder:
        draft = Path(folder, "draft.nc")
        if group and path.exists():
            draft.write_bytes(path.read_bytes())
        mode: Literal["a", "w"] = "a" if draft.exists() else "w"
        try:
            plain.to_netcdf(draft, mode, format, group, engine="netcdf4", encoding=encoding)
        except RuntimeError as fault:  # how netCDF reports a full disk
            raise OSError(f"{path.name} failed ({fault}); the disk may be full") from None
        path.write_bytes(draft.read_bytes())
