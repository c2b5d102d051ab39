"""The model that a run starts from, on the run's own bases."""

from collections.abc import Sequence

import numpy as np
from attrs import evolve

from tomoframe.bases import project
from tomoframe.forward.linearization import Forward
from tomoframe.protocols.model import Model
from tomoframe.recipe.groups import LoadedGroup
from tomoframe.recipe.recipe import Recipe
from tomoframe.recipe.setup import Choices
from tomoframe.runtime.errors import InputError
from tomoframe.workflows.known_models import KnownModel


def with_reference_of_start(recipe: Recipe, groups: list[LoadedGroup]) -> list[LoadedGroup]:
    """Return the data with the reference from which the starting model departs as their default."""
    if recipe.start.model is None or isinstance(recipe.start.model, np.ndarray):
        return groups
    if groups[0].matrix is not None:
        return groups
    recorded = KnownModel.opened(recipe.start.model).records()[1]
    return [_with_reference(group, recorded.get(group.data.kind, {})) for group in groups]


def _with_reference(group: LoadedGroup, kernel: dict[str, object]) -> LoadedGroup:
    defaults = group.defaults
    if group.data.named("source", "depth") and "earth" in kernel:
        why = " The 1-D model is that of the start." * bool(defaults.earth)
        return evolve(
            group,
            defaults=evolve(defaults, earth=None, why=defaults.why + why),
            earth=kernel["earth"],
        )
    return group


def starting_model(recipe: Recipe, choices: Choices, forward: Forward) -> Model | None:
    """Return the nearest that the run's bases can hold. A field that the start lacks is zero."""
    unknowns, given = forward.unknowns, recipe.start.model
    if given is None:
        return None
    count = unknowns[-1].columns.stop
    if isinstance(given, np.ndarray):
        if len(given) != count:
            raise InputError(f"start.model has {len(given):,} coefficients, and the run {count:,}.")
        return Model(unknowns, given)
    known, x, found = KnownModel.opened(given), np.zeros(count), []
    for block in unknowns:
        kernels = choices.bound.kernels
        kernel = kernels[choices.bound.kind_of[block.field.name]].first.plugin if kernels else None
        if function := known.function(block.field, kernel):
            x[block.columns] = project(block.basis, function)
            found.append(block.field.name)
    if not found:
        raise InputError(f"start.model has no {_names([u.field.name for u in unknowns])}.")
    return Model(unknowns, x)


def _names(names: Sequence[str]) -> str:
    return " or ".join(names)
