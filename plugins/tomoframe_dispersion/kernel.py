"""The options of the kernel, how they follow the survey, and the times along paths."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from attrs import evolve, frozen, validators

import tomoframe as tf
from tomoframe.bases import integrate
from tomoframe.data import Branch, branches_of, is_regional, path_lengths, region_of, surface_paths
from tomoframe.geometry import EARTH_RADIUS, Curtains, DepthKernel, Region, Shell, Sphere
from tomoframe_dispersion.columns import column_of, moho_of
from tomoframe_dispersion.maps import MOHO, MOHO_UNIT, Maps, effects_of
from tomoframe_dispersion.mean_model import layer_edges, mean_model
from tomoframe_dispersion.modes import DEPTH, VSV

_MOST_BRANCHES = 400
_COLUMNS_ACROSS = 60
_UPPER_MANTLE = 0, 24.4, 60, 100, 140, 180, 220, 280, 340, 400, 490, 580, 670
_LOWER_LAYERS = 14
_RATIO: Any = validators.optional([validators.ge(-2), validators.le(2)])


def _name_or_rows(earth: Any) -> Any:
    if earth is None or isinstance(earth, str | os.PathLike):
        return earth and str(os.fspath(earth))
    if np.ndim(np.array(earth, dtype=object)) == 2 and np.shape(earth)[1] == 9:
        return tuple(map(tuple, np.array(earth, dtype=float).tolist()))
    ray: Any = tf.create("kernel", "ray", earth=earth)
    return ray.earth


@frozen(kw_only=True)
class Dispersion:
    """T = ∫ ds/c along the great circle, where c is that of the column of rock under each place."""

    earth: str | Sequence[Sequence[float]] | None = tf.option(
        None,
        "As for `ray`; prem has its anisotropy, sea and Q. By default prem for global data, and for "
        "a region the layers that fit its mean velocities.",
        path=True,
        converter=_name_or_rows,
    )
    radius: float | None = tf.option(None, "As for `ray`.")
    crust: str | None = tf.option(
        None, "CRUST1.0's folder, or a netCDF file. The model is then of the mantle.", path=True
    )
    moho: bool | None = tf.option(
        None, "Whether to solve for the Moho's depth; by default, for global data with no crust."
    )
    anisotropy: Literal["none", "radial"] | None = tf.option(
        None,
        'Whether to solve for `dxi`. By default "radial" if there are Love and Rayleigh waves.',
    )
    linear: bool | None = tf.option(
        None,
        "Whether all places keep the reference model's depth kernels; by default, for global data.",
    )
    vp_ratio: float | None = tf.option(
        None, "δln vp/δln vs: by default 0.5 if `linear`, and otherwise 0.8.", validator=_RATIO
    )
    density_ratio: float | None = tf.option(
        None, "δln density/δln vs: by default 0 if `linear`, and otherwise 0.25.", validator=_RATIO
    )
    region: Sequence[float] | None = tf.option(
        None, "[west, east, south, north] of the columns, for a model that has no cells of its own."
    )

    def __attrs_post_init__(self) -> None:
        if self.linear is False and (self.crust or self.moho):
            raise tf.InputError("crust and moho are for the mantle, and need linear = true.")
        if self.crust and self.moho:
            raise tf.InputError("give crust or moho, not both.")

    def bind(self, data: tf.Data) -> Self:
        data.require("surface waves", "dispersion")
        branches = self.branches(data)
        if not branches:
            raise tf.InputError(
                "The kernel 'dispersion' needs the column period_s. A wave must be rayleigh or love, "
                "and a measure phase or group."
            )
        if len(branches) > _MOST_BRANCHES:
            raise tf.InputError(
                f"There are {len(branches):,} periods of all branches, and the limit is "
                f"{_MOST_BRANCHES}. Round period_s to fewer values."
            )
        radius = self.radius or EARTH_RADIUS
        if radius != EARTH_RADIUS and data.columns.keys() & {"velocity_km_s", "velocity_m_s"}:
            raise tf.InputError("With kernel.radius, give the travel times, as t_s.")
        is_global = not is_regional(data)
        linear = bool(is_global or self.crust or self.moho) if self.linear is None else self.linear
        earth = self.earth or ("prem" if is_global or self.crust or self.moho else None)
        if earth is None:
            means = _mean_velocities(data, radius)
            earth = mean_model(means, self.radius) if means else "ak135"
        has_moho = bool(moho_of(column_of(earth, self.radius)[0]))
        if (self.crust or self.moho) and not has_moho:
            raise tf.InputError("kernel.crust and kernel.moho need a kernel.earth that has a Moho.")
        both = len({branch.wave for branch in branches}) > 1
        usual: dict[str, Any] = {
            "moho": is_global and linear and has_moho and not self.crust,
            "anisotropy": "radial" if both else "none",
            "vp_ratio": 0.5 if linear else 0.8,
            "density_ratio": 0.0 if linear else 0.25,
            "region": None if is_global else region_of(data).bounds,
        }
        missing = {key: value for key, value in usual.items() if getattr(self, key) is None}
        return evolve(self, earth=earth, linear=linear, **missing)

    def fields(self, data: tf.Data) -> list[tf.Field]:
        maps = self._maps
        solid = maps.reference[:, 0, VSV] > 0
        core = np.flatnonzero(np.maximum.accumulate(solid) & ~solid)
        bottom = float(maps.reference[core[0], 0, DEPTH] if len(core) else maps.radius)
        edges = [*_UPPER_MANTLE[:-1], *np.linspace(_UPPER_MANTLE[-1], bottom, _LOWER_LAYERS + 1)]
        if is_regional(data) or bottom < 2 * _UPPER_MANTLE[-1]:
            speeds = _mean_velocities(data, maps.radius) or {
                branch: np.nan_to_num(1 / maps.of(branch).slowness, nan=1.0)
                for branch in self.branches(data)
            }
            edges = layer_edges(speeds)
        layers = tuple(np.unique(np.minimum(edges, bottom)).round(3).tolist())
        volume = partial(tf.Field, domain=Shell(0.0, bottom, maps.radius), layers=layers)
        fields = {
            "dvs": volume(name="dvs", long_name="Shear velocity perturbation"),
            "dxi": volume(name="dxi", long_name="Change of radial anisotropy"),
            MOHO: tf.Field(
                name=MOHO,
                long_name="Deepening of the Moho",
                units="km",
                scale=MOHO_UNIT,
                domain=Sphere(maps.radius),
            ),
        }
        return [fields[name] for name in maps.effects]

    def branches(self, data: tf.Data) -> list[Branch]:
        return branches_of(data)[0]

    def depth_kernels(self, branch: Branch) -> Mapping[str, DepthKernel]:
        return self._maps.of(branch).kernels

    def support(self, rows: tf.Data) -> tf.Support:
        return _support(self._maps, rows)

    @property
    def about(self) -> Callable[[tf.Model], tf.Kernel] | None:
        return None if self.linear is not False else partial(_InModel.of, self)

    @property
    def batch_rows(self) -> int:
        return 8192

    def quantities(self, model: tf.Model) -> list[tf.Quantity]:
        return self._maps.quantities(model)

    @cached_property
    def _maps(self) -> Maps:
        if self.earth is None or self.vp_ratio is None or self.density_ratio is None:
            raise tf.InputError("The kernel 'dispersion' must first be bound to its data.")
        reference, radius = column_of(self.earth, self.radius)
        effects = effects_of(self.vp_ratio, self.density_ratio, self.anisotropy == "radial")
        effects |= {MOHO: {}} if self.moho else {}
        crust = tf.read_crust(Path(self.crust)) if self.crust else None
        maps = Maps(reference, radius, effects, Sphere(radius), crust)
        if self.region is None:
            return maps
        region = Region.from_bounds(self.region)
        size = max(region.width, region.height) / _COLUMNS_ACROSS
        return evolve(maps, region=Sphere(radius, region), size=size)


@frozen(eq=False)
class _InModel:
    """The kernel in one model, where each place has its own depth kernels."""

    batch_rows = 8192
    at_rest: Dispersion
    maps: Maps

    @classmethod
    def of(cls, kernel: Dispersion, model: tf.Model) -> tf.Kernel:
        own = [block for block in model.unknowns if block.field.name in kernel._maps.effects]
        is_at_rest = not any(model.x[block.columns].any() for block in own)
        return kernel if is_at_rest else cls(kernel, kernel._maps.about(model))

    def fields(self, data: tf.Data) -> list[tf.Field]:
        return self.at_rest.fields(data)

    def branches(self, data: tf.Data) -> list[Branch]:
        return self.at_rest.branches(data)

    def depth_kernels(self, branch: Branch) -> Mapping[str, DepthKernel]:
        return self.maps.of(branch).kernels

    def support(self, rows: tf.Data) -> tf.Support:
        return _support(self.maps, rows)


def _support(maps: Maps, rows: tf.Data) -> tf.Support:
    branches, which = branches_of(rows)
    found = [maps.of(branch) for branch in branches]
    slowness = np.array([*(one.slowness for one in found), np.nan])[which]
    paths, lengths, rejected = surface_paths(rows, "", maps.radius)
    for row in np.flatnonzero(np.isnan(slowness)).tolist():
        rejected[row] = (
            "it needs a period_s, a wave of rayleigh or love, a measure of phase or group, and a "
            "whole overtone"
            if which[row] < 0
            else f"the model has no {branches[which[row]]}; a kernel.earth that is faster at depth may"
        )
    paths = paths.placed(np.where(np.isnan(slowness), -1, np.arange(len(rows))), len(rows))
    times = lengths * slowness
    if maps.tiles is not None and found:
        crossed, excess = integrate(maps.tiles, paths), np.array([one.excess for one in found])
        owner = np.repeat(np.arange(len(rows)), np.diff(crossed.indptr))
        times += np.bincount(owner, crossed.data * excess[which[owner], crossed.indices], len(rows))
    parts = [
        Curtains(
            field=field,
            paths=paths,
            which=which,
            branches=branches,
            kernels=[one.kernels[field] for one in found],
        )
        for field in (found[0].kernels if found else ())
    ]
    return tf.Support(parts=parts, reference=times, rejected=rejected)


def _mean_velocities(data: tf.Data, radius: float) -> dict[Branch, float]:
    """Return the median velocity of each branch that has values."""
    branches, which = branches_of(data)
    speeds = path_lengths(data) * radius / EARTH_RADIUS / data.totals
    known = {branch: speeds[(which == n) & (speeds > 0)] for n, branch in enumerate(branches)}
    return {branch: float(np.median(own)) for branch, own in known.items() if len(own)}
