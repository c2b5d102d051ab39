"""From the bytes of a file to its text, however it was packed and encoded."""

import codecs
import gzip
import hashlib
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tomoframe.errors import InputError

LONGEST_LINE = 2**20
# Tables of numbers shrink to a tenth or so. Far more can only fill the memory for nothing.
_GREATEST_EXPANSION, _ALWAYS_ALLOWED = 200, 2**28
BLOCK = 2**22
_MOST_LINES_IN_A_CELL, _LONG_ROW = 50, 4096
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the failure to read a file into an InputError."""
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged gzip file; fetch or compress it again.") from None
    except OSError as fault:
        raise InputError(
            f"Cannot read {path}: {fault.strerror or fault}. Check the path."
        ) from None


def require_modest_expansion(path: Path, size: int) -> None:
    if size > max(_ALWAYS_ALLOWED, _GREATEST_EXPANSION * path.stat().st_size):
        raise InputError(
            f"{path} expands to over {_GREATEST_EXPANSION} times its size, which real data do not. "
            "If it is sound, unpack it and give it as plain text."
        )


def checksum_of(path: Path) -> str:
    with reading(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def unpacked(path: Path, most: int | None = None) -> bytes:
    """Return the content of a plain or gzipped file, or so many bytes of it."""
    return next(unpacked_blocks(path, most)) if most else b"".join(unpacked_blocks(path))


def unpacked_blocks(path: Path, size: int | None = None) -> Iterator[bytes]:
    """Yield the content of a plain or gzipped file, in one block at least."""
    with reading(path), path.open("rb") as file:
        is_packed = file.peek(2)[:2] == b"\x1f\x8b"
        stream = gzip.GzipFile(fileobj=file) if is_packed else file

        def next_block() -> bytes:
            """Ending it with a line spares the next stage two copies."""
            return stream.read(size) if size else stream.read(BLOCK) + stream.readline(_LONG_ROW)

        block = next_block()
        # Parsing up to the limit would take minutes, so a suspect file is measured first.
        if is_packed and not size and file.seekable() and _packs_too_well(block):
            while stream.read(BLOCK):
                require_modest_expansion(path, stream.tell())
            require_modest_expansion(path, stream.tell())
            stream.seek(len(block))
        yield block
        total = len(block)
        while block := next_block():
            total += len(block)
            if is_packed:
                require_modest_expansion(path, total)
            yield block


def _packs_too_well(block: bytes) -> bool:
    sample = block[-(2**16) :]
    return len(zlib.compress(sample)) * _GREATEST_EXPANSION < 2 * len(sample)


def utf8_blocks(blocks: Iterator[bytes], path: Path) -> Iterator[tuple[int, bytes]]:
    """Yield text as `as_utf8` gives it, in blocks of whole lines, each with its first line's number."""
    content, number = next(blocks), 1
    if _wide_encoding(content):
        content += b"".join(blocks)
    for block in blocks:
        if cut := _last_line_end(content):
            yield number, (text := as_utf8(content[:cut], path, number))
            number += count_lines(text)
        content = content[cut:] + block
    yield number, as_utf8(content, path, number)


def count_lines(content: bytes) -> int:
    """NumPy is faster than `bytes.count`, and lets other threads run."""
    import numpy as np

    return int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n")))


def _last_line_end(content: bytes) -> int:
    """One inside a quoted cell is passed over, unless the quote seems never to close."""
    last = cut = content.rfind(b"\n") + 1
    quotes = content.count(b'"', 0, cut) if b'"' in content else 0
    for _ in range(_MOST_LINES_IN_A_CELL):
        if quotes % 2 == 0:
            return cut
        stop, cut = cut, content.rfind(b"\n", 0, cut - 1) + 1
        quotes -= content.count(b'"', cut, stop)
    return last


def as_utf8(content: bytes, path: Path, first_line: int = 1) -> bytes:
    """Return text in UTF-8 with no byte-order mark, and with line feeds for line ends."""
    if not content.isascii() or b"\0" in content[:4]:
        content = decoded(content).encode()
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    content = content.removesuffix(b"\x1a")  # the end of a DOS file
    if b"\0" in content:
        raise InputError(f"{path} is not text, or is damaged: it holds zero bytes.")
    for start in range(0, len(content), LONGEST_LINE // 2):
        begin = content.rfind(b"\n", 0, start) + 1
        if (
            len(content) > begin + LONGEST_LINE
            and content.find(b"\n", start, begin + LONGEST_LINE) < 0
        ):
            number = content.count(b"\n", 0, begin) + first_line
            raise InputError(
                f"{path}, line {number}: it is longer than {LONGEST_LINE:,} bytes. Break it into rows."
            )
    return content


def _wide_encoding(content: bytes) -> str | None:
    wide = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if wide is None and len(content) > 3 and content[:4].count(0) == 2:
        wide = "utf-16-le" if content[0] else "utf-16-be"
    return wide


def decoded(content: bytes) -> str:
    """Text that is not Unicode is taken as Windows' Latin-1."""
    if wide := _wide_encoding(content):
        return content.decode(wide, errors="replace")
    for encoding in ("utf-8", "cp1252"):
        try:
            return content.removeprefix(codecs.BOM_UTF8).decode(encoding)
        except UnicodeDecodeError:
            continue
    return content.decode("latin-1")


def read_text(path: Path) -> str:
    """Return the text of a plain or gzipped file in any usual encoding, with "\\n" for line ends."""
    return as_utf8(unpacked(path), path).decode()
