"""Truncated SVD."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.bases import require_memory
from tomoframe_svd.factors import bytes_to_factor, factor, products_of, refuse_stop_rules

_MOST_BYTES = 8e9  # past this, factoring takes hours


@frozen(kw_only=True)
class Tsvd:
    """x = Σ (u·d/s) v over the largest singular values of G; by default, over all that are nonzero."""

    rank: int | None = tf.option(
        None,
        "How many singular values to keep. Of a large matrix, only those are computed.",
        validator=validators.optional(validators.ge(1)),
    )
    cutoff: float | None = tf.option(
        None,
        "Keep the singular values above this share of the largest.",
        validator=validators.optional([validators.ge(0), validators.lt(1)]),
    )

    def __attrs_post_init__(self) -> None:
        if self.rank is not None and self.cutoff is not None:
            raise tf.InputError("give rank or cutoff, not both.")

    @property
    def traits(self) -> tf.Traits:
        whole = self.rank is None and not self.cutoff
        needs_all = self.rank is None
        return tf.Traits(
            needs="dense" if needs_all else "products",
            reaches="minimum-norm" if whole else "none",
            truncates=not whole,
            distributable=False,
        )

    def bind(self, outline: tf.Outline) -> Self:
        refuse_stop_rules(outline, "tsvd")
        if self.traits.truncates and outline.penalty == "general":
            tf.warn(
                "The solver 'tsvd' truncates the data and the penalty together, so it keeps what the "
                "regularizer penalises most. Set the weight to 0, or use damping."
            )
        rows, columns = outline.shape
        size = bytes_to_factor((rows, columns), self.rank)
        what = f"The solver 'tsvd', on a {rows:,} × {columns:,} matrix,"
        cure = (
            f"{'Lower the' if self.rank else 'Set a'} rank, or use the solver 'lsqr' with damping."
        )
        require_memory(size, what, cure)
        if self.rank and size > _MOST_BYTES:
            raise tf.InputError(
                f"{what} would need about {size / 1e9:,.0f} GB for rank {self.rank:,}, and takes "
                f"up to {_MOST_BYTES / 1e9:.0f} GB. {cure}"
            )
        return self

    def iterate(self, problem: tf.Problem) -> Iterator[tf.State]:
        matrix = products_of(problem)
        rank = None if matrix.is_small else self.rank  # the whole spectrum, where that is cheap
        key = "tsvd", problem.weight, rank
        if key not in problem.cache:
            problem.cache[key] = factor(matrix, rank)
        s, V, left = problem.cache[key]
        kept = (np.arange(len(s)) < (self.rank or len(s))) & (s > (self.cutoff or 0) * s[:1])
        coefficients = left(problem.rhs)
        spectrum = tf.Spectrum(
            singular_values=s, coefficients=np.abs(coefficients[:, 0]), filter_factors=1.0 * kept
        )
        yield tf.State(x=V @ (coefficients * (kept / s)[:, None]), spectrum=spectrum)
