"""The times of first arrivals from one source, and the rays that lead back to it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from attrs import frozen

import tomoframe as tf
from tomoframe.arrays import Bools, Floats, Ints
from tomoframe_eikonal.marching import corners_of, mean_slowness

BYTES_PER_NODE = 250  # for two threads, with the sampling of the model
LOST = "have a ray that was lost, so their derivatives are only rough"
_LONGEST_DETOUR = 4  # times the straight way, and the grid's height
_WORST_GAP = 0.15  # between the time along a ray and that of the field
_AROUND = np.stack(np.meshgrid(*[np.arange(-1, 3)] * 3), axis=-1).reshape(-1, 3)


class Rays(NamedTuple):
    """Ray i has the steps ``offsets[i]:offsets[i + 1]``, each with its share of the time.

    One that is `lost` did not follow the field all the way, and may be a straight line.
    """

    offsets: Ints
    start: Floats
    end: Floats
    slowness: Floats
    share: Floats
    lost: Bools


def rows_by_place(places: Floats, is_wanted: Bools) -> list[Ints]:
    """Return the wanted rows of each distinct place."""
    rows = np.flatnonzero(is_wanted)
    numbers = np.unique(places[rows], axis=0, return_inverse=True)[1].ravel()
    return [rows[numbers == number] for number in range(numbers.max(initial=-1) + 1)]


def bundled(bundles: Sequence[tuple[Ints, Rays]], count: int) -> Rays:
    """Return the rays of several fields in the order of their rows, among `count` rows in all."""
    lengths, lost = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=bool)
    for rows, rays in bundles:
        lengths[rows], lost[rows] = np.diff(rays.offsets), rays.lost
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    (start, end), (slowness, share) = np.empty((2, offsets[-1], 3)), np.empty((2, offsets[-1]))
    whole = Rays(offsets, start, end, slowness, share, lost)
    for rows, rays in bundles:
        steps = np.repeat(offsets[rows] - rays.offsets[:-1], lengths[rows]) + np.arange(
            len(rays.share)
        )
        for all_steps, own in zip(whole[1:-1], rays[1:-1], strict=True):
            all_steps[steps] = own
    return whole


@frozen(eq=False)
class TimeField:
    """τ = T/r on nodes (x, y, z) that are `spacing` apart. Places are measured from the first node."""

    tau: Floats
    slowness: Floats
    spacing: Floats
    source: Floats

    @classmethod
    def of(
        cls,
        slowness: Floats,
        spacing: Floats,
        source: Floats,
        is_open: Bools | None = None,
        ends: Floats | None = None,
    ) -> "TimeField":
        """Solve for the whole grid, or until the front has passed some `ends`."""
        corners, shares = corners_of(source / spacing) * spacing, (np.arange(4) + 0.5) / 4
        lines = source + shares[:, None, None] * (corners - source)
        seeds = interpolated(slowness, spacing, lines.reshape(-1, 3)).reshape(4, -1).mean(axis=0)
        wanted = None
        if ends is not None:
            wanted, cells = np.zeros(slowness.shape, dtype=bool), (ends // spacing).astype(np.int64)
            near = np.clip(cells[:, None] + _AROUND, 0, np.subtract(slowness.shape, 1))
            wanted[*near.reshape(-1, 3).T] = True
        tau = mean_slowness(slowness, spacing, source, seeds, is_open, wanted)
        return cls(tau, slowness, spacing, source)

    def times(self, places: Floats) -> Floats:
        distances = np.linalg.norm(places - self.source, axis=1)
        return np.asarray(distances * interpolated(self.tau, self.spacing, places))

    def rays(self, ends: Floats, ground: Floats | None = None) -> Rays:
        """Follow the times down from each end, staying under any `ground`: a z for each (x, y)."""
        top = np.full((1, 1, 1), np.inf) if ground is None else ground[:, :, None]
        step = self.spacing[np.array(self.tau.shape) > 1].min() / 2
        reach = np.linalg.norm(ends - self.source, axis=1) + self.spacing[2] * self.tau.shape[2]
        most = (_LONGEST_DETOUR * reach / step).astype(np.int64)
        offsets, points, lost = _descend(self.tau, self.spacing, self.source, top, ends, step, most)
        is_a_step = np.ones(len(points) - 1, dtype=bool)
        is_a_step[offsets[1:-1] - 1] = False
        start, end = points[:-1][is_a_step], points[1:][is_a_step]
        offsets = offsets - np.arange(len(offsets))
        slowness = interpolated(self.slowness, self.spacing, (start + end) / 2)
        time = slowness * np.sqrt(np.einsum("ij,ij->i", end - start, end - start))
        total = np.add.reduceat(time, offsets[:-1])
        lost |= (
            np.abs(total - self.times(ends))
            > _WORST_GAP * total + 4 * step * slowness[offsets[:-1]]
        )
        share = time / np.repeat(np.maximum(total, 1e-300), np.diff(offsets))
        share[offsets[:-1][total == 0]] = 1.0
        return Rays(offsets, start, end, slowness, share, lost)


@tf.inlined
def _cell(at: float, count: int) -> tuple[int, int, float]:
    low = min(max(int(at), 0), max(count - 2, 0))
    return low, min(low + 1, count - 1), min(max(at - low, 0.0), 1.0)


@tf.inlined
def _linear(
    f: Floats, h: Floats, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """Return the trilinear value at a place, and its gradient."""
    i, i1, u = _cell(x / h[0], f.shape[0])
    j, j1, v = _cell(y / h[1], f.shape[1])
    k, k1, w = _cell(z / h[2], f.shape[2])
    a, b, c, d = f[i, j, k], f[i, j1, k], f[i1, j, k], f[i1, j1, k]
    da, db, dc, dd = f[i, j, k1] - a, f[i, j1, k1] - b, f[i1, j, k1] - c, f[i1, j1, k1] - d
    a, b, c, d = a + w * da, b + w * db, c + w * dc, d + w * dd
    near, far = a + v * (b - a), c + v * (d - c)
    across = (1 - u) * (b - a) + u * (d - c)
    up = (1 - u) * (da + v * (db - da)) + u * (dc + v * (dd - dc))
    return near + u * (far - near), (far - near) / h[0], across / h[1], up / h[2]


@tf.compiled
def interpolated(values: Floats, spacing: Floats, places: Floats) -> Floats:
    out = np.empty(len(places))
    for n in range(len(places)):
        out[n] = _linear(values, spacing, places[n, 0], places[n, 1], places[n, 2])[0]
    return out


@tf.inlined
def _moved(
    tau: Floats,
    h: Floats,
    source: Floats,
    top: Floats,
    start: tuple[float, float, float],
    at: tuple[float, float, float],
    step: float,
) -> tuple[float, float, float]:
    """Return the place that is a step from `start`, down the gradient of the time `at` another."""
    value, gx, gy, gz = _linear(tau, h, *at)
    x, y, z = at[0] - source[0], at[1] - source[1], at[2] - source[2]
    square = x * x + y * y + z * z
    gx, gy, gz = value * x + square * gx, value * y + square * gy, value * z + square * gz
    factor = step / max(math.sqrt(gx * gx + gy * gy + gz * gz), 1e-300)
    x = min(max(start[0] - factor * gx, 0.0), h[0] * (tau.shape[0] - 1))
    y = min(max(start[1] - factor * gy, 0.0), h[1] * (tau.shape[1] - 1))
    z = min(max(start[2] - factor * gz, 0.0), h[2] * (tau.shape[2] - 1))
    return x, y, z if top.size == 1 else min(z, _linear(top, h, x, y, 0.0)[0])


@tf.compiled
def _descend(
    tau: Floats, h: Floats, source: Floats, top: Floats, ends: Floats, step: float, most: Ints
) -> tuple[Ints, Floats, Bools]:
    points, lost = np.empty((most.sum() + 2 * len(ends), 3)), np.zeros(len(ends), dtype=np.bool_)
    offsets, n = np.zeros(len(ends) + 1, dtype=np.int64), 0
    for ray in range(len(ends)):
        at = ends[ray, 0], ends[ray, 1], ends[ray, 2]
        for taken in range(most[ray] + 1):
            points[n, 0], points[n, 1], points[n, 2], n = at[0], at[1], at[2], n + 1
            x, y, z = at[0] - source[0], at[1] - source[1], at[2] - source[2]
            if x * x + y * y + z * z <= 4 * step * step:
                break
            lost[ray] = taken == most[ray]
            at = _moved(
                tau, h, source, top, at, _moved(tau, h, source, top, at, at, step / 2), step
            )
        if lost[ray]:
            n = offsets[ray] + 1
        points[n, 0], points[n, 1], points[n, 2], n = source[0], source[1], source[2], n + 1
        offsets[ray + 1] = n
    return offsets, points[:n], lost
