"""Spectra, rms profiles and correlations, by depth."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from tomoframe.analysis.sources import Model, Source, source_of
from tomoframe.arrays import Floats
from tomoframe.bases import Harmonics, Rings
from tomoframe.geometry import GLOBE, Grid, Shell, Sphere
from tomoframe.runtime.errors import InputError

_HIGHEST = 360


def rms_profile(
    model: Model, variable: str | None = None, *, depths: Sequence[float] | None = None
) -> xr.DataArray:
    """Return the area-weighted rms over the model's extent, at its own depths or at those given."""
    source = source_of(model, variable)
    at, grid = _depths(depths, source), _grid(source)
    rms = np.sqrt(np.average(source.maps(grid, at) ** 2, axis=0, weights=grid.measure))
    return _labelled(rms, at, source, "rms", source.field.units)


def power_spectrum(
    model: Model,
    variable: str | None = None,
    *,
    lmax: int = 20,
    depths: Sequence[float] | None = None,
) -> xr.DataArray:
    """Return each harmonic degree's share of the mean square, by depth, for a global model."""
    source = source_of(model, variable)
    at = _depths(depths, source)
    coefficients = _coefficients(source, at, lmax)
    power = _by_degree(coefficients**2) / (4 * math.pi)
    return _labelled(power, at, source, "power", f"({source.field.units})^2")


def correlation(
    model: Model,
    other: Model,
    variable: str | None = None,
    *,
    other_variable: str | None = None,
    lmax: int | None = None,
    depths: Sequence[float] | None = None,
) -> xr.DataArray:
    """Return the area-weighted correlation by depth, where both models are defined.

    With `lmax`, return it for each degree up to that, for global models.
    """
    first = source_of(model, variable)
    second = source_of(other, other_variable or variable)
    if type(first.domain) is not type(second.domain):
        raise InputError("One model is a map and the other a volume; they cannot be correlated.")
    at = _depths(depths, first, second)
    if lmax is not None:
        a, b = (_coefficients(source, at, lmax) for source in (first, second))
        products = [_by_degree(values) for values in (a * b, a * a, b * b)]
        for power in products[1:]:  # what is left in a degree that a model lacks is leakage
            power[power < 1e-6 * power.sum(axis=1, keepdims=True)] = 0
    else:
        grid = _grid(first)
        surface = second.domain.surface if isinstance(second.domain, Shell) else second.domain
        weights = grid.measure * surface.contains(grid.points)
        if not weights.any():
            raise InputError("The two models share no region.")
        a, b = (source.maps(grid, at) for source in (first, second))
        a, b = (values - np.average(values, axis=0, weights=weights) for values in (a, b))
        products = [weights @ values for values in (a * b, a * a, b * b)]
    spread = np.sqrt(products[1] * products[2])
    return _labelled(
        products[0] / np.where(spread > 0, spread, np.nan), at, first, "correlation", "1"
    )


def _depths(asked: Sequence[float] | None, *sources: Source) -> Floats:
    shells = [source.domain for source in sources if isinstance(source.domain, Shell)]
    if not shells:
        return np.zeros(1)
    top, bottom = max(shell.top for shell in shells), min(shell.bottom for shell in shells)
    at = sources[0].depths if asked is None else np.array(asked, dtype=float, ndmin=1)
    inside = (at >= top - 1e-6) & (at <= bottom + 1e-6)
    if not inside.any() or (asked is not None and not inside.all()):
        raise InputError(f"Depths must lie where the model is given, {top:g} to {bottom:g} km.")
    return at[inside]


def _rings(source: Source, finest: float) -> Rings:
    """Return cells that divide the model's own, and so fall on its nodes or inside its cells."""
    step = source.step / math.ceil(source.step / finest - 1e-6)
    return Rings.covering(
        Sphere(source.domain.radius, source.domain.region), step, equal_area=False
    )


def _grid(source: Source) -> Grid:
    return _rings(source, 1.0).grid()


def _coefficients(source: Source, depths: Floats, lmax: int) -> Floats:
    if source.domain.region != GLOBE:
        raise InputError("Harmonic degrees need a model of the whole globe; this one is regional.")
    if not 0 <= lmax <= _HIGHEST:
        raise InputError(f"lmax is {lmax}; it must be from 0 to {_HIGHEST}.")
    rings = _rings(source, min(2.0, 90 / (lmax + 1)))
    grid = rings.grid()
    synthesis = Harmonics(rings.domain, lmax).on_rings(rings)
    return synthesis.adjoint_of(grid.measure[:, None] * source.maps(grid, depths))


def _by_degree(products: Floats) -> Floats:
    """Sum over the orders, and return the shape (depth, degree)."""
    return np.add.reduceat(products, np.arange(math.isqrt(len(products))) ** 2).T


def _labelled(
    values: Floats, depths: Floats, source: Source, name: str, units: str
) -> xr.DataArray:
    coordinates = {"depth": depths} | (
        {"degree": np.arange(values.shape[1])} if values.ndim > 1 else {}
    )
    labelled = xr.DataArray(values, coordinates, list(coordinates), name, {"units": units})
    return labelled if isinstance(source.domain, Shell) else labelled.squeeze("depth", drop=True)
