"""Backus-Gilbert averages: combinations g·d of the data whose kernels are local and integrate to 1.

With A weighted, g minimises the kernel's misfit plus μ ‖g‖². It is A y, where
(AᵀA + μ M) y = t + ν u. M is the mass matrix, t holds the moments of the target, u those of 1, and
ν makes the integral 1. For least spread, t is 0 and M is weighted by 1/distance².
"""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.linalg import solve_definite
from tomoframe_resolution.findings import source_of_sigma
from tomoframe_resolution.grids import Grids, signs
from tomoframe_resolution.places import (
    HELP,
    Place,
    Where,
    by_place,
    kernel_maps,
    locate,
    numbered,
    places_for,
)

_POSITIVE = validators.optional(validators.and_(validators.gt(0), validators.lt(np.inf)))
_PROBES = 64
_MEANING = (
    "Each average is a combination of the data, chosen so that its kernel integrates to 1 and {aim}. "
    "It is an unbiased average of the true model under that kernel, not under the target, and not "
    "the value at a point. It uses the real weights of the rows, but not the regularizer. Its error "
    "is that from noise alone, and leaves out errors in the theory and in station terms. {sigma}"
)


@frozen(kw_only=True)
class Sola:
    """Subtractive optimally localised averages (Zaroli 2016), or those of Backus and Gilbert (1968)."""

    at: Where | None = tf.option(None, f"{HELP} By default, the best sensed place at mid depth.")
    field: str | None = tf.option(None, "The field that is averaged; by default the first.")
    target: Literal["gaussian", "ball", "spread"] = tf.option(
        "gaussian", 'The shape that the kernel should have, or "spread" for the least spread.'
    )
    width: float | None = tf.option(
        None,
        "The target's diameter, at half height for a Gaussian, in km or a box's units. By default "
        "three mean cells, or for a bare matrix one unknown.",
        validator=_POSITIVE,
    )
    thickness: float | None = tf.option(
        None, "Its diameter in depth; by default the width.", validator=_POSITIVE
    )
    weight: float | None = tf.option(
        None,
        "μ: a larger one gives smaller errors and wider kernels. By default, one with which a "
        "lone cell of median coverage would come back at half its size.",
        validator=_POSITIVE,
    )
    tol: float = tf.option(
        1e-6, "The tolerance of the iterations.", validator=[validators.gt(0), validators.lt(1)]
    )

    def bind(self, unknowns: Sequence[tf.Unknowns]) -> Self:
        if self.at is not None:
            locate(Grids(unknowns), self.field, self.at)
        return self

    def estimate(self, inverse: tf.Inverse, rng: np.random.Generator) -> tf.Estimate:
        grids = Grids(inverse.unknowns)
        places = places_for(grids, inverse, self.field, self.at)
        field, system = places[0].block.field, _System(grids, inverse, places[0], self.weight)
        data = inverse.A @ inverse.x + inverse.residuals  # less the terms of stations
        stems, maps, found, moments = numbered("sola", len(places)), [], [], []
        for batch in grids.batches(len(places), len(data)):
            targets, leeway = np.transpose(
                [self._shapes(grids, places[i]) for i in batch], (1, 2, 0)
            )
            g = inverse.W.adjoint_of(system.combinations(targets, leeway, self.tol))
            moments.append(inverse.A.adjoint_of(g))
            for i, own, target, kernel in zip(
                batch, g.T, targets.T, grids.density(moments[-1]).T, strict=True
            ):
                place, stem = places[i], stems[i]
                if self.target != "spread":
                    maps += kernel_maps(grids, f"{stem}_target", place, target, "Target", stem)
                maps += kernel_maps(
                    grids, f"{stem}_kernel", place, kernel, "Averaging kernel", stem
                )
                found.append(
                    (
                        field.scale * own @ data,
                        field.scale * np.linalg.norm(inverse.sigma * own),
                        place.resolving_length(kernel),
                        place.grid.measure @ kernel[place.cells],
                    )
                )
        names = {
            "average": f"Average ({field.units})",
            "std": f"Standard error ({field.units})",
            "resolving_length": "Resolving length",
            "integral": "Integral of the kernel",
        }
        arrays = {
            name: by_place(places, values, names[name])
            for name, values in zip(names, np.transpose(found), strict=True)
        }
        arrays["kernels"] = by_place(places, np.hstack(moments).T, "Weight of each coefficient")
        aim = "has the least spread" if self.target == "spread" else "is near the target"
        meaning = _MEANING.format(aim=aim, sigma=source_of_sigma(inverse))
        return tf.Estimate(
            meaning=meaning, maps=maps, numbers={"weight": system.weight}, arrays=arrays
        )

    def _shapes(self, grids: Grids, place: Place) -> tuple[Floats, Floats]:
        """Return the target, and in each cell the reciprocal of the price of missing it."""
        is_bare = place.grid.axes[0].name == "unknown"
        width, (sideways, below) = self.width or (1 if is_bare else 3) * place.side, place.offsets()
        squares = (2 * sideways / width) ** 2 + (2 * below / (self.thickness or width)) ** 2
        target, leeway = np.zeros(len(grids.measure)), np.ones(len(grids.measure))
        for block, _, cells in grids.parts:  # one unit of another field costs as one of this
            leeway[cells] = (block.field.scale / place.block.field.scale) ** 2
        if self.target == "spread":
            leeway[place.cells] = 1 / (squares + (place.side / width) ** 2 / 3)
            return target, leeway
        squares -= squares.min()  # a narrow target is the nearest cell
        sharp = self.target == "ball" or (is_bare and not self.width)
        shape = squares <= 1 if sharp else 0.5**squares
        target[place.cells] = shape / (place.grid.measure @ shape)
        return target, leeway


