"""Tables of measurements: reading them, and telling the sound rows from the bad."""

from tomoframe.data.beams import fan_beam, parallel_beam, to_sinogram
from tomoframe.data.branches import Branch, branches_of
from tomoframe.data.dataset import Data
from tomoframe.data.path_averages import (
    is_regional,
    path_lengths,
    region_of,
    surface_paths,
    uniform_velocity,
)
from tomoframe.data.sensors import lie_along_the_ground, sensor_spacing
from tomoframe.runtime.text import read_text

__all__ = [
    "Branch",
    "Data",
    "branches_of",
    "fan_beam",
    "is_regional",
    "lie_along_the_ground",
    "parallel_beam",
    "path_lengths",
    "read_text",
    "region_of",
    "sensor_spacing",
    "surface_paths",
    "to_sinogram",
    "uniform_velocity",
]
