"""From the bytes of a file to its text, however it was packed and encoded."""

import codecs
import gzip
import hashlib
import math
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from tomoframe.runtime.errors import InputError
from tomoframe.runtime.inputs import note_inputs

LONGEST_LINE = 2**20
# Tables of numbers shrink to a tenth or so. Far more can only fill the memory for nothing.
_GREATEST_EXPANSION, _ALWAYS_ALLOWED = 200, 2**28
BLOCK = 2**22
_MOST_LINES_IN_A_CELL, _LONG_ROW = 50, 4096
# A spreadsheet may write out all of its 1,048,576 rows, however few are filled.
MOST_EMPTY_LINES = 1_100_000
_USUAL_LINE = 32  # bytes; a longer line counts as several
_EMPTY_LINE = re.compile(rb'\n[ \t,;|"\xc2\xa0]*+(?=[\n#])')  # C2 A0 is a no-break space
# A remark starts with #, and so may a row with one of a spreadsheet's errors.
REMARK_MARK = r"```|#(?!DIV/0!|N/A\b|NAME\?|NULL!|NUM!|REF!|VALUE!)"
_NARROW = ["utf_8", "cp1252", "latin_1"]  # in order of preference
_WIDE = [f"utf_{bits}{order}" for bits in (16, 32) for order in ("_le", "_be", "")]
_SAMPLE = 4096
# Joiners belong to the spelling of some scripts, but never stand beside an ASCII character.
_NO_WIDTH = re.compile(
    r"[\xad\u034f\u061c\u180e\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ufeff]"
    r"|(?<![^\0-\x7f])[\u200c\u200d]+|[\u200c\u200d]+(?![^\0-\x7f])"
)
_ODD_SPACES = re.compile(r"(?: ?[\xa0\u1680\u2000-\u200a\u202f\u205f\u2800\u3000\u3164] ?)+")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Note a file as an input, and turn the failure to read it into an InputError."""
    note_inputs(path)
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
            """Return the next block of the file.

            Ending it with a line spares the next stage two copies.
            """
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
    """Yield text in UTF-8, in blocks of whole lines, each with the number of its first line.

    Line ends become line feeds, and a byte-order mark is taken off.
    """
    number, excess = 1, 0.0
    for block in _whole_lines(_narrowed(blocks)):
        text = _plain_text(block, path, number)
        lines, empty = count_lines(text), _count_empty(text)
        weight = max(1.0, len(text) / (_USUAL_LINE * max(lines, 1)))
        excess = max(0.0, excess + weight * (empty - (lines - empty)))
        if excess > MOST_EMPTY_LINES:
            raise InputError(
                f"{path}, up to line {number + lines - 1}: empty lines and remarks outnumber the "
                f"others by more than {MOST_EMPTY_LINES:,}, or by "
                f"{MOST_EMPTY_LINES * _USUAL_LINE // 10**6} MB. Remove them."
            )
        yield number, text
        number += lines


def _whole_lines(blocks: Iterator[bytes]) -> Iterator[bytes]:
    content = next(blocks, b"")
    for block in blocks:
        # With no line end in sight, the block is passed on to be refused.
        if cut := _last_line_end(content) or len(content) * (len(content) > 2 * LONGEST_LINE):
            yield content[:cut]
        content = content[cut:] + block
    yield content


def _count_empty(text: bytes) -> int:
    """Return how many lines hold only separators or a remark, or 0 if a sample shows none."""
    sample = (text.find(b"\n", start) for start in range(0, len(text), _SAMPLE))
    if not any(_EMPTY_LINE.match(text, end) for end in sample if end >= 0):
        return 0
    at_least = 2 * count_lines(text) - len(text)  # any other line takes two bytes or more
    return at_least if at_least > 0.9 * len(text) else len(_EMPTY_LINE.findall(text))


def count_lines(content: bytes) -> int:
    """Return the number of line feeds.

    NumPy is faster than `bytes.count`, and lets other threads run.
    """
    import numpy as np

    return int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n")))


def _last_line_end(content: bytes) -> int:
    """Return where the last whole row ends.

    One inside a quoted cell is passed over, unless the quote seems never to close.
    """
    last = cut = content.rfind(b"\n") + 1
    if not cut:  # an old Mac's line ends; the last few may yet be followed by a line feed
        return content.rfind(b"\r", 0, -2) + 1
    quotes = content.count(b'"', 0, cut) if b'"' in content else 0
    for _ in range(_MOST_LINES_IN_A_CELL):
        if quotes % 2 == 0:
            return cut
        stop, cut = cut, content.rfind(b"\n", 0, cut - 1) + 1
        quotes -= content.count(b'"', cut, stop)
    return last


def _plain_text(content: bytes, path: Path, first_line: int) -> bytes:
    """Return narrow text in UTF-8 with line feeds, unless it is binary or has too long a line."""
    if not content.isascii():
        content = _decoded(content).encode()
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


def _encoding(content: bytes, candidates: list[str]) -> str:
    from charset_normalizer import from_bytes

    # A table is no prose. By the library's own threshold and ranking, UTF-8 with one "°" is cp1252.
    matches = from_bytes(content, cp_isolation=candidates, threshold=math.inf)
    fitting = [name for match in matches for name in match.could_be_from_charset]
    return min(fitting, key=[*_NARROW, *fitting].index, default=candidates[0])


def _narrowed(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Turn UTF-16 and UTF-32, the only text with zero bytes, into UTF-8 block by block."""
    first = next(blocks)
    blocks, sample = chain([first], blocks), first[: min(_SAMPLE, len(first) // 4 * 4)]
    if sample.count(0) * 16 <= len(sample):
        return blocks
    return map(str.encode, codecs.iterdecode(blocks, _encoding(sample, _WIDE), "replace"))


def _decoded(content: bytes) -> str:
    content = content.removeprefix(codecs.BOM_UTF8)
    return content.decode(_encoding(content, _NARROW), "replace")


def opening_text(path: Path, size: int) -> str:
    """Return the first bytes of a file as text, even if it is binary."""
    start = b"".join(_narrowed(iter([unpacked(path, size)])))
    start = start.rstrip(bytes(range(128, 256)))  # its last character may be cut in two
    text = start.decode() if start.isascii() else _decoded(start)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    """Return the text of a plain or gzipped file in any usual encoding, with "\\n" for line ends."""
    return "".join(text.decode() for _, text in utf8_blocks(unpacked_blocks(path), path))


def as_seen(text: str) -> str:
    """Return a name or a number in one spelling for all those that look the same.

    >>> as_seen(" Near\\xa0Honshu\\u200b")
    'Near Honshu'
    """
    if not text.isascii():
        text = unicodedata.normalize("NFC", _ODD_SPACES.sub(" ", _NO_WIDTH.sub("", text)))
    return text.strip()
