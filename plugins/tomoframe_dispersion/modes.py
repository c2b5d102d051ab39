"""Rayleigh and Love modes of a layered sphere, by finite elements of degree four.

At a frequency ω, a mode's energy xᵀ(K₀ − ω²M + k K₁ + k² K₂)x is stationary and zero, where
k² = (ω a / c)² − ¼. The negative pivots of that banded matrix count the branches below ω, so no root
can be skipped or swapped. Gravity acts in Cowling's approximation.

A column is an array of layers, each with the quantities below at its top and at its bottom.
"""

import math

import numpy as np
from numpy.polynomial import legendre

import tomoframe as tf
from tomoframe.arrays import Floats, Ints

DEPTH, VPV, VSV, DENSITY, VPH, VSH, ETA, BULK_LOSS, SHEAR_LOSS, GRAVITY = range(10)
QUANTITIES = 10
NEWTON = 6.6743e-8  # G, for g/cm³ and s
_MOST_ELEMENTS = 600
_DECAY = 8.0  # e-folds, after which the mesh ends
_PHASE = 3.0  # radians across an element
_SIDE = 2e-5  # of k: how far to either side of a root the branches are counted
_NEARBY = 1e-3  # of ω, for the kernels of group velocity

# Index 0 is for solids. In a fluid, V lies at the Gauss points, or else a false mode appears.
_NODES = np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])
_POINTS = np.array([_NODES, [*legendre.leggauss(4)[0], 0]])
_WEIGHTS = np.array([np.array([9, 49, 64, 49, 9]) / 90, [*legendre.leggauss(4)[1], 0]])
_LAGRANGE = np.linalg.inv(legendre.legvander(_NODES, 4))
_SHAPES = legendre.legvander(_POINTS, 4) @ _LAGRANGE
_SLOPES = legendre.legvander(_POINTS, 3) @ legendre.legder(_LAGRANGE)


@tf.inlined
def _at(layer: Floats, depth: float, quantity: int) -> float:
    share = (depth - layer[0, DEPTH]) / (layer[1, DEPTH] - layer[0, DEPTH])
    return float(layer[0, quantity] + share * (layer[1, quantity] - layer[0, quantity]))


@tf.inlined
def _slowest(layer: Floats, end: int) -> float:
    """Return the least speed of a body wave. Waves along the edge of a fluid are slower still."""
    shear = min(layer[end, VSV], layer[end, VSH])
    return float(shear if shear > 0 else 0.9 * layer[end, VPV])


@tf.compiled
def _mesh(
    layers: Floats, a: float, omega: float, c: float, is_love: bool, spans: Floats, owner: Ints
) -> int:
    """Fill in the ends and the layer of each element, for a phase velocity c, and count them."""
    first, stop, deepest = 0, len(layers), layers[0, 0, DEPTH]
    while layers[first, 0, VSV] == 0 or layers[first, 1, DEPTH] == layers[first, 0, DEPTH]:
        first, deepest = first + 1, layers[first, 1, DEPTH]
    for n in range(first, stop):
        top, bottom = layers[n, 0, DEPTH], layers[n, 1, DEPTH]
        if bottom > top and is_love and layers[n, 0, VSV] == 0:
            stop = n
            break
        above = _slowest(layers[n], 0) * a - c * (a - top)
        below = _slowest(layers[n], 1) * a - c * (a - bottom)
        if bottom > top and min(above, below) < 0:  # the wave travels here
            deepest = bottom if below < 0 else top + (bottom - top) * above / (above - below)
    count, decay = 0, 0.0
    for n in range(first * is_love, stop):
        z, bottom = layers[n, 0, DEPTH], layers[n, 1, DEPTH]
        speeds = _slowest(layers[n], 0), _slowest(layers[n], 1)
        if n > first and layers[n, 0, VSV] == 0 < layers[n - 1, 1, VSV] and decay < _DECAY:
            # A thin slab of fluid over a rigid floor would guide a slow wave of its own.
            decay = _DECAY if decay > 0.8 * _DECAY else min(decay, 2.0)
        while bottom - z > 1e-7 and decay < _DECAY:
            if count == _MOST_ELEMENTS:
                return 0
            along = omega / c * a / (a - z)
            most = _PHASE * (1 + decay / 3) / max(along, omega / min(speeds))
            h = (bottom - z) / math.ceil((bottom - z) / min(most, (a - z) / 8))
            spans[count, 0], spans[count, 1], owner[count] = z, z + h, n
            share = (z + h / 2 - layers[n, 0, DEPTH]) / (bottom - layers[n, 0, DEPTH])
            across = omega / (speeds[0] + share * (speeds[1] - speeds[0]))
            rate = math.sqrt(max(along**2 - across**2, 0.0))
            decay += rate * max(z + h - max(z, deepest), 0.0)
            z, count = z + h, count + 1
    return count


