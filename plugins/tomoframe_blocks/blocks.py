"""The options of the block parameterization, and how they follow the data."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from attrs import evolve, frozen, validators

import tomoframe as tf
from tomoframe.bases import Layers, TensorBasis, footprint, layer_depths
from tomoframe.geometry import GLOBE, Domain, Region, Shell, Sphere
from tomoframe_blocks.rings import Rings

_GLOBAL_SIZE = 4.0
_GLOBAL_LAYERS = 20
_REGIONAL_LAYERS = 10
# With cells this large or larger, the whole globe is cheap however small the survey is.
_CHEAP_SIZE = 2.0
_MOST_UNKNOWNS = 50_000_000


@frozen(kw_only=True)
class Blocks:
    """Cells in rings of latitude, numbered west to east, then south to north, then downwards."""

    size: float | None = tf.option(
        None,
        "The height of a cell in degrees: 4 for global data, or else to suit the number of rows.",
        validator=validators.optional([validators.gt(0), validators.le(180)]),
    )
    layers: int | Sequence[float] | None = tf.option(
        None,
        "A count of equal layers through the mantle, or the depths of their edges in km. "
        "By default 20, or for regional data 10 down to the deepest ray.",
    )
    equal_area: bool = tf.option(True, "Whether rings have fewer cells towards the poles.")
    region: Sequence[float] | None = tf.option(
        None,
        "[west, east, south, north]. By default the globe; but regional data get a box around "
        "their paths, unless a size of 2° or more is given.",
    )

    def __attrs_post_init__(self) -> None:
        if self.region is not None:
            Region.from_bounds(self.region)

    def bind(self, survey: tf.Survey) -> Self:
        domain = _spherical(survey.field.domain)
        region = GLOBE if self.region is None else Region.from_bounds(self.region)
        covered = None
        if self.region is None and (self.size is None or self.size < _CHEAP_SIZE):
            covered = footprint(survey)
        layers = self.layers
        if isinstance(domain, Shell) and layers is None:
            layers = _GLOBAL_LAYERS
            if covered is not None:
                bottom = min(math.ceil(covered.bottom * 1.02 + 0.5), domain.bottom)
                layers = np.linspace(domain.top, bottom, _REGIONAL_LAYERS + 1).round(6).tolist()
        region = region if covered is None else covered.region
        count = len(layer_depths(layers, domain)) - 1 if isinstance(domain, Shell) and layers else 1
        size = self.size or _size_for(region, len(survey.data) / count)
        if covered is not None:
            region = region.padded(size)
        return evolve(self, size=size, layers=layers, region=region.bounds)

    def basis(self, domain: Domain) -> tf.Basis:
        domain = _spherical(domain)
        region = domain.region if self.region is None else Region.from_bounds(self.region)
        size = self.size or _GLOBAL_SIZE
        if isinstance(domain, Sphere):
            _require_affordable(region, size, 1)
            return Rings.covering(Sphere(domain.radius, region), size, self.equal_area)
        depths = layer_depths(_GLOBAL_LAYERS if self.layers is None else self.layers, domain)
        _require_affordable(region, size, len(depths) - 1)
        rings = Rings.covering(Sphere(domain.radius, region), size, self.equal_area)
        return TensorBasis(rings, Layers(depths, domain.radius))


def _spherical(domain: Domain) -> Sphere | Shell:
    if not isinstance(domain, Sphere | Shell):
        raise tf.InputError("The parameterization 'blocks' is for data on or in a sphere.")
    return domain


def _size_for(region: Region, rows_per_layer: float) -> float:
    """Return a round size that gives about two rows a cell, and 100 to 10,000 cells a layer."""
    if region == GLOBE:
        return _GLOBAL_SIZE
    cells = min(max(rows_per_layer / 2, 100), 10_000)
    square_degrees = region.solid_angle * math.degrees(1) ** 2
    size = max(math.sqrt(square_degrees / cells), max(region.width, region.height) / cells, 1e-5)
    return min(float(f"{size:.1g}"), _GLOBAL_SIZE)


def _require_affordable(region: Region, size: float, layers: int) -> None:
    unknowns = max(region.width / size, 1) * max(region.height / size, 1) * layers
    if unknowns > _MOST_UNKNOWNS:
        raise tf.InputError(
            f"parameterization 'blocks': size = {size:g} gives about {unknowns:.2g} unknowns, and "
            f"the limit is {_MOST_UNKNOWNS:.0e}. Raise size, or set a region or fewer layers."
        )
