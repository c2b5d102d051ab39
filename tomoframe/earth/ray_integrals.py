"""The compiled loops that find and draw rays.

With u = r/v and η = √(u² − p²), a shell in which u ∝ r^k takes the time [η]/k to cross, over the
distance [arccos(p/u)]/k. Distances are in radians and p is in s/rad.
"""

import math
from typing import NamedTuple

import numpy as np

from tomoframe.arrays import Floats, Ints
from tomoframe.earth.shells import Shells
from tomoframe.runtime.jit import compiled, helper, inlined

# A pass is (direction, wave, top node of its region, start node, end node). It goes down, up, or
# along a boundary on one side of it.
DOWN, UP, ABOVE, BELOW = 1, -1, 2, -2
SOURCE = -1  # stands for the start node of the first pass

JUST_UNDER = 1 - 1e-13  # keeps a grazing ray from turning through rounding
LONGEST_STEP = math.radians(1.0)  # a chord this long leaves the ray by under 1 km
_CLOSE_ENOUGH = 1e-5  # of a distance: 64 m. The time is corrected for what is left.
_DISTINCT = 0.02  # of p; closer arrivals come from kinks in the table, not from a triplication
_SHORT = 0.2  # up to which the series for arcsin is good to 1e-10
_SLIGHT = 0.06  # up to which the series for a power and a tangent are used
_ONE = np.uint64(1)  # unsigned indices spare numba a test for negative ones
_SCANNED = 32  # samples
_OFF_BOUNDARY = 1e-3  # km; puts a boundary wave clearly on its own side


class Table(NamedTuple):
    """What the search needs to know of one phase."""

    columns: Ints  # the (wave, first shell, stop shell) that it runs through
    crossings: Floats  # how often it crosses each (wave, shell), from a surface source
    wave: int  # of the first leg
    direction: int  # of the first leg
    along: bool  # whether it runs along a boundary, at the only p
    branch: int  # 1 or -1 to search only above or below the p of least distance
    p: Floats
    distance: Floats  # by p, from a surface source
    distance_above: Floats  # by (node, p): what the first wave covers above that node


class _Source(NamedTuple):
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


@inlined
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
    """Return the distance and time of a phase whose source is at the surface."""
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


@compiled
def tabulate(
    shells: Shells, columns: Ints, crossings: Floats, w: int, mantle_shells: int, p: Floats
) -> tuple[Floats, Floats]:
    """Return the `distance` and `distance_above` of a Table."""
    _, u_top, u_bottom, k, span = shells
    distance, steps = np.empty(len(p)), np.empty((2, len(shells.radius)))
    above = np.zeros((mantle_shells + 1, len(p)))
    for j in range(len(p)):
        distance[j] = _from_surface(shells, columns, crossings, p[j], steps)[0]
        for s in range(mantle_shells):
            if min(u_top[w, s], u_bottom[w, s]) <= p[j]:
                break
            dx, _dt = _cross(p[j], u_top[w, s], u_bottom[w, s], k[w, s], span[w, s])
            above[s + 1, j] = above[s, j] + dx
    return distance, above


@helper
def _place_source(shells: Shells, w: int, direction: int, depth: float) -> _Source:
    radius = shells.radius[0] - depth
    s, p_max = 0, math.inf
    while s < len(shells.radius) - 2 and shells.radius[s + 1] >= radius:
        p_max = min(p_max, shells.u_top[w, s], shells.u_bottom[w, s])
        s += 1
    u_top, k = shells.u_top[w, s], shells.k[w, s]
    log_ratio = k * math.log(radius / shells.radius[s])
    u = u_top * math.exp(log_ratio)
    # From a discontinuity, an upgoing ray never meets the velocity below.
    if direction == DOWN or radius < shells.radius[s]:
        p_max = min(p_max, u_top, u)
    return _Source(s, radius, u, -u_top * u_top * math.expm1(2 * log_ratio) / k, p_max * JUST_UNDER)


