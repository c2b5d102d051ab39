"""All layers of a variable as bare images, which a page shows in turn under one map."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from tomoframe.arrays import Floats
from tomoframe.model_files.builder import masked
from tomoframe.plots.colours import Style, label_bar, overflow, scale_of
from tomoframe.plots.maps import Painter, title_of

_MOST_FRAMES = 50
_PIXELS = 640


class Slides(NamedTuple):
    """A figure that is clear where its map is, and by title the images that go behind it.

    `place` has their left, top, width and height, as shares of the figure.
    """

    overlay: Figure
    place: tuple[float, float, float, float]
    frames: dict[str, Floats]


def slides_of(model: xr.Dataset, name: str, style: Style) -> Slides:
    """Return every layer on one colour scale, or an even choice of them if they are very many."""
    painter, scale = Painter(model, name, _PIXELS), scale_of(model, name, None, style)
    canvas = painter.canvas
    width = min(6.6, 4.6 / canvas.aspect)
    inches = np.array([max(width + 1.4, 4), width * canvas.aspect + 1.05])
    figure = Figure(figsize=tuple(inches), dpi=style.dpi, facecolor="none")
    left, bottom, across, high = np.array(
        [(inches[0] - width) / 2, 0.95, width, inches[1] - 1.05]
    ) / np.tile(inches, 2)
    axes = figure.add_axes((left, bottom, across, high))
    # White hides the corners of the images, outside the frame.
    corners = np.array(canvas.extent)[[[0, 2], [0, 3], [1, 3], [1, 2], [0, 2]]]
    corners += 0.02 * (corners - corners[:4].mean(axis=0))
    outside = Path.make_compound_path(Path(corners), Path(canvas.outline))
    axes.add_artist(PathPatch(outside, facecolor="white", linewidth=0, clip_on=False))
    canvas.draw(axes, np.zeros((1, 1, 4)))
    painter.mark(axes, style.sites)
    cax = figure.add_axes((0.3, 0.5 / inches[1], 0.4, 0.1 / inches[1]))
    extend = overflow(scale, masked(model, name))
    label_bar(figure.colorbar(scale, cax=cax, orientation="horizontal", extend=extend), model[name])
    layers = range(0, len(model[name]), len(model[name]) // _MOST_FRAMES + 1)
    frames = {
        title_of(model, name, layer): painter.pixels(name, layer, scale)[::-1] for layer in layers
    }
    return Slides(figure, (left, 1 - bottom - high, across, high), frames)
