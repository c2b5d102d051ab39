"""Local rays that a regional model does not hold."""

from collections.abc import Iterable

import numpy as np

from tomoframe.data import Data
from tomoframe.geometry import GLOBE, Domain, Shell, angle_between, to_cartesian

LOCAL_DEGREES = 10.0
# A listed depth is uncertain by about this, so a source just under the model may well be in it.
_DEPTH_MARGIN_KM = 2.0


def local_rows_outside(data: Data, domains: Iterable[Domain]) -> dict[int, str]:
    """Return a reason for each local body wave with an end beside or below all these volumes.

    The delay of such a row would be blamed on whatever part of its path is inside. Rays from afar
    are kept, as teleseismic tomography has all its sources outside.
    """
    shells = [domain for domain in domains if isinstance(domain, Shell)]
    if data.kind != "body waves" or not shells or any(s.region == GLOBE for s in shells):
        return {}
    apart = angle_between(data["evlat"], data["evlon"], data["stlat"], data["stlon"])
    local = (np.degrees(apart) < LOCAL_DEGREES) & ~data["major"]
    ends = {
        "station": (data["stlat"], data["stlon"], np.zeros(len(data))),
        "source": (data["evlat"], data["evlon"], data["evdep_km"]),
    }
    west, east, south, north = shells[0].region.bounds
    limits = (
        f"latitude {south:g} to {north:g}, longitude {west:g} to {east:g}, down to "
        f"{shells[0].bottom:g} km"
    )
    reasons = {}
    for end, (latitude, longitude, depth) in ends.items():
        outside = local.copy()
        for shell in shells:
            # A model may start below the surface on purpose.
            margin = min(_DEPTH_MARGIN_KM, (shell.bottom - shell.top) / 10)
            radius = shell.radius - np.maximum(depth - margin, shell.top)
            outside &= ~shell.contains(to_cartesian(latitude, longitude, radius))
        for row in np.flatnonzero(outside).tolist():
            reasons[row] = (
                f"the {end} at latitude {latitude[row]:g}, longitude {longitude[row]:g}, depth "
                f"{depth[row]:g} km is outside the model ({limits}); widen its region or layers"
            )
    return reasons