class _System:
    def __init__(
        self, grids: Grids, inverse: tf.Inverse, place: Place, weight: float | None
    ) -> None:
        self.grids, self.A, rng = grids, inverse.W @ inverse.A, np.random.default_rng(0)
        self.one = np.zeros((len(grids.measure), 1))
        self.one[place.cells] = 1
        self.constant = grids.with_moments(grids.moments(self.one))
        # Both diagonals only precondition and set a default, so estimates serve.
        self.sensed = np.mean((self.A.H @ signs(rng, self.A.shape[0], _PROBES)) ** 2, axis=1)[
            :, None
        ]
        probes = signs(rng, len(grids.measure), _PROBES) / np.sqrt(grids.measure)[:, None]
        self.mass = np.mean(grids.moments(probes) ** 2, axis=1)[:, None]
        ratios = (self.sensed / np.where(self.mass > 0, self.mass, np.inf))[place.block.columns]
        if not (self.A @ self.constant).any():
            raise tf.InputError(
                "No datum senses a uniform change, so no kernel can integrate to 1."
            )
        self.weight = weight or float(np.median(ratios[ratios > 0]))

    def combinations(self, targets: Floats, leeway: Floats, tol: float) -> Floats:
        """Return g for each target, to be applied to weighted data."""
        grids, count = self.grids, targets.shape[1]
        if targets.any():  # the leeway is the same for all, and so is the second solve
            leeway = leeway[:, :1]
            sides = grids.moments(np.hstack([targets, self.one]))
        else:
            sides = grids.moments(leeway * self.one)

        def product(y: Floats) -> Floats:
            penalty = self.weight * grids.moments(leeway * grids.values(y))
            return np.asarray(self.A.H @ (self.A @ y) + penalty)

        totals = np.abs(grids.moments(np.ones((len(leeway), 1))))
        mean_leeway = np.abs(grids.moments(leeway)) / np.where(totals > 0, totals, np.inf)
        typical = np.clip(mean_leeway, leeway.min(axis=0), leeway.max(axis=0))
        y, converged = solve_definite(
            product, sides, self.sensed + self.weight * self.mass * typical, tol
        )
        if not converged:
            tf.warn(
                "The averages had not converged, so their kernels could be better; raise the weight."
            )
        g = self.A @ y
        near, free = (g[:, :count], g[:, count:]) if targets.any() else (0 * g, g)
        c = self.A @ self.constant
        return np.asarray(near + free * (1 - c.T @ near) / (c.T @ free))
