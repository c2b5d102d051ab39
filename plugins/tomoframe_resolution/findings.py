"""Errors and resolution as maps and numbers, however they were measured."""

from typing import Any

import numpy as np

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe_resolution.grids import Grids, by_unknown, unit_of_length

NOT_ALL = (
    "This is only the noise that the regularized inverse passes on. It is not the full uncertainty: "
    "it leaves out what the regularizer has removed or smeared, and errors in the theory. Where "
    "there are no data it is small, because the model there hardly moves. The estimator "
    "`posterior` counts what is unresolved too."
)


def source_of_sigma(inverse: tf.Inverse) -> str:
    if inverse.has_sigma:
        return "Errors are independent and as given."
    return (
        "The data give no errors, so they are taken as independent and estimated from the "
        f"residuals: σ = {inverse.sigma[0]:.3g}."
    )


def errors(grids: Grids, in_cells: Floats, of_unknowns: Floats) -> dict[str, Any]:
    """Return the maps, numbers and arrays of an Estimate, from variances."""
    in_cells = np.maximum(in_cells, 0)

    def typical(block: tf.Unknowns, cells: slice) -> Any:
        return block.field.scale * np.average(in_cells[cells], weights=grids.measure[cells]) ** 0.5

    return {
        "maps": grids.maps("std", np.sqrt(in_cells), "Standard error from noise", shows="error"),
        "numbers": grids.by_field("rms_std", typical),
        "arrays": {
            "coefficient_std": by_unknown(np.sqrt(np.maximum(of_unknowns, 0)), "Standard error")
        },
    }


def resolution(grids: Grids, found: Floats, best: Floats, diagonal: Floats) -> dict[str, Any]:
    """Return the maps, numbers and arrays of an Estimate of the diagonal of R.

    `found` is the number of resolved unknowns per unit of volume in each cell, and `best` is that
    for R = I. Their ratio is R_jj for a basis of cells, and means the same for any other.
    """
    lengths = np.empty(len(found))
    for block, gridding, cells in grids.parts:
        least = 1 / grids.measure[cells].sum()  # one unknown in the whole model
        side = np.maximum(found[cells], least) ** (-1 / len(gridding.grid.shape))
        lengths[cells] = unit_of_length(block.basis.domain) * side
    share = found / np.where(best > 0, best, np.inf)
    return {
        "maps": [
            *grids.maps("resolution_diagonal", share, "Diagonal of R", shows="ratio"),
            *grids.maps("resolving_length", lengths, "Resolving length", shows="length"),
        ],
        "numbers": grids.by_field("resolved_unknowns", lambda u, _: diagonal[u.columns].sum()),
        "arrays": {"diagonal": by_unknown(diagonal, "Diagonal of R")},
    }
