"""From a recipe's tables to its data, its plugins and its matrix."""

from pathlib import Path

import numpy as np
from attrs import evolve, frozen

from tomoframe.arrays import Sparse
from tomoframe.bases.bare import bare_unknowns
from tomoframe.data import Data
from tomoframe.data.bare import load_matrix
from tomoframe.data.dataset import require_most_rows, warn_of_faults
from tomoframe.data.reading import load_data
from tomoframe.errors import InputError
from tomoframe.inversion.assembly import Sensitivity, assemble, warn_of_notices
from tomoframe.inversion.binding import bind
from tomoframe.linalg import as_operator
from tomoframe.protocols.parameterization import Parameterization
from tomoframe.recipe.recipe import Component, Recipe, build_recipe, data_settings
from tomoframe.recipe.tables import Tables
from tomoframe.workflows.plausibility import warn_of_implausible_delays


@frozen(eq=False)
class Prepared:
    """The usable rows and their matrix. The plan and each field's parameterization are bound."""

    plan: Recipe
    data: Data
    matrix: Sensitivity
    parameterizations: list[Component[Parameterization] | None]


def read(tables: Tables, folder: Path) -> tuple[Recipe, Data, Sparse | None]:
    """Return the recipe, its data, and its matrix if it brings one."""
    settings, given = data_settings(tables, folder), None
    if settings.is_matrix:
        given, data = load_matrix(settings.path[0], settings.rhs, settings.sigma)
    else:
        data = load_data(settings.sources, sigma=settings.sigma, geocentric=settings.geocentric)
    require_most_rows(data)
    plan = build_recipe(tables, settings, data.kind, folder)
    rules = [plan.driver.stopping.stop, *(weight for _, weight in plan.regularizers)]
    if "discrepancy" in rules and not data.has_sigma:
        raise InputError(
            '"discrepancy" needs the errors of the data. Give them, or set data.sigma.'
        )
    return plan, data, given


def prepare(plan: Recipe, data: Data, given: Sparse | None) -> Prepared:
    if plan.kernel is None or plan.parameterization is None:
        assert given is not None
        stored, unknowns = as_operator(given[data.positions]), [bare_unknowns(given.shape[1])]
        matrix = Sensitivity(stored, unknowns, np.zeros(len(data)), data.values, {}, {})
        warn_of_faults(data, "rejected.csv")
        return Prepared(plan, data, matrix, [None])

    binding = bind(plan.kernel.plugin, plan.parameterization.plugin, data)
    matrix = assemble(binding, data, plan.run.memory_bytes)
    served = data.reject(matrix.rejected)
    require_most_rows(served)
    if matrix.rejected and not all(hits.any() for hits in matrix.coverage().values()):
        return prepare(plan, served, given)  # a field was sensed only by rows that are now gone
    warn_of_faults(served, "rejected.csv")
    warn_of_notices(matrix.notices)
    warn_of_implausible_delays(matrix.delays, matrix.reference)
    adapted = [evolve(plan.parameterization, plugin=p) for p in binding.parameterizations]
    # One table can say what was learnt only if it is the same for all the fields.
    agree = all(other.table() == adapted[0].table() for other in adapted)
    plan = evolve(
        plan,
        kernel=evolve(plan.kernel, plugin=binding.kernel),
        parameterization=adapted[0] if agree else plan.parameterization,
    )
    keep = np.isin(data.positions, served.positions)
    return Prepared(plan, served, matrix.keeping(keep), list(adapted))
