"""Solve |∇T| = s by fast marching, to second order, with T = r τ for the distance r from the source.

τ is smooth at the source, where T has a cusp (Treister and Haber 2016). Arrays are (x, y, z), and
a plane has one node along y.
"""

import math

import numpy as np

import tomoframe as tf
from tomoframe.arrays import Bools, Floats, Ints

_PAD = 2  # closed nodes round the grid, so that the stencil needs no test of its edges
_FAR, _CLOSED = -1, -2  # in place of a node's slot in the heap


def mean_slowness(
    slowness: Floats,
    spacing: Floats,
    source: Floats,
    seeds: Floats,
    is_open: Bools | None = None,
    wanted: Bools | None = None,
) -> Floats:
    """Return τ at every node, for a source at a place measured from the first node.

    `seeds` has τ at the corners of the source's cell. The front enters only the nodes that are open,
    and stops once it has passed those that are `wanted`. A node that it does not reach takes the τ
    before it along z.
    """
    pads = [(_PAD, _PAD) if count > 1 else (0, 0) for count in slowness.shape]
    slots = np.full(slowness.shape, _FAR, dtype=np.int32)
    if is_open is not None:
        slots[~is_open] = _CLOSED
    slots = np.pad(slots, pads, constant_values=_CLOSED)
    marks = np.pad(np.ones(slowness.shape, bool) if wanted is None else wanted, pads)
    tau, times = np.pad(slowness, pads), np.full(slots.shape, np.inf)
    first = np.array([low for low, _ in pads])
    corners = np.ravel_multi_index(tuple((corners_of(source / spacing) + first).T), slots.shape)
    # Until a node is reached, `tau` holds its slowness; trial values wait in the heap.
    _march(
        tau.ravel(),
        times.ravel(),
        slots.ravel(),
        (marks & (slots == _FAR)).ravel(),
        np.array(slots.shape),
        spacing,
        source + first * spacing,
        corners,
        seeds,
    )
    inner = tuple(slice(low, low + n) for low, n in zip(first, slowness.shape, strict=True))
    return _filled(tau[inner], times[inner])


def corners_of(place: Floats) -> Ints:
    """Return the nodes round a place that is given in cells. On a node, that is the only one."""
    ends = [np.unique([math.floor(at + 1e-9), math.ceil(at - 1e-9)]) for at in place]
    return np.stack(np.meshgrid(*ends, indexing="ij"), axis=-1).reshape(-1, 3)


@tf.compiled
def _filled(tau: Floats, times: Floats) -> Floats:
    out = np.empty(tau.shape)
    for i in range(tau.shape[0]):
        for j in range(tau.shape[1]):
            last = tau[i, j, 0]
            for k in range(tau.shape[2]):
                if times[i, j, k] < math.inf:
                    last = tau[i, j, k]
                out[i, j, k] = last
    return out


@tf.inlined
def _upwind(
    tau: Floats, times: Floats, node: int, stride: int, slope: float, reach: float
) -> tuple[float, float, float]:
    """Return α and β of the derivative α τ − β along an axis, and the time that it leans on."""
    before, after = times[np.uint64(node - stride)], times[np.uint64(node + stride)]
    step, time = (-stride, before) if before <= after else (stride, after)
    if time == math.inf:
        return 0.0, 0.0, time
    slope = slope if step < 0 else -slope
    near, far = np.uint64(node + step), np.uint64(node + 2 * step)
    if times[far] <= time:
        return slope + 1.5 * reach, reach * (2 * tau[near] - 0.5 * tau[far]), time
    return slope + reach, reach * tau[near], time


@tf.inlined
def _root(
    x: tuple[float, float, float],
    y: tuple[float, float, float],
    z: tuple[float, float, float],
    idle: tuple[float, float, float],
    slowness: float,
) -> float:
    """Return the larger root of Σ (α τ − β)² = s², or NaN. The latest axis goes until it is causal."""
    (ax, bx, tx), (ay, by, ty), (az, bz, tz) = x, y, z
    while min(tx, ty, tz) < math.inf:
        a = ax * ax + ay * ay + az * az
        a += idle[0] * (tx == math.inf) + idle[1] * (ty == math.inf) + idle[2] * (tz == math.inf)
        b, c = ax * bx + ay * by + az * bz, bx * bx + by * by + bz * bz - slowness * slowness
        square = b * b - a * c
        if square >= 0:
            tau = (b + math.sqrt(square)) / a
            if ax * tau >= bx and ay * tau >= by and az * tau >= bz:
                return tau
        ux, uy, uz = (
            tx if tx < math.inf else -1.0,
            ty if ty < math.inf else -1.0,
            tz if tz < math.inf else -1.0,
        )
        if ux >= max(uy, uz):
            ax, bx, tx = 0.0, 0.0, math.inf
        elif uy >= uz:
            ay, by, ty = 0.0, 0.0, math.inf
        else:
            az, bz, tz = 0.0, 0.0, math.inf
    return math.nan


