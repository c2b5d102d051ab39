"""What a kernel says of some rows: their paths, where those pierce a depth, and its cross-section."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

from tomoframe.arrays import Floats, Ints
from tomoframe.data import Data
from tomoframe.forward.binding import bind_kernel
from tomoframe.geometry import (
    Curtains,
    Paths,
    Points,
    Segments,
    Shell,
    Sphere,
    angle_between,
    great_circles,
    to_geographic,
)
from tomoframe.protocols.kernel import Kernel
from tomoframe.registry.factory import resolve
from tomoframe.runtime.errors import InputError

_SURFACE_STEP = np.radians(1)


def ray_paths(kernel: Kernel | str, data: Data) -> pd.DataFrame:
    """Return points along each row's ray, in order, for a kernel that gives rays.

    `row` counts from 0, and `ray` tells apart the two of a differential row. The other columns are
    distance_deg, latitude, longitude and depth_km, or x, y and z.
    """
    serving = bind_kernel(resolve("kernel", kernel), data)[1]
    radius = getattr(serving.fields(data)[0].domain, "radius", 0.0)
    frames, seen = list[pd.DataFrame](), set()
    parts = [p.paths if isinstance(p, Curtains) else p for p in serving.support(data).parts]
    for part in () if any(isinstance(part, Points) for part in parts) else parts:
        if not part.offsets[-1]:
            continue
        row: Ints = np.repeat(np.arange(len(data)), np.diff(part.offsets))
        if isinstance(part, Segments):
            frames.append(_polylines(part, row, radius).assign(ray=len(frames)))
        elif isinstance(part, Paths) and (key := hash(part.angle.tobytes())) not in seen:
            seen.add(key)  # the P and S legs of one ray share its nodes
            row, angle, r = _densified(row, part.angle, part.radius)
            latitude, longitude, _ = to_geographic(part.positions(row, angle, r))
            columns = {
                "distance_deg": np.degrees(angle),
                "latitude": latitude,
                "longitude": longitude,
            }
            frames.append(
                pd.DataFrame({"row": row, "ray": len(frames), **columns, "depth_km": radius - r})
            )
    if not frames:
        raise InputError(
            "This kernel gives no rays for these rows; use the kernel 'ray' or 'great-circle'."
        )
    return pd.concat(frames).sort_values(["row", "ray"], kind="stable", ignore_index=True)


def _polylines(part: Segments, row: Ints, radius: float) -> pd.DataFrame:
    """Return the ends of straight pieces, once where two meet; on a planet of a radius, by angle."""
    ends, row = np.stack([part.start, part.end], axis=1).reshape(2 * len(row), -1), row.repeat(2)
    is_new = (np.diff(ends, axis=0, prepend=np.nan) != 0).any(axis=1) | (
        np.diff(row, prepend=-1) > 0
    )
    ends, row = ends[is_new], row[is_new]
    if not radius:
        return pd.DataFrame({"row": row, "ray": 0} | dict(zip("xyz", ends.T, strict=False)))
    latitude, longitude, r = to_geographic(ends)
    first = np.searchsorted(row, row)
    gone = np.degrees(angle_between(latitude[first], longitude[first], latitude, longitude))
    columns = {"distance_deg": gone, "latitude": latitude, "longitude": longitude}
    return pd.DataFrame({"row": row, "ray": 0, **columns, "depth_km": radius - r})


def _densified(row: Ints, angle: Floats, radius: Floats) -> tuple[Ints, Floats, Floats]:
    """Cut the long steps of surface and boundary waves."""
    turn = np.diff(angle, prepend=0.0) * (np.diff(row, prepend=-1) == 0)
    pieces = np.maximum(np.ceil(turn / _SURFACE_STEP - 0.01), 1).astype(np.int64)
    node = np.repeat(np.arange(len(row)), pieces)
    to_go = (np.cumsum(pieces)[node] - 1 - np.arange(len(node))) / pieces[node]
    return row[node], angle[node] - to_go * turn[node], radius[node]


def pierce_points(kernel: Kernel | str, data: Data, depth: float) -> pd.DataFrame:
    """Return the points at which rays cross or touch a depth in km, in the form of `ray_paths`."""
    paths = ray_paths(kernel, data)
    if "depth_km" not in paths:
        raise InputError("Straight rays have no depth to pierce.")
    below = (paths["depth_km"] - depth).round(6).to_numpy()
    same_ray = (paths[["row", "ray"]].diff() == 0).all(axis=1).to_numpy()
    before = np.roll(below, 1)
    after = np.flatnonzero(same_ray & (before != 0) & (before * below <= 0))
    to_go = below[after] / (below[after] - before[after])
    found, earlier = (paths.iloc[at].reset_index(drop=True) for at in (after, after - 1))
    back = great_circles(
        found["latitude"], found["longitude"], earlier["latitude"], earlier["longitude"]
    )
    turn = (to_go * back.distance)[:, None]
    latitude, longitude, _ = to_geographic(back.origin * np.cos(turn) + back.heading * np.sin(turn))
    distance = found["distance_deg"] - np.degrees(turn[:, 0])
    return found.assign(
        distance_deg=distance, latitude=latitude, longitude=longitude, depth_km=depth
    )


def kernel_section(
    kernel: Kernel | str, data: Data, row: int = 0, pixel: float = 25.0
) -> xr.DataArray:
    """Return a row's kernel in its own plane, or for a surface wave across its path.

    It is the density of the quadrature nodes, smoothed over about a `pixel` in km, with all fields
    summed. A kernel's `refinement` makes it smoother.
    """
    if not 0 <= row < len(data):
        raise InputError(f"There is no row {row}; they run from 0 to {len(data) - 1}.")
    serving, one = bind_kernel(resolve("kernel", kernel), data)[1], data.take(slice(row, row + 1))
    domain, support = serving.fields(one)[0].domain, serving.support(one)
    if not isinstance(domain, Sphere | Shell) or support.rejected:
        raise InputError(
            f"Row {row} has no section: {support.rejected.get(0, 'it is not on a planet')}."
        )
    if not (one.named("source", "latitude") and one.named("receiver", "latitude")):
        raise InputError(f"Row {row} has no section: {data.kind} have no path between two places.")
    arc = great_circles(*one.place("source")[:2], *one.place("receiver")[:2])
    origin, heading = arc.origin[0], arc.heading[0] * (-1 if one.major[0] else 1)
    nodes = [part.to_points(pixel / 2) for part in support.parts]
    position = np.vstack([np.empty((0, 3)), *(points.position for points in nodes)])
    weight = np.concatenate([[], *(points.weight for points in nodes)])
    if not weight.any():
        raise InputError(f"Row {row} does not sense this kernel's field.")
    across = position @ np.cross(origin, heading)
    angle = (np.arctan2(position @ heading, position @ origin) + 0.3) % (2 * np.pi) - 0.3
    radius = np.linalg.norm(position, axis=1)
    if isinstance(domain, Shell):
        name, units, second = "depth", "s/km³", domain.radius - radius
        weight = weight * np.exp(-((across / pixel) ** 2) / 2) / (np.sqrt(2 * np.pi) * pixel)
        weight *= domain.radius / np.maximum(radius, pixel)  # pixels narrow with depth
    else:
        name, units, second = "offset", "s/km²", across * domain.radius / radius
    along = angle * domain.radius
    edges = [
        np.arange(v.min() - (v is along) * pixel, v.max() + 2 * pixel, pixel)
        for v in (second, along)
    ]
    density = gaussian_filter(np.histogram2d(second, along, edges, weights=weight)[0], 1) / pixel**2
    centres = [(e[:-1] + e[1:]) / 2 for e in edges]
    coordinates = {name: centres[0], "distance": np.degrees(centres[1] / domain.radius)}
    return xr.DataArray(
        density,
        coordinates,
        list(coordinates),
        "kernel",
        {"units": units, "radius_km": domain.radius},
    )
