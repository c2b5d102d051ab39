"""Cubic B-splines in a box."""

import math

import numpy as np
from attrs import frozen
from scipy import sparse

from tomoframe.arrays import Floats, Sparse
from tomoframe.geometry import Box, Grid


@frozen
class BoxSplines:
    """Products of splines on `shape` equal intervals, with a knot beyond each edge. They sum to one."""

    domain: Box
    shape: tuple[int, ...]

    @property
    def n_unknowns(self) -> int:
        return math.prod(n + 3 for n in self.shape)

    @property
    def spacing(self) -> float:
        return float(np.min(np.ptp(self.domain.bounds, axis=1) / self.shape)) / 3

    def grid(self) -> Grid:
        return self.domain.grid_of_shape([max(3 * n, 12) for n in self.shape])

    def evaluate(self, points: Floats) -> Sparse:
        inside = self.domain.contains(points)
        count = int(inside.sum())
        values, columns, stride = np.ones((count, 1)), np.zeros((count, 1), dtype=np.int64), 1
        for at, (low, high), n in zip(
            points[inside].T, self.domain.bounds, self.shape, strict=True
        ):
            position = (at - low) / (high - low) * n
            knots = np.clip(position, 0, n - 1).astype(np.int64)[:, None] + np.arange(4)
            z = np.abs(position[:, None] - (knots - 1))
            bumps = np.where(z < 1, 2 / 3 - z**2 + z**3 / 2, (2 - z) ** 3 / 6)
            width = 4 * values.shape[1]
            values = (bumps[:, :, None] * values[:, None]).reshape(count, width)
            columns = (stride * knots[:, :, None] + columns[:, None]).reshape(count, width)
            stride *= n + 3
        offsets = values.shape[1] * np.concatenate([[0], np.cumsum(inside)])
        return sparse.csr_array((values.ravel(), columns.ravel(), offsets), (len(points), stride))
