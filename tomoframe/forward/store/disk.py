"""A folder of matrix chunks, from which a run streams, resumes, or takes the whole matrix."""

import json
import mmap
import os
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray
from platformdirs import user_cache_path

from tomoframe.arrays import Floats, Ints
from tomoframe.forward.batches import Traced
from tomoframe.linalg.simd import LANES
from tomoframe.linalg.stored import index_type
from tomoframe.linalg.tiled import Shelved, Slab
from tomoframe.runtime.errors import InputError, warn
from tomoframe.runtime.threads import map_in_threads

FORMAT_NAME, FORMAT_VERSION = "tomoframe matrix store", 1
_SECONDS_TO_WRITE = 3600
_ENTRY = np.dtype("<f4")


class Chunk(NamedTuple):
    """Some rows of a matrix, with what the kernel said of them.

    `place` is that of its first row in the order of assembly.
    """

    place: int
    traced: Traced
    slab: Slab


def default_root() -> Path:
    if named := os.environ.get("TOMOFRAME_STORE"):
        return Path(named)
    return user_cache_path("tomoframe", appauthor=False) / "matrices"


def is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112  (Path's own raises where it may not look)


class Store:
    """The folder of one matrix.

    Chunk N is N.tiles, its entries and then its columns, and N.npz, which holds all else.

    The second is written last and has the checksum of the first, so a chunk is whole or absent.
    """

    def __init__(self, folder: Path, shape: tuple[int, int], sample: Floats) -> None:
        """Open a store, and empty it if it was made for another matrix.

        `sample` sums up a few rows traced afresh. Chunks that went with another are removed.
        """
        self.folder, self._shape, self.damaged = folder, shape, 0
        for path in folder.glob("*.partial") if is_folder(folder) else ():
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > _SECONDS_TO_WRITE:  # its run was killed
                    path.unlink()
        self.index = np.dtype(index_type(shape[1])).newbyteorder("<")
        if not self._was_made_for(sample):
            label = {"format": FORMAT_NAME, "format_version": FORMAT_VERSION, "shape": shape}
            with self._writing("store.json") as file:
                for path in (*folder.glob("*.npz"), *folder.glob("*.tiles")):
                    path.unlink(missing_ok=True)
                file.write(json.dumps(label | {"sample": sample.tolist()}).encode())

    def _was_made_for(self, sample: Floats) -> bool:
        try:
            label = json.loads((self.folder / "store.json").read_bytes())
            is_newer = label["format_version"] > FORMAT_VERSION
            size = float(np.abs(sample).max(initial=0))
            same = not is_newer and np.allclose(
                label["sample"], sample, rtol=1e-6, atol=1e-9 * size
            )
        except (OSError, ValueError, KeyError, TypeError):
            return False
        if is_newer:
            raise InputError(
                f"The matrix store {self.folder} has format_version {label['format_version']}, and "
                f"this tomoframe reads up to {FORMAT_VERSION}. Upgrade, or set another run.store."
            )
        if not same:
            warn(
                f"The kernel or basis no longer gives the rows in {self.folder}; it is made anew.",
                notice=True,
            )
        return same

    @contextmanager
    def _writing(self, name: str) -> Iterator[IO[bytes]]:
        partial_file = self.folder / f"{name}.{uuid.uuid4().hex[:8]}.partial"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with partial_file.open("wb") as file:
                yield file
            partial_file.replace(self.folder / name)
        except OSError as fault:
            raise InputError(
                f"Cannot write the matrix to {self.folder}: {fault.strerror}. Make room, set run.store "
                "to another folder, or raise run.memory. The chunks written so far are kept."
            ) from None
        finally:
            with suppress(OSError):
                partial_file.unlink()

    def put(self, chunk: Chunk) -> Chunk:
        """Write a chunk, and return it with its bulk left on disk."""
        traced, tiles, checksum = chunk.traced, chunk.slab.opened(), 0
        name = f"{chunk.place:012d}-{traced.rows[0]}"
        with self._writing(f"{name}.tiles") as file:
            for array, kind in ((tiles.entries, _ENTRY), (tiles.columns, self.index)):
                file.write(content := array.astype(kind, copy=False).reshape(-1).data)
                checksum = zlib.crc32(content, checksum)
        remarks = {"rejected": list(traced.rejected.items()), "notices": dict(traced.notices)}
        with self._writing(f"{name}.npz") as file:
            np.savez(
                file,
                rows=tiles.rows,
                offsets=tiles.offsets,
                reference=traced.reference,
                source_derivatives=traced.source_derivatives,
                remarks=np.frombuffer(json.dumps(remarks, default=int).encode(), np.uint8),
                checksum=checksum,
            )
        bulk = _Bulk(self.folder / f"{name}.tiles", int(tiles.offsets[-1]), self, checksum)
        return chunk._replace(slab=Shelved(tiles.offsets, tiles.rows, bulk.trusted()))

    def chunks(self) -> Iterator[Chunk]:
        """Yield the sound chunks. The others are removed, so that their rows are traced again."""
        paths = sorted(self.folder.glob("*.npz"))
        for path, chunk in zip(paths, map_in_threads(self._read, paths), strict=True):
            if chunk:
                yield chunk
                continue
            self.damaged += 1
            with suppress(OSError):
                path.unlink()

    def _read(self, path: Path) -> Chunk | None:
        try:
            with path.open("rb") as file:
                held = dict(np.load(file, allow_pickle=False))
            lanes, offsets, remarks = (
                held["rows"],
                held["offsets"],
                json.loads(bytes(held["remarks"])),
            )
            bulk = _Bulk(path.with_suffix(".tiles"), int(offsets[-1]), self, int(held["checksum"]))
            # The compiled loops trust these numbers.
            if not (
                bulk.fetch()[0].max(initial=0) < self._shape[1]
                and lanes.max() < self._shape[0]
                and lanes.shape == (len(offsets) - 1, LANES)
                and (offsets[1:] >= offsets[:-1]).all()
                and not (offsets % LANES).any()
            ):
                return None
            said = held["reference"], held["source_derivatives"], dict(remarks["rejected"])
            traced = Traced(lanes[lanes >= 0], *said, remarks["notices"])
            return Chunk(int(path.name.split("-")[0]), traced, Shelved(offsets, lanes, bulk.fetch))
        except MemoryError:
            raise
        except Exception:  # zip, NumPy and JSON each have their own
            return None


class _Bulk:
    """The file of a chunk's entries and columns. It is checked again whenever it has changed."""

    def __init__(self, path: Path, slots: int, store: Store, checksum: int) -> None:
        self._path, self._slots, self._checksum = path, slots, checksum
        self._store = store  # which may be removed once nothing refers to it
        self._checked: tuple[int, int] | None = None

    def trusted(self) -> Callable[[], tuple[Ints, NDArray[np.float32]]]:
        """Return `fetch` for a file that has just been written."""
        status = self._path.stat()
        self._checked = status.st_size, status.st_mtime_ns
        return self.fetch

    def fetch(self) -> tuple[Ints, NDArray[np.float32]]:
        """Return the chunk's columns and entries.

        The file is mapped for as long as the arrays live. A private map is never written back.
        """
        try:
            with self._path.open("rb") as file:
                status = os.fstat(file.fileno())
                content = (
                    mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
                    if status.st_size
                    else bytearray()
                )
            if self._checked != (state := (status.st_size, status.st_mtime_ns)):
                if zlib.crc32(content) != self._checksum:
                    raise OSError(0, "it has been damaged")
                self._checked = state
        except OSError as fault:
            raise InputError(
                f"Cannot read {self._path}: {fault.strerror}. Run again, and it will be rebuilt."
            ) from None
        entries = np.frombuffer(content, _ENTRY, LANES * self._slots).reshape(-1, LANES, LANES)
        return np.frombuffer(content, self._store.index, self._slots, entries.nbytes), entries
