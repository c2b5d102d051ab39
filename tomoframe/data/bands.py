"""Rows whose errors are alike, such as those of one period."""

from collections.abc import Sequence

import numpy as np
from attrs import evolve

from tomoframe.arrays import Ints
from tomoframe.data.dataset import Data
from tomoframe.runtime.errors import InputError

OTHERS = "others"
_FEWEST = 30  # rows, from which an error can be told


def bands_in(data: Data, rows: slice | Ints) -> dict[str, Ints]:
    """Return by name the places of each band among some rows; none unless there are several.

    Bands with few rows go together.
    """
    if not (of := getattr(data.vocabulary.table, "bands", None)):
        return {}
    names, numbers = of(data.take(rows))
    counts = np.bincount(numbers[numbers >= 0], minlength=len(names))
    found: dict[str, Ints] = {
        str(names[n]): np.flatnonzero(numbers == n) for n in np.flatnonzero(counts >= _FEWEST)
    }
    if len(rest := np.flatnonzero(np.append(counts, 0)[numbers] < _FEWEST)):
        found[OTHERS] = rest
    return found if len(found) > 1 else {}


def with_bands_scaled(data: Data, rows: Ints, factors: Sequence[Sequence[object]]) -> Data:
    """Return the data with the errors of some rows times the factor of their band, given by name."""
    try:
        given = {str(name): float(str(factor)) for name, factor in factors}
    except (TypeError, ValueError):
        given = {}
    of = getattr(data.vocabulary.table, "bands", None)
    if not (of and given and all(0 < factor < np.inf for factor in given.values())):
        raise InputError(
            'data.sigma_scale must be a number above 0, or pairs as in [["love 40 s", 2]].'
        )
    names, numbers = of(data.take(rows))
    usual, sigma = given.get(OTHERS, float(np.median([*given.values()]))), np.array(data.sigma)
    sigma[rows] *= np.array([*(given.get(str(name), usual) for name in names), usual])[numbers]
    return evolve(data, sigma=sigma)
