"""Measure, compare and re-expand finished models, and look at what data sense.

A model is a StoredResult, a result folder, an EMC-style Dataset or its netCDF file. `variable` names a
field such as "dvs"; by default it is the model's first.
"""

from tomoframe.analysis.projection import Projection, project
from tomoframe.analysis.ray_geometry import kernel_section, pierce_points, ray_paths
from tomoframe.analysis.sources import field_function
from tomoframe.analysis.statistics import correlation, power_spectrum, rms_profile

__all__ = [
    "Projection",
    "correlation",
    "field_function",
    "kernel_section",
    "pierce_points",
    "power_spectrum",
    "project",
    "ray_paths",
    "rms_profile",
]
