"""Signs that the data are not what the table says they are."""

import numpy as np

from tomoframe.arrays import Bools, Floats
from tomoframe.data import Data
from tomoframe.forward.linearization import Forward
from tomoframe.runtime.errors import warn
from tomoframe.runtime.spill import release


def warn_of_implausible_delays(forward: Forward) -> None:
    """Warn of data that lie too far from the reference of a kernel that cannot follow them."""
    for group in forward.groups:
        delays, reference, kind = group.A.delays, group.A.reference, group.data.vocabulary
        timed = reference > 0
        if group.is_nonlinear or not timed.any():
            continue
        if (share := np.median(np.abs(delays[timed]) / reference[timed])) > 0.5:
            columns = {kind.columns[name].is_delay: name for name in kind.chief_values}
            cure = (
                f"Whole values belong in {columns.get(False)}, and delays in {columns.get(True)}."
            )
            warn(
                f"Delays are typically {share:.0%} of the reference, far beyond linear theory. "
                + (cure if len(columns) > 1 else "Check the units, and the kernel's reference.")
            )


def warn_of_blunders(data: Data, residuals: Floats, counted: Bools) -> None:
    """Warn of rows that count in full, yet are fitted far worse than all others."""
    typical = np.median(np.abs(data.values / data.sigma), overwrite_input=True)
    release()
    sizes = np.abs(residuals / data.sigma) * counted
    gross = sizes > max(10 * np.percentile(sizes, 99), 0.1 * typical)
    if gross.any():
        worst = int(sizes.argmax())
        warn(
            f"{gross.sum():,} rows are fitted far worse than all the others, and may drag the model. "
            f"The worst is {data.origin.locate(data.positions[worst])}, off by {residuals[worst]:.4g}. "
            'Check them, or set outliers = "reject".'
        )
