"""Find a field among the variables of a published model, whatever their names and units."""

import re

import numpy as np
import xarray as xr

from tomoframe.arrays import Floats
from tomoframe.earth import EarthModel
from tomoframe.geometry import Field
from tomoframe.model_files.packing import decoded
from tomoframe.runtime.errors import InputError, unknown_name, warn

# By field: its names without case or punctuation, best first, and how a description names its wave.
_NAMES = {
    "dvs": ("dlnvs", "dvsiso", "dvsvoigt", "dvspercent", "vs", "vsiso", "vsvoigt", "beta"),
    "dvp": ("dlnvp", "dvpiso", "dvpvoigt", "dvppercent", "vp", "vpiso", "vpvoigt", "alpha"),
    "dc": ("dlnc", "dcc", "c", "velocity", "phasevelocity"),
}
_DESCRIPTIONS = {
    "dvs": r"\b(shear|s[vh]?)[ _-]*(wave[ _-]*)?(velocity|speed)|\bd?(ln)?vs\b",
    "dvp": r"\b(compressional|p)[ _-]*(wave[ _-]*)?(velocity|speed)|\bd?(ln)?vp\b",
    "dc": r"phase[ _-]*(velocity|speed)",
}
# The Voigt average gives the vertically polarised or travelling wave this share.
_VERTICAL_SHARE = {"dvs": 2 / 3, "dvp": 1 / 5}
_NOT_THE_FIELD = r"ratio|vp ?/ ?vs|uncertaint|error|(standard|std)\W*dev|anisotrop|resol|coverage"
_PERCENT = {"%": 1.0, "1": 100.0, "fraction": 100.0}
# Matched against a unit without its spaces and marks: kmps, km/sec, m.s^-1, kilometres per second.
_SECOND = r"s(?:ec(?:ond)?s?)?"
_SPEED = re.compile(rf"(k?)(?:ilo)?m(?:et[er]{{2}})?s?(?:(?:/|p|per){_SECOND}|{_SECOND}[-−⁻][1¹])")
_FASTEST = 20.0  # km/s
_FAINTEST = 0.3  # %: a model that stays below this is more likely a fraction
_CHECK = "Check its units, and state any fill value as missing_value."


def variable_for(
    model: xr.Dataset, field: Field, source: str, name: str | None = None
) -> xr.DataArray | None:
    """Return the variable that holds a field, decoded and with NaN where it is missing."""
    held = [str(key) for key, values in model.data_vars.items() if not str(key).endswith("_bnds")]
    if name is not None:
        if name not in held:
            raise unknown_name(f"variable of {source}:", name, held)
        return decoded(model[name], source)
    by_key = {re.sub(r"[\W_]+", "", key.lower()): key for key in reversed(held)}
    for key in (re.sub(r"[\W_]+", "", field.name.lower()), *_NAMES.get(field.name, ())):
        if key in by_key:
            return decoded(model[by_key[key]], source)
    for stem in (field.name, field.name[1:]) if field.name in _VERTICAL_SHARE else ():
        if parts := [decoded(model[by_key[stem + s]], source) for s in "vh" if stem + s in by_key]:
            names = " and ".join(str(part.name) for part in parts)
            warn(f"{source} is anisotropic; {field.name} is taken from {names}.", notice=True)
            return _voigt(parts[0], parts[-1], _VERTICAL_SHARE[field.name])
    # A model of ours names its fields exactly, and its other variables only mention them.
    described = [
        key for key in held if "field" not in model[key].attrs and _describes(model[key], field)
    ]
    return decoded(model[described[0]], source) if len(described) == 1 else None


def reference_of(model: xr.Dataset, field: Field, source: str) -> float | None:
    """Return the velocity against which a field with a total is read, or None if that is not said."""
    variable, total = variable_for(model, field, source), field.total
    assert total and variable is not None
    if _in_km_s(variable):
        return total.reference
    whole = decoded(model[total.name], source) if total.name in model else None
    if whole is None or not (to_km_s := _in_km_s(whole)):
        return None
    relative = variable * _to_units_of(field, variable, source) / field.scale
    return float((to_km_s * whole * (1 - relative)).median())


def _describes(variable: xr.DataArray, field: Field) -> bool:
    text = " ".join(
        str(variable.attrs.get(key, "")) for key in ("long_name", "display_name")
    ).lower()
    return (
        field.name in _DESCRIPTIONS
        and bool(re.search(_DESCRIPTIONS[field.name], text))
        and not re.search(_NOT_THE_FIELD, text)
    )


