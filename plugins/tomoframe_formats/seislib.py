"""SeisLib's input to tomography: lat1, lon1, lat2, lon2, velocity and perhaps its deviation."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.data import read_text
from tomoframe.geometry import EARTH_RADIUS, great_circles
from tomoframe_formats.rows import (
    Rows,
    are_numbers,
    malformed,
    number,
    number_or_text,
    without_remarks,
)

_COLUMNS = ("lat1", "lon1", "lat2", "lon2", "velocity_m_s", "velocity_std_m_s")
_NAME = re.compile(r"input_(\d+(?:\.\d+)?)s\.txt(?:\.gz)?", re.IGNORECASE)


@frozen(kw_only=True)
class SeisLib:
    """Surface-wave velocities in m/s, with no header. Their deviation becomes that of the time."""

    period: float | None = tf.option(
        None,
        "The period in s. By default it is taken from a name such as input_20.00s.txt.",
        validator=validators.optional(validators.gt(0)),
    )

    def recognises(self, path: Path, start: str) -> bool:
        # Five bare columns could as well end in a time or start with a longitude: the name decides.
        first = next((cells for _, cells in without_remarks(start)), [])
        return bool(_NAME.fullmatch(path.name)) and len(first) in (5, 6) and are_numbers(first[:4])

    def read(self, path: Path) -> tf.Records:
        lines = without_remarks(read_text(path))
        widths = Counter(len(cells) for _, cells in lines if len(cells) in (5, 6))
        if not widths:
            why = "write lat1, lon1, lat2, lon2 and the velocity in m/s, with spaces between"
            raise malformed(path, lines[0][0] if lines else 1, why)
        width = widths.most_common(1)[0][0]
        named = _NAME.fullmatch(path.name)
        period = self.period or (float(named[1]) if named else None)
        errors = _time_errors([cells for _, cells in lines]) if width == 6 else [None] * len(lines)
        rows = Rows(path, " ".join(_COLUMNS[:width]))
        for (line, cells), error in zip(lines, errors, strict=True):
            if len(cells) != width:
                rows.add(line, {}, f"it has {len(cells)} values, and the others {width}; mend it")
                continue
            row = dict[str, object](zip(_COLUMNS, map(number_or_text, cells), strict=False))
            fault = "" if are_numbers(cells[:5]) else "a value is not a finite number; mend it"
            rows.add(line, row | {"sigma_s": error, "period_s": period}, fault)
        return rows.records("paths")


def _time_errors(lines: list[list[str]]) -> list[float | None]:
    """Return the errors of the times, from those of the velocities.

    To first order t = L / v has the deviation L σ / v².
    """
    values = np.array([[number(cell) for cell in [*cells, *[""] * 6][:6]] for cells in lines])
    with np.errstate(all="ignore"):  # bad rows are named elsewhere
        length = 1000 * EARTH_RADIUS * great_circles(*np.nan_to_num(values[:, :4]).T).distance
        errors = length * values[:, 5] / values[:, 4] ** 2
    # A path of no length is rejected later, and must not cost the others their errors.
    return list(np.where((length == 0) & (values[:, 5] > 0), 1.0, errors))
