"""The physical quantities that data sense."""

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.geometry.domains import Domain, Shell


@frozen
class Total:
    """The absolute velocity that is written out beside a relative field."""

    name: str
    long_name: str
    units: str
    reference: float

    def of(self, x: Floats) -> Floats:
        """Return reference/(1 − x), or NaN for x ≥ 1.

        To first order this is reference × (1 + x). But times are linear in slowness, so only this
        velocity gives the predicted times where anomalies are large.
        """
        return self.reference / np.where(x < 1, 1 - x, np.nan)


@frozen
class Level:
    """A field's place in a stack of maps, which model.nc holds as one variable with a further axis."""

    stack: str
    axis: str
    value: float


@frozen(kw_only=True)
class Field:
    """One unknown function of position.

    Attributes
    ----------
    name, long_name, units
        How the field appears in model.nc and in figures.
    scale
        The value in `units` of a coefficient of 1: 100 for a fraction shown in %.
    domain
        Where the field is solved for, unless the parameterization says otherwise.
    sensed_depths
        The depths, in km, between which the data sense it, if that is known. A field that is
        sensed only outside its basis gets no unknowns.
    whole
        Whether the field is the whole quantity, and not a departure from a reference.
    total
        The absolute quantity to write out as well, if any.
    layers
        The edges, in km, of the layers that suit the data, if the kernel knows them.
    level
        Its place among like fields, such as the maps of several periods.
    """

    name: str
    domain: Domain
    long_name: str = ""
    units: str = "%"
    scale: float = 100.0
    sensed_depths: tuple[float, float] | None = None
    whole: bool = False
    total: Total | None = None
    layers: tuple[float, ...] | None = None
    level: Level | None = None

    def is_sensed_in(self, domain: Domain) -> bool:
        if self.sensed_depths is None or not isinstance(domain, Shell):
            return True
        top, bottom = self.sensed_depths
        return top < domain.bottom and bottom > domain.top
