"""Pixels and voxels."""

from collections.abc import Sequence
from typing import Self

from attrs import evolve, frozen, validators

import tomoframe as tf
from tomoframe.bases import BoxCells, box_for, checked_shape, shape_for
from tomoframe.geometry import Domain


@frozen(kw_only=True)
class CartesianGrid:
    """Equal cells in a box, with x running fastest. A ray along a face counts for the higher cell."""

    shape: Sequence[int] | None = tf.option(
        None,
        "Cells along x, y and z. By default nearly square, and half as many as there are rows.",
    )
    size: float | None = tf.option(
        None,
        "The side of a cell, if no shape is given.",
        validator=validators.optional(validators.gt(0)),
    )
    bounds: Sequence[Sequence[float]] | None = tf.option(
        None, "[[x0, x1], [y0, y1]], with a third pair in 3-D. By default, the box round the rays."
    )

    def bind(self, survey: tf.Survey) -> Self:
        box = box_for(survey.field.domain, self.bounds, "grid")
        usual = shape_for(survey, box, rows_per_cell=2)
        if self.size:
            usual = tuple(max(round((high - low) / self.size), 1) for low, high in box.bounds)
        return evolve(self, bounds=box.bounds, shape=self.shape or usual, size=None)

    def basis(self, domain: Domain) -> tf.Basis:
        box = box_for(domain, self.bounds, "grid")
        return BoxCells(box, checked_shape(self.shape or [32] * len(box.bounds), box))
