"""The compiled loops that find and draw rays.

With u = r/v and η = √(u² − p²), a shell in which u ∝ r^k takes the time [η]/k to cross, over the
distance [arccos(p/u)]/k. Distances are in radians and p is in s/rad.
"""

import math
from typing import NamedTuple

import numpy as np

from tomoframe.arrays import Floats, Ints
from tomoframe.earth.shells import Shells
from tomoframe.runtime.jit import ZERO, helper, in_place, inlined, pasted

# A pass is (direction, wave, top node of its region, start node, end node). It goes down, up, or
# along a boundary on one side of it.
DOWN, UP, ABOVE, BELOW = 1, -1, 2, -2
SOURCE, RECEIVER = -1, -2  # stand for the first and the last node of a ray

JUST_UNDER = 1 - 1e-13  # keeps a grazing ray from turning through rounding
LONGEST_STEP = math.radians(1.0)  # a chord this long leaves the ray by under 1 km
_CLOSE_ENOUGH = 1e-5  # of a distance: 64 m. The time is corrected for what is left.
_NEAR_SHARE = 1e-2  # of a distance, where that is less
_SEAM = 2e-6  # of a distance: more than JUST_UNDER takes off the reach of a level ray
DISTINCT = 0.02  # of p; closer arrivals come from kinks in the table, not from a triplication
_SHORT = 0.2  # up to which the series for arcsin is good to 1e-10
_SLIGHT = 0.06  # up to which the series for a power and a tangent are used
_ONE = np.uint64(1)  # unsigned indices spare numba a test for negative ones
_SCANNED = 32  # samples
_OFF_BOUNDARY = 1e-3  # km; puts a boundary wave clearly on its own side


class Approach(NamedTuple):
    """How a phase meets one of its ends, as seen from that end."""

    wave: int
    direction: int  # in which the ray runs away from the end
    top: int  # the node from which this wave's way is counted
    distance_above: Floats  # by (node, p): what the wave covers from there to that node


class Table(NamedTuple):
    """What the search needs to know of one phase."""

    columns: Ints  # the (wave, first shell, stop shell) that it runs through
    crossings: Floats  # how often it crosses each (wave, shell), with its ends at their tops
    along: bool  # whether it runs along a boundary, at the only p
    branch: int  # 1 or -1 to search only above or below the p of least distance
    p: Floats
    distance: Floats  # by p, with its ends at their tops
    source: Approach
    receiver: Approach


class _End(NamedTuple):
    shell: int
    radius: float
    u: float
    span: float  # of the part of its shell above it
    p_max: float


@inlined
def _short_arc(chord: float, k: float) -> float:
    """Return arcsin(k × chord)/k by its series, for |k × chord| up to _SHORT."""
    s = (k * chord) ** 2
    return chord * (
        1 + s * (1 / 6 + s * (3 / 40 + s * (5 / 112 + s * (35 / 1152 + s * (63 / 2816)))))
    )


@inlined
def _arc(chord: float, k: float) -> float:
    return _short_arc(chord, k) if abs(k * chord) <= _SHORT else math.asin(k * chord) / k


@inlined
def _cross(p: float, u_top: float, u_bottom: float, k: float, span: float) -> tuple[float, float]:
    """Return the distance and time from the top of a shell to its bottom or the turning point."""
    eta_top = math.sqrt(max(u_top * u_top - p * p, 0.0))
    if u_bottom <= p:
        return math.atan2(eta_top, p) / k, eta_top / k
    # The differences of η and of the arccosine, in forms that do not cancel as k → 0.
    time = span / (eta_top + math.sqrt(u_bottom * u_bottom - p * p))
    return _arc(time * p / (u_top * u_bottom), k), time


