"""Small data sets, kernels and bases to try plugins on. They lean on no plugin."""

import warnings

import numpy as np
import pandas as pd
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.data import Data, parallel_beam
from tomoframe.data.columns import LATITUDES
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
    to_geographic,
)
from tomoframe.geometry.domains import scattered_in
from tomoframe.workflows.read import read_data

DOMAINS: tuple[Domain, ...] = (
    Sphere(),
    Shell(0.0, 2891.0),
    Box(((-1.0, 1.0), (-1.0, 1.0))),
    Box(((0.0, 6371.0),)),
)


def sample_tables(rows: int = 30) -> list[Data]:
    """Return a seeded table of each kind."""
    rng = np.random.default_rng(0)
    lat1, lon1 = rng.uniform(-70, 70, rows), rng.uniform(-180, 180, rows)
    toward = great_circles(lat1, lon1, rng.uniform(-90, 90, rows), rng.uniform(-180, 180, rows))
    angle = np.radians(rng.uniform(40, 80, (rows, 1)))
    lat2, lon2, _ = to_geographic(toward.origin * np.cos(angle) + toward.heading * np.sin(angle))
    body = {
        "phase": rng.choice(["P", "S", "SS", "ScS"], rows),
        "evlat": lat1,
        "evlon": lon1,
        "evdep_km": rng.uniform(5, 300, rows),
        "stlat": lat2,
        "stlon": lon2,
        "dt_s": rng.normal(size=rows),
    }
    ends = {"lat1": lat1, "lon1": lon1, "lat2": lat2, "lon2": lon2}
    surface = ends | {"velocity_km_s": rng.normal(4, 0.05, rows)}
    straight = parallel_beam(np.arange(12) * 15, np.linspace(-0.9, 0.9, 8), radius=1.0)
    straight["value"] = np.hypot(straight["rx"] - straight["sx"], straight["ry"] - straight["sy"])
    functionals = {
        "kernel": np.resize(["mass", "inertia"], rows),
        "value": np.resize([6e24, 8e37], rows),
    }
    tables = pd.DataFrame(body), pd.DataFrame(surface), straight, pd.DataFrame(functionals)
    with warnings.catch_warnings(action="ignore"):  # of duplicates
        return [read_data(table.assign(period_s=20.0)) for table in tables]


def rows_for(domain: Domain) -> Data:
    """Return the kind of table that senses a domain."""
    body, surface, straight, _ = sample_tables()
    return straight if isinstance(domain, Box) else body if isinstance(domain, Shell) else surface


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
                np.column_stack([rows[end + "x"], rows[end + "y"]])[:, : len(low)] for end in "sr"
            )
            start, end = (low + (high - low) * (at + 1) / 2 for at in ends)
            ones, offsets = np.ones(len(rows)), np.arange(len(rows) + 1)
            lines = Segments(field="sample", offsets=offsets, start=start, end=end, weight=ones)
            return Support(parts=[lines], reference=0 * ones)
        places = [pair for pair in LATITUDES.items() if pair[0] in rows]
        arcs = great_circles(*(rows[name] for pair in places for name in pair))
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
