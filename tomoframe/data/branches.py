"""The branches of surface waves, at each of their periods."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tomoframe.arrays import Ints
from tomoframe.data.dataset import Data

_WAVES = {"": "rayleigh", "r": "rayleigh", "rayleigh": "rayleigh", "l": "love", "love": "love"}
_MEASURES = {"": "phase", "c": "phase", "phase": "phase", "u": "group", "group": "group"}


class Branch(NamedTuple):
    """One kind of surface wave at one period, in s. It prints as in "love 40 s"."""

    wave: str
    measure: str
    overtone: int
    period: float

    @property
    def family(self) -> str:
        """Its name without the period."""
        overtone = f" overtone {self.overtone}" * (self.overtone > 0)
        return self.wave + " group" * (self.measure == "group") + overtone

    def __str__(self) -> str:
        return f"{self.family} {self.period:g} s"


def branches_of(data: Data) -> tuple[list[Branch], Ints]:
    """Return the distinct branches in order, and each row's number among them, or -1 for none."""
    blanks: dict[str, Any] = {"wave": "", "measure": "", "overtone": 0.0, "period_s": np.nan}
    codes, cells = np.zeros(len(data), dtype=np.int64), []
    for name, blank in blanks.items():
        if name in data.columns:
            own, distinct = pd.factorize(data[name], use_na_sentinel=False)
            codes = codes * len(distinct) + own
        cells.append(data.columns.get(name, np.broadcast_to(blank, len(data))))
    _, firsts, codes = np.unique(codes, return_index=True, return_inverse=True)
    found = [_branch(*(column[row] for column in cells)) for row in firsts]
    branches = sorted(set(filter(None, found)))
    numbers = {branch: number for number, branch in enumerate(branches)}
    return branches, np.array([numbers[one] if one else -1 for one in found], dtype=np.int64)[codes]


def _branch(wave: str, measure: str, overtone: float, period: float) -> Branch | None:
    wave, measure = _WAVES.get(wave.lower(), ""), _MEASURES.get(measure.lower(), "")
    overtone = 0.0 if np.isnan(overtone) else float(overtone)
    is_known = wave and measure and overtone.is_integer() and period > 0
    return Branch(wave, measure, int(overtone), float(f"{period:.6g}")) if is_known else None
