"""The compiled loops of the paraxial kernels (Dahlen, Hung and Nolet 2000).

At a point (r, ξ) of a ray that runs the distance Δ, the detour times have the Hessians

    M₁ = (1/X′ + 1/X″)/(r cos i)²   and   M₂ = p sin Δ/(r² sin ξ sin(Δ − ξ)),

where X′ = ∂ξ/∂p from the source at fixed r, and X″ = dΔ/dp − X′.
"""

import math
from typing import NamedTuple

import numpy as np

import tomoframe as tf
from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.earth import Rays, Steps


class Discs(NamedTuple):
    """Points at equal steps of time along rays, with the sine and cosine of the ray's zenith angle."""

    offsets: Ints
    angle: Floats
    radius: Floats
    sine: Floats
    cosine: Floats
    m1: Floats
    m2: Floats
    shear: Bools


def discs_along(rays: Rays, steps: Steps, p: Floats, spread: Floats, counts: Ints) -> Discs:
    """Return the discs that sample the kernels of these rays.

    `spread` is dΔ/dp; it is used only for rays that turn, where the local value is too spiky.
    """
    offsets = np.concatenate([[0], np.cumsum(counts)])
    angle, radius, sine, cosine, m1, m2 = np.empty((6, offsets[-1]))
    discs = Discs(offsets, angle, radius, sine, cosine, m1, m2, np.empty(offsets[-1], dtype=bool))
    _place(rays.offsets, rays.angle, rays.radius, rays.time, rays.shear, steps, p, spread, discs)
    return discs


@tf.compiled
def _place(
    offsets: Ints,
    angle: Floats,
    radius: Floats,
    time: Floats,
    shear: Bools,
    steps: Steps,
    p: Floats,
    spread: Floats,
    discs: Discs,
) -> None:
    before, after = steps.eta_before, steps.eta
    for row in range(len(p)):
        first, stop = offsets[row] + 1, offsets[row + 1]
        count = discs.offsets[row + 1] - discs.offsets[row]
        if count == 0:
            continue
        # A step adds t/(η η′) to X′. Those at a turning point, where η is 0, share the rest.
        total, regular, grazing = 0.0, 0.0, 0
        for n in range(first, stop):
            total += time[n]
            if before[n] * after[n] > 0:
                regular += time[n] / (before[n] * after[n])
            elif time[n] > 0:
                grazing += 1
        whole = spread[row] if grazing else regular
        jump, distance = (whole - regular) / max(grazing, 1), angle[stop - 1]

        n, elapsed, x = first, 0.0, 0.0
        for j in range(count):
            due = (j + 0.5) * total / count
            while n < stop - 1 and elapsed + time[n] < due:
                if time[n] > 0:
                    x += time[n] / (before[n] * after[n]) if before[n] * after[n] > 0 else jump
                elapsed, n = elapsed + time[n], n + 1
            f = min(max((due - elapsed) / time[n], 0.01), 0.99)
            eta = max(before[n] + f * (after[n] - before[n]), 1e-6 * p[row])
            if before[n] > 0:
                x_here = x + f * time[n] / (before[n] * eta)
            else:
                x_here = x + jump - (1 - f) * time[n] / (eta * max(after[n], eta))
            r, xi = (
                radius[n - 1] + f * (radius[n] - radius[n - 1]),
                angle[n - 1] + f * (angle[n] - angle[n - 1]),
            )
            u, d = math.hypot(p[row], eta), discs.offsets[row] + j
            discs.angle[d], discs.radius[d], discs.shear[d] = xi, r, shear[n]
            discs.sine[d], discs.cosine[d] = (
                p[row] / u,
                math.copysign(eta / u, radius[n] - radius[n - 1]),
            )
            discs.m1[d] = whole / (x_here * (whole - x_here) * (r * eta / u) ** 2)
            discs.m2[d] = (
                p[row] * math.sin(distance) / (r * r * math.sin(xi) * math.sin(distance - xi))
            )


@tf.compiled
def spread_out(
    centres: Floats,
    axes: Floats,
    weights: Floats,
    starts: Ints,
    stops: Ints,
    pattern: Floats,
    limits: tuple[float, float],
) -> tuple[Floats, Floats]:
    """Return the nodes centre + y₁ axes[0] + y₂ axes[1], for rows starts:stops of the pattern.

    A node whose radius is beyond the limits is mirrored back, or held at them if they are equal.
    """
    count = 0
    for d in range(len(centres)):
        count += stops[d] - starts[d]
    position, weight = np.empty((count, 3)), np.empty(count)
    (low, high), n = limits, np.uint64(0)
    for d in range(len(centres)):
        # As tuples they stay in registers, whatever is stored meanwhile.
        c = centres[d, 0], centres[d, 1], centres[d, 2]
        a, b = (
            (axes[d, 0, 0], axes[d, 0, 1], axes[d, 0, 2]),
            (axes[d, 1, 0], axes[d, 1, 1], axes[d, 1, 2]),
        )
        for k in range(np.uint64(starts[d]), np.uint64(stops[d])):
            y1, y2 = pattern[k, 0], pattern[k, 1]
            x, y, z = (
                c[0] + y1 * a[0] + y2 * b[0],
                c[1] + y1 * a[1] + y2 * b[1],
                c[2] + y1 * a[2] + y2 * b[2],
            )
            squared, factor = x * x + y * y + z * z, 1.0
            if not low * low < squared < high * high:
                r = math.sqrt(squared)
                factor = min(max(2 * (high if r > high else low) - r, low), high) / r
            position[n, 0], position[n, 1], position[n, 2] = factor * x, factor * y, factor * z
            weight[n] = weights[d] * pattern[k, 2]
            n += np.uint64(1)
    return position, weight
