"""What the tests with a known input share: they invert its delays, and compare."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from attrs import frozen

import tomoframe as tf
from tomoframe.arrays import Bools, Floats
from tomoframe.geometry import Grid
from tomoframe_resolution.findings import source_of_sigma
from tomoframe_resolution.grids import Grids

_METHOD = (
    "The delays of the input were computed along the real paths{noise}, and inverted with the real "
    "errors, regularizer, weight and solver. "
)
# A smooth basis spills an input into other layers. Below this share of the strongest one's square,
# they still count as having none.
_SPILT = 0.05
_ROUNDING = 1e-9


@frozen(kw_only=True)
class Synthetic:
    amplitude: float = tf.option(
        2.0, "The peak: in the field's units, or in % of a whole field's mean."
    )
    noise: bool = tf.option(False, "Whether to add noise as large as the errors of the data.")
    field: str | None = tf.option(None, "The one field that gets the input.")

    def __attrs_post_init__(self) -> None:
        if not 0 < abs(self.amplitude) < math.inf:
            raise tf.InputError(f"amplitude is {self.amplitude:g}; it must be finite, and not 0.")

    def scaled(self, grids: Grids, inverse: tf.Inverse, patterns: Floats) -> Floats:
        """Return coefficients at the amplitude asked for, from those of patterns with the peak 1."""
        factors = np.empty(len(patterns))
        for block, gridding, _ in grids.parts:
            factors[block.columns] = 1 / block.field.scale
            if block.field.whole:
                mean = np.abs(gridding.values(inverse.x[block.columns, None])).mean()
                factors[block.columns] = (mean or 1) / 100
        return self.amplitude * factors[:, None] * patterns

    def recovered(
        self, grids: Grids, inverse: tf.Inverse, given: Floats, rng: np.random.Generator
    ) -> Floats:
        if not given.any(axis=0).all():
            raise tf.InputError("The input is zero in every cell; make it wider, or move it.")
        found = np.empty(given.shape)
        for batch in grids.batches(given.shape[1], len(inverse.data)):
            data = inverse.A.forward(given[:, batch])
            if self.noise:
                data += (inverse.sigma * rng.standard_normal(data.shape[::-1])).T
            found[:, batch] = inverse.solve(data)
        return found

    def meaning(self, inverse: tf.Inverse, more: str) -> str:
        if not self.noise:
            return _METHOD.format(noise="") + more
        return f"{_METHOD.format(noise=', with noise added')}{more} {source_of_sigma(inverse)}"


def pair_of_maps(
    grids: Grids, stem: str, before: Floats, after: Floats, **style: Any
) -> list[tf.Map]:
    return [
        *grids.maps(f"{stem}_input", before, "Input", group=stem, **style),
        *grids.maps(f"{stem}_recovered", after, "Recovered", group=stem, **style),
    ]


def compared(
    grids: Grids,
    meaning: str,
    stem: str,
    tests: Sequence[str],
    given: Floats,
    found: Floats,
    focus: Sequence[float] = (),
    meant: Floats | None = None,
) -> tf.Estimate:
    """Return maps and measures for each test, whose name is "" if it is the only one.

    `meant` is the input in each cell before the basis took it, if that is known.
    """
    maps, arrays = [], {}
    numbers: dict[str, float] = {}
    for test, x, y in zip(tests, given.T, found.T, strict=True):
        before, after = grids.values(np.column_stack([x, y])).T
        maps += pair_of_maps(grids, f"{stem}_{test}" if test else stem, before, after, focus=focus)
        tag = f"_{test}" if test else ""
        for name, values in (("input", x), ("recovered", y)):
            arrays[name + tag] = xr.DataArray(values, dims="unknown")
        for block, gridding, cells in grids.parts:
            name, grid = block.field.name, gridding.grid
            size = np.abs(before if meant is None else meant)[cells]
            is_filled = size > _ROUNDING * size.max()
            own, layered = _measures(
                grid, before[cells], after[cells], is_filled, block.field.scale
            )
            numbers |= {f"{name}_{key}{tag}": value for key, value in own.items()}
            dimension = grid.axes[0].name + (f"_{name}" if len(grids.parts) > 1 else "")
            for key, (values, long_name, panel) in layered.items():
                labels = {"long_name": f"{long_name} {test}".strip(), "panel": f"{panel}, {name}"}
                depths = {dimension: grid.axes[0].centres}
                arrays[f"{name}_{key}{tag}"] = xr.DataArray(values, depths, dimension, attrs=labels)
    return tf.Estimate(meaning=meaning, maps=maps, numbers=numbers, arrays=arrays)


def _measures(
    grid: Grid, before: Floats, after: Floats, is_filled: Bools, scale: float
) -> tuple[dict[str, float], Mapping[str, tuple[Floats, str, str]]]:
    """Return the measures of a whole field, and those by layer with their names and panels."""
    layers = grid.shape[0] if len(grid.shape) == 3 else 1
    given, shared, found = (
        (grid.measure * values).reshape(layers, -1).sum(axis=1)
        for values in (before**2, before * after, after**2)
    )
    numbers = {"rms_recovered": scale * math.sqrt(found.sum() / grid.measure.sum())}
    has_input = is_filled.reshape(layers, -1).any(axis=1) & (given > 0)
    has_input |= given > _SPILT * given.max()
    if has_input.any():
        numbers["correlation"] = shared.sum() / (math.sqrt(given.sum() * found.sum()) or math.nan)
        numbers["amplitude_recovered"] = shared.sum() / given.sum()
    if layers == 1:
        return numbers, {}
    if has_input.any() and not has_input.all():
        numbers["leakage"] = found[~has_input].sum() / (found.sum() or math.nan)
    given_there = np.where(has_input, given, np.nan)
    spread = np.sqrt(given_there * np.where(found > 0, found, np.nan))
    share, likeness = "Share of Σ volume × square", "Likeness to the input"
    return numbers, {
        "layer_input": (given / (given.sum() or math.nan), "Input", share),
        "layer_recovered": (found / (found.sum() or math.nan), "Recovered", share),
        "layer_correlation": (shared / spread, "Correlation", likeness),
        "layer_amplitude_recovered": (shared / given_there, "Amplitude", likeness),
    }
