"""Unpack the stored values of a netCDF variable, and find the missing ones, as CF defines them.

xarray's own decoding ignores valid ranges, and fails where a file gives a number as text.
"""

from collections.abc import Mapping
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from tomoframe.arrays import Bools, Floats
from tomoframe.runtime.errors import InputError

_UNWRITTEN = 1e30  # netCDF's own fill value for floats, which a file need not state, is above this
_ROUNDING = 1e-6  # an attribute may be in double precision, and its variable in single


def decoded(variable: xr.DataArray, source: str) -> xr.DataArray:
    """Return a variable unpacked, and with NaN where it is missing."""
    try:
        stored = _stored(variable)
        values = _unpacked(stored, variable.attrs)
        missing = _is_fill(variable) | _is_invalid(variable, values)
    except ValueError as fault:
        raise InputError(
            f"{source}: {variable.name}, its scale or its valid range is malformed ({fault}). "
            "They must be numbers: one for a scale, and two for a range."
        ) from None
    return variable.copy(data=np.where(missing, np.nan, values))


def _numbers(attributes: Mapping[Any, Any], name: str, *default: float) -> Floats:
    given = attributes.get(name, default)
    if isinstance(given, str):
        words = given.strip("[]() ").replace(",", " ").split()
        given = [word if "inf" in word.lower() else word.rstrip("fd") for word in words] or default
    return np.ravel(given).astype(float)


def _stored(variable: xr.DataArray) -> Floats:
    values = variable.to_numpy()
    if values.dtype.kind == "i" and str(variable.attrs.get("_Unsigned")).lower() == "true":
        values = values.astype(f"u{values.itemsize}")  # netCDF 3 has no such type
    return values.astype(float)


def _unpacked(stored: Floats, packing: Mapping[Any, Any]) -> Floats:
    (scale,), (offset,) = _numbers(packing, "scale_factor", 1), _numbers(packing, "add_offset", 0)
    values: Floats = stored * scale + offset
    return values


def _is_fill(variable: xr.DataArray) -> Bools:
    stored = variable.to_numpy()
    missing: Bools = ~(np.abs(stored.astype(float)) < _UNWRITTEN)
    fills = [*_numbers(variable.attrs, "_FillValue"), *_numbers(variable.attrs, "missing_value")]
    if stored.dtype.kind == "i" and stored.itemsize > 1 and "_FillValue" not in variable.attrs:
        fills.append(netCDF4.default_fillvals[f"i{stored.itemsize}"])
    for fill in fills:
        missing |= np.isclose(stored.astype(float), fill, rtol=_ROUNDING, atol=0)
    return missing


def _is_invalid(variable: xr.DataArray, values: Floats) -> Bools:
    """Return which of the unpacked values lie outside valid_range, or valid_min and valid_max."""
    attributes = variable.attrs
    packing = {**variable.encoding, **attributes}  # xarray moves it there if it has unpacked
    ends = *_numbers(attributes, "valid_min", -np.inf), *_numbers(attributes, "valid_max", np.inf)
    limits = _numbers(attributes, "valid_range", *ends)
    # Limits are of stored values; but floats beside packed integers can only mean unpacked ones.
    stated = [attributes[k] for k in ("valid_range", "valid_min", "valid_max") if k in attributes]
    are_floats = any(np.asarray(limit).dtype.kind == "f" for limit in stated)
    if not (are_floats and np.dtype(packing.get("dtype", variable.dtype)).kind in "iu"):
        if str(packing.get("_Unsigned")).lower() == "true":
            span = 256.0 ** np.dtype(packing.get("dtype", variable.dtype)).itemsize
            limits = np.where(limits < 0, limits + span, limits)
        limits = _unpacked(limits, packing)
    low, high = np.sort(limits)
    low, high = low - _ROUNDING * abs(low), high + _ROUNDING * abs(high)
    invalid: Bools = (values < low) | (values > high)
    return invalid
