"""One page on the runs of a study."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from tomoframe.model_files.builder import edges_of, is_on_a_planet, masked
from tomoframe.plots.canvas import cell_of
from tomoframe.plots.colours import Style, colour_scale
from tomoframe.plots.maps import layers_at, map_figure, three_of, view_of
from tomoframe.results.pages.errors import (
    COLOURS,
    MOST_FAMILIES,
    Family,
    error_figure,
    spread_table,
)
from tomoframe.results.pages.html import render
from tomoframe.results.study_folder import TRUTH, Run

_Models: TypeAlias = Sequence[tuple[str, xr.Dataset]]
_Gallery: TypeAlias = tuple[str, list[tuple[str, Figure]]]

_MOST_DRAWN = 36
_HEADINGS = {
    "unknowns": "Unknowns",
    "weight": "Weight",
    "iterations": "Iterations",
    "stop_reason": "Stop",
    "variance_explained": "Var. explained",
    "held_out_variance_reduction": "Held-out var. red.",
    "norm": "Norm",
    "roughness": "Roughness",
    "error_rms": "Error",
    "correlation": "Correlation",
    "seconds_solve": "Solve (s)",
    "memory_mb": "Memory (MB)",
}


def render_comparison(
    recipe: Mapping[str, Any],
    table: pd.DataFrame,
    swept: list[str],
    seeds: list[str],
    runs: Sequence[Run],
) -> tuple[str, Figure | None]:
    """Return the page, and its figure of the errors if there is a truth. `seeds` are among `swept`."""
    labels = [f"{i + 1}. {_caption(row)}" for i, row in enumerate(table[swept].to_dict("records"))]
    done = table[table["status"] == "ok"]
    others = [key for key in swept if key not in seeds]
    along, fixed = _weight_and_others(table, others)
    families = _families(done, others, runs)
    judged = [f for f in families if all("error_rms" in (r.history or {}) for r in f.runs)]
    errors = error_figure(judged[:MOST_FAMILIES]) if judged else None
    firsts = done.loc[sorted(family.rows.index[0] for family in families)]  # of each one's seeds
    is_swept = "regularizer.weight" in table and table["regularizer.weight"].dtype.kind in "iuf"
    shown = [key for key in _HEADINGS if key in table and not (key == "weight" and is_swept)]
    lines = [(name, rows.sort_values(along)) for name, rows, _ in _families(firsts, fixed, runs)]
    drawn = [(labels[i], runs[i].model) for i in firsts.index[:_MOST_DRAWN]]
    page = render(
        "comparison",
        title=recipe.get("title") or "A comparative study",
        description=recipe.get("description", ""),
        headings=[
            "",
            *(key.replace(".", " ") for key in swept),
            *(_HEADINGS[key] for key in shown),
        ],
        rows=[
            [i + 1, *map(_cell, row)]
            for i, row in enumerate(table[swept + shown].itertuples(index=False))
        ],
        failures=[(labels[i], error) for i, error in enumerate(table["error"]) if error],
        trade_off=lines and _trade_off_figure(lines, along),
        convergence=lines and _convergence_figure(lines, runs),
        galleries=list(_galleries([*_truth_of(drawn), *drawn])),
        undrawn=len(firsts) - len(drawn),
        has_seeds=len(firsts) < len(done),
        errors=errors,
        spreads=judged and spread_table(judged),
    )
    return page, errors


def _families(table: pd.DataFrame, keys: list[str], runs: Sequence[Run]) -> list[Family]:
    """Return the runs that agree in some keys."""
    names = pd.Series([_caption(table.loc[i, keys].to_dict()) for i in table.index], table.index)
    groups = table.groupby(names, sort=False)
    return [Family(str(name), rows, [runs[i] for i in rows.index]) for name, rows in groups]


def _truth_of(drawn: _Models) -> _Models:
    """Return the truth as a model on the first run's grid, if that run has it."""
    for _, model in drawn[:1]:
        for values in (v for v in model.values() if v.attrs.get("estimator") == TRUTH):
            name = values.attrs["field"]
            others = [n for n, v in model.items() if v.attrs.get("field") == n != name]
            truth = model.assign({name: model[name].copy(data=values.data)})
            return [("The truth", truth.drop_vars(others))]
    return []


def _weight_and_others(table: pd.DataFrame, swept: list[str]) -> tuple[str, list[str]]:
    """Return the column along which lines are drawn, and the swept keys that tell them apart."""
    weights = [key for key in swept if key.endswith(".weight")]
    numbers = [key for key in weights if table[key].dtype.kind in "iuf"]
    if "regularizer.weight" in weights or not numbers:  # as chosen, since it may be "auto"
        return "weight", [key for key in swept if key != "regularizer.weight"]
    return numbers[0], [key for key in swept if key != numbers[0]]


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_) or not isinstance(value, int | float | np.number):
        return str(value)
    return f"{value:,.0f}" if 1000 <= abs(float(value)) < 1e5 else f"{value:.4g}"


