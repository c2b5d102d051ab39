"""Small data sets, kernels and bases to try plugins on."""

from contextlib import suppress

import numpy as np
import pandas as pd
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.data import Data
from tomoframe.geometry import (
    Box,
    Domain,
    Field,
    Indices,
    Paths,
    Segments,
    Shell,
    Sphere,
    Support,
    great_circles,
)
from tomoframe.geometry.domains import scattered_in
from tomoframe.protocols.members import optional
from tomoframe.protocols.table import Table
from tomoframe.recipe.recognition import known_kinds, vocabulary_of
from tomoframe.runtime.errors import InputError, held_warnings
from tomoframe.workflows.read import read_data

_WIDE = 1e6
DOMAINS: tuple[Domain, ...] = (
    Sphere(),
    Shell(0.0, 2891.0),
    Box(((-1.0, 1.0), (-1.0, 1.0))),
    Box(((0.0, 6371.0),)),
)


def sample_frame(table: Table, rows: int = 30) -> pd.DataFrame:
    """Return a kind's own seeded sample, or else numbers drawn within the limits of its columns."""
    rng = np.random.default_rng(0)
    if own := optional(table, "sample"):
        return pd.DataFrame(own(rng, rows))
    kind, drawn = vocabulary_of(table), {}
    for name in (*kind.required, kind.chief_values[0]):
        column = kind.columns[name]
        if not column.is_numeric:
            raise InputError(f"A table with the text column {name} needs a `sample`.")
        low, high = column.limits
        if high - low > _WIDE:  # so the limits say nothing of usual values
            low = min(max(low, 0.0), high - 1)
            high = low + max(1.0, low)
        drawn[name] = low + (high - low) * rng.uniform(0.05, 0.95, rows)
    return pd.DataFrame(drawn)


def sample_tables(rows: int = 30) -> list[Data]:
    """Return a sample of each kind of table that is installed and has one."""
    tables = []
    for kind in known_kinds():
        with held_warnings(), suppress(InputError):
            tables.append(read_data(sample_frame(kind.table, rows), table=kind.table))
    return tables


def rows_for(domain: Domain) -> Data:
    """Return a sample of the first kind of table whose ends lie in such a domain."""
    holds = {Box: ("x", "y"), Shell: ("latitude", "longitude", "depth")}.get(
        type(domain), ("latitude", "longitude")
    )
    return next(
        data
        for data in sample_tables()
        if len(data.named("source", *holds)) == len(holds) == len(data.place("source"))
    )


def points_in(domain: Domain) -> Floats:
    return scattered_in(domain, 200)


@frozen
class ArcKernel:
    """Senses a domain between the ends of rows: along arcs, which dip in a shell, or lines in a box."""

    domain: Domain

    def fields(self, data: Data) -> list[Field]:
        return [Field(name="sample", domain=self.domain)]

    def support(self, rows: Data) -> Support:
        assert not isinstance(self.domain, Indices)
        if isinstance(self.domain, Box):
            low, high = np.array(self.domain.bounds).T
            ends = (
                np.column_stack(rows.place(role)[: len(low)]) for role in ("source", "receiver")
            )
            start, end = (low + (high - low) * (at + 1) / 2 for at in ends)
            ones, offsets = np.ones(len(rows)), np.arange(len(rows) + 1)
            lines = Segments(field="sample", offsets=offsets, start=start, end=end, weight=ones)
            return Support(parts=[lines], reference=0 * ones)
        arcs = great_circles(*rows.place("source")[:2], *rows.place("receiver")[:2])
        along = np.linspace(0, 1, 21)
        dip = self.domain.bottom * 0.9 if isinstance(self.domain, Shell) else 0.0
        paths = Paths(
            field="sample",
            offsets=len(along) * np.arange(len(rows) + 1),
            origin=arcs.origin,
            heading=arcs.heading,
            angle=np.outer(arcs.distance, along).ravel(),
            radius=np.tile(self.domain.radius - dip * 4 * along * (1 - along), len(rows)),
            weight=np.outer(-arcs.distance, along > 0).ravel(),
        )
        return Support(parts=[paths], reference=20 * arcs.distance)


@frozen
class Monomials:
    """Low powers of the coordinates, in units of the radius: a basis with only `evaluate`."""

    domain: Sphere | Shell
    n_unknowns: int = 9
    spacing: float = 700.0

    def evaluate(self, points: Floats) -> Floats:
        x, y, z = (points / self.domain.radius).T
        values = np.column_stack([x**0, x, y, z, x * y, y * z, z * x, x * x, y * y])
        return np.where(self.domain.contains(points)[:, None], values, 0.0)


@frozen
class Slopes:
    """A constant, and a slope along each axis of a box: a basis with only `evaluate`."""

    domain: Box

    @property
    def n_unknowns(self) -> int:
        return 1 + len(self.domain.bounds)

    @property
    def spacing(self) -> float:
        return self.domain.size / 100

    def evaluate(self, points: Floats) -> Floats:
        low, high = np.array(self.domain.bounds).T
        values = np.column_stack([np.ones(len(points)), (points - low) / (high - low)])
        return np.where(self.domain.contains(points)[:, None], values, 0.0)
