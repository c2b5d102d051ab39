"""Self-contained pages, in which users' text stays text."""

import base64
import io
import uuid
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from tomoframe.arrays import Floats
from tomoframe.runtime.threads import in_background


def render(page: str, **contents: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    encoded: dict[str, Future[str]] = {}

    def placeholder(picture: Figure | Floats) -> str:
        # matplotlib draws in one thread only, but another can compress meanwhile.
        encoded[key := uuid.uuid4().hex] = in_background(partial(_data_url, _pixels(picture)))
        return key

    environment.filters["png"] = placeholder
    pieces = list(environment.get_template(f"{page}.html.jinja").generate(contents))
    return "".join(encoded.pop(p).result() if p in encoded else p for p in pieces)


def _pixels(picture: Figure | Floats) -> Floats:
    if not isinstance(picture, Figure):
        return picture
    (canvas := FigureCanvasAgg(picture)).draw()  # type: ignore[no-untyped-call]
    return np.asarray(canvas.buffer_rgba())  # type: ignore[no-untyped-call]


def _data_url(pixels: Floats) -> str:
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, "png", compress_level=3)
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
