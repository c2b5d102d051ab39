"""The ground of a refraction survey, and the gradient of velocity under it that fits the times."""

import numpy as np
from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator
from scipy.optimize import least_squares
from scipy.spatial import QhullError

from tomoframe.arrays import Floats

_STEEPEST = 30.0  # g X / v₀, for the longest offset X


def highest(sensors: Floats) -> Floats:
    """Return the top sensor at each horizontal place. The last axis is height."""
    descending = sensors[np.argsort(-sensors[:, -1], kind="stable")]
    return np.asarray(descending[np.unique(descending[:, :-1], axis=0, return_index=True)[1]])


def heights(ground: Floats, places: Floats) -> Floats:
    """Return the ground over horizontal places: linear between its points, and level beyond them."""
    ground = highest(ground)
    known, height = ground[:, :-1], ground[:, -1]
    if known.shape[1] == 2:
        try:
            between = LinearNDInterpolator(known, height)(places)
            beyond = NearestNDInterpolator(known, height)(places)
            return np.asarray(np.where(np.isnan(between), beyond, between))
        except QhullError:  # the points lie on one line
            along = known[-1] - known[0]
            known, places = known @ along[:, None], places @ along[:, None]
    order = np.argsort(known[:, 0])
    return np.asarray(np.interp(places[:, 0], known[order, 0], height[order]))


def fitted_gradient(offsets: Floats, times: Floats) -> tuple[float, float]:
    """Return v₀ and g for which t = (2/g) asinh(g x / 2v₀) fits best. Large misfits count less."""
    longest, usual = offsets.max(), float(np.median(offsets / times))

    def misfits(logarithms: Floats) -> Floats:
        top, steepness = np.exp(logarithms)
        fitted = (
            2 * longest / (steepness * top * usual) * np.arcsinh(steepness * offsets / longest / 2)
        )
        return np.asarray((fitted - times) / np.median(times))

    limits = np.log([[1e-3, 1e-2], [10, _STEEPEST]])
    found = least_squares(misfits, [-0.5, 1.0], bounds=limits, loss="soft_l1", f_scale=0.05)
    top, steepness = np.exp(found.x)
    return float(top * usual), float(steepness * top * usual / longest)
