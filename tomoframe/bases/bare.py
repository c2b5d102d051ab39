"""The stand-in basis of a matrix that comes without geometry."""

import numpy as np
from attrs import frozen
from scipy import sparse

from tomoframe.arrays import Floats, Sparse
from tomoframe.geometry import Field, Indices
from tomoframe.protocols.model import Unknowns


@frozen
class BareBasis:
    """Each unknown is its own function, so the integral of the square is ‖x‖²."""

    domain: Indices

    @property
    def n_unknowns(self) -> int:
        return self.domain.count

    def evaluate(self, points: Floats) -> Sparse:
        inside = self.domain.contains(points)
        where = np.flatnonzero(inside), points[inside, 0].astype(np.int64)
        return sparse.csr_array((np.ones(inside.sum()), where), (len(points), self.n_unknowns))


def bare_unknowns(count: int) -> Unknowns:
    domain = Indices(count)
    field = Field(name="x", domain=domain, long_name="Solution", units="1", scale=1.0)
    return Unknowns(field, BareBasis(domain), slice(0, count))
