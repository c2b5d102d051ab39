"""Regular grids, on which models are written out and integrals are summed."""

import math
from typing import Self

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.runtime.memory import require_memory

_BYTES_PER_CELL = 120  # its point and measure, the model's variables, and copies on the way


def require_room(*shape: float) -> None:
    """Raise InputError if a grid of this shape cannot fit in memory."""
    cells = " × ".join(f"{count:,.0f}" for count in shape)
    require_memory(
        _BYTES_PER_CELL * math.prod(shape),
        f"A grid of {cells} cells",
        "Make the parameterization coarser, or its extent smaller.",
    )


@frozen(eq=False)
class Axis:
    """A row of cells, by the name of the coordinate and their ascending edges."""

    name: str
    edges: Floats

    @classmethod
    def even(cls, name: str, start: float, stop: float, step: float) -> Self:
        """Return equal cells from `start` to `stop`, none wider than `step`."""
        require_room((stop - start) / step)
        cells = max(1, math.ceil((stop - start) / step - 1e-9))
        return cls(name, np.linspace(start, stop, cells + 1))

    @property
    def centres(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2


@frozen(eq=False)
class Grid:
    """The cells of the product of some axes, the last axis running fastest.

    `points` holds the centre of each cell and `measure` its area or volume, with the planet's
    radius as the unit of length.
    """

    axes: tuple[Axis, ...]
    points: Floats
    measure: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.edges) - 1 for axis in self.axes)
