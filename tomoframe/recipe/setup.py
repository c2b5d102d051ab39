"""From a recipe and its data to the setup of the loop, with the defaults that the data chose."""

import platform
from collections.abc import Mapping, Sequence
from functools import partial
from importlib.metadata import version
from itertools import filterfalse
from typing import Any

import numpy as np
from attrs import evolve, frozen

from tomoframe.forward.linearization import Band, Forward, Group
from tomoframe.inversion.driver import DEFAULT_SOLVER, Driver
from tomoframe.inversion.linear import Method
from tomoframe.inversion.location.catalogues import statics_of
from tomoframe.inversion.location.statics import Location, Statics
from tomoframe.inversion.outliers import Outliers
from tomoframe.inversion.penalties import WeightedRegularizer
from tomoframe.inversion.setup import Nonlinear, Setup
from tomoframe.inversion.stopping import Stopping
from tomoframe.inversion.weights import rules_named
from tomoframe.protocols.estimator import ResolutionEstimator
from tomoframe.protocols.members import bound, optional
from tomoframe.protocols.model import named
from tomoframe.protocols.solver import Solver
from tomoframe.recipe.components import Component, component
from tomoframe.recipe.field_tables import NamedRegularizer, regularizers, warn_of_idle_weight
from tomoframe.recipe.forward_problem import Bound, forward_problem
from tomoframe.recipe.groups import LoadedGroup
from tomoframe.recipe.recipe import Recipe
from tomoframe.recipe.settings import CorrectionSettings
from tomoframe.recipe.tables import Tables, as_table
from tomoframe.registry.discovery import installed
from tomoframe.registry.factory import label_of, name_of, title
from tomoframe.registry.options import build, fields_of
from tomoframe.runtime.array_options import with_arrays_read
from tomoframe.runtime.communicator import ALONE, Communicator
from tomoframe.runtime.errors import InputError


@frozen(kw_only=True, eq=False)
class Choices:
    """The plugins of a run with their names, and the settings that its `Setup` does not keep."""

    loaded: Sequence[LoadedGroup]
    bound: Bound
    regularizers: Sequence[NamedRegularizer]
    solver: Component[Solver]
    estimators: Mapping[str, Component[ResolutionEstimator]]
    corrections: CorrectionSettings
    rules: Sequence[tuple[str, Any]]
    bands: Sequence[Band]

    @property
    def versions(self) -> dict[str, str]:
        """The versions of Python, of the chief libraries, and of the plugins' packages."""
        libraries = {name: version(name) for name in ("tomoframe", "numpy", "scipy", "numba")}
        entries = (installed().find(kind, part.name) for kind, part in self.components)
        plugins = {entry.package: entry.version for entry in entries}
        return {"python": platform.python_version(), **libraries, **plugins}

    @property
    def components(self) -> list[tuple[str, Component[Any]]]:
        """Every plugin that is used, with its kind."""
        used: dict[str, Sequence[Component[Any] | None]] = {
            "table": [group.table for group in self.loaded],
            "reader": [one.reader for group in self.loaded for one in group.sets],
            "kernel": [part for kernels in self.bound.kernels for part in kernels.components],
            "parameterization": list(self.bound.parameterizations.values()),
            "regularizer": [one.component for one in self.regularizers],
            "solver": [self.solver],
            "estimator": list(self.estimators.values()),
        }
        rules = [
            (kind, Component(n, rule)) for kind, rule in self.rules if (n := name_of(kind, rule))
        ]
        return [(kind, part) for kind, parts in used.items() for part in parts if part] + rules


def set_up(
    recipe: Recipe,
    loaded: Sequence[LoadedGroup],
    ranks: Communicator = ALONE,
) -> tuple[Setup, Choices]:
    """Return all that the loop needs, and the choices behind it. Mistakes are sought before tracing."""
    section = partial(_section, recipe, loaded)
    solver, driver = _solver(recipe, loaded)
    outliers = build(Outliers, with_arrays_read(section("outliers"), recipe.folder), "[outliers]")
    method = Method(driver, outliers, recipe.run.seed, keeps_iterates=recipe.run.keep_iterates)
    location = build(Location, section("location"), "[location]")
    nonlinear = build(Nonlinear, section("nonlinear"), "[nonlinear]")
    corrections = asked_corrections(recipe, loaded)
    _require_terms_apply(location, loaded)
    regularizers(recipe, loaded, dict.fromkeys(recipe.fields, 0), solver.plugin.traits)

    forward, plugins = forward_problem(recipe, loaded, corrections, ranks)
    chosen = regularizers(recipe, loaded, plugins.kind_of, solver.plugin.traits)
    warn_of_idle_weight(recipe, chosen)
    estimators = {
        label: evolve(estimator, plugin=bound(estimator.plugin, forward.unknowns))
        for label, estimator in recipe.estimators.items()
    }
    setup = Setup(
        forward=forward,
        regularizers=_with_usable_rules([one.weighted for one in chosen], forward, driver, recipe),
        method=method,
        nonlinear=nonlinear,
        statics=_statics(location, recipe.section("location"), forward.groups, driver),
        judged=_judged_groups(method.outliers, loaded),
    )
    return setup, Choices(
        loaded=[evolve(a, data=b.data) for a, b in zip(loaded, forward.groups, strict=True)],
        bound=plugins,
        regularizers=chosen,
        solver=solver,
        estimators=estimators,
        corrections=corrections,
        rules=_asked_rules(setup.regularizers, driver),
        bands=forward.bands,
    )


