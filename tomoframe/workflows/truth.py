"""The known model of a study, as a run's own field would hold it."""

import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tomoframe.arrays import Floats
from tomoframe.bases import sample
from tomoframe.bases.bare import bare_unknowns
from tomoframe.forward.store.fingerprints import digest_of
from tomoframe.geometry import Field
from tomoframe.model_files.lookup import open_model
from tomoframe.model_files.published import reference_of
from tomoframe.protocols.kernel import Kernel, batch_rows
from tomoframe.protocols.model import Unknowns
from tomoframe.recipe.kernels import bound_kernels, chosen_kernels
from tomoframe.recipe.recipe import Recipe, recipe_of
from tomoframe.recipe.tables import Tables
from tomoframe.registry.options import options_of
from tomoframe.results.contents import StoredResult
from tomoframe.results.loader import read_result
from tomoframe.runtime.errors import InputError, held_warnings
from tomoframe.workflows.known_models import KnownModel
from tomoframe.workflows.stages import Prepared
from tomoframe.workflows.synthesize import groups_of

_ROWS, _STEPS = 5000, 200  # for a reference velocity: the rows, and quadrature steps per radius
_OF_THE_FIELDS = "data", "kernel", "unknowns"


def require_truth(truth: Any, recipes: Iterable[Tables], folder: Path) -> None:
    """Raise InputError unless the truth can be read, and has a field of every run."""
    distinct = {digest_of([r.get(k) for k in _OF_THE_FIELDS]): r for r in recipes}
    try:
        with held_warnings():  # the runs give them
            known = KnownModel.opened(_opened(truth))
            for tables in distinct.values():
                fields = _fields_of(tables, folder)
                if fields and not any(known.function(*pair) for pair in fields):
                    raise _lacking([field for field, _ in fields])
    except InputError as fault:
        raise InputError(f"study.truth: {fault}") from None


def true_field(truth: Any, prepared: Prepared) -> tuple[Unknowns, Callable[[Floats], Floats]]:
    """Return the run's first field that the truth has, and its true coefficient at any points.

    A field that departs from one velocity is put against the run's, which may have been fitted.
    """
    unknowns = prepared.setup.forward.unknowns
    if isinstance(truth, np.ndarray):  # the coefficients that made synthetic data
        return unknowns[0], partial(sample, unknowns[0].basis, truth[unknowns[0].columns])
    known = KnownModel.opened(truth)
    for block in unknowns:
        kernels, number = (
            prepared.choices.bound.kernels,
            prepared.choices.bound.kind_of[block.field.name],
        )
        if function := known.function(
            block.field, kernels[number].first.plugin if kernels else None
        ):
            break
    else:
        raise InputError(f"study.truth: {_lacking([block.field for block in unknowns])}")
    if (total := block.field.total) is None:
        return block, function
    if (synthetic := prepared.recipe.synthetic) and truth is synthetic.truth:
        return block, function  # the run has the reference that made the data
    stated = _stated_reference(_opened(truth), block.field)
    ratio = total.reference / stated if stated else _fitted_ratio(function, block.field, prepared)
    return block, lambda points: 1 - ratio * (1 - function(points))


def _lacking(fields: list[Field]) -> InputError:
    names = " or ".join(dict.fromkeys(field.name for field in fields))
    return InputError(f"the model has no {names}; give one that has.")


def _opened(truth: Any) -> Any:
    if isinstance(truth, str | os.PathLike):
        return read_result(truth) if Path(truth).is_dir() else open_model(Path(truth))
    if not (callable(truth) or isinstance(truth, StoredResult | xr.Dataset | xr.DataArray)):
        raise InputError("give a result folder, a netCDF file, a Result, a Dataset or a function.")
    return truth


def _fields_of(tables: Tables, folder: Path) -> list[tuple[Field, Kernel | None]]:
    try:
        return _sensed(recipe_of(tables, folder=folder))
    except Exception:  # the run will fail likewise, and be recorded
        return []


def _sensed(recipe: Recipe) -> list[tuple[Field, Kernel | None]]:
    groups = groups_of(recipe)
    if groups[0].matrix is not None:
        return [(bare_unknowns(groups[0].matrix.shape[1]).field, None)]
    pairs = zip(chosen_kernels(recipe, groups), groups, strict=True)
    bound = [(*bound_kernels(kernels, group, group.data), group.data) for kernels, group in pairs]
    return [(f, own.first.plugin) for own, serving, data in bound for f in serving.fields(data)]


def _stated_reference(truth: Any, field: Field) -> float | None:
    if callable(truth):
        return None
    if isinstance(truth, StoredResult):
        total = next(u.field.total for u in truth.unknowns if u.field.name == field.name)
        return total.reference if total else None
    dataset = truth.to_dataset(name=field.name) if isinstance(truth, xr.DataArray) else truth
    return reference_of(dataset, field, "study.truth")


def _fitted_ratio(function: Callable[[Floats], Floats], field: Field, prepared: Prepared) -> float:
    """Return the run's reference velocity over the one with which the truth gives the times best.

    If the recipe sets the velocity, the truth is taken to depart from that.
    """
    number = prepared.choices.bound.kind_of[field.name]
    asked = chosen_kernels(prepared.recipe, prepared.choices.loaded)[number].components
    given = [value for part in asked for value in options_of(part.plugin).values()]
    assert field.total
    if field.total.reference in [value for value in given if isinstance(value, float)]:
        return 1.0
    group = prepared.setup.forward.groups[number]
    assert group.binding
    count, size = min(_ROWS, len(group.data)), batch_rows(group.binding.kernel)
    rows, predicted = np.arange(count) * len(group.data) // count, []
    for first in range(0, count, size):
        support = group.binding.kernel.support(group.data.take(rows[first : first + size]))
        times = support.reference.copy()
        for part in (part for part in support.parts if part.field == field.name):
            nodes = part.to_points(group.binding.radius / _STEPS)
            row = np.repeat(np.arange(len(times)), np.diff(nodes.offsets))
            times += np.bincount(row, nodes.weight * function(nodes.position), len(times))
        predicted.append(times)
    times, observed = np.concatenate(predicted), (group.A.reference + group.A.delays)[rows]
    return float(times @ observed / (times @ times))
