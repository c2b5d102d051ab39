"""The slowness of each branch from place to place, and how it depends on the fields below."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.bases import Rings, layers_of, perturbed, rings_under
from tomoframe.data import Branch
from tomoframe.geometry import DepthKernel, Sphere, to_geographic
from tomoframe_dispersion.columns import edges_of, moho_of, split, under_crusts
from tomoframe_dispersion.modes import DENSITY, DEPTH, VPH, VPV, VSH, VSV, modes

MOHO = "moho"
MOHO_UNIT = 1000.0  # km for a coefficient of 1, which is then as large as that of a velocity
_CRUST_CELL = 2.0  # degrees
_SLOWEST = -0.9  # of a relative velocity


class Map(NamedTuple):
    """A branch's slowness in the reference, its excess in each tile, and its depth kernels."""

    slowness: float
    excess: Floats | None
    kernels: Mapping[str, DepthKernel]


@frozen(eq=False)
class Maps:
    """A reference column, and how each field changes the logarithm of its quantities.

    Under a `crust`, or in a `model`, each tile has a column of its own.
    """

    reference: Floats
    radius: float
    effects: Mapping[str, Mapping[int, float]]
    region: Sphere
    crust: tf.Crust | None = None
    model: tf.Model | None = None
    size: float = _CRUST_CELL

    @cached_property
    def tiles(self) -> Rings | None:
        if self.model is None:
            size = min(self.size, _CRUST_CELL)
            return None if self.crust is None else Rings.covering(self.region, size, True)
        own = rings_under(self.model.unknowns)
        return own or Rings.covering(self.region, self.size, True)

    @cached_property
    def _found(self) -> dict[Branch, Map]:
        return {}

    def of(self, branch: Branch) -> Map:
        """Return a branch's map. Its slowness is NaN if some column has no such mode."""
        if branch not in self._found:
            self._found[branch] = self._solved(branch)
        return self._found[branch]

    def _modes(
        self, tops: Floats, base: Floats, branch: Branch, kernels: bool
    ) -> tuple[Floats, Floats]:
        """Return each column's slowness, and its derivatives by layer and quantity."""
        wave, measure, overtone, period = branch
        found = modes(tops, base, self.radius, np.array([period]), wave, overtone, measure, kernels)
        slowness = 1 / np.where(found[0][:, 0] > 0, found[0][:, 0], np.nan)
        return slowness, -slowness[:, None, None] * found[1][:, 0]

    def _solved(self, branch: Branch) -> Map:
        thin, nothing = self._thin, self.reference[:0]
        (plain,), slopes = self._modes(thin[None], nothing, branch, self.model is None)
        if self.model is not None:
            return self._in_model(branch, plain)
        excess = None
        if self.crust is not None:
            excess = self._modes(*self._crusts, branch, False)[0] - plain
            slopes[:, : moho_of(thin)] = 0
            plain += 0 * excess.sum()
        kernels = {
            field: DepthKernel(edges_of(thin), _summed(slopes, effects))
            for field, effects in self.effects.items()
        }
        if MOHO in kernels:
            up, down = self._modes(*self._with_moho_moved, branch, False)[0]
            kernels[MOHO] = DepthKernel(np.zeros(2), np.array([[MOHO_UNIT * (down - up) / 2]]))
        return Map(plain, excess, kernels)

    def _in_model(self, branch: Branch, plain: float) -> Map:
        assert self.tiles is not None
        tops, base, changes = self.columns
        slowness, slopes = self._modes(tops, base, branch, True)
        edges, slopes = edges_of(tops[0]), slopes[:, : tops.shape[1]]
        kernels = {
            field: DepthKernel(
                edges, _summed(slopes, self.effects[field]) / (1 + change), self.tiles.locate
            )
            for field, change in changes.items()
        }
        # The last column is the reference, on the same mesh as the others.
        return Map(plain + 0 * slowness.sum(), slowness[:-1] - slowness[-1], kernels)

    @cached_property
    def _thin(self) -> Floats:
        """The reference, in layers across which a kernel is nearly constant."""
        return split(self.reference, 1e-3 * 1.05 ** np.arange(320))

    @cached_property
    def _with_moho_moved(self) -> tuple[Floats, Floats]:
        """Two columns, with the Moho 1 km higher and lower."""
        moho = moho_of(self.reference)
        tops = np.stack([self.reference[: moho + 1]] * 2)
        tops[:, moho - 1, 1, DEPTH] += [-1, 1]
        tops[:, moho, 0, DEPTH] += [-1, 1]
        return tops, self.reference[moho + 1 :]

    @cached_property
    def _crusts(self) -> tuple[Floats, Floats]:
        assert self.crust is not None and self.tiles is not None
        crust, cells = self.crust, self.crust.cells(*to_geographic(self.tiles.centres())[:2])
        density = 0 * crust.top if crust.density is None else crust.density
        layers = np.stack(
            [values[cells] for values in (crust.top, *crust.velocity, density)], axis=-1
        )
        return under_crusts(self.reference, layers)

    @cached_property
    def columns(self) -> tuple[Floats, Floats, dict[str, Floats]]:
        """The top of each tile's column and then the reference's, their base, and each field there."""
        assert self.model is not None and self.tiles is not None
        blocks = [block for block in self.model.unknowns if block.field.name in self.effects]
        edges = np.concatenate([[0], *(layers_of(block.basis) for block in blocks)])
        layers = split(self.reference, np.unique(edges))
        count = max(int(np.sum(layers[:, 0, DEPTH] < edges.max() - 1e-4)), 1)
        directions = self.tiles.centres() / self.tiles.domain.radius
        points = (
            directions[:, None] * (self.radius - layers[:count, :, DEPTH].mean(axis=1))[:, None]
        )
        tops, changes = np.repeat(layers[None, :count], len(directions) + 1, axis=0), {}
        for block in blocks:
            name, values = (
                block.field.name,
                self.model.sample(block.field.name, points.reshape(-1, 3)),
            )
            if not values.min() > _SLOWEST:
                raise tf.InputError(
                    f"The model has {name} = {values.min():.0%}, which is too slow for surface waves. "
                    "Raise regularizer.weight."
                )
            changes[name] = np.pad(values.reshape(len(directions), count), [(0, 1), (0, 0)])
            for quantity, power in self.effects[name].items():
                factors = np.where(tops[..., 0, VSV] > 0, (1 + changes[name]) ** power, 1.0)
                tops[..., quantity] *= factors[..., None]
        if (tops[..., VPV] < 1.2 * tops[..., VSV]).any():
            raise tf.InputError("The model's vs comes too near its vp. Raise regularizer.weight.")
        return tops, layers[count:], changes

    def about(self, model: tf.Model) -> "Maps":
        maps = evolve(self, model=model)
        assert maps.columns  # so that an impossible model is refused at once
        return maps

    def quantities(self, model: tf.Model) -> list[tf.Quantity]:
        """Return the whole shear velocity, and the whole anisotropy."""
        found, (depth, vsv, vsh) = (
            [],
            self.reference.reshape(-1, self.reference.shape[2]).T[[DEPTH, VSV, VSH]],
        )
        wholes = {
            "dvs": ("vs", "Shear velocity", "km/s", np.sqrt((2 * vsv**2 + vsh**2) / 3)),
            "dxi": ("xi", "Radial anisotropy, Vsh²/Vsv²", "1", (vsh**2 + 1e-30) / (vsv**2 + 1e-30)),
        }
        for block in (u for u in model.unknowns if u.field.name in wholes):
            name, long_name, units, profile = wholes[block.field.name]
            values = perturbed(block.basis, model.x[block.columns], depth, profile)
            found.append(tf.Quantity(name, block.field.name, values, long_name, units, True))
        return found


def effects_of(
    vp_ratio: float, density_ratio: float, is_anisotropic: bool
) -> dict[str, dict[int, float]]:
    """Return the powers of 1 + field that multiply each quantity. `dxi` keeps the Voigt mean."""
    effects = {"dvs": {VSV: 1.0, VSH: 1.0, VPV: vp_ratio, VPH: vp_ratio, DENSITY: density_ratio}}
    return effects | ({"dxi": {VSV: -1 / 6, VSH: 1 / 3}} if is_anisotropic else {})


def _summed(slopes: Floats, effects: Mapping[int, float]) -> Floats:
    is_solid = (slopes[..., VSV] != 0) | (slopes[..., VSH] != 0)
    return np.asarray(is_solid * (slopes[..., list(effects)] * list(effects.values())).sum(axis=-1))
