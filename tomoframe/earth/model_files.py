"""Read 1-D models: the shipped ones, TauP's .nd and .tvel files, and tables of layers."""

import csv
import math
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tomoframe.earth.layer_columns import UNNAMED, Columns, columns_of, is_quantity, is_unit
from tomoframe.earth.model import EarthModel
from tomoframe.earth.profiles import are_nodes, from_layers, from_nodes
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.text import REMARK_MARK, as_seen, read_text, unpacked

_SHIPPED = Path(__file__).parent / "models"
# The boundary above the region that a label names, without case and punctuation.
_LABELS = {
    **dict.fromkeys(("mantle", "moho"), "moho"),
    **dict.fromkeys(("outercore", "cmb"), "cmb"),
    **dict.fromkeys(("innercore", "icocb", "iocb", "icb"), "icb"),
}
_COMMENT = re.compile(r"(?:#|//)[^\n]*|(/\*.*?(\*/|\Z))", re.DOTALL)
_ONLY_1D = (
    "kernel.earth takes a 1-D model: prem, ak135, iasp91, or a text file of depth, vp and vs. "
    "To send rays through a 3-D model, give it to `tomoframe predict`."
)
_FASTEST = 100.0  # km/s; more can only be m/s
_LARGEST_RADIUS = 1e5  # km; more can only be metres
_HIGHEST_TOP = 30.0  # km above sea level
_MOST_LINES, _LONGEST_LINE = 100_000, 2000
_GAP = "\t"  # between two tabs: an empty cell, or only a way to align the next


class _Line(NamedTuple):
    number: int
    cells: list[str]
    is_remark: bool


