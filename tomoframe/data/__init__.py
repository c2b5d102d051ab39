"""Tables of measurements: reading them, and telling the sound rows from the bad."""

from tomoframe.data.dataset import Data
from tomoframe.data.reading import read_data, uniform_velocity

__all__ = ["Data", "read_data", "uniform_velocity"]
