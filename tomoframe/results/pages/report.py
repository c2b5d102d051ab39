"""One self-contained page on a result."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import xarray as xr
from attrs import evolve
from matplotlib.figure import Figure

from tomoframe.data.parsers.raw_tables import IN_MEMORY
from tomoframe.model_files.builder import coverage_of, is_global, is_on_a_planet
from tomoframe.plots.charts import (
    convergence_figure,
    fit_figures,
    spectrum_figure,
    trade_off_figure,
    weights_figure,
)
from tomoframe.plots.colours import Style, has_one_scale, window_of
from tomoframe.plots.dispersion import depth_figure, periods_figure
from tomoframe.plots.estimates import estimate_figures, place_table, undrawn_maps
from tomoframe.plots.maps import layers_at, map_figure, three_of
from tomoframe.plots.profiles import earth_figure
from tomoframe.plots.rays import hypocentres_figure, rays_figure, steps_figure, times_figure
from tomoframe.plots.sections import has_sections, section_figure
from tomoframe.plots.shifts import shifts_figure
from tomoframe.plots.slider import slides_of
from tomoframe.results.contents import StoredResult
from tomoframe.results.figures import chief_variables, style_for, wholes_of
from tomoframe.results.pages.html import render

_REJECTED_SHOWN = 10


def render_report(result: StoredResult, recipe: str) -> str:
    """Return the page, given the recipe as text."""
    model, summary, events = result.model, result.summary, result.events
    styles = {name: style_for(result, name) for name in chief_variables(model)}
    first = next(iter(styles))
    # Relative times do not tell whole velocities, and those of a global model are nearly its reference.
    are_whole = "array" not in summary.get("survey", "") and not is_global(model, first)
    are_whole |= bool(summary.get("depth_kernels"))
    has_moved = events is not None and "new_lat" in events
    files = [one["file"] for one in summary.get("checksums", ())]
    return render(
        "report",
        attributes=model.attrs,
        summary=summary,
        files=[PurePath(name).name for name in files if name != IN_MEMORY],
        reference=_reference(result),
        fields=[_field(model, name, style, are_whole) for name, style in styles.items()],
        earth=summary.get("earth") and earth_figure(summary["earth"], _deepest(model)),
        fits=fit_figures(result.residuals, summary),
        periods=periods_figure(summary.get("bands", ())),
        kernels=summary.get("depth_kernels") and depth_figure(summary["depth_kernels"], model),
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
        shifts=shifts_figure(events) if events is not None and _has_shifts(result) else None,
        hypocentres=hypocentres_figure(events) if events is not None and has_moved else None,
        steps=len(summary.get("steps", ())) > 1 and steps_figure(summary["steps"]),
        bent=_of_bent_rays(result, first, styles[first]),
        recipe=recipe,
    )


def _has_shifts(result: StoredResult) -> bool:
    return bool(result.recipe.get("location", {}).get("hypocentres", True))


def _reference(result: StoredResult) -> str:
    """Return in a few words what the model departs from, or "" if it is the whole quantity."""
    kernel: Mapping[str, Any] = result.recipe.get("kernel", {})
    earth = kernel.get("earth")
    if isinstance(earth, str):
        return str(result.model.attrs.get("reference_model", earth))
    if kernel.get("velocity"):
        return f"{kernel['velocity']:.4g} km/s"
    if not (earth or kernel.get("velocities")):
        return ""
    if result.summary.get("earth"):
        return "fitted, 1-D"
    return "1-D, in the recipe" if earth else "see the recipe"


def _of_bent_rays(result: StoredResult, variable: str, style: Style) -> dict[str, Figure]:
    if result.rays is None:
        return {}
    rows, sets = result.residuals, result.summary["sets"]
    if len(sets) > 1:
        first = next(one for one in sets if one["name"] == rows["set"][result.rays["row"][0]])
        sets = [one for one in sets if one["kind"] == first["kind"]]
        rows = rows[rows["set"].isin([one["name"] for one in sets])]
    radius = result.model.attrs["radius_km"] if "latitude" in result.rays else None
    return {
        "rays": rays_figure(result.model, variable, result.rays, style),
        "times": times_figure(rows, sets[0]["places"], radius),
    }


def _deepest(model: xr.Dataset) -> float:
    return float(model.attrs["geospatial_vertical_max"])


def _field(model: xr.Dataset, name: str, style: Style, are_whole: bool) -> dict[str, Any]:
    layers, on_planet = layers_at(model, name), is_on_a_planet(model, name)
    is_regional = on_planet and not is_global(model, name)
    wholes = wholes_of(model, name) if on_planet and are_whole else []
    window = window_of(model, name) if model[name].ndim > 1 else None
    return {
        "title": model[name].attrs["long_name"],
        "is_velocity": model[name].attrs["shows"] == "total" or name.startswith(("dv", "dc")),
        "is_grey": model[name].attrs["shows"] == "whole",
        "has_sites": (is_regional or not on_planet) and len(style.sites.receivers) > 0,
        "has_one_scale": has_one_scale(model, name),
        "slides": on_planet and len(layers) > 1 and slides_of(model, name, style),
        "maps": map_figure(model, [name], layers, style),
        "narrow": window and map_figure(model, [name], layers, evolve(style, limit=window)),
        "section": has_sections(model, name) and section_figure(model, name, None, style),
        "wholes": {
            model[whole].attrs["long_name"]: map_figure(model, [whole], three_of(layers), style)
            for whole in wholes
        },
        "coverage": map_figure(
            model, [str(coverage_of(model, name).name)], three_of(layers), style
        ),
    }
