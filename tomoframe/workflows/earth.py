"""The 1-D model that a run has fitted, for earth.txt."""

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.bases import grid_of, sample
from tomoframe.earth import EarthModel
from tomoframe.geometry import Shell
from tomoframe.protocols.members import optional
from tomoframe.protocols.model import Model
from tomoframe.workflows.stages import Solved

_NUDGE = 1e-7  # km


def fitted_earth(solved: Solved) -> list[list[float]] | None:
    """Return rows of depth, vp, vs and perhaps density, or None if no 1-D model was fitted.

    A model that varies with depth alone is added to its reference.
    """
    for group, kernels in zip(solved.choices.loaded, solved.choices.bound.kernels, strict=False):
        earth = getattr(optional(kernels.first.plugin, "tracer"), "model", None)
        rows = getattr(kernels.first.plugin, "earth", None)
        is_fitted = isinstance(rows, tuple) and "earth" not in kernels.first.given
        if rows and is_fitted and optional(kernels.first.plugin, "branches"):
            nodes = np.repeat(rows, 2, axis=0)  # they are uniform layers
            nodes[1:-1:2, 0] = nodes[2::2, 0]
            return [list(row) for row in nodes[:-1].tolist()]
        if not (group.data.are_arrival_times and isinstance(earth, EarthModel)):
            continue
        if profiles := _profiles(solved.step.model):
            return _perturbed(earth, profiles)
        if isinstance(group.earth, list):
            return group.earth
    return None


def _profiles(model: Model) -> dict[str, tuple[Floats, Floats]]:
    """Return the edges and values of the layers of each velocity that is laterally uniform."""
    found = {}
    for block in model.unknowns:
        if block.field.name in ("dvp", "dvs") and isinstance(block.basis.domain, Shell):
            grid = grid_of(block.basis)
            if grid.shape[1:] == (1, 1):
                values = sample(block.basis, model.x[block.columns]).ravel()
                found[block.field.name] = grid.axes[0].edges, values
    return found


def _perturbed(earth: EarthModel, profiles: dict[str, tuple[Floats, Floats]]) -> list[list[float]]:
    """Return the nodes of a model whose slowness is less by these shares.

    A velocity that was not solved for follows the other, so that vs stays below vp.
    """
    depths = np.unique(np.concatenate([earth.depth, *(edges for edges, _ in profiles.values())]))
    depths = np.repeat(depths, 2)[1:-1]
    inside = depths + np.resize([_NUDGE, -_NUDGE], len(depths))
    columns = [depths]
    for name, velocity in (("dvp", earth.vp), ("dvs", earth.vs)):
        edges, values = profiles.get(name) or next(iter(profiles.values()))
        share = np.pad(values, 1)[np.searchsorted(edges, np.maximum(inside, _NUDGE))]
        columns.append(np.interp(inside, earth.depth, velocity) / np.maximum(1 - share, 0.1))
    columns += [np.interp(inside, earth.depth, earth.density)] * bool(earth.density.any())
    nodes = np.column_stack(columns).round(4)
    rows: list[list[float]] = nodes[np.diff(nodes, axis=0, prepend=-1).any(axis=1)].tolist()
    return rows
