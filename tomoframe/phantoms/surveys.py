"""The test problems by name: for each a survey, its true model and the basis that suits it."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from attrs import frozen

from tomoframe.data import parallel_beam
from tomoframe.geometry import angle_between
from tomoframe.phantoms.ellipses import MODIFIED_HEAD, Ellipses
from tomoframe.phantoms.mantle import PHASES, true_model
from tomoframe.runtime.errors import InputError, unknown_name

_MOST_VIEWS = 2000


@frozen(eq=False)
class Phantom:
    """A table without true values, the truth, and tables of a recipe.

    If the truth holds only the cells' means of some `ellipses`, the data come from those.
    """

    table: pd.DataFrame
    truth: xr.Dataset
    recipe: dict[str, Any]
    ellipses: Ellipses | None = None


def _shepp_logan(size: int = 64, views: int = 30) -> Phantom:
    """Return parallel views over half a turn, each of `size` rays, through size × size pixels."""
    edges = np.linspace(-1, 1, size + 1)
    table = parallel_beam(np.arange(views) * 180 / views, (edges[:-1] + edges[1:]) / 2, radius=1.0)
    truth = MODIFIED_HEAD.cell_means(edges, edges, long_name="Attenuation", units="1/length")
    grid = {"name": "grid", "shape": [size, size], "bounds": [[-1.0, 1.0], [-1.0, 1.0]]}
    return Phantom(table.assign(value=0.0), truth, {"parameterization": grid}, MODIFIED_HEAD)


def _cross_hole(size: int = 20) -> Phantom:
    """Return two holes 10 m apart and 20 m deep, with a slow layer and a fast lens between them."""
    bodies = Ellipses(((1e-4, 50, 1.5, 5, -6, 10), (-1e-4, 2.5, 1.8, 5.5, -14, 0)), 5e-4)
    depths = (np.arange(2 * size) + 0.5) * 10 / size
    source, receiver = (y.ravel() for y in np.meshgrid(-depths, -depths, indexing="ij"))
    table = pd.DataFrame({"sx": 0.0, "sy": source, "rx": 10.0, "ry": receiver, "t_s": 1.0})
    edges = np.linspace(0, 10, size + 1), np.linspace(-20, 0, 2 * size + 1)
    truth = bodies.cell_means(*edges, long_name="Slowness", units="s/length")
    grid = {"name": "grid", "shape": [size, 2 * size], "bounds": [[0.0, 10.0], [-20.0, 0.0]]}
    return Phantom(table, truth, {"parameterization": grid}, bodies)


def _checkerboard_map(size: int = 24) -> Phantom:
    """Return all pairs of 2 × size stations, over smooth squares of ±5 % that are 3° wide."""
    across = np.linspace(-6, 6, 241)
    waves = np.sin(np.pi * across / 3)
    coordinates = {"latitude": across, "longitude": across}
    truth = xr.Dataset({"dc": xr.DataArray(5 * np.outer(waves, waves), coordinates)})
    truth["dc"].attrs["units"] = "%"
    stations = np.random.default_rng(0).uniform(-5.9, 5.9, (2 * size, 2)).round(3)
    ends = np.hstack([stations[end] for end in np.triu_indices(len(stations), 1)])
    table = pd.DataFrame(ends, columns=["lat1", "lon1", "lat2", "lon2"])
    blocks = {"name": "blocks", "size": 12 / size, "region": [-6, 6, -6, 6], "equal_area": False}
    kernel = {"name": "great-circle", "velocity": 3.5}
    return Phantom(table, truth, {"kernel": kernel, "parameterization": blocks})


def _mantle(size: int = 18) -> Phantom:
    """Return shear waves between random places, for `size` rings of cells and half as many layers."""
    rng, count = np.random.default_rng(0), 8 * size
    latitude = np.degrees(np.arcsin(rng.uniform(-1, 1, (2, count)))).round(3)
    longitude, depth = rng.uniform(-180, 180, (2, count)).round(3), rng.uniform(5, 100, count)
    event, station = np.indices((count, count)).reshape(2, -1)
    ends = latitude[0, event], longitude[0, event], latitude[1, station], longitude[1, station]
    table = pd.DataFrame(dict(zip(("evlat", "evlon", "stlat", "stlon"), ends, strict=True)))
    table.insert(2, "evdep_km", depth.round(1)[event])
    table.insert(0, "phase", rng.choice(list(PHASES), len(table)))
    nearest, farthest = np.array([PHASES[phase] for phase in table["phase"]]).T
    distance = np.degrees(angle_between(*ends))
    picked = table[(distance > nearest) & (distance < farthest)].reset_index(drop=True)
    blocks = {"name": "blocks", "size": 180 / size, "layers": max(size // 2, 1)}
    return Phantom(picked, true_model(), {"parameterization": blocks})


# Each with its largest size.
_MAKERS: dict[str, tuple[Callable[..., Phantom], int]] = {
    "shepp-logan": (_shepp_logan, 1024),
    "cross-hole": (_cross_hole, 512),
    "checkerboard-map": (_checkerboard_map, 512),
    "mantle": (_mantle, 180),
}
NAMES = tuple(_MAKERS)


@lru_cache(maxsize=2)  # each run of a study asks again
def phantom(name: str, size: int | None = None, views: int | None = None) -> Phantom:
    """Return a test problem before its data are computed. Leave it unchanged."""
    if name not in _MAKERS:
        raise unknown_name("test problem", name, NAMES)
    make, largest = _MAKERS[name]
    if size is not None and not 4 <= size <= largest:
        raise InputError(f"size is {size}; {name!r} takes 4 to {largest:,}.")
    if views is not None and (make is not _shepp_logan or not 1 <= views <= _MOST_VIEWS):
        raise InputError(f"views is {views}; only 'shepp-logan' has views, 1 to {_MOST_VIEWS:,}.")
    return make(**{k: v for k, v in {"size": size, "views": views}.items() if v is not None})
