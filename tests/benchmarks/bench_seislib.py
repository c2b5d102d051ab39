"""The global Rayleigh map at 5°, assembled and solved, against SeisLib. Each has its own process."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from timing import judge, measured, real_files, report


def ours(table, places):
    import tomoframe as tf
    from tomoframe.bases import sample
    from tomoframe.geometry import EARTH_RADIUS, to_cartesian

    def invert(rows):
        data = tf.read_data(rows)
        A = tf.sensitivity("great-circle", tf.create("parameterization", "blocks", size=5.0), data)
        # SeisLib fits mean slownesses, which weights each time by the inverse of its size.
        return A, tf.solve(
            A, A.delays, sigma=A.reference, regularizer="smoothing", weight=0.01, tol=1e-5
        ).x

    invert(table[:2000])  # loads the compiled code
    began = time.perf_counter()
    A, x = invert(table)
    seconds, (block,) = time.perf_counter() - began, A.unknowns
    return seconds, 1000 * block.field.total.of(
        sample(block.basis, x, to_cartesian(*places, EARTH_RADIUS))
    )


def theirs(table):
    from seislib.tomography import SeismicTomography

    began = time.perf_counter()
    problem = SeismicTomography(cell_size=5, verbose=False)
    problem.add_data(data=np.ascontiguousarray(table))
    problem.compile_coefficients()
    velocity = 1 / problem.solve(rdamp=0.01)
    south, north, west, east = problem.grid.mesh.T
    return time.perf_counter() - began, velocity, [(south + north) / 2, (west + east) / 2]


def run():
    with tempfile.TemporaryDirectory() as folder:
        their_memory, our_memory = (
            measured(sys.executable, __file__, who, folder)[1] for who in ("theirs", "ours")
        )
        found, expected = (dict(np.load(Path(folder, f"{who}.npz"))) for who in ("ours", "theirs"))
    agreement = np.corrcoef(found["velocity"], expected["velocity"])[0, 1]
    assert (
        agreement > 0.9 and abs(found["velocity"].mean() / expected["velocity"].mean() - 1) < 1e-3
    )
    print(f"The maps, on different cells, correlate at {agreement:.3f}")
    sizes = f"{our_memory / 1e9:.2f} GB against {their_memory / 1e9:.2f}, target a fifth"
    met = report(
        "The Rayleigh map", float(found["seconds"]), "SeisLib", float(expected["seconds"]), 25
    )
    return met & judge(sizes, 5 * our_memory <= their_memory)


if __name__ == "__main__":
    who, folder = sys.argv[1:]
    table = pd.read_csv(*real_files("surface/rayleigh_50s_global.csv.gz"))
    if who == "theirs":
        seconds, velocity, places = theirs(table)
    else:
        seconds, velocity = ours(table, places := np.load(Path(folder, "theirs.npz"))["places"])
    np.savez(Path(folder, who), seconds=seconds, velocity=velocity, places=places)
