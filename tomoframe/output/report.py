"""One self-contained page on a result."""

import base64
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from tomoframe.output.charts import (
    convergence_figure,
    fit_figure,
    spectrum_figure,
    trade_off_figure,
)
from tomoframe.output.maps import layers_at, map_figure
from tomoframe.output.sections import section_figure
from tomoframe.output.shifts import shifts_figure

_REJECTED_SHOWN = 10


def render_report(
    model: xr.Dataset,
    summary: Mapping[str, Any],
    residuals: pd.DataFrame,
    rejected: pd.DataFrame,
    events: pd.DataFrame | None,
    recipe: str,
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["png"] = _data_url
    names = [field["name"] for field in summary["fields"]]
    return environment.get_template("report.html.jinja").render(
        attributes=model.attrs,
        summary=summary,
        fields=[_field(model, name, several=len(names) > 1) for name in names],
        fit=fit_figure(residuals, summary["data_units"]),
        spectrum=summary["spectrum"] and spectrum_figure(summary["spectrum"]),
        convergence=convergence_figure(summary["history"]),
        trade_off=summary["trade_off"] and trade_off_figure(summary["trade_off"]),
        estimates={label: _estimate(model, label, names) for label in summary["estimators"]},
        rejected=rejected.head(_REJECTED_SHOWN).to_dict("records"),
        shifts=None if events is None else shifts_figure(events),
        recipe=recipe,
    )


def _data_url(figure: Figure) -> str:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()


def _three(layers: list[int | None]) -> list[int | None]:
    return list(dict.fromkeys([layers[0], layers[len(layers) // 2], layers[-1]]))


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
        "coverage": map_figure(model, [coverage], _three(layers)),
    }


def _estimate(model: xr.Dataset, label: str, fields: list[str]) -> list[Figure]:
    groups = [list(map(str, model.filter_by_attrs(estimator=label, field=name))) for name in fields]
    return [
        map_figure(model, names, _three(layers_at(model, names[0]))) for names in groups if names
    ]