def _section(recipe: Recipe, loaded: Sequence[LoadedGroup], name: str) -> Tables:
    """Return a table of the recipe, over the defaults of all kinds."""
    defaults = [group.defaults.recipe.get(name, {}) for group in reversed(loaded)]
    return {key: value for t in (*defaults, recipe.section(name)) for key, value in t.items()}


def asked_corrections(recipe: Recipe, loaded: Sequence[LoadedGroup]) -> CorrectionSettings:
    table = _section(recipe, loaded, "corrections")
    return build(CorrectionSettings, table, "[corrections]").located_in(recipe.folder)


def _solver(recipe: Recipe, loaded: Sequence[LoadedGroup]) -> tuple[Component[Solver], Driver]:
    defaults = [group.defaults.recipe["solver"] for group in loaded]
    default = {"name": DEFAULT_SOLVER} | defaults[0] | {"tol": min(t["tol"] for t in defaults)}
    solver = component("solver", recipe.section("solver"), default, recipe.folder)
    table = default | recipe.section("solver")
    rules = {key: table[key] for key in fields_of(Stopping) if key in table}
    scale_columns = table.get("scale_columns")
    if not isinstance(scale_columns, bool | None):
        raise InputError(f"[solver]: scale_columns is {scale_columns!r}; it must be true or false.")
    stopping = build(Stopping, rules, "[solver]")
    if not isinstance(stopping.stop, str):  # the saved recipe needs a name for it
        stopping = evolve(stopping, stop=as_table("stop-rule", stopping.stop))
    return solver, Driver(solver.plugin, stopping, scale_columns)


def _require_terms_apply(location: Location, loaded: Sequence[LoadedGroup]) -> None:
    for data in (group.data for group in loaded):
        if data.relative and not (data.named(None, "phase") and data.named("source", "depth")):
            raise InputError(f"data.relative is for the phases of earthquakes, not {data.kind}.")
    if location.is_on and sum(group.data.are_arrival_times for group in loaded) != 1:
        kinds = " and ".join(group.data.kind for group in loaded)
        raise InputError(
            f"[location] needs body waves, of one kind of table, and these are {kinds}."
        )


def _judged_groups(outliers: Outliers, loaded: Sequence[LoadedGroup]) -> list[int]:
    """Return the groups whose own default this method for outliers is, or else all."""
    methods = [group.defaults.recipe.get("outliers", {}).get("method") for group in loaded]
    everywhere = outliers.method not in methods
    return [n for n, method in enumerate(methods) if everywhere or method == outliers.method]


def _statics(
    location: Location, asked: Tables, groups: Sequence[Group], driver: Driver
) -> dict[int, Statics]:
    """Return the terms of each group that has any. Only arrival times get those of [location]."""
    found = {}
    for number, group in sorted(enumerate(groups), key=lambda g: not g[1].data.are_arrival_times):
        own = (location, asked) if group.data.are_arrival_times else (Location(), {})
        if (settings := _location_of(*own, group, driver)).is_on:
            found[number] = statics_of(settings, group.data, group.A.source_derivatives)
    return found


def _location_of(location: Location, asked: Tables, group: Group, driver: Driver) -> Location:
    """Return a group's [location]. What was not asked for suits the kernel and the solver."""
    derivatives = group.A.source_derivatives
    if group.data.relative and not location.moves_events:
        location, asked = evolve(location, method="project", hypocentres=False), {}
    if location.moves_events and "method" not in asked:
        projects = driver.solver.traits.needs == "products" and driver.solver.traits.scalable
        location = evolve(
            location,
            method=location.method if projects else "joint",
            hypocentres=location.hypocentres and not np.isnan(derivatives).any(),
        )
    return location


def _needs_errors(rule: object) -> bool:
    return bool(optional(rule, "needs_errors"))


def _asked_rules(given: Sequence[WeightedRegularizer], driver: Driver) -> list[tuple[str, Any]]:
    """Return the stop rule and the rules for weights that the recipe names, each with its kind."""
    weights = [("weight-rule", r.weight[0]) for r in given if isinstance(r.weight, tuple)]
    return [("stop-rule", driver.stopping.rules[0]), *weights]


def _with_usable_rules(
    given: Sequence[WeightedRegularizer], forward: Forward, driver: Driver, recipe: Recipe
) -> list[WeightedRegularizer]:
    """Return the regularizers, less a default of fitting the data to errors that cannot be trusted.

    Raise InputError if that was asked for.
    """
    for one in given:
        try:
            named(forward.unknowns, one.fields)
        except InputError as fault:
            which = (
                f"The {title('regularizer', one.regularizer)} acts on {' and '.join(one.fields)}"
            )
            raise InputError(f"{which}, which the data must sense. {fault}") from None
    asked = [label_of(*pair) for pair in _asked_rules(given, driver) if _needs_errors(pair[1])]
    is_scaled = any(one.is_scaled for one in forward.sets)
    if asked and (is_scaled or not forward.has_sigma):
        cure = 'Set data.sigma = "stated"' if is_scaled else "Give them, or set data.sigma"
        raise InputError(f'"{asked[0]}" needs the errors of the data. {cure}, or a weight.')
    is_plain = len(forward.groups) == 1 and not recipe.fields
    if is_plain and forward.has_sigma and not is_scaled and all(r.weight is None for r in given):
        return list(given)
    return [
        evolve(r, default=tuple(filterfalse(_needs_errors, r.default)) or rules_named())
        if isinstance(r.default, tuple)
        else r
        for r in given
    ]
