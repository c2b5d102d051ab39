"""Write the figures of a result as files."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from tomoframe.errors import unknown_name
from tomoframe.output.charts import (
    convergence_figure,
    fit_figure,
    spectrum_figure,
    trade_off_figure,
)
from tomoframe.output.folders import new_file
from tomoframe.output.maps import layers_at, map_figure
from tomoframe.output.result import Result
from tomoframe.output.sections import section_figure


def plot(
    result: Result,
    folder: Path,
    *,
    suffix: str,
    variables: Sequence[str],
    depths: Sequence[float],
    sections: Sequence[Sequence[float]],
    limit: float | None,
    dpi: int,
) -> Iterator[Path]:
    """Write the figures asked for, or all of them if none is, and yield each path."""
    for name, figure in _figures(result, variables, depths, sections, limit, dpi):
        path = folder / f"{name}.{suffix}"
        with new_file(path) as scratch:
            figure.savefig(scratch, format=suffix, dpi=dpi)
        yield path


def _figures(
    result: Result,
    variables: Sequence[str],
    depths: Sequence[float],
    sections: Sequence[Sequence[float]],
    limit: float | None,
    dpi: int,
) -> Iterator[tuple[str, Figure]]:
    model, summary = result.model, result.summary
    known = list(map(str, model.data_vars))
    if strangers := [name for name in variables if name not in known]:
        raise unknown_name("variable", strangers[0], known)
    fields = [field["name"] for field in summary["fields"]]
    everything = not (variables or depths or sections)
    for name in variables or (known if everything else fields):
        if depths or not sections:
            at = "".join(f"_{depth:g}km" for depth in depths)
            yield name + at, map_figure(model, [name], layers_at(model, name, depths), limit, dpi)
        for number, ends in enumerate(sections, start=1):
            yield f"{name}_section_{number}", section_figure(model, name, ends, limit, dpi)
        if everything and name in fields and model[name].ndim == 3:
            yield f"{name}_section", section_figure(model, name, None, limit, dpi)
    if everything:
        yield "fit", fit_figure(result.residuals, summary["data_units"])
        yield "convergence", convergence_figure(summary["history"])
        if summary["trade_off"]:
            yield "trade_off", trade_off_figure(summary["trade_off"])
        if summary["spectrum"]:
            yield "singular_values", spectrum_figure(summary["spectrum"])
