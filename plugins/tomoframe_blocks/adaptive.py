"""Blocks that are split in four, layer by layer, while many rows cross them."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from attrs import evolve, frozen, validators

import tomoframe as tf
from tomoframe.arrays import Ints
from tomoframe.bases import Rings, TensorBasis, integrate, spherical
from tomoframe.geometry import Domain, Part, Region
from tomoframe_blocks.blocks import Blocks
from tomoframe_blocks.merged import MergedCells, membership

_ROWS_COUNTED = 100_000


@frozen(kw_only=True)
class Adaptive:
    """Equal-area blocks, halved in width and height up to `splits` times where coverage is dense."""

    size: float | None = tf.option(
        None,
        "The height of the largest cells in degrees. By default, twice that of blocks.",
        validator=validators.optional([validators.gt(0), validators.le(180)]),
    )
    splits: int = tf.option(
        2, "The most times that a cell is split.", validator=[validators.ge(0), validators.le(6)]
    )
    threshold: float = tf.option(
        200.0, "A cell is split if more rows than this cross it.", validator=validators.ge(0)
    )
    layers: int | Sequence[float] | None = tf.option(None, "As for blocks.")
    region: Sequence[float] | None = tf.option(None, "As for blocks.")
    levels: np.ndarray | None = tf.option(
        None, "Learnt from the data: the splits made over each smallest cell.", eq=False, repr=False
    )

    def bind(self, survey: tf.Survey) -> Self:
        half = self.size and self.size / 2
        blocks = Blocks(size=half, layers=self.layers, region=self.region).bind(survey)
        size = self.size or 2 * (blocks.size or 0)
        placed = evolve(self, size=size, layers=blocks.layers, region=blocks.region)
        fine, ancestors = placed._hierarchy(survey.field.domain)
        gathering = [membership(cell_of) for cell_of in ancestors[:-1]]

        def count(part: Part) -> list[Ints]:
            rows = abs(integrate(fine, part))
            return [np.bincount((rows @ P).indices, minlength=P.shape[1]) for P in gathering]

        hits = [np.zeros(P.shape[1]) for P in gathering]
        for counts in survey.each_part(count, _ROWS_COUNTED):
            hits = [total + more for total, more in zip(hits, counts, strict=True)]
        threshold = self.threshold * min(_ROWS_COUNTED / len(survey.data), 1)
        levels = np.zeros(fine.n_unknowns, dtype=np.int8)
        for total, cell_of in zip(hits, ancestors, strict=False):
            levels += (
                total[cell_of] > threshold
            )  # a cell has at least the hits of each of its parts
        return evolve(placed, levels=levels)

    def basis(self, domain: Domain) -> tf.Basis:
        fine, ancestors = self._hierarchy(domain)
        levels = (
            np.zeros(fine.n_unknowns, np.int64)
            if self.levels is None
            else self.levels.astype(np.int64)
        )
        if (
            levels.shape != (fine.n_unknowns,)
            or not 0 <= levels.min() <= levels.max() <= self.splits
        ):
            raise tf.InputError(
                "parameterization 'adaptive': levels does not fit the other options."
            )
        keys = np.choose(levels, ancestors) * (self.splits + 1) + levels
        return MergedCells(
            fine, np.unique(keys, return_inverse=True)[1], 2 ** (self.splits - levels)
        )

    def _hierarchy(self, domain: Domain) -> tuple[tf.Basis, list[Ints]]:
        """Return the smallest cells, and for each level the cell of that level that holds them."""
        spherical(domain, "adaptive")
        region = None if self.region is None else Region.from_bounds(self.region).bounds
        blocks = Blocks(size=self.size or 8.0, layers=self.layers, region=region)
        largest, layers = blocks.rings_and_layers(domain)
        count = layers.n_unknowns if layers else 1
        Rings.covering(
            largest.domain, (self.size or 8.0) / 2**self.splits, True, count
        )  # is it too many?
        nested = [
            Rings(largest.domain, np.repeat(largest.counts << n, 1 << n))
            for n in range(self.splits + 1)
        ]
        centres = nested[-1].centres()
        ancestors = [
            (rings.n_unknowns * np.arange(count)[:, None] + rings.evaluate(centres).indices).ravel()
            for rings in nested
        ]
        return nested[-1] if layers is None else TensorBasis(nested[-1], layers), ancestors
