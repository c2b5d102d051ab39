"""Any number of S and SS delays through a smooth mantle, between events and stations at random."""

import numpy as np
import pandas as pd

from tomoframe.geometry import great_circles
from tomoframe.results.spreadsheets import write_csv

STATIONS, ROWS_AN_EVENT = 3000, 200


def anywhere(rng, count):
    latitude = np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    return latitude.round(3), rng.uniform(-180, 180, count).round(3)


def write_delays(path, rows):
    rng = np.random.default_rng(0)
    stlat, stlon = anywhere(rng, STATIONS)
    tables = []
    for evlat, evlon in zip(*anywhere(rng, rows // ROWS_AN_EVENT), strict=True):
        degrees = np.degrees(great_circles(evlat, evlon, stlat, stlon).distance)
        heard = rng.choice(np.flatnonzero((degrees > 35) & (degrees < 130)), ROWS_AN_EVENT, False)
        source = np.tile([evlat, evlon, round(rng.exponential(60) % 650, 1)], (len(heard), 1))
        tables.append(np.column_stack([source, stlat[heard], stlon[heard], degrees[heard]]))
    table = pd.DataFrame(
        np.vstack(tables), columns=["evlat", "evlon", "evdep_km", "stlat", "stlon", "far"]
    )
    table.insert(0, "phase", np.where(table.pop("far") > 95, "SS", "S"))
    smooth = 3 * np.sin(np.radians(3 * table["stlat"])) + 2 * np.cos(np.radians(4 * table["evlon"]))
    write_csv(table.assign(dt_s=(smooth + rng.normal(0, 1.5, len(table))).round(2)), path)
