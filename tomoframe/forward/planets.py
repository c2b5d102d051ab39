"""Keep a run on one planet, and say so if that is not the Earth."""

from collections.abc import Sequence

from tomoframe.data import Data
from tomoframe.geometry import EARTH_RADIUS, Field, Shell, Sphere
from tomoframe.geometry.spherical import are_one_planet
from tomoframe.runtime.errors import InputError, warn


def check_planet(fields: Sequence[Field], tables: Sequence[Data]) -> None:
    """Raise InputError unless fields and latitudes suit one planet. Announce any but the Earth."""
    radii = [(f.name, f.domain.radius) for f in fields if isinstance(f.domain, Sphere | Shell)]
    if not radii:
        return
    first, radius = radii[0]
    for name, other in radii:
        if not are_one_planet(other, radius):
            raise InputError(
                f"{first} is on a planet of radius {radius:g} km, and {name} on one of {other:g} "
                "km. Give every kernel and model the same planet, with kernel.earth and "
                "kernel.radius."
            )
    if are_one_planet(radius, EARTH_RADIUS):
        return
    if any(data.geocentric for data in tables):
        raise InputError(
            f"data.geocentric applies the Earth's flattening, and this planet has a radius of "
            f"{radius:g} km. Set it to false, and give latitudes as seen from the centre."
        )
    warn(
        f"The planet has a radius of {radius:g} km, so it is not the Earth. If it should be, set "
        f"kernel.radius = {EARTH_RADIUS:g}."
    )
