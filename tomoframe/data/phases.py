"""Rows that give the difference of two phases' times, such as ScS-S."""

import numpy as np
import pandas as pd
from attrs import evolve

from tomoframe.arrays import Bools
from tomoframe.data.dataset import Data


def is_differential(data: Data) -> Bools:
    if "phase" not in data.columns:
        return np.zeros(len(data), dtype=bool)
    paired = [name for name in pd.unique(data["phase"]) if "-" in name]
    return np.isin(data["phase"], np.array(paired, dtype=object))


def first_phases(data: Data) -> Data:
    return _with_part(data, 0)


def second_phases(data: Data) -> Data:
    return _with_part(data, 2)


def _with_part(data: Data, part: int) -> Data:
    names = np.array(
        [name.partition("-")[part].strip() for name in data["phase"].tolist()], dtype=object
    )
    return evolve(data, columns={**data.columns, "phase": names})
