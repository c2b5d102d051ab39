"""Apply the defaults that each kind of table chose, as far as they suit the rest of the recipe."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from attrs import evolve

from tomoframe.data import Data
from tomoframe.earth import EarthModel
from tomoframe.geometry.spherical import geocentric_latitude
from tomoframe.inversion.location.minimum_model import START, minimum_model
from tomoframe.protocols.members import optional
from tomoframe.protocols.table import FITTED
from tomoframe.recipe.groups import LoadedGroup
from tomoframe.recipe.kernels import Kernels, chosen_kernels, in_earth
from tomoframe.recipe.recipe import Recipe
from tomoframe.recipe.settings import AUTO
from tomoframe.registry.options import options_of
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.spill import spilled

_OF_RELATIVE_DATA = ("location", "corrections")


def with_defaults(recipe: Recipe, groups: list[LoadedGroup]) -> list[LoadedGroup]:
    """Return data that were just read as their defaults have them: relative, scaled or converted."""
    if groups[0].matrix is not None:
        return groups
    groups = [_with_errors_scaled(_made_relative(group), recipe) for group in groups]
    pairs = zip(
        groups, chosen_kernels(recipe, [evolve(g, earth=None) for g in groups]), strict=True
    )
    groups = [_with_earth(_with_kernel_told(group, own), own, recipe) for group, own in pairs]
    groups = _with_one_earth(groups, recipe)
    pairs = zip(groups, chosen_kernels(recipe, groups), strict=True)
    models = [
        _model_of(kernels) if group.data.named(None, "latitude") else None
        for group, kernels in pairs
    ]
    return _with_latitudes(list(map(_with_corrections, groups, models)), models)


def _usual(group: LoadedGroup, key: str) -> Any:
    return group.defaults.recipe.get("data", {}).get(key)


def _made_relative(group: LoadedGroup) -> LoadedGroup:
    usual = bool(_usual(group, "relative"))
    asked = {usual if one.relative is None else one.relative for one in group.sets}
    if len(asked) > 1:
        raise InputError(
            f"Only some sets of {group.data.kind} are relative. Set `relative` alike in all."
        )
    group = evolve(group, data=evolve(group.data, relative=(relative := asked.pop())))
    if not usual:
        return group
    group = evolve(group, sets=[evolve(one, relative=relative) for one in group.sets])
    if relative:
        return group
    # The other defaults were made for relative data.
    tables = {k: t for k, t in group.defaults.recipe.items() if k not in _OF_RELATIVE_DATA}
    tables["regularizer"] = {"name": tables["regularizer"]["name"]}
    return evolve(group, defaults=evolve(group.defaults, recipe=tables, why=""))


def _with_errors_scaled(group: LoadedGroup, recipe: Recipe) -> LoadedGroup:
    """Estimate the errors that a table lacks, unless that would change what a given weight means."""
    tables = [recipe.tables, *recipe.fields.values()]
    regularizers = [table.get("regularizer", []) for table in tables]
    listed = (one for given in regularizers for one in (given if type(given) is list else [given]))
    has_weight = any(isinstance(one, dict) and "weight" in one for one in listed)
    is_open = not (has_weight or group.data.has_sigma or any(one.sigma for one in group.sets))
    if _usual(group, "sigma") != AUTO or not is_open:
        return group
    sets = [evolve(one, sigma=AUTO) for one in group.sets]
    return evolve(group, sets=sets, data=evolve(group.data, has_sigma=True))


def _with_kernel_told(group: LoadedGroup, kernels: Kernels) -> LoadedGroup:
    """Add to the account of the defaults that the recipe has another kernel, if it has."""
    defaults, name = group.defaults, kernels.first.name
    if not defaults.why or defaults.recipe.get("kernel", {}).get("name", name) == name:
        return group
    why = f"{defaults.why} This run has the kernel {name!r} instead."
    return evolve(group, defaults=evolve(defaults, why=why))


def _with_earth(group: LoadedGroup, kernels: Kernels, recipe: Recipe) -> LoadedGroup:
    """Give the default 1-D model to a kernel that takes one and was given none."""
    earth, main = group.defaults.earth, kernels.main
    if "earth" not in options_of(main.plugin) or "earth" in recipe.section("kernel"):
        return evolve(group, earth=None)
    if earth is None or main.given & {"earth", "radius"}:
        return group
    whole = bool(recipe.section("corrections").get("ellipticity"))
    choices: list[Any] = [minimum_model(group.data, whole), START] if earth == FITTED else [earth]
    for choice in choices:
        with suppress(InputError):  # another package's kernel may take only names
            in_earth(main, choice)
            return evolve(group, earth=choice)
    return group


def _with_one_earth(groups: list[LoadedGroup], recipe: Recipe) -> list[LoadedGroup]:
    """Give a default 1-D model to the other kinds too, so that all fields depart from the same one."""
    earth = next((group.earth for group in groups if group.earth is not None), None)
    if earth is None or len(groups) == 1:
        return groups
    return [
        evolve(group, earth=earth)
        if "earth" in options_of(kernels.main.plugin) and "earth" not in kernels.main.given
        else group
        for group, kernels in zip(groups, chosen_kernels(recipe, groups), strict=True)
    ]


def _model_of(kernels: Kernels) -> EarthModel | None:
    model = getattr(optional(kernels.first.plugin, "tracer"), "model", None)
    return model if isinstance(model, EarthModel) else None


def _with_corrections(group: LoadedGroup, model: EarthModel | None) -> LoadedGroup:
    """Drop the default corrections for which the kernel has no rays, or no Earth with densities."""
    usual = group.defaults.recipe.get("corrections")
    if usual is None or (model and model.is_earth and model.density.any()):
        return group
    possible = {key: model is not None and key == "elevation" and usual[key] for key in usual}
    tables = {**group.defaults.recipe, "corrections": possible}
    return evolve(group, defaults=evolve(group.defaults, recipe=tables))


def _with_latitudes(
    groups: Sequence[LoadedGroup], models: Sequence[EarthModel | None]
) -> list[LoadedGroup]:
    """Make latitudes geocentric if one kind would have that on the Earth. All share a model."""
    asked = groups[0].sets[0].geocentric
    pairs = zip(groups, models, strict=True)
    usual = any(_usual(group, "geocentric") and model and model.is_earth for group, model in pairs)
    return [
        evolve(
            group,
            data=_geocentric(group.data) if usual and asked is None else group.data,
            sets=[evolve(one, geocentric=usual if asked is None else asked) for one in group.sets],
        )
        for group in groups
    ]


def _geocentric(data: Data) -> Data:
    names = data.named(None, "latitude")
    converted = {name: spilled(geocentric_latitude(data[name])) for name in names}
    return evolve(data, columns={**data.columns, **converted}, geocentric=True)
