"""The kinds of table, and what each column may hold."""

import math
from collections.abc import Collection

from attrs import frozen

from tomoframe.errors import InputError
from tomoframe.geometry import EARTH_RADIUS


@frozen
class Limits:
    """The closed range of a numeric column. `hint` names the likely cause of a value outside."""

    low: float = -math.inf
    high: float = math.inf
    units: str = ""
    hint: str = ""
    positive: bool = False


@frozen
class Kind:
    """A table has all the columns `geometry`, and one of `values`.

    Rows that agree in the columns `source` belong to one event, unless the table names events.
    """

    name: str
    geometry: tuple[str, ...]
    values: tuple[str, ...]
    optional: tuple[str, ...]
    source: tuple[str, ...]


_ERRORS = ("sigma_s", "sigma")

BODY_WAVES = Kind(
    "body waves",
    geometry=("phase", "evlat", "evlon", "evdep_km", "stlat", "stlon"),
    values=("dt_s", "t_s"),
    optional=(*_ERRORS, "period_s", "event", "station", "arc", "stelev_m"),
    source=("evlat", "evlon", "evdep_km"),
)
SURFACE_WAVES = Kind(
    "surface waves",
    geometry=("lat1", "lon1", "lat2", "lon2"),
    values=("velocity_m_s", "velocity_km_s", "t_s"),
    optional=(*_ERRORS, "period_s", "event", "station", "arc"),
    source=("lat1", "lon1"),
)
STRAIGHT_RAYS = Kind(
    "straight rays",
    geometry=("sx", "sy", "rx", "ry"),
    values=("t_s", "value", "intensity"),
    optional=("sz", "rz", "intensity0", *_ERRORS, "event", "station"),
    source=("sx", "sy", "sz"),
)
FUNCTIONALS = Kind(
    "1-D functionals",
    geometry=("kernel",),
    values=("value",),
    optional=_ERRORS,
    source=("kernel",),
)
KINDS = (BODY_WAVES, SURFACE_WAVES, STRAIGHT_RAYS, FUNCTIONALS)
_NEEDS = {"sz": "rz", "rz": "sz", "intensity": "intensity0"}

LATITUDES = {"evlat": "evlon", "stlat": "stlon", "lat1": "lon1", "lat2": "lon2"}
LIMITS = {
    **{
        latitude: Limits(-90, 90, "degrees", f"are {latitude} and {longitude} swapped?")
        for latitude, longitude in LATITUDES.items()
    },
    **dict.fromkeys(LATITUDES.values(), Limits(-360, 360, "degrees", "is it in degrees?")),
    "evdep_km": Limits(-EARTH_RADIUS, EARTH_RADIUS, "km", "is it in metres, not km?"),
    "stelev_m": Limits(-12_000, 9000, "m", "is it in m above sea level?"),
    "dt_s": Limits(),
    "t_s": Limits(positive=True),
    "velocity_m_s": Limits(20, 20_000, "m/s", "if it is in km/s, name the column velocity_km_s"),
    "velocity_km_s": Limits(0.02, 20, "km/s", "if it is in m/s, name the column velocity_m_s"),
    "sigma_s": Limits(positive=True),
    **dict.fromkeys(("sx", "sy", "sz", "rx", "ry", "rz", "value"), Limits()),
    "intensity": Limits(positive=True),
    "intensity0": Limits(positive=True),
    "sigma": Limits(positive=True),
    "period_s": Limits(positive=True),
}
# Columns of a few words. Not event or station: pandas would make the category 007 a number.
LABELS = ("phase", "arc")
KNOWN_COLUMNS = {name for kind in KINDS for name in (*kind.geometry, *kind.values, *kind.optional)}


def kind_of(columns: Collection[str], source: str, need_values: bool) -> Kind:
    """Return the kind of table that has these columns."""
    kind = max(KINDS, key=lambda kind: sum(name in columns for name in kind.geometry))
    missing = [name for name in kind.geometry if name not in columns]
    if need_values and not any(name in columns for name in kind.values):
        missing.append(" or ".join(kind.values))
    if kind == STRAIGHT_RAYS:
        missing += [
            other for name, other in _NEEDS.items() if name in columns and other not in columns
        ]
    if not missing:
        return kind
    found = f"Its columns are {', '.join(columns)[:200]}."
    if any(name in columns for name in kind.geometry):
        raise InputError(f"{source}, a table of {kind.name}, lacks {'; '.join(missing)}. {found}")
    needs = " ".join(
        f"For {kind.name} give {', '.join(kind.geometry)}, and {' or '.join(kind.values)}."
        for kind in KINDS
    )
    raise InputError(f"{source} is no table that tomoframe knows. {found} {needs}")
