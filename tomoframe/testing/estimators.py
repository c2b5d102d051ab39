"""The rules for a ResolutionEstimator."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from attrs import evolve, frozen

from tomoframe.arrays import Floats, Ints
from tomoframe.bases import grid_of, integrate
from tomoframe.geometry import Shell, Sphere
from tomoframe.inversion.driver import Driver
from tomoframe.inversion.inverse import FrozenInverse, run_estimator
from tomoframe.inversion.linear import Equations, Method, solve_linear
from tomoframe.inversion.regularization import Part, Term
from tomoframe.inversion.stopping import Stopping
from tomoframe.linalg import Operator, as_operator
from tomoframe.protocols.estimator import Estimate, Inverse, ResolutionEstimator
from tomoframe.protocols.members import bound
from tomoframe.protocols.model import Unknowns
from tomoframe.protocols.regularizer import Penalty
from tomoframe.testing.rules import dense, require, require_close, served
from tomoframe.testing.samples import ArcKernel, Monomials, rows_for

_WEIGHT = 0.3
_COPIES_OF_A_ROW, _DRAWS_OF_NOISE = 8, 16


@frozen(eq=False)
class DenseInverse:
    """A damped inverse by LAPACK, which shares no code with the real one."""

    unknowns: Sequence[Unknowns]
    matrix: Floats
    data: Floats
    errors: Floats
    events: Ints
    noise: float = 1.0  # the share of the errors that estimators are told of
    has_sigma = True

    @property
    def sigma(self) -> Floats:
        return self.errors if self.noise == 1 else self.noise * self.errors

    def generalised(self, counts: Floats | float = 1.0) -> Floats:
        weighted = self.matrix.T * counts / self.errors**2
        normal = weighted @ self.matrix + _WEIGHT * np.eye(len(weighted))
        return np.linalg.solve(normal, weighted).astype(float)

    @property
    def x(self) -> Floats:
        return self.solve(self.data)

    @property
    def residuals(self) -> Floats:
        return self.data - self.matrix @ self.x

    @property
    def A(self) -> Operator:
        return as_operator(self.matrix)

    @property
    def W(self) -> Operator:
        return as_operator(np.diag(1 / self.errors))

    def solve(self, data: Floats) -> Floats:
        return self.generalised() @ data

    def solve_transposed(self, x: Floats) -> Floats:
        return self.generalised().T @ x

    def repeat(self, data: Floats, counts: Floats | None = None) -> Floats:
        return self.generalised(1.0 if counts is None else counts) @ data

    def stack(self) -> Floats:
        """Return [A/σ; √weight I]."""
        damping = np.sqrt(_WEIGHT) * np.eye(self.matrix.shape[1])
        return np.vstack([self.matrix / self.errors[:, None], damping])

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        noise = rng.standard_normal((count, sum(self.matrix.shape))).T
        return np.asarray(self.x[:, None] + np.linalg.lstsq(self.stack(), noise)[0])

    def factored(self) -> Self:
        return self


def _dense_inverses() -> Iterator[DenseInverse]:
    for domain in (Sphere(), Shell(0.0, 2891.0)):
        data, kernel, basis = rows_for(Sphere()), ArcKernel(domain), Monomials(domain)
        A = dense(integrate(basis, kernel.support(data).parts[0]))
        unknowns = Unknowns(kernel.fields(data)[0], basis, slice(0, basis.n_unknowns))
        sigma, events = np.resize([0.2, 0.3, 0.5], len(data)), np.arange(len(data)) // 2
        yield DenseInverse([unknowns], A, data.values, sigma, events)


def _iterative(exact: DenseInverse) -> FrozenInverse:
    damping = Penalty(as_operator(np.eye(len(exact.x))), null_space=np.empty((len(exact.x), 0)))
    fit = solve_linear(
        Equations(exact.A, exact.data, 1 / exact.sigma, exact.events),
        [Term([Part(exact.unknowns[0].columns, damping)], _WEIGHT)],
        Method(Driver.default(Stopping(tol=1e-12))),
    )
    return FrozenInverse(
        unknowns=exact.unknowns,
        A=exact.A,
        data=exact.data,
        residuals=exact.residuals,
        events=exact.events,
        given_sigma=exact.sigma,
        fit=fit,
    )


def _estimate(
    estimator: ResolutionEstimator, inverse: Inverse, seed: int | np.random.Generator = 0
) -> Estimate:
    return run_estimator(bound(estimator, inverse.unknowns), inverse, np.random.default_rng(seed))


def _cases(estimator: ResolutionEstimator) -> Iterator[tuple[DenseInverse, Estimate]]:
    return served(
        lambda inverse: _estimate(estimator, inverse), _dense_inverses(), "domain", _shown
    )


def _shown(inverse: DenseInverse) -> str:
    (rows, columns), domain = inverse.matrix.shape, inverse.unknowns[0].field.domain
    return f"a damped inverse of {rows} rows, two to an event, for {columns} functions on {domain}"


def _require_same(first: Estimate, second: Estimate, rule: str, tolerance: float) -> None:
    def contents(found: Estimate) -> dict[str, Floats]:
        named = {drawn.name: drawn.values for drawn in found.maps} | {
            **found.numbers,
            **found.arrays,
        }
        return {name: np.nan_to_num(dense(values)) for name, values in named.items()}

    ours, theirs = contents(first), contents(second)
    require(list(ours) == list(theirs), f"{rule}: the names differ")
    for name in ours:
        require_close(ours[name], theirs[name], f"{rule}, but {name!r} differs", tolerance)


def says_what_it_found(estimator: ResolutionEstimator) -> None:
    for _, estimate in _cases(estimator):
        require(estimate.meaning.strip(), "It must say in `meaning` what it measures")
        require(estimate.maps or estimate.numbers or estimate.arrays, "It must return something")
        names = [(drawn.field, drawn.name) for drawn in estimate.maps]
        require(len(set(names)) == len(names), "Each map of a field must have its own name")
        require(
            not {*estimate.numbers} & {*estimate.arrays}, "Numbers and arrays must differ in name"
        )


def repeats_with_the_same_seed(estimator: ResolutionEstimator) -> None:
    for (_, first), (_, second) in zip(_cases(estimator), _cases(estimator), strict=True):
        _require_same(first, second, "All that is random must come from `rng`", 0)


def leaves_the_inverse_unchanged(estimator: ResolutionEstimator) -> None:
    fresh = {inverse.unknowns[0].field.domain: inverse for inverse in _dense_inverses()}
    for used, _ in _cases(estimator):
        for name in ("data", "sigma", "events"):
            expected = getattr(fresh[used.unknowns[0].field.domain], name)
            require_close(getattr(used, name), expected, f"It must not change inverse.{name}", 0)


def _design(inverse: DenseInverse) -> Floats:
    basis = inverse.unknowns[0].basis
    return dense(basis.evaluate(grid_of(basis).points))


def agrees_with_dense_algebra(estimator: ResolutionEstimator) -> None:
    for exact, found in _cases(estimator):
        rule = "An iterative inverse must give what a dense one does"
        _require_same(_estimate(estimator, _iterative(exact)), found, rule, 1e-5)
        design, G = _design(exact), exact.generalised()
        maps = {drawn.name: drawn.values.ravel() for drawn in found.maps}
        for name in (name for name in maps if name.endswith("_input")):
            x = np.linalg.lstsq(design, maps[name])[0]
            # With no errors there is no noise to add.
            quiet = _estimate(estimator, evolve(exact, noise=0.0))
            recovered = {m.name: m.values.ravel() for m in quiet.maps}.get(name[:-5] + "recovered")
            if recovered is not None:
                rule = "What is recovered must be R times the input"
                require_close(recovered, design @ G @ exact.matrix @ x, rule, 1e-6)


def std_is_that_of_dense_algebra(estimator: ResolutionEstimator) -> None:
    """Check a map called `std` against the covariance from LAPACK.

    Many rows and several draws of noise average out the estimator's own scatter.
    """
    for exact, found in _cases(estimator):
        if shown := [drawn.shows for drawn in found.maps if drawn.name == "std"]:
            require(shown[0] == "error", 'A map called `std` must have shows="error"')
            rows = np.tile(np.arange(len(exact.data)), _COPIES_OF_A_ROW)
            matrix, errors, events = (
                exact.matrix[rows],
                exact.errors[rows],
                np.arange(len(rows)) // 2,
            )
            rng, variances = np.random.default_rng(0), []
            for _ in range(_DRAWS_OF_NOISE):
                # Data whose scatter is that of their errors, for estimators that look at residuals.
                noise = errors * rng.choice([-1, 1], len(rows))
                inverse = DenseInverse(exact.unknowns, matrix, noise, errors, events)
                maps = _estimate(estimator, inverse, rng).maps
                variances += [drawn.values.ravel() ** 2 for drawn in maps if drawn.name == "std"]
            expected = np.linalg.norm(_design(exact) @ inverse.generalised() * errors, axis=1)
            rule = "`std` must be near the root of the diagonal of C"
            require_close(np.sqrt(np.mean(variances, axis=0)), expected, rule, 0.25)


def posterior_std_is_that_of_dense_algebra(estimator: ResolutionEstimator) -> None:
    for exact, found in _cases(estimator):
        for drawn in (drawn for drawn in found.maps if drawn.name == "posterior_std"):
            expected = np.linalg.norm(_design(exact) @ np.linalg.pinv(exact.stack()), axis=1)
            rule = "`posterior_std` must be near the root of the diagonal of (GᵀG)⁻¹"
            require_close(drawn.values.ravel(), expected, rule, 0.25)


CHECKS = (
    says_what_it_found,
    repeats_with_the_same_seed,
    leaves_the_inverse_unchanged,
    agrees_with_dense_algebra,
    std_is_that_of_dense_algebra,
    posterior_std_is_that_of_dense_algebra,
)
