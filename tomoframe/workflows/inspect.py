"""Export and draw the forward problem of a recipe."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen
from matplotlib.figure import Figure
from scipy import sparse

from tomoframe.analysis import kernel_section, pierce_points, ray_paths
from tomoframe.data import Data
from tomoframe.data.dataset import warn_of_faults
from tomoframe.forward.composite import depends_on_model, in_model
from tomoframe.forward.linearization import Forward, Linearization
from tomoframe.geometry import EARTH_RADIUS
from tomoframe.model_files.netcdf import write_netcdf
from tomoframe.plots.sensitivities import kernel_figure, matrix_figure, paths_figure, points_figure
from tomoframe.recipe.components import kernel_like
from tomoframe.recipe.groups import LoadedGroup
from tomoframe.recipe.kernels import Kernels, bound_kernels, chosen_kernels
from tomoframe.recipe.recipe import Recipe, recipe_of
from tomoframe.recipe.setup import set_up
from tomoframe.results.folders import new_output
from tomoframe.results.paths import with_relative_cells
from tomoframe.results.spreadsheets import write_csv
from tomoframe.runtime.errors import InputError, warn
from tomoframe.workflows.known_models import KnownModel
from tomoframe.workflows.start import starting_model
from tomoframe.workflows.synthesize import groups_of

_BATCH = 4096
Files = Iterator[
    tuple[str, pd.DataFrame | Callable[[Path], object]]
]  # a table, or what writes a file


@frozen(kw_only=True)
class Inspection:
    """The options of `tomoframe inspect`. If they ask for nothing, the paths are written."""

    paths: bool
    most_paths: int
    pierce: Sequence[float]
    sections: Sequence[int]
    matrix: bool
    suffix: str

    def write(
        self, recipe: Path | Mapping[str, Any], overrides: Mapping[str, Any], folder: Path
    ) -> Iterator[Path]:
        for name, content in self._files(recipe, overrides):
            with new_output(folder / name) as scratch:
                if isinstance(content, pd.DataFrame):
                    write_csv(with_relative_cells(content, ["file"], folder), scratch)
                else:
                    content(scratch)
            yield folder / name

    def _figure(self, stem: str, figure: Figure) -> tuple[str, Callable[[Path], object]]:
        return f"{stem}.{self.suffix}", partial(figure.savefig, format=self.suffix, dpi=130)

    def _files(self, given: Path | Mapping[str, Any], overrides: Mapping[str, Any]) -> Files:
        recipe = recipe_of(given, overrides)
        groups = groups_of(recipe, need_values=self.matrix)
        if self.matrix:
            setup, choices = set_up(recipe, groups)
            start = starting_model(recipe, choices, setup.forward)
            linear = setup.forward.linearize(start, {}) if start else setup.forward.first
            yield from self._of_the_matrix(setup.forward, linear)
            if not (self.paths or self.pierce or self.sections):
                return
        if groups[0].matrix is not None or not all(len(group.data) for group in groups):
            raise InputError("There are no rays: the input is a matrix, or all its rows are bad.")
        for number, kernels in enumerate(chosen_kernels(recipe, groups)):
            prefix = f"{groups[number].sets[0].name}_".replace(os.sep, "_") * (number > 0)
            yield from (
                (prefix + name, how) for name, how in self._of_rays(kernels, groups[number], recipe)
            )

    def _of_the_matrix(self, forward: Forward, linear: Linearization) -> Files:
        rows = linear.A.tocsr()
        yield "matrix.npz", partial(sparse.save_npz, matrix=rows, compressed=False)
        tables = [
            _located(pd.DataFrame({"row": range(len(g.data)), "delay": A.delays}), g.data)
            for g, A in zip(forward.groups, linear.matrices, strict=True)
        ]
        sigma = np.concatenate([group.data.sigma for group in forward.groups])
        yield "matrix_rows.csv", pd.concat(tables).assign(sigma=sigma)
        yield self._figure("matrix", matrix_figure(rows))

    def _of_rays(self, kernels: Kernels, group: LoadedGroup, recipe: Recipe) -> Files:
        data = group.data
        warn_of_faults(data, "rejected.csv by `tomoframe invert`")
        kernels, kernel = bound_kernels(kernels, group, data)
        if not (data.place("source") and data.place("receiver")):
            raise InputError(f"These {data.kind} have no rays; only --matrix applies to them.")
        # Unless they bend, the rays are those of the plain kernel in the same Earth.
        plain = kernels.first.plugin
        if not depends_on_model(plain):
            usual = group.defaults.other_kernel or group.defaults.recipe.get("kernel", {})
            plain = kernel_like(kernels.first, usual, Path()).plugin
        elif (start := recipe.start.model) is not None and not isinstance(start, np.ndarray):
            model = KnownModel.opened(start).on(plain.fields(data), plain, data)
            plain = kernel = in_model(plain, model)
        if self.paths or not (self.pierce or self.sections):
            count = min(self.most_paths, len(data))
            if count < len(data):
                warn(
                    f"Only {count:,} of {len(data):,} paths are written; --most-paths gives more.",
                    notice=True,
                )
            some = data.take(np.arange(count) * len(data) // count)
            paths = ray_paths(plain, some)
            yield "paths.csv", _located(paths, some)
            radius = getattr(kernel.fields(some)[0].domain, "radius", EARTH_RADIUS)
            yield self._figure("paths", paths_figure(paths, radius))
        for depth in self.pierce:
            batches = (
                data.take(slice(first, first + _BATCH)) for first in range(0, len(data), _BATCH)
            )
            points = pd.concat(
                [_located(pierce_points(plain, batch, depth), batch) for batch in batches]
            )
            if points.empty:
                raise InputError(f"No ray reaches a depth of {depth:g} km.")
            yield f"pierce_{depth:g}km.csv", points
            yield self._figure(f"pierce_{depth:g}km", points_figure(points))
        for row in self.sections:
            section = kernel_section(kernel, data, row)
            yield f"kernel_{row}.nc", partial(write_netcdf, section.to_dataset())
            yield self._figure(f"kernel_{row}", kernel_figure(section))


def _located(table: pd.DataFrame, data: Data) -> pd.DataFrame:
    """Return the table with the file and line of each row in place of its number."""
    positions, origin = data.positions[table["row"].to_numpy()], data.origin
    where = pd.DataFrame(
        {
            "file": origin.file_names(positions),
            "line": origin.lines[positions],
        }
    )
    return pd.concat([where, table.drop(columns="row").reset_index(drop=True)], axis=1)
