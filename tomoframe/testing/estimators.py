"""The rules for a ResolutionEstimator."""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.bases import integrate
from tomoframe.geometry import Shell, Sphere
from tomoframe.inversion.inverse import run_estimator
from tomoframe.protocols.estimator import Estimate, ResolutionEstimator, Unknowns
from tomoframe.testing.rules import dense, require, require_close, served
from tomoframe.testing.samples import ArcKernel, Monomials, sample_tables


@frozen(eq=False)
class DenseInverse:
    """A damped inverse by LAPACK: x = generalised @ data."""

    unknowns: Sequence[Unknowns]
    x: Floats
    sigma: Floats
    A: Floats
    generalised: Floats

    def predict(self, x: Floats) -> Floats:
        return self.A @ x

    def solve(self, data: Floats) -> Floats:
        return self.generalised @ data


def _inverse(domain: Sphere | Shell) -> DenseInverse:
    data, kernel, basis = sample_tables()[1], ArcKernel(domain), Monomials(domain)
    A = dense(integrate(basis, kernel.support(data).parts[0]))
    generalised = np.linalg.solve(A.T @ A + np.eye(basis.n_unknowns), A.T).astype(float)
    unknowns = Unknowns(kernel.fields(data)[0], basis, slice(0, basis.n_unknowns))
    return DenseInverse([unknowns], generalised @ data.values, np.ones(len(data)), A, generalised)


def _cases(estimator: ResolutionEstimator) -> Iterator[tuple[DenseInverse, Estimate]]:
    inverses = [_inverse(domain) for domain in (Sphere(), Shell(0.0, 2891.0))]
    return served(
        lambda i: run_estimator(estimator, i, np.random.default_rng(0)), inverses, "domain"
    )


def says_what_it_found(estimator: ResolutionEstimator) -> None:
    for _, estimate in _cases(estimator):
        require(estimate.meaning.strip(), "It must say in `meaning` what it measures")
        require(estimate.maps or estimate.numbers, "It must return maps or numbers")
        names = [(drawn.field, drawn.name) for drawn in estimate.maps]
        require(len(set(names)) == len(names), "Each map of a field must have its own name")


def repeats_with_the_same_seed(estimator: ResolutionEstimator) -> None:
    rule = "All that is random must come from `rng`"
    for (_, first), (_, second) in zip(_cases(estimator), _cases(estimator), strict=True):
        for a, b in zip(first.maps, second.maps, strict=True):
            require_close(np.nan_to_num(a.values), np.nan_to_num(b.values), rule, 0)
        require(repr(first.numbers) == repr(second.numbers), rule)


def leaves_the_inverse_unchanged(estimator: ResolutionEstimator) -> None:
    for used, _ in _cases(estimator):
        domain = used.unknowns[0].field.domain
        assert isinstance(domain, Sphere | Shell)
        fresh = _inverse(domain)
        require_close(used.x, fresh.x, "It must not change inverse.x", 0)
        require_close(used.sigma, fresh.sigma, "It must not change inverse.sigma", 0)


CHECKS = (says_what_it_found, repeats_with_the_same_seed, leaves_the_inverse_unchanged)
