"""SurfATT's table of travel times between pairs of stations."""

import csv
import re
from pathlib import Path
from typing import Literal

from attrs import frozen

import tomoframe as tf
from tomoframe.data import read_text
from tomoframe_formats.rows import Rows, malformed, number, number_or_text, numbered, weight_fault

_NUMBERS = {
    "evla": "lat1",
    "evlo": "lon1",
    "stla": "lat2",
    "stlo": "lon2",
    "period": "period_s",
    "tt": "t_s",
}
_NAMES = {"evtname": "event", "staname": "station"}


@frozen(kw_only=True)
class SurfATT:
    """Times `tt` in s at each `period`. A `weight` multiplies the row's squared residual."""

    wave: Literal["rayleigh", "love"] = tf.option("rayleigh", "The file does not say.")
    measure: Literal["phase", "group"] = tf.option("phase", "Nor this.")

    def recognises(self, path: Path, start: str) -> bool:
        words = set(re.findall(r"\w+", next(numbered(start), (0, ""))[1].lower()))
        return words >= {*_NUMBERS, *_NAMES} and "phase" not in words

    def read(self, path: Path) -> tf.Records:
        lines = list(numbered(read_text(path)))
        mark = max(",;\t ", key=lines[0][1].replace(", ", ",").count) if lines else ","
        split = (
            next(csv.reader([text], delimiter=mark, skipinitialspace=True)) for _, text in lines
        )
        header = [name.strip().lower() for name in next(split, [])]
        if missing := [name for name in _NUMBERS if name not in header]:
            raise malformed(path, lines[0][0] if lines else 1, f"the header lacks {missing[0]}")
        rows, found = Rows(path, " ".join(["wave", "measure", *_NUMBERS.values()])), []
        for (line, _), cells in zip(lines[1:], split, strict=True):
            named = dict(zip(header, (cell.strip() for cell in cells), strict=False))
            # A comma inside a cell can only be a decimal one.
            plain = {name: cell.replace(",", ".") for name, cell in named.items()}
            row: dict[str, object] = {"wave": self.wave, "measure": self.measure}
            row |= {ours: number_or_text(plain.get(name, "")) for name, ours in _NUMBERS.items()}
            row |= {ours: named[name] for name, ours in _NAMES.items() if name in named}
            weight = number(plain.get("weight", "1"))
            fault = (
                weight_fault(weight)
                if len(cells) == len(header)
                else "its cells do not match the header"
            )
            found.append((line, row, weight, fault))
        are_alike = len({weight for *_, weight, fault in found if not fault}) < 2
        for line, row, weight, fault in found:
            rows.add(line, row | ({} if are_alike or fault else {"sigma_s": weight**-0.5}), fault)
        return rows.records("paths")
