"""Where great circles cross the walls of cells in rings.

With ψ the angle along a circle from its northernmost point, and i its tilt to the equator,
sin(latitude) = sin i cos ψ, and the longitude swept since that point is atan(tan ψ / cos i).
"""

import math

import numpy as np

from tomoframe.arrays import Floats, Ints
from tomoframe.bases.cells import Crossings
from tomoframe.geometry import Paths
from tomoframe.runtime.jit import in_place, inlined, pasted

# Walls are moved this many radians south and west, so that rounding never decides on which side
# a path along one of them falls.
NUDGE = 1e-11
# A visit shorter than this angle (6 mm on the Earth) only clips a corner, and joins the next.
_SLIVER = 1e-9
_TURN = 2 * math.pi
_TAN_OF_AN_EIGHTH = math.tan(math.pi / 8)
_ONE, _TWO, _THREE = map(np.uint64, (1, 2, 3))  # an unsigned index needs no test for its sign


def cross_rings(paths: Paths, sines: Floats, first: Ints, west: float, width: float) -> Crossings:
    """Return the cells under paths, for rings whose edges have these sines of latitude."""
    has_nodes = np.diff(paths.offsets) > 0
    start, stop = np.full((2, len(has_nodes)), np.nan)
    start[has_nodes] = paths.angle[paths.offsets[:-1][has_nodes]]
    stop[has_nodes] = paths.angle[paths.offsets[1:][has_nodes] - 1]
    # In a whole turn a path meets each parallel twice, and at most the walls of every ring.
    per_turn = 2 * len(sines) + 4 * int(np.diff(first).max()) + 8
    capacity = int(np.nansum((stop - start) / _TURN) * per_turn) + 8 * len(start) + per_turn
    while True:
        found = Crossings(
            np.zeros(len(start) + 1, np.int64), np.empty(capacity), np.empty(capacity, np.int64)
        )
        if _walk(paths.origin, paths.heading, start, stop, sines, first, west, width, found):
            used = slice(found.offsets[-1])
            return Crossings(found.offsets, found.until[used], found.tile[used])
        capacity *= 2


_ARCTANGENTS = np.arctan(np.arange(17) / 16)
_SINES, _COSINES = (function(np.arange(64) * (_TURN / 64)) for function in (np.sin, np.cos))


@inlined
def _sine_and_cosine(angle: float) -> tuple[float, float]:
    """Return both to rounding, from a tabulated angle and a short series, which spares two calls."""
    steps = np.rint(angle * (64 / _TURN))
    nearest, rest = np.uint64(np.int64(steps) & 63), angle - steps * (_TURN / 64)
    s = rest * rest
    sine = rest * (1 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040))))
    cosine = 1 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * (1 / 40320))))
    return (
        _SINES[nearest] * cosine + _COSINES[nearest] * sine,
        _COSINES[nearest] * cosine - _SINES[nearest] * sine,
    )


@inlined
def _angle_of(y: float, x: float) -> float:
    """Return atan2 to rounding, from a tabulated angle and a short series."""
    low, high = min(abs(x), abs(y)), max(abs(x), abs(y), 1e-300)
    nearest = np.uint64(16 * low / high + 0.5)
    t = (16 * low - nearest * high) / (16 * high + nearest * low)
    s = t * t
    angle = _ARCTANGENTS[nearest] + t * (1 - s * (1 / 3 - s * (1 / 5 - s * (1 / 7 - s * (1 / 9)))))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)


@inlined
def _near(angle: float, y: float, x: float) -> float:
    """Return the angle of (x, y), in the turn in which it is nearest to the one given."""
    mapped = _angle_of(y, x)
    return mapped + _TURN * float(np.rint((angle - mapped) * (1 / _TURN)))


@inlined
def _unwrapped(angle: float, sine_factor: float, cosine_factor: float) -> float:
    """Return the angle whose tangent is tan(angle) × sine_factor / cosine_factor, in its turn."""
    sine, cosine = _sine_and_cosine(angle)
    return _near(angle, sine_factor * sine, cosine_factor * cosine)


@pasted
def _ring_of(sines: Floats, sine: float) -> int:
    """Return the last edge that is not north of a place, or -1. NumPy's search is slow to compile."""
    low, high = -1, len(sines)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if sines[middle] <= sine else (low, middle)
    return low


