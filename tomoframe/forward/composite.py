"""Kernels made of kernels: differences of phases, several data sets, and further unknowns."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from attrs import evolve, frozen

from tomoframe.arrays import Ints
from tomoframe.bases import integrate
from tomoframe.data import Data
from tomoframe.data.phases import first_phases, is_differential, second_phases
from tomoframe.geometry import Box, Field, Support
from tomoframe.geometry.spherical import are_one_planet
from tomoframe.protocols.kernel import Kernel, batch_rows
from tomoframe.protocols.members import optional
from tomoframe.protocols.model import Model
from tomoframe.registry.factory import title
from tomoframe.runtime.errors import InputError, PluginError


def _summed(terms: Sequence[tuple[Support, Ints, float]], count: int) -> Support:
    """Return Σ sign × support, each for some of the rows. A row that any rejects is rejected."""
    reference, served = np.zeros(count), np.ones(count, dtype=bool)
    derivatives = np.zeros((count, 4))
    rejected: dict[int, str] = {}
    notices: Counter[str] = Counter()
    for support, rows, sign in terms:
        reference[rows] += sign * support.reference
        rejected = {int(rows[row]): why for row, why in support.rejected.items()} | rejected
        given = support.source_derivatives
        derivatives[rows] += np.nan if given is None else sign * given
        notices.update(support.notices)
    served[list(rejected)] = False
    parts = [
        part.placed(np.where(served[rows], rows, -1), count, sign)
        for support, rows, sign in terms
        for part in support.parts
    ]
    return Support(
        parts=parts,
        reference=reference,
        source_derivatives=derivatives,
        rejected=rejected,
        notices=notices,
    )


def united(fields: Sequence[Field]) -> list[Field]:
    """Return one field of each name, which reaches as far as any of that name."""
    found: dict[str, Field] = {}
    for field in fields:
        known = found.setdefault(field.name, field)
        if not _are_alike(known, field):
            raise InputError(
                f"The kernels of the data sets mean different things by {field.name!r}. Give them the "
                "same options, or solve for the other field through [unknowns.NAME]."
            )
        if known.units != field.units and "%" not in (known.units, field.units):  # the default
            raise InputError(
                f"One kernel has {field.name!r} in {known.units}, and another in {field.units}. "
                "Give one of the fields another name."
            )
        one = (
            known if known.long_name or not field.long_name else evolve(field, domain=known.domain)
        )
        if known.sensed_depths and field.sensed_depths:
            depths = [*known.sensed_depths, *field.sensed_depths]
            one = evolve(one, sensed_depths=(min(depths), max(depths)))
        elif known.sensed_depths or field.sensed_depths:
            one = evolve(one, sensed_depths=None)
        if isinstance(known.domain, Box) and isinstance(field.domain, Box):
            pairs = zip(known.domain.bounds, field.domain.bounds, strict=True)
            bounds = tuple((min(a[0], b[0]), max(a[1], b[1])) for a, b in pairs)
            one = evolve(one, domain=evolve(known.domain, bounds=bounds))
        found[field.name] = evolve(one, layers=known.layers or field.layers)
    return list(found.values())


def _are_alike(one: Field, other: Field) -> bool:
    shapes = [(type(f.domain), len(getattr(f.domain, "bounds", ()))) for f in (one, other)]
    are_described = one.long_name and other.long_name
    meanings = [(f.long_name, f.total) for f in (one, other)]
    radii = [getattr(f.domain, "radius", 1.0) for f in (one, other)]
    is_one_space = shapes[0] == shapes[1] and are_one_planet(*radii)
    return is_one_space and not (are_described and meanings[0] != meanings[1])


class Composite(ABC):
    """A kernel made of others. Matrix stores are named after such a class's name and fields."""

    @property
    @abstractmethod
    def members(self) -> Sequence[Kernel]: ...

    @abstractmethod
    def in_model(self, model: Model) -> Kernel:
        """Return it with each member in a model."""

    @property
    def batch_rows(self) -> int:
        return batch_rows(*self.members)

    @property
    def batch_by(self) -> str | None:
        return next(filter(None, (optional(member, "batch_by") for member in self.members)), None)


def depends_on_model(kernel: Kernel) -> bool:
    """Return whether a kernel, or any that it is made of, has `about`."""
    if isinstance(kernel, Composite):
        return any(map(depends_on_model, kernel.members))
    return optional(kernel, "about") is not None


def in_model(kernel: Kernel, model: Model) -> Kernel:
    """Return the kernel whose reference is each row's value in a model."""
    if isinstance(kernel, Composite):
        return kernel.in_model(model)
    there = (optional(kernel, "about") or partial(_Linear, kernel))(model)
    if not isinstance(there, Kernel):
        raise PluginError(f"The {title('kernel', kernel)} must return a kernel from `about`.")
    return there


