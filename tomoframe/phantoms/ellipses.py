"""Sums of uniform ellipses, whose integrals along straight rays have a closed form."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from attrs import evolve, frozen
from numpy.typing import NDArray

from tomoframe.arrays import Floats

_SAMPLES = 8  # along each side of a cell


@frozen
class Ellipses:
    """Each has a value, two semi-axes, a centre (x, y), and a turn to the left in degrees."""

    rows: Sequence[tuple[float, float, float, float, float, float]]
    background: float = 0.0

    def _in_unit_circles(self, z: NDArray[np.complex128]) -> Iterator[NDArray[np.complex128]]:
        for _, a, b, x0, y0, degrees in self.rows:
            turned = (z - complex(x0, y0)) * np.exp(-1j * np.radians(degrees))
            yield turned.real / a + 1j * turned.imag / b

    def __call__(self, x: Floats, y: Floats) -> Floats:
        places = zip(self.rows, self._in_unit_circles(np.asarray(x + 1j * y)), strict=True)
        return np.asarray(self.background + sum(row[0] * (abs(z) <= 1) for row, z in places))

    def integrals(self, source: Sequence[Floats], receiver: Sequence[Floats]) -> Floats:
        """Return the integral from each source (x, y) to its receiver."""
        first, last = (np.asarray(x + 1j * y) for x, y in (source, receiver))
        mean = np.full(len(first), self.background)
        ends = zip(self._in_unit_circles(first), self._in_unit_circles(last), strict=True)
        for (value, *_), (start, end) in zip(self.rows, ends, strict=True):
            run = np.where(end == start, 1, end - start)
            nearest = (
                -start / run
            )  # the share of the ray that is nearest the centre, and its offset
            half = np.sqrt(np.maximum(abs(run) ** -2.0 - nearest.imag**2, 0))
            mean += value * (
                np.clip(nearest.real + half, 0, 1) - np.clip(nearest.real - half, 0, 1)
            )
        return np.asarray(mean * abs(last - first))

    def cell_means(self, x_edges: Floats, y_edges: Floats, **labels: str) -> xr.Dataset:
        """Return the field `slowness` in the cells of a grid."""
        shares, model = (np.arange(_SAMPLES) + 0.5) / _SAMPLES, xr.Dataset()
        x, y = (edges[:-1] + np.outer(shares, np.diff(edges)) for edges in (x_edges, y_edges))
        means = sum(self(along, across[:, None]) for along in x for across in y) / _SAMPLES**2
        for name, edges in (("y", y_edges), ("x", x_edges)):
            model.coords[name] = name, (edges[:-1] + edges[1:]) / 2, {"bounds": f"{name}_bnds"}
            model.coords[f"{name}_bnds"] = (name, "nv"), np.column_stack([edges[:-1], edges[1:]])
        return model.assign(slowness=(("y", "x"), means, labels))


# The head of Shepp and Logan (1974), and that with the stronger contrasts of Toft (1996).
HEAD = Ellipses(
    (
        (2.0, 0.69, 0.92, 0, 0, 0),
        (-0.98, 0.6624, 0.874, 0, -0.0184, 0),
        (-0.02, 0.11, 0.31, 0.22, 0, -18),
        (-0.02, 0.16, 0.41, -0.22, 0, 18),
        (0.01, 0.21, 0.25, 0, 0.35, 0),
        (0.01, 0.046, 0.046, 0, 0.1, 0),
        (0.01, 0.046, 0.046, 0, -0.1, 0),
        (0.01, 0.046, 0.023, -0.08, -0.605, 0),
        (0.01, 0.023, 0.023, 0, -0.605, 0),
        (0.01, 0.023, 0.046, 0.06, -0.605, 0),
    )
)
_STRONGER = (1.0, -0.8, -0.2, -0.2, *[0.1] * 6)
MODIFIED_HEAD = evolve(
    HEAD, rows=tuple((value, *row[1:]) for value, row in zip(_STRONGER, HEAD.rows, strict=True))
)
