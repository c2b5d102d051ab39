"""Rays into matrix rows on one core, against ObsPy TauP's ray paths."""

import numpy as np
from obspy.taup import TauPyModel
from timing import mantle_data, one_thread, race, report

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
    (our_time, their_time), (found, expected) = race(ours, theirs)
    known = np.isfinite(expected)
    assert known.mean() > 0.9
    np.testing.assert_allclose(found[known], expected[known], atol=0.05, rtol=0)
    return report(
        "A ray into a row, one core", our_time / len(data), "TauP", their_time / PEER_RAYS, 1000
    )