@inlined
def _cross_whole(shells: Shells, w: int, first: int, stop: int, p: float, steps: Floats) -> int:
    """Put the distance and time through shell s in ``steps[:, s]``, down to where the ray turns.

    Returns the first shell that is not crossed whole. This is `_cross` without its branches, so that
    the processor takes several shells at once.
    """
    _, u_top, u_bottom, k, span = shells
    wave, end, long = np.uint64(w), np.uint64(first), 0
    while end < np.uint64(stop) and u_top[wave, end] > p and u_bottom[wave, end] > p:
        end += _ONE
    for s in range(np.uint64(first), end):
        top, bottom = u_top[wave, s], u_bottom[wave, s]
        etas = math.sqrt(top * top - p * p) + math.sqrt(bottom * bottom - p * p)
        shared = span[wave, s] / (etas * top * bottom)  # one division serves both
        time, chord = shared * top * bottom, shared * p
        steps[0, s], steps[1, s] = _short_arc(chord, k[wave, s]), time
        long += abs(k[wave, s] * chord) > _SHORT
    for s in range(np.uint64(first), end if long else np.uint64(0)):
        steps[0, s] = _arc(steps[1, s] * p / (u_top[wave, s] * u_bottom[wave, s]), k[wave, s])
    return int(np.int64(end))


@pasted
def _sums(steps: Floats, weights: Floats, w: int, first: int, stop: int) -> tuple[float, float]:
    distance = time = 0.0
    for s in range(np.uint64(first), np.uint64(stop)):
        distance += weights[np.uint64(w), s] * steps[0, s]
        time += weights[np.uint64(w), s] * steps[1, s]
    return distance, time


@inlined
def _from_surface(
    shells: Shells, columns: Ints, crossings: Floats, p: float, steps: Floats
) -> tuple[float, float]:
    """Return the distance and time of a phase whose ends are at the top of their columns."""
    _, u_top, u_bottom, k, span = shells
    distance = time = 0.0
    for column in range(len(columns)):
        w, first, stop = columns[column, 0], columns[column, 1], columns[column, 2]
        s = _cross_whole(shells, w, first, stop, p, steps)
        if s < stop and u_top[w, s] > p:
            steps[0, s], steps[1, s] = _cross(p, u_top[w, s], u_bottom[w, s], k[w, s], span[w, s])
            s += 1
        dx, dt = _sums(steps, crossings, w, first, s)
        distance, time = distance + dx, time + dt
    return distance, time


def tabulate(shells: Shells, columns: Ints, crossings: Floats, p: Floats) -> Floats:
    """Return the `distance` of a Table."""
    distance = np.empty(len(p))
    _tabulate(shells, columns, crossings, p, np.empty((2, len(shells.radius))), distance)
    return distance


@in_place
def _tabulate(
    shells: Shells, columns: Ints, crossings: Floats, p: Floats, steps: Floats, distance: Floats
) -> None:
    for j in range(len(p)):
        distance[j] = _from_surface(shells, columns, crossings, p[j], steps)[0]


def tabulate_above(shells: Shells, w: int, top: int, stop: int, p: Floats) -> Floats:
    """Return the `distance_above` of an Approach, down to the node `stop`."""
    above = np.zeros((stop + 1, len(p)))
    _tabulate_above(shells, w, top, p, above)
    return above


@in_place
def _tabulate_above(shells: Shells, w: int, top: int, p: Floats, above: Floats) -> None:
    _, u_top, u_bottom, k, span = shells
    for j in range(len(p)):
        for s in range(top, len(above) - 1):
            if min(u_top[w, s], u_bottom[w, s]) <= p[j]:
                break
            dx, _dt = _cross(p[j], u_top[w, s], u_bottom[w, s], k[w, s], span[w, s])
            above[s + 1, j] = above[s, j] + dx


