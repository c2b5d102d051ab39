"""The kinds of table, and what each column may hold."""

from collections.abc import Collection, Mapping

from attrs import field, frozen

from tomoframe.geometry import EARTH_RADIUS
from tomoframe.runtime.errors import InputError


@frozen
class Limits:
    """The closed range of a numeric column. `hint` names the likely cause of a value outside."""

    low: float
    high: float
    units: str = ""
    hint: str = "is it a mark for no value, or in another unit?"


@frozen
class Unit:
    """What a column of values or errors measures, and the size of its unit in s or km/s."""

    quantity: str
    size: float = 1.0


@frozen
class Kind:
    """A table has all the columns `geometry`, and one of `values`.

    Rows that agree in the columns `source` belong to one event, unless the table names events.
    `limits` are those that are narrower for this kind than in LIMITS.
    """

    name: str
    geometry: tuple[str, ...]
    values: tuple[str, ...]
    optional: tuple[str, ...]
    source: tuple[str, ...]
    limits: Mapping[str, Limits] = field(factory=dict, eq=False)

    def value_among(self, columns: Collection[str]) -> str | None:
        """Return the value column that is used: the first that the kind lists."""
        return next((name for name in self.values if name in columns), None)

    def limits_of(self, name: str) -> Limits:
        return self.limits.get(name, LIMITS[name])


TIME, VELOCITY, INTENSITY = "time", "velocity", "intensity"
SUBSECONDS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# Each column in a fraction of a second, with the column in seconds that it is read into.
IN_SECONDS = {f"{stem}_{unit}": f"{stem}_s" for stem in ("dt", "t") for unit in SUBSECONDS}
UNITS = {
    **{
        f"{stem}_{unit}": Unit(TIME, size)
        for stem in ("dt", "t", "sigma")
        for unit, size in {"s": 1.0, **SUBSECONDS}.items()
    },
    **{
        f"{stem}_{unit}": Unit(VELOCITY, size)
        for stem in ("velocity", "sigma")
        for unit, size in {"km_s": 1.0, "m_s": 1e-3}.items()
    },
    "intensity": Unit(INTENSITY),
}
# The errors in the units of Data.values, and those in the unit of the value column.
SIGMA, SIGMA_AS_VALUE = "sigma_s", "sigma"
_ERRORS = (SIGMA, SIGMA_AS_VALUE, *(f"sigma_{unit}" for unit in SUBSECONDS))
ERRORS = (*_ERRORS, "sigma_km_s", "sigma_m_s")  # of several, the first is used
_SHORT_DELAYS, _SHORT_TIMES = (
    tuple(f"{stem}_{unit}" for unit in SUBSECONDS) for stem in ("dt", "t")
)


def _in_each_unit(stem: str, low: float, high: float) -> dict[str, Limits]:
    sizes = {"s": 1.0, **SUBSECONDS}
    return {f"{stem}_{unit}": Limits(low / s, high / s, unit) for unit, s in sizes.items()}


_SEISMIC = _in_each_unit("t", 1e-9, 1e5) | _in_each_unit("sigma", 1e-12, 1e9)

BODY_WAVES = Kind(
    "body waves",
    geometry=("phase", "evlat", "evlon", "evdep_km", "stlat", "stlon"),
    values=("dt_s", "t_s", *_SHORT_DELAYS, *_SHORT_TIMES),
    optional=(*_ERRORS, "period_s", "event", "station", "arc", "stelev_m"),
    source=("evlat", "evlon", "evdep_km"),
    limits=_SEISMIC,
)
SURFACE_WAVES = Kind(
    "surface waves",
    geometry=("lat1", "lon1", "lat2", "lon2"),
    values=("velocity_m_s", "velocity_km_s", "t_s", *_SHORT_TIMES),
    optional=(*ERRORS, "period_s", "event", "station", "arc"),
    source=("lat1", "lon1"),
    limits=_SEISMIC,
)
STRAIGHT_RAYS = Kind(
    "straight rays",
    geometry=("sx", "sy", "rx", "ry"),
    values=("t_s", "value", "intensity", *_SHORT_TIMES),
    optional=("sz", "rz", "intensity0", *_ERRORS, "event", "station"),
    source=("sx", "sy", "sz"),
    limits={"value": Limits(-1e25, 1e25), SIGMA: Limits(1e-25, 1e25)},
)
FUNCTIONALS = Kind(
    "1-D functionals",
    geometry=("kernel",),
    values=("value",),
    optional=(SIGMA, SIGMA_AS_VALUE),
    source=("kernel",),
)
KINDS = (BODY_WAVES, SURFACE_WAVES, STRAIGHT_RAYS, FUNCTIONALS)
_NEEDS = {"sz": "rz", "rz": "sz", "intensity": "intensity0"}

# The square of the ratio of two such numbers is still a float.
LARGEST = 1e60
_POSITIVE = Limits(1 / LARGEST, LARGEST)
LATITUDES = {"evlat": "evlon", "stlat": "stlon", "lat1": "lon1", "lat2": "lon2"}
LIMITS = {
    **{
        latitude: Limits(-90, 90, "degrees", f"are {latitude} and {longitude} swapped?")
        for latitude, longitude in LATITUDES.items()
    },
    **dict.fromkeys(LATITUDES.values(), Limits(-360, 360, "degrees", "is it in degrees?")),
    "evdep_km": Limits(-EARTH_RADIUS, EARTH_RADIUS, "km", "is it in metres, not km?"),
    "stelev_m": Limits(-12_000, 9000, "m", "is it in m above sea level?"),
    **_in_each_unit("dt", -1e5, 1e5),
    **_in_each_unit("t", 1e-15, 1e8),
    "velocity_m_s": Limits(20, 20_000, "m/s", "if it is in km/s, name the column velocity_km_s"),
    "velocity_km_s": Limits(0.02, 20, "km/s", "if it is in m/s, name the column velocity_m_s"),
    **dict.fromkeys(("sx", "sy", "sz", "rx", "ry", "rz"), Limits(-1e12, 1e12)),
    "value": Limits(-LARGEST, LARGEST),
    **dict.fromkeys(("intensity", "intensity0"), Limits(1e-25, 1e25)),
    **dict.fromkeys(ERRORS, _POSITIVE),
    "period_s": Limits(1e-9, 1e5, "s"),
}
MAY_BE_BLANK = ("period_s", "stelev_m")
# Columns of a few words. Not event or station: pandas would make the category 007 a number.
LABELS = ("phase", "arc")
KNOWN_COLUMNS = {name for kind in KINDS for name in (*kind.geometry, *kind.values, *kind.optional)}


def likeliest_kind(columns: Collection[str]) -> Kind:
    return max(KINDS, key=lambda kind: sum(name in columns for name in kind.geometry))


def _chief_values(kind: Kind) -> str:
    return " or ".join(name for name in kind.values if name not in IN_SECONDS)


def kind_of(columns: Collection[str], source: str, need_values: bool) -> Kind:
    """Return the kind of table that has these columns."""
    kind = likeliest_kind(columns)
    missing = [name for name in kind.geometry if name not in columns]
    if need_values and not any(name in columns for name in kind.values):
        missing.append(_chief_values(kind))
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
        f"For {kind.name} give {', '.join(kind.geometry)}, and {_chief_values(kind)}."
        for kind in KINDS
    )
    raise InputError(f"{source} is no table that tomoframe knows. {found} {needs}")
