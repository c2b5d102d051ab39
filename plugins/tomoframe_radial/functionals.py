"""Data that are integrals of a function of radius."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.data import read_text
from tomoframe.geometry import EARTH_RADIUS, Box

# Per km of radius, for a density in kg/m³ and data in SI units.
_BUILT_IN: dict[str, Callable[[Floats], Floats]] = {
    "mass": lambda r: 4 * np.pi * r**2 * 1e9,
    "inertia": lambda r: 8 * np.pi / 3 * r**4 * 1e15,
}
_INTERVALS = 6371


@frozen(kw_only=True)
class Functionals:
    """d = ∫ G m dr, with r in km. Each row names its G: "mass", "inertia", or a file of r and G."""

    radius: float = tf.option(EARTH_RADIUS, "The upper limit of r.", validator=validators.gt(0))
    quantity: str = tf.option(
        "density",
        "What m is called in the outputs.",
        validator=validators.matches_re(r"[A-Za-z]\w*"),
    )
    units: str = tf.option("kg/m³", "The units of m, for the outputs.")
    batch_rows = 64

    def fields(self, data: tf.Data) -> list[tf.Field]:
        data.require("1-D functionals", "radial")
        name, units = self.quantity, self.units
        line = Box(((0.0, self.radius),))
        return [
            tf.Field(
                name=name,
                long_name=name.capitalize(),
                domain=line,
                units=units,
                scale=1.0,
                whole=True,
            )
        ]

    def support(self, rows: tf.Data) -> tf.Support:
        step = self.radius / _INTERVALS
        starts = step * np.arange(_INTERVALS)
        r = (
            starts[:, None] + step * (0.5 + np.array([-1, 1]) / np.sqrt(12))
        ).ravel()  # Gauss nodes
        weights, rejected = [], {}
        for row, (name, table) in enumerate(zip(rows["kernel"], rows.files, strict=True)):
            try:
                weights.append(step / 2 * self._values(name, Path(table).parent, r))
            except (OSError, ValueError):
                rejected[row] = (
                    f"kernel {name!r} is neither {' nor '.join(_BUILT_IN)}, nor a file of "
                    f"r ascending within 0 to {self.radius:g}, and G"
                )
        served = [row not in rejected for row in range(len(rows))]
        lower = np.tile(starts, len(weights))[:, None]
        intervals = tf.Segments(
            field=self.quantity,
            offsets=_INTERVALS * np.concatenate([[0], np.cumsum(served)]),
            start=lower,
            end=lower + step,
            weight=np.reshape(weights, (-1, 2)).sum(axis=1),
        )
        return tf.Support(parts=[intervals], reference=np.zeros(len(rows)), rejected=rejected)

    def _values(self, name: str, folder: Path, r: Floats) -> Floats:
        if name in _BUILT_IN:
            return _BUILT_IN[name](r)
        lines = read_text(folder / name).replace(",", " ").strip().splitlines()
        if len(lines) < 2:
            raise ValueError
        at, values = np.loadtxt(lines[1:] if lines[0][0].isalpha() else lines, ndmin=2).T
        if not (
            np.isfinite(values).all()
            and (np.diff(at) >= 0).all()
            and 0 <= at[0] < at[-1] <= self.radius
        ):
            raise ValueError
        return np.asarray(np.interp(r, at, values, left=0, right=0))
