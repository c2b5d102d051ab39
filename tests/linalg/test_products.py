"""The compiled products against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from support import body_survey, matrix
from tomoframe.bases import sample
from tomoframe.linalg import as_operator, stored
from tomoframe.linalg.tiled import TiledOperator
from tomoframe.linalg.tiles import tiles_of


def tiled(dense, rng):
    pieces = np.array_split(rng.permutation(len(dense)).astype(np.int32), 2)
    parts = [tiles_of(sparse.csr_array(dense[rows]), rows) for rows in pieces]
    return TiledOperator(parts, dense.shape)


FORMATS = {
    "rows": lambda dense, rng: as_operator(dense),
    "tiles": tiled,
    "foreign": lambda dense, rng: as_operator(aslinearoperator(dense)),
}


@pytest.mark.parametrize("form", FORMATS)
@given(st.integers(1, 13), st.integers(1, 9), st.sampled_from([1, 2, 3, 19]), st.integers(0, 99))
def test_products(form, rows, columns, k, seed):
    rng = np.random.default_rng(seed)
    dense = rng.integers(-9, 9, (rows, columns)) * (rng.random((rows, columns)) < 0.5) / 8
    A = FORMATS[form](dense, rng)
    v, u = rng.normal(size=(columns, k)), rng.normal(size=(rows, k))
    alpha, scale = rng.normal(size=k), rng.normal(size=rows)
    np.testing.assert_allclose(A @ v, dense @ v, atol=1e-12)
    np.testing.assert_allclose(A.T @ u, dense.T @ u, atol=1e-12)
    np.testing.assert_array_equal(A.tocsr().toarray(), dense)
    ordered, order, _ = A.in_stored_order()
    np.testing.assert_array_equal(ordered.tocsr().toarray(), dense[order])

    scaled = scale[:, None] * dense
    updated = scaled @ v - alpha * u
    np.testing.assert_allclose(
        A.forward_adjoint(v, u, alpha, scale), scaled.T @ updated, atol=1e-11
    )
    np.testing.assert_allclose(u, updated, atol=1e-12)
    if A.has_rows:
        np.testing.assert_allclose(A.column_squares(scale), np.sum(scaled**2, axis=0), atol=1e-12)


@pytest.mark.parametrize("threads", [1, 2, 7])
def test_any_number_of_threads_and_any_chunks(monkeypatch, threads):
    table = body_survey(50, ["S", "P", "ScS"])
    expected = matrix(table).tocsr()
    monkeypatch.setenv("TOMOFRAME_THREADS", str(threads))
    monkeypatch.setattr("tomoframe.protocols.kernel._DEFAULT_BATCH", 9)
    monkeypatch.setattr(stored, "_WORK_PER_THREAD", 1)
    A = matrix(table)
    assert (A.tocsr() != expected).nnz == 0
    u = np.random.default_rng(0).normal(size=50)
    np.testing.assert_allclose(A.T @ u, expected.T @ u, atol=1e-10)
    np.testing.assert_array_equal(A.T @ u, A.T @ u)
    hits = sample(A.unknowns[0].basis, (expected != 0).sum(axis=0)[A.unknowns[0].columns])
    np.testing.assert_array_equal(A.coverage["dvs"], hits)
    assert matrix(table[:1]).shape[0] == 1
