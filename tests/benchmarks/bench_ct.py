"""One sweep of Kaczmarz's method on a 256² CT slice, against scikit-image's SART."""

import time
import warnings

import numpy as np
from skimage.transform import iradon_sart
from timing import race, report

import tomoframe as tf
from tomoframe.data import parallel_beam
from tomoframe.demos import ct
from tomoframe.phantoms.ellipses import HEAD

PIXELS, SWEEPS = 256, 8


def run():
    warnings.simplefilter("ignore", tf.TomoframeWarning)  # of one ray along the edge
    # scikit-image turns the image about the centre of pixel 128, half a pixel from the middle.
    offsets = (np.arange(PIXELS) - PIXELS // 2) * 2 / PIXELS
    angles = np.arange(180.0) * 67 % 180  # far apart in turn, as scikit-image orders them
    sinogram, half = ct.projections(angles, offsets), 1 / PIXELS
    bounds = [[-1 - half, 1 - half], [-1 + half, 1 + half]]
    grid = tf.create("parameterization", "grid", shape=[PIXELS, PIXELS], bounds=bounds)
    data = tf.read_data(parallel_beam(angles, offsets, sinogram))
    solver = tf.create("solver", "kaczmarz", relaxation=0.7)
    truth = HEAD(offsets, (offsets + 2 * half)[:, None])

    def from_the_table():
        A = tf.sensitivity("straight", grid, data)
        return tf.solve(A, data.values, solver=solver, tol=0, max_iter=1).x.reshape(truth.shape)

    def theirs():
        return iradon_sart(sinogram.T * PIXELS / 2, angles)[::-1]

    from_the_table()  # compiles
    (whole, their_time), images = race(from_the_table, theirs)
    our_error, their_error = (np.sqrt(np.mean((image - truth) ** 2)) for image in images)
    assert np.corrcoef(*map(np.ravel, images))[0, 1] > 0.95
    print(f"After one sweep the rms error is {our_error:.3f}, and scikit-image's {their_error:.3f}")
    print(f"Assembly, set-up and the first sweep take {whole * 1e3:.0f} ms")

    A, clock = tf.sensitivity("straight", grid, data), []
    tf.solve(
        A,
        data.values,
        solver=solver,
        tol=0,
        max_iter=SWEEPS,
        callback=lambda *_: clock.append(time.perf_counter()),
    )
    return report(
        "A sweep, with its residual", np.median(np.diff(clock)), "iradon_sart", their_time, 3
    )
