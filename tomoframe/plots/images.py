"""Pictures of models in a box."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from tomoframe.model_files.builder import edges_of, masked
from tomoframe.plots.colours import Limit, colour_label, label_plainly, panel_scale


def image_figure(
    model: xr.Dataset,
    variables: Sequence[str],
    layers: Sequence[int | None],
    limit: Limit,
    dpi: int,
) -> Figure:
    """Return slices at constant z, with y upwards."""
    panels = [(name, layer) for layer in layers for name in variables]
    columns = len(variables) if len(variables) > 1 else min(len(panels), 3)
    rows, size = -(-len(panels) // columns), 6 if len(panels) == 1 else 4
    figure = Figure(figsize=(1.2 * size * columns, size * rows), dpi=dpi, layout="compressed")
    shown = {name: masked(model, name) for name in variables}
    for number, (name, layer) in enumerate(panels, start=1):
        variable, axes = model[name], figure.add_subplot(rows, columns, number)
        values = shown[name]
        scale = panel_scale(model, shown, name, None, limit)
        y, x = (edges_of(model, dim) for dim in variable.dims[-2:])
        colours = scale.to_rgba(np.ma.masked_invalid(values if layer is None else values[layer]))
        axes.imshow(
            colours, origin="lower", extent=(x[0], x[-1], y[0], y[-1]), interpolation="none"
        )
        axes.set(
            xlabel="x",
            ylabel="y",
            title="" if layer is None else f"z = {float(variable[variable.dims[0]][layer]):.4g}",
        )
        label_plainly(bar := figure.colorbar(scale, ax=axes))
        bar.set_label(colour_label(variable), parse_math=False)
    return figure
