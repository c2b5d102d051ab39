"""The layers that wavelengths can tell apart, and the 1-D model that fits a survey's mean curves."""

from collections.abc import Mapping

import numpy as np

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.data import Branch
from tomoframe_dispersion.columns import column_of, density_for, vp_for
from tomoframe_dispersion.modes import DENSITY, VPH, VPV, VSH, VSV, modes

_THICKENING = 1.22
_ERROR = 0.005  # of a mean velocity
_BEND, _STRAY = 0.04, 0.3  # usual sizes of the second difference of ln vs, and of its departure
_MOST_STEPS = 20


def layer_edges(velocities: Mapping[Branch, float]) -> list[float]:
    """Return depths from 0 to about the longest wavelength. Layers thicken downwards."""
    lengths = [branch.period * velocity for branch, velocity in velocities.items()]
    edges, thickness = [0.0], max(min(lengths) / 7, max(lengths) / 2000)
    while edges[-1] < min(0.75 * max(lengths), 2000):
        edges.append(float(f"{edges[-1] + thickness:.3g}"))
        thickness *= _THICKENING
    return edges


def _rows(tops: Floats, logarithms: Floats) -> list[list[float]]:
    vs = np.exp(logarithms)
    rows: list[list[float]] = np.column_stack(
        [tops, vp_for(vs), vs, density_for(vp_for(vs))]
    ).tolist()
    return rows


def mean_model(velocities: Mapping[Branch, float], radius: float | None) -> list[list[float]]:
    """Return uniform layers as rows of top, vp, vs and density. The last is a half-space.

    Vp and density follow vs as in ordinary rocks and sediments.
    """
    tops, observed = np.array(layer_edges(velocities)), np.log(list(velocities.values()))
    # A wave senses about a third of its wavelength down, where vs is a tenth above its velocity.
    depths = np.array([branch.period for branch in velocities]) * np.exp(observed) / 3
    order, middles = np.argsort(depths), np.append(tops[1:] + tops[:-1], 2.2 * tops[-1]) / 2
    guess = np.maximum.accumulate(np.interp(middles, depths[order], observed[order] + 0.1))
    guess[-3:] += [0.01, 0.02, 0.04]
    bends, strays = np.diff(np.eye(len(tops)), 2, axis=0) / _BEND, np.eye(len(tops)) / _STRAY
    strays[-1, -1] *= 5  # the half-space must keep the waves from leaking

    def linearized(x: Floats) -> tuple[Floats, Floats]:
        found, slopes = _predicted(tops, x, list(velocities), radius)
        misfits = np.nan_to_num(observed - found, nan=1.0) / _ERROR
        scale = (1 + (misfits / 4) ** 2) ** -0.25  # so that one odd period cannot rule
        rhs = np.concatenate([scale * misfits, -bends @ x, strays @ (guess - x)])
        return np.vstack([scale[:, None] * slopes / _ERROR, bends, strays]), rhs

    x, share = guess, 1.0
    matrix, rhs = linearized(x)
    for _ in range(_MOST_STEPS):
        step = np.linalg.lstsq(matrix, rhs, rcond=None)[0]
        step *= share / max(np.abs(step).max() / 0.3, 1)
        if np.abs(step).max() < 1e-3:
            break
        trial = linearized(x + step)
        if trial[1] @ trial[1] < rhs @ rhs:
            x, (matrix, rhs) = x + step, trial
        else:
            share /= 2
    if not 0.005 < np.exp(x).min() <= np.exp(x).max() < 20:
        raise tf.InputError(
            "No 1-D model fits these velocities. Check their units, or set kernel.earth."
        )
    rows: list[list[float]] = np.round(_rows(tops, x), 5).tolist()
    return rows


def _predicted(
    tops: Floats, x: Floats, branches: list[Branch], radius: float | None
) -> tuple[Floats, Floats]:
    """Return ln(velocity) of each branch, and its derivatives by each layer's ln vs."""
    layers, radius = column_of(_rows(tops, x), radius)
    _, of_vp, _, of_density = np.log(
        np.divide(*(np.array(_rows(tops + 1, x + d)) for d in (1e-4, 0)))
    ).T
    found, slopes = np.empty(len(branches)), np.empty((len(branches), len(x)))
    for n, (wave, measure, overtone, period) in enumerate(branches):
        speed, kernels = modes(
            layers[None], layers[:0], radius, np.array([period]), wave, overtone, measure
        )
        by = kernels[0, 0].T
        found[n] = np.log(speed[0, 0]) if speed[0, 0] > 0 else np.nan
        slopes[n] = (
            by[VSV] + by[VSH] + 1e4 * (of_vp * (by[VPV] + by[VPH]) + of_density * by[DENSITY])
        )
    return found, slopes
