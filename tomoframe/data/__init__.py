"""Tables of measurements: reading them, and telling the sound rows from the bad."""

from tomoframe.data.beams import fan_beam, parallel_beam, to_sinogram
from tomoframe.data.dataset import Data
from tomoframe.data.path_averages import path_lengths, uniform_velocity
from tomoframe.data.sensors import lie_along_the_ground, sensor_spacing
from tomoframe.runtime.text import read_text

__all__ = [
    "Data",
    "fan_beam",
    "lie_along_the_ground",
    "parallel_beam",
    "path_lengths",
    "read_text",
    "sensor_spacing",
    "to_sinogram",
    "uniform_velocity",
]
