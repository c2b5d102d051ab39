"""From a recipe's tables to its data, its plugins and its matrix."""

from pathlib import Path

import numpy as np
from attrs import evolve, frozen

from tomoframe.arrays import Floats, Sparse
from tomoframe.bases.bare import bare_unknowns
from tomoframe.data import Data
from tomoframe.data.dataset import require_most_rows, warn_of_faults
from tomoframe.data.matrices import load_matrix
from tomoframe.data.observations import data_of
from tomoframe.forward.assembly import assemble, warn_of_notices
from tomoframe.forward.binding import bind, bind_kernel
from tomoframe.forward.composite import BySet, Joint, rows_by_set
from tomoframe.forward.corrections import corrections_of
from tomoframe.forward.jacobian import Sensitivity
from tomoframe.forward.outside import local_rows_outside
from tomoframe.forward.store.chunks import Storage
from tomoframe.linalg import as_operator
from tomoframe.protocols.kernel import Kernel
from tomoframe.protocols.parameterization import Parameterization
from tomoframe.recipe.components import Component, with_reader
from tomoframe.recipe.recipe import Recipe, build_recipe
from tomoframe.recipe.settings import data_sets
from tomoframe.recipe.tables import Tables
from tomoframe.registry.options import options_of
from tomoframe.runtime.communicator import ALONE, Communicator
from tomoframe.runtime.errors import InputError, warn
from tomoframe.runtime.inputs import files_named_in, note_inputs
from tomoframe.runtime.memory import budget_of
from tomoframe.runtime.spill import spilled
from tomoframe.workflows.plausibility import warn_of_implausible_delays
from tomoframe.workflows.read import table_of


@frozen(eq=False)
class Prepared:
    """The usable rows, their matrix, and the corrections already taken off its delays.

    The plan and each field's parameterization are bound.
    """

    plan: Recipe
    data: Data
    matrix: Sensitivity
    parameterizations: list[Component[Parameterization] | None]
    corrections: dict[str, Floats]
    ranks: Communicator


def read(
    tables: Tables, folder: Path, need_values: bool = True
) -> tuple[Recipe, Data, Sparse | None]:
    """Return the recipe, its data, and its matrix if it brings one."""
    sets, given = data_sets(tables, folder), None
    note_inputs(*files_named_in(tables, folder))
    if sets[0].is_matrix:
        given, data = load_matrix(sets[0].path[0], sets[0].rhs, sets[0].sigma)
    else:
        sets = [with_reader(s, folder) for s in sets]
        data = data_of(
            [
                table_of(source, s.columns, s.sheet, s.reader and s.reader.plugin)
                for s in sets
                for source in s.sources
            ],
            [s.sigma for s in sets for _ in s.sources],
            geocentric=sets[0].geocentric,
            need_values=need_values,
        )
    return build_recipe(tables, sets, data.kind, folder), data, given


def bind_kernels(plan: Recipe, data: Data) -> tuple[Recipe, Kernel]:
    """Return the plan with its kernels adapted to the data, and one kernel that stands for all."""
    assert plan.kernel is not None

    def adapt(part: Component[Kernel], rows: Data) -> tuple[Component[Kernel], Kernel]:
        adapted, serving = bind_kernel(part.plugin, rows) if len(rows) else (part.plugin,) * 2
        return evolve(part, plugin=adapted), serving

    set_of_file = [number for number, s in enumerate(plan.data) for _ in s.sources]
    # What the main kernel learns, such as a reference velocity, is learnt from all rows and shared.
    main, kernel = adapt(plan.kernel, data)
    own = [
        adapt(_filled(s.kernel, main), data.take(rows_by_set(data, set_of_file)[number]))
        if s.kernel
        else (None, kernel)
        for number, s in enumerate(plan.data)
    ]
    if any(part for part, _ in own):
        kernel = BySet([serving for _, serving in own], set_of_file)
    further = {name: adapt(table.kernel, data) for name, table in plan.unknowns.items()}
    if further:
        kernel = Joint(kernel, {name: serving for name, (_, serving) in further.items()})
    plan = evolve(
        plan,
        kernel=main,
        data=[evolve(s, kernel=part) for s, (part, _) in zip(plan.data, own, strict=True)],
        unknowns={
            name: evolve(table, kernel=further[name][0]) for name, table in plan.unknowns.items()
        },
    )
    return plan, kernel


