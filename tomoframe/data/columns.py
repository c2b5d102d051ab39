"""How a kind of table declares its columns, and what it makes of them."""

from collections.abc import Sequence
from typing import Literal, get_args

from attrs import field, frozen, validators

from tomoframe.arrays import Floats

Role = Literal["geometry", "value", "error", "source", "receiver"]
Content = Literal[
    "number", "latitude", "longitude", "depth", "height", "x", "y", "z",
    "text", "name", "phase", "arc",
]  # fmt: skip

# The square of the ratio of two such numbers is still a float.
LARGEST = 1e60
# The columns that the core adds: errors in the unit of the value column, and names by role.
SIGMA = "sigma"
LABELS = {"source": "event", "receiver": "station"}
_ANGLES = {"latitude": (-90.0, 90.0), "longitude": (-360.0, 360.0)}


@frozen
class Column:
    """One column of a kind of table.

    Attributes
    ----------
    role
        A table needs one "value" column; of several, the first declared is used. An "error" column
        is optional, and the first declared is in the units of the data. The others say where a
        datum was measured: its "source", its "receiver", or any further "geometry". Rows that
        agree in their source are one event.
    holds
        What the core may take it for: a "latitude" or "longitude" in degrees, a "depth" in km, a
        "height" in m, a coordinate "x", "y" or "z" in a box, a "phase" name, or an "arc" that is
        major or minor. Otherwise it is any "number" or "text".
    units
        A header may state them, as in "depth (km)". A value or error whose name ends in `_s` and
        whose units are "s" may also be given in ms, us or ns.
    limits, hint
        A row with a number outside is rejected, with the hint as the likely cause.
    aliases
        Other headers for it. Case, spaces and punctuation do not count.
    required, needs
        Whether a table must have this column of geometry; and another that must come with it.
    may_be_blank
        Whether an empty cell is NaN, and no reason to reject its row.
    is_delay
        Whether a value is a departure from the kernel's reference already, and not the whole datum.
    """

    name: str
    role: Role = field(validator=validators.in_(get_args(Role)))
    holds: Content = field(default="number", validator=validators.in_(get_args(Content)))
    units: str = field(kw_only=True)
    limits: tuple[float, float] = field(kw_only=True)
    hint: str = field(default="is it a mark for no value, or in another unit?", kw_only=True)
    aliases: Sequence[str] = field(default=(), kw_only=True, converter=tuple[str, ...])
    required: bool = field(default=True, kw_only=True)
    needs: str | None = field(default=None, kw_only=True)
    may_be_blank: bool = field(default=False, kw_only=True)
    is_delay: bool = field(default=False, kw_only=True)

    @units.default
    def _usual_units(self) -> str:
        return (
            "degrees"
            if self.holds in _ANGLES
            else {"depth": "km", "height": "m"}.get(self.holds, "")
        )

    @limits.default
    def _usual_limits(self) -> tuple[float, float]:
        return _ANGLES.get(self.holds, (1 / LARGEST if self.role == "error" else -LARGEST, LARGEST))

    @property
    def is_numeric(self) -> bool:
        return self.holds not in ("text", "name", "phase", "arc")

    @property
    def is_measured(self) -> bool:
        return self.role in ("value", "error")


@frozen(kw_only=True, eq=False)
class Observed:
    """The data in a table's columns. Each row needs a whole value or a delay; the other may be NaN.

    Attributes
    ----------
    whole
        The data, from which the core takes off the kernel's reference.
    delays
        The data as departures from that reference.
    sigma
        Their standard errors; NaN or None where none are known.
    units
        Those of the data; by default those of the first value column.
    """

    whole: Floats | None = None
    delays: Floats | None = None
    sigma: Floats | None = None
    units: str | None = None