@helper
def _place(shells: Shells, w: int, direction: int, top: int, radius: float) -> _End:
    if radius >= shells.radius[top]:
        return _End(top, radius, shells.u_top[w, top], 0.0, math.inf)
    s, p_max = top, math.inf
    while s < len(shells.radius) - 2 and shells.radius[s + 1] >= radius:
        p_max = min(p_max, shells.u_top[w, s], shells.u_bottom[w, s])
        s += 1
    u_top, k = shells.u_top[w, s], shells.k[w, s]
    log_ratio = k * math.log(radius / shells.radius[s])
    u = u_top * math.exp(log_ratio)
    # From a discontinuity, an upgoing ray never meets the velocity below.
    if direction == DOWN or radius < shells.radius[s]:
        p_max = min(p_max, u_top, u)
    return _End(s, radius, u, -u_top * u_top * math.expm1(2 * log_ratio) / k, p_max * JUST_UNDER)


@inlined
def _is_buried(end: _End, top: int) -> bool:
    return end.shell > top or end.span != 0


@pasted
def _down_to(
    shells: Shells, w: int, top: int, end: _End, p: float, steps: Floats
) -> tuple[float, float]:
    """Return the distance and time from the node `top` down to an end."""
    distance = time = 0.0
    if end.span != 0:
        u_top, k = shells.u_top[w, end.shell], shells.k[w, end.shell]
        distance, time = _cross(p, u_top, end.u, k, end.span)
    for s in range(top, _cross_whole(shells, w, top, end.shell, p, steps)):
        distance += steps[0, s]
        time += steps[1, s]
    return distance, time


@helper
def _shoot(
    shells: Shells, table: Table, ends: tuple[_End, _End], p: float, steps: Floats
) -> tuple[float, float]:
    """Return the distance and time of a phase between its true ends."""
    distance, time = _from_surface(shells, table.columns, table.crossings, p, steps)
    for i in range(2):
        way = table.receiver if i else table.source
        if _is_buried(ends[i], way.top):
            x_above, t_above = _down_to(shells, way.wave, way.top, ends[i], p, steps)
            distance, time = distance - way.direction * x_above, time - way.direction * t_above
    return distance, time


@helper
def _move_end(
    shells: Shells, way: Approach, end: _End, p: Floats, x: Floats, steps: Floats
) -> None:
    """Change the distances x(p) by moving one end down from its top."""
    u_top, k = shells.u_top[way.wave, end.shell], shells.k[way.wave, end.shell]
    above, chords = way.distance_above[end.shell], steps[0]
    reach, direction = end.span / (u_top * end.u), float(way.direction)
    for j in range(len(p)):  # as in `_cross_whole`
        squared = p[j] * p[j]
        etas = math.sqrt(u_top * u_top - squared) + math.sqrt(end.u * end.u - squared)
        # From a discontinuity there is nothing to cross, and an upgoing ray may be too flat for below.
        chords[j] = reach * p[j] / etas if reach else 0.0
    short = len(p)
    while short > 0 and not abs(k * chords[short - 1]) <= _SHORT:  # chords grow with p
        short -= 1
        x[short] -= direction * (above[short] + _arc(chords[short], k))
    for j in range(short):
        x[j] -= direction * (above[j] + _short_arc(chords[j], k))


@pasted
def _curve(
    shells: Shells, table: Table, ends: tuple[_End, _End], p: Floats, x: Floats, steps: Floats
) -> tuple[int, int]:
    """Fill in the distances x(p) between these ends, and return the range of samples to search."""
    samples, p_max = table.p, min(ends[0].p_max, ends[1].p_max)
    n = len(samples)
    while n > 0 and samples[n - 1] > p_max:
        n -= 1
    for j in range(n):
        p[j], x[j] = samples[j], table.distance[j]
    for i in range(2):
        way = table.receiver if i else table.source
        if _is_buried(ends[i], way.top):
            _move_end(shells, way, ends[i], p[:n], x, steps)
    if 0 < n < len(samples):
        p[n], x[n] = p_max, _shoot(shells, table, ends, p_max, steps)[0]
        n += 1
    if table.branch == 0 or n == 0:
        return 0, n
    caustic = 0
    for j in range(n):
        if x[j] < x[caustic]:
            caustic = j
    return (caustic, n) if table.branch > 0 else (0, caustic + 1)


