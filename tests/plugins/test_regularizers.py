"""Penalties against the integrals that they stand for, with the radius as unit length."""

import numpy as np
import pytest

import tomoframe as tf
from support import blocks
from tomoframe.bases import project
from tomoframe.geometry import Shell, Sphere, to_cartesian
from tomoframe.testing.samples import Monomials

CORE = 3480 / 6371
MANTLE = Shell(0.0, 2891.0)
VOLUME = 4 / 3 * np.pi * (1 - CORE**3)


def penalty(name, basis, function, **options):
    D = tf.create("regularizer", name, **options).penalty(basis).D
    return np.sum((D @ project(basis, lambda points: function(*(points / 6371).T))) ** 2)


def bases_on(domain):
    options = [{"size": 4.0}, {"size": 2.5}, {"size": 4.0, "equal_area": False}]
    return [*(blocks(**o).basis(domain) for o in options), Monomials(domain, spacing=200.0)]


@pytest.mark.parametrize("basis", bases_on(Sphere()))
def test_integrals_on_the_sphere(basis):
    assert penalty("damping", basis, lambda x, y, z: x * y) == pytest.approx(
        4 * np.pi / 15, rel=0.01
    )
    # A harmonic of degree l has l(l + 1) times its square.
    assert penalty("smoothing", basis, lambda x, y, z: x * y) == pytest.approx(
        24 * np.pi / 15, rel=0.02
    )


@pytest.mark.parametrize("basis", bases_on(MANTLE)[::3])
def test_integrals_in_the_mantle(basis):
    def x(x, y, z):
        return x

    assert penalty("damping", basis, x) == pytest.approx(4 * np.pi * (1 - CORE**5) / 15, rel=0.01)
    assert penalty("smoothing", basis, x, radial=0.0) == pytest.approx(2 / 3 * VOLUME, rel=0.02)
    # Differences leave out half a layer at the top and at the bottom.
    found = penalty("smoothing", basis, x, lateral=0.0, radial=2.0)
    assert found == pytest.approx(4 / 3 * VOLUME, rel=0.08)


@pytest.mark.parametrize("region", [[170, -170, 0, 10], None])
def test_smoothing_joins_cells_across_the_date_line(region):
    basis = blocks(size=10.0, region=region).basis(Sphere())
    D = tf.create("regularizer", "smoothing").penalty(basis).D
    west, east = basis.evaluate(to_cartesian([5.0, 5.0], [175.0, -175.0])).indices
    assert (D.T @ D).toarray()[west, east] < -0.5


def test_smoothing_is_refused_on_a_bare_matrix():
    with pytest.raises(tf.InputError, match="no geometry"):
        tf.solve(np.eye(2), [1, 1], regularizer="smoothing", weight=1)
