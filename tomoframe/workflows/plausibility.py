"""Signs that the data are not what the table says they are."""

import numpy as np

from tomoframe.arrays import Bools, Floats
from tomoframe.data import Data
from tomoframe.data.columns import LABELS
from tomoframe.forward.linearization import Forward, Group
from tomoframe.inversion.blunders import of_faulty_stations
from tomoframe.runtime.errors import InputError, warn
from tomoframe.runtime.spill import release


def warn_of_implausible_delays(forward: Forward) -> None:
    """Warn of data that lie too far from the reference of a kernel that cannot follow them."""
    for group in forward.groups:
        delays, reference, kind = group.A.delays, group.A.reference, group.data.vocabulary
        timed = reference > 0
        if group.data.are_arrival_times:
            _require_seconds(group)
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


def _require_seconds(group: Group) -> None:
    """Raise InputError for a file whose delays no Earth could cause."""
    origin, delays, reference = group.data.origin, group.A.delays, group.A.reference
    files = np.searchsorted(origin.file_of_row, range(len(origin.files) + 1))
    edges = np.searchsorted(group.data.positions, files)
    for name, first, last in zip(origin.files, edges, edges[1:], strict=False):
        rows = slice(first, last, max((last - first) // 100_000, 1))
        if first == last or not (time := np.median(np.abs(reference[rows]))):
            continue
        delay = np.median(np.abs(delays[rows]))
        # Slow ground can multiply a short time, but it delays no wave by a minute.
        if delay > 30 * time or delay > max(time / 10, 60):
            raise InputError(
                f"The delays of {name} are typically {delay:.3g} s, on paths that take {time:.3g} s. "
                "If they are in ms, name the column dt_ms or t_ms. Whole times belong in t_s, and "
                "delays in dt_s."
            )


def tell_of_blunders(data: Data, residuals: Floats, blunders: Bools) -> None:
    """Warn of the rows that got no weight, and of the stations that have mostly such rows."""
    if not blunders.any():
        return
    worst = int(np.argmax(np.abs(residuals) * blunders))
    message = (
        f"{blunders.sum():,} of {len(data):,} rows are fitted far worse than the others, and get no "
        f"weight; residuals.csv flags them. The worst is {data.origin.locate(data.positions[worst])}, "
        f"off by {residuals[worst]:.4g}."
    )
    if (faulty := of_faulty_stations(data, blunders)).any():
        rows = data.take(faulty)
        places = [
            f"({', '.join(f'{x:g}' for x in at)})"
            for at in zip(*rows.place("receiver"), strict=True)
        ]
        labels = rows.columns.get(LABELS["receiver"], places)
        names = list(dict.fromkeys(str(a or b) for a, b in zip(labels, places, strict=True)))
        message += f" Most rows of these stations are among them: {', '.join(names[:10])}"
        message += "." if len(names) <= 10 else f" and {len(names) - 10:,} more."
    warn(message, notice=not faulty.any())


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
            'Check them, or set outliers = "auto".'
        )
