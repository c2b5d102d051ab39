"""An LSQR iteration with the events projected out, against one and a half without."""

import numpy as np
from timing import mantle_data, race, report

import tomoframe as tf
from tomoframe.inversion.location.event_terms import EventTerms, Projected

ITERATIONS = 60


def run():
    data = mantle_data()
    A = tf.sensitivity("ray", "blocks", data)
    projected = Projected(
        A, EventTerms(A.source_derivatives, data.events, data.sigma, np.full(4, np.inf))
    )
    rivals = [lambda G=G: tf.solve(G, A.delays, tol=0, max_iter=ITERATIONS) for G in (projected, A)]
    rivals[0]()  # compiles
    ours, plain = np.divide(race(*rivals, rounds=5)[0], ITERATIONS)
    return report("An iteration with project", ours, "1.5 without", 1.5 * plain, 1)
