"""ResolutionEstimator: how far the model can be trusted."""

from collections.abc import Mapping, Sequence
from typing import Literal, Protocol, runtime_checkable

import numpy as np
from attrs import field, frozen

from tomoframe.arrays import Floats
from tomoframe.geometry import Field
from tomoframe.protocols.parameterization import Basis


@frozen(eq=False)
class Unknowns:
    """One field of the model: its basis, and where its coefficients stand in x."""

    field: Field
    basis: Basis
    columns: slice


class Inverse(Protocol):
    """The real inversion, frozen: its matrix, errors, regularizer, weight, solver and stop rules.

    Vectors may have a second axis, of many models or data sets, which are solved together.
    """

    @property
    def unknowns(self) -> Sequence[Unknowns]: ...

    @property
    def x(self) -> Floats:
        """The model that the real data gave."""

    @property
    def sigma(self) -> Floats:
        """The standard error of each row: the table's, or else the rms of the residuals."""

    def predict(self, x: Floats) -> Floats:
        """Return A x."""

    def solve(self, data: Floats) -> Floats:
        """Return the model for these data, with any preferred model taken as zero."""


@frozen(kw_only=True, eq=False)
class Map:
    """Values on the grid of one field, as `tomoframe.bases.sample` gives them.

    `shows` picks the units and colours. A "model" or an "error" is in the units of the
    coefficients, and is written out in those of the field. A "ratio" has none.
    """

    name: str
    field: str
    values: Floats
    long_name: str
    shows: Literal["model", "error", "ratio"] = "model"


@frozen(kw_only=True, eq=False)
class Estimate:
    """Maps for model.nc, and numbers for summary.json. The report shows both, with `meaning`."""

    meaning: str
    maps: Sequence[Map] = ()
    numbers: Mapping[str, float] = field(factory=dict)


@runtime_checkable
class ResolutionEstimator(Protocol):
    """Probes an inverse with models or data of its own."""

    def estimate(self, inverse: Inverse, rng: np.random.Generator) -> Estimate:
        """Return the estimate, drawing all that is random from `rng`."""
