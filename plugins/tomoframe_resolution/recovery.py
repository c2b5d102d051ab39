"""The recovery of any input: a model, a function or a shape."""

import os
from collections.abc import Callable, Sequence
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.analysis import field_function
from tomoframe.arrays import Bools, Floats
from tomoframe.geometry import Grid, Shell, Sphere, to_cartesian
from tomoframe_resolution.grids import Grids
from tomoframe_resolution.places import (
    HELP,
    Place,
    Where,
    coordinates_of,
    locate,
    places_for,
    user_axes,
)
from tomoframe_resolution.synthetic import Synthetic, compared

_POSITIVE = validators.optional(validators.gt(0))
_MEANING = (
    "The output is R times the input, as far as the basis can hold that. It shows how this one "
    "structure would look, and says nothing of others: an input shaped like the result can hide "
    "smearing."
)


@frozen(kw_only=True, eq=False)
class Recovery(Synthetic):
    """Inverts the delays of a model, or of a ball, a slab or a plume."""

    model: Any = tf.option(
        None,
        "A result folder or a netCDF file; a list of coefficients; or from Python a Result, a Dataset, "
        "or a function of the coordinates of `at` that returns the field's units. "
        "It keeps its own amplitude.",
        path=True,
    )
    body: Literal["ball", "slab", "plume"] | None = tf.option(
        None, "The input if there is no model; a ball by default. A plume is slow, and upright."
    )
    at: Where | None = tf.option(None, f"The body's centre: {HELP}")
    width: float | None = tf.option(
        None, "The diameter, or a slab's thickness, in km or a box's units.", validator=_POSITIVE
    )
    length: float | None = tf.option(
        None, "A slab's extent along strike and dip; five widths by default.", validator=_POSITIVE
    )
    strike: float = tf.option(0.0, "A slab's strike, in degrees clockwise from north or from y.")
    dip: float = tf.option(60.0, "A slab's dip in degrees, to the right of its strike.")

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        of_a_body = self.body, self.at, self.width, self.length
        if self.model is not None and any(value is not None for value in of_a_body):
            raise tf.InputError("give a model or a body, not both.")

    def bind(self, unknowns: Sequence[tf.Unknowns]) -> Self:
        if self.model is not None:
            self._input(Grids(unknowns))
        elif self.at is not None:
            locate(Grids(unknowns), self.field, self.at)
        return self

    def estimate(self, inverse: tf.Inverse, rng: np.random.Generator) -> tf.Estimate:
        grids = Grids(inverse.unknowns)
        focus: Sequence[float] = ()
        if self.model is None:
            places, values = places_for(grids, inverse, self.field, self.at), 0 * grids.measure
            values[places[0].cells] = np.any([self._inside(place) for place in places], axis=0)
            sign = -1 if self.body == "plume" and not places[0].block.field.whole else 1
            pattern = grids.with_moments(grids.moments(sign * values[:, None]))
            given, focus = self.scaled(grids, inverse, pattern), places[0].focus
        else:
            given, values = self._input(grids)
        found = self.recovered(grids, inverse, given, rng)
        return compared(
            grids, self.meaning(inverse, _MEANING), "recovery", [""], given, found, focus, values
        )

    def _input(self, grids: Grids) -> tuple[Floats, Floats]:
        """Return the model's coefficients, and its own values in the cells."""
        if isinstance(self.model, str | os.PathLike | tf.Result | xr.Dataset | xr.DataArray):
            values = self._from_model(grids)
        elif callable(self.model):
            block, gridding, cells = grids.part(self.field)
            values = 0 * grids.measure
            values[cells] = _evaluated(self.model, gridding.grid) / block.field.scale
        else:
            mistake = (
                f"model must be a file, a folder, a function or {grids.n_unknowns:,} coefficients."
            )
            x = _finite(_numbers(self.model, [(grids.n_unknowns,)], mistake))[:, None]
            return x, grids.values(x)[:, 0]
        return grids.with_moments(grids.moments(_finite(values)[:, None])), values

    def _from_model(self, grids: Grids) -> Floats:
        values, missing = 0 * grids.measure, []
        parts = [grids.part(self.field)] if self.field else grids.parts
        for block, gridding, cells in parts:
            if function := field_function(self.model, block.field):
                values[cells] = function(gridding.grid.points)
            else:
                missing.append(block.field.name)
        if len(missing) == len(parts):
            raise tf.InputError(f"The model to recover has no {' or '.join(missing)}.")
        if missing:
            tf.warn(f"The model to recover has no {' or '.join(missing)}, which counts as zero.")
        return values

    def _inside(self, place: Place) -> Bools:
        width, (sideways, below) = self.width or 3 * place.side, place.offsets()
        if self.body in (None, "ball"):
            return np.hypot(sideways, below) <= width / 2
        if len(place.at) == 1:
            raise tf.InputError(f"A {self.body} needs two dimensions or three; use a ball.")
        offsets = np.pad(place.grid.points - place.point, [(0, 0), (0, 3 - len(place.point))])
        east, north, down = (offsets @ _frame(place).T).T
        if self.body == "plume":
            on_planet = isinstance(place.block.basis.domain, Sphere | Shell)
            return (sideways if on_planet else np.hypot(east, north)) <= width / 2
        strike, dip = np.radians([self.strike, self.dip if len(place.at) == 3 else 90])
        along = east * np.sin(strike) + north * np.cos(strike)
        right = east * np.cos(strike) - north * np.sin(strike)
        down_dip, across = (
            right * np.cos(dip) + down * np.sin(dip),
            right * np.sin(dip) - down * np.cos(dip),
        )
        reach = (self.length or 5 * width) / 2
        return np.asarray(
            (abs(across) <= width / 2) & (np.maximum(abs(along), abs(down_dip)) <= reach)
        )


def _frame(place: Place) -> Floats:
    """Return unit vectors east, north and down; in a box, along x, y and z."""
    if not isinstance(place.block.basis.domain, Sphere | Shell):
        return np.eye(3)
    up, east = to_cartesian(*place.at[:2]), to_cartesian(0.0, place.at[1] + 90)
    return np.array([east, np.cross(up, east), -up])


def _evaluated(function: Callable[..., Any], grid: Grid) -> Floats:
    names = ", ".join(grid.axes[axis].name for axis in user_axes(grid))
    mistake = f"model must be a function of the arrays ({names}) that returns a number for each."
    try:
        found = function(*coordinates_of(grid))
    except (TypeError, ValueError) as error:  # other arguments, or written for single numbers
        raise tf.InputError(f"{mistake} It raised: {error}") from error
    return _numbers(found, [(), grid.measure.shape], mistake)


def _numbers(given: Any, shapes: Sequence[tuple[int, ...]], mistake: str) -> Floats:
    try:
        values = np.asarray(given)
    except ValueError:
        raise tf.InputError(mistake) from None
    if values.shape not in shapes or values.dtype.kind not in "biuf":
        raise tf.InputError(mistake)
    return values.astype(float)


def _finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise tf.InputError(
            "The model to recover holds NaN or infinity; use 0 where it has no value."
        )
    return values
