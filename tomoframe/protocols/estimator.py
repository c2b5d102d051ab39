"""ResolutionEstimator: how far the model can be trusted."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, Protocol, runtime_checkable

import attrs
import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats, Ints
from tomoframe.linalg import Operator
from tomoframe.protocols.model import Unknowns
from tomoframe.protocols.options import among_its_literals

if TYPE_CHECKING:
    import xarray as xr


class Inverse(Protocol):
    """The real inversion, frozen: its matrix, errors, regularizer, weight, solver and stop rules.

    Write G for the map from data to model. Vectors may have a second axis, of many models or data
    sets, which are solved together; multiples of 16 go fastest.
    """

    @property
    def unknowns(self) -> Sequence[Unknowns]: ...

    @property
    def x(self) -> Floats:
        """The model that the real data gave."""

    @property
    def data(self) -> Floats: ...

    @property
    def residuals(self) -> Floats:
        """What neither the model nor the terms of events and stations explain."""

    @property
    def events(self) -> Ints:
        """The event of each row, counted from 0."""

    @property
    def has_sigma(self) -> bool:
        """Whether the errors of the data were given."""

    @property
    def sigma(self) -> Floats:
        """The standard error of each row: as given, or else estimated from the residuals."""

    @property
    def A(self) -> Operator:
        """The matrix from a model to its delays."""

    @property
    def W(self) -> Operator:
        """The weighting of the data: the misfit is ‖W (A x − d)‖², with events' shifts removed."""

    def solve(self, data: Floats) -> Floats:
        """Return G data, with any preferred model taken as zero."""

    def solve_transposed(self, x: Floats) -> Floats:
        """Return Gᵀ x, or raise InputError if the solver allows none."""

    def repeat(self, data: Floats, counts: Floats | None = None) -> Floats:
        """Return the model that the real run would give for these data, each row so many times."""

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Return models drawn from the posterior, with the regularizer taken as a Gaussian prior.

        Raise InputError unless the minimiser is unique and the solver reaches it.
        """

    def factored(self) -> "Inverse":
        """Return the same inverse, at more cost to set up and less for each solve, if there is one."""


@frozen(kw_only=True, eq=False)
class Map:
    """Values on the grid of one field, as `tomoframe.bases.sample` gives them.

    Attributes
    ----------
    shows
        Picks the units and colours. A "model" or an "error" is in the units of the coefficients,
        and is written out in those of the field; so is a "spike", whose colours span its peak. A
        "ratio" has no units, nor has a "kernel", which is drawn like a spike. A "length" is in km,
        or a box's units.
    group
        The report sets the maps of one group side by side.
    focus
        What the report should show: (depth,), (latitude, longitude) or (depth, latitude, longitude).
    """

    name: str
    field: str
    values: Floats
    long_name: str
    shows: Literal["model", "error", "spike", "ratio", "kernel", "length"] = attrs.field(
        default="model", validator=among_its_literals
    )
    group: str = ""
    focus: Sequence[float] = ()


@frozen(kw_only=True, eq=False)
class Estimate:
    """Maps for model.nc, numbers for summary.json, and arrays for ``result.estimates``.

    `meaning` says what is measured, and what is not. The report shows it with the maps and the
    numbers, and with those arrays that lie along "place", along depth, or are square.
    """

    meaning: str
    maps: Sequence[Map] = ()
    numbers: Mapping[str, float] = attrs.field(factory=dict)
    arrays: Mapping[str, "xr.DataArray"] = attrs.field(factory=dict)


@runtime_checkable
class ResolutionEstimator(Protocol):
    """Probes an inverse with models or data of its own.

    It may have ``bind(unknowns: Sequence[Unknowns]) -> Self``, which is called before the model is
    solved for, so that an option that does not suit the basis is refused early.
    """

    def estimate(self, inverse: Inverse, rng: np.random.Generator) -> Estimate:
        """Return the estimate, drawing all that is random from `rng`."""
