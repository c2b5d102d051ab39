"""The model and its companions as an xarray Dataset, after the EMC and CF conventions."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from tomoframe.arrays import Floats
from tomoframe.bases import grid_of, sample
from tomoframe.errors import InputError
from tomoframe.geometry import Axis
from tomoframe.protocols.estimator import Map, Unknowns

_AXES = {
    "radius": {"long_name": "Radius (km)", "units": "km"},
    "depth": {
        "long_name": "Depth below the surface",
        "standard_name": "depth",
        "units": "km",
        "positive": "down",
    },
    "latitude": {"long_name": "Latitude", "standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"long_name": "Longitude", "standard_name": "longitude", "units": "degrees_east"},
}
_EXTENTS = {"depth": "vertical", "latitude": "lat", "longitude": "lon"}


class ModelBuilder:
    """Gathers variables on the grids of the fields. Each says, for figures, what it `shows`."""

    def __init__(self, unknowns: Sequence[Unknowns], attributes: Mapping[str, Any]) -> None:
        self._unknowns = {block.field.name: block for block in unknowns}
        self.dataset = xr.Dataset(attrs={"Conventions": "CF-1.8", **attributes})
        if radius := getattr(unknowns[0].basis.domain, "radius", None):
            self.dataset.attrs["radius_km"] = radius
        self._dims = {
            name: [self._dimension(axis, name) for axis in grid_of(block.basis).axes]
            for name, block in self._unknowns.items()
        }

    def _dimension(self, axis: Axis, field: str) -> str:
        """A field whose axis differs from the first field's gets one named after it."""
        bounds = np.column_stack([axis.edges[:-1], axis.edges[1:]])
        name = axis.name
        if name in self.dataset.coords:
            if np.array_equal(self.dataset[f"{name}_bnds"], bounds):
                return name
            name = f"{name}_{field}"
        attributes = _AXES.get(axis.name, {}) | {"bounds": f"{name}_bnds"}
        self.dataset.coords[name] = (name, axis.centres, attributes)
        self.dataset.coords[f"{name}_bnds"] = ((name, "nv"), bounds)
        if name in _EXTENTS:
            prefix = f"geospatial_{_EXTENTS[name]}"
            self.dataset.attrs |= {
                f"{prefix}_min": axis.edges[0],
                f"{prefix}_max": axis.edges[-1],
                f"{prefix}_units": attributes["units"],
            }
            if "positive" in attributes:
                self.dataset.attrs[f"{prefix}_positive"] = attributes["positive"]
            else:
                self.dataset.attrs[f"{prefix}_resolution"] = np.diff(axis.edges).mean()
        return name

    def _add(self, name: str, field: str, values: Floats, **attributes: str) -> None:
        if name in self.dataset.variables:
            raise InputError(
                f"Two outputs are called {name!r}; rename the field, or label the estimator."
            )
        labels: dict[str, Any] = {"field": field, **attributes}
        labels["display_name"] = f"{attributes['long_name']} ({attributes['units']})"
        if (known := values[np.isfinite(values)]).size:  # GMT scales its colours by this
            labels["actual_range"] = np.array([known.min(), known.max()])
        self.dataset[name] = (self._dims[field], values, labels)

    def _prefixed(self, name: str, field: str) -> str:
        return f"{field}_{name}" if len(self._unknowns) > 1 else name

    def add_model(self, x: Floats) -> None:
        for name, block in self._unknowns.items():
            field, values = block.field, sample(block.basis, x[block.columns])
            labels = {"long_name": field.long_name or name, "units": field.units}
            self._add(
                name,
                name,
                field.scale * values,
                shows="whole" if field.whole else "model",
                **labels,
            )
            if total := field.total:
                labels = {"long_name": total.long_name, "units": total.units}
                self._add(total.name, name, total.of(values), shows="total", **labels)

    def add_coverage(self, hits: Mapping[str, Floats]) -> None:
        """With several fields, `coverage` is the sum over those on the first one's grid."""
        labels = {"shows": "coverage", "long_name": "Rows that sense the cell", "units": "1"}
        for name, values in hits.items():
            self._add(self._prefixed("coverage", name), name, values, **labels)
        if len(hits) > 1:
            first = next(iter(hits))
            alike = [
                values for name, values in hits.items() if self._dims[name] == self._dims[first]
            ]
            self._add("coverage", first, np.sum(alike, axis=0), **labels)

    def keep(self, model: xr.Dataset, without: Collection[str]) -> None:
        """Take over the variables of a model on these grids, less those of some estimators."""
        for name, variable in model.data_vars.items():
            if variable.attrs.get("estimator") not in without:
                self.dataset[name] = variable.variable

    def add_map(self, drawn: Map, estimator: str, label: str) -> None:
        """A name that another estimator has taken, such as `std`, gets the label before it."""
        name, field = drawn.name, self._unknowns[drawn.field].field
        stem = estimator.replace("-", "_")
        if label != estimator:
            name = label + name.removeprefix(stem) if name.startswith(stem) else f"{label}_{name}"
        elif self._prefixed(name, field.name) in self.dataset.variables:
            name = f"{stem}_{name}"
        scale, units = field.scale, field.units
        if drawn.shows in ("ratio", "kernel", "length"):
            in_km = drawn.shows == "length" and "radius_km" in self.dataset.attrs
            scale, units = 1.0, "km" if in_km else "1"
        self._add(
            self._prefixed(name, field.name),
            field.name,
            scale * drawn.values,
            shows=drawn.shows,
            long_name=drawn.long_name,
            units=units,
            estimator=label,
            group=drawn.group,
            focus=" ".join(f"{value:g}" for value in drawn.focus),
        )


def coverage_of(model: xr.Dataset, variable: str) -> xr.DataArray:
    """Return the coverage of the field to which a variable belongs."""
    own = f"{model[variable].attrs['field']}_coverage"
    return model[own if own in model else "coverage"]


def masked(model: xr.Dataset, variable: str) -> Floats:
    """Return a variable's values, with NaN where no datum senses it."""
    return np.where(coverage_of(model, variable).to_numpy() > 0, model[variable].to_numpy(), np.nan)


def edges_of(model: xr.Dataset, dimension: object) -> Floats:
    bounds = model[f"{dimension}_bnds"].to_numpy()
    return np.append(bounds[:, 0], bounds[-1, 1])
