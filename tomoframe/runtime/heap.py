"""Tell the allocators when to keep freed memory, and when to give it back."""

import ctypes
import sys

import numpy as np


def keep_freed_blocks() -> None:
    """Spare each batch of rows the cost of fresh pages, which is a sixth of its time.

    glibc returns large blocks to the system at once, unless it has seen a still larger one freed.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def trim_heap() -> None:
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)
