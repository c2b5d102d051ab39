"""A model that varies with depth alone."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from attrs import evolve, frozen

import tomoframe as tf
from tomoframe.bases import Layers, Rings, TensorBasis, extent_for, layer_depths, spherical
from tomoframe.geometry import Domain, Region, Shell, Sphere

_LAYERS = 20


@frozen(kw_only=True)
class UniformLayers:
    """One value for each layer, numbered downwards. On a surface, one value in all."""

    layers: int | Sequence[float] | None = tf.option(
        None,
        "A count of equal layers through the mantle, or the depths of their edges in km. By "
        "default 20, which for regional data thicken down to the deepest ray.",
    )
    region: Sequence[float] | None = tf.option(
        None, "[west, east, south, north]. By default the globe."
    )

    def __attrs_post_init__(self) -> None:
        if self.region is not None:
            Region.from_bounds(self.region)

    def bind(self, survey: tf.Survey) -> Self:
        domain = spherical(survey.field.domain, "layers")
        if self.layers is not None or not isinstance(domain, Shell):
            return self
        if (bottom := extent_for(survey, None, None, _LAYERS).bottom) is None:
            return evolve(self, layers=_LAYERS)
        edges = domain.top + (bottom - domain.top) * np.linspace(0, 1, _LAYERS + 1) ** 1.5
        return evolve(self, layers=edges.round(6).tolist())

    def basis(self, domain: Domain) -> tf.Basis:
        domain = spherical(domain, "layers")
        region = domain.region if self.region is None else Region.from_bounds(self.region)
        whole = Rings(Sphere(domain.radius, region), np.ones(1, dtype=np.int64))
        if not isinstance(domain, Shell):
            return whole
        depths = layer_depths(_LAYERS if self.layers is None else self.layers, domain)
        return TensorBasis(whole, Layers(depths, domain.radius))
