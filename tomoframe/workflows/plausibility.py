"""Signs that the data are not what the table says they are."""

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.data import Data
from tomoframe.runtime.errors import warn
from tomoframe.runtime.spill import release


def warn_of_implausible_delays(delays: Floats, reference: Floats) -> None:
    timed = reference > 0
    share = np.median(np.abs(delays[timed]) / reference[timed]) if timed.any() else 0.0
    if share > 0.5:
        warn(
            f"Delays are typically {share:.0%} of the travel time, far beyond linear theory. "
            "Whole travel times belong in t_s, and delays in dt_s."
        )


def warn_of_blunders(data: Data, residuals: Floats) -> None:
    typical = np.median(np.abs(data.values / data.sigma), overwrite_input=True)
    release()
    sizes = np.abs(residuals / data.sigma)
    gross = sizes > max(10 * np.percentile(sizes, 99), 0.1 * typical)
    if gross.any():
        worst = int(sizes.argmax())
        warn(
            f"{gross.sum():,} rows are fitted far worse than all the others, and may drag the model. "
            f"The worst is {data.origin.locate(data.positions[worst])}, off by {residuals[worst]:.4g}. "
            'Check them, or set outliers = "reject".'
        )
