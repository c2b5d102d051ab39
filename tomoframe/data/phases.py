"""Rows that give the difference of two phases, such as ScS-S."""

import numpy as np
import pandas as pd
from attrs import evolve

from tomoframe.arrays import Bools
from tomoframe.data.dataset import Data


def is_differential(data: Data) -> Bools:
    """Return which rows name two phases."""
    for column in data.named(None, "phase"):
        paired = [name for name in pd.unique(data[column]) if "-" in name]
        return np.isin(data[column], np.array(paired, dtype=object))
    return np.zeros(len(data), dtype=bool)


def first_phases(data: Data) -> Data:
    """Return the rows with only what stands before the minus in each phase."""
    return _with_part(data, 0)


def second_phases(data: Data) -> Data:
    """Return the rows with only what stands after the minus in each phase."""
    return _with_part(data, 2)


def _with_part(data: Data, part: int) -> Data:
    column = data.named(None, "phase")[0]
    names = [name.partition("-")[part].strip() for name in data[column].tolist()]
    return evolve(data, columns={**data.columns, column: np.array(names, dtype=object)})
