"""The model and its companions as an xarray Dataset, after the CF conventions."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.bases import grid_of, sample
from tomoframe.geometry import Axis, Box, Field, Shell, Sphere
from tomoframe.protocols.estimator import Map
from tomoframe.protocols.kernel import Quantity
from tomoframe.protocols.members import optional
from tomoframe.protocols.model import Unknowns
from tomoframe.runtime.errors import InputError

_AXES = {
    "period": {"long_name": "Period", "units": "s"},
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


@frozen(eq=False)
class _Levels(Axis):
    """An axis whose values need not lie midway between its edges."""

    values: Floats

    @property
    def centres(self) -> Floats:
        return self.values


class ModelBuilder:
    """Gathers variables on the grids of the fields. Each says, for figures, what it `shows`."""

    def __init__(self, unknowns: Sequence[Unknowns], attributes: Mapping[str, Any]) -> None:
        self._unknowns = {block.field.name: block for block in unknowns}
        self.dataset = xr.Dataset(attrs={"Conventions": "CF-1.8", **attributes})
        radii = [
            u.basis.domain.radius for u in unknowns if isinstance(u.basis.domain, Sphere | Shell)
        ]
        if radii:
            self.dataset.attrs["radius_km"] = radii[0]
        self._dims = {
            name: [
                self._dimension(axis, self._stack(name), block.field) for axis in self._axes(block)
            ]
            for name, block in self._unknowns.items()
        }

    def _stack(self, field: str) -> str:
        """Return the name under which a field is written: its own, or that of its stack of maps."""
        level = self._unknowns[field].field.level
        return level.stack if level else field

    def _axes(self, block: Unknowns) -> Sequence[Axis]:
        axes, level = grid_of(block.basis).axes, block.field.level
        if level is None:
            return axes
        fellows = (u.field.level for u in self._unknowns.values())
        values = np.unique([one.value for one in fellows if one and one.stack == level.stack])
        return [
            _Levels(
                level.axis,
                np.array([values[0], *(values[1:] + values[:-1]) / 2, values[-1]]),
                values,
            ),
            *axes,
        ]

    def _dimension(self, axis: Axis, suffix: str, field: Field) -> str:
        """Add an axis to the dataset, and return its name.

        A field whose axis differs from the first field's gets one named after it.
        """
        bounds = np.column_stack([axis.edges[:-1], axis.edges[1:]])
        name = axis.name
        if name in self.dataset.coords:
            if np.array_equal(self.dataset[f"{name}_bnds"], bounds):
                return name
            name = f"{name}_{suffix}"
        attributes = _AXES.get(axis.name) or {"long_name": f"{axis.name} coordinate"}
        if units := _length_units(field):
            attributes = {"units": units} | attributes
        attributes = attributes | {"bounds": f"{name}_bnds"}
        self.dataset.coords[name] = (name, axis.centres, attributes)
        self.dataset.coords[f"{name}_bnds"] = ((name, "nv"), bounds)
        if name in _EXTENTS:
            step = np.diff(axis.edges).mean()
            self.dataset.attrs |= extent_attributes(name, axis.edges[0], axis.edges[-1], step)
        return name

    def _add(self, name: str, field: str, values: Floats, **attributes: str) -> None:
        if self._is_taken(name, field):
            raise InputError(
                f"Two outputs are called {name!r}; rename the field, or label the estimator."
            )
        if level := self._unknowns[field].field.level:
            levels = self.dataset[self._dims[field][0]].to_numpy()[:, None, None]
            values = np.where(levels == level.value, values, self.dataset.get(name, np.nan))
        labels: dict[str, Any] = {"field": self._stack(field), **attributes}
        labels["display_name"] = f"{attributes['long_name']} ({attributes['units']})"
        self.dataset[name] = (self._dims[field], values, labels | range_attribute(values))

    def _prefixed(self, name: str, field: str) -> str:
        return (
            f"{self._stack(field)}_{name}"
            if len(set(map(self._stack, self._unknowns))) > 1
            else name
        )

    def _is_taken(self, name: str, field: str) -> bool:
        held, level = self.dataset.get(name), self._unknowns[field].field.level
        if held is None or level is None or held.attrs.get("field") != level.stack:
            return held is not None
        return bool(held.sel({held.dims[0]: level.value}).notnull().any())

    def add_model(self, x: Floats) -> None:
        for name, block in self._unknowns.items():
            field, values = block.field, sample(block.basis, x[block.columns])
            labels = {"long_name": field.long_name or name, "units": field.units}
            if convention := optional(block.basis, "convention"):
                labels["basis_convention"] = convention
            self._add(
                self._stack(name),
                name,
                field.scale * values,
                shows="whole" if field.whole else "model",
                **labels,
            )
            if total := field.total:
                labels = {"long_name": total.long_name, "units": total.units}
                self._add(total.name, name, total.of(values), shows="total", **labels)

    def add_quantity(self, quantity: Quantity) -> None:
        """Add what a kernel makes of the fields, unless its name is taken."""
        name, field = quantity.name, quantity.field
        if name == field:
            self.dataset[name] = self.dataset[name].copy(data=quantity.values)
            self.dataset[name].attrs |= range_attribute(quantity.values)
        elif name not in self.dataset.variables:
            labels = {"long_name": quantity.long_name, "units": quantity.units}
            shows = "total" if quantity.is_velocity else "whole"
            self._add(name, field, quantity.values, shows=shows, **labels)
        per_second = re.fullmatch(r"(k?m)/s", quantity.units)
        if per_second and isinstance(self._unknowns[field].field.domain, Box):
            for dimension in self._dims[field]:
                self.dataset[dimension].attrs.setdefault("units", per_second[1])

    def add_coverage(self, hits: Mapping[str, Floats]) -> None:
        """Add each field's coverage.

        With several fields, `coverage` is on the first one's grid, and sums those with such axes.
        """
        labels = {"shows": "coverage", "long_name": "Rows that sense the cell", "units": "1"}
        for name, values in hits.items():
            self._add(self._prefixed("coverage", name), name, values, **labels)
        if len(set(map(self._stack, hits))) > 1:
            first, axes = next(iter(hits)), {n: grid_of(self._unknowns[n].basis).axes for n in hits}
            alike = [
                _most_within(values, axes[name], axes[first])
                for name, values in hits.items()
                if [axis.name for axis in axes[name]] == [axis.name for axis in axes[first]]
            ]
            self._add("coverage", first, np.sum(alike, axis=0), **labels)

    def keep(self, model: xr.Dataset, without: Collection[str]) -> None:
        """Take over the variables of a model on these grids, less those of some estimators."""
        for name, variable in model.data_vars.items():
            if variable.attrs.get("estimator") not in without:
                self.dataset[name] = variable.variable

    def add_map(self, drawn: Map, estimator: str, label: str) -> None:
        """Add an estimator's map, in the units of its field.

        A name that another estimator has taken, such as `std`, gets the label before it.
        """
        name, field = drawn.name, self._unknowns[drawn.field].field
        stem = estimator.replace("-", "_")
        if label != estimator:
            name = label + name.removeprefix(stem) if name.startswith(stem) else f"{label}_{name}"
        elif self._is_taken(self._prefixed(name, field.name), field.name):
            name = f"{stem}_{name}"
        scale, units = field.scale, field.units
        if drawn.shows in ("ratio", "kernel", "length"):
            length = "km" if isinstance(field.domain, Sphere | Shell) else _length_units(field)
            scale, units = 1.0, length if drawn.shows == "length" and length else "1"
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


def _most_within(counts: Floats, axes: Sequence[Axis], onto: Sequence[Axis]) -> Floats:
    """Return for each cell of another grid the greatest count among the cells that overlap it."""
    for number, (old, new) in enumerate(zip(axes, onto, strict=True)):
        if np.array_equal(old.edges, new.edges):
            continue
        turns = np.array([[-360], [0], [360]] if old.name == "longitude" else [[0]])
        starts, ends = old.edges[:-1] + turns, old.edges[1:] + turns
        slack = 1e-6 * np.diff(new.edges).min()
        overlaps = (
            ((starts < high - slack) & (ends > low + slack)).any(axis=0)
            for low, high in pairwise(new.edges)
        )
        slices = [counts.compress(some, number).max(number, initial=0) for some in overlaps]
        counts = np.stack(slices, axis=number)
    return counts


def _length_units(field: Field) -> str:
    """Return the unit of a box's coordinates, which a field in s/m or the like gives away."""
    per_length = re.fullmatch(r".+/(k?m)", field.units)
    return per_length[1] if per_length and isinstance(field.domain, Box) else ""


