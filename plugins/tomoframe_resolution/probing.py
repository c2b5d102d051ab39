"""The diagonal of the resolution matrix, from its action on probes."""

from collections.abc import Iterable, Iterator

import numpy as np
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.bases import require_memory
from tomoframe_resolution.findings import resolution
from tomoframe_resolution.grids import Grids, row_sums, signs, units
from tomoframe_resolution.limits import few_enough_draws

LENGTH = (
    "The resolving length is the side of the cube or square that holds one resolved unknown; it "
    "says nothing of the direction of smearing."
)


def diagonals(grids: Grids, pairs: Iterable[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Return the diagonal of Σ y zᵀ over pairs (y, z): per unit of volume in cells, and by unknown."""
    in_cells, by_unknown = np.zeros(len(grids.measure)), np.zeros(grids.n_unknowns)
    for y, z in pairs:
        in_cells += row_sums(grids.values(y), grids.density(z))
        by_unknown += row_sums(y, z)
    return in_cells, by_unknown


@frozen(kw_only=True)
class StochasticDiagonal:
    """diag R ≈ the mean of z ∘ R z over models z of random signs."""

    probes: int = tf.option(
        128, "How many random models.", validator=[validators.ge(1), few_enough_draws]
    )

    def estimate(self, inverse: tf.Inverse, rng: np.random.Generator) -> tf.Estimate:
        grids, count = Grids(inverse.unknowns), self.probes
        require_memory(
            count * grids.n_unknowns,
            f"{count:,} random models of {grids.n_unknowns:,} unknowns",
            "Lower probes.",
        )
        probes = [
            signs(rng, grids.n_unknowns, len(batch)).astype(np.int8)
            for batch in grids.batches(count, len(inverse.data))
        ]
        images = (
            (inverse.solve(inverse.A.forward(z.astype(float))) / count, z.astype(float))
            for z in probes
        )
        found, diagonal = diagonals(grids, images)
        best = diagonals(grids, ((z / count, z.astype(float)) for z in probes))[0]
        meaning = (
            f"The diagonal of the resolution matrix, from {count:,} random models: 1 where a cell is "
            "resolved alone, and 0 where it is not at all. Its random error falls as the root of "
            f"that count, and can make small values negative. {LENGTH}"
        )
        return tf.Estimate(meaning=meaning, **resolution(grids, found, best, diagonal))


@frozen(kw_only=True)
class OneStep:
    """Takes for the inverse AᵀΩ, with Ω_k = B_kk/Σ_i B_ik² and B = A Aᵀ.

    That is the best back projection (Nolet, Montelli and Virieux 1999). A is the weighted matrix.
    """

    probes: int = tf.option(
        256,
        "How many random vectors stand for the rows. With no more rows than this, it is exact.",
        validator=[validators.ge(16), few_enough_draws],
    )

    def estimate(self, inverse: tf.Inverse, rng: np.random.Generator) -> tf.Estimate:
        grids, (rows, columns) = Grids(inverse.unknowns), inverse.A.shape
        A = inverse.W @ inverse.A

        def probes(length: int) -> Iterator[Floats]:
            """Vectors z with Σ z zᵀ = I, exactly or on average."""
            for batch in grids.batches(min(length, self.probes), rows):
                exact = length <= self.probes
                yield (
                    units(length, batch)
                    if exact
                    else signs(rng, length, len(batch)) / self.probes**0.5
                )

        own = sum(np.sum((A @ z) ** 2, axis=1) for z in probes(columns))
        shared = sum(np.sum((A @ (A.H @ z)) ** 2, axis=1) for z in probes(rows))
        root = np.sqrt(own / np.where(shared > 0, shared, np.inf))[:, None]
        found, diagonal = diagonals(
            grids, ((y, y) for y in (A.H @ (root * z) for z in probes(rows)))
        )
        best = diagonals(grids, ((z, z) for z in probes(columns)))[0]
        meaning = (
            "The diagonal of the resolution matrix of a single, best back projection. It shows where "
            "the rays give more resolution and where less, but not how much the real model has: it "
            f"ignores the regularizer, its weight and the solver. {LENGTH}"
        )
        return tf.Estimate(meaning=meaning, **resolution(grids, found, best, diagonal))