@tf.compiled
def _media(layers: Floats, a: float, omega: float, spans: Floats, owner: Ints) -> Floats:
    """Return r, r² dr, density, A, C, F, L, N, η and gravity at each element's points."""
    media, dispersion = np.empty((len(owner), 5, 10)), 2 / math.pi * math.log(omega / (2 * math.pi))
    for e in range(len(owner)):
        layer, half = layers[owner[e]], (spans[e, 1] - spans[e, 0]) / 2
        fluid = int(layer[0, VSV] == 0)
        for q in range(5):
            z = spans[e, 0] + half * (1 + _POINTS[fluid, q])
            rho, eta, out = _at(layer, z, DENSITY), _at(layer, z, ETA), media[e, q]
            A, C = rho * _at(layer, z, VPH) ** 2, rho * _at(layer, z, VPV) ** 2
            L, N = rho * _at(layer, z, VSV) ** 2, rho * _at(layer, z, VSH) ** 2
            F = eta * (A - 2 * L)
            kappa, mu = (4 * (A + F - N) + C) / 9, (A + C - 2 * F + 5 * N + 6 * L) / 15
            bulk = dispersion * _at(layer, z, BULK_LOSS)
            shear = dispersion * _at(layer, z, SHEAR_LOSS)
            of_p = 1 + (kappa * bulk + 4 / 3 * mu * shear) / (kappa + 4 / 3 * mu)
            of_f = 1 + (kappa * bulk - 2 / 3 * mu * shear) / (kappa - 2 / 3 * mu) if shear else of_p
            out[0], out[1], out[2] = a - z, (a - z) ** 2 * half * _WEIGHTS[fluid, q], rho
            out[3], out[4], out[5] = A * of_p, C * of_p, F * of_f
            out[6], out[7], out[8] = L * (1 + shear), N * (1 + shear), eta
            out[9] = _at(layer, z, GRAVITY)
    return media


@tf.compiled
def _numbered(media: Floats, is_love: bool, is_clamped: bool) -> tuple[Ints, int, int]:
    """Return each element's unknowns of U and of V, how many are free, and the false modes."""
    places, n, false = np.zeros((len(media), 2, 5), dtype=np.int64), 0, 0
    for e in range(len(media)):
        solid, was_solid = media[e, 0, 6] > 0, e > 0 and media[e - 1, 0, 6] > 0
        for node in range(5):
            if node == 0 and e:
                places[e, 0, 0] = places[e - 1, 0, 4]
            elif not is_love:
                places[e, 0, node], n = n, n + 1
            if node == 0 and solid and was_solid:
                places[e, 1, 0] = places[e - 1, 1, 4]
            elif solid or node < 4:
                places[e, 1, node], n = n, n + 1
            else:
                places[e, 1, 4] = places[e, 1, 3]  # with no weight
        # Each U that touches no solid adds a mode near zero frequency.
        false += 0 if solid else 4 - was_solid
    last_is_solid = media[-1, 0, 6] > 0
    return places, n - is_clamped * (1 + (last_is_solid and not is_love)), false


@tf.inlined
def _add(band: Floats, i: int, j: int, value: float) -> None:
    band[min(i, j), abs(i - j)] += value


