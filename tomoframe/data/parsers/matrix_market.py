"""Matrix Market files, checked entry by entry.

SciPy reads as much of a number as it understands, so that 1.5D+02 and 1,5 would be 1.5 and 1.
"""

import io
import re
from pathlib import Path
from typing import Any

import scipy

from tomoframe.runtime.errors import InputError
from tomoframe.runtime.text import unpacked_blocks, utf8_blocks

_HEAD = re.compile(rb"(?:[ \t]*+(?:%.*)?\n)*+.*\n?")  # down to the line of sizes
_INDEX = rb"\d++[ \t]++"
_REAL = rb"-?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?|(?i:nan|inf(?:inity)?))"
_VALUES = {"integer": rb"-?\d++", "unsigned-integer": rb"\d++"}
_FORTRAN = bytes.maketrans(b"Dd", b"ee")


def market_size(path: Path) -> tuple[int, int, int]:
    """Return the rows, columns and entries that a file claims, without reading them."""
    _, start = next(utf8_blocks(unpacked_blocks(path), path))
    rows, columns, entries, layout, *_ = scipy.io.mminfo(io.BytesIO(_head(start)))
    return rows, columns, rows * columns if layout == "array" else entries


def read_market(path: Path) -> Any:
    """Return the matrix in a file, as a sparse or a dense array."""
    checked, entries = io.BytesIO(), None
    for number, text in utf8_blocks(unpacked_blocks(path), path):
        if entries is None:
            checked.write(head := _head(text))
            entries, form = _grammar(head)
            number, text = number + head.count(b"\n"), text[len(head) :]
        plain = text.translate(_FORTRAN).removesuffix(b"\n") + b"\n"
        if b" +" in plain or b"\t+" in plain or b"\n+" in plain or plain.startswith(b"+"):
            plain = re.sub(rb"(?<!\S)\+(?=[\d.])", b"", plain)  # which SciPy refuses
        sound = entries.match(plain)
        if sound and sound.end() < len(plain):
            row = plain.count(b"\n", 0, sound.end())
            found = text.split(b"\n")[row].decode()[:60]
            raise InputError(
                f"{path}, line {number + row}: expected {form}, but found {found!r}. "
                "Write numbers as in 2, -1.5 or 1.5e+02, with spaces between."
            )
        checked.write(plain)
    checked.seek(0)
    return scipy.io.mmread(checked)


def _head(text: bytes) -> bytes:
    found = _HEAD.match(text)
    return found[0] if found else b""


def _grammar(head: bytes) -> tuple[re.Pattern[bytes], str]:
    """Return the pattern of a run of sound lines, and one such line in words."""
    layout, field = scipy.io.mminfo(io.BytesIO(head))[3:5]
    if field == "complex":
        raise ValueError("it is complex")
    entry, form = _VALUES.get(field, _REAL), f"one {field} value"
    if field == "pattern":
        entry, form = _INDEX + rb"\d++", "a row and a column"
    elif layout == "coordinate":
        entry, form = 2 * _INDEX + entry, f"a row, a column and {form}"
    return re.compile(rb"(?:[ \t]*+(?:%s[ \t]*+)?\n)*+" % entry), form