@inlined
def _cross_to_source(p: float, u_top: float, k: float, source: _Source) -> tuple[float, float]:
    if source.span == 0:
        return 0.0, 0.0
    return _cross(p, u_top, source.u, k, source.span)


@helper
def _shoot(
    shells: Shells, table: Table, source: _Source, p: float, steps: Floats
) -> tuple[float, float]:
    """Return the distance and time of a phase from its true source."""
    u_top, k, w = shells.u_top, shells.k, table.wave
    x_above, t_above = _cross_to_source(p, u_top[w, source.shell], k[w, source.shell], source)
    for s in range(_cross_whole(shells, w, 0, source.shell, p, steps)):
        x_above += steps[0, s]
        t_above += steps[1, s]
    distance, time = _from_surface(shells, table.columns, table.crossings, p, steps)
    return distance - table.direction * x_above, time - table.direction * t_above


@helper
def _curve(
    shells: Shells, table: Table, source: _Source, p: Floats, x: Floats, steps: Floats
) -> tuple[int, int]:
    """Fill in the distances x(p) from this source, and return the range of samples to search."""
    u_top, k = shells.u_top[table.wave, source.shell], shells.k[table.wave, source.shell]
    samples, distance, above = table.p, table.distance, table.distance_above[source.shell]
    n = len(samples)
    while n > 0 and samples[n - 1] > source.p_max:
        n -= 1
    chords, reach, direction = steps[0], source.span / (u_top * source.u), float(table.direction)
    for j in range(n):  # as in `_cross_whole`
        squared = samples[j] * samples[j]
        etas = math.sqrt(u_top * u_top - squared) + math.sqrt(source.u * source.u - squared)
        # From a discontinuity there is nothing to cross, and an upgoing ray may be too flat for below.
        chords[j] = reach * samples[j] / etas if reach else 0.0
    for j in range(n):
        p[j], x[j] = samples[j], distance[j] - direction * (above[j] + _short_arc(chords[j], k))
    for j in range(n - 1, -1, -1):  # chords grow with p
        if abs(k * chords[j]) <= _SHORT:
            break
        x[j] = distance[j] - direction * (above[j] + _arc(chords[j], k))
    if 0 < n < len(samples):
        p[n], x[n] = source.p_max, _shoot(shells, table, source, source.p_max, steps)[0]
        n += 1
    if table.branch == 0 or n == 0:
        return 0, n
    caustic = 0
    for j in range(n):
        if x[j] < x[caustic]:
            caustic = j
    return (caustic, n) if table.branch > 0 else (0, caustic + 1)


@helper
def _refine(
    shells: Shells,
    table: Table,
    source: _Source,
    target: float,
    bracket: tuple[float, float, float, float],
    steps: Floats,
) -> tuple[float, float]:
    """Return the p and time of the ray in a bracket, by false position (Anderson-Björck).

    The time is infinite if the bracket holds a jump in distance and no ray.
    """
    a, miss_a, b, miss_b = bracket
    time = math.inf
    for _ in range(60):
        p = b - miss_b * (b - a) / (miss_b - miss_a) if miss_a != miss_b else b
        distance, time = _shoot(shells, table, source, max(p, 0.0), steps)
        miss = distance - target
        if miss * miss_b < 0:
            a, miss_a = b, miss_b
        elif miss != 0:
            shrink = 1 - miss / miss_b
            miss_a *= shrink if shrink > 0 else 0.5
        b, miss_b = max(p, 0.0), miss
        if abs(miss) < _CLOSE_ENOUGH:
            break
    return b, time - b * miss_b if abs(miss_b) < _CLOSE_ENOUGH else math.inf


@inlined
def _brackets(x: Floats, j: int, target: float) -> bool:
    miss, next_miss = x[np.uint64(j)] - target, x[np.uint64(j + 1)] - target
    return bool((miss * next_miss <= 0) | (abs(miss) < _CLOSE_ENOUGH))


