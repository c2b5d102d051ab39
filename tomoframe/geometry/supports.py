"""What kernels hand to bases: the places that each row senses, as flat arrays."""

import numpy as np
from attrs import evolve, frozen

from tomoframe.arrays import Bools, Floats, Ints


def _cut(length: Floats, spacing: float) -> tuple[Ints, Ints, Floats, Floats]:
    """Return where each length's pieces start, and each piece's length number, middle and share."""
    pieces = np.maximum(np.ceil(length / spacing), 1).astype(np.int64)
    first = np.concatenate([[0], np.cumsum(pieces)])
    owner = np.repeat(np.arange(len(length)), pieces)
    share = 1 / pieces[owner]
    return first, owner, (np.arange(len(owner)) - first[owner] + 0.5) * share, share


def _placed(offsets: Ints, rows: Ints, count: int) -> tuple[Ints, Bools | slice]:
    """Return the offsets of rows moved to ascending places among `count`, and the nodes that stay."""
    lengths, kept = np.zeros(count, dtype=np.int64), rows >= 0
    lengths[rows[kept]] = np.diff(offsets)[kept]
    nodes = slice(None) if kept.all() else np.repeat(kept, np.diff(offsets))
    return np.concatenate([[0], np.cumsum(lengths)]), nodes


@frozen(kw_only=True, eq=False)
class Points:
    """Quadrature nodes: a row's datum is Σ weight × (the field at position) over its nodes.

    Row i owns the nodes ``offsets[i]:offsets[i + 1]``, which may be none.
    """

    field: str
    offsets: Ints
    position: Floats
    weight: Floats

    def to_points(self, spacing: float) -> "Points":
        return self

    def placed(self, rows: Ints, count: int, factor: float = 1.0) -> "Points":
        """Return these rows, times a factor, at ascending places among `count`; -1 drops a row."""
        offsets, nodes = _placed(self.offsets, rows, count)
        return evolve(
            self, offsets=offsets, position=self.position[nodes], weight=factor * self.weight[nodes]
        )


@frozen(kw_only=True, eq=False)
class Paths:
    """One curve a row, each in a plane through the centre of the planet.

    Row i owns the nodes ``offsets[i]:offsets[i + 1]``, which may be none. A node lies at
    ``radius × (origin[i] cos(angle) + heading[i] sin(angle))``, in km and radians, and angles
    never decrease along a row. Between two nodes, angle and radius change in proportion.
    A node's `weight` is spread evenly over the step that leads to it, so a row's first weight
    is 0 and its datum is Σ weight × (the mean of the field over the step).
    """

    field: str
    offsets: Ints
    origin: Floats
    heading: Floats
    angle: Floats
    radius: Floats
    weight: Floats

    def placed(self, rows: Ints, count: int, factor: float = 1.0) -> "Paths":
        """Return these rows, times a factor, at ascending places among `count`; -1 drops a row."""
        offsets, nodes = _placed(self.offsets, rows, count)
        origin, heading = np.tile(np.eye(3)[:2, None], (1, count, 1))
        origin[rows[rows >= 0]], heading[rows[rows >= 0]] = (
            self.origin[rows >= 0],
            self.heading[rows >= 0],
        )
        along = {
            "angle": self.angle[nodes],
            "radius": self.radius[nodes],
            "weight": factor * self.weight[nodes],
        }
        return Paths(field=self.field, offsets=offsets, origin=origin, heading=heading, **along)

    def positions(self, rows: Ints, angle: Floats, radius: Floats) -> Floats:
        """Return the Cartesian points at these angles and radii in the planes of these rows."""
        points: Floats = self.origin.take(rows, axis=0) * (radius * np.cos(angle))[:, None]
        points += self.heading.take(rows, axis=0) * (radius * np.sin(angle))[:, None]
        return points

    def to_points(self, spacing: float) -> Points:
        """Return the midpoint rule, on steps cut to at most `spacing` km."""
        ends = np.flatnonzero(self.weight)
        turn = self.angle[ends] - self.angle[ends - 1]
        rise = self.radius[ends] - self.radius[ends - 1]
        length = np.sqrt((turn * (self.radius[ends] - rise / 2)) ** 2 + rise**2)
        first_piece, step, gone, share = _cut(length, spacing)
        node, to_go = ends[step], 1 - gone
        offsets = first_piece[np.searchsorted(ends, self.offsets)]
        position = self.positions(
            np.repeat(np.arange(len(offsets) - 1), np.diff(offsets)),
            self.angle[node] - to_go * turn[step],
            self.radius[node] - to_go * rise[step],
        )
        weight = self.weight[node] * share
        return Points(field=self.field, offsets=offsets, position=position, weight=weight)


@frozen(kw_only=True, eq=False)
class Segments:
    """Straight pieces: a row's datum is Σ weight × (the mean of the field along a piece).

    Row i owns the pieces ``offsets[i]:offsets[i + 1]``.
    """

    field: str
    offsets: Ints
    start: Floats
    end: Floats
    weight: Floats

    def placed(self, rows: Ints, count: int, factor: float = 1.0) -> "Segments":
        """Return these rows, times a factor, at ascending places among `count`; -1 drops a row."""
        offsets, kept = _placed(self.offsets, rows, count)
        return evolve(
            self,
            offsets=offsets,
            start=self.start[kept],
            end=self.end[kept],
            weight=factor * self.weight[kept],
        )

    def to_points(self, spacing: float) -> Points:
        """Return the midpoint rule, on steps of at most `spacing`."""
        run = self.end - self.start
        first, piece, gone, share = _cut(np.linalg.norm(run, axis=1), spacing)
        position = self.start[piece] + gone[:, None] * run[piece]
        return Points(
            field=self.field,
            offsets=first[self.offsets],
            position=position,
            weight=self.weight[piece] * share,
        )
