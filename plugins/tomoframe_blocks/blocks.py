"""The options of the block parameterization, and how they follow the data."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from attrs import evolve, frozen, validators

import tomoframe as tf
from tomoframe.bases import (
    GLOBAL_SIZE,
    Layers,
    Rings,
    TensorBasis,
    extent_for,
    layer_depths,
    spherical,
)
from tomoframe.geometry import Domain, Region, Shell, Sphere

_GLOBAL_LAYERS = 20
_REGIONAL_LAYERS = 10


def _extended(edges: list[float], bottom: float) -> list[float]:
    """Return the edges with thicker layers below, if other data reach deeper."""
    while edges[-1] < bottom - 1:
        thickness = min(1.2 * (edges[-1] - edges[-2]), bottom / _REGIONAL_LAYERS)
        edges = [
            *edges,
            bottom if edges[-1] + 1.5 * thickness > bottom else round(edges[-1] + thickness, 3),
        ]
    return edges


@frozen(kw_only=True)
class Blocks:
    """Cells in rings of latitude, numbered west to east, then south to north, then downwards."""

    size: float | None = tf.option(
        None,
        "The height of a cell in degrees: 4 for global data, or else to suit the number of rows.",
        validator=validators.optional([validators.gt(0), validators.le(180)]),
    )
    size_km: float | None = tf.option(
        None, "The size in km instead.", validator=validators.optional(validators.gt(0))
    )
    layers: int | Sequence[float] | None = tf.option(
        None,
        "A count of equal layers through the mantle, or the depths of their edges in km. "
        "By default 20, or for regional data 10 down to the deepest ray. "
        "Surface waves choose their own.",
    )
    refinement: float = tf.option(
        1.0,
        "Makes the default cells of regional data so many times finer.",
        validator=[validators.ge(0.1), validators.le(10)],
    )
    thickening: float = tf.option(
        1.0,
        "How much thicker the deepest of their default layers is than the top one.",
        validator=[validators.ge(1), validators.le(100)],
    )
    equal_area: bool = tf.option(True, "Whether rings have fewer cells towards the poles.")
    region: Sequence[float] | None = tf.option(
        None,
        "[west, east, south, north]. By default the globe; but regional data get a box around "
        "their paths, unless a size of 2° or more is given.",
    )

    def __attrs_post_init__(self) -> None:
        if self.size and self.size_km:
            raise tf.InputError("give size or size_km, not both.")
        if self.region is not None:
            Region.from_bounds(self.region)

    def _degrees(self, domain: Domain) -> float | None:
        return self.size or (
            self.size_km and math.degrees(self.size_km / spherical(domain, "blocks").radius)
        )

    def bind(self, survey: tf.Survey) -> Self:
        domain, layers, count = survey.field.domain, self.layers, 1
        if isinstance(domain, Shell) and layers is None and survey.field.layers:
            layers = list(survey.field.layers)
        is_hinted = layers is not self.layers
        if isinstance(domain, Shell):
            usual = _GLOBAL_LAYERS if survey.data.relative else _REGIONAL_LAYERS
            count = usual if layers is None else len(layer_depths(layers, domain)) - 1
        size, region, bottom = extent_for(
            survey, self._degrees(domain), self.region, count / self.refinement**2
        )
        if is_hinted and isinstance(domain, Shell) and isinstance(layers, list):
            layers = _extended(layers, domain.bottom if bottom is None else bottom)
        if isinstance(domain, Shell) and layers is None:
            shares = np.cumsum([0, *np.geomspace(1, self.thickening, count)])
            edges = np.interp(shares, [0, shares[-1]], [domain.top, bottom or 0]).round(6).tolist()
            layers = _GLOBAL_LAYERS if bottom is None else edges
        return evolve(
            self, size=None if self.size_km else size, layers=layers, region=region.bounds
        )

    def basis(self, domain: Domain) -> tf.Basis:
        rings, layers = self.rings_and_layers(domain)
        return rings if layers is None else TensorBasis(rings, layers)

    def rings_and_layers(self, domain: Domain) -> tuple[Rings, Layers | None]:
        domain, layers = spherical(domain, "blocks"), None
        region = domain.region if self.region is None else Region.from_bounds(self.region)
        if isinstance(domain, Shell):
            depths = layer_depths(_GLOBAL_LAYERS if self.layers is None else self.layers, domain)
            layers = Layers(depths, domain.radius)
        surface, count = Sphere(domain.radius, region), layers.n_unknowns if layers else 1
        return Rings.covering(
            surface, self._degrees(domain) or GLOBAL_SIZE, self.equal_area, count
        ), layers
