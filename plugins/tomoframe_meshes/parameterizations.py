"""The two parameterizations on a mesh."""

import math
from collections.abc import Sequence
from typing import Literal, Self

from attrs import evolve, frozen, validators

import tomoframe as tf
from tomoframe.bases import (
    GLOBAL_SIZE,
    RadialOptions,
    box_for,
    checked_shape,
    extent_for,
    require_memory,
    shape_for,
    spherical,
)
from tomoframe.geometry import Box, Domain, Region, Shell, Sphere
from tomoframe_meshes.boxes import BoxSplines
from tomoframe_meshes.functions import LinearFunctions, SphericalSplines
from tomoframe_meshes.mesh import SPACING_AT_LEVEL_0, Mesh

_MOST_NODES = 1_000_000
# Measured over whole runs: for a node on a surface, and for a spline's value in a cell of a box.
_BYTES_PER_NODE = {"tessellation": 4_000, "bsplines": 10_000}
_BYTES_PER_VALUE = 80


@frozen(kw_only=True)
class _OnMesh(RadialOptions):
    size: float | None = tf.option(
        None,
        "The distance between nodes in degrees, rounded to 69.1/2^k: 4 for global data, or else to "
        "suit the number of rows.",
        validator=validators.optional([validators.gt(0), validators.le(180)]),
    )
    region: Sequence[float] | None = tf.option(None, "[west, east, south, north], as for blocks.")

    def bind(self, survey: tf.Survey) -> Self:
        domain = survey.field.domain
        extent = extent_for(survey, self.size, self.region, 10 if isinstance(domain, Shell) else 1)
        placed = evolve(self, size=extent.size, region=extent.region.bounds)
        return placed.with_depths(domain, extent.bottom)

    def _basis(self, functions: type[LinearFunctions], name: str, domain: Domain) -> tf.Basis:
        domain = spherical(domain, name)
        region = domain.region if self.region is None else Region.from_bounds(self.region)
        size = self.size or GLOBAL_SIZE
        level = max(round(math.log2(SPACING_AT_LEVEL_0 / max(size, 1e-30))), 0)
        # However thin the region, a row of triangles runs along it.
        along = 2 * max(region.width, region.height) * 2**level / SPACING_AT_LEVEL_0
        nodes = max(10 * 4**level * region.solid_angle / (4 * math.pi), along)
        what = f"parameterization {name!r}: size = {size:g} gives about {nodes:.2g} nodes"
        cure = "Raise size, or set a region."
        require_memory(_BYTES_PER_NODE[name] * nodes, f"{what}, which", cure)
        if nodes > _MOST_NODES:
            raise tf.InputError(f"{what}, and the limit is {_MOST_NODES:.0e}. {cure}")
        lateral = functions(
            Sphere(domain.radius, region), Mesh.covering(region, level), self.refinement
        )
        return self.extended(lateral, domain)


@frozen(kw_only=True)
class Tessellation(_OnMesh):
    """Values at the nodes of a subdivided icosahedron, linear in between."""

    radial: Literal["layers", "legendre", "chebyshev", "bsplines"] = tf.option(
        "layers", "The functions of depth."
    )

    def basis(self, domain: Domain) -> tf.Basis:
        return self._basis(LinearFunctions, "tessellation", domain)


@frozen(kw_only=True)
class BSplines(_OnMesh):
    """Smooth bumps on the nodes of a subdivided icosahedron, or of a grid in a box."""

    shape: Sequence[int] | None = tf.option(None, "In a box: the intervals along x, y and z.")
    bounds: Sequence[Sequence[float]] | None = tf.option(None, "In a box: as for grid.")

    def bind(self, survey: tf.Survey) -> Self:
        if not isinstance(survey.field.domain, Box):
            return super().bind(survey)
        box = box_for(survey.field.domain, self.bounds, "bsplines")
        usual = shape_for(survey, box, rows_per_cell=8)
        return evolve(self, bounds=box.bounds, shape=self.shape or usual)

    def basis(self, domain: Domain) -> tf.Basis:
        self._refuse_options_unfit_for(domain)
        if not isinstance(domain, Box):
            return self._basis(SphericalSplines, "bsplines", domain)
        box = box_for(domain, self.bounds, "bsplines")
        shape = checked_shape(self.shape or [16] * len(box.bounds), box)
        # Along each axis, an interval has three cells of the grid, and four splines reach each.
        values = math.prod(12 * intervals for intervals in shape)
        require_memory(
            _BYTES_PER_VALUE * values, f"shape = {list(shape)}", "Lower it, or use 'grid'."
        )
        return BoxSplines(box, shape)

    def _refuse_options_unfit_for(self, domain: Domain) -> None:
        on_planet = ("size", "region", "n_radial", "knots", "breaks")
        in_box = ("shape", "bounds")
        unfit, fit = (on_planet, in_box) if isinstance(domain, Box) else (in_box, on_planet[:2])
        if given := [name for name in unfit if getattr(self, name)]:
            raise tf.InputError(
                f"parameterization 'bsplines': {given[0]} does not apply to these data. Set "
                f"{' and '.join(fit)} instead."
            )
