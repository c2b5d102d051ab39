"""The parameterization and regularizers of each field: its own, the recipe's, or its kind's."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from attrs import frozen

from tomoframe.inversion.penalties import WeightedRegularizer, own_fields
from tomoframe.inversion.weights import checked_weight, rules_named
from tomoframe.protocols.members import optional
from tomoframe.protocols.parameterization import Parameterization
from tomoframe.protocols.regularizer import Regularizer
from tomoframe.protocols.solver import Traits
from tomoframe.recipe.components import Component, component, shared_out
from tomoframe.recipe.groups import LoadedGroup
from tomoframe.recipe.recipe import Recipe
from tomoframe.recipe.tables import Tables, as_table
from tomoframe.registry.factory import plugin_class
from tomoframe.runtime.errors import InputError, unknown_name, warn


@frozen(eq=False)
class NamedRegularizer:
    """A regularizer of the run, and the fields under whose [unknowns.NAME] it is saved, if any."""

    component: Component[Regularizer]
    weighted: WeightedRegularizer
    homes: Sequence[str]


def parameterizations(
    recipe: Recipe, groups: Sequence[LoadedGroup]
) -> Callable[[str, int], Component[Parameterization]]:
    """Return what gives a field's parameterization, from its name and the number of its kind."""
    kind, folder = "parameterization", recipe.folder
    defaults = [group.defaults.recipe.get(kind, {}) for group in groups]
    usual = shared_out(kind, recipe.section(kind), defaults, folder)

    def chosen(field: str, group: int) -> Component[Parameterization]:
        own = recipe.fields.get(field, {})
        table = as_table(kind, own.get(kind, {}))
        if "kernel" not in own and "name" not in table:
            return component(kind, table, usual[group].table(), folder) if table else usual[group]
        return component(kind, table, defaults[group], folder)

    return chosen


def regularizers(
    recipe: Recipe, groups: Sequence[LoadedGroup], kind_of: Mapping[str, int], solver: Traits
) -> list[NamedRegularizer]:
    """Return the regularizers of the run. `kind_of` numbers the first group that senses each field.

    The recipe's own act on all the fields that have none, with a weight for each kind's fields.
    """
    for name in recipe.fields.keys() - kind_of.keys():
        if "kernel" not in recipe.fields[name]:
            unknown = unknown_name("field", name, kind_of)
            raise InputError(
                f"[unknowns.{name}] needs a kernel, or else a field that the data sense. {unknown}"
            )
    unset = {"weight": 0} if solver.truncates or not solver.regularized else {}
    shared = _listed(recipe.tables.get("regularizer") or unset)
    plugins = (plugin_class("regularizer", str(t["name"])) if "name" in t else None for t in shared)
    if all(optional(plugin, "only_couples") for plugin in plugins):
        shared = [{}, *shared]
    apart = {name: t for name, t in recipe.fields.items() if t.keys() & {"kernel", "regularizer"}}
    found = []
    for number, group in enumerate(groups):
        fields = [name for name, own in kind_of.items() if own == number and name not in apart]
        for table in shared if fields or number == 0 else ():
            one = _named_regularizer(table, fields, fields if number else (), recipe, group)
            found += [one] * (number == 0 or not own_fields(one.component.plugin))
    for name, own in apart.items():
        fields, group = [name] * (name in kind_of), groups[kind_of.get(name, 0)]
        for table in _listed(own.get("regularizer", {})):
            if "kernel" not in own and "name" not in table and len(shared) == 1:
                table = shared[0] | table
            found.append(_named_regularizer(table, fields, [name], recipe, group))
    return found


def warn_of_idle_weight(recipe: Recipe, found: Sequence[NamedRegularizer]) -> None:
    """Warn if the recipe's own weight reaches no field."""
    tables = _listed(recipe.tables.get("regularizer", []))
    asked = [checked_weight(t["weight"]) for t in tables if t.get("weight") is not None]
    used = [one.weighted.weight for one in found if one.weighted.fields]
    if any(weight and weight not in used for weight in asked):
        fields = {name: None for one in found for name in one.homes}
        keys = " or ".join(f"unknowns.{name}.regularizer.weight" for name in fields)
        warn(
            f"regularizer.weight acts on no field, as each has a regularizer of its own. Set {keys}."
        )


def _listed(given: Any) -> list[Tables]:
    return [as_table("regularizer", one) for one in (given if isinstance(given, list) else [given])]


def _named_regularizer(
    table: Tables, fields: Sequence[str], homes: Sequence[str], recipe: Recipe, group: LoadedGroup
) -> NamedRegularizer:
    default = group.defaults.recipe["regularizer"]
    part = component("regularizer", table, default, recipe.folder)
    given = table.get("weight", default.get("weight"))
    weight = None if given is None else checked_weight(given)
    rules = rules_named(*group.defaults.weight_rules)
    weighted = WeightedRegularizer(part.plugin, own_fields(part.plugin) or fields, weight, rules)
    return NamedRegularizer(part, weighted, homes)
