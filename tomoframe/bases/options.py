"""Options that parameterizations of a shell have in common."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from attrs import evolve, frozen, validators

from tomoframe.arrays import Floats
from tomoframe.bases.layers import Layers, layer_depths
from tomoframe.bases.radial import CubicSplines, Polynomials, SmoothRadial
from tomoframe.bases.tensor import RadialBasis, TensorBasis
from tomoframe.geometry import Domain, Shell, Sphere
from tomoframe.protocols.options import option
from tomoframe.protocols.parameterization import Basis
from tomoframe.runtime.errors import InputError

_DEFAULT_COUNTS = {"layers": 20, "legendre": 12, "chebyshev": 12, "bsplines": 16}


def spherical(domain: Domain, name: str) -> Sphere | Shell:
    """Return the domain, or refuse it for a parameterization that needs a planet."""
    if not isinstance(domain, Sphere | Shell):
        raise InputError(f"The parameterization {name!r} is for data on or in a sphere.")
    return domain


@frozen(kw_only=True)
class RadialOptions:
    """Inherit these to extend a basis on the sphere through a shell, with `extended`."""

    radial: Literal["layers", "legendre", "chebyshev", "bsplines"] = option(
        "bsplines", "The functions of depth."
    )
    n_radial: int | None = option(
        None,
        "How many: by default 20 layers, 12 polynomials or 16 B-splines.",
        validator=validators.optional([validators.ge(1), validators.le(500)]),
    )
    knots: Sequence[float] | None = option(
        None,
        "Depths in km. Two give the top and the bottom; more give the knots or the layers' edges.",
    )
    breaks: Sequence[float] = option((), "Depths in km at which the model may jump.")
    refinement: float = option(
        1.0,
        "A factor on the fineness of the cells through which data are integrated.",
        validator=[validators.ge(0.25), validators.le(16)],
    )

    def with_depths(self, domain: Domain, bottom: float | None = None) -> Self:
        """Return the options with the radial defaults filled in, and a bottom if none was given."""
        if not isinstance(domain, Shell) or len(self.knots or ()) > 2:
            return self
        knots = self.knots or (domain.top, bottom or domain.bottom)
        return evolve(self, knots=knots, n_radial=self.n_radial or _DEFAULT_COUNTS[self.radial])

    def extended(self, lateral: Basis, domain: Domain) -> Basis:
        return (
            TensorBasis(lateral, self.functions_in(domain))
            if isinstance(domain, Shell)
            else lateral
        )

    def functions_in(self, domain: Shell) -> RadialBasis:
        knots = layer_depths(1 if self.knots is None else self.knots, domain, "knots")
        if not all(knots[0] < depth < knots[-1] for depth in self.breaks):
            raise InputError(f"breaks must lie inside the model, {knots[0]:g} to {knots[-1]:g} km.")
        ends = np.unique([knots[0], *self.breaks, knots[-1]])
        if len(knots) > 2:
            if self.radial not in ("layers", "bsplines") or self.n_radial is not None:
                raise InputError(
                    "More than two knots suit layers or bsplines, and replace n_radial."
                )
            joints = [np.unique(np.clip(knots, a, b)) for a, b in pairwise(ends)]
        else:
            counts = self._shared_out(ends)
            if self.radial == "legendre" or self.radial == "chebyshev":
                pieces = [
                    Polynomials(self.radial, a, b, n)
                    for (a, b), n in zip(pairwise(ends), counts, strict=True)
                ]
                return SmoothRadial(pieces, domain.radius, self.refinement)
            extra = 1 if self.radial == "layers" else -2
            joints = [
                np.linspace(a, b, n + extra)
                for (a, b), n in zip(pairwise(ends), counts, strict=True)
            ]
        if self.radial == "layers":
            return Layers(np.unique(np.concatenate(joints)), domain.radius)
        return SmoothRadial(list(map(CubicSplines, joints)), domain.radius, self.refinement)

    def _shared_out(self, ends: Floats) -> list[int]:
        """Return how many functions each piece gets, in proportion to its thickness."""
        total, least = (
            self.n_radial or _DEFAULT_COUNTS[self.radial],
            4 if self.radial == "bsplines" else 1,
        )
        spare = total - least * (len(ends) - 1)
        if spare < 0:
            raise InputError(
                f"n_radial is {total}; these {self.radial} need {total - spare} or more."
            )
        shares = np.round(spare * (ends - ends[0]) / np.ptp(ends))
        return [least + int(share) for share in np.diff(shares)]
