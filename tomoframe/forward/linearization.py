"""The forward problem of a run, and its linearization about any model and sources."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np
from attrs import evolve, field, frozen

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.data import Data
from tomoframe.data.bands import bands_in
from tomoframe.forward.assembly import assemble
from tomoframe.forward.binding import Binding
from tomoframe.forward.composite import depends_on_model, in_model
from tomoframe.forward.corrections import Corrections
from tomoframe.forward.jacobian import Sensitivity, stacked
from tomoframe.forward.sources import displaced
from tomoframe.forward.store.chunks import Storage
from tomoframe.linalg.stacked import ranges_of
from tomoframe.protocols.model import Model, Unknowns
from tomoframe.runtime.spill import joined, spilled


@frozen
class DataSet:
    """A set of a recipe: its rows within its group, and whether its errors are to be scaled."""

    name: str
    rows: slice
    is_scaled: bool = False


@frozen(eq=False)
class Band:
    """Rows of one set whose errors are alike, such as those of a period; or all its rows."""

    of: DataSet
    label: str
    rows: slice | Ints


@frozen(eq=False)
class Group:
    """The usable rows of all the sets of one kind, with what predicts them.

    `A` is their Jacobian in the reference model, over only the fields that they sense. Its delays
    have had the `corrected` values taken off. A matrix that was given ready made has no `binding`.
    """

    data: Data
    sets: Sequence[DataSet]
    A: Sensitivity
    binding: Binding | None = None
    corrections: Corrections = field(factory=Corrections)
    corrected: Mapping[str, Floats] = field(factory=dict)

    @property
    def is_nonlinear(self) -> bool:
        """Whether its kernel depends on the model."""
        return self.binding is not None and depends_on_model(self.binding.kernel)

    def jacobian(self, model: Model, moves: Floats | None, storage: Storage) -> Sensitivity:
        """Return the Jacobian in a model, with each row's source moved (north, east, down) in km.

        Its delays are d − g(m) + A x + H h, so that the unknowns are the whole model and the whole
        shifts, and their priors stay where they were stated.
        """
        if moves is None and not self.is_nonlinear:
            return self.A
        assert self.binding is not None
        binding = self.binding
        if self.is_nonlinear:
            binding = evolve(binding, kernel=in_model(binding.kernel, model))
        data = self.data if moves is None else displaced(self.data, moves, binding.radius)
        A = assemble(binding, data, evolve(storage, is_temporary=True))
        delays = self.A.delays + self.A.reference - A.reference
        if self.is_nonlinear:
            delays += A.forward(model.of(u.field.name for u in A.unknowns).x[:, None])[:, 0]
        if moves is not None:
            delays += np.einsum("ia,ia->i", A.source_derivatives[:, :3], moves)
            delays += sum(self.corrected.values()) - sum(self.corrections.of(data).values())
        delays[list(A.rejected)] = 0.0
        return A.with_delays(spilled(delays))


@frozen(eq=False)
class Linearization:
    """The Jacobian of each group at one model. ``A.delays − A x − H h`` is the true residual there."""

    matrices: Sequence[Sensitivity]
    unknowns: Sequence[Unknowns]

    @cached_property
    def A(self) -> Sensitivity:
        """The Jacobian of all the rows, over all the unknowns."""
        return stacked(self.matrices, self.unknowns)

    @property
    def kept(self) -> Bools:
        """The rows that the kernels can serve in this model. The others are empty."""
        kept = np.ones(self.A.shape[0], dtype=bool)
        kept[list(self.A.rejected)] = False
        return kept


@frozen(eq=False)
class Forward:
    """All the data of a run, a group for each kind, with the rows of one after those of another."""

    groups: Sequence[Group]
    unknowns: Sequence[Unknowns]
    storage: Storage = field(factory=Storage)

    @cached_property
    def first(self) -> Linearization:
        """The linearization about the reference model, from the sources as they are listed."""
        return Linearization([group.A for group in self.groups], self.unknowns)

    def linearize(self, model: Model, moves: Mapping[int, Floats]) -> Linearization:
        """Return the linearization about a model. `moves` has those of some groups' sources."""
        matrices = [
            group.jacobian(model, moves.get(number), self.storage)
            for number, group in enumerate(self.groups)
        ]
        return Linearization(matrices, self.unknowns)

    @property
    def is_nonlinear(self) -> bool:
        return any(group.is_nonlinear for group in self.groups)

    @cached_property
    def rows(self) -> list[slice]:
        """The rows of each group."""
        return ranges_of([len(group.data) for group in self.groups])

    @cached_property
    def column_kinds(self) -> Ints | None:
        """For each unknown the number of the first group that senses it, if there are several."""
        if len(self.groups) == 1:
            return None
        sensed = [{block.field.name for block in group.A.unknowns} for group in self.groups]
        kinds = [[u.field.name in own for own in sensed].index(True) for u in self.unknowns]
        return np.repeat(kinds, [u.basis.n_unknowns for u in self.unknowns])

    @cached_property
    def sets(self) -> list[DataSet]:
        """The sets of all groups, with their rows among all."""
        return [
            evolve(one, rows=slice(rows.start + one.rows.start, rows.start + one.rows.stop))
            for group, rows in zip(self.groups, self.rows, strict=True)
            for one in group.sets
        ]

    @cached_property
    def bands(self) -> list[Band]:
        """The bands of all sets, with their rows among all."""
        found, sets = [], iter(self.sets)
        for group in self.groups:
            for local, one in zip(group.sets, sets, strict=False):
                own = bands_in(group.data, local.rows).items()
                found += [Band(one, label, one.rows.start + rows) for label, rows in own]
                found += [Band(one, "", one.rows)] * (not own)
        return found

    @cached_property
    def events(self) -> Ints:
        """A number for each row's event. Groups share none."""
        return self._numbered_on([group.data.events for group in self.groups])

    @property
    def positions(self) -> Ints:
        """Each row's place among all that were read."""
        return self._numbered_on([group.data.positions for group in self.groups])

    def _numbered_on(self, numbers: Sequence[Ints]) -> Ints:
        firsts = accumulate((len(group.data.origin.cells) for group in self.groups), initial=0)
        return joined([own + n if n else own for own, n in zip(numbers, firsts, strict=False)])

    def sigma(self, scales: Sequence[float]) -> Floats:
        """Return each row's standard error, with that of each band times its scale."""
        stated = joined([group.data.sigma for group in self.groups])
        if all(scale == 1 for scale in scales):
            return stated
        scaled = np.array(stated)
        for band, scale in zip(self.bands, scales, strict=True):
            scaled[band.rows] *= scale
        return spilled(scaled)

    @property
    def has_sigma(self) -> bool:
        """Whether every row's error is either given or estimated."""
        return all(group.data.has_sigma for group in self.groups)
