"""DSurfTomo's data: "# lat lon index wave type" for a source, and "lat lon velocity" under it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from attrs import frozen

import tomoframe as tf
from tomoframe.data import read_text
from tomoframe_formats.rows import Rows, are_numbers, malformed, number_or_text, numbered, whole

_WAVES, _MEASURES = {1: "love", 2: "rayleigh"}, {0: "phase", 1: "group"}


@frozen(kw_only=True)
class DSurfTomo:
    """Velocities of surface waves in km/s. The file gives each period only by its number."""

    periods: Sequence[float] | Mapping[str, Sequence[float]] | None = tf.option(
        None,
        "The periods in s, in order; or a list under each of rayleigh_phase, rayleigh_group, "
        "love_phase and love_group.",
    )

    def __attrs_post_init__(self) -> None:
        lists = self.periods.values() if isinstance(self.periods, Mapping) else [self.periods or ()]
        if not all(np.ndim(own) == 1 for own in lists):
            raise tf.InputError("periods must be a list, such as [5, 6, 8].")

    def recognises(self, path: Path, start: str) -> bool:
        first, second, *_ = [*(text.strip() for _, text in numbered(start)), "", ""]
        source, receiver = first[1:].split(), second.split()
        has_shape = first.startswith("#") and (len(source), len(receiver)) == (5, 3)
        return has_shape and are_numbers(source + receiver) and _branch(source) is not None

    def read(self, path: Path) -> tf.Records:
        rows, source = Rows(path, "wave measure period_s lat1 lon1 lat2 lon2 velocity_km_s"), None
        for line, text in numbered(read_text(path)):
            cells = text.replace("#", " ").split()
            if text.lstrip().startswith("#"):
                source = self._source(cells, path, line)
            elif source is None:
                raise malformed(path, line, 'start with a source, as "# lat lon index wave type"')
            else:
                own = zip(
                    ("lat2", "lon2", "velocity_km_s"), map(number_or_text, cells), strict=False
                )
                fault = "" if len(cells) == 3 else "write latitude, longitude and velocity"
                rows.add(line, source | dict(own), fault)
        return rows.records("paths")

    def _source(self, cells: list[str], path: Path, line: int) -> dict[str, object]:
        if len(cells) != 5 or (branch := _branch(cells)) is None:
            why = 'write "# lat lon index wave type"; wave is 1 or 2, and type is 0 or 1'
            raise malformed(path, line, why)
        index, wave, measure = branch
        given = self.periods or ()
        periods = given.get(f"{wave}_{measure}", ()) if isinstance(given, Mapping) else given
        if index > len(periods):
            why = (
                f"this is period number {index} of {wave}_{measure}, and {len(periods)} are listed. "
                'Give them as data.reader = {name = "dsurftomo", periods = [5, 6, 7]}'
            )
            raise malformed(path, line, why)
        place = {"lat1": number_or_text(cells[0]), "lon1": number_or_text(cells[1])}
        return {"wave": wave, "measure": measure, "period_s": periods[index - 1], **place}


def _branch(cells: list[str]) -> tuple[int, str, str] | None:
    index, wave, measure = (-1 if (n := whole(cell)) is None else n for cell in cells[2:])
    is_known = index > 0 and wave in _WAVES and measure in _MEASURES
    return (index, _WAVES[wave], _MEASURES[measure]) if is_known else None
