"""Some of the rays in a run's final model, for its figures."""

from contextlib import suppress

import numpy as np
import pandas as pd

from tomoframe.analysis import ray_paths
from tomoframe.arrays import Ints
from tomoframe.data import Data
from tomoframe.forward.composite import depends_on_model, in_model
from tomoframe.forward.sources import displaced
from tomoframe.protocols.members import optional
from tomoframe.runtime.errors import InputError, held_warnings
from tomoframe.workflows.stages import Solved

_MOST_RAYS, _POINTS_OF_A_RAY = 800, 30


def bent_rays(solved: Solved) -> pd.DataFrame | None:
    """Return points along the rays of the first kernel that follows the model, if it has any.

    `row` is that of residuals.csv, counted from 0.
    """
    setup, step = solved.setup, solved.step
    for number, kernels in enumerate(solved.choices.bound.kernels):
        group, rows = setup.forward.groups[number], setup.forward.rows[number]
        if not (depends_on_model(kernels.first.plugin) and group.binding and setup.most_steps > 1):
            continue
        if optional(kernels.first.plugin, "branches"):  # its paths are great circles in any model
            continue
        kernel, data, kept = (
            in_model(kernels.first.plugin, step.model),
            group.data,
            step.linear.kept,
        )
        if step.shifts and setup.moves_events and number == setup.located:
            moves = step.shifts.events[setup.statics[number].event, :3]
            data = displaced(data, moves, group.binding.radius)
        chosen = _some(data, optional(kernel, "batch_by"))
        chosen = chosen[kept[rows][chosen]]
        with suppress(InputError), held_warnings():  # a kernel need not have rays
            paths = _thinned(ray_paths(kernel, data.take(chosen)))
            return paths.assign(row=(np.cumsum(kept) - 1)[rows][chosen[paths["row"]]])
    return None


def _some(data: Data, role: str | None) -> Ints:
    """Return rows from all through the table, but of few places if those share their work."""
    places = np.arange(len(data))
    if role:
        places = np.unique(np.column_stack(data.place(role)), axis=0, return_inverse=True)[
            1
        ].ravel()
    every = min(-(-len(data) // _MOST_RAYS), int(places.max()) // 8 + 1)
    rows = np.flatnonzero(places % every == 0)
    return rows[:: -(-len(rows) // _MOST_RAYS)]


def _thinned(paths: pd.DataFrame) -> pd.DataFrame:
    rays = paths.groupby(["row", "ray"])["row"]
    place, count = rays.cumcount(), rays.transform("size")
    return paths[(place % -(-count // _POINTS_OF_A_RAY) == 0) | (place == count - 1)].reset_index(
        drop=True
    )
