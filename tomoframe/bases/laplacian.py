"""The Laplacian on any basis, from its first derivatives."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tomoframe.arrays import Floats, Sparse
from tomoframe.bases.evaluation import sample
from tomoframe.bases.integrals import mass_factor
from tomoframe.protocols.parameterization import Basis, Gradient
from tomoframe.runtime.errors import InputError

_LARGEST_BLOCK = 4000


def laplacian_factor(basis: Basis, gradient: Gradient) -> Sparse:
    """Return L with ‖L x‖² ≈ ∫ (∇²f)², for the divergence of this gradient and no flux at the edges.

    It is M^(−1/2) K, for the matrices K = ∫ ∇fᵢ·∇fⱼ and M = ∫ fᵢ fⱼ.
    """
    stiffness = sum(D.T @ D for D in (gradient.lateral, gradient.radial) if D is not None)
    return sparse.csr_array(_inverse_root_of_mass(basis) @ stiffness)


def _inverse_root_of_mass(basis: Basis) -> Sparse:
    root = sparse.csr_array(mass_factor(basis))
    if np.allclose(sample(basis, np.ones(basis.n_unknowns)), 1):
        # Functions that sum to one may have their mass lumped, which keeps L sparse.
        return sparse.diags_array(_inverse_roots(root.T @ root.sum(axis=1)))
    mass = sparse.csr_array(root.T @ root)
    labels = connected_components(mass, directed=False)[1]
    if np.bincount(labels).max() > _LARGEST_BLOCK:
        raise InputError("This basis is too large for a Laplacian; use first derivatives instead.")
    order = np.argsort(labels, kind="stable")
    mass, blocks, first = mass[order][:, order], [], 0
    for size in np.bincount(labels):
        values, vectors = np.linalg.eigh(mass[first : first + size, first : first + size].toarray())
        blocks.append((vectors * _inverse_roots(values)).T)
        first += size
    return sparse.block_diag(blocks, format="csr")[:, np.argsort(order)]


def _inverse_roots(values: Floats) -> Floats:
    return 1 / np.sqrt(np.where(values > 1e-13 * values.max(), values, np.inf))
