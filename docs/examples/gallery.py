"""Draw the pictures of the gallery from the demos: python docs/examples/gallery.py [NAME ...]"""

import sys
from importlib import import_module
from pathlib import Path

import tomoframe as tf

VIEWS = {
    "mantle": {"depth": 2800},
    "array": {"section": (0, -4.5, 0, 4.5)},
    "local": {"variable": "dvp", "depth": 6},
    "rayleigh": {},
    "dispersion": {"variable": "dvs", "section": (0, -1.5, 0, 1.5)},
    "refraction": {},
    "ct": {"cmap": "gray", "limits": (0.9, 1.15)},
}

if __name__ == "__main__":
    for name in sys.argv[1:] or VIEWS:
        figure = tf.run(import_module(f"tomoframe.demos.{name}").recipe()).plot(**VIEWS[name])
        figure.savefig(
            Path(__file__).parents[1] / f"images/{name}.png", dpi=90, bbox_inches="tight"
        )
