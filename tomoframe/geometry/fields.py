"""The physical quantities that data sense."""

from attrs import frozen

from tomoframe.geometry.domains import Domain, Shell


@frozen
class Total:
    """The absolute quantity ``reference × (1 + x)``, written out beside a relative field."""

    name: str
    long_name: str
    units: str
    reference: float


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
    total
        The absolute quantity to write out as well, if any.
    """

    name: str
    domain: Domain
    long_name: str = ""
    units: str = "%"
    scale: float = 100.0
    sensed_depths: tuple[float, float] | None = None
    total: Total | None = None

    def is_sensed_in(self, domain: Domain) -> bool:
        if self.sensed_depths is None or not isinstance(domain, Shell):
            return True
        top, bottom = self.sensed_depths
        return top < domain.bottom and bottom > domain.top
