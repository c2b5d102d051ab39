"""Write the figures of a result as files."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from attrs import frozen
from matplotlib.figure import Figure

from tomoframe.analysis import correlation, power_spectrum, rms_profile
from tomoframe.analysis.sources import Model, source_of
from tomoframe.geometry import GLOBE
from tomoframe.model_files.builder import is_on_a_planet
from tomoframe.plots.charts import (
    convergence_figure,
    fit_figures,
    spectrum_figure,
    trade_off_figure,
)
from tomoframe.plots.colours import Style
from tomoframe.plots.dispersion import depth_figure, periods_figure
from tomoframe.plots.maps import is_by_period, layers_at, map_figure
from tomoframe.plots.profiles import statistic_figure
from tomoframe.plots.sections import section_figure
from tomoframe.plots.shifts import shifts_figure
from tomoframe.results.figures import chief_variables, style_for
from tomoframe.results.folders import FIGURES, ResultFolder, new_output
from tomoframe.runtime.errors import InputError, unknown_name
from tomoframe.workflows.result import Result, load


@frozen(kw_only=True)
class Plot:
    """The options of `tomoframe plot`. If they name no figure, all are drawn."""

    suffix: str
    variables: Sequence[str]
    depths: Sequence[float]
    sections: Sequence[Sequence[float]]
    spectrum: bool
    compare: Path | None
    lmax: int
    limit: float | None
    dpi: int

    def write(self, source: Path, output: Path | None) -> Iterator[Path]:
        """Draw the result in `source` into `output`, or else into its own folder of figures."""
        folder = ResultFolder(source)
        if output and output.absolute() == (source / FIGURES).absolute():
            output = None
        stamp, result = folder.stamp(), load(source)
        for name, figure in self._figures(result):
            # A variable's name comes from a file, and must not choose the folder.
            name = re.sub(r"[^\w.+-]|^\.", "_", f"{name}.{self.suffix}")
            path = (output or source / FIGURES) / name
            with new_output(path) if output else folder.new_figure(name, stamp) as scratch:
                figure.savefig(scratch, format=self.suffix, dpi=self.dpi)
            yield path

    def _figures(self, result: Result) -> Iterator[tuple[str, Figure]]:
        model = result.model
        known = list(map(str, model.data_vars))
        if strangers := [name for name in self.variables if name not in known]:
            raise unknown_name("variable", strangers[0], known)
        fields = chief_variables(model)
        other_than_maps = self.sections or self.spectrum or self.compare
        everything = not (self.variables or self.depths or other_than_maps)
        for name in self.variables or (known if everything else fields):
            is_analysed = is_on_a_planet(model, name) and not is_by_period(model, name)
            if (self.spectrum or self.compare) and not is_analysed:
                raise InputError(
                    f"--spectrum and --compare are for maps and volumes of a planet, not {name}."
                )
            style = style_for(result, name, Style(self.limit, self.dpi))
            if self.depths or not other_than_maps:
                unit = "s" if is_by_period(model, name) else "km"
                at = "".join(f"_{depth:g}{unit}" for depth in self.depths)
                yield (
                    name + at,
                    map_figure(model, [name], layers_at(model, name, self.depths), style),
                )
            for number, ends in enumerate(self.sections, start=1):
                yield f"{name}_section_{number}", section_figure(model, name, ends, style)
            by_default = everything and name in fields and is_analysed
            if by_default and model[name].ndim == 3:
                yield f"{name}_section", section_figure(model, name, None, style)
            if self.spectrum or (by_default and (model[name].ndim == 3 or _is_global(model, name))):
                yield f"{name}_spectrum", self._spectrum(result, name)
            if self.compare:
                yield f"{name}_correlation", self._correlation(result, name, self.compare)
        if everything:
            yield from _charts(result)

    def _spectrum(self, result: Result, name: str) -> Figure:
        """Draw the rms profile, with the power by degree.

        A regional volume has only its rms profile.
        """
        profile_only = result.model[name].ndim == 3 and not _is_global(result, name)
        power = None if profile_only else power_spectrum(result, name, lmax=self.lmax)
        return statistic_figure(rms_profile(result, name), power, self.dpi)

    def _correlation(self, result: Result, name: str, other: Path) -> Figure:
        overall = correlation(result, other, name)
        if _is_global(result, name) and _is_global(other, name):
            return statistic_figure(
                overall, correlation(result, other, name, lmax=self.lmax), self.dpi
            )
        return statistic_figure(overall, None, self.dpi)


def _is_global(model: Model, name: str) -> bool:
    return source_of(model, name).domain.region == GLOBE


def _charts(result: Result) -> Iterator[tuple[str, Figure]]:
    summary = result.summary
    fits = fit_figures(result.residuals, summary)
    yield from (("fit" + f"_{kind}" * (len(fits) > 1), figure) for kind, figure in fits.items())
    if periods := periods_figure(summary.get("bands", ())):
        yield "periods", periods
    if summary.get("depth_kernels"):
        yield "depth_kernels", depth_figure(summary["depth_kernels"], result.model)
    yield "convergence", convergence_figure(summary["history"])
    if summary["trade_off"]:
        yield "trade_off", trade_off_figure(summary["trade_off"])
    if result.events is not None:
        yield "shifts", shifts_figure(result.events)
    if summary["spectrum"]:
        yield "singular_values", spectrum_figure(summary["spectrum"])
