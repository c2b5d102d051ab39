"""How many of the data's degrees of freedom a model takes up: the trace of H in A x = H d."""

import math

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.inversion.system import System

_EXACT_TRACE_ROWS = 300
_PROBED_ROWS = 100_000


def trace_probes(
    system: System, rng: np.random.Generator, most: int = _EXACT_TRACE_ROWS
) -> tuple[Floats, Floats]:
    """Return z, and the data σ z. The sum of z × the residuals of those data is N − tr H.

    Random signs serve, and fewer of them the more rows there are. There are at `most` so many.
    """
    rows = len(system.row_scale)
    if rows <= most:
        probes = np.eye(rows)
    else:
        draws = min(max(_PROBED_ROWS // rows, 1), 32, most)
        probes = rng.choice([-1.0, 1.0], (rows, draws)) / math.sqrt(draws)
    return probes, probes / np.where(system.row_scale > 0, system.row_scale, np.inf)[:, None]
