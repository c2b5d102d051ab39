"""Cells in a box, which straight lines cross exactly (Siddon 1985), and boxes that suit the data."""

import math
from collections.abc import Sequence

import numpy as np
from attrs import frozen
from scipy import sparse

from tomoframe.arrays import Floats, Ints, Sparse
from tomoframe.geometry import Box, Domain, Grid, Part, Segments
from tomoframe.protocols.parameterization import Survey
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.jit import compiled
from tomoframe.runtime.memory import require_memory

_MOST_CELLS = 50_000_000
_BYTES_PER_CELL = 300  # measured over a whole run
_SLACK = 1e-9  # of a cell


def box_for(domain: Domain, bounds: Sequence[Sequence[float]] | None, name: str) -> Box:
    """Return the box within `bounds`, or the data's own, for the parameterization of that name."""
    if not isinstance(domain, Box) or len(domain.bounds) == 1:
        raise InputError(f"The parameterization {name!r} is for straight rays in a box.")
    if bounds is None:
        return domain
    if len(bounds) != len(domain.bounds) or not all(
        len(pair) == 2 and -math.inf < pair[0] < pair[1] < math.inf for pair in bounds
    ):
        raise InputError(
            f"bounds is {[list(pair) for pair in bounds]}; these data need {len(domain.bounds)} "
            "pairs [low, high], for x, y and in 3-D z."
        )
    return Box(tuple((float(low), float(high)) for low, high in bounds))


def shape_for(survey: Survey, box: Box, rows_per_cell: float) -> tuple[int, ...]:
    """Return a shape of nearly square cells, after checking that the box holds the rays.

    A travel time is spent along the whole ray. Other line integrals are zero outside the object.
    """
    spanned = survey.field.domain
    assert isinstance(spanned, Box)
    (low, high), (first, last) = np.array(box.bounds).T, np.array(spanned.bounds).T
    slack = 1e-6 * (high - low)
    sticks_out = (first < low - slack).any() or (last > high + slack).any()
    if (last < low).any() or (first > high).any() or (sticks_out and survey.data.units == "s"):
        raise InputError(
            f"The rays span {[list(b) for b in spanned.bounds]}, but bounds is "
            f"{[list(b) for b in box.bounds]}. Widen it, or check the signs of the coordinates."
        )
    side = box.cell_size(int(min(max(len(survey.data) / rows_per_cell, 16), 512**2)))
    return tuple(int(n) for n in np.clip(np.round((high - low) / side), 1, 2048))


def checked_shape(shape: Sequence[int], box: Box) -> tuple[int, ...]:
    if min(shape, default=0) > 0:
        require_memory(_BYTES_PER_CELL * math.prod(shape), f"shape = {list(shape)}", "Lower it.")
    if len(shape) != len(box.bounds) or min(shape) < 1 or math.prod(shape) > _MOST_CELLS:
        raise InputError(
            f"shape is {list(shape)}; give {len(box.bounds)} counts from 1 up, for x, y and in 3-D z, "
            f"and at most {_MOST_CELLS:.0e} cells in all."
        )
    return tuple(shape)


@frozen
class BoxCells:
    """Equal cells, with `shape` in the order x, y, z, and x running fastest in their numbers."""

    domain: Box
    shape: tuple[int, ...]

    @property
    def n_unknowns(self) -> int:
        return math.prod(self.shape)

    @property
    def spacing(self) -> float:
        return float(np.min(np.ptp(self.domain.bounds, axis=1) / self.shape)) / 4

    def grid(self) -> Grid:
        return self.domain.grid_of_shape(self.shape)

    def _in_cells(self, points: Floats) -> Floats:
        low, high = np.array(self.domain.bounds).T
        scaled: Floats = (points - low) / (high - low) * self.shape
        return scaled

    def evaluate(self, points: Floats) -> Sparse:
        inside = self.domain.contains(points)
        index = np.clip(self._in_cells(points[inside]) + _SLACK, 0, np.subtract(self.shape, 1))
        cells = np.ravel_multi_index(tuple(index.astype(np.int64).T), self.shape, order="F")
        stored = np.ones(len(cells)), cells, np.concatenate([[0], np.cumsum(inside)])
        return sparse.csr_array(stored, (len(points), self.n_unknowns))

    def integrate(self, part: Part) -> Sparse | None:
        if not isinstance(part, Segments):
            return None
        ends = self._in_cells(part.start), self._in_cells(part.end)
        offsets, cells, entries = _cross(part.offsets, *ends, part.weight, np.array(self.shape))
        rows = sparse.csr_array((entries, cells, offsets), (len(offsets) - 1, self.n_unknowns))
        if np.diff(part.offsets).max(initial=0) > 1:
            rows.sum_duplicates()
        return rows


@compiled
def _cross(
    first: Ints, start: Floats, end: Floats, weight: Floats, shape: Ints
) -> tuple[Ints, Ints, Floats]:
    """Cut segments, given in cells, at every grid plane, and give each piece to its middle's cell."""
    capacity = 0
    for s in range(len(weight)):
        for a in range(len(shape)):
            capacity += int(min(abs(end[s, a] - start[s, a]), shape[a])) + 3
    offsets = np.zeros(len(first), dtype=np.int64)
    cells, entries, n = np.empty(capacity, dtype=np.int64), np.empty(capacity), 0
    next_plane, pace = np.empty(len(shape)), np.empty(len(shape))
    for row in range(len(first) - 1):
        for s in range(first[row], first[row + 1]):
            t, last = 0.0, 1.0
            for a in range(len(shape)):
                run = end[s, a] - start[s, a]
                if abs(run) > _SLACK:
                    low, high = -start[s, a] / run, (shape[a] - start[s, a]) / run
                    t, last = max(t, min(low, high)), min(last, max(low, high))
                elif not -_SLACK <= start[s, a] <= shape[a] + _SLACK:
                    last = -1.0
            for a in range(len(shape)):
                run, next_plane[a], pace[a] = end[s, a] - start[s, a], math.inf, math.inf
                if abs(run) > _SLACK:
                    at = start[s, a] + t * run
                    plane = math.floor(at) + 1 if run > 0 else math.ceil(at) - 1
                    next_plane[a], pace[a] = (plane - start[s, a]) / run, 1 / abs(run)
            while t < last - 1e-12:
                axis = next_plane.argmin()
                reach = min(next_plane[axis], last)
                next_plane[axis] += pace[axis]
                if reach - t > 1e-12:  # less is a corner, met by two planes at once
                    cell = 0
                    for a in range(len(shape) - 1, -1, -1):
                        at = start[s, a] + (t + reach) / 2 * (end[s, a] - start[s, a])
                        cell = cell * shape[a] + min(max(int(at + _SLACK), 0), shape[a] - 1)
                    if n == offsets[row] or cells[n - 1] != cell:
                        cells[n], entries[n], n = cell, 0.0, n + 1
                    entries[n - 1] += weight[s] * (reach - t)
                    t = reach
        offsets[row + 1] = n
    return offsets, cells[:n], entries[:n].copy()