@tf.compiled
def _matrices(media: Floats, spans: Floats, places: Ints, size: int, is_love: bool) -> Floats:
    """Return K₀, K₁, K₂ and M, each with the entry (i, i + d) at [i, d]."""
    bands = np.zeros((4, size + 12, 5 if is_love else 10))
    K0, K1, K2, M = bands[0], bands[1], bands[2], bands[3]
    for e in range(len(media)):
        U, V, fluid = places[e, 0], places[e, 1], int(media[e, 0, 6] == 0)
        per_r = -2 / (spans[e, 1] - spans[e, 0])
        for q in range(5):
            at = media[e, q]
            r, w, rho, A, C, F, L, N, g = (
                at[0],
                at[1],
                at[2],
                at[3],
                at[4],
                at[5],
                at[6],
                at[7],
                at[9],
            )
            K0[V[q], 0] -= w * 2 * N / r**2
            K2[V[q], 0] += w * (N if is_love else A) / r**2
            M[V[q], 0] += w * rho
            of_u = 4 * (A - N) / r**2 + 4 * rho * (math.pi * NEWTON * rho * (g > 0) - g / r)
            for i in range(5):
                u, du = _SHAPES[fluid, q, i], per_r * _SLOPES[fluid, q, i]
                shear = du - u / r
                for j in range(i, 5):
                    u2, du2 = _SHAPES[fluid, q, j], per_r * _SLOPES[fluid, q, j]
                    if not fluid:
                        K0[V[i], V[j] - V[i]] += w * L * shear * (du2 - u2 / r)
                    if not is_love:
                        mixed, d = 2 * F / r * (du * u2 + u * du2), U[j] - U[i]
                        K0[U[i], d] += w * (C * du * du2 + mixed + of_u * u * u2)
                        M[U[i], d] += w * rho * u * u2
                if not is_love:
                    _add(K1, U[i], V[q], w / r * (u * (rho * g - 2 * (A - N) / r) - F * du))
                    _add(K1, U[q], V[i], w / r * L * shear)
            K2[U[q], 0] += w * L / r**2 * (not is_love)
    return bands


@tf.inlined
def _factored(bands: Floats, omega: float, k: float, size: int, H: Floats) -> int:
    """Fill H with the LDLᵀ factors of the matrix at k, and count its negative pivots."""
    width, negative = H.shape[1], 0
    for i in range(size):
        for d in range(width):
            H[i, d] = bands[0, i, d] + k * bands[1, i, d] - omega**2 * bands[3, i, d]
        H[i, 0] += k * k * bands[2, i, 0]
    for i in range(size):
        negative += H[i, 0] < 0
        H[i, 0] = 1 / H[i, 0]
        for d in range(1, min(width, size - i)):
            factor, row, pivots = H[i, d] * H[i, 0], H[np.uint64(i + d)], H[np.uint64(i)]
            if factor != 0:
                for j in range(np.uint64(width - d)):
                    row[j] -= factor * pivots[j + np.uint64(d)]
    return negative


@tf.inlined
def _improve(bands: Floats, k: float, size: int, H: Floats, x: Floats, y: Floats) -> None:
    """Replace x by H⁻¹ (∂H/∂k) x, scaled."""
    width, largest = H.shape[1], 0.0
    y[:] = 0
    for i in range(size):
        y[i] += 2 * k * bands[2, i, 0] * x[i]
        for d in range(1, width):
            y[i] += bands[1, i, d] * x[np.uint64(i + d)]
            y[np.uint64(i + d)] += bands[1, i, d] * x[i]
        for d in range(1, width):
            y[np.uint64(i + d)] -= H[i, d] * H[i, 0] * y[i]
    for i in range(size - 1, -1, -1):
        for d in range(1, width):
            y[i] -= H[i, d] * x[np.uint64(i + d)]
        x[i] = y[i] * H[i, 0]
        largest = max(largest, abs(x[i]))
    for i in range(size):
        x[i] /= largest


