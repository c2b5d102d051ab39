"""Self-contained pages, in which users' text stays text."""

import base64
import io
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure
from matplotlib.image import imsave

from tomoframe.arrays import Floats


def render(page: str, **contents: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["png"] = _data_url
    return environment.get_template(f"{page}.html.jinja").render(contents)


def _data_url(picture: Figure | Floats) -> str:
    stream = io.BytesIO()
    save = picture.savefig if isinstance(picture, Figure) else partial(imsave, arr=picture)
    save(stream, format="png", pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
