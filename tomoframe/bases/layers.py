"""The simplest radial basis: one constant between each two depths."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen
from scipy import sparse

from tomoframe.arrays import Floats, Sparse
from tomoframe.bases.integrals import layer_differences
from tomoframe.geometry import Axis, Shell
from tomoframe.geometry.domains import DEPTH_SLACK
from tomoframe.runtime.errors import InputError

_MOST_LAYERS = 2_000  # smoothing and projection factor a dense matrix of this order


@frozen(eq=False)
class Layers:
    """Layers between ascending `depths` in km, in a planet of `radius` km."""

    depths: Floats
    radius: float

    @property
    def n_unknowns(self) -> int:
        return len(self.depths) - 1

    @property
    def axis(self) -> Axis:
        return Axis("depth", self.depths)

    def evaluate(self, depth: Floats) -> Sparse:
        inside = (depth >= self.depths[0] - DEPTH_SLACK) & (depth <= self.depths[-1] + DEPTH_SLACK)
        layer = np.searchsorted(self.depths[1:-1], depth[inside], side="right")
        offsets = np.concatenate([[0], np.cumsum(inside)])
        return sparse.csr_array(
            (np.ones(len(layer)), layer, offsets), (len(depth), self.n_unknowns)
        )

    def mass_factor(self, power: int) -> Sparse:
        primitive = (1 - self.depths / self.radius) ** (power + 1) / (power + 1)
        return sparse.diags_array(np.sqrt(-np.diff(primitive)))

    def derivative_factor(self, breaks: Sequence[float] = ()) -> Sparse:
        return layer_differences(self.axis, self.radius, breaks)


def layer_depths(layers: int | Sequence[float], domain: Shell, option: str = "layers") -> Floats:
    """Return the edges of a count of equal layers through a shell, or check a list of edges.

    >>> layer_depths(2, Shell(0, 2891)).tolist()
    [0.0, 1445.5, 2891.0]
    """
    if isinstance(layers, int | np.integer):
        if not 1 <= layers <= _MOST_LAYERS:
            raise InputError(f"{option} is {layers}; give a count from 1 to {_MOST_LAYERS:,}.")
        return np.linspace(domain.top, domain.bottom, layers + 1)
    depths = np.array(layers, dtype=float)
    if len(depths) > _MOST_LAYERS + 1:
        raise InputError(f"{option} lists {len(depths):,} depths; give {_MOST_LAYERS:,} or fewer.")
    if (
        len(depths) < 2
        or (np.diff(depths) <= 0).any()
        or depths[0] < 0
        or depths[-1] > domain.radius
    ):
        raise InputError(
            f"{option} is {depths.tolist()}; list at least two depths in km, the top first, "
            f"increasing, and from 0 to {domain.radius:g}."
        )
    return depths
