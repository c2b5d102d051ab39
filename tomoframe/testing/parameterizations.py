"""The rules for a Parameterization and its bases."""

from collections.abc import Iterator

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.bases import gradient_factors, grid_of, integrate, mass_factor, project, sample
from tomoframe.bases.carriers import carrier_of
from tomoframe.bases.evaluation import integrate_points, spacing_of
from tomoframe.geometry import Box, Domain, Shell
from tomoframe.linalg import as_operator
from tomoframe.protocols.members import bound
from tomoframe.protocols.parameterization import Basis, Parameterization, Survey
from tomoframe.registry.options import options_of
from tomoframe.testing.rules import require, require_close, require_no_misspelling, served
from tomoframe.testing.samples import DOMAINS, ArcKernel, points_in, rows_for


def _cases(plugin: Parameterization) -> Iterator[tuple[Domain, tuple[Parameterization, Basis]]]:
    def build(domain: Domain) -> tuple[Parameterization, Basis]:
        kernel, data = ArcKernel(domain), rows_for(domain)
        adapted = bound(plugin, Survey(data, kernel, kernel.fields(data)[0]))
        return adapted, adapted.basis(domain)

    return served(build, DOMAINS, "domain", lambda domain: f"the basis on {domain}")


def _coefficients(basis: Basis) -> Floats:
    return np.random.default_rng(0).standard_normal(basis.n_unknowns)


def evaluates_each_point_alone(plugin: Parameterization) -> None:
    for _, (_, basis) in _cases(plugin):
        points, x = points_in(basis.domain), _coefficients(basis)
        whole = sample(basis, x, points)
        require(np.isfinite(whole).all() and whole.any(), "Values must be finite, and not all zero")
        require(np.array_equal(points, points_in(basis.domain)), "It must not change the points")
        pieces = [sample(basis, x, piece) for piece in np.split(points, [1, 50])]
        require_close(np.concatenate(pieces), whole, "A point must give the same in any batch")


def is_zero_outside_its_domain(plugin: Parameterization) -> None:
    for _, (_, basis) in _cases(plugin):
        everywhere = Shell(0.0, 6000.0) if isinstance(basis.domain, Shell) else DOMAINS[0]
        points = (
            3 * points_in(basis.domain) if isinstance(basis.domain, Box) else points_in(everywhere)
        )
        outside = points[~basis.domain.contains(points)]
        values = sample(basis, _coefficients(basis), outside)
        require(not values.any(), "Every function must be zero outside basis.domain")


def fast_route_agrees_with_evaluate(plugin: Parameterization) -> None:
    for domain, (_, basis) in _cases(plugin):
        paths = ArcKernel(domain).support(rows_for(domain).take(slice(20, 26))).parts[0]
        fine = integrate_points(
            basis, paths.to_points(spacing_of(basis) / (4 if carrier_of(basis) else 50))
        )
        if carrier := carrier_of(basis):
            x = project(basis, lambda points: np.cos(points.sum(axis=1) / 2000))
            found = integrate(carrier[0], paths) @ (carrier[1] @ x)
            require_close(found, fine @ x, "Cells of cell_size must resolve the basis", 0.03)
        elif hasattr(basis, "integrate") and basis.integrate(paths) is not None:
            require_close(integrate(basis, paths), fine, "integrate must agree with evaluate", 0.03)


def fast_route_is_linear_and_takes_any_batch(plugin: Parameterization) -> None:
    for domain, (_, basis) in _cases(plugin):
        if hasattr(basis, "integrate") and not carrier_of(basis):
            kernel, rows = ArcKernel(domain), rows_for(domain).take(slice(20, 23))
            whole, last = (kernel.support(some).parts[0] for some in (rows, rows.take(slice(2, 3))))
            expected = integrate(basis, whole)
            scaled = integrate(basis, whole.placed(np.arange(3), 3, -3.0))
            require_close(scaled, -3 * expected, "Weights times −3 must give rows times −3")
            require_close(
                integrate(basis, last), expected[[2]], "A row must be the same in any batch"
            )


def integrals_agree_with_evaluate(plugin: Parameterization) -> None:
    for _, (_, basis) in _cases(plugin):
        x = project(basis, lambda points: 1 + points[:, -1] / np.abs(points).max())
        expected = np.sum(grid_of(basis).measure * sample(basis, x).ravel() ** 2)
        found = np.sum((as_operator(mass_factor(basis)) @ x) ** 2)
        require_close(found, expected, "mass_factor must give the integral of the square", 0.05)
        lateral = as_operator(gradient_factors(basis).lateral)
        require(lateral.shape[1] == basis.n_unknowns, "A gradient needs a column for each unknown")


def is_rebuilt_from_its_options(plugin: Parameterization) -> None:
    for domain, (adapted, basis) in _cases(plugin):
        again = type(adapted)(**options_of(adapted)).basis(domain)
        require(again.n_unknowns == basis.n_unknowns, "All that bind learns must be in its fields")
        points, x = points_in(basis.domain), _coefficients(basis)
        rule = "The same options must give the same basis"
        require_close(sample(again, x, points), sample(basis, x, points), rule)


def members_of_its_basis_are_spelt_right(plugin: Parameterization) -> None:
    for _, (_, basis) in _cases(plugin):
        require_no_misspelling("basis", basis)


CHECKS = (
    evaluates_each_point_alone,
    is_zero_outside_its_domain,
    fast_route_agrees_with_evaluate,
    fast_route_is_linear_and_takes_any_batch,
    integrals_agree_with_evaluate,
    is_rebuilt_from_its_options,
    members_of_its_basis_are_spelt_right,
)