@frozen(eq=False)
class _Linear:
    """A kernel that does not depend on the model, with the model's delays added to its reference."""

    inner: Kernel
    model: Model

    @property
    def batch_rows(self) -> int:
        return batch_rows(self.inner)

    def fields(self, data: Data) -> Sequence[Field]:
        return self.inner.fields(data)

    def support(self, rows: Data) -> Support:
        support = self.inner.support(rows)
        delays = (
            integrate(block.basis, part) @ self.model.x[block.columns]
            for part in support.parts
            for block in self.model.unknowns
            if block.field.name == part.field
        )
        return evolve(support, reference=sum(delays, support.reference))


@frozen
class Differential(Composite):
    """Serves a phase such as ScS-S as the difference of two rows of any body-wave kernel."""

    inner: Kernel

    @property
    def members(self) -> Sequence[Kernel]:
        return [self.inner]

    def in_model(self, model: Model) -> Kernel:
        return Differential(in_model(self.inner, model))

    def fields(self, data: Data) -> list[Field]:
        both = first_phases(data), second_phases(data.take(is_differential(data)))
        return united([field for rows in both if len(rows) for field in self.inner.fields(rows)])

    def support(self, rows: Data) -> Support:
        paired = np.flatnonzero(is_differential(rows))
        terms = [(self.inner.support(first_phases(rows)), np.arange(len(rows)), 1.0)]
        if not len(paired):
            return terms[0][0]
        terms.append((self.inner.support(second_phases(rows.take(paired))), paired, -1.0))
        return _summed(terms, len(rows))


@frozen
class BySet(Composite):
    """Gives each data set to its own kernel. `set_of_file` numbers the sets of the files read."""

    kernels: Sequence[Kernel]
    set_of_file: Sequence[int]

    @property
    def members(self) -> Sequence[Kernel]:
        return self.kernels

    def in_model(self, model: Model) -> Kernel:
        return evolve(self, kernels=[in_model(kernel, model) for kernel in self.kernels])

    def _shares(self, data: Data) -> list[tuple[Kernel, Ints]]:
        shares = zip(self.kernels, rows_by_set(data, self.set_of_file), strict=True)
        return [(kernel, rows) for kernel, rows in shares if len(rows)]

    def fields(self, data: Data) -> list[Field]:
        return united(
            [f for kernel, rows in self._shares(data) for f in kernel.fields(data.take(rows))]
        )

    def support(self, rows: Data) -> Support:
        terms = [(kernel.support(rows.take(own)), own, 1.0) for kernel, own in self._shares(rows)]
        return terms[0][0] if len(terms) == 1 else _summed(terms, len(rows))


def rows_by_set(data: Data, set_of_file: Sequence[int]) -> list[Ints]:
    """Return the numbers of the rows of each set."""
    sets = np.array(set_of_file)[data.origin.file_of_row[data.positions]]
    return [np.flatnonzero(sets == number) for number in range(max(set_of_file) + 1)]


@frozen
class Joint(Composite):
    """Adds to a kernel the fields of others, each under its own name. The first gives the reference."""

    main: Kernel
    further: Mapping[str, Kernel]
    model: Model | None = None  # that it is in, if not the reference

    @property
    def members(self) -> Sequence[Kernel]:
        return [self.main, *self.further.values()]

    def in_model(self, model: Model) -> Kernel:
        return Joint(in_model(self.main, model), self.further, model)

    def _change(self, name: str, rows: Data) -> Support:
        """Return an extra field's support, whose reference is what that field adds to each row."""
        kernel = self.further[name]
        at_rest = kernel.support(rows)
        if self.model is None:
            return evolve(at_rest, reference=np.zeros(len(rows)))
        # Its kernel knows the field by another name, and sees no other.
        own = kernel.fields(rows)[0]
        blocks = [evolve(u, field=own) for u in self.model.unknowns if u.field.name == name]
        there = in_model(kernel, Model(blocks, self.model.x)).support(rows)
        return evolve(there, reference=there.reference - at_rest.reference)

    def fields(self, data: Data) -> list[Field]:
        fields = list(self.main.fields(data))
        for name, kernel in self.further.items():
            own = kernel.fields(data)
            if len(own) != 1 or name in [field.name for field in fields]:
                raise InputError(
                    f"[unknowns.{name}] needs a new name, and a kernel with one field."
                )
            fields.append(evolve(own[0], name=name))
        return fields

    def support(self, rows: Data) -> Support:
        everything = np.arange(len(rows))
        terms = [(self.main.support(rows), everything, 1.0)]
        for name in self.further:
            own = self._change(name, rows)
            # Its remarks on the rays would repeat those of the main kernel.
            notices = {k: v for k, v in own.notices.items() if k not in terms[0][0].notices}
            parts = [evolve(part, field=name) for part in own.parts]
            terms.append(
                (
                    evolve(
                        own,
                        parts=parts,
                        source_derivatives=np.zeros((len(rows), 4)),
                        notices=notices,
                    ),
                    everything,
                    1.0,
                )
            )
        return _summed(terms, len(rows))
