"""Expand a model in another basis."""

import numpy as np
import xarray as xr
from attrs import frozen

from tomoframe import bases
from tomoframe.analysis.sources import Model, source_of
from tomoframe.arrays import Floats
from tomoframe.model_files.builder import ModelBuilder
from tomoframe.protocols.model import Unknowns
from tomoframe.protocols.parameterization import Basis, Parameterization
from tomoframe.registry.factory import resolve


@frozen(eq=False)
class Projection:
    """A model's coefficients `x` in a basis, and the `model` that they stand for.

    `misfit` is the rms of what the basis cannot hold, as a share of the original's rms.
    """

    basis: Basis
    x: Floats
    model: xr.Dataset
    misfit: float


def project(
    model: Model, parameterization: Parameterization | str, variable: str | None = None
) -> Projection:
    """Return the closest model, in the mean square, that a parameterization can hold.

    Unless its options say otherwise, the basis spans the model's own extent.
    """
    source = source_of(model, variable)
    basis = resolve("parameterization", parameterization).basis(source.domain)
    x, grid = bases.project(basis, source.function), bases.grid_of(basis)
    original = source.function(grid.points)
    lost = grid.measure @ (bases.sample(basis, x).ravel() - original) ** 2
    builder = ModelBuilder(
        [Unknowns(source.field, basis, slice(0, len(x)))], {"source": "tomoframe"}
    )
    builder.add_model(x)
    return Projection(
        basis, x, builder.dataset, float(np.sqrt(lost / (grid.measure @ original**2 or 1)))
    )