def load_earth(
    source: str | os.PathLike[str] | Sequence[Sequence[float]], radius: float | None = None
) -> EarthModel:
    """Return prem, ak135 or iasp91 by name, or the model in a file or in a list of rows.

    A .nd or .tvel file lists depth, vp and vs, which are linear between its rows. So does any
    other that gives a depth twice. The rest list uniform layers as top_km, vp, vs, or as their
    header says. The last row holds down to the centre.

    `radius` is the planet's, in km. By default it is the last depth of a model that is linear
    between rows and has a core, and otherwise the Earth's.

    >>> load_earth("ak135").cmb
    2891.5
    """
    if radius is not None and not 1 <= radius <= _LARGEST_RADIUS:
        raise InputError(
            f"kernel.radius is {radius:g}; give it in km, from 1 to {_LARGEST_RADIUS:,.0f}."
        )
    if not isinstance(source, str | os.PathLike):
        text = "\n".join(" ".join(map(str, row)) for row in source)
        return _parsed(text, "the table of layers", "", radius)
    name = os.fspath(source)
    shipped = {path.stem: path for path in sorted(_SHIPPED.glob("*.nd"))}
    path = shipped.get(name.lower(), Path(name))
    if name and os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{name} is a folder, and {_ONLY_1D}")
    if not os.path.isfile(path):  # noqa: PTH113  (Path's own raises on a name that is too long)
        raise InputError(
            f"The Earth model {name!r} is neither a readable file nor one of {', '.join(shipped)}."
        )
    if unpacked(path, 4).startswith((b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")):
        raise InputError(f"{name} is a netCDF or HDF5 file, and {_ONLY_1D}")
    try:
        text = read_text(path)
    except InputError as fault:
        raise InputError(f"{fault} The key {_ONLY_1D}") from None
    return _parsed(text, name, Path(path.name.lower().removesuffix(".gz")).suffix, radius)


def _parsed(text: str, name: str, suffix: str, radius: float | None) -> EarthModel:
    is_taup = suffix in (".nd", ".tvel")
    lines = list(_lines(text, name, skip=2 if suffix == ".tvel" else 0))
    lines = [line for line in lines if not (is_taup and line.is_remark)]
    aligned = [line._replace(cells=_without_gaps(line.cells)) for line in lines]
    columns, first = _header(aligned, name)
    rows, labelled = _rows(lines[first:], columns, name)
    table = np.array(rows).reshape(-1, 4)
    has_thickness = "thickness" in columns
    if rows and (has_thickness or not (is_taup or are_nodes(table[:, 0], radius))):
        tops = {key: rows[row][0] for key, row in labelled.items() if row < len(rows)}
        return from_layers(name, table, tops, radius)
    if len(rows) < 2 or not rows[-1][0]:
        raise InputError(f"{name} holds no model. List depth in km, vp and vs, one row a line.")
    return from_nodes(name, table, {key: rows[row - 1][0] for key, row in labelled.items()}, radius)


def _rows(
    lines: list[_Line], columns: Columns, name: str
) -> tuple[list[list[float]], dict[str, int]]:
    """Return depth, vp, vs and density by row, and how many rows lie above each named boundary."""
    width = 0 if columns is UNNAMED else 1 + max(column.position for column in columns.values())
    rows: list[list[float]] = []
    labelled, bottom = {}, 0.0
    for number, cells, is_remark in lines:
        if is_remark:
            continue
        if not any(re.match(r"[+-]?\.?\d", cell) for cell in cells):
            words = re.findall("[a-z]+", " ".join(cells).lower()) or [""]
            if rows and (boundary := _LABELS.get(words[0]) or _LABELS.get("".join(words[:2]))):
                labelled[boundary] = len(rows)
            continue
        place = f"{name}, line {number}"
        values = _values(cells if len(cells) == width else _without_gaps(cells), columns, place)
        values.setdefault("top", bottom)
        bottom += values.get("thickness", 0.0)
        rows.append(_checked_row(values, rows, place))
    return rows, labelled


def _without_block_comments(text: str, name: str, first_line: int) -> str:
    """Return text with each /* comment */ taken out, and its lines still in their places."""

    def kept(match: re.Match[str]) -> str:
        if match[1] and not match[2]:
            number = first_line + text.count("\n", 0, match.start())
            raise InputError(f"{name}, line {number}: this comment never ends. Close it with */.")
        return " " + "\n" * match[1].count("\n") if match[1] else match[0]

    return _COMMENT.sub(kept, text)


def _lines(text: str, name: str, skip: int) -> Iterator[_Line]:
    if text.count("\n") > _MOST_LINES:
        raise InputError(f"{name} has over {_MOST_LINES:,} lines. Give a 1-D model in fewer.")
    text = _without_block_comments("\n".join(text.split("\n")[skip:]), name, skip + 1)
    for number, line in enumerate(text.split("\n"), start=skip + 1):
        content, *remark = re.split(f"{REMARK_MARK}|//", as_seen(line), maxsplit=1)
        if len(content := content.rstrip(",;| \t")) > _LONGEST_LINE:
            raise InputError(
                f"{name}, line {number}: it is longer than {_LONGEST_LINE:,} characters. "
                "List depth in km, vp and vs, one row a line."
            )
        is_remark = bool(remark) and not content.strip(' \t"')
        cells = _cells(
            remark[0][:_LONGEST_LINE].lstrip("# ").rpartition(":")[2] if is_remark else content
        )
        if any(cells):
            yield _Line(number, cells, is_remark)


def _cells(line: str) -> list[str]:
    """Split a line at its delimiters. An empty cell keeps its place."""
    line = unicodedata.normalize("NFKC", line).replace("−", "-")
    line = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", line)
    # Commas inside cells that are otherwise set apart are decimal.
    is_spaced = len(line.split()) > 2 and not re.search(r"\.|(?<!\d),|,(?!\d)", line)
    marks = ";|\t" if is_spaced or re.search(r"\d\s*\t", line) else ";|,\t"
    mark = next((mark for mark in marks if mark in line.strip()), "")
    cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True)) if mark else [line]
    parts = []
    for cell in cells:
        if mark == "\t" and not cell.strip():
            parts.append(_GAP)
            continue
        cell = re.sub(r"^(\d+),(\d+(e[+-]?\d+)?)$", r"\1.\2", cell.strip(), flags=re.IGNORECASE)
        words = _words(cell if not is_spaced else cell.replace(",", "."))
        is_several = not mark or all(_is_number(word) or is_quantity(word) for word in words)
        parts += words if words and is_several and not is_quantity(cell) else [cell]
    return parts


def _without_gaps(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell != _GAP]


def _words(cell: str) -> list[str]:
    """Split at spaces, but keep a unit with the name before it."""
    words: list[str] = []
    for word in cell.replace('"', " ").split():
        word = word.rstrip(",")
        name = words[-1] if words else ""
        is_bracketed = name[:1].isalpha() and word.startswith(("(", "["))
        if is_bracketed or (is_quantity(name) and is_unit(word)):
            words[-1] += f" {word}"
        else:
            words.append(word)
    return words


