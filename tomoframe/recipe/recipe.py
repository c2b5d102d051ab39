"""A recipe's tables as checked settings and plugins, and those as tables again."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from attrs import evolve, frozen

from tomoframe.data.matrices import BARE_MATRIX
from tomoframe.inversion.driver import DEFAULT_SOLVER, Driver
from tomoframe.inversion.location.statics import Location
from tomoframe.inversion.outliers import Outliers
from tomoframe.inversion.stop_rules import Stopping
from tomoframe.inversion.weights import checked_weight
from tomoframe.protocols.estimator import ResolutionEstimator
from tomoframe.protocols.kernel import Kernel
from tomoframe.protocols.parameterization import Parameterization
from tomoframe.protocols.regularizer import Regularizer
from tomoframe.protocols.solver import Solver
from tomoframe.recipe.components import Component, component, kernel_like, plain
from tomoframe.recipe.settings import Corrections, DataSettings, RunSettings
from tomoframe.recipe.tables import FORMAT_VERSION, Tables, as_table
from tomoframe.registry.hooks import NAME
from tomoframe.registry.options import build, fields_of, options_of
from tomoframe.runtime.errors import InputError, unknown_name
from tomoframe.runtime.inputs import locate

# Regularizers, each with its weight; None leaves that to the regularizer or the data.
Weighted: TypeAlias = Sequence[tuple[Component[Regularizer], float | str | None]]


class Defaults(NamedTuple):
    kernel: str | None
    parameterization: str | None
    regularizer: str = "smoothing"
    weight: str = "auto"
    tol: float = 1e-5  # no travel time is good to five digits
    trusts_errors: bool = False  # whether data that have errors are fitted to them


DEFAULTS = {
    "body waves": Defaults("ray", "blocks"),
    "surface waves": Defaults("great-circle", "blocks"),
    "straight rays": Defaults("straight", "grid", tol=1e-6, trusts_errors=True),
    # These have no events to hold out, and may be badly conditioned.
    "1-D functionals": Defaults("radial", "radial", weight="gcv", tol=1e-10, trusts_errors=True),
    BARE_MATRIX: Defaults(None, None, "damping", "gcv", 1e-10),
}


@frozen
class Further:
    """The plugins of one [unknowns.NAME] table."""

    kernel: Component[Kernel]
    parameterization: Component[Parameterization]
    regularizers: Weighted

    def tables(self) -> Tables:
        return {
            "kernel": self.kernel.table(),
            "parameterization": self.parameterization.table(),
            "regularizer": _weighted_tables(self.regularizers),
        }


@frozen(kw_only=True)
class Recipe:
    title: str
    description: str
    defaults: Defaults
    data: Sequence[DataSettings]  # whose kernels and readers are Components, or None
    corrections: Corrections
    kernel: Component[Kernel] | None  # a bare matrix has none, and no parameterization
    parameterization: Component[Parameterization] | None
    regularizers: Weighted
    unknowns: Mapping[str, Further]
    solver: Component[Solver]
    location: Location
    outliers: Outliers
    driver: Driver
    estimators: Mapping[str, Component[ResolutionEstimator]]  # by label
    run: RunSettings

    @property
    def first_kernel(self) -> Component[Kernel]:
        """The kernel of the first data set, which is no bare matrix."""
        assert self.kernel is not None
        return self.data[0].kernel or self.kernel

    @property
    def components(self) -> list[tuple[str, Component[Any]]]:
        """Every plugin that it uses, with its kind."""
        used: list[tuple[str, Component[Any] | None]] = [("solver", self.solver)]
        fields: list[Recipe | Further] = [self, *self.unknowns.values()]
        for field in fields:
            used += [("kernel", field.kernel), ("parameterization", field.parameterization)]
            used += [("regularizer", regularizer) for regularizer, _ in field.regularizers]
        used += [(kind, getattr(s, kind)) for s in self.data for kind in ("kernel", "reader")]
        used += [("estimator", estimator) for estimator in self.estimators.values()]
        return [(kind, part) for kind, part in used if part]

    def tables(self) -> Tables:
        """Return the recipe with every default filled in."""
        stopping = options_of(self.driver.stopping) | {"scale_columns": self.driver.scale_columns}
        sets = [
            _without_none(
                plain(options_of(s))
                | {
                    "path": s.sources,
                    "kernel": s.kernel and s.kernel.table(),
                    "reader": s.reader and s.reader.table(),
                }
            )
            for s in self.data
        ]
        outliers = options_of(self.outliers) | {"threshold": self.outliers.limit}
        tables = {
            "format_version": FORMAT_VERSION,
            "title": self.title,
            "description": self.description,
            "data": sets[0] if len(sets) == 1 else sets,
            "corrections": self.corrections != Corrections()
            and _without_none(options_of(self.corrections)),
            "kernel": self.kernel and self.kernel.table(),
            "parameterization": self.parameterization and self.parameterization.table(),
            "regularizer": _weighted_tables(self.regularizers),
            "unknowns": {name: further.tables() for name, further in self.unknowns.items()},
            "solver": self.solver.table() | _without_none(stopping),
            "location": self.location.is_on and _without_none(options_of(self.location)),
            "outliers": {"method": "none"} if self.outliers.method == "none" else outliers,
            "estimator": [
                e.table() | {"label": label} for label, e in self.estimators.items() if e.is_plain
            ],
            "run": _without_none(options_of(self.run)),
        }
        return {key: value for key, value in tables.items() if value}


def _without_none(table: Tables) -> Tables:
    return {key: value for key, value in table.items() if value is not None}


def _weighted_tables(regularizers: Weighted) -> Tables | list[Tables]:
    tables = [r.table() | _without_none({"weight": weight}) for r, weight in regularizers]
    return tables[0] if len(tables) == 1 else tables


def build_recipe(
    tables: Tables, sets: Sequence[DataSettings], data_kind: str, folder: Path
) -> Recipe:
    """Build every plugin, so that a mistake in any is found before the work starts."""
    defaults, kernel, parameterization = DEFAULTS[data_kind], None, None
    if defaults.kernel:
        kernel = component("kernel", tables.get("kernel", {}), defaults.kernel, folder)
        table = tables.get("parameterization", {})
        parameterization = component("parameterization", table, defaults.parameterization, folder)
        sets = [evolve(s, kernel=s.kernel and kernel_like(kernel, s.kernel, folder)) for s in sets]
    elif unwanted := {"kernel", "parameterization", "unknowns"} & set(tables) or (
        sets[0].kernel and {"kernel"}
    ):
        raise InputError(f"A {data_kind} takes no {min(unwanted)}; remove it.")
    solver = component("solver", tables.get("solver", {}), DEFAULT_SOLVER, folder)
    traits = solver.plugin.traits
    unset = {"weight": 0} if traits.truncates or not traits.regularized else {}
    for key in ("title", "description"):
        if not isinstance(tables.get(key, ""), str):
            raise InputError(f"{key} must be text, in quotes.")
    corrections = build(Corrections, tables.get("corrections", {}), "[corrections]")
    crust = corrections.crust and str(locate(corrections.crust, folder).resolve())
    return Recipe(
        title=tables.get("title", ""),
        description=tables.get("description", ""),
        defaults=defaults,
        data=sets,
        corrections=evolve(corrections, crust=crust),
        kernel=kernel,
        parameterization=parameterization,
        regularizers=_regularizers(tables.get("regularizer", {}) or unset, defaults, folder),
        unknowns={
            name: _further(name, table, kernel, defaults, folder)
            for name, table in tables.get("unknowns", {}).items()
            if kernel
        },
        solver=solver,
        driver=_driver(solver.plugin, {"tol": defaults.tol} | tables.get("solver", {})),
        location=build(Location, tables.get("location", {}), "[location]"),
        outliers=build(Outliers, tables.get("outliers", {}), "[outliers]"),
        estimators=_estimators(tables.get("estimator", []), folder),
        run=build(RunSettings, tables.get("run", {}), "[run]").located_in(folder),
    )


def _regularizers(listed: Any, defaults: Defaults, folder: Path) -> Weighted:
    tables = [
        as_table("regularizer", item) for item in (listed if isinstance(listed, list) else [listed])
    ]
    return [
        (
            component("regularizer", table, defaults.regularizer, folder),
            checked_weight(table["weight"]) if "weight" in table else None,
        )
        for table in tables
    ]


def _further(
    name: str, given: Any, main: Component[Kernel], defaults: Defaults, folder: Path
) -> Further:
    table, keys = as_table(f"unknowns.{name}", given), ("kernel", "parameterization", "regularizer")
    if strangers := set(table) - set(keys):
        raise unknown_name(f"key of [unknowns.{name}]:", min(strangers), keys)
    if "kernel" not in table or not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
        raise InputError(f"[unknowns.{name}] needs a kernel, and a name of letters, digits and _.")
    if name in ("depth", "latitude", "longitude", "coverage", "velocity"):
        raise InputError(f"[unknowns.{name}]: model.nc uses that name already; choose another.")
    cells = as_table("parameterization", table.get("parameterization", {}))
    return Further(
        kernel_like(main, table["kernel"], folder),
        component("parameterization", cells, defaults.parameterization, folder),
        _regularizers(table.get("regularizer", {}), defaults, folder),
    )


def _driver(solver: Solver, table: Tables) -> Driver:
    rules = {key: table[key] for key in fields_of(Stopping) if key in table}
    scale_columns = table.get("scale_columns")
    if not isinstance(scale_columns, bool | None):
        raise InputError(f"[solver]: scale_columns is {scale_columns!r}; it must be true or false.")
    return Driver(solver, build(Stopping, rules, "[solver]"), scale_columns)


def _estimators(tables: Sequence[Tables], folder: Path) -> dict[str, Component[Any]]:
    estimators = {}
    for table in tables:
        estimator = component("estimator", table, None, folder)
        label = table.get("label", estimator.name)
        if not isinstance(label, str) or not NAME.fullmatch(label):
            raise InputError(f"The label {label!r} must be a letter, then letters, digits, _ or -.")
        if label in estimators:
            raise InputError(f"Two estimators are called {label!r}; give each its own label.")
        estimators[label] = estimator
    return estimators
