"""From the rows that were read to their matrices. Here, and only here, rows are dropped."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from attrs import evolve, frozen

from tomoframe.bases.bare import bare_unknowns
from tomoframe.data import Data
from tomoframe.data.dataset import require_most_rows, warn_of_faults
from tomoframe.earth import RayTracer
from tomoframe.forward.assembly import assemble, warn_of_notices
from tomoframe.forward.batches import OUTSIDE
from tomoframe.forward.binding import Binding, bind_fields
from tomoframe.forward.corrections import Corrections
from tomoframe.forward.jacobian import Sensitivity
from tomoframe.forward.linearization import DataSet, Forward, Group
from tomoframe.forward.outside import local_rows_outside
from tomoframe.forward.store.chunks import Storage
from tomoframe.model_files.crust import read_crust
from tomoframe.protocols.members import optional
from tomoframe.protocols.model import Unknowns
from tomoframe.protocols.parameterization import Parameterization
from tomoframe.recipe.components import Component
from tomoframe.recipe.field_tables import parameterizations
from tomoframe.recipe.groups import LoadedGroup
from tomoframe.recipe.kernels import Kernels, bound_kernels, chosen_kernels
from tomoframe.recipe.recipe import Recipe
from tomoframe.recipe.settings import CorrectionSettings
from tomoframe.runtime import progress
from tomoframe.runtime.communicator import Communicator
from tomoframe.runtime.errors import InputError, warn
from tomoframe.runtime.memory import budget_of
from tomoframe.runtime.spill import spilled


@frozen(eq=False)
class Bound:
    """The plugins as adapted to some rows: each kind's kernels, and each field's parameterization."""

    kernels: Sequence[Kernels]
    parameterizations: dict[str, Component[Parameterization]]
    unknowns: Sequence[Unknowns]
    bindings: Sequence[Binding]

    @property
    def kind_of(self) -> dict[str, int]:
        """For each field, the number of the first group that senses it."""
        sensed = [{u.field.name for u in binding.unknowns} for binding in self.bindings] or [{"x"}]
        return {
            u.field.name: next(n for n, own in enumerate(sensed) if u.field.name in own)
            for u in self.unknowns
        }


def forward_problem(
    recipe: Recipe, loaded: Sequence[LoadedGroup], asked: CorrectionSettings, ranks: Communicator
) -> tuple[Forward, Bound]:
    """Return the forward problem of the rows that can be served, and the plugins bound to them."""
    if loaded[0].matrix is not None:
        return _of_a_matrix(recipe, loaded[0], asked, ranks)
    store = recipe.run.store
    storage = Storage(budget_of(recipe.run.memory), Path(store) if store else None, ranks)
    kernels, tables = chosen_kernels(recipe, loaded), [group.data for group in loaded]
    corrections = corrections_of(asked, kernels, tables)
    while True:  # plugins adapt to the rows, so they are bound again if rows go that swayed them
        with progress.task("Fitting the reference and the grid"):
            bound = _bound(recipe, loaded, kernels, tables)
        pairs = list(zip(bound.bindings, tables, strict=True))
        dropped = [local_rows_outside(data, binding.unknowns) for binding, data in pairs]
        if not any(dropped):
            matrices = [assemble(binding, data, storage) for binding, data in pairs]
            dropped = [dict(A.rejected) for A in matrices]
            if not any(A.rejected and _unsensed(A) for A in matrices):
                break
        tables = [data.reject(reasons) for data, reasons in zip(tables, dropped, strict=True)]
    parts = zip(loaded, tables, bound.bindings, matrices, corrections, strict=True)
    return Forward([_group(*part) for part in parts], bound.unknowns, storage), bound


def unknowns_of(
    recipe: Recipe, loaded: Sequence[LoadedGroup], kernels: Sequence[Kernels]
) -> Sequence[Unknowns]:
    """Return the fields and bases that these kernels would get, before any row is dropped."""
    return _bound(recipe, loaded, kernels, [group.data for group in loaded]).unknowns


def _bound(
    recipe: Recipe,
    loaded: Sequence[LoadedGroup],
    kernels: Sequence[Kernels],
    tables: Sequence[Data],
) -> Bound:
    for data in tables:
        require_most_rows(data)
    choose, asked = parameterizations(recipe, loaded), {}

    def parameterization_of(field: str, group: int) -> Parameterization:
        asked[field] = choose(field, group)
        return asked[field].plugin

    adapted, serving = zip(*map(bound_kernels, kernels, loaded, tables), strict=True)
    unknowns, bindings = bind_fields(serving, tables, parameterization_of)
    chosen = {
        block.field.name: evolve(asked[block.field.name], plugin=plugin)
        for binding in bindings
        for block, plugin in zip(binding.unknowns, binding.parameterizations, strict=True)
    }
    return Bound(adapted, chosen, unknowns, bindings)


def _unsensed(A: Sensitivity) -> list[str]:
    return [name for name, hits in A.coverage.items() if not hits.any()]


def _group(
    loaded: LoadedGroup, read: Data, binding: Binding, A: Sensitivity, corrections: Corrections
) -> Group:
    """Return a group less the rows that its kernel rejected, with its delays corrected."""
    require_most_rows(data := read.reject(A.rejected))
    for name in _unsensed(A):
        warn(f"No row of {data.kind} senses {name}, so only the regularizer speaks for it.")
    warn_of_faults(data, "rejected.csv")
    # Relative times are for sources outside the model.
    warn_of_notices({k: n for k, n in A.notices.items() if not (data.relative and k == OUTSIDE)})
    keep = np.ones(len(read), dtype=bool)
    keep[list(A.rejected)] = False
    A = A.keeping(keep, data)
    if corrected := {name: spilled(values) for name, values in corrections.of(data).items()}:
        A = A.with_delays(spilled(A.delays - sum(corrected.values())))
    return Group(data, _sets_in(data, loaded), A, binding, corrections, corrected)


def _sets_in(data: Data, loaded: LoadedGroup) -> list[DataSet]:
    first_files = np.searchsorted(loaded.set_of_file, range(len(loaded.sets) + 1))
    edges = np.searchsorted(data.positions, np.searchsorted(data.origin.file_of_row, first_files))
    return [
        DataSet(str(one.name), slice(*ends), one.is_scaled)
        for one, ends in zip(loaded.sets, pairwise(edges.tolist()), strict=True)
    ]


def corrections_of(
    asked: CorrectionSettings, kernels: Sequence[Kernels], tables: Sequence[Data]
) -> list[Corrections]:
    """Return the corrections of each kind. Only arrival times get any."""
    found = [Corrections() for _ in tables]
    if asked == CorrectionSettings():
        return found
    if not (timed := [number for number, data in enumerate(tables) if data.are_arrival_times]):
        raise InputError(f"[corrections] are for body waves, and these are {tables[0].kind}.")
    crust = read_crust(Path(asked.crust)) if asked.crust else None
    for number in timed:
        tracer = optional(kernels[number].first.plugin, "tracer")
        if not isinstance(tracer, RayTracer):
            raise InputError(
                "[corrections] follow the kernel's rays, and this one has no `tracer`."
            )
        found[number] = Corrections(tracer, asked.ellipticity, asked.elevation, crust)
        found[number].of(tables[number].take(slice(1)))  # any refusal comes before the tracing
    return found


def _of_a_matrix(
    recipe: Recipe, loaded: LoadedGroup, asked: CorrectionSettings, ranks: Communicator
) -> tuple[Forward, Bound]:
    data, matrix = loaded.data, loaded.matrix
    assert matrix is not None
    unwanted = {"kernel", "parameterization", "unknowns"} & set(recipe.tables)
    unwanted |= {"kernel"} if loaded.sets[0].kernel else set()
    unwanted |= {"corrections"} if asked != CorrectionSettings() else set()
    if unwanted:
        raise InputError(f"A {data.kind} takes no {min(unwanted)}; remove it.")
    if ranks.size > 1:
        raise InputError(
            "A bare matrix is read whole and cannot be distributed. Run without mpiexec."
        )
    require_most_rows(data)
    warn_of_faults(data, "rejected.csv")
    unknowns = [bare_unknowns(matrix.shape[1])]
    A = Sensitivity(matrix, unknowns, np.zeros(len(data)), data.values, {}, {})
    return Forward([Group(data, _sets_in(data, loaded), A)], unknowns), Bound([], {}, unknowns, [])
