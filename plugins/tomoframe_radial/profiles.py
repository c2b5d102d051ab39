"""Functions of radius alone."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.arrays import Floats, Sparse
from tomoframe.bases import RadialBasis, RadialOptions
from tomoframe.geometry import Axis, Box, Domain, Grid, Shell


@frozen(eq=False)
class Profile:
    """Functions of depth, numbered from the surface, on an interval of radius."""

    domain: Box
    functions: RadialBasis

    @property
    def n_unknowns(self) -> int:
        return self.functions.n_unknowns

    def grid(self) -> Grid:
        return self.domain.grid_on(
            [Axis("radius", self.domain.bounds[0][1] - self.functions.axis.edges[::-1])]
        )

    def evaluate(self, points: Floats) -> Sparse | Floats:
        return self.functions.evaluate(self.domain.bounds[0][1] - points[:, 0])

    def mass_factor(self) -> Sparse:
        return self.functions.mass_factor(0)


@frozen(kw_only=True)
class RadialProfile:
    """Layers, polynomials or B-splines from the surface down to the centre."""

    radial: Literal["layers", "legendre", "chebyshev", "bsplines"] = tf.option(
        "bsplines", "The functions."
    )
    n_radial: int | None = tf.option(
        None,
        "How many: by default 20 layers, 12 polynomials or 16 B-splines.",
        validator=validators.optional([validators.ge(1), validators.le(500)]),
    )
    knots: Sequence[float] | None = tf.option(
        None, "Depths in km of the knots or the layers' edges."
    )
    breaks: Sequence[float] = tf.option((), "Depths in km at which the model may jump.")

    def basis(self, domain: Domain) -> tf.Basis:
        if not isinstance(domain, Box) or len(domain.bounds) > 1:
            raise tf.InputError("The parameterization 'radial' is for 1-D functionals.")
        radius = domain.bounds[0][1]
        options = RadialOptions(
            radial=self.radial,
            n_radial=self.n_radial,
            knots=self.knots,
            breaks=self.breaks,
            refinement=4.0,
        )
        functions = options.functions_in(Shell(0.0, radius, radius))
        if not np.allclose(functions.axis.edges[[0, -1]], [0, radius]):
            raise tf.InputError(f"parameterization 'radial': knots must run from 0 to {radius:g}.")
        return Profile(domain, functions)
