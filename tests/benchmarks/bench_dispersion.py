"""Rayleigh waves with all their kernels, against differences of disba's curves."""

import numpy as np
from disba import PhaseDispersion
from timing import race, report

from tomoframe_dispersion.columns import column_of
from tomoframe_dispersion.modes import DENSITY, VPH, VPV, VSH, VSV, modes


def run():
    thickness, vs, periods = np.full(20, 4.0), np.linspace(2.8, 4.6, 20), np.geomspace(3, 60, 30)
    model = np.array([1.75 * vs, vs, np.linspace(2.4, 3.35, 20)])
    layers = column_of(np.column_stack([4.0 * np.arange(20), *model]).tolist(), None)[0]
    layers[..., -1] = 0  # disba's Earth is flat, and has no gravity

    def ours():
        by = modes(layers[None], layers[:0], 1e7, periods)[1][0].T
        return np.array([by[VPV] + by[VPH], by[VSV] + by[VSH], by[DENSITY]])

    def theirs():
        plain, kernels = PhaseDispersion(thickness, *model)(periods).velocity, np.empty((3, 20, 30))
        for place in np.ndindex(model.shape):
            changed = model.copy()
            changed[place] *= 1.005
            kernels[place] = (
                PhaseDispersion(thickness, *changed)(periods).velocity / plain - 1
            ) / 0.005
        return kernels

    race(ours, theirs, rounds=1)  # compiles
    seconds, kernels = race(ours, theirs, rounds=7)
    assert np.abs(kernels[0] - kernels[1]).max() < 0.02
    return report("20 layers at 30 periods, with all kernels", seconds[0], "disba", seconds[1], 20)