def _voigt(vertical: xr.DataArray, horizontal: xr.DataArray, share: float) -> xr.DataArray:
    power = 2 if _in_km_s(vertical) else 1  # moduli are averaged, and small changes add linearly
    mean = share * vertical**power + (1 - share) * horizontal**power
    return vertical.copy(data=mean.to_numpy() ** (1 / power))


def _units(variable: xr.DataArray) -> str:
    return str(variable.attrs.get("units", "")).strip().lower()


def _in_km_s(variable: xr.DataArray) -> float | None:
    """Return the factor to km/s if this is a whole velocity. A perturbation has both signs."""
    known = variable.to_numpy()[np.isfinite(variable.to_numpy())]
    if str(variable.name).lower().startswith("d") or not known.size or known.min() < 0:
        return None
    if speed := _SPEED.fullmatch(re.sub(r"[\s_.·*^()\[\]{}]", "", _units(variable))):
        return 1.0 if speed[1] else 1e-3
    if _units(variable) or known.max() == 0:
        return None
    return 1.0 if known.max() < _FASTEST else 1e-3


def coefficients_of(
    variable: xr.DataArray, field: Field, where: str, depths: Floats, earth: EarthModel | None
) -> Floats:
    """Return a variable on (depth,) latitude and longitude in the units of a field's coefficients.

    A whole velocity is taken against `earth`, or without one against the mean at each depth.
    """
    values = variable.to_numpy().reshape(-1, *variable.shape[-2:])
    if field.units == "%" and (to_km_s := _in_km_s(variable)):
        latitude = variable[variable.dims[-2]].to_numpy().astype(float)
        speeds = np.where(values > 0, to_km_s * values, np.nan)
        if not _FASTEST / 1000 <= (fastest := np.nan_to_num(speeds).max()) <= _FASTEST:
            raise InputError(f"{where} reaches {fastest:g} km/s. {_CHECK}")
        reference, name = _reference(speeds, latitude, field, depths, earth)
        warn(f"{where} is a whole velocity, and is taken against {name}.", notice=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = 1 - reference / speeds if field.total else speeds / reference - 1
        values = np.where((values == 0) | (reference == 0), 0.0, relative)  # S waves in a fluid
    else:
        values = values * (_to_units_of(field, variable, where) / field.scale)
    if missing := int(np.isnan(values).sum()):
        warn(f"{where} has {missing:,} missing values, which count as zero.")
    return np.ascontiguousarray(np.nan_to_num(values))


def _to_units_of(field: Field, variable: xr.DataArray, where: str) -> float:
    """Return the factor for a variable that is no whole velocity."""
    units = _units(variable) or field.units.lower()
    known = {field.units.lower(): 1.0}
    if field.units == "%":
        known, units = _PERCENT, "%" if re.search(r"%|per ?cent(?!i)|^pct$", units) else units
    if units not in known:
        other = ", or a whole velocity that is nowhere negative" if field.units == "%" else ""
        raise InputError(
            f"{where} has the units {units!r}; it must be in {field.units}{other}. {_CHECK}"
        )
    if field.units == "%" and "field" not in variable.attrs:  # our own need no such doubts
        largest = known[units] * np.abs(np.nan_to_num(variable.to_numpy())).max()
        if largest > 100:
            warn(f"{where} reaches {largest:g} %. {_CHECK}")
        elif 0 < largest < _FAINTEST and not _units(variable):
            warn(
                f'{where} has no units, and is read as %. If it is a fraction, give it units = "1".'
            )
    return known[units]


def _reference(
    speeds: Floats, latitude: Floats, field: Field, depths: Floats, earth: EarthModel | None
) -> tuple[Floats, str]:
    areas = np.isfinite(speeds) * np.cos(np.radians(latitude))[:, None]
    means = np.nansum(areas * speeds, axis=(1, 2)) / np.maximum(areas.sum(axis=(1, 2)), 1e-300)
    if field.total:
        means, name = np.full_like(means, field.total.reference), f"{field.total.reference:g} km/s"
    elif earth and field.name in _VERTICAL_SHARE:
        profile = earth.vs if field.name == "dvs" else earth.vp
        # A level on a discontinuity belongs to the side that it resembles.
        above, below = (np.interp(depths + nudge, earth.depth, profile) for nudge in (-1e-3, 1e-3))
        means, name = np.where(abs(above - means) < abs(below - means), above, below), earth.name
    else:
        name = "its mean at each depth"
    return means[:, None, None], name