@in_place
def _walk(
    origin: Floats,
    heading: Floats,
    start: Floats,
    stop: Floats,
    sines: Floats,
    first: Ints,
    west: float,
    width: float,
    found: Crossings,
) -> bool:
    """Fill in `found`, or return False if it is too small."""
    offsets, until, tile = found
    n = 0
    for row in range(len(start)):
        if math.isnan(start[row]):
            offsets[row + 1] = n
            continue
        s, t = origin[row], heading[row]
        sin_i, apex = math.hypot(s[2], t[2]), math.atan2(t[2], s[2])
        normal_z = s[0] * t[1] - s[1] * t[0]
        cos_i, sense = max(abs(normal_z), 1e-20), math.copysign(1.0, normal_z)
        # The direction of travel at the apex gives its longitude, even on a pole.
        onward_x = t[0] * math.cos(apex) - s[0] * math.sin(apex)
        onward_y = t[1] * math.cos(apex) - s[1] * math.sin(apex)
        apex_east = math.atan2(onward_y, onward_x) - sense * math.pi / 2 - west + NUDGE

        psi = start[row] - apex
        end = max(stop[row] - apex, psi + 2 * _SLIVER)
        ring = _ring_of(sines, sin_i * math.cos(psi))
        half_turn = math.floor(psi / math.pi)  # even while the path heads south
        east, kept = apex_east + sense * _unwrapped(psi, 1.0, cos_i), psi
        while psi < end:
            # The path stays in this ring until its next wall, or until it turns back.
            southward = half_turn % 2 == 0
            wall = ring if southward else ring + 1
            leaves = 0 <= wall < len(sines) and abs(sines[wall]) < sin_i
            leave, sine, cosine = (half_turn + 1) * math.pi, 0.0, 0.0
            if leaves:
                cosine = sines[wall] / sin_i
                sine = math.sqrt((1 - cosine) * (1 + cosine))
                offset = _angle_of(sine, cosine)
                leave = half_turn * math.pi + offset if southward else leave - offset
            if leaves and psi <= leave <= end:
                swept = _near(leave, sine if southward else -sine, cos_i * cosine)
            else:
                leave = min(max(leave, psi), end)
                swept = _unwrapped(leave, 1.0, cos_i)
            east_then = apex_east + sense * swept

            inside = 0 <= ring < len(sines) - 1
            count = first[ring + 1] - first[ring] if inside else 1
            lap = math.floor(east / _TURN)
            # Cell number `count` stands for the gap beyond the eastern edge.
            cell = min(int((east - lap * _TURN) * count / width), count - 1)
            cell += east - lap * _TURN > width + 2 * NUDGE
            while True:
                edge = cell + 1 if sense > 0 else cell
                meridian = edge * width / count + (2 * NUDGE if edge == count else 0.0)
                meridian = lap * _TURN + (_TURN if edge > count else min(meridian, _TURN))
                crosses = inside and sense * (east_then - meridian) > 0
                reach = leave
                if crosses:
                    reach = min(_unwrapped(sense * (meridian - apex_east), cos_i, 1.0), leave)
                if reach - kept > _SLIVER or (reach == end and n == offsets[row]):
                    if n == len(until):
                        return False
                    until[n] = reach + apex
                    tile[n] = first[ring] + cell if inside and cell < count else -1
                    n, kept = n + 1, reach
                if not crosses:
                    break
                cell += int(sense)
                if cell < 0 or cell > count:
                    cell, lap = cell % (count + 1), lap + int(sense)

            psi, east = leave, east_then
            if leaves:
                ring += -1 if southward else 1
            else:
                half_turn += 1
        until[n - 1] = math.inf
        offsets[row + 1] = n
    return True


def locate(points: Floats, sines: Floats, first: Ints, west: float, width: float) -> Ints:
    """Return the cell under each point, or -1."""
    (sine, east), cells = np.empty((2, len(points))), np.empty(len(points), dtype=np.int64)
    _sines_and_longitudes(np.ravel(points), west, sine, east)
    # Searching from the last point's ring would be a branch that is too hard to guess.
    low, high = np.clip(sines[[0, -1]], -1, 1)
    guesses = np.searchsorted(sines[1:-1], np.linspace(low, high, 32 * len(sines)))
    _cells(sine, east, sines, first, width, guesses, low, (len(guesses) - 1) / (high - low), cells)
    return cells


@in_place
def _sines_and_longitudes(flat: Floats, west: float, sine: Floats, east: Floats) -> None:
    """Fill in the sine of latitude and the angle east of `west`.

    With no call and no table in it, the loop takes several points at a time.
    """
    for n in range(np.uint64(len(sine))):
        x, y, z = flat[_THREE * n], flat[_THREE * n + _ONE], flat[_THREE * n + _TWO]
        sine[n] = z / math.sqrt(x * x + y * y + z * z)
        low, high = min(abs(x), abs(y)), max(abs(x), abs(y), 1e-300)
        is_steep = low > _TAN_OF_AN_EIGHTH * high
        t = (low - high if is_steep else low) / (low + high if is_steep else high)
        fourth, added, taken = (t * t) * (t * t), 0.0, 0.0
        for k in range(8):  # the series of arctan, as two sums that do not wait for each other
            added, taken = 1 / (29 - 4 * k) + fourth * added, 1 / (31 - 4 * k) + fourth * taken
        angle = t * (added - t * t * taken) + (math.pi / 4 if is_steep else 0.0)
        angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
        angle = math.copysign(math.pi - angle if x < 0 else angle, y) - west + NUDGE
        east[n] = angle - _TURN * np.floor(angle * (1 / _TURN))


@in_place
def _cells(
    sine: Floats,
    east: Floats,
    sines: Floats,
    first: Ints,
    width: float,
    guesses: Ints,
    low: float,
    density: float,
    cells: Ints,
) -> None:
    south, north, last, per_width = sines[0], sines[-1], np.uint64(len(sines) - 2), 1 / width
    for n in range(len(cells)):
        cells[n] = -1
        if south <= sine[n] <= north and east[n] <= width + 2 * NUDGE:
            ring = np.uint64(guesses[np.uint64(int((sine[n] - low) * density))])
            while sine[n] >= sines[ring + _ONE] and ring < last:
                ring += _ONE
            count = first[ring + _ONE] - first[ring]
            cells[n] = first[ring] + min(int(east[n] * per_width * count), count - 1)
