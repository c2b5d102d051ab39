"""The errors of a study's runs against the truth, with the mean and spread over seeds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from tomoframe.arrays import Floats
from tomoframe.results.study_folder import Run

# Those of Okabe and Ito, which readers who are colour-blind can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", "--", "-.", ":")
MOST_FAMILIES = len(COLOURS) * len(_DASHES)
_SHOWN = {
    "relative_error": "Relative error",
    "error_rms": "Rms error",
    "correlation": "Correlation",
    "weight": "Weight",
    "iterations": "Iterations",
    "passes": "Passes",
    "best_error_rms": "Least rms error",
    "best_iteration": "at iteration",
}


class Family(NamedTuple):
    """Runs that differ only in their seeds, with their rows of the table."""

    name: str
    rows: pd.DataFrame
    runs: Sequence[Run]


def spread_table(families: Sequence[Family]) -> list[list[str]]:
    """Return headings, and for each family the mean ± the standard deviation of its figures."""
    rows = [
        [family.name, str(len(family.runs)), *(_spread(family.rows[key]) for key in _SHOWN)]
        for family in families
    ]
    return [["", "Seeds", *_SHOWN.values()], *rows]


def _spread(values: "pd.Series[Any]") -> str:
    """Return a mean to the second digit of its spread.

    >>> _spread(pd.Series([0.12311, 0.12533])), _spread(pd.Series([20, 20]))
    ('0.1242 ± 0.0016', '20')
    """
    mean, spread = values.astype(float).mean(), values.astype(float).std()
    if not spread > 1e-9 * abs(mean):
        return "" if np.isnan(mean) else f"{mean:.4g}"
    digits = 1 - int(np.floor(np.log10(spread)))
    if not -3 <= digits <= 6:
        return f"{mean:.3g} ± {spread:.2g}"
    return " ± ".join(f"{round(value, digits):,.{max(digits, 0)}f}" for value in (mean, spread))


def error_figure(families: Sequence[Family]) -> Figure:
    """Draw the relative error against iterations and against passes over the matrix."""
    figure = Figure(figsize=(9, 3.9 + 0.2 * (len(families) // 4)), dpi=150, layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for number, family in enumerate(families):
        style = {"color": COLOURS[number % len(COLOURS)], "linewidth": 1.4}
        style["linestyle"] = _DASHES[number // len(COLOURS) % len(_DASHES)]
        histories = [run.history or {} for run in family.runs]
        errors = [np.array(h["error_rms"], dtype=float) for h in histories]
        errors = [error / (error[0] or 1.0) for error in errors]
        passes = [np.array(h["error_passes"], dtype=float) for h in histories]
        _draw(left, [np.arange(len(e), dtype=float) for e in errors], errors, style)
        _draw(right, passes, errors, style)
        left.plot([], [], label=family.name.replace("$", r"\$") or "All runs", **style)
    for axes, label in ((left, "Iteration"), (right, "Passes over the matrix")):
        axes.set(xlabel=label, xscale="log", yscale="log")
        axes.grid(alpha=0.25, linewidth=0.5)
    low, high = left.get_ylim()
    left.yaxis.set_major_locator(LogLocator(subs=_ticks_for(high / low)))
    left.yaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    left.set_ylabel("Relative error")
    left.plot([], [], "o", color="0.3", label="Stopped")
    left.plot([], [], "v", color="0.3", markerfacecolor="white", label="Best stop")
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def _ticks_for(span: float) -> Sequence[float]:
    return (
        range(1, 10) if span < 5 else (1, 2, 3, 5) if span < 30 else (1, 3) if span < 1e3 else [1]
    )


def _draw(
    axes: Axes, places: Sequence[Floats], errors: Sequence[Floats], style: dict[str, Any]
) -> None:
    """Draw the mean of some runs and their range. One that has stopped keeps its last error."""
    pairs = [(x[1:], y[1:]) for x, y in zip(places, errors, strict=True) if len(x) > 1]
    if not pairs:
        return
    end = np.mean([x[-1] for x, _ in pairs])
    along = np.unique(np.concatenate([[end], *(x for x, _ in pairs)]))
    along = along[(along > 0) & (along <= end)]
    curves = np.array([np.interp(along, x, y) for x, y in pairs])
    axes.fill_between(along, curves.min(0), curves.max(0), color=style["color"], alpha=0.2, lw=0)
    axes.plot(along, curves.mean(axis=0), **style)
    best = np.mean([(x[y.argmin()], y.min()) for x, y in pairs], axis=0)
    axes.plot(*best, "v", color=style["color"], markerfacecolor="white", markersize=8, zorder=3)
    last = np.mean([y[-1] for _, y in pairs])
    axes.plot(end, last, "o", color=style["color"], markersize=4.5, zorder=4)