def _caption(choice: Mapping[Any, Any]) -> str:
    """Return a run's swept values as a label.

    Names and whole tables speak for themselves.

    >>> _caption({"solver.name": "cg", "parameterization.size": 2})
    'cg, size 2'
    """
    cells = ((key.rpartition(".")[2], "." in key, _cell(value)) for key, value in choice.items())
    return ", ".join(
        f"{key} {cell}" if inner and key != "name" else cell for key, inner, cell in cells
    )


def _style(number: int) -> dict[str, Any]:
    """Return the colour and marker of a line.

    Runs often coincide, so each line has a marker of its own.
    """
    return {
        "color": COLOURS[number % len(COLOURS)],
        "marker": "osD^vP*X<>"[number % 10],
    }


def _trade_off_figure(lines: Sequence[tuple[str, pd.DataFrame]], along: str) -> Figure:
    figure = Figure(figsize=(9, 3.6 + 0.2 * (len(lines) // 3)), dpi=130, layout="constrained")
    left, right = figure.subplots(1, 2)
    size = "roughness" if "roughness" in lines[0][1] else "norm"
    fit = "held_out_rms" if "held_out_rms" in lines[0][1] else "rms_after"
    for number, (name, runs) in enumerate(lines):
        style = _style(number) | {"fillstyle": "none", "linewidth": 1}
        left.plot(
            runs["rms_after"], runs[size], label=name.replace("$", r"\$") or "All runs", **style
        )
        right.plot(runs[along].astype(float), runs[fit], **style)
    left.set(xlabel="Rms residual", ylabel=size.capitalize())
    right.set(
        xlabel=along.replace(".", " ").capitalize(),
        ylabel="Rms residual" + ", held out" * (fit != "rms_after"),
    )
    if all((runs[along] > 0).all() for _, runs in lines):
        right.set_xscale("log")
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=8)
    return figure


def _convergence_figure(lines: Sequence[tuple[str, pd.DataFrame]], runs: Sequence[Run]) -> Figure:
    figure = Figure(figsize=(9, 3.4), dpi=130, layout="constrained")
    curves = {"residual_norm": "‖r‖, data and penalty", "gradient_norm": "‖Gᵀr‖"}
    for axes, (key, label) in zip(figure.subplots(1, 2), curves.items(), strict=True):
        for number, (_, family) in enumerate(lines):
            for i, alpha in zip(family.index[::-1], np.linspace(1, 0.3, len(family)), strict=True):
                values = np.array((runs[i].history or {})[key], dtype=float)
                at = np.flatnonzero(values[1:] > 0) + 1
                style = _style(number) | {
                    "alpha": alpha,
                    "linewidth": 1,
                    "markevery": [-1] if len(at) else [],
                }
                axes.plot(at, values[at] / (values[0] or 1), fillstyle="none", **style)
        axes.set(xlabel="Iteration", ylabel=f"{label}, relative", xscale="log")
    figure.axes[1].set_yscale("log")
    return figure


def _galleries(drawn: _Models) -> Iterator[_Gallery]:
    """Yield each field at a few depths, with the runs that can be drawn side by side."""
    fields = (n for _, m in drawn for n, v in m.items() if v.attrs.get("field") == n)
    for name in map(str, dict.fromkeys(fields)):
        left = [(label, model) for label, model in drawn if name in model.data_vars]
        while left:
            first = left[0][1]
            depths = _depths(first, name)
            alike = [
                m[name].ndim == first[name].ndim and _reaches(m, name, depths) for _, m in left
            ]
            for depth in depths:
                yield _gallery(list(compress(left, alike)), name, depth)
            left = [run for run, is_drawn in zip(left, alike, strict=True) if not is_drawn]


def _depths(model: xr.Dataset, name: str) -> list[float | None]:
    layers = three_of(layers_at(model, name))
    return [None if at is None else float(model[model[name].dims[0]][at]) for at in layers]


def _reaches(model: xr.Dataset, name: str, depths: Sequence[float | None]) -> bool:
    edges = edges_of(model, model[name].dims[0])
    return all(depth is None or edges[0] <= depth <= edges[-1] for depth in depths)


def _gallery(models: _Models, name: str, depth: float | None) -> _Gallery:
    first = models[0][1]
    layers = [
        None if depth is None else int(cell_of(edges_of(m, m[name].dims[0]), np.array([depth]))[0])
        for _, m in models
    ]
    values = [
        masked(m, name)[... if at is None else at].ravel()
        for (_, m), at in zip(models, layers, strict=True)
    ]
    ends = colour_scale(first[name], np.concatenate(values)).get_clim()
    view = view_of(first, name) if is_on_a_planet(first, name) else None
    panels = [
        (label, map_figure(model, [name], [at], Style(ends, dpi=100), view, small=True))
        for (label, model), at in zip(models, layers, strict=True)
    ]
    if first[name].ndim == 1:
        for _, figure in panels:
            figure.axes[0].set_ylim(min(map(np.nanmin, values)), max(map(np.nanmax, values)))
    return (
        first[name].attrs["long_name"]
        + ("" if depth is None else f" at {depth:.4g}" + " km" * bool(view)),
        panels,
    )
