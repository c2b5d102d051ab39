"""One self-contained page on a result."""

from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd
import xarray as xr

from tomoframe.plots.charts import (
    convergence_figure,
    fit_figure,
    spectrum_figure,
    trade_off_figure,
)
from tomoframe.plots.estimates import estimate_figures, place_table, undrawn_maps
from tomoframe.plots.maps import layers_at, map_figure, three_of
from tomoframe.plots.sections import section_figure
from tomoframe.plots.shifts import shifts_figure
from tomoframe.results.pages.html import render

_REJECTED_SHOWN = 10


class Reported(Protocol):
    """What the report needs of a Result."""

    @property
    def model(self) -> xr.Dataset: ...
    @property
    def summary(self) -> Mapping[str, Any]: ...
    @property
    def estimates(self) -> Mapping[str, xr.Dataset]: ...
    @property
    def residuals(self) -> pd.DataFrame: ...
    @property
    def rejected(self) -> pd.DataFrame: ...
    @property
    def events(self) -> pd.DataFrame | None: ...


def render_report(result: Reported, recipe: str) -> str:
    model, summary, events = result.model, result.summary, result.events
    names = [field["name"] for field in summary["fields"]]
    return render(
        "report",
        attributes=model.attrs,
        summary=summary,
        fields=[_field(model, name, several=len(names) > 1) for name in names],
        fit=fit_figure(result.residuals, summary["data_units"]),
        spectrum=summary["spectrum"] and spectrum_figure(summary["spectrum"]),
        convergence=convergence_figure(summary["history"]),
        trade_off=summary["trade_off"] and trade_off_figure(summary["trade_off"]),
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
        recipe=recipe,
    )


def _field(model: xr.Dataset, name: str, several: bool) -> dict[str, Any]:
    layers = layers_at(model, name)
    on_planet = "radius_km" in model.attrs
    coverage = f"{name}_coverage" if several else "coverage"
    return {
        "title": model[name].attrs["long_name"],
        "colours": "Red is slow and blue is fast." if model[name].attrs["units"] == "%" else "",
        "mapped": on_planet,
        "maps": map_figure(model, [name], layers),
        "section": section_figure(model, name) if model[name].ndim == 3 and on_planet else None,
        "coverage": map_figure(model, [coverage], three_of(layers)),
    }
