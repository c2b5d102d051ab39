"""Numbers as people spell them: decimal commas, grouped thousands, D exponents, true minus signs."""

import re
import unicodedata
from typing import Any

import pandas as pd

from tomoframe.data.vocabulary import Vocabulary
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.text import as_seen

_SIGNS = str.maketrans({"−": "-", "–": "-", "D": "e", "d": "e", "E": "e"})
_EXPONENT = r"(?:e[+-]?\d+)?"
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?")
# 1,234 and 1.234 can each be read in two ways.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_BY_MARK = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?{_EXPONENT}"
    )
    for mark, group in (".,", ",.")
}
_LONGEST = 100


def with_plain_numbers(
    cells: pd.DataFrame, kind: Vocabulary, source: str, lines: Any
) -> pd.DataFrame:
    """Return the cells with each number spelt as Python would. What is no number stays as it is."""
    numeric = [name for name in cells if name in kind.numeric]
    if all(not _is_text(cells[name]) or _is_plain(cells[name]) for name in numeric):
        return cells
    worded = {
        name: {cell: _tidied(cell) for cell in cells[name].unique() if isinstance(cell, str)}
        for name in numeric
        if _is_text(cells[name])
    }
    marks = {
        mark for name in numeric for mark in _decimal_marks(cells[name], kind.columns[name].units)
    }
    respelt = {}
    for name, texts in worded.items():
        plain = {cell: _plain(text, marks) for cell, text in texts.items()}
        if doubtful := [cell for cell, text in plain.items() if text is None]:
            line = lines[(cells[name] == doubtful[0]).to_numpy().argmax()]
            raise InputError(
                f"{source}, line {line}: {name} is {doubtful[0]!r}, and the table does not show "
                "whether that comma marks decimals or thousands. Save it with decimal points."
            )
        respelt[name] = cells[name].map(lambda cell, plain=plain: plain.get(cell) or cell)
    grouped = any(re.search(r"\.\d{3},", text) for t in worded.values() for text in t.values())
    for name in numeric if marks == {","} and not grouped else ():
        _require_no_groups(name, cells[name], source, lines)
    return cells.assign(**respelt)


def _is_text(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind == "O"


def _is_plain(column: "pd.Series[Any]") -> bool:
    return not column.astype(str).str.contains(r"[^0-9.e+-]").any()


def _tidied(cell: str) -> str:
    text = (
        unicodedata.normalize("NFKC", as_seen(cell)).translate(_SIGNS)
        if len(cell) < _LONGEST
        else ""
    )
    return re.sub(r"[^\d.,+-]", "", text) if _SPACED.fullmatch(text) else text


def _decimal_marks(column: "pd.Series[Any]", units: str) -> set[str]:
    """Return the marks that this column shows to be decimal. No angle has thousands."""
    if not _is_text(column):
        return {"."} if column.dtype.kind == "f" and (column % 1 > 0).any() else set()
    is_angle, marks = units == "degrees", set()
    for text in (_tidied(cell) for cell in column.unique() if isinstance(cell, str)):
        fits = [mark for mark, form in _BY_MARK.items() if mark in text and form.fullmatch(text)]
        if fits and (is_angle or not _AMBIGUOUS.fullmatch(text)):
            marks.update(fits)
    return marks


def _plain(text: str, marks: set[str]) -> str | None:
    """Return "" for what is no number, and None for a comma that may mean either."""
    if not re.search(r"\d", text):
        return ""
    fits = [mark for mark, form in _BY_MARK.items() if form.fullmatch(text)]
    if len(fits) == 2 and ("," in text or marks == {","}):
        if len(marks) != 1:
            return None
        fits = list(marks)
    return text.replace("," if fits[0] == "." else ".", "").replace(",", ".") if fits else ""


def _require_no_groups(name: str, column: "pd.Series[Any]", source: str, lines: Any) -> None:
    """Raise InputError for a point that may mark decimals or thousands.

    Among decimal commas, 1.234 may be a thousand and more.
    """
    if not _is_text(column):
        return
    texts = column.map(lambda cell: cell if isinstance(cell, str) else "")
    if (points := texts.str.fullmatch(r"\s*[+-]?[1-9]\d{0,2}\.\d{3}\s*")).any():
        row = int(points.to_numpy().argmax())
        raise InputError(
            f"{source}, line {lines[row]}: {name} is {column.iloc[row]!r} in a table of decimal "
            "commas, so it may be in thousands. Save the table without grouped digits."
        )