@pasted
def _tolerance(target: float) -> float:
    return min(_CLOSE_ENOUGH, max(_NEAR_SHARE * target, 1e-10))


@pasted
def _refine(
    shells: Shells,
    table: Table,
    ends: tuple[_End, _End],
    target: float,
    bracket: tuple[float, float, float, float],
    steps: Floats,
) -> tuple[float, float]:
    """Return the p and time of the ray in a bracket, by false position (Anderson-Björck).

    The time is infinite if the bracket holds a jump in distance and no ray.
    """
    a, miss_a, b, miss_b = bracket
    time, close = math.inf, _tolerance(target)
    for _ in range(60):
        p = b - miss_b * (b - a) / (miss_b - miss_a) if miss_a != miss_b else b
        distance, time = _shoot(shells, table, ends, max(p, 0.0), steps)
        miss = distance - target
        if miss * miss_b < 0:
            a, miss_a = b, miss_b
        elif miss != 0:
            shrink = 1 - miss / miss_b
            miss_a *= shrink if shrink > 0 else 0.5
        b, miss_b = max(p, 0.0), miss
        if abs(miss) < close:
            break
    return b, time - b * miss_b if abs(miss_b) < _CLOSE_ENOUGH else math.inf


@inlined
def _brackets(x: Floats, j: int, target: float, close: float) -> bool:
    miss, next_miss = x[np.uint64(j)] - target, x[np.uint64(j + 1)] - target
    return bool((miss * next_miss <= 0) | (abs(miss) < close))


@inlined
def _next_bracket(x: Floats, j: int, stop: int, target: float) -> int:
    """Return the first sample from j on that lies beside the target, or else at least `stop`."""
    close = _tolerance(target)
    while j + _SCANNED <= stop:
        any_brackets = False
        for i in range(_SCANNED):  # without a branch, so that several are tested at once
            any_brackets |= _brackets(x, j + i, target, close)
        if any_brackets:
            break
        j += _SCANNED
    while j < stop and not _brackets(x, j, target, close):
        j += 1
    return j


