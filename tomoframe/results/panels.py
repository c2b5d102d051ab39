"""One picture of a result, on axes that may be the user's."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from tomoframe.model_files.builder import edges_of, is_on_a_planet, masked
from tomoframe.plots.colours import Style, colour_label, label_bar, overflow
from tomoframe.plots.images import draw_cut, draw_image
from tomoframe.plots.maps import Painter, is_by_period, layers_at
from tomoframe.plots.sections import course_of, draw_section
from tomoframe.results.contents import StoredResult
from tomoframe.results.figures import chief_variables, style_for
from tomoframe.runtime.errors import InputError, unknown_name

_PIXELS = 900


def draw_panel(
    axes: Axes,
    result: StoredResult,
    variable: str | None,
    depth: float | None,
    period: float | None,
    section: Sequence[float] | None,
    style: Style,
) -> None:
    """Draw a section, or else a map at a depth or period, with its colour bar."""
    model = result.model
    name = variable or chief_variables(model)[0]
    if name not in model.data_vars:
        raise unknown_name("variable", name, map(str, model.data_vars))
    level, other = (period, depth) if is_by_period(model, name) else (depth, period)
    if other is not None:
        raise InputError(f"{name} lies on {model[name].dims}; `depth` and `period` must suit that.")
    style, on_planet = style_for(result, name, style), is_on_a_planet(model, name)
    layer = layers_at(model, name, [] if level is None else [level])[0]
    if model[name].ndim == 1:
        axes.stairs(model[name].to_numpy(), edges_of(model, model[name].dims[0]), baseline=None)
        axes.set(xlabel=str(model[name].dims[0]).capitalize(), ylabel=colour_label(model[name]))
        scale = None
    elif section is None and on_planet:
        scale = Painter(model, name, _PIXELS).draw(axes, name, layer, style)
    elif section is None:
        scale = draw_image(axes, model, name, layer, style)
    elif on_planet:
        scale = draw_section(axes, model, name, course_of(model, name, section), style)
    else:
        scale = draw_cut(axes, model, name, section, style)
    if scale is not None:
        shown = masked(model, name)[... if layer is None or section else layer]
        beside = axes.inset_axes((1.04, 0.1, 0.025, 0.8))
        label_bar(
            axes.figure.colorbar(scale, cax=beside, extend=overflow(scale, shown)), model[name]
        )
