"""numba's cache, and threads beside processes."""

import multiprocessing
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from support import body_survey, matrix
from tomoframe.linalg import as_operator, stored
from tomoframe.linalg.rows import BLOCK_ENTRIES, cuts_for
from tomoframe.linalg.tiled import TiledOperator
from tomoframe.linalg.tiles import tiles_of

PRODUCT = (
    "from tomoframe.linalg import as_operator; print(sum(as_operator([[1, 2], [0, 3]]) @ [1, 1]))"
)


def python(code, **environment):
    words = [sys.executable, "-c", code]
    return subprocess.Popen(words, env=os.environ | environment, stdout=subprocess.PIPE, text=True)


def test_no_folder_is_writable():
    """Permissions do not bind root, so numba's own test of a folder is made to fail."""
    refusing = """
import numba.core.caching as caching
def refuse(locator):
    raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
"""
    check = "\nfrom tomoframe.linalg import sparse; print(type(sparse._sweep._cache).__name__)"
    assert python(refusing + PRODUCT + check).communicate(timeout=120)[0] == "6.0\nNullCache\n"


def test_several_processes_start_on_an_empty_cache(tmp_path):
    processes = [python(PRODUCT, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(3)]
    assert [process.communicate(timeout=120)[0] for process in processes] == ["6.0\n"] * 3
    assert list(tmp_path.rglob("*.nbi"))


@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods()[:2])
def test_a_process_pool_after_threads(monkeypatch, method):
    monkeypatch.setenv("TOMOFRAME_THREADS", "2")
    table = body_survey(20)
    expected = matrix(table).tocsr()
    with multiprocessing.get_context(method).Pool(1) as pool:
        found = pool.apply_async(matrix, [table]).get(timeout=120)
    assert (found.tocsr() != expected).nnz == 0


def test_sizes_past_32_bits():
    lengths = np.full(3, 2**31 - 1, dtype=np.int32)
    assert stored.offsets_of(lengths)[-1] == 3 * (2**31 - 1)
    assert cuts_for(lengths) == [0, 1, 2, 3] and BLOCK_ENTRIES < 2**31

    class Slab:
        offsets = stored.offsets_of(np.full(8, 2**30, dtype=np.int32))

    halves = stored._shared_out([Slab(), Slab(), Slab()], 2)
    assert [[span[1:] for span in half] for half in halves] == [[(0, 8), (0, 4)], [(4, 8), (0, 8)]]
    assert [stored.index_type(2**n + 1) for n in (15, 16, 32)] == [np.uint16, np.uint32, np.uint64]


def test_rows_times_columns_past_32_bits():
    size = 2**17
    corner = sparse.csr_array(([2.0], ([size - 1], [size - 1])), shape=(size, size))
    tiled = TiledOperator([tiles_of(corner, np.arange(size, dtype=np.int32))], corner.shape)
    for A in (tiled, as_operator(corner)):
        assert (A @ np.arange(float(size)))[-1] == 2 * (size - 1)
        assert (A.tocsr() != corner).nnz == 0 and A.size_of_pass == 2**34
