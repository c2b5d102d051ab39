"""Rays into matrix rows on one core, and a whole run, against ObsPy TauP's ray paths."""

import tempfile

import numpy as np
from obspy.taup import TauPyModel
from timing import TOMOFRAME, mantle_data, mantle_files, measured, one_thread, race, report

import tomoframe as tf
from tomoframe.geometry import great_circles

PEER_RAYS = 100


def run():
    data = mantle_data()
    kernel, blocks = tf.create("kernel", "ray"), tf.create("parameterization", "blocks", size=4.0)
    rows = np.random.default_rng(0).choice(len(data), PEER_RAYS, replace=False)
    sample = data.take(rows)
    ends = (sample[name] for name in ("evlat", "evlon", "stlat", "stlon"))
    degrees = np.degrees(great_circles(*ends).distance)
    model = TauPyModel("prem")

    def ours():
        with one_thread():
            return tf.sensitivity(kernel, blocks, data).reference[rows]

    def theirs():
        times = []
        for phase, depth, distance in zip(
            sample["phase"], sample["evdep_km"], degrees, strict=True
        ):
            name = "Sdiff" if phase == "S" and distance > 103 else phase
            paths = model.get_ray_paths(max(depth, 0), distance, [name])
            times.append(paths[0].time if paths else np.nan)
        return np.array(times)

    tf.sensitivity(kernel, blocks, sample)  # compiles
    (our_time, their_time), (found, expected) = race(ours, theirs, rounds=5)
    known = np.isfinite(expected)
    assert known.mean() > 0.9
    np.testing.assert_allclose(found[known], expected[known], atol=0.05, rtol=0)
    one_path = their_time / PEER_RAYS
    met = report("A ray into a row, one core", our_time / len(data), "TauP", one_path, 1500)
    with tempfile.TemporaryDirectory() as folder:
        runs = [measured(TOMOFRAME, "invert", *mantle_files(), "-o", folder) for _ in range(3)]
    seconds, memory, _ = sorted(runs)[1]
    print(f"The default mantle run takes {memory / 1e9:.2f} GB")
    return met & report("The default mantle run", seconds, "1,000 TauP paths", 1000 * one_path, 1)
