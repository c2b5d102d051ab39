"""A model in the form that the EarthScope Earth Model Collaboration (EMC) asks of contributions."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np
import xarray as xr

from tomoframe.model_files.builder import edges_of, extent_attributes, range_attribute
from tomoframe.runtime.errors import InputError

# EMC requires these, and only the author can know them.
_TO_FILL_IN = {
    "author_name": "unknown",
    "author_institution": "unknown",
    "author_email": "unknown",
    "author_url": "unknown",
    "reference": "unpublished",
    "reference_pid": "doi:unassigned",
    "repository_pid": "doi:unassigned",
}
_FIXED = {
    "Conventions": "CF-1.0",
    "Metadata_Conventions": "Unidata Dataset Discovery v1.0",
    "repository_name": "EMC",
    "repository_institution": "EarthScope DS",
    "data_revision": "r0.0",
    "version": "v0.0",
    "data_layout": "cell",
    "grid_ref": "latitude_longitude",
}


def as_emc(model: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Return variables that share a grid, with the attributes that EMC's tools look for."""
    dims = model[names[0]].dims
    axes = [str(dim).partition("_")[0] for dim in dims]  # a second field may have depth_dvp
    if axes not in (["latitude", "longitude"], ["depth", "latitude", "longitude"]):
        raise InputError(
            f"An EMC file needs latitude and longitude, with depth or alone. {names[0]} lies on "
            f"{', '.join(map(str, dims))}. Use the result's own model.nc, or another suffix."
        )
    emc = xr.Dataset(attrs=_global_attributes(model, names[0]))
    for dim, axis in zip(dims, axes, strict=True):
        centres, edges = model[dim].to_numpy(), edges_of(model, dim)
        labels = {key: value for key, value in model[dim].attrs.items() if key != "bounds"}
        # EMC's converters stop at a variable of bounds, and break an array over several lines.
        labels["cell_edges"] = " ".join(f"{edge:.12g}" for edge in edges)
        emc.coords[axis] = (axis, centres, labels)
        emc.attrs |= extent_attributes(axis, centres[0], centres[-1], np.diff(edges).mean())
    for name in names:
        values = model[name].to_numpy()
        labels = {k: v for k, v in model[name].attrs.items() if str(v) and k != "actual_range"}
        emc[name] = (axes, values, labels | range_attribute(values) | {"source": "data-derived"})
    return emc


def _global_attributes(model: xr.Dataset, first: str) -> dict[str, object]:
    own = {
        str(key): re.sub(r"\s*\n\s*", " ", value) if isinstance(value, str) else value
        for key, value in model.attrs.items()
        if str(value).strip() and not str(key).startswith("geospatial_")
    }
    count = model[first].ndim
    described = {
        "summary": own["title"],
        "model": own["id"],
        "model_type": f"{count}-D Tomography Earth Model",
        "model_subtype": model[first].attrs["long_name"],
        "year": str(date.today().year),
        "grid_dim": f"{count}D",
    }
    return _TO_FILL_IN | described | own | _FIXED
