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

from tomoframe.arrays import Floats
from tomoframe.earth.layer_columns import UNNAMED, Columns, columns_of, is_quantity, is_unit
from tomoframe.earth.model import EarthModel, find_core, find_moho
from tomoframe.geometry import EARTH_RADIUS
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.text import REMARK_MARK, as_seen, read_text

_SHIPPED = Path(__file__).parent / "models"
_MOHO_LABELS = {"mantle", "moho"}
_FASTEST = 100.0  # km/s; more can only be m/s
_LARGEST_RADIUS = 1e5  # km; more can only be metres
_HIGHEST_TOP = 30.0  # km above sea level
_MOST_LINES, _LONGEST_LINE = 100_000, 2000
_GAP = "\t"  # between two tabs: an empty cell, or only a way to align the next


class _Line(NamedTuple):
    number: int
    cells: list[str]
    is_remark: bool


def load_earth(source: str | os.PathLike[str] | Sequence[Sequence[float]]) -> EarthModel:
    """Return prem, ak135 or iasp91 by name, or the model in a file.

    A .nd or .tvel file lists depth, vp and vs from the surface to the centre. Any other file
    lists uniform layers as top_km, vp, vs, or as its header says; the last reaches the centre of
    the Earth. Those rows may also be given as a list.

    >>> load_earth("ak135").cmb
    2891.5
    """
    if not isinstance(source, str | os.PathLike):
        return parse_earth(
            "\n".join(" ".join(map(str, row)) for row in source), "the table of layers", ""
        )
    name = os.fspath(source)
    shipped = {path.stem: path for path in sorted(_SHIPPED.glob("*.nd"))}
    path = shipped.get(name.lower(), Path(name))
    if not os.path.isfile(path):  # noqa: PTH113  (Path's own raises on a name that is too long)
        raise InputError(
            f"The Earth model {name!r} is neither a readable file nor one of {', '.join(shipped)}."
        )
    return parse_earth(read_text(path), name, Path(path.name.lower().removesuffix(".gz")).suffix)


def parse_earth(text: str, name: str, suffix: str) -> EarthModel:
    """Return the model in a text, whose format goes by the suffix of its file."""
    is_layers = suffix not in (".nd", ".tvel")
    lines = list(_lines(text, name, skip=2 if suffix == ".tvel" else 0))
    aligned = [line._replace(cells=_without_gaps(line.cells)) for line in lines]
    columns, first = _header(aligned, name) if is_layers else (UNNAMED, 0)
    width = 0 if columns is UNNAMED else 1 + max(column.position for column in columns.values())
    rows: list[list[float]] = []
    moho, bottom, is_at_moho = None, 0.0, False
    for number, cells, is_remark in lines[first:]:
        if is_remark:
            continue
        if not any(re.match(r"[+-]?\.?\d", cell) for cell in cells):  # a label
            is_at_moho |= bool(rows) and cells[0].lower() in _MOHO_LABELS
            if is_at_moho and not is_layers:
                moho, is_at_moho = rows[-1][0], False
            continue
        place = f"{name}, line {number}"
        values = _values(cells if len(cells) == width else _without_gaps(cells), columns, place)
        values.setdefault("top", bottom)
        bottom += values.get("thickness", 0.0)
        rows.append(_checked_row(values, rows, place))
        if is_at_moho:
            moho, is_at_moho = values["top"], False
    table = np.array(rows).reshape(-1, 4)
    if is_layers and rows:
        table = _layers_to_nodes(table)
    depth, vp, vs, density = table.T
    if len(depth) < 2 or depth[-1] < 1 or (np.diff(depth) < 0).any():
        raise InputError(f"{name} holds no model. List depth in km, vp and vs, one row a line.")
    cmb, icb = find_core(depth, vs)
    moho = find_moho(depth, vp) if moho is None else moho
    return EarthModel(
        name=name, depth=depth, vp=vp, vs=vs, density=density, moho=moho, cmb=cmb, icb=icb
    )


def _lines(text: str, name: str, skip: int) -> Iterator[_Line]:
    if text.count("\n") > _MOST_LINES:
        raise InputError(f"{name} has over {_MOST_LINES:,} lines. Give a 1-D model in fewer.")
    for number, line in enumerate(text.split("\n")[skip:], start=skip + 1):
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


def _layers_to_nodes(layers: Floats) -> Floats:
    nodes = np.repeat(layers, 2, axis=0)
    nodes[1::2, 0] = np.append(layers[1:, 0], EARTH_RADIUS)
    return nodes
