"""The grids of all fields as one list of cells, and the maps that several estimators draw on it."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import xarray as xr
from attrs import frozen

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.bases import Gridding, require_memory
from tomoframe.geometry import Box, Domain, Indices

_BATCH_VALUES, _WIDTH = 2**21, 16


def unit_of_length(domain: Domain) -> float:
    """Return the length, in km or a box's units, in which a grid's `measure` is given."""
    if isinstance(domain, Indices):
        return 1.0
    return domain.size if isinstance(domain, Box) else domain.radius


def by_unknown(values: Floats, long_name: str, *dims: str) -> xr.DataArray:
    """Return an array in the units of the coefficients."""
    return xr.DataArray(values, dims=(*dims, "unknown"), attrs={"long_name": long_name})


@frozen(eq=False)
class Grids:
    """`tomoframe.bases.Gridding`, for all fields together."""

    unknowns: Sequence[tf.Unknowns]

    @cached_property
    def parts(self) -> list[tuple[tf.Unknowns, Gridding, slice]]:
        """Each field, its grid, and where its cells stand among all."""
        griddings = [Gridding(block.basis) for block in self.unknowns]
        ends = pairwise(accumulate((len(g.grid.measure) for g in griddings), initial=0))
        return list(zip(self.unknowns, griddings, (slice(*pair) for pair in ends), strict=True))

    @cached_property
    def measure(self) -> Floats:
        return np.concatenate([gridding.grid.measure for _, gridding, _ in self.parts])

    @property
    def n_unknowns(self) -> int:
        return int(self.unknowns[-1].columns.stop)

    def part(self, field: str | None) -> tuple[tf.Unknowns, Gridding, slice]:
        """Return the part of a field, or of the first."""
        names = [block.field.name for block in self.unknowns]
        if field is not None and field not in names:
            raise tf.InputError(f"field is {field!r}, but the model has {', '.join(names)}.")
        return self.parts[names.index(field) if field else 0]

    def values(self, x: Floats) -> Floats:
        return _stacked([g.values(x[block.columns]) for block, g, _ in self.parts])

    def moments(self, values: Floats) -> Floats:
        return _stacked([g.moments(values[cells]) for _, g, cells in self.parts])

    def with_moments(self, b: Floats) -> Floats:
        return _stacked([g.with_moments(b[block.columns]) for block, g, _ in self.parts])

    def density(self, b: Floats) -> Floats:
        """Return the function a, for which ∫ a × model is b·x."""
        return self.values(self.with_moments(b))

    def require_room(self, count: int, what: str) -> None:
        """Raise InputError unless the maps of so many tests fit in memory."""
        require_memory(
            32
            * count
            * len(self.measure),  # an input and an output, and their copies in the result
            f"The maps of {count:,} {what} on {len(self.measure):,} cells",
            f"Use fewer {what}.",
        )

    def batches(self, count: int, rows: int) -> Iterator[range]:
        """Cut so many right-hand sides into batches that are fast, and fit in memory."""
        width = max(_BATCH_VALUES // max(rows, len(self.measure)) // _WIDTH, 1) * _WIDTH
        return (range(first, min(first + width, count)) for first in range(0, count, width))

    def maps(self, name: str, values: Floats, long_name: str, **style: Any) -> list[tf.Map]:
        return [
            tf.Map(
                name=name,
                field=block.field.name,
                values=values[cells].reshape(gridding.grid.shape),
                long_name=long_name,
                **style,
            )
            for block, gridding, cells in self.parts
        ]

    def by_field(self, name: str, measure: Callable[[tf.Unknowns, slice], Any]) -> dict[str, float]:
        """Return a number for each field, from its unknowns and its cells."""
        return {
            f"{block.field.name}_{name}": float(measure(block, cells))
            for block, _, cells in self.parts
        }


def _stacked(blocks: list[Floats]) -> Floats:
    return blocks[0] if len(blocks) == 1 else np.vstack(blocks)


def row_sums(a: Floats, b: Floats) -> Floats:
    sums: Floats = np.einsum("ij,ij->i", a, b)
    return sums


def signs(rng: np.random.Generator, length: int, count: int) -> Floats:
    """Return columns of random ±1, each the same however many are drawn with it."""
    return np.where(rng.random((count, length)).T < 0.5, -1.0, 1.0)


def units(length: int, batch: range) -> Floats:
    return np.eye(length, len(batch), -batch.start)
