"""What a surface wave senses: all that lies under its path, as far as its depth kernel reaches."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
from attrs import evolve, frozen

from tomoframe.arrays import Floats, Ints
from tomoframe.geometry.supports import Paths, Points

_PER_LAYER = 0.02  # of a kernel, below which a layer of points joins the next


@frozen(eq=False)
class DepthKernel:
    """How a datum, for each km of its path, depends on a field in the layers between `depths`.

    `values` has a row for each column of rock, and `locate` gives that row for Cartesian points.
    Without it, one row holds everywhere.
    """

    depths: Floats
    values: Floats
    locate: Callable[[Floats], Ints] | None = None

    def under(self, points: Floats, depths: Floats | None = None) -> Floats:
        """Return the values under each point, or one row for all; shared out to other `depths`."""
        values = self.values if self.locate is None else self.values[self.locate(points)]
        if depths is None:
            return values
        shares = np.clip((depths - self.depths[:-1, None]) / np.diff(self.depths)[:, None], 0, 1)
        return np.asarray(np.einsum("ij,jk->ik", values, np.diff(shares)))


@frozen(kw_only=True, eq=False)
class Curtains:
    """A path on the surface for each row, whose weights are its km, with a depth kernel under it.

    Row i has the branch ``branches[which[i]]``, and that one's entry of `kernels`.
    """

    field: str
    paths: Paths
    which: Ints
    branches: Sequence[Hashable]
    kernels: Sequence[DepthKernel]

    @property
    def offsets(self) -> Ints:
        return self.paths.offsets

    def placed(self, rows: Ints, count: int, factor: float = 1.0) -> "Curtains":
        """Return these rows, times a factor, at ascending places among `count`; -1 drops a row."""
        which = np.full(count, -1)
        which[rows[rows >= 0]] = self.which[rows >= 0]
        return evolve(self, paths=self.paths.placed(rows, count, factor), which=which)

    def to_points(self, spacing: float) -> Points:
        """Return the midpoint rule, on steps of at most `spacing` km along the paths."""
        along = self.paths.to_points(spacing)
        row = np.repeat(np.arange(len(self.which)), np.diff(along.offsets))
        rows, positions, weights = [row[:0]], [along.position[:0]], [along.weight[:0]]
        for number in np.unique(self.which[row]):
            own, kernel = np.flatnonzero(self.which[row] == number), self.kernels[number]
            top, depths = along.position[own], _coarser(kernel)
            values = kernel.under(top, depths if kernel.depths[-1] else None)
            shares = 1 - (depths[1:] + depths[:-1]) / 2 / np.linalg.norm(top[0])
            rows.append(row[own].repeat(len(shares)))
            positions.append((top[:, None] * shares[:, None]).reshape(-1, 3))
            weights.append((along.weight[own, None] * values).ravel())
        order = np.argsort(row := np.concatenate(rows), kind="stable")
        return Points(
            field=self.field,
            offsets=np.searchsorted(row[order], np.arange(len(self.which) + 1)),
            position=np.vstack(positions)[order],
            weight=np.concatenate(weights)[order],
        )


def _coarser(kernel: DepthKernel) -> Floats:
    """Return those of a kernel's depths between which it has much weight."""
    sizes = np.cumsum([0, *np.abs(kernel.values).mean(axis=0)])
    if kernel.locate or not sizes[-1] > 0:
        return kernel.depths
    wanted = sizes[-1] * np.append(np.arange(1e-9, 1, _PER_LAYER), [0.99, 0.999, 0.9999])
    found = np.searchsorted(sizes, wanted)
    return np.asarray(kernel.depths[np.unique([found[0] - 1, *found])])