def range_attribute(values: Floats) -> dict[str, Any]:
    """Return `actual_range`, by which GMT scales its colours, unless no value is known."""
    known = values[np.isfinite(values)]
    return {"actual_range": np.array([known.min(), known.max()])} if known.size else {}


def extent_attributes(axis: str, first: float, last: float, step: float) -> dict[str, Any]:
    """Return the global attributes that give the range of depth, latitude or longitude."""
    extent = {"min": first, "max": last, "units": _AXES[axis]["units"]}
    extent |= {"positive": "down"} if axis == "depth" else {"resolution": step}
    return {f"geospatial_{_EXTENTS[axis]}_{key}": value for key, value in extent.items()}


def require_positive_velocities(model: xr.Dataset) -> None:
    """Raise InputError if a perturbation takes a velocity to zero or below."""
    for name in {"dvp", "dvs"} & set(model.data_vars):
        if model[name].attrs["units"] == "%" and (least := float(model[name].min())) <= -100:
            raise InputError(
                f"The model has {name} = {least:.0f} %, which is no velocity, so it is not written. "
                "Check the units of the data, and raise regularizer.weight or leave it to be chosen."
            )


def is_on_a_planet(model: xr.Dataset, variable: str) -> bool:
    """Return whether a variable lies on latitude and longitude, and not in a box."""
    return str(model[variable].dims[-1]).startswith("longitude")


def is_global(model: xr.Dataset, variable: str) -> bool:
    """Return whether a variable goes all round a planet."""
    dimension = model[variable].dims[-1]
    return is_on_a_planet(model, variable) and bool(np.ptp(edges_of(model, dimension)) > 359.99)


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
