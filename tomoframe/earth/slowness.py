"""The vertical slowness along rays, from which all sensitivities to depth follow."""

import math
from typing import NamedTuple

import numpy as np

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.earth.shells import Shells
from tomoframe.runtime.jit import in_place

_GRAZING = 1e-8  # (η/u)² below which a ray is at its turning point


class Steps(NamedTuple):
    """For the step that leads to each node: η = √(u² − p²) at its two ends, and k of u ∝ r^k."""

    eta_before: Floats
    eta: Floats
    k: Floats


def steps_of(shells: Shells, offsets: Ints, radius: Floats, shear: Bools, p: Floats) -> Steps:
    steps = Steps(*np.zeros((3, len(radius))))
    _fill(shells, offsets, radius, shear, p, steps)
    return steps


@in_place
def _fill(
    shells: Shells, offsets: Ints, radius: Floats, shear: Bools, p: Floats, steps: Steps
) -> None:
    edges, s = shells.radius, 0
    for row in range(len(p)):
        for node in range(offsets[row] + 1, offsets[row + 1]):
            middle, w = (radius[node - 1] + radius[node]) / 2, int(shear[node])
            while s > 0 and middle > edges[s]:
                s -= 1
            while s < len(edges) - 2 and middle < edges[s + 1]:
                s += 1
            steps.k[node] = shells.k[w, s]
            for r, eta in ((radius[node - 1], steps.eta_before), (radius[node], steps.eta)):
                u = shells.u_bottom[w, s]
                if r != edges[s + 1]:
                    u = shells.u_top[w, s] * (
                        1.0 if r == edges[s] else (r / edges[s]) ** shells.k[w, s]
                    )
                squared = u * u - p[row] * p[row]
                eta[node] = math.sqrt(squared) if squared > _GRAZING * u * u else 0.0
