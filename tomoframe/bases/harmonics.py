"""Real spherical harmonics with ∫ Y² dΩ = 1 and no Condon-Shortley sign.

Degree l and order m stand at the index l² + l + m; a negative m is the sine of |m| times longitude.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy
from attrs import frozen
from scipy import sparse
from scipy.special import sph_legendre_p_all

from tomoframe.arrays import Floats, Ints, Sparse
from tomoframe.bases.rings import Rings
from tomoframe.geometry import Grid, Sphere, to_cartesian, to_geographic
from tomoframe.linalg import Operator
from tomoframe.protocols.parameterization import Gradient
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.memory import require_memory

_CELLS_PER_WAVELENGTH = 6
_COARSEST_CELL = 2.0  # degrees
_HIGHEST_DEGREE = 640  # a little above this, SciPy's functions are NaN
_HIGHEST_ROTATED = 24  # degree; the rotation is dense, and beyond this costs more than it saves
_VALUES_AT_ONCE = 2**15  # SciPy is slower once they outgrow the processor's cache


def _legendre(lmax: int, latitude: Floats) -> Iterator[tuple[slice, Floats]]:
    """Yield batches of the latitudes, each with its functions by degree, order and latitude."""
    if lmax > _HIGHEST_DEGREE:
        raise InputError(f"lmax is {lmax}, and harmonics reach degree {_HIGHEST_DEGREE}. Lower it.")
    orders = np.arange(lmax + 1)
    factors = np.where(orders, math.sqrt(2) * (-1.0) ** orders, 1)[:, None]
    step = max(1, _VALUES_AT_ONCE // (lmax + 1) ** 2)
    for first in range(0, len(latitude), step):
        batch = slice(first, first + step)
        functions = sph_legendre_p_all(lmax, lmax, np.pi / 2 - latitude[batch])
        yield batch, factors * functions[0, :, : lmax + 1]


@frozen
class Harmonics:
    """All the harmonics up to degree `lmax`, on the whole sphere."""

    domain: Sphere
    lmax: int
    refinement: float = 1.0

    convention = (
        "Real spherical harmonics. Normalisation: orthonormal, so that the square of each integrates "
        "to 1 over the unit sphere. Sign: no Condon-Shortley phase. Degree l and order m are at the "
        "index l*l + l + m; m >= 0 goes with cos(m longitude), and m < 0 with sin(|m| longitude)."
    )

    @property
    def n_unknowns(self) -> int:
        return (self.lmax + 1) ** 2

    @property
    def degrees(self) -> Ints:
        return np.repeat(np.arange(self.lmax + 1), 2 * np.arange(self.lmax + 1) + 1)

    @property
    def cell_size(self) -> float:
        return (
            min(360 / (self.lmax + 0.5) / _CELLS_PER_WAVELENGTH, _COARSEST_CELL) / self.refinement
        )

    @property
    def spacing(self) -> float:
        return self.domain.radius * math.radians(self.cell_size)

    def grid(self) -> Grid:
        return self._regular.grid()

    def on_grid(self) -> Operator:
        return self.on_rings(self._regular)

    @property
    def _regular(self) -> Rings:
        return Rings.covering(self.domain, self.cell_size, equal_area=False)

    def evaluate(self, points: Floats) -> Floats:
        latitude, longitude = np.radians(to_geographic(points)[:2])
        degrees = self.degrees
        orders = np.arange(self.n_unknowns) - degrees * (degrees + 1)
        values = np.empty((len(points), self.n_unknowns))
        for batch, functions in _legendre(self.lmax, latitude):
            angles = np.outer(np.arange(self.lmax + 1), longitude[batch])
            waves = np.vstack([np.cos(angles), np.sin(angles[:0:-1])])  # by order, as an index
            values[batch] = (functions[degrees, np.abs(orders)] * waves[orders]).T
        return values

    def on_rings(self, rings: Rings) -> Operator:
        return _Synthesis(self, rings)

    def conditioner(self) -> Floats | None:
        """Return a rotation to functions that each peak at one of some evenly spread points.

        Scaling those can make up for uneven coverage, which scaling harmonics cannot.
        """
        return self._rotation.copy() if self.lmax <= _HIGHEST_ROTATED else None

    @cached_property
    def _rotation(self) -> Floats:
        """Each fold of a cross-validation asks for it again."""
        number = np.arange(self.n_unknowns)
        latitude = np.degrees(np.arcsin((2 * number + 1) / len(number) - 1))
        spiral = to_cartesian(latitude, number * 180 * (3 - math.sqrt(5)))  # by the golden angle
        U, _, Vt = np.linalg.svd(self.evaluate(spiral))
        return np.asarray((U @ Vt).T)

    def mass_factor(self) -> Sparse:
        return sparse.eye_array(self.n_unknowns, format="csr")

    def gradient_factors(self, breaks: Sequence[float] = ()) -> Gradient:
        D = sparse.diags_array(np.sqrt(self.degrees * (self.degrees + 1.0)), format="csr")
        return Gradient(D, flat=np.eye(self.n_unknowns, 1))


class _Synthesis(Operator):
    """The values at the centres of global rings: sum over the degrees, then an FFT along each ring."""

    def __init__(self, basis: Harmonics, rings: Rings) -> None:
        super().__init__((rings.n_unknowns, basis.n_unknowns))
        self._size = size = basis.lmax + 1
        require_memory(
            12 * size**2 * len(rings.counts),  # a run has a second table, at least half as large
            f"The table of harmonics to degree {basis.lmax}",
            "Lower lmax or refinement.",
        )
        self._table = np.zeros((size, len(rings.counts), size))  # order, ring, degree
        for batch, functions in _legendre(basis.lmax, rings.middles):
            self._table[:, batch] = functions.transpose(1, 2, 0)
        degrees = basis.degrees
        orders = np.arange(basis.n_unknowns) - degrees * (degrees + 1)
        self._places = np.abs(orders), degrees, (orders < 0).astype(np.int64)
        first_centres = math.radians(rings.domain.region.west) + np.pi / rings.counts
        self._phases = np.exp(1j * np.outer(np.arange(size), first_centres))[:, :, None]
        # Rings with equally many cells are transformed together.
        self._groups = [
            (alike, np.arange(count)[:, None] + rings.first[alike])
            for count in np.unique(rings.counts)
            for alike in [np.flatnonzero(rings.counts == count)]
        ]

    def forward(self, v: Floats) -> Floats:
        size, k = self._size, v.shape[1]
        spread = np.zeros((size, size, 2, k))
        spread[self._places] = v
        sums = self._table @ spread.reshape(size, size, -1)
        waves = (sums[:, :, :k] - 1j * sums[:, :, k:]) * self._phases
        values = np.empty((self.shape[0], k))
        for alike, cells in self._groups:
            # On a short ring, high orders are indistinguishable from low ones.
            folded = np.zeros((*cells.shape, k), dtype=complex)
            for first in range(0, size, len(cells)):
                part = waves[first : first + len(cells), alike]
                folded[: len(part)] += part
            values[cells] = scipy.fft.ifft(folded, axis=0, norm="forward", overwrite_x=True).real
        return values

    def adjoint_of(self, u: Floats) -> Floats:
        size, k = self._size, u.shape[1]
        waves = np.empty((*self._table.shape[:2], k), dtype=complex)
        for alike, cells in self._groups:
            waves[:, alike] = scipy.fft.fft(u[cells], axis=0)[np.arange(size) % len(cells)]
        waves *= self._phases.conj()
        sums = self._table.transpose(0, 2, 1) @ np.concatenate([waves.real, -waves.imag], axis=2)
        coefficients: Floats = sums.reshape(size, size, 2, k)[self._places]
        return coefficients
