"""The rules for a Kernel."""

from collections.abc import Iterator
from functools import partial
from typing import cast

import numpy as np
from attrs import evolve

from tomoframe.arrays import Floats, Sparse
from tomoframe.data import Data
from tomoframe.forward.batches import check_support, trace
from tomoframe.forward.composite import in_model
from tomoframe.geometry import (
    EARTH_RADIUS,
    Box,
    Field,
    Paths,
    Shell,
    Sphere,
    Support,
    angle_between,
)
from tomoframe.protocols.kernel import Kernel
from tomoframe.protocols.members import bound, optional
from tomoframe.protocols.model import Model, Unknowns, side_by_side
from tomoframe.testing.rules import require, require_close, served
from tomoframe.testing.samples import Monomials, Slopes, sample_tables

_RELATIVE_VELOCITIES = "dvs", "dvp", "dc"
_INVERSE_Q, _ROLES = "dqinv", ("source", "receiver")


def _cases(kernel: Kernel) -> Iterator[tuple[Data, Kernel]]:
    def adapt(data: Data) -> Kernel:
        adapted: Kernel = bound(kernel, data)
        adapted.fields(data)
        return adapted

    return served(adapt, _tables(), "kind of table", _shown)


def _tables() -> list[Data]:
    return [data.take(rows) for rows in (slice(2), slice(None)) for data in sample_tables()]


def _shown(data: Data) -> str:
    return f"{len(data)} rows of {data.kind}, which begin\n{data.to_frame()[:2].to_string(index=False)}"


def _moments(support: Support) -> Floats:
    """Return each row's reference, and its integrals of 1 and of a wavy function."""
    moments = np.zeros((len(support.reference), 3))
    moments[:, 0] = np.nan_to_num(support.reference)
    for part in support.parts:
        points = part.to_points(200.0)
        row = np.repeat(np.arange(len(moments)), np.diff(points.offsets))
        wavy = np.cos(points.position.sum(axis=1) / 1000)
        moments[:, 1] += np.bincount(row, points.weight, len(moments))
        moments[:, 2] += np.bincount(row, points.weight * wavy, len(moments))
    return moments


def support_is_well_formed(kernel: Kernel) -> None:
    for data, adapted in _cases(kernel):
        support = adapted.support(data)
        check_support(support, len(data), adapted)
        require(len(support.rejected) < max(len(data), 3), "It must serve some of the sample rows")
        declared = [field.name for field in adapted.fields(data)]
        require(len(set(declared)) == len(declared), "Each field must have its own name")
        for part in support.parts:
            require(part.field in declared, f"The field {part.field!r} must be among its fields()")
            if isinstance(part, Paths):
                _paths_are_well_formed(part)


def _paths_are_well_formed(paths: Paths) -> None:
    first = np.zeros(len(paths.angle), dtype=bool)
    first[paths.offsets[:-1][np.diff(paths.offsets) > 0]] = True
    require((paths.weight[first] == 0).all(), "The first weight of a path must be 0")
    require((np.diff(paths.angle)[~first[1:]] >= 0).all(), "Angles must not decrease along a path")
    frames = np.stack([paths.origin, paths.heading], axis=1)
    unit = np.broadcast_to(np.eye(2), (len(frames), 2, 2))
    require_close(
        frames @ frames.transpose(0, 2, 1), unit, "origin and heading must be orthonormal"
    )


def nodes_lie_in_their_domain(kernel: Kernel) -> None:
    """Check that some nodes do. Others may leave it, as a ray leaves the mantle for the core."""
    for data, adapted in _cases(kernel):
        domains = {field.name: field.domain for field in adapted.fields(data)}
        for part in adapted.support(data).parts:
            position = part.to_points(200.0).position
            if len(position) and (domain := domains.get(part.field)):
                rule = f"Some nodes must lie in {domain}; on a planet, positions are Cartesian km"
                require(domain.contains(position).any(), rule)


def a_faster_planet_shortens_the_times(kernel: Kernel) -> None:
    for data, adapted in _cases(kernel):
        support = adapted.support(data)
        if parts := [part for part in support.parts if part.field in _RELATIVE_VELOCITIES]:
            reference, total, _ = _moments(evolve(support, parts=parts)).sum(axis=0)
            rule = "The weights of a relative velocity must sum to about minus the reference time"
            require_close(total, -reference, rule, 0.4)


def rows_sum_to_what_it_declares(kernel: Kernel) -> None:
    for data, adapted in _cases(kernel) if optional(kernel, "row_sums") else ():
        if (declared := optional(adapted, "row_sums")(data)) is not None:
            support = adapted.support(data)
            served = np.isin(np.arange(len(data)), list(support.rejected), invert=True)
            rule = "The weights of each row must sum to its `row_sums`"
            require_close(_moments(support)[served, 1], np.asarray(declared)[served], rule, 0.01)


