"""The resolution matrix R = G A and the covariance C = G diag(σ²) Gᵀ, whole or in part."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
import xarray as xr
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.bases import require_memory
from tomoframe_resolution.findings import NOT_ALL, errors, resolution, source_of_sigma
from tomoframe_resolution.grids import Grids, row_sums, units
from tomoframe_resolution.places import (
    HELP,
    Where,
    by_place,
    kernel_maps,
    locate,
    numbered,
    readings,
    spikes,
)
from tomoframe_resolution.probing import LENGTH, diagonals


@frozen(kw_only=True)
class _Exact:
    at: Where | None = tf.option(None, f"Only the rows and columns of these places: {HELP}")
    field: str | None = tf.option(None, "The field of those places; by default the first.")
    most_unknowns: int = tf.option(
        6000, "The largest problem of which the whole matrix is formed.", validator=validators.ge(1)
    )

    def checked(self, unknowns: Sequence[tf.Unknowns], instead: str) -> Self:
        grids = Grids(unknowns)
        if self.at is not None:
            locate(grids, self.field, self.at)
        elif (count := grids.n_unknowns) > self.most_unknowns:
            raise tf.InputError(
                f"The whole matrix of {count:,} unknowns takes {8 * count**2 / 1e9:.2g} GB, and "
                f"most_unknowns is {self.most_unknowns:,}. Set `at` for the rows and columns of some "
                f"places, or use the estimator {instead!r}."
            )
        else:
            require_memory(
                24 * count**2,  # the identity, the batches, and those joined
                f"The whole matrix of {count:,} unknowns",
                f"Set `at`, or use the estimator {instead!r}.",
            )
        return self


def _by_batches(
    grids: Grids, inverse: tf.Inverse, product: Callable[[Floats], Floats], x: Floats
) -> Floats:
    return np.hstack(
        [product(x[:, batch]) for batch in grids.batches(x.shape[1], len(inverse.data))]
    )


def _square(matrix: Floats, long_name: str) -> xr.DataArray:
    return xr.DataArray(matrix, dims=("row", "column"), attrs={"long_name": long_name})


@frozen(kw_only=True)
class ResolutionMatrix(_Exact):
    """The model found is R times the true one, plus noise."""

    def bind(self, unknowns: Sequence[tf.Unknowns]) -> Self:
        return self.checked(unknowns, "stochastic-diagonal")

    def estimate(self, inverse: tf.Inverse, rng: np.random.Generator) -> tf.Estimate:
        grids = Grids(inverse.unknowns)
        if self.at is not None:
            return self._in_part(grids, inverse, self.at)
        fast, count = inverse.factored(), grids.n_unknowns
        R = _by_batches(grids, inverse, lambda x: fast.solve(inverse.A @ x), np.eye(count))
        batches = list(grids.batches(count, 0))
        found = diagonals(grids, ((R[:, batch], units(count, batch)) for batch in batches))
        best = diagonals(grids, ((units(count, batch),) * 2 for batch in batches))[0]
        findings = resolution(grids, found[0], best, found[1])
        findings["arrays"]["matrix"] = _square(R, "Resolution matrix")
        meaning = (
            "Without noise, the model found is R times the true one, if the basis can hold that. The "
            "diagonal is 1 where a cell is resolved alone. R says nothing of noise, or of errors in "
            f"the theory. {LENGTH}"
        )
        return tf.Estimate(meaning=meaning, **findings)

    def _in_part(self, grids: Grids, inverse: tf.Inverse, at: Where) -> tf.Estimate:
        places, A = locate(grids, self.field, at), inverse.A
        f, given = readings(grids, places), spikes(grids, places)
        rows = _by_batches(grids, inverse, lambda x: A.adjoint_of(inverse.solve_transposed(x)), f)
        columns = _by_batches(grids, inverse, lambda x: inverse.solve(A @ x), given)
        maps, lengths = [], []
        for i, stem in enumerate(numbered("resolution", len(places))):
            place, kernel = places[i], grids.density(rows[:, [i]])[:, 0]
            lengths.append(place.resolving_length(kernel))
            maps += kernel_maps(grids, f"{stem}_row", place, kernel, "Row of R", stem)
            smeared = grids.values(columns[:, [i]])[:, 0]
            style = {"shows": "kernel", "group": stem, "focus": place.focus}
            maps += grids.maps(f"{stem}_column", smeared, "Column of R", **style)
        meaning = (
            "A row of the resolution matrix holds the weights with which the model's value at a place "
            "averages the true model. A column shows where an anomaly at that place is smeared to. "
            "Neither says anything of noise, or of errors in the theory."
        )
        arrays = {
            "rows": by_place(places, rows.T, "Rows of R"),
            "columns": by_place(places, columns.T, "Columns of R"),
            "diagonal": by_place(places, np.sum(f * columns, axis=0), "Diagonal of R"),
            "resolving_length": by_place(places, lengths, "Resolving length"),
        }
        return tf.Estimate(meaning=meaning, maps=maps, arrays=arrays)


@frozen(kw_only=True)
class Covariance(_Exact):
    """The covariance of the noise that reaches the model; the Bayesian posterior's is larger."""

    def bind(self, unknowns: Sequence[tf.Unknowns]) -> Self:
        return self.checked(unknowns, "monte-carlo")

    def estimate(self, inverse: tf.Inverse, rng: np.random.Generator) -> tf.Estimate:
        grids = Grids(inverse.unknowns)
        meaning = (
            f"The covariance of the model, without sampling. {source_of_sigma(inverse)} {NOT_ALL}"
        )
        if self.at is not None:
            return self._in_part(grids, inverse, self.at, meaning)
        C, count = self._whole(grids, inverse), grids.n_unknowns
        in_cells = np.zeros(len(grids.measure))
        for batch in grids.batches(count, 0):
            in_cells += row_sums(grids.values(C[:, batch]), grids.values(units(count, batch)))
        findings = errors(grids, in_cells, np.diagonal(C))
        findings["arrays"]["matrix"] = _square(C, "Covariance of the coefficients")
        return tf.Estimate(meaning=meaning, **findings)

    def _whole(self, grids: Grids, inverse: tf.Inverse) -> Floats:
        fast, sigma, rows = inverse.factored(), inverse.sigma[:, None], len(inverse.data)
        if rows > self.most_unknowns:
            C = _by_batches(grids, inverse, _product(fast, sigma), np.eye(grids.n_unknowns))
            return (C + C.T) / 2
        # Column by column through G, which any solver allows.
        G = np.hstack(
            [fast.solve(sigma * units(rows, batch)) for batch in grids.batches(rows, rows)]
        )
        return G @ G.T

    def _in_part(self, grids: Grids, inverse: tf.Inverse, at: Where, meaning: str) -> tf.Estimate:
        places = locate(grids, self.field, at)
        f = readings(grids, places)
        columns = _by_batches(grids, inverse, _product(inverse, inverse.sigma[:, None]), f)
        std, maps = np.sqrt(np.maximum(np.sum(f * columns, axis=0), 0)), []
        for i, stem in enumerate(numbered("covariance", len(places))):
            along = grids.values(columns[:, [i]])[:, 0] / (std[i] or np.inf)
            style = {"shows": "spike", "group": stem, "focus": places[i].focus}
            maps += grids.maps(stem, along, "Covariance with the place, over its error", **style)
        field = places[0].block.field
        arrays = {
            "columns": by_place(places, columns.T, "Columns of C"),
            "std": by_place(places, field.scale * std, f"Standard error ({field.units})"),
        }
        return tf.Estimate(meaning=meaning, maps=maps, arrays=arrays)


def _product(inverse: tf.Inverse, sigma: Floats) -> Callable[[Floats], Floats]:
    return lambda x: inverse.solve(sigma**2 * inverse.solve_transposed(x))
