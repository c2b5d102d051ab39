"""The columns of a table of layers: their names, their units, and what follows from them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from tomoframe.runtime.errors import InputError

_LENGTH = {"km": 1.0, "m": 1e-3}
_SPEED = dict.fromkeys(("kms", "kmps", "kmsec", "kms1"), 1.0) | dict.fromkeys(
    ("ms", "mps", "msec", "ms1"), 1e-3
)
_DENSITY = {"gcm3": 1.0, "gcc": 1.0, "kgm3": 1e-3}
_VELOCITY = "v{0} {0} {0}vel vel{0} {0}velocity velocity{0} {0}wave {0}wavevelocity {0}speed"
# Without case, spaces and punctuation. Each may be followed by one of its units.
_QUANTITIES = {
    "top": ("top depth dep z ztop topdepth depthtop depthtotop layertop topoflayer", _LENGTH),
    "thickness": ("thickness thick thk h dz layerthickness", _LENGTH),
    "vp": (_VELOCITY.format("p") + " alpha α", _SPEED),
    "vs": (_VELOCITY.format("s") + " beta β", _SPEED),
    "ratio": ("vpvs vpvsratio", {}),
    "density": ("density dens rho ρ", _DENSITY),
}
_BY_HEADER = {
    name + unit: (quantity, size)
    for quantity, (names, units) in _QUANTITIES.items()
    for name in names.split()
    for unit, size in {"": 1.0, **units}.items()
}
_NEEDED = (("top", "thickness"), ("vp",), ("vs", "ratio"))


class Column(NamedTuple):
    position: int
    size: float = 1.0  # of its unit, in km, km/s or g/cm³


Columns: TypeAlias = dict[str, Column]
UNNAMED = {name: Column(i) for i, name in enumerate(("top", "vp", "vs", "density"))}


def _squeezed(cell: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", cell).lower())


def is_quantity(cell: str) -> bool:
    return _squeezed(cell) in _BY_HEADER


def is_unit(cell: str) -> bool:
    return any(_squeezed(cell) in units for _, units in _QUANTITIES.values())


def columns_of(header: Sequence[str], place: str) -> Columns:
    """Return where each quantity stands. Other columns are passed over, if none is missing."""
    columns: Columns = {}
    for position, cell in enumerate(header):
        if not is_quantity(cell):
            continue
        quantity, size = _BY_HEADER[_squeezed(cell)]
        if quantity in columns:
            twin = header[columns[quantity].position]
            raise InputError(f"{place}: {twin!r} and {cell!r} name one quantity. Remove one.")
        columns[quantity] = Column(position, size)
    if missing := [" or ".join(some) for some in _NEEDED if not columns.keys() & some]:
        raise InputError(
            f"{place}: the header {' '.join(header)[:100]!r} names no "
            f"{', and no '.join(missing).replace('ratio', 'vp/vs')}. Name the columns top_km, vp "
            "and vs, in km and km/s. If the line is a title, put such a header under it."
        )
    for usual, *others in _NEEDED:
        for other in others if usual in columns else ():
            columns.pop(other, None)
    return columns
