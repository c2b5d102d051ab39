"""Cells, and the exact crossings of paths through them."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import tomoframe as tf
from support import blocks, body, body_survey, degrees_apart, matrix, surface
from tomoframe.bases import grid_of, integrate, mass_factor, project, sample
from tomoframe.bases.evaluation import integrate_points
from tomoframe.geometry import Shell, Sphere, to_cartesian, to_geographic
from tomoframe.testing.strategies import places

MANTLE = Shell(0.0, 2891.0)


def lengths(*row, **options):
    return -4 * matrix(surface(row), **options).tocsr().toarray()[0]


@pytest.mark.parametrize(("size", "cells"), [(4, 2578), (5, 1654), (2, 10312)])
def test_equal_area_counts(size, cells):
    assert blocks(size=size).basis(Sphere()).n_unknowns == cells


@pytest.mark.parametrize("equal_area", [True, False])
def test_volumes_add_up(equal_area):
    basis = blocks(size=7.0, layers=[0, 410, 2891], equal_area=equal_area).basis(MANTLE)
    volume = 4 / 3 * np.pi * (1 - (3480 / 6371) ** 3)
    assert mass_factor(basis).power(2).sum() == pytest.approx(volume)
    assert grid_of(basis).measure.sum() == pytest.approx(volume)


def test_across_the_date_line_and_over_the_pole():
    assert lengths(0, 179, 0, -179).sum() == pytest.approx(222.39, abs=0.01)
    assert lengths(80, 0, 80, 180).sum() == pytest.approx(2223.9, abs=0.1)
    assert np.count_nonzero(lengths(0, 179, 0, -179)) == 2


def test_either_range_of_longitudes():
    np.testing.assert_array_equal(lengths(10, 350, -30, 200), lengths(10, -10, -30, -160))


@pytest.mark.parametrize("longitude", [-180, -33, 90, 359])
def test_a_pole_has_no_longitude(longitude):
    np.testing.assert_array_equal(lengths(10, 0, 90, longitude), lengths(10, 0, 90, 0))


@pytest.mark.parametrize("row", [(0, 0, 0, 30), (0, 20, 30, 20), (0, 40, 0, 10), (30, 40, 0, 40)])
def test_along_a_wall_or_an_outer_edge_is_counted_once(row):
    found = lengths(*row, equal_area=False, region=[0, 40, 0, 30])
    np.testing.assert_allclose(found[found != 0], [1111.949] * 3, rtol=1e-6)


@settings(max_examples=150)
@given(
    places(),
    places(),
    st.booleans(),
    st.booleans(),
    st.sampled_from([None, (170, -170, -30, 40), (-40, 100, 20, 90), (0, 360, -90, -10)]),
)
def test_crossings_agree_with_fine_sampling(start, end, major, equal_area, region):
    assume(0.01 < degrees_apart(*start, *end) < 179.99)
    data = tf.read_data(surface((*start, *end), arc="major" if major else ""))
    paths = tf.create("kernel", "great-circle", velocity=1.0).support(data).parts[0]
    basis = blocks(size=10.0, equal_area=equal_area, region=region).basis(Sphere())
    exact = integrate(basis, paths).toarray()
    np.testing.assert_allclose(
        exact, integrate_points(basis, paths.to_points(1.0)).toarray(), atol=2.01
    )
    if region is None:
        assert exact.sum() == pytest.approx(paths.weight.sum())


@given(places(), places())
def test_swapping_the_ends_gives_the_same_row(start, end):
    assume(0.01 < degrees_apart(*start, *end) < 179.99)
    np.testing.assert_allclose(lengths(*start, *end), lengths(*end, *start), atol=1e-3)


def test_layers_are_crossed_exactly():
    data = tf.read_data(body_survey(20, ["S", "sSS", "ScS", "SKS", "ScSScS"]))
    paths = tf.create("kernel", "ray").support(data).parts[0]
    basis = blocks(size=8.0, layers=[24.4, 100, 670, 1500, 2891]).basis(MANTLE)
    fine = integrate_points(basis, paths.to_points(0.2))
    assert abs(integrate(basis, paths) - fine).max() < 0.1


EVERY_WAY = body(
    *[(phase, 10, 20, 120, -5, 80) for phase in ("P", "sS", "PcP", "ScP", "ScSScS", "SS")],
    *[(phase, 10, 20, 0, -20, 170) for phase in ("SKS", "SKKS", "PKP", "PKIKP", "Sdiff", "P")][1:],
    ("SKS", 0, 0, 15, 0, 100),
    ("ScS", 40, 40, 10, 40, 40),
    ("PKIKP", 30, 0, 10, -30, 180),
)


def test_one_per_cent_through_the_whole_earth():
    A = matrix(EVERY_WAY, layers=[0, 660, 2891, 5000, 6371])
    assert [block.field.name for block in A.unknowns] == ["dvs", "dvp"]
    assert not A.rejected
    np.testing.assert_allclose(A @ np.full(A.shape[1], 0.01), -0.01 * A.reference, rtol=1e-6)


def test_a_core_leg_adds_nothing_to_a_mantle_model():
    A = matrix(body(("SKS", 0, 0, 0, 0, 100)), size=4.0, layers=20)
    assert A.shape == (1, 51_560)
    assert 0.5 * A.reference[0] < -A.tocsr().sum() < 0.8 * A.reference[0]


def test_a_converted_phase_senses_each_field_on_its_own_side():
    A = matrix(body(("ScP", 0, 0, 0, 0, 40)), size=2.0, layers=1)
    east = []
    for block in A.unknowns:
        longitude = project(block.basis, lambda points: to_geographic(points)[1])
        east.append(np.average(longitude, weights=A.tocsr().toarray()[0, block.columns]))
    assert 0 < east[0] < 10 < 20 < east[1] < 40


def test_a_diffracted_wave_runs_in_the_lowest_layer():
    A = matrix(body(("Sdiff", 0, 0, 0, 0, 110), ("Sdiff", 0, 0, 0, 0, 130)), layers=20)
    by_layer = A.tocsr().toarray().reshape(2, 20, -1).sum(axis=2)
    np.testing.assert_allclose(by_layer[0, :-1], by_layer[1, :-1], rtol=1e-5)
    assert by_layer[0, -1] - by_layer[1, -1] == pytest.approx(np.diff(A.reference)[0], rel=1e-5)


def test_a_major_arc_runs_round_the_far_side():
    A = matrix(body(("SS", 0, 0, 0, 0, 170), arc="major"), layers=1)
    longitude = project(A.unknowns[0].basis, lambda points: to_geographic(points)[1])
    sensed = longitude[A.tocsr().indices]
    assert ((sensed < 6) | (sensed > 164)).all()
    assert A.reference[0] > matrix(body(("SS", 0, 0, 0, 0, 170))).reference[0]


def test_paths_with_no_unique_course_are_rejected():
    table = surface((10, 20, -10, -160), (5, 5, 5, 5), (0, 0, 0, 179.9), (0, 0, 1, 1), (0, 0, 2, 2))
    with pytest.warns(tf.TomoframeWarning, match="2 rows of the matrix are empty"):
        A = matrix(table)
    assert "no unique path" in A.rejected[0]
    assert "zero length" in A.rejected[1]
    assert (np.diff(A.tocsr().indptr) > 0).tolist() == [False, False, True, True, True]
    with pytest.warns(tf.TomoframeWarning, match="no unique path"):
        matrix(body(("SS", 10, 20, 0, -10, -160)))


def test_paths_that_leave_the_region_are_counted_and_those_that_miss_it_rejected():
    table = surface((5, 5, 5, 15), (5, 5, 5, 50), (-50, 100, -50, 120))
    with pytest.warns(tf.TomoframeWarning) as caught:
        A = matrix(table, region=[0, 20, 0, 20])
    assert "1 rows start or end outside" in str(caught[0].message)
    assert list(A.rejected) == [2]


@pytest.mark.parametrize("region", [(0, 40, 0, 50), (0, 50, 0, 40)])
def test_a_spike_stays_in_place(region):
    basis = blocks(size=10.0, equal_area=False, region=region).basis(Sphere())
    x = basis.evaluate(to_cartesian([33.0], [12.0])).toarray()[0]
    (row,), (column,) = np.nonzero(sample(basis, x))
    latitude, longitude = grid_of(basis).axes
    assert (latitude.centres[row], longitude.centres[column]) == (35, 15)


def test_regional_data_get_a_region_even_across_the_date_line():
    rng = np.random.default_rng(0)
    table = surface(*rng.uniform([-20, 175, -20, 175], [-10, 185, -10, 185], (400, 4)))
    A = tf.sensitivity("great-circle", "blocks", tf.read_data(table))
    region = A.unknowns[0].basis.domain.region
    assert 173 < region.west < 175 < 185 < region.east < 187
    assert 100 < A.shape[1] < 500
    np.testing.assert_allclose(A @ np.ones(A.shape[1]), -A.reference, rtol=1e-6)


def test_regional_body_waves_get_a_shallow_model():
    table = body(*[("P", 40, 10 + i, 10, 45, 14 + i) for i in range(5)])
    A = tf.sensitivity("ray", "blocks", tf.read_data(table))
    assert A.unknowns[0].basis.domain.bottom < 100
    np.testing.assert_allclose(A @ np.ones(A.shape[1]), -A.reference, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 0.01}, "about 1.3e.10 cells"),
        ({"size": -1}, "'size' must be > 0"),
        ({"layers": 0}, "layers is 0"),
        ({"layers": [660, 410]}, "increasing"),
        ({"region": [0, 10, 50, 40]}, "south < north"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(tf.InputError, match=message):
        blocks(**options).basis(MANTLE)