def _header(lines: list[_Line], name: str) -> tuple[Columns, int]:
    """Return the columns of a table of layers, and how many lines stand above its rows."""
    rows = (i for i, line in enumerate(lines) if not line.is_remark and _is_row(line.cells))
    first = next(rows, None)
    if first is None:
        return UNNAMED, 0
    width = len(lines[first].cells)
    ranks = [(_rank_as_header(line, width), i) for i, line in enumerate(lines[:first])]
    rank, at = max(ranks, default=(0, 0))
    if not rank:
        return UNNAMED, 0 if first and _is_number(lines[first - 1].cells[0]) else first
    header, start = lines[at].cells, at + 1
    if start < first and _is_units(units := lines[start].cells):
        if len(units) != len(header):
            raise InputError(
                f"{name}, line {lines[start].number}: there are {len(units)} units for "
                f"{len(header)} columns. Give one for each, or put them in the header."
            )
        header, start = list(map(_with_unit, header, units)), start + 1
    return columns_of(header, f"{name}, line {lines[at].number}"), start


def _is_row(cells: list[str]) -> bool:
    return sum(map(_is_number, cells)) >= 2 and not any(map(is_quantity, cells))


def _is_units(cells: list[str]) -> bool:
    return any(map(is_unit, cells)) and not any(map(is_quantity, cells))


def _with_unit(name: str, unit: str) -> str:
    """Return a column's name with its unit.

    A name that ends in the unit already stays as it is.
    """
    letters = [re.sub(r"[\W_]+", "", text).lower() for text in (name, unit)]
    return name if letters[0].endswith(letters[1]) else f"{name} ({unit.strip('()[]')})"


def _rank_as_header(line: _Line, width: int) -> int:
    """Return 0 for a title or a remark in prose, and otherwise more the more quantities it names."""
    known = [is_quantity(cell) for cell in line.cells]
    if line.is_remark:
        is_header = sum(known[:3]) == 3 or (sum(known) >= 2 and len(known) <= width)
    else:
        is_as_wide = len(known) == width and all(line.cells) and not _is_units(line.cells)
        is_header = sum(known) >= 2 or (is_as_wide and not any(map(_is_number, line.cells)))
    return 2 * sum(known) + 1 + (not line.is_remark) if is_header else 0


def _is_number(word: str) -> bool:
    try:
        return math.isfinite(float(word))
    except ValueError:
        return False


def _values(cells: list[str], columns: Columns, place: str) -> dict[str, float]:
    """Return the numbers of a row by quantity, in km and km/s. Only the density may be missing."""
    values = {
        quantity: float(cells[position]) * size
        for quantity, (position, size) in columns.items()
        if position < len(cells) and _is_number(cells[position])
    }
    if columns.keys() - values.keys() - {"density"}:
        found = " ".join(cell.strip() or '""' for cell in cells)[:100]
        raise InputError(
            f"{place}: expected depth, vp and vs as bare numbers, but found {found!r}."
        )
    if "ratio" in values:
        values["vs"] = values["vp"] / values["ratio"] if values["ratio"] else 0.0
    return values


def _checked_row(values: dict[str, float], earlier: list[list[float]], place: str) -> list[float]:
    depth, vp, vs = values["top"], values["vp"], values["vs"]
    if not earlier and not -_HIGHEST_TOP <= depth <= 0:
        raise InputError(f"{place}: the first depth is {depth:g}; start at the surface, with 0.")
    if earlier and depth < earlier[-1][0]:
        raise InputError(f"{place}: depth {depth:g} follows {earlier[-1][0]:g}; list downwards.")
    if depth > _LARGEST_RADIUS or vp > _FASTEST:
        raise InputError(f"{place}: depth {depth:g}, vp {vp:g}; use km and km/s, not metres.")
    if not (vp > 0.01 and (vs == 0 or 0.001 < vs < vp)):
        raise InputError(f"{place}: vp is {vp:g} and vs {vs:g}; they must obey 0 <= vs < vp.")
    return [depth, vp, vs, values.get("density", 0.0)]
