"""What the figures of a result draw, and with which sites."""

import xarray as xr
from attrs import evolve

from tomoframe.model_files.builder import is_on_a_planet
from tomoframe.plots.colours import PLAIN, Style
from tomoframe.plots.sites import sites_of
from tomoframe.results.contents import StoredResult


def wholes_of(model: xr.Dataset, field: str) -> list[str]:
    """Return the absolute quantities that follow from a field, with any velocity first."""
    own = model.filter_by_attrs(
        field=field, estimator=None, shows=lambda s: s in ("total", "whole")
    )
    return sorted(
        (str(n) for n in own if n != field), key=lambda n: own[n].attrs["shows"] != "total"
    )


def chief_variables(model: xr.Dataset) -> list[str]:
    """Return the variable that stands for each field: in a box its velocity, if it has one."""
    found = []
    for field in (str(name) for name, own in model.items() if own.attrs.get("field") == name):
        velocities = [n for n in wholes_of(model, field) if model[n].attrs["shows"] == "total"]
        found.append(velocities[0] if velocities and not is_on_a_planet(model, field) else field)
    return found


def style_for(result: StoredResult, variable: str, style: Style = PLAIN) -> Style:
    """Return a style with the sites of the data that lie where a variable does."""
    on_a_planet = is_on_a_planet(result.model, variable)
    return evolve(
        style, sites=sites_of(result.residuals, result.summary, result.events, on_a_planet)
    )