def first_arrivals(
    shells: Shells, table: Table, source: Floats, receiver: Floats, distance: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each row's earliest p and time, or NaN, and its lead on the next distinct arrival.

    The ends are given by their radii. Neighbours with the same two share their work.
    """
    found, samples = np.full((3, len(distance)), np.nan), np.empty((4, len(table.p)))
    steps = np.empty((2, max(len(shells.radius), len(table.p))))
    _search(shells, table, source, receiver, distance, samples, steps, found)
    return found[0], found[1], found[2]


@in_place
def _search(
    shells: Shells,
    table: Table,
    source: Floats,
    receiver: Floats,
    distance: Floats,
    samples: Floats,
    steps: Floats,
    out: Floats,
) -> None:
    p, x, rays, times = samples[0], samples[1], samples[2], samples[3]
    found_p, found_time, lead = out[0], out[1], out[2]
    ends = _End(0, 0.0, 0.0, 0.0, 0.0), _End(0, 0.0, 0.0, 0.0, 0.0)
    first = stop = ZERO
    leaving, arriving = table.source, table.receiver
    for row in range(len(distance)):
        if row == 0 or source[row] != source[row - 1] or receiver[row] != receiver[row - 1]:
            ends = (
                _place(shells, leaving.wave, leaving.direction, leaving.top, source[row]),
                _place(shells, arriving.wave, arriving.direction, arriving.top, receiver[row]),
            )
            first, stop = _curve(shells, table, ends, p, x, steps)
        target, best, found, lead[row] = distance[row], math.inf, 0, math.inf
        j = _next_bracket(x, first, stop - 1, target)
        while j < stop - 1:
            bracket = p[j], x[j] - target, p[j + 1], x[j + 1] - target
            ray, time = _refine(shells, table, ends, target, bracket, steps)
            rays[found], times[found], found = ray, time, found + 1
            if time < best:
                best, found_p[row], found_time[row] = time, ray, time
            j = _next_bracket(x, j + 1, stop - 1, target)
        for j in range(found):
            if abs(rays[j] - found_p[row]) > DISTINCT * found_p[row]:
                lead[row] = min(lead[row], times[j] - best)
        if best == math.inf and stop > 0:
            # The flattest ray runs on along its boundary, or over the seam with the next branch.
            flattest, beyond = p[stop - 1], target - x[stop - 1]
            if abs(beyond) < _SEAM or (table.along and beyond > 0):
                found_p[row] = flattest
                found_time[row] = (
                    _shoot(shells, table, ends, flattest, steps)[1] + flattest * beyond
                )


@pasted
def _power(base: float, exponent: float) -> float:
    """Return base ** exponent; by a series good to 1e-11 where both are near 1, as in a thin shell."""
    t = (base - 1) / (base + 1)
    z = 2 * exponent * t * (1 + t * t * (1 / 3 + t * t * (1 / 5 + t * t * (1 / 7))))
    if max(abs(t), abs(z)) > _SLIGHT:
        return math.exp(math.log(base) * exponent)
    return 1 + z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720))))))


@pasted
def _tangent(angle: float) -> float:
    """Return the tangent of an angle; by a series if that is small."""
    if abs(angle) > _SLIGHT:
        return math.tan(angle)
    s = angle * angle
    return angle * (1 + s * (1 / 3 + s * (2 / 15 + s * (17 / 315))))


@inlined
def _append(profile: Floats, n: int, radius: float, distance: float, time: float) -> int:
    at = np.uint64(n + 1)
    profile[0, at] = radius
    profile[1, at], profile[2, at] = profile[1, at - _ONE] + distance, profile[2, at - _ONE] + time
    return n + 1


@inlined
def _append_in_pieces(
    profile: Floats, n: int, p: float, u: float, k: float, end: float, dx: float, dt: float
) -> int:
    """Append a step that starts where the slowness is u, in pieces of at most LONGEST_STEP."""
    if dx < LONGEST_STEP:
        return _append(profile, n, end, dx, dt)
    pieces, top, eta = int(dx / LONGEST_STEP) + 1, profile[0, n], math.sqrt(u * u - p * p)
    turn = _tangent(k * dx / pieces)
    for _ in range(1, pieces):  # η/p is the tangent of the ray's dip, which falls by k × distance
        before, eta = eta, p * (eta - p * turn) / max(p + eta * turn, 1e-300)
        radius = top * _power((p * p + eta * eta) / (u * u), 0.5 / k)
        n, dt = (
            _append(profile, n, radius, dx / pieces, (before - eta) / k),
            dt - (before - eta) / k,
        )
    return _append(profile, n, end, dx / pieces, dt)


@inlined
def _append_part(
    profile: Floats, n: int, p: float, u: float, u_end: float, k: float, end: float, span: float
) -> int:
    """Append the way through a part of a shell, to the radius `end` or to the turning point."""
    if u <= p or end >= profile[0, n]:
        return n
    dx, dt = _cross(p, u, u_end, k, span)
    end = end if u_end > p else profile[0, n] * (p / u) ** (1 / k)
    return _append_in_pieces(profile, n, p, u, k, end, dx, dt)


@pasted
def _descend(
    shells: Shells,
    w: int,
    first: int,
    stop: int,
    p: float,
    ends: tuple[_End, _End],
    profile: Floats,
    index: Ints,
) -> tuple[int, int]:
    """Follow a ray down through some shells, until their end or its turning point.

    Fills three rows of `profile` with the radius, distance and time reached by each step, and `index`
    with the step reached at each node. Returns the steps that reach the two ends.
    """
    radius, u_top, u_bottom, k, span = shells
    steps = profile[3:]
    whole = _cross_whole(shells, w, first, stop, p, steps)
    profile[0, 0], profile[1, 0], profile[2, 0] = radius[first], 0.0, 0.0
    n = at_source = at_receiver = ZERO
    source, receiver = ends
    upper = int(receiver.radius > source.radius)
    for s in range(np.uint64(first), np.uint64(min(whole + 1, stop))):
        index[s], u, done, below = n, u_top[w, s], 0.0, radius[s + _ONE]
        if np.int64(s) == source.shell or np.int64(s) == receiver.shell:
            for i in (upper, 1 - upper):
                end = ends[i]
                if np.int64(s) == end.shell:
                    n = _append_part(profile, n, p, u, end.u, k[w, s], end.radius, end.span - done)
                    u, done = min(end.u, u) if u <= p else end.u, end.span
                    at_source, at_receiver = (at_source, n) if i else (n, at_receiver)
        elif np.int64(s) < whole:
            n = _append_in_pieces(profile, n, p, u, k[w, s], below, steps[0, s], steps[1, s])
            continue
        n = _append_part(profile, n, p, u, u_bottom[w, s], k[w, s], below, span[w, s] - done)
    index[min(whole + 1, stop) : stop + 1] = n
    return at_source if source.shell <= whole else n, at_receiver if receiver.shell <= whole else n


def draw(
    shells: Shells,
    passes: Ints,
    itinerary: Ints,
    source: Floats,
    receiver: Floats,
    distance: Floats,
    p: Floats,
    total_time: Floats,
    capacity: int,
) -> tuple[Ints, Floats, Floats, Floats, Ints]:
    """Return the offsets of rays, and the angle, radius, step time and step wave of their nodes.

    Row i follows ``passes[itinerary[i, 0]:itinerary[i, 1]]``, between two radii.
    """
    offsets = np.zeros(len(p) + 1, dtype=np.int64)
    angle, radius, time = np.empty(capacity), np.empty(capacity), np.empty(capacity)
    wave = np.empty(capacity, dtype=np.int8)
    nodes = len(shells.radius)
    profile = np.empty((5, 2 * nodes + int(2 * math.pi / LONGEST_STEP) + 7))
    index = np.empty(nodes, dtype=np.int64)
    asked, drawn = (source, receiver, distance, p, total_time), (offsets, angle, radius, time, wave)
    _draw(shells, passes, itinerary, asked, profile, index, drawn)
    used = slice(offsets[-1])
    return offsets, angle[used], radius[used], time[used], wave[used]


@in_place
def _draw(
    shells: Shells,
    passes: Ints,
    itinerary: Ints,
    asked: tuple[Floats, Floats, Floats, Floats, Floats],
    profile: Floats,
    index: Ints,
    drawn: tuple[Ints, Floats, Floats, Floats, Ints],
) -> None:
    (source, receiver, distance, p, total_time), (offsets, angle, radius, time, wave) = asked, drawn
    n = offsets[0]
    for row in range(len(p)):
        route = passes[itinerary[row, 0] : itinerary[row, 1]]
        if len(route):
            start = n
            ends = (
                _place(shells, route[0, 1], route[0, 0], route[0, 2], source[row]),
                _place(shells, route[-1, 1], -route[-1, 0], route[-1, 2], receiver[row]),
            )
            angle[n], radius[n], time[n], wave[n] = 0.0, source[row], 0.0, route[0, 1]
            n, taken = _follow(
                shells, route, ends, p[row], profile, index, n, angle, radius, time, wave
            )
            if math.isnan(taken):
                _run_along(angle[start:n], time[start:n], distance[row], p[row])
            else:
                _reach_station(angle[start:n], time[start:n], distance[row], total_time[row], taken)
        offsets[row + 1] = n


@pasted
def _follow(
    shells: Shells,
    route: Ints,
    ends: tuple[_End, _End],
    p: float,
    profile: Floats,
    index: Ints,
    n: int,
    angle: Floats,
    radius: Floats,
    time: Floats,
    wave: Ints,
) -> tuple[int, float]:
    """Append the steps of one ray after node n. Return the new count of nodes, and their time.

    A step along a boundary covers no distance yet, and its time is NaN.
    """
    at_source, at_receiver, taken = 0, 0, 0.0
    elsewhere = _End(-1, 0.0, 0.0, 0.0, 0.0)
    for i in range(len(route)):
        direction, w, top, a, b = route[i, 0], route[i, 1], route[i, 2], route[i, 3], route[i, 4]
        if i == 0 or w != route[i - 1, 1] or top != route[i - 1, 2]:
            # One descent serves all the following passes of this wave in this region.
            stop, j = top, i
            while j < len(route) and route[j, 1] == w and route[j, 2] == top:
                stop = max(stop, route[j, 3], route[j, 4])
                j += 1
            stops_short = j == len(route) and _is_buried(ends[1], top)
            met = ends[0] if i == 0 else elsewhere, ends[1] if stops_short else elsewhere
            stop = max(stop, met[0].shell + 1, met[1].shell + 1)
            at_source, at_receiver = _descend(shells, w, top, stop, p, met, profile, index)
        if direction in (ABOVE, BELOW):
            beside = shells.radius[a] + math.copysign(_OFF_BOUNDARY, direction)
            for dt, r in ((0.0, beside), (math.nan, beside), (0.0, shells.radius[a])):
                n += 1
                angle[n], radius[n], time[n], wave[n] = angle[n - 1], r, dt, w
            taken = math.nan
            continue
        first = at_source if a == SOURCE else index[a]
        count = max(((at_receiver if b == RECEIVER else index[b]) - first) * direction, 0)
        if direction == DOWN:  # a constant lets the processor take several steps at once
            taken += _copy_steps(profile, first, count, ZERO + DOWN, n, angle, radius, time)
        else:
            taken += _copy_steps(profile, first, count, ZERO + UP, n, angle, radius, time)
        for node in range(np.uint64(n + 1), np.uint64(n + 1 + count)):
            wave[node] = w
        n += count
    return n + 1, taken


@inlined
def _copy_steps(
    profile: Floats,
    first: int,
    count: int,
    direction: int,
    n: int,
    angle: Floats,
    radius: Floats,
    time: Floats,
) -> float:
    """Append some steps of a profile after node n, and return their time."""
    covered, start = angle[n], profile[1, first]
    for j in range(count):
        node = np.uint64(n + 1 + j)
        left, reached = np.uint64(first + direction * j), np.uint64(first + direction * (j + 1))
        angle[node] = covered + direction * (profile[1, reached] - start)
        radius[node] = profile[0, reached]
        time[node] = direction * (profile[2, reached] - profile[2, left])
    return float(direction * (profile[2, first + direction * count] - profile[2, first]))


@helper
def _reach_station(
    angle: Floats, time: Floats, distance: float, total: float, taken: float
) -> None:
    """Make a ray end at `distance`, and its times add up to `total`."""
    stretch = distance / angle[-1] if angle[-1] > 0 else 1.0
    slow_down = total / taken if taken > 0 else 1.0
    for i in range(len(angle)):
        angle[i] *= stretch
        time[i] *= slow_down


@pasted
def _run_along(angle: Floats, time: Floats, distance: float, p: float) -> None:
    """Share the distance that is missing among the steps along a boundary."""
    boundary_steps, added = 0, 0.0
    for i in range(len(time)):
        boundary_steps += math.isnan(time[i])
    step = max(distance - angle[-1], 0.0) / boundary_steps
    for i in range(len(time)):
        if math.isnan(time[i]):
            time[i], added = p * step, added + step
        angle[i] += added
