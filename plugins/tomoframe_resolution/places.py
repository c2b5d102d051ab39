"""Places in a model, as users give them: [latitude, longitude, depth], [x, y, z] or an index."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from attrs import frozen

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.geometry import Grid, Shell, Sphere, to_cartesian
from tomoframe_resolution.grids import Grids, row_sums, signs, unit_of_length
from tomoframe_resolution.limits import MOST_PLACES, require_at_most

Where: TypeAlias = float | Sequence[float] | Sequence[Sequence[float]]
HELP = "[latitude, longitude, depth], [x, y, z], a matrix's column from 0, or a list of such."
_PROBES = 16


def user_axes(grid: Grid) -> list[int]:
    """Return the axes of a grid in the order in which users give a place."""
    order = list(range(len(grid.axes)))
    if grid.axes[-1].name != "longitude":
        return order[::-1]
    return order[-2:] + order[:-2]


def coordinates_of(grid: Grid) -> list[Floats]:
    """Return the coordinates of all cells, in the users' order."""
    centres = np.meshgrid(*(axis.centres for axis in grid.axes), indexing="ij")
    return [centres[axis].ravel() for axis in user_axes(grid)]


@frozen(eq=False)
class Place:
    """A place in a field, and the cell that holds it, counted among those of the field."""

    block: tf.Unknowns
    grid: Grid
    cells: slice
    at: tuple[float, ...]
    cell: int

    @property
    def point(self) -> Floats:
        domain = self.block.basis.domain
        if not isinstance(domain, Sphere | Shell):
            return np.array(self.at)
        return to_cartesian(self.at[0], self.at[1], domain.radius - sum(self.at[2:]))

    @property
    def focus(self) -> tuple[float, ...]:
        return (self.at[2], *self.at[:2]) if len(self.at) == 3 else self.at

    @property
    def side(self) -> float:
        """The side of a mean cell of the basis, in km or a box's units."""
        return self.block.basis.domain.cell_size(self.block.basis.n_unknowns)

    def offsets(self) -> tuple[Floats, Floats]:
        """Return how far each cell is sideways, and how far below; in a box all is sideways."""
        points, domain = self.grid.points, self.block.basis.domain
        if not isinstance(domain, Sphere | Shell):
            return np.linalg.norm(points - self.point, axis=1), np.zeros(len(points))
        radii, own = np.linalg.norm(points, axis=1), np.linalg.norm(self.point)
        return own * np.arccos(np.clip(points @ self.point / (radii * own), -1, 1)), own - radii

    def resolving_length(self, kernel: Floats) -> float:
        """Return the diameter of the ball round this place that holds 2/3 of a kernel's square.

        A second moment would speak only of the faint tails. One cell's side is added in quadrature.
        """
        distances = np.hypot(*self.offsets())
        order = np.argsort(distances)
        held = np.cumsum((self.grid.measure * kernel[self.cells] ** 2)[order])
        radius = distances[order[np.searchsorted(held, 2 / 3 * held[-1])]] if held[-1] else np.nan
        own = self.grid.measure[self.cell] ** (1 / len(self.grid.shape))
        return float(np.hypot(2 * radius, unit_of_length(self.block.basis.domain) * own))


def locate(grids: Grids, field: str | None, where: Where, option: str = "at") -> list[Place]:
    block, gridding, cells = grids.part(field)
    grid, order = gridding.grid, user_axes(gridding.grid)
    names = ", ".join(grid.axes[axis].name for axis in order)
    try:
        given = np.array(where, dtype=float, ndmin=1)
        if not given.size or (len(order) > 1 and given.shape[-1] != len(order)):
            raise ValueError
    except ValueError:
        raise tf.InputError(f"{option} is {where}; give [{names}], or a list of those.") from None
    require_at_most(
        count := given.size // len(order), MOST_PLACES, f"The number of places in {option}"
    )
    grids.require_room(count, "places")
    places = []
    for at in given.reshape(-1, len(order)).tolist():
        index = [0] * len(order)
        for axis, value in zip(order, at, strict=True):
            name, edges = grid.axes[axis].name, grid.axes[axis].edges
            value = edges[0] + (value - edges[0]) % 360 if name == "longitude" else value
            if not edges[0] <= value <= edges[-1]:
                raise tf.InputError(
                    f"{option} has {at}, as [{names}], but {name} runs from {edges[0]:g} to "
                    f"{edges[-1]:g} in the model."
                )
            index[axis] = int(np.searchsorted(edges[1:-1], value, side="right"))
        places.append(
            Place(block, grid, cells, tuple(at), int(np.ravel_multi_index(index, grid.shape)))
        )
    return places


def places_for(
    grids: Grids, inverse: tf.Inverse, field: str | None, where: Where | None
) -> list[Place]:
    """By default, return the place in the middle layer that the data sense most."""
    if where is None:
        _, gridding, cells = grids.part(field)
        probes = signs(np.random.default_rng(0), len(inverse.data), _PROBES)
        sensed = grids.density(inverse.A.adjoint_of(inverse.W.adjoint_of(probes)))[cells]
        strength = row_sums(sensed, sensed).reshape(gridding.grid.shape)
        if strength.ndim == 3:
            strength[np.arange(len(strength)) != len(strength) // 2] = -1
        where = [[float(values[strength.argmax()]) for values in coordinates_of(gridding.grid)]]
    return locate(grids, field, where)


def readings(grids: Grids, places: Sequence[Place]) -> Floats:
    """Return for each place the f for which f·x is the model's value there."""
    impulses = np.zeros((len(grids.measure), len(places)))
    for column, place in enumerate(places):
        impulses[place.cells.start + place.cell, column] = 1 / place.grid.measure[place.cell]
    return grids.moments(impulses)


def spikes(grids: Grids, places: Sequence[Place]) -> Floats:
    """Return the narrowest models that are 1 at each place: for a basis of cells, single cells."""
    f = readings(grids, places)
    x = grids.with_moments(f)
    peaks = np.sum(f * x, axis=0)
    return x / np.where(peaks > 0, peaks, np.inf)


def by_place(places: Sequence[Place], values: Any, long_name: str) -> xr.DataArray:
    grid = places[0].grid
    coordinates: dict[str, Any] = {"place": np.arange(1, len(places) + 1)}
    for number, axis in enumerate(user_axes(grid)):
        coordinates[f"at_{grid.axes[axis].name}"] = (
            "place",
            [place.at[number] for place in places],
            {"long_name": grid.axes[axis].name.capitalize()},
        )
    dims = ("place", "unknown")[: np.ndim(values)]
    return xr.DataArray(np.asarray(values), coordinates, dims, attrs={"long_name": long_name})


def numbered(stem: str, count: int) -> list[str]:
    return [stem] if count == 1 else [f"{stem}_{number}" for number in range(1, count + 1)]


def kernel_maps(
    grids: Grids, name: str, place: Place, kernel: Floats, long_name: str, group: str
) -> list[tf.Map]:
    """A kernel is shown as the share of it in a cell of the basis's mean size."""
    cell = place.grid.measure.sum() / place.block.basis.n_unknowns
    return grids.maps(
        name, cell * kernel, long_name, shows="kernel", group=group, focus=place.focus
    )
