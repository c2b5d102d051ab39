"""Rebin line integrals into parallel views, in which each line counts once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree

from tomoframe.arrays import Bools, Floats, Ints

WIDEST_GAP = np.radians(20)
_FAINT = 0.1  # of the largest integral


class Sinogram(NamedTuple):
    """Integrals along x cos θ + y sin θ = offset, in the shape (angles, even offsets, k).

    `seen` marks the lines that were measured, or lie between such. The others fade to zero.
    """

    angles: Floats
    offsets: Floats
    values: Floats
    seen: Bools


def rebinned(theta: Floats, s: Floats, values: Floats) -> Sinogram:
    """Return the sinogram of any lines with θ from 0 to π. It is linear in the values."""
    order = np.argsort(theta)
    views = np.split(order, np.flatnonzero(np.diff(theta[order]) > 1e-5) + 1)
    is_parallel = (
        np.median([len(view) for view in views]) >= 4
        and len(views) <= len(theta) / 8
        and max(np.ptp(theta[view]) for view in views) < 1e-3
    )
    return _of_views(views, theta, s, values) if is_parallel else _of_scatter(theta, s, values)


def _of_views(views: Sequence[Ints], theta: Floats, s: Floats, values: Floats) -> Sinogram:
    angles = np.array([theta[view[0]] for view in views])
    profiles = [_merged(s[view], values[view], 1e-5 * np.ptp(s)) for view in views]
    step = float(np.median(np.concatenate([np.diff(at) for at, _ in profiles])))
    offsets = np.linspace(s.min(), s.max(), round(np.ptp(s) / step) + 1)
    sinogram, seen = _sampled(profiles, offsets, step)
    if seen.all():
        return Sinogram(angles, offsets, sinogram, seen)
    # A detector to one side misses lines that the views from across the object have.
    mirrored, seen_mirrored = _sampled(profiles, -offsets, step)
    around = np.concatenate([angles - np.pi, angles, angles + np.pi])
    for j in np.flatnonzero(~seen.all(axis=0)):
        known = np.concatenate([seen_mirrored[:, j], seen[:, j], seen_mirrored[:, j]])
        walls = np.r_[-np.inf, around[known], np.inf]
        gaps = np.diff(walls)[np.searchsorted(around[known], angles)]
        if (bridged := ~seen[:, j] & (gaps <= 2.001 * WIDEST_GAP)).any():
            lines = np.vstack([mirrored[:, j], sinogram[:, j], mirrored[:, j]])[known]
            for k, column in enumerate(lines.T):
                sinogram[bridged, j, k] = np.interp(angles[bridged], around[known], column)
            seen[bridged, j] = True
    return Sinogram(angles, offsets, sinogram, seen)


def _merged(s: Floats, values: Floats, slack: float) -> tuple[Floats, Floats]:
    """Return a view's distinct offsets in order, with the mean of the values at each."""
    order = np.argsort(s)
    firsts = np.flatnonzero(np.diff(s[order], prepend=-np.inf) > slack)
    counts = np.diff(firsts, append=len(s))
    return s[order][firsts], np.add.reduceat(values[order], firsts) / counts[:, None]


def _sampled(
    profiles: list[tuple[Floats, Floats]], offsets: Floats, step: float
) -> tuple[Floats, Bools]:
    """Return each view at these offsets, and which of them lie within it."""
    sinogram = [
        [np.interp(offsets, np.r_[at[0] - step, at, at[-1] + step], np.r_[0, c, 0]) for c in view.T]
        for at, view in profiles
    ]
    seen = [(offsets > at[0] - step / 100) & (offsets < at[-1] + step / 100) for at, _ in profiles]
    return np.transpose(sinogram, (0, 2, 1)), np.array(seen)


def _of_scatter(theta: Floats, s: Floats, values: Floats) -> Sinogram:
    count, stretch = max(round(np.sqrt(len(theta))), 4), np.pi / np.ptp(s)
    angles, offsets = np.arange(count) * np.pi / count, np.linspace(s.min(), s.max(), count)
    # The line (θ + π, −s) is the line (θ, s), which closes the gap at either end.
    known = np.vstack(
        [np.column_stack([theta + turn * np.pi, (-1) ** turn * s * stretch]) for turn in (-1, 0, 1)]
    )
    near = np.abs(known[:, 0] - np.pi / 2) < np.pi / 2 + 2 * WIDEST_GAP
    wanted = np.stack(np.meshgrid(angles, offsets * stretch, indexing="ij"), axis=-1)
    between = LinearNDInterpolator(known[near], np.tile(values, (3, 1))[near])(wanted)
    is_near = KDTree(known[near]).query(wanted)[0] <= max(WIDEST_GAP, 3 * np.pi / count)
    seen = is_near & np.isfinite(between[..., 0])
    return Sinogram(angles, offsets, np.where(seen[..., None], between, 0.0), seen)


def truncated_share(sinogram: Sinogram, half_sides: Floats) -> float:
    """Return the share of views that stop inside the object, and short of the box round the rays."""
    angles, offsets, values, seen = sinogram
    values, step = np.abs(values[..., 0]), offsets[1] - offsets[0]
    noise = np.median(np.abs(np.diff(values, 2)))  # 1.65 σ
    least = max(_FAINT * np.quantile(values[seen], 0.99), 2 * noise)
    reach = np.abs(np.column_stack([np.cos(angles), np.sin(angles)])) @ half_sides
    views, is_cut = np.arange(len(angles)), np.zeros(len(angles), dtype=bool)
    for way in (1, -1):
        at = seen[:, ::way].argmax(axis=1)
        end, inner = (values[:, ::way][views, np.minimum(at + i, len(offsets) - 1)] for i in (0, 1))
        # At a round edge the square falls linearly. Here it would need over two steps to vanish.
        goes_on = (end > least) & (3 * end**2 > 2 * inner**2)
        is_cut |= goes_on & (np.abs(offsets[::way][at] - 2 * way * step) < reach)
    return float(is_cut.mean())