def attenuation_adds_up_along_the_path(kernel: Kernel) -> None:
    """Check that t* for Q = 1 is a travel time: from 1 to 30 km/s over the distance of the ends."""
    for data, adapted in _cases(kernel):
        support, ends = adapted.support(data), [data.place(role)[:2] for role in _ROLES]
        parts = [part for part in support.parts if part.field == _INVERSE_Q]
        if parts and all(data.named(role, "latitude") for role in _ROLES):
            total = _moments(evolve(support, parts=parts))[:, 1]
            speed = EARTH_RADIUS * angle_between(*ends[0], *ends[1])[total != 0] / total[total != 0]
            rule = (
                f"The weights of {_INVERSE_Q} must sum to about the travel time, so that t* = T/Q"
            )
            require(len(speed) and 1 < np.median(speed) < 30, rule)


def rows_do_not_depend_on_their_batch(kernel: Kernel) -> None:
    for data, adapted in _cases(kernel):
        order = np.random.default_rng(0).permutation(len(data))
        batches = filter(len, np.split(order, [1, 8]))
        pieces = [_moments(adapted.support(data.take(rows))) for rows in batches]
        whole = _moments(adapted.support(data))[order]
        require_close(np.vstack(pieces), whole, "A row must be the same in any batch")


def leaves_the_data_unchanged(kernel: Kernel) -> None:
    fresh = {(type(data.vocabulary.table), len(data)): data for data in _tables()}
    for data, adapted in _cases(kernel):
        adapted.support(data)
        for name, column in fresh[type(data.vocabulary.table), len(data)].columns.items():
            require(np.array_equal(data[name], column), f"It must not change the column {name}")


def repeats(kernel: Kernel) -> None:
    for data, adapted in _cases(kernel):
        first, second = (_moments(adapted.support(data)) for _ in range(2))
        require_close(first, second, "The same rows must give the same support", 0)


def jacobian_agrees_with_finite_differences(kernel: Kernel) -> None:
    """Check a kernel with `about` at zero, and at a model that changes the data by a tenth."""
    if optional(kernel, "about") is None:
        return
    rng = np.random.default_rng(0)
    for data, adapted in _cases(kernel):
        unknowns = side_by_side(map(_smooth_unknowns, adapted.fields(data)))
        at_rest, A = _linearized(adapted, unknowns, data)
        values = partial(_linearized_at, adapted, unknowns, data)
        zero = np.zeros(A.shape[1])
        rule = (
            "About the model of all zeros it must give the reference that it gives without `about`"
        )
        require_close(values(zero)[0], at_rest, rule, 1e-6)
        size = np.linalg.norm(at_rest) or np.linalg.norm(data.values)
        for block in unknowns:
            x, direction = np.zeros((2, len(zero)))
            x[block.columns], direction[block.columns] = rng.uniform(
                0.2, 1, (2, block.basis.n_unknowns)
            )
            if not (effect := np.linalg.norm(A @ x)):
                continue
            x, direction = 0.1 * size / effect * x, 0.002 * size / effect * direction
            for here in (zero, x):
                differences = (values(here + direction)[0] - values(here - direction)[0]) / 2
                rule = f"Its parts must be the derivatives of its reference by {block.field.name}"
                require_close(values(here)[1] @ direction, differences, rule, 0.02)


def _smooth_unknowns(field: Field) -> Unknowns:
    domain = field.domain
    if isinstance(domain, Sphere | Shell):
        return Unknowns(field, Monomials(domain, spacing=domain.radius / 100), slice(0))
    require(isinstance(domain, Box), f"{field.name} must lie in a Sphere, a Shell or a Box")
    return Unknowns(field, Slopes(cast(Box, domain)), slice(0))


def _linearized(kernel: Kernel, unknowns: list[Unknowns], data: Data) -> tuple[Floats, Sparse]:
    traced, A = trace(kernel, unknowns, data, np.arange(len(data)))
    return np.nan_to_num(traced.reference), A


def _linearized_at(
    kernel: Kernel, unknowns: list[Unknowns], data: Data, x: Floats
) -> tuple[Floats, Sparse]:
    model = Model(unknowns, x.copy())
    found = _linearized(in_model(kernel, model), unknowns, data)
    require(np.array_equal(model.x, x), "It must not change the model")
    return found


CHECKS = (
    support_is_well_formed,
    leaves_the_data_unchanged,
    repeats,
    rows_do_not_depend_on_their_batch,
    nodes_lie_in_their_domain,
    a_faster_planet_shortens_the_times,
    rows_sum_to_what_it_declares,
    attenuation_adds_up_along_the_path,
    jacobian_agrees_with_finite_differences,
)