def _filled(part: Component[Kernel], main: Component[Kernel]) -> Component[Kernel]:
    own, known = options_of(part.plugin), options_of(main.plugin)
    missing = {key: known[key] for key, value in own.items() if value is None and key in known}
    return evolve(part, plugin=type(part.plugin)(**own | missing))


def prepare(
    asked: Recipe,
    data: Data,
    given: Sparse | None,
    ranks: Communicator = ALONE,
    moved: bool = False,
) -> Prepared:
    """If the events have been `moved` by an earlier solve, one may stray outside the model."""
    require_most_rows(data)
    if asked.parameterization is None:
        assert given is not None
        if ranks.size > 1:
            raise InputError(
                "A bare matrix is read whole and cannot be distributed. Run without mpiexec."
            )
        stored, unknowns = as_operator(given[data.positions]), [bare_unknowns(given.shape[1])]
        matrix = Sensitivity(stored, unknowns, np.zeros(len(data)), data.values, {}, {})
        warn_of_faults(data, "rejected.csv")
        return Prepared(asked, data, matrix, [None], {}, ranks)

    plan, kernel = bind_kernels(asked, data)
    by_field = {name: table.parameterization for name, table in plan.unknowns.items()}
    binding = bind(
        kernel, asked.parameterization.plugin, data, {n: p.plugin for n, p in by_field.items()}
    )
    domains = (block.basis.domain for block in binding.unknowns)
    if not moved and (outside := local_rows_outside(data, domains)):
        return prepare(asked, data.reject(outside), given, ranks)
    corrections = corrections_of(plan.corrections, plan.first_kernel.plugin, data)
    root = Path(plan.run.store) if plan.run.store else None
    matrix = assemble(binding, data, Storage(budget_of(plan.run.memory), root, ranks))
    served = data.reject(matrix.rejected)
    require_most_rows(served)
    unsensed = [name for name, hits in matrix.coverage.items() if not hits.any()]
    if matrix.rejected and unsensed:  # a field may have been there only for rows that are gone
        return prepare(asked, served, given, ranks, moved)
    for name in unsensed:
        warn(f"No row senses {name}, so only the regularizer speaks for it.")
    warn_of_faults(served, "rejected.csv")
    warn_of_notices(matrix.notices)

    keep = np.ones(len(data), dtype=bool)
    keep[list(matrix.rejected)] = False
    if corrections:
        matrix.delays = spilled(matrix.delays - sum(corrections.values()))
    matrix = matrix.keeping(keep)
    warn_of_implausible_delays(matrix.delays, matrix.reference)
    adapted = {
        block.field.name: evolve(
            by_field.get(block.field.name, asked.parameterization), plugin=plugin
        )
        for block, plugin in zip(binding.unknowns, binding.parameterizations, strict=True)
    }
    corrections = {name: spilled(values[keep]) for name, values in corrections.items()}
    return Prepared(
        _with_bases(plan, adapted), served, matrix, [*adapted.values()], corrections, ranks
    )


def _with_bases(plan: Recipe, adapted: dict[str, Component[Parameterization]]) -> Recipe:
    """One table can say what was learnt only if it is the same for all the fields that share it."""
    shared = [part for name, part in adapted.items() if name not in plan.unknowns]
    agree = shared and all(other.table() == shared[0].table() for other in shared)
    further = {
        name: evolve(table, parameterization=adapted.get(name, table.parameterization))
        for name, table in plan.unknowns.items()
    }
    return evolve(
        plan, parameterization=shared[0] if agree else plan.parameterization, unknowns=further
    )
