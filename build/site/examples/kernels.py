"""Draw the finite-frequency kernels of S and SS. Usage: python docs/examples/kernels.py FIGURE.png"""

import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import tomoframe as tf
from tomoframe.analysis import kernel_section


def draw(refinement):
    rows = {"phase": ["S", "SS"], "stlon": [70, 120], "dt_s": 0, "evdep_km": 0}
    data = tf.read_data(pd.DataFrame(rows).assign(evlat=0, evlon=0, stlat=0))
    kernel = tf.create("kernel", "finite-frequency", period=20.0, refinement=refinement)
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for row, axes in enumerate(figure.subplots(1, 2, width_ratios=[2, 3])):
        section = 1e6 * kernel_section(kernel, data, row).sel(depth=slice(0, 2891))
        angle, radius = np.meshgrid(
            np.radians(section["distance"] - rows["stlon"][row] / 2), 6371 - section["depth"]
        )
        x, y = radius * np.sin(angle), radius * np.cos(angle)
        mesh = axes.pcolormesh(x, y, section, shading="gouraud", cmap="RdBu", vmin=-1, vmax=1)
        axes.set(aspect="equal", title=f"{rows['phase'][row]} at {rows['stlon'][row]}°")
        axes.set_axis_off()
    figure.colorbar(mesh, ax=axes, label="Kernel (10⁻⁶ s/km³)", shrink=0.7, extend="both")
    return figure


if __name__ == "__main__":
    draw(refinement=6.0).savefig(sys.argv[1], dpi=100)
