"""One self-contained page on a result."""

from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from tomoframe.model_files.builder import is_on_a_planet
from tomoframe.plots.charts import (
    convergence_figure,
    fit_figures,
    spectrum_figure,
    trade_off_figure,
    weights_figure,
)
from tomoframe.plots.estimates import estimate_figures, place_table, undrawn_maps
from tomoframe.plots.maps import layers_at, map_figure, three_of
from tomoframe.plots.profiles import earth_figure
from tomoframe.plots.rays import hypocentres_figure, rays_figure, steps_figure, times_figure
from tomoframe.plots.sections import section_figure
from tomoframe.plots.shifts import shifts_figure
from tomoframe.results.contents import StoredResult
from tomoframe.results.pages.html import render

_REJECTED_SHOWN = 10


def render_report(result: StoredResult, recipe: str) -> str:
    """Return the page, given the recipe as text."""
    model, summary, events = result.model, result.summary, result.events
    names = [field["name"] for field in summary["fields"]]
    return render(
        "report",
        attributes=model.attrs,
        summary=summary,
        fields=[_field(model, name, several=len(names) > 1) for name in names],
        earth=summary.get("earth") and earth_figure(summary["earth"], _deepest(model)),
        fits=fit_figures(result.residuals, summary),
        has_reference="reference_s" in result.residuals and result.residuals["reference_s"].any(),
        spectrum=summary["spectrum"] and spectrum_figure(summary["spectrum"]),
        convergence=convergence_figure(summary["history"]),
        trade_off=summary["trade_off"] and trade_off_figure(summary["trade_off"]),
        weights=(weights := summary["history"].get("weight")) and weights_figure(weights),
        estimates={
            label: {
                "figures": list(estimate_figures(model, label, found)),
                "table": place_table(found),
                "undrawn": undrawn_maps(model, label),
            }
            for label, found in result.estimates.items()
        },
        rejected=result.rejected.head(_REJECTED_SHOWN).to_dict("records"),
        shifts=None if events is None else shifts_figure(events),
        hypocentres=hypocentres_figure(events)
        if events is not None and "new_lat" in events
        else None,
        steps=len(summary.get("steps", ())) > 1 and steps_figure(summary["steps"]),
        bent=_of_bent_rays(result, _drawn_for(model, names[0])),
        recipe=recipe,
    )


def _of_bent_rays(result: StoredResult, variable: str) -> dict[str, Figure]:
    if result.rays is None:
        return {}
    rows, sets = result.residuals, result.summary["sets"]
    if len(sets) > 1:
        first = next(one for one in sets if one["name"] == rows["set"][result.rays["row"][0]])
        sets = [one for one in sets if one["kind"] == first["kind"]]
        rows = rows[rows["set"].isin([one["name"] for one in sets])]
    radius = result.model.attrs["radius_km"] if "latitude" in result.rays else None
    return {
        "rays": rays_figure(result.model, variable, result.rays),
        "times": times_figure(rows, sets[0]["places"], radius),
    }


def _drawn_for(model: xr.Dataset, field: str) -> str:
    """Return the variable that stands for a field: in a box its velocity, if it has one."""
    totals = (
        n
        for n, v in model.items()
        if (v.attrs.get("field"), v.attrs.get("shows")) == (field, "total")
    )
    return field if is_on_a_planet(model, field) else str(next(totals, field))


def _deepest(model: xr.Dataset) -> float:
    return float(model.attrs["geospatial_vertical_max"])


def _field(model: xr.Dataset, name: str, several: bool) -> dict[str, Any]:
    coverage, name = f"{name}_coverage" if several else "coverage", _drawn_for(model, name)
    layers = layers_at(model, name)
    on_planet = is_on_a_planet(model, name)
    return {
        "title": model[name].attrs["long_name"],
        "colours": "Red is slow and blue is fast." if model[name].attrs["units"] == "%" else "",
        "mapped": on_planet,
        "maps": map_figure(model, [name], layers),
        "section": section_figure(model, name) if model[name].ndim == 3 and on_planet else None,
        "coverage": map_figure(model, [coverage], three_of(layers)),
    }
