"""Spherical harmonics."""

from typing import Self

from attrs import frozen, validators

import tomoframe as tf
from tomoframe.bases import Harmonics, RadialOptions, extent_for, require_memory, spherical
from tomoframe.geometry import Domain, Sphere

_HIGHEST = 360


@frozen(kw_only=True)
class SphericalHarmonics(RadialOptions):
    """Real and orthonormal, with no Condon-Shortley sign; see `tomoframe.bases.Harmonics`."""

    lmax: int = tf.option(20, "The highest degree.", validator=validators.ge(0))

    def __attrs_post_init__(self) -> None:
        what = f"lmax = {self.lmax:,} gives {(self.lmax + 1) ** 2:.2g} unknowns at each depth"
        cure = "Lower it, or use regional blocks."
        # Every degree and order is tabulated on at least 3 lmax rings.
        require_memory(24 * self.lmax**3, f"{what}, which", cure)
        if self.lmax > _HIGHEST:
            raise tf.InputError(f"{what}, and the limit is {_HIGHEST}. {cure}")

    def bind(self, survey: tf.Survey) -> Self:
        if extent_for(survey, None, None, 1).bottom is not None:
            tf.warn(
                "These data are regional, and harmonics are global: 'bsplines' would suit them."
            )
        return self.with_depths(survey.field.domain)

    def basis(self, domain: Domain) -> tf.Basis:
        sphere = Sphere(spherical(domain, "harmonics").radius)
        return self.extended(Harmonics(sphere, self.lmax, self.refinement), domain)
