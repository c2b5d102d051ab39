"""Filtered back projection."""

from collections.abc import Iterator
from functools import partial
from typing import Self

import numpy as np
from attrs import frozen
from scipy.signal import fftconvolve

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.bases import project
from tomoframe.geometry import Box
from tomoframe_straight.kernel import ends_of
from tomoframe_straight.sinograms import WIDEST_GAP, rebinned, truncated_share

_MOST_TRUNCATED = 0.1  # of the views; noise may make a few look so


@frozen(kw_only=True)
class FilteredBackprojection:
    """Filters each view by |frequency| and sums the views. Rays that are not parallel are rebinned."""

    traits = tf.Traits(needs="geometry", reaches="none", sequential=True, regularized=False)

    def bind(self, outline: tf.Outline) -> Self:
        data = outline.data
        if data is None or data.kind != "straight rays" or "sz" in data.columns:
            raise tf.InputError(
                "The solver 'fbp' is for straight rays in a plane; 'lsqr' can serve."
            )
        angles = np.sort(_lines(data, np.zeros(2))[0])
        if (gap := np.diff(angles, append=angles[0] + np.pi).max()) > WIDEST_GAP:
            raise tf.InputError(
                f"The solver 'fbp' needs views from all sides, and these leave a gap of "
                f"{np.degrees(gap):.0f}°. The solver 'lsqr' can serve."
            )
        _require_whole_views(data)
        if outline.weighted:
            tf.warn(
                "Filtered back projection does not weight rows by σ, as the solver 'lsqr' does."
            )
        return self

    def iterate(self, problem: tf.Problem) -> Iterator[tf.State]:
        A = problem.A
        assert isinstance(A, tf.Sensitivity) and A.data is not None
        basis = A.unknowns[0].basis
        assert isinstance(basis.domain, Box)
        centre = np.mean(basis.domain.bounds, axis=1)
        used = problem.row_scale > 0
        theta, s = (values[used] for values in _lines(A.data, centre))
        angles, offsets, sinograms, _ = rebinned(
            theta, s, problem.rhs[used] / problem.row_scale[used, None]
        )
        # The ramp filter, sampled in space; it reaches twice as far as the rays, into the corners.
        step, n = offsets[1] - offsets[0], len(offsets)
        lags = np.arange(-n, n + 1)
        ramp = np.where(lags == 0, 0.25, -(lags % 2) / np.maximum((np.pi * lags) ** 2, 1)) / step
        filtered = fftconvolve(sinograms, ramp[None, :, None], axes=1)
        wide = offsets[0] + step * np.arange(-n, 2 * n)
        around = np.concatenate([[angles[-1] - np.pi], angles, [angles[0] + np.pi]])
        shares = (around[2:] - around[:-2]) / 2

        def image(views: Floats, points: Floats) -> Floats:
            (x, y), total = (points - centre).T, np.zeros(len(points))
            for angle, share, view in zip(angles, shares, views, strict=True):
                total += share * np.interp(x * np.cos(angle) + y * np.sin(angle), wide, view)
            in_view = np.hypot(x, y) <= np.abs(offsets).max() + step / 2
            return np.where(in_view, total, 0.0)

        columns = [project(basis, partial(image, views)) for views in np.moveaxis(filtered, 2, 0)]
        yield tf.State(x=np.column_stack(columns))


def _lines(data: tf.Data, centre: Floats) -> tuple[Floats, Floats]:
    """Return θ from 0 to π, and s, of the lines (x, y)·(cos θ, sin θ) = s about a centre."""
    source, receiver = ends_of(data)
    dx, dy = (receiver - source).T
    theta = (np.arctan2(-dx, dy) + 1e-9) % np.pi - 1e-9
    x, y = (source - centre).T
    return theta, x * np.cos(theta) + y * np.sin(theta)


def _require_whole_views(data: tf.Data) -> None:
    """Raise InputError if the object is wider than the views, as the filter needs all of each."""
    if not np.ptp(data.values) > 0:  # a table of geometry alone
        return
    ends = np.vstack(ends_of(data))
    low, high = ends.min(axis=0), ends.max(axis=0)
    sinogram = rebinned(*_lines(data, (low + high) / 2), data.values[:, None])
    if (share := truncated_share(sinogram, (high - low) / 2)) > _MOST_TRUNCATED:
        raise tf.InputError(
            f"The solver 'fbp' needs views that span the object, and {share:.0%} of these are "
            "truncated: they end far from zero. Take off any background, or use the solver 'lsqr' "
            "with rays and bounds that reach through the whole object."
        )
