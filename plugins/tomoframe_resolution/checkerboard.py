"""The checkerboard test."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.arrays import Bools, Floats
from tomoframe.geometry import Box, Domain, Grid, Indices, Shell, Sphere, to_geographic
from tomoframe_resolution.grids import Grids
from tomoframe_resolution.limits import MOST_SIZES, require_at_most
from tomoframe_resolution.synthetic import Synthetic, compared

_MEANING = (
    "Where the pattern comes back, structure of that size is resolved. The test says nothing of "
    "other sizes, or of errors in the theory."
)
_LOST = (
    " Here the squares are too small for the basis, which holds only {:.0%} of the pattern's square. "
    "The measures are of what it holds, so they do not show that this size is resolved."
)


@frozen(kw_only=True)
class Checkerboard(Synthetic):
    """A product of sines in latitude and longitude, whose sign alternates with depth."""

    size: float | Sequence[float] | None = tf.option(
        None,
        "The width of a square in degrees or a box's units, or a list of widths to try. By default "
        "20°, or a sixth of a smaller model.",
    )
    size_km: float | Sequence[float] | None = tf.option(None, "The width in km instead.")
    thickness: float | None = tf.option(
        None,
        "The km after which the sign changes with depth; by default a quarter of the model. In a "
        "box it is along z, and by default the size.",
        validator=validators.optional(validators.gt(0)),
    )
    depth: float | Sequence[float] | None = tf.option(
        None, "Fill only the layer at this depth, or those in [top, bottom], to show leakage."
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.size is not None and self.size_km is not None:
            raise tf.InputError("give size or size_km, not both.")
        require_at_most(len(self._sizes), MOST_SIZES, "the number of sizes")
        sizes = [size for size in self._sizes if size is not None]
        if (
            not self._sizes
            or len({f"{size:g}" for size in sizes}) < len(sizes)  # these name the maps
            or not all(0 < s < math.inf for s in sizes)
        ):
            raise tf.InputError(f"the size is {sizes}; give one width above 0, or different ones.")
        depths = [0] if self.depth is None else np.ravel(self.depth).tolist()
        if len(depths) not in (1, 2) or depths[0] > depths[-1]:
            raise tf.InputError(f"depth is {self.depth}; give one depth, or [top, bottom].")

    @property
    def _sizes(self) -> list[float | None]:
        given = self.size if self.size_km is None else self.size_km
        return [None] if given is None else list(np.ravel(given).tolist())

    def bind(self, unknowns: Sequence[tf.Unknowns]) -> Self:
        self._patterns(Grids(unknowns))
        return self

    def estimate(self, inverse: tf.Inverse, rng: np.random.Generator) -> tf.Estimate:
        grids = Grids(inverse.unknowns)
        patterns = self._patterns(grids)
        held = grids.with_moments(grids.moments(patterns))
        given = self.scaled(grids, inverse, held)
        found = self.recovered(grids, inverse, given, rng)
        tests = [f"{size:g}" if len(self._sizes) > 1 else "" for size in self._sizes]
        focus = () if self.depth is None else (float(np.mean(self.depth)),)
        kept = min(grids.measure @ grids.values(held) ** 2 / (grids.measure @ patterns**2))
        meaning = self.meaning(inverse, _MEANING + (_LOST.format(kept) if kept < 0.5 else ""))
        meant = np.abs(patterns).max(axis=1)
        return compared(grids, meaning, "checkerboard", tests, given, found, focus, meant)

    def _patterns(self, grids: Grids) -> Floats:
        grids.require_room(len(self._sizes), "sizes")
        patterns = np.zeros((len(grids.measure), len(self._sizes)))
        for block, gridding, cells in [grids.part(self.field)] if self.field else grids.parts:
            domain, grid = block.basis.domain, gridding.grid
            for column, size in enumerate(self._sizes):
                patterns[cells, column] = self._pattern(domain, grid.points, size) * self._filled(
                    grid
                )
        if not patterns.any():
            raise tf.InputError(f"depth is {self.depth}, where the model has no layer.")
        if np.abs(patterns).max(axis=0).min() < 1e-6:
            raise tf.InputError("The squares are too small for the cells; raise the size.")
        return patterns

    def _filled(self, grid: Grid) -> Bools | bool:
        if self.depth is None or len(grid.shape) < 3:
            return self.depth is None
        edges, (top, bottom) = grid.axes[0].edges, np.resize(self.depth, 2)
        if top == bottom:
            holding = np.searchsorted(edges[1:-1], top, side="right")
            layers = (np.arange(len(edges) - 1) == holding) & (edges[0] <= top <= edges[-1])
        else:
            layers = (edges[:-1] < bottom) & (edges[1:] > top)
        return np.repeat(layers, len(grid.measure) // len(layers))

    def _pattern(self, domain: Domain, points: Floats, size: float | None) -> Floats:
        if isinstance(domain, Indices):
            return 1 - 2 * (points[:, 0] // (size or 1) % 2)
        if isinstance(domain, Box):
            (low, high), side = np.array(domain.bounds).T, size or domain.size / 6
            sides = np.array([side, side, self.thickness or side][: len(low)])
            waves = np.sin(np.pi * (points - low) / np.minimum(sides, high - low))
            alternates = self.depth is None or self.thickness
            return np.asarray(waves[:, : None if alternates else 2].prod(axis=1))
        if size and self.size_km is not None:
            size = math.degrees(size / domain.radius)
        return self._on_a_planet(domain, points, size)

    def _on_a_planet(self, domain: Sphere | Shell, points: Floats, size: float | None) -> Floats:
        region = domain.region
        size = width = size or min(20.0, max(region.width, region.height) / 6)
        if region.wraps:  # only an even number of squares closes the pattern
            width = 180 / max(1, round(180 / size))
        elif self.size_km is not None:
            width = size / math.cos(math.radians(region.south + region.north) / 2)
        latitude, longitude, radius = to_geographic(points)
        pattern: Floats = np.sin(np.pi * (latitude - region.south) / size)
        pattern *= np.sin(np.pi * region.eastward(longitude) / width)
        if isinstance(domain, Shell) and (self.depth is None or self.thickness):
            thickness = self.thickness or (domain.bottom - domain.top) / 4
            # Slightly stretched, so that a layer centred on a change of sign is not left to rounding.
            slab = (domain.radius - radius - domain.top) // (thickness * (1 + 1e-9))
            pattern *= 1 - 2 * (slab % 2)
        return pattern
