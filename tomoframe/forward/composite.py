"""Kernels made of kernels: differences of phases, several data sets, and further unknowns."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from attrs import evolve, frozen

from tomoframe.arrays import Ints
from tomoframe.data import Data
from tomoframe.data.phases import first_phases, is_differential, second_phases
from tomoframe.geometry import Box, Field, Support
from tomoframe.protocols.kernel import Kernel, batch_rows
from tomoframe.runtime.errors import InputError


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


def _united(fields: Sequence[Field]) -> list[Field]:
    united: dict[str, Field] = {}
    for field in fields:
        known = united.setdefault(field.name, field)
        box_differs = isinstance(field.domain, Box) and field.domain != known.domain
        if box_differs or (field.long_name, field.total) != (known.long_name, known.total):
            raise InputError(
                f"The kernels of the data sets mean different things by {field.name!r}. Give them the "
                "same options, or solve for the other field through [unknowns.NAME]."
            )
        if known.sensed_depths and field.sensed_depths:
            depths = [*known.sensed_depths, *field.sensed_depths]
            united[field.name] = evolve(known, sensed_depths=(min(depths), max(depths)))
    return list(united.values())


@frozen
class Differential:
    """Serves a phase such as ScS-S as the difference of two rows of any body-wave kernel."""

    inner: Kernel

    @property
    def batch_rows(self) -> int:
        return batch_rows(self.inner)

    def fields(self, data: Data) -> list[Field]:
        both = first_phases(data), second_phases(data.take(is_differential(data)))
        return _united([field for rows in both if len(rows) for field in self.inner.fields(rows)])

    def support(self, rows: Data) -> Support:
        paired = np.flatnonzero(is_differential(rows))
        terms = [(self.inner.support(first_phases(rows)), np.arange(len(rows)), 1.0)]
        if not len(paired):
            return terms[0][0]
        terms.append((self.inner.support(second_phases(rows.take(paired))), paired, -1.0))
        return _summed(terms, len(rows))


@frozen
class BySet:
    """Gives each data set to its own kernel. `set_of_file` numbers the sets of the files read."""

    kernels: Sequence[Kernel]
    set_of_file: Sequence[int]

    @property
    def batch_rows(self) -> int:
        return batch_rows(*self.kernels)

    def _shares(self, data: Data) -> list[tuple[Kernel, Ints]]:
        shares = zip(self.kernels, rows_by_set(data, self.set_of_file), strict=True)
        return [(kernel, rows) for kernel, rows in shares if len(rows)]

    def fields(self, data: Data) -> list[Field]:
        return _united(
            [f for kernel, rows in self._shares(data) for f in kernel.fields(data.take(rows))]
        )

    def support(self, rows: Data) -> Support:
        terms = [(kernel.support(rows.take(own)), own, 1.0) for kernel, own in self._shares(rows)]
        return terms[0][0] if len(terms) == 1 else _summed(terms, len(rows))


def rows_by_set(data: Data, set_of_file: Sequence[int]) -> list[Ints]:
    sets = np.array(set_of_file)[data.origin.file_of_row[data.positions]]
    return [np.flatnonzero(sets == number) for number in range(max(set_of_file) + 1)]


@frozen
class Joint:
    """Adds to a kernel the fields of others, each under its own name. The first gives the reference."""

    main: Kernel
    further: Mapping[str, Kernel]

    @property
    def batch_rows(self) -> int:
        return batch_rows(self.main, *self.further.values())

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
        for name, kernel in self.further.items():
            own = kernel.support(rows)
            # Its remarks on the rays would repeat those of the main kernel.
            notices = {k: v for k, v in own.notices.items() if k not in terms[0][0].notices}
            parts = [evolve(part, field=name) for part in own.parts]
            terms.append(
                (
                    evolve(
                        own,
                        parts=parts,
                        reference=np.zeros(len(rows)),
                        source_derivatives=np.zeros((len(rows), 4)),
                        notices=notices,
                    ),
                    everything,
                    1.0,
                )
            )
        return _summed(terms, len(rows))
