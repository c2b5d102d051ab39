"""What can be done with any basis, and the parts from which bases are made.

Each function takes the basis's own fast route if it has one, and quadrature otherwise.
"""

from tomoframe.bases.boxes import BoxCells, box_for, checked_shape, shape_for
from tomoframe.bases.cells import Crossings, Tiling
from tomoframe.bases.coverage import GLOBAL_SIZE, Extent, extent_for
from tomoframe.bases.evaluation import grid_of, integrate, on_grid, perturbed, sample
from tomoframe.bases.harmonics import Harmonics
from tomoframe.bases.integrals import gradient_factors, mass_factor
from tomoframe.bases.laplacian import laplacian_factor
from tomoframe.bases.layers import Layers, layer_depths
from tomoframe.bases.least_squares import Gridding, project
from tomoframe.bases.map_stacks import layers_of, rings_under
from tomoframe.bases.options import RadialOptions, spherical
from tomoframe.bases.rings import Rings
from tomoframe.bases.slopes import GridValues, grid_derivatives
from tomoframe.bases.tensor import RadialBasis, TensorBasis
from tomoframe.runtime.memory import require_memory

__all__ = [
    "GLOBAL_SIZE",
    "BoxCells",
    "Crossings",
    "Extent",
    "GridValues",
    "Gridding",
    "Harmonics",
    "Layers",
    "RadialBasis",
    "RadialOptions",
    "Rings",
    "TensorBasis",
    "Tiling",
    "box_for",
    "checked_shape",
    "extent_for",
    "gradient_factors",
    "grid_derivatives",
    "grid_of",
    "integrate",
    "laplacian_factor",
    "layer_depths",
    "layers_of",
    "mass_factor",
    "on_grid",
    "perturbed",
    "project",
    "require_memory",
    "rings_under",
    "sample",
    "shape_for",
    "spherical",
]