@tf.inlined
def _form(band: Floats, x: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        row = band[i, 0] * x[i] / 2
        for d in range(1, band.shape[1]):
            row += band[i, d] * x[np.uint64(i + d)]
        total += 2 * row * x[i]
    return total


@tf.compiled
def _root(bands: Floats, size: int, omega: float, k: float, below: int) -> tuple[float, Floats]:
    """Return the k at which the count of negative pivots falls to `below`, or NaN; and its mode."""
    H, x, y = np.zeros(bands.shape[1:]), np.zeros(bands.shape[1]), np.zeros(bands.shape[1])
    low, high, x[:size] = 0.0, math.inf, 1.0
    for _ in range(200):
        count = _factored(bands, omega, k, size, H)
        low, high = (k, high) if count > below else (low, k)
        _improve(bands, k, size, H, x, y)
        constant = _form(bands[0], x, size) - omega**2 * _form(bands[3], x, size)
        linear, square = _form(bands[1], x, size), _form(bands[2], x, size)
        best = (math.sqrt(max(linear**2 - 4 * square * constant, 0.0)) - linear) / (2 * square)
        is_inside = low * (1 - 1e-9) <= best <= high * (1 + 1e-9)
        if high - low < 4 * _SIDE * k and is_inside and abs(best - k) < 2 * _SIDE * k:
            return best, x
        if high < 1 or high - low < 1e-13 * k:
            break
        if is_inside and 0 <= count - below <= 1 and k / 2 < best < 2 * k:
            k = best * (1 + _SIDE if high - best > best - low else 1 - _SIDE)
        else:
            k = 1.2 * low if high == math.inf else (low + high) / 2 if low else high / 1.2
            for i in range(size):  # x may be another mode
                x[i] += 0.1 * math.cos(i * i)
    return math.nan, x


@tf.compiled
def _add_kernels(
    media: Floats, spans: Floats, owner: Ints, places: Ints, x: Floats, k: float, omega: float,
    is_love: bool, factor: float, out: Floats,
) -> None:  # fmt: skip
    """Add to each layer `factor` times the energy's change with the logarithm of each quantity."""
    for e in range(len(media)):
        fluid, per_r, own = (
            int(media[e, 0, 6] == 0),
            -2 / (spans[e, 1] - spans[e, 0]),
            out[owner[e]],
        )
        for q in range(5):
            at, u, du, dv, v = media[e, q], 0.0, 0.0, 0.0, x[places[e, 1, q]]
            r, w, rho, A, C, F, L, N, eta = (
                at[0],
                at[1],
                at[2],
                at[3],
                at[4],
                at[5],
                at[6],
                at[7],
                at[8],
            )
            for i in range(5):
                up = x[places[e, 0, i]] * (not is_love)
                u, du = u + _SHAPES[fluid, q, i] * up, du + per_r * _SLOPES[fluid, q, i] * up
                dv += per_r * _SLOPES[0, q, i] * x[places[e, 1, i]]
            f = (2 * u - k * v) / r * (not is_love)
            of_l, of_n = (dv + (k * u - v) / r) ** 2, (k * k - 2) * (v / r) ** 2 - f * f
            of_f, w = 2 * du * f, w * factor
            own[VSV] += w * 2 * L * (of_l - 2 * eta * of_f)
            own[VSH] += w * 2 * N * of_n
            own[VPV] += w * 2 * C * du * du
            own[VPH] += w * 2 * A * (f * f + eta * of_f)
            own[ETA] += w * F * of_f
            elastic = C * du * du + F * of_f + A * f * f + L * of_l + N * of_n
            weight = 2 * rho * u * (4 * math.pi * NEWTON * rho * u * (at[9] > 0) - at[9] * f)
            own[DENSITY] += w * (elastic + weight - omega**2 * rho * (u * u + v * v))


@tf.compiled
def _mode(
    layers: Floats, a: float, omega: float, c: float, is_love: bool, overtone: int, spans: Floats,
    owner: Ints, share: float, kernels: Floats,
) -> tuple[float, float]:  # fmt: skip
    """Return the phase and group velocity on a mesh. Add a `share` of the former's kernels."""
    media, last = _media(layers, a, omega, spans, owner), owner[-1]
    is_on_a_fluid = last + 1 < len(layers) and layers[last + 1, 0, VSV] == 0
    is_free = is_love and is_on_a_fluid and spans[-1, 1] > layers[last, 1, DEPTH] - 1e-6
    places, size, false = _numbered(media, is_love, not is_free)
    bands = _matrices(media, spans, places, size, is_love)
    k, x = _root(bands, size, omega, omega * a / c, overtone + false)
    nu = math.sqrt(k * k + 0.25)
    slope = _form(bands[1], x, size) + 2 * k * _form(bands[2], x, size)
    if share and k > 0:
        factor = share * k / (nu**2 * slope)
        _add_kernels(media, spans, owner, places, x, k, omega, is_love, factor, kernels)
    return omega * a / nu, a * nu * slope / (2 * omega * k * _form(bands[3], x, size))


@tf.compiled
def _settled(
    layers: Floats, a: float, omega: float, c: float, is_love: bool, overtone: int, is_group: bool,
    kernels: Floats,
) -> tuple[float, float]:  # fmt: skip
    """Return both velocities on a mesh that suits them, starting from a guess of the first."""
    spans, owner = np.empty((2, _MOST_ELEMENTS, 2)), np.empty((2, _MOST_ELEMENTS), dtype=np.int64)
    share, too_slow = 1.0 * (len(kernels) > 0), 0.0
    for _ in range(40):
        count = _mesh(layers, a, omega, c, is_love, spans[0], owner[0])
        if count == 0:  # at that speed, waves would leak downwards
            c = (too_slow + c) / 2 if too_slow else 0.8 * c
            continue
        ends, of, kernels[:] = spans[0, :count], owner[0, :count], 0.0
        found, group = _mode(layers, a, omega, c, is_love, overtone, ends, of, share, kernels)
        # A mesh that ends too soon gives too fast a wave, whose own mesh would go deeper.
        needed = _mesh(layers, a, omega, found, is_love, spans[1], owner[1]) if found > 0 else 0
        depth = ends[-1, 1] - ends[0, 0]
        if needed and found > 0.8 * c and spans[1, needed - 1, 1] - ends[-1, 1] < depth / 4:
            for side in range(2 * (is_group and share > 0)):
                step = _NEARBY * (2 * side - 1)
                near, part = omega * math.exp(step), group / found / (2 * step)
                _mode(layers, a, near, found, is_love, overtone, ends, of, part, kernels)
            return found, group
        too_slow, c = too_slow if found < c else c, found if found < 1.5 * c else 1.5 * c
    return math.nan, math.nan


@tf.compiled
def _all_modes(
    tops: Floats, base: Floats, a: float, periods: Floats, is_love: bool, overtone: int,
    is_group: bool, kernels: Floats,
) -> Floats:  # fmt: skip
    velocities = np.empty((len(tops), len(periods)))
    layers, c = np.concatenate((tops[0], base)), math.nan
    for i in range(len(tops)):
        layers[: tops.shape[1]] = tops[i]
        for j in range(len(periods)):
            c = c if c > 0 else 0.8 * layers[:, 0, VSV].max() * (1 + overtone / 4) / 1.5
            omega = 2 * math.pi / periods[j]
            c, group = _settled(layers, a, omega, c, is_love, overtone, is_group, kernels[i, j])
            velocities[i, j] = group if is_group else c
    return velocities


def modes(
    tops: Floats,
    base: Floats,
    radius: float,
    periods: Floats,
    wave: str = "rayleigh",
    overtone: int = 0,
    measure: str = "phase",
    with_kernels: bool = True,
) -> tuple[Floats, Floats]:
    """Return a branch's velocity in each column at each period, or NaN where it has no such mode.

    Each column has the layers of one of the `tops`, and then those of the `base`. The second array
    has ∂ ln(velocity)/∂ ln(quantity) by column, period, layer and quantity.
    """
    count = (tops.shape[1] + len(base)) * with_kernels
    kernels = np.zeros((len(tops), len(periods), count, ETA + 1))
    branch = wave == "love", int(overtone), measure == "group"
    tops, base, periods = (np.array(x, dtype=float, order="C") for x in (tops, base, periods))
    return _all_modes(tops, base, float(radius), periods, *branch, kernels), kernels