@inlined
def _next_bracket(x: Floats, j: int, stop: int, target: float) -> int:
    """Return the first sample from j on that lies beside the target, or else at least `stop`."""
    while j + _SCANNED <= stop:
        any_brackets = False
        for i in range(_SCANNED):  # without a branch, so that several are tested at once
            any_brackets |= _brackets(x, j + i, target)
        if any_brackets:
            break
        j += _SCANNED
    while j < stop and not _brackets(x, j, target):
        j += 1
    return j


@compiled
def first_arrivals(
    shells: Shells, table: Table, depth: Floats, distance: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each row's earliest p and time, or NaN, and its lead on the next distinct arrival.

    Neighbours of one depth share their work.
    """
    lead, rays, times = np.full(len(depth), np.inf), np.empty(len(table.p)), np.empty(len(table.p))
    found_p, found_time = np.full(len(depth), np.nan), np.full(len(depth), np.nan)
    p, x = np.empty(len(table.p)), np.empty(len(table.p))
    source = _Source(0, 0.0, 0.0, 0.0, 0.0)
    first = stop = 0
    steps = np.empty((2, max(len(shells.radius), len(table.p))))
    for row in range(len(depth)):
        if row == 0 or depth[row] != depth[row - 1]:
            source = _place_source(shells, table.wave, table.direction, depth[row])
            first, stop = _curve(shells, table, source, p, x, steps)
        target, best, found = distance[row], math.inf, 0
        if table.along and stop > 0 and target >= x[0]:
            found_p[row] = p[0]
            found_time[row] = _shoot(shells, table, source, p[0], steps)[1] + p[0] * (target - x[0])
        j = _next_bracket(x, first, stop - 1, target)
        while j < stop - 1:
            bracket = p[j], x[j] - target, p[j + 1], x[j + 1] - target
            ray, time = _refine(shells, table, source, target, bracket, steps)
            rays[found], times[found], found = ray, time, found + 1
            if time < best:
                best, found_p[row], found_time[row] = time, ray, time
            j = _next_bracket(x, j + 1, stop - 1, target)
        for j in range(found):
            if abs(rays[j] - found_p[row]) > _DISTINCT * found_p[row]:
                lead[row] = min(lead[row], times[j] - best)
    return found_p, found_time, lead


@inlined
def _power(base: float, exponent: float) -> float:
    """Return base ** exponent; by a series good to 1e-11 where both are near 1, as in a thin shell."""
    t = (base - 1) / (base + 1)
    z = 2 * exponent * t * (1 + t * t * (1 / 3 + t * t * (1 / 5 + t * t * (1 / 7))))
    if max(abs(t), abs(z)) > _SLIGHT:
        return math.exp(math.log(base) * exponent)
    return 1 + z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720))))))


@inlined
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


@inlined
def _descend(
    shells: Shells,
    w: int,
    first: int,
    stop: int,
    p: float,
    source: _Source,
    profile: Floats,
    index: Ints,
) -> int:
    """Follow a ray down through some shells, until their end or its turning point.

    Fills three rows of `profile` with the radius, distance and time reached by each step, and `index`
    with the step reached at each node. Returns the step that ends at the source.
    """
    radius, u_top, u_bottom, k, span = shells
    steps = profile[3:]
    whole = _cross_whole(shells, w, first, stop, p, steps)
    profile[0, 0], profile[1, 0], profile[2, 0] = radius[first], 0.0, 0.0
    n = at_source = 0
    for s in range(np.uint64(first), np.uint64(min(whole + 1, stop))):
        index[s], u, left, below = n, u_top[w, s], span[w, s], radius[s + _ONE]
        if np.int64(s) == source.shell:
            n = at_source = _append_part(
                profile, n, p, u, source.u, k[w, s], source.radius, source.span
            )
            u, left = min(source.u, u) if u <= p else source.u, left - source.span
        elif np.int64(s) < whole:
            n = _append_in_pieces(profile, n, p, u, k[w, s], below, steps[0, s], steps[1, s])
            continue
        n = _append_part(profile, n, p, u, u_bottom[w, s], k[w, s], below, left)
    index[min(whole + 1, stop) : stop + 1] = n
    return at_source if source.shell <= whole else n


@compiled
def draw(
    shells: Shells,
    passes: Ints,
    itinerary: Ints,
    depth: Floats,
    distance: Floats,
    p: Floats,
    total_time: Floats,
    capacity: int,
) -> tuple[Ints, Floats, Floats, Floats, Ints]:
    """Return the offsets of rays, and the angle, radius, step time and step wave of their nodes.

    Row i follows ``passes[itinerary[i, 0]:itinerary[i, 1]]``.
    """
    offsets = np.zeros(len(depth) + 1, dtype=np.int64)
    angle, radius, time = np.empty(capacity), np.empty(capacity), np.empty(capacity)
    wave = np.empty(capacity, dtype=np.int8)
    nodes = len(shells.radius)
    profile = np.empty((5, 2 * nodes + int(2 * math.pi / LONGEST_STEP) + 5))
    index = np.empty(nodes, dtype=np.int64)
    n = int(offsets[0])  # a literal 0 would have `_follow` compiled twice
    for row in range(len(depth)):
        route = passes[itinerary[row, 0] : itinerary[row, 1]]
        if len(route):
            start = n
            source = _place_source(shells, route[0, 1], route[0, 0], depth[row])
            angle[n], radius[n], time[n], wave[n] = 0.0, source.radius, 0.0, route[0, 1]
            n, taken = _follow(
                shells, route, source, p[row], profile, index, n, angle, radius, time, wave
            )
            if math.isnan(taken):
                _run_along(angle[start:n], time[start:n], distance[row], p[row])
            else:
                _reach_station(angle[start:n], time[start:n], distance[row], total_time[row], taken)
        offsets[row + 1] = n
    return offsets, angle[:n], radius[:n], time[:n], wave[:n]


@inlined
def _follow(
    shells: Shells,
    route: Ints,
    source: _Source,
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
    at_source, taken = 0, 0.0
    for i in range(len(route)):
        direction, w, top, a, b = route[i, 0], route[i, 1], route[i, 2], route[i, 3], route[i, 4]
        if i == 0 or w != route[i - 1, 1] or top != route[i - 1, 2]:
            # One descent serves all the following passes of this wave in this region.
            stop, j = source.shell + 1 if i == 0 else top, i
            while j < len(route) and route[j, 1] == w and route[j, 2] == top:
                stop = max(stop, route[j, 3], route[j, 4])
                j += 1
            split = source if i == 0 else _Source(-1, 0.0, 0.0, 0.0, 0.0)
            at_source = _descend(shells, w, top, stop, p, split, profile, index)
        if direction in (ABOVE, BELOW):
            beside = shells.radius[a] + math.copysign(_OFF_BOUNDARY, direction)
            for dt, r in ((0.0, beside), (math.nan, beside), (0.0, shells.radius[a])):
                n += 1
                angle[n], radius[n], time[n], wave[n] = angle[n - 1], r, dt, w
            taken = math.nan
            continue
        first = at_source if a == SOURCE else index[a]
        count = max((index[b] - first) * direction, 0)
        if direction == DOWN:  # a constant lets the processor take several steps at once
            taken += _copy_steps(profile, first, count, DOWN, n, angle, radius, time)
        else:
            taken += _copy_steps(profile, first, count, UP, n, angle, radius, time)
        wave[n + 1 : n + 1 + count] = w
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


@inlined
def _reach_station(
    angle: Floats, time: Floats, distance: float, total: float, taken: float
) -> None:
    """Make a ray end at `distance`, and its times add up to `total`."""
    stretch = distance / angle[-1] if angle[-1] > 0 else 1.0
    slow_down = total / taken if taken > 0 else 1.0
    for i in range(len(angle)):
        angle[i] *= stretch
        time[i] *= slow_down


@inlined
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
