"""Turn a column of pick quality into errors."""

import numpy as np
import pandas as pd
from attrs import evolve

from tomoframe.arrays import Bools
from tomoframe.data.dataset import Data
from tomoframe.runtime.spill import spilled


def weighted(data: Data, column: str, rows: Bools) -> Data:
    """Return the data with the σ of some rows divided by the size of a column. 0 leaves a row out."""
    cells = pd.to_numeric(pd.Series(data[column]), errors="coerce")
    sizes = np.where(rows, np.abs(cells.to_numpy(float, na_value=np.nan)), 1.0)
    is_usable = (sizes > 1e-12) & (sizes < 1e12)
    reasons = {
        row: f"{column} is 0" if sizes[row] == 0 else f"{column} is no number from 1e-12 to 1e12"
        for row in np.flatnonzero(~is_usable).tolist()
    }
    sigma = data.sigma / np.where(is_usable, sizes, 1.0)
    return evolve(data, sigma=spilled(sigma)).reject(reasons)