@tf.inlined
def _trial_time(
    tau: Floats,
    times: Floats,
    node: int,
    strides: tuple[int, int],
    offset: tuple[float, float, float],
    h: tuple[float, float, float],
    per_h: tuple[float, float, float],
) -> float:
    r = math.sqrt(offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2)
    per_r, slowness = 1 / r, tau[np.uint64(node)]
    px, py, pz = offset[0] * per_r, offset[1] * per_r, offset[2] * per_r
    x = _upwind(tau, times, node, strides[0], px, r * per_h[0])
    y = (
        _upwind(tau, times, node, strides[1], py, r * per_h[1])
        if strides[1]
        else (0.0, 0.0, math.inf)
    )
    z = _upwind(tau, times, node, 1, pz, r * per_h[2])
    # Beside the source's plane no neighbour is earlier, and yet r has a slope.
    idle = (
        px * px * (2 * abs(offset[0]) <= h[0]),
        py * py * (2 * abs(offset[1]) <= h[1]),
        pz * pz * (2 * abs(offset[2]) <= h[2]),
    )
    for _ in range(2):
        found = _root(x, y, z, idle, slowness)
        if found > 0:
            return found * r
        idle = 0.0, 0.0, 0.0
    return float(min(x[2] + h[0] * slowness, y[2] + h[1] * slowness, z[2] + h[2] * slowness))


@tf.inlined
def _sift_up(keys: Floats, nodes: Ints, slots: Ints, slot: int, key: float, node: int) -> None:
    at = np.uint64(slot)
    while keys[at >> np.uint64(1)] > key:  # keys[0] is below all
        parent = at >> np.uint64(1)
        keys[at], nodes[at] = keys[parent], nodes[parent]
        slots[nodes[at]], at = at, parent
    keys[at], nodes[at], slots[np.uint64(node)] = key, node, at


@tf.inlined
def _remove_first(keys: Floats, nodes: Ints, slots: Ints, count: int) -> None:
    """Take the earliest of `count` nodes off the heap: its gap sinks, and the last fills that."""
    last, at, one = np.uint64(count), np.uint64(1), np.uint64(1)
    key, node = keys[last], nodes[last]
    keys[last] = math.inf
    while at + at < last:
        child = at + at + np.uint64(keys[at + at + one] < keys[at + at])
        keys[at], nodes[at] = keys[child], nodes[child]
        slots[nodes[at]], at = at, child
    if count > 1:
        _sift_up(keys, nodes, slots, int(np.int64(at)), key, int(np.int64(node)))


@tf.compiled
def _march(
    tau: Floats,
    times: Floats,
    slots: Ints,
    wanted: Bools,
    shape: Ints,
    spacing: Floats,
    source: Floats,
    corners: Ints,
    seeds: Floats,
) -> None:
    keys, nodes = np.empty(len(tau) + 2), np.empty(len(tau) + 2, dtype=np.uint32)
    keys[0], count, left = -math.inf, 0, wanted.sum()
    h, plane = (spacing[0], spacing[1], spacing[2]), shape[1] * shape[2]
    per_h, strides = (1 / h[0], 1 / h[1], 1 / h[2]), (plane, shape[2] * (shape[1] > 1))
    for turn in range(-len(corners), len(tau) + len(corners)):
        # The corners are first all fixed, and then each passes the front on.
        if turn < len(corners):
            node = corners[turn]
        elif count and left:
            node = np.int64(nodes[1])
        else:
            break
        i, rest = divmod(np.uint32(node), np.uint32(plane))
        j, k = divmod(rest, np.uint32(shape[2]))
        x, y, z = i * h[0] - source[0], j * h[1] - source[1], k * h[2] - source[2]
        r = math.sqrt(x * x + y * y + z * z)
        if turn < 0:
            tau[node], times[node], slots[node] = seeds[turn], seeds[turn] * r, _CLOSED
            continue
        if turn >= len(corners):
            tau[node], times[node] = keys[1] / r, keys[1]
            _remove_first(keys, nodes, slots, count)
            slots[node], count = _CLOSED, count - 1
        left -= wanted[node]
        for side in range(6 if strides[1] else 4):
            sign, axis = 2 * (side & 1) - 1, side >> 1
            other = node + sign * (1 if axis == 0 else plane if axis == 1 else strides[1])
            slot = int(np.int64(slots[np.uint64(other)]))
            if slot == _CLOSED:
                continue
            offset = (
                x + sign * h[0] * (axis == 1),
                y + sign * h[1] * (axis == 2),
                z + sign * h[2] * (axis == 0),
            )
            time = _trial_time(tau, times, other, strides, offset, h, per_h)
            if slot == _FAR:
                count = slot = count + 1
            elif time >= keys[slot]:
                continue
            _sift_up(keys, nodes, slots, slot, time, other)
