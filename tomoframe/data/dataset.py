"""The rows that go into an inversion, and the record of those that do not."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from attrs import evolve, frozen
from numpy.typing import NDArray

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.data.frames import taken
from tomoframe.data.vocabulary import Vocabulary
from tomoframe.runtime import spill
from tomoframe.runtime.errors import InputError, unknown_name, warn
from tomoframe.runtime.inputs import as_text

MAJOR = "major"  # what a column of arcs is read into
OF_A_PLACE = ("latitude", "longitude", "depth", "x", "y", "z")


class WrongKindError(InputError):
    """A plugin was given data of another kind than it is for."""


@frozen(kw_only=True, eq=False)
class Origin:
    """Every row that was read, good or bad, with the file and line that it came from."""

    cells: pd.DataFrame
    files: tuple[str, ...]
    file_of_row: Ints
    lines: Ints
    checksums: tuple[str, ...]
    has_new_values: bool = False  # which are not those of the files

    def file_names(self, positions: Ints) -> NDArray[np.str_]:
        """Return the file of each of these rows, as text that a table can hold."""
        return np.array([as_text(name) for name in self.files])[self.file_of_row[positions]]

    def locate(self, position: int) -> str:
        return f"{self.files[self.file_of_row[position]]}, line {self.lines[position]}"


@frozen(kw_only=True, eq=False, repr=False)
class Data:
    """Checked rows of one kind, in the order in which they were read.

    ``data[name]`` is a column as an array; columns that tomoframe does not know come as they
    were read. ``data["major"]`` says which rows take the major arc.

    Attributes
    ----------
    kind, units
        The name of their kind of table, such as "body waves", or "bare matrix"; and the units of
        the values, which are "" if unknown.
    values
        Each row's delay if its kind gives one, and otherwise its whole value. For surface waves
        they are against the uniform velocity that fits the table best. `Sensitivity.delays` has
        them all against the kernel's reference.
    totals
        The whole value, such as a travel time, where the table gives it, and otherwise NaN.
    sigma
        Standard errors; all 1 unless `has_sigma`.
    geocentric
        Whether the latitudes were converted on reading.
    relative
        Whether each event's mean of each phase is unknown.
    events
        A number for each row, shared by the rows of one event.
    """

    kind: str
    units: str = "s"
    columns: Mapping[str, NDArray[Any]]
    values: Floats
    totals: Floats
    sigma: Floats
    has_sigma: bool
    geocentric: bool = False
    relative: bool = False
    events: Ints
    positions: Ints  # among all the rows read
    origin: Origin
    faults: Mapping[int, str]  # why a row was left out, by its position
    vocabulary: Vocabulary

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        return f"<Data: {len(self):,} rows of {self.kind}, {len(self.faults):,} rejected>"

    def __contains__(self, name: str) -> bool:
        return name in self.columns or name in self.origin.cells

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name in self.columns:
            return self.columns[name]
        if name not in self.origin.cells:
            raise unknown_name("column", name, {*self.columns, *self.origin.cells})
        return self.origin.cells[name].iloc[self.positions].to_numpy()

    @property
    def files(self) -> NDArray[np.str_]:
        """The file that each row came from."""
        return np.array(self.origin.files)[self.origin.file_of_row[self.positions]]

    def named(self, role: str | None, *holds: str) -> list[str]:
        """Return the names of the columns present that have a role, or any, and hold these."""
        return [name for name in self.vocabulary.named(role, *holds) if name in self.columns]

    def place(self, role: str) -> tuple[Any, ...]:
        """Return the coordinates of each row's "source" or "receiver", as far as it has them.

        They come in the order latitude, longitude and depth, or x, y and z.
        """
        return tuple(self.columns[name] for name in self.named(role, *OF_A_PLACE))

    @property
    def major(self) -> Bools:
        """Which rows take the major arc."""
        return self.columns[MAJOR]

    @property
    def are_arrival_times(self) -> bool:
        """Whether corrections, and terms of events and stations, apply to them."""
        return bool(getattr(self.vocabulary.table, "arrival_times", False))

    def require(self, kind: str, plugin: str) -> None:
        """Raise InputError unless the data are of the kind that a plugin, by name, is for."""
        if self.kind != kind:
            raise WrongKindError(f"The plugin {plugin!r} is for {kind}, and these are {self.kind}.")

    def take(self, rows: slice | Ints | Bools) -> Self:
        """Return some of the rows."""
        positions = self.positions[rows]
        is_scattered = len(positions) > 0 and np.ptp(positions) > spill.ALWAYS_HELD

        def some(column: spill.Array) -> spill.Array:
            part = cast(spill.Array, spill.spilled(column[rows]))
            if is_scattered:
                spill.release()
            return part

        return evolve(
            self,
            columns={name: some(column) for name, column in self.columns.items()},
            values=some(self.values),
            totals=some(self.totals),
            sigma=some(self.sigma),
            events=some(self.events),
            positions=spill.spilled(positions),
        )

    def reject(self, reasons: Mapping[int, str]) -> Self:
        """Return the data less these rows, whose reasons go on record."""
        if not reasons:
            return self
        keep = np.ones(len(self), dtype=bool)
        keep[list(reasons)] = False
        added = {int(self.positions[row]): reason for row, reason in reasons.items()}
        return evolve(self.take(keep), faults={**self.faults, **added})

    def to_frame(self) -> pd.DataFrame:
        """Return the rows with all their columns, as they were read."""
        frame = taken(self.origin.cells, self.positions, self.vocabulary.coded)
        for name, column in self.columns.items():
            # One bad cell, now gone, leaves a whole column of numbers as text.
            if column.dtype.kind == "f" and name in frame and frame[name].dtype.kind not in "iuf":
                frame[name] = pd.to_numeric(frame[name], errors="coerce")
        return frame

    @property
    def rejected(self) -> pd.DataFrame:
        """The file, line and reason of each row that was left out."""
        positions = np.array(sorted(self.faults), dtype=np.int64)
        return pd.DataFrame(
            {
                "file": self.origin.file_names(positions),
                "line": self.origin.lines[positions],
                "reason": pd.Series(
                    [as_text(self.faults[p]) for p in positions.tolist()], dtype=str
                ),
            }
        )


def describe_faults(data: Data) -> str:
    """Return how many rows are bad, and the commonest reason with the first place where it holds."""
    alike = defaultdict(list)
    for position in sorted(data.faults):
        alike[re.sub(r"'[^']*'|-?\d[\d.e+-]*", "", data.faults[position])].append(position)
    commonest = max(alike.values(), key=len)
    return (
        f"{len(data.faults):,} of {len(data.origin.cells):,} rows cannot be used. The commonest "
        f"reason, in {len(commonest):,} of them: {data.origin.locate(commonest[0])}: "
        f"{data.faults[commonest[0]]}"
    )


def require_most_rows(data: Data) -> None:
    if 2 * len(data.faults) > len(data.origin.cells):
        raise InputError(f"More than half of the rows are bad: {describe_faults(data)}")


def warn_of_faults(data: Data, listed_in: str) -> None:
    if data.faults:
        warn(f"{describe_faults(data)} (all are listed in {listed_in})")
