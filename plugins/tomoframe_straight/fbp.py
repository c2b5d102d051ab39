"""Filtered back projection."""

from collections.abc import Iterator
from functools import partial
from typing import Self

import numpy as np
from attrs import frozen
from scipy.interpolate import LinearNDInterpolator
from scipy.signal import fftconvolve

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.bases import project
from tomoframe.geometry import Box
from tomoframe_straight.kernel import ends_of

_WIDEST_GAP = np.radians(20)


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
        if (gap := np.diff(angles, append=angles[0] + np.pi).max()) > _WIDEST_GAP:
            raise tf.InputError(
                f"The solver 'fbp' needs views from all sides, and these leave a gap of "
                f"{np.degrees(gap):.0f}°. The solver 'lsqr' can serve."
            )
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
        angles, offsets, sinograms = _parallel(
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


def _parallel(theta: Floats, s: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return angles, even offsets, and sinograms of shape (angles, offsets, k)."""
    order = np.argsort(theta)
    views = np.split(order, np.flatnonzero(np.diff(theta[order]) > 1e-6) + 1)
    if np.median([len(view) for view in views]) >= 4 and len(views) <= len(theta) / 8:
        views = [view[np.argsort(s[view])] for view in views]
        gaps = np.concatenate([np.diff(s[view]) for view in views])
        step = float(np.median(gaps[gaps > 1e-9 * np.ptp(s)]))
        offsets = np.linspace(s.min(), s.max(), round(np.ptp(s) / step) + 1)
        ends = [np.r_[s[view][0] - step, s[view], s[view][-1] + step] for view in views]
        sinograms = [
            [np.interp(offsets, at, np.r_[0, column[view], 0]) for column in values.T]
            for view, at in zip(views, ends, strict=True)
        ]
        return (
            np.array([theta[view[0]] for view in views]),
            offsets,
            np.transpose(sinograms, (0, 2, 1)),
        )
    # The line (θ + π, −s) is the line (θ, s), which closes the gap at either end.
    count = max(round(np.sqrt(len(theta))), 4)
    angles, offsets = np.arange(count) * np.pi / count, np.linspace(s.min(), s.max(), count)
    known = np.vstack(
        [
            np.column_stack([theta + turn * np.pi, (-1) ** turn * s * np.pi / np.ptp(s)])
            for turn in (-1, 0, 1)
        ]
    )
    near = np.abs(known[:, 0] - np.pi / 2) < np.pi / 2 + _WIDEST_GAP
    between = LinearNDInterpolator(known[near], np.tile(values, (3, 1))[near], fill_value=0.0)
    return angles, offsets, between(angles[:, None], offsets * np.pi / np.ptp(s))
