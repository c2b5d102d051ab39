"""Read 1-D models: the shipped ones, TauP's .nd and .tvel files, and tables of layers."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.earth.model import EarthModel, find_core, find_moho
from tomoframe.errors import InputError
from tomoframe.geometry import EARTH_RADIUS
from tomoframe.text import read_text

_SHIPPED = Path(__file__).parent / "models"
_MOHO_LABELS = {"mantle", "moho"}
_FASTEST = 100.0  # km/s; more can only be m/s
_LARGEST_RADIUS = 1e5  # km; more can only be metres


def load_earth(source: str | os.PathLike[str] | Sequence[Sequence[float]]) -> EarthModel:
    """Return prem, ak135 or iasp91 by name, or the model in a file.

    A .nd or .tvel file lists depth, vp and vs from the surface to the centre. Any other file
    lists uniform layers as top_km, vp, vs; the last reaches the centre of the Earth. Those rows may
    also be given as a list.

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
    return parse_earth(read_text(path), name, path.suffix.lower())


def parse_earth(text: str, name: str, suffix: str) -> EarthModel:
    rows: list[list[float]] = []
    moho = None
    for number, words in _lines(text, skip=2 if suffix == ".tvel" else 0):
        if not any(map(_is_number, words)):  # a label, or a header
            if rows and words[0].lower() in _MOHO_LABELS:
                moho = rows[-1][0]
        else:
            rows.append(_checked_row(words, rows, f"{name}, line {number}"))
    table = np.array(rows).reshape(-1, 4)
    if suffix not in (".nd", ".tvel") and rows:
        table = _layers_to_nodes(table)
    depth, vp, vs, density = table.T
    if len(depth) < 2 or depth[-1] < 1 or (np.diff(depth) < 0).any():
        raise InputError(f"{name} holds no model. List depth in km, vp and vs, one row a line.")
    cmb, icb = find_core(depth, vs)
    moho = find_moho(depth, vp) if moho is None else moho
    return EarthModel(
        name=name, depth=depth, vp=vp, vs=vs, density=density, moho=moho, cmb=cmb, icb=icb
    )


def _lines(text: str, skip: int) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.splitlines()[skip:], start=skip + 1):
        line = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", re.split("#|//", line)[0])
        cells = re.split(r"[;\s]+", line.strip())
        # Commas inside cells that are otherwise set apart are decimal.
        decimal = len(cells) > 2 and not re.search(r"\.|(?<!\d),|,(?!\d)", line)
        if words := line.replace(",", "." if decimal else " ").replace(";", " ").split():
            yield number, words


def _is_number(word: str) -> bool:
    try:
        return math.isfinite(float(word))
    except ValueError:
        return False


def _checked_row(words: list[str], earlier: list[list[float]], place: str) -> list[float]:
    if len(words) < 3 or not all(map(_is_number, words[:3])):
        raise InputError(f"{place}: expected depth, vp and vs, but found {' '.join(words)!r}.")
    depth, vp, vs = map(float, words[:3])
    if not earlier and depth != 0:
        raise InputError(f"{place}: the first depth is {depth:g}; start at the surface, with 0.")
    if earlier and depth < earlier[-1][0]:
        raise InputError(f"{place}: depth {depth:g} follows {earlier[-1][0]:g}; list downwards.")
    if depth > _LARGEST_RADIUS or vp > _FASTEST:
        raise InputError(f"{place}: depth {depth:g}, vp {vp:g}; use km and km/s, not metres.")
    if not (vp > 0.01 and (vs == 0 or 0.001 < vs < vp)):
        raise InputError(f"{place}: vp is {vp:g} and vs {vs:g}; they must obey 0 <= vs < vp.")
    return [depth, vp, vs, float(words[3]) if words[3:] and _is_number(words[3]) else 0.0]


def _layers_to_nodes(layers: Floats) -> Floats:
    nodes = np.repeat(layers, 2, axis=0)
    nodes[1::2, 0] = np.append(layers[1:, 0], EARTH_RADIUS)
    return nodes
