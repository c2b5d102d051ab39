"""A field of times against fteikpy's, and a refraction line against pyGIMLi's, on one core."""

import logging
import os

os.environ |= dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")

import fteikpy
import numpy as np
from pygimli.physics import traveltime
from timing import judge, race, real_files, report

import tomoframe as tf
from tomoframe_eikonal.fields import TimeField


def field(count, dimensions):
    axis, source = np.linspace(0, 40, count), np.array([13.3, 17.1 * (dimensions == 3), 1.7])
    across = axis if dimensions == 3 else axis[:1]
    nodes = np.stack(np.meshgrid(axis, across, axis, indexing="ij"), axis=-1)
    r, velocity = np.linalg.norm(nodes - source, axis=-1), 4 + 0.1 * nodes[..., 2]
    exact = np.arccosh(1 + 0.01 * r**2 / (2 * 4.17 * velocity)) / 0.1
    # fteikpy has its velocities in cells, and depth first.
    middles = (4 + 0.05 * (axis[1:] + axis[:-1])).reshape(-1, *[1] * (dimensions - 1))
    cells = np.broadcast_to(middles, (count - 1,) * dimensions).copy()
    peer = (fteikpy.Eikonal2D if dimensions == 2 else fteikpy.Eikonal3D)(
        cells, [axis[1]] * dimensions
    )
    rivals = (
        lambda: r * TimeField.of(1 / velocity, np.full(3, axis[1]), source).tau,
        lambda: np.moveaxis(peer.solve(source[[2, 0, 1][:dimensions]]).grid, 0, -1).reshape(
            r.shape
        ),
    )
    race(*rivals, rounds=1)  # compiles
    seconds, times = race(*rivals, rounds=5)
    ours, theirs = (1000 * np.sqrt(np.mean((found - exact) ** 2)) for found in times)
    is_close = judge(f"The rms error is {ours:.3f} ms; fteikpy's {theirs:.3f}", ours < theirs / 10)
    return report(f"{count}^{dimensions} nodes", seconds[0], "fteikpy", seconds[1], 1) and is_close


def line():
    (path,) = real_files("crosshole/koenigsee.sgt")
    logging.getLogger("pyGIMLi").setLevel(logging.ERROR)

    def ours():
        recipe = {"data": {"path": path, "sigma": 5e-4}, "regularizer": {"weight": 30}}
        return tf.run(recipe, threads=1).summary["rms_after"]

    def theirs():
        data = traveltime.load(str(path))
        data["err"] = np.full(data.size(), 5e-4)
        manager = traveltime.TravelTimeManager(data)
        manager.invert(secNodes=3, paraMaxCellSize=5.0, zWeight=0.2, vTop=500, vBottom=5000, lam=30)
        return manager.inv.absrms()

    ours()
    seconds, misfits = race(ours, theirs, rounds=1)
    print("The rms misfit is {:.2f} ms; pyGIMLi's {:.2f}".format(*np.multiply(misfits, 1000)))
    return report("Koenigsee at a given weight", seconds[0], "pyGIMLi", seconds[1], 3)


def run():
    return all([field(401, 2), field(81, 3), line()])
