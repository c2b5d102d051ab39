"""Reading tables, and what becomes of bad rows."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tomoframe as tf
from support import body, matrix, surface

HEADER = "phase,evlat,evlon,evdep_km,stlat,stlon,dt_s"
GOOD = ["S,10,20,33,40,80,1.5", "P,-10,20,33,40,80,-2.5", "SS,0,0,0,0,100,0.25"]


def write(path, *lines):
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (
            "S,95,20,33,40,80,1",
            "evlat is 95, outside -90 to 90 degrees; are evlat and evlon swapped?",
        ),
        ("S,10,20,33000,40,80,1", "metres"),
        ("S,10,20,33,40,80,", "dt_s is empty"),
        ("S,10,20,33,40,80,nan", "not a finite number"),
        ("S,10,20,33,inf,80,1", "not a finite number"),
        ("S,10,east,33,40,80,1", "evlon is 'east'"),
        ("S,10,20,33,40,80", "has 6 cells, but the header has 7"),
        ("S,10,20,33,40,80,1,5", "has 8 cells"),
        ('S,"10,20,33,40,80,1', "has 2 cells"),
    ],
)
@pytest.mark.parametrize("position", [0, 2, 3])
def test_a_bad_row_is_listed_and_the_rest_stay_aligned(tmp_path, row, reason, position):
    path = write(tmp_path / "t.csv", HEADER, *GOOD[:position], row, *GOOD[position:])
    with pytest.warns(tf.TomoframeWarning, match="1 of 4 rows") as caught:
        data = tf.read_data(path)
    assert len(caught) == 1
    assert data.values.tolist() == [1.5, -2.5, 0.25]
    assert data["phase"].tolist() == ["S", "P", "SS"]
    ((file, line, why),) = data.rejected.itertuples(index=False)
    assert (file, line) == (str(path), position + 2)
    assert reason in why


def test_blank_and_comment_lines_keep_their_numbers(tmp_path):
    path = write(
        tmp_path / "t.csv",
        "# made today",
        "",
        HEADER,
        GOOD[0],
        "",
        "# next",
        "S,99,0,0,0,0,0",
        GOOD[1],
    )
    with pytest.warns(tf.TomoframeWarning, match="line 7"):
        assert len(tf.read_data(path)) == 2


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.replace(",", ";").encode(),
        lambda text: text.replace(",", "   ").encode(),
        lambda text: text.replace(",", ", ").replace("evlat", "EVLAT").encode(),
        lambda text: "\n".join(",".join(line.split(",")[::-1]) for line in text.split()).encode(),
    ],
)
def test_forms_of_one_table(tmp_path, encode):
    (tmp_path / "t").write_bytes(encode("\n".join([HEADER, *GOOD, ""])))
    data = tf.read_data(tmp_path / "t")
    assert data.values.tolist() == [1.5, -2.5, 0.25]
    assert data["evlat"].tolist() == [10, -10, 0]
    assert data["phase"].tolist() == ["S", "P", "SS"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([], "is empty"),
        ([HEADER], "a header but no rows"),
        ([HEADER.replace("stlon", "x"), *GOOD], "lacks stlon"),
        ([HEADER.replace("dt_s", "x"), *GOOD], "lacks dt_s or t_s"),
        (["a,b", "1,2"], "no table that tomoframe knows"),
        ([HEADER + ",dt_s", *GOOD], "several columns named 'dt_s'"),
        (
            [HEADER, GOOD[0], *["S,120,0,0,0,0,0"] * 2, "S,0,0,0,0,0,x"],
            "in 2 of them.*line 3: evlat",
        ),
    ],
)
def test_tables_that_cannot_be_used(tmp_path, lines, message):
    with pytest.raises(tf.InputError, match=message):
        tf.read_data(write(tmp_path / "t.csv", *lines))


def test_duplicates_are_kept_and_counted(tmp_path):
    with pytest.warns(tf.TomoframeWarning, match="2 rows are duplicates"):
        assert len(tf.read_data(write(tmp_path / "t.csv", HEADER, *GOOD, *GOOD[:2]))) == 5


def test_errors_must_be_positive_and_given_for_all():
    rows = [("S", 0, 0, 0, 0, east) for east in (40, 50, 60, 70)]
    with pytest.warns(tf.TomoframeWarning, match="sigma_s is 0, but must be above 0"):
        assert tf.read_data(body(*rows, sigma_s=[2, 0, -1, 3])).sigma.tolist() == [2, 3]
    mixed = [body(rows[0], sigma_s=2.0), body(rows[1])]
    with pytest.raises(tf.InputError, match=r"set data\.sigma"):
        tf.read_data(mixed)
    assert tf.read_data(mixed, sigma=5).sigma.tolist() == [2, 5]


def test_velocities_in_the_wrong_unit():
    table = surface((0, 0, 0, 10), velocity_km_s=3.5).rename(
        columns={"velocity_km_s": "velocity_m_s"}
    )
    with pytest.raises(tf.InputError, match="name the column velocity_km_s"):
        tf.read_data(table)


def test_surface_values_become_delays():
    A = matrix(surface((0, 0, 0, 90), (0, 0, 0, 90), velocity_km_s=4.04, arc=["", "major"]))
    np.testing.assert_allclose(A @ np.full(A.shape[1], 0.01), [-25.0189, -75.0567], atol=1e-3)
    np.testing.assert_allclose(
        A.delays, np.array([1, 3]) * 10007.54 * (1 / 4.04 - 1 / 4), atol=1e-3
    )
    data = tf.read_data(surface((0, 0, 0, 90), (0, 0, 50, 0), velocity_km_s=[4, 3.9]))
    np.testing.assert_allclose(tf.sensitivity("great-circle", "blocks", data).delays, data.values)


def test_whole_times_are_reduced_by_the_reference():
    table = body(("P", 0, 0, 0, 0, 60)).drop(columns="dt_s").assign(t_s=609.15)
    assert matrix(table).delays[0] == pytest.approx(2.0, abs=0.02)


def test_several_periods_are_not_mixed():
    with pytest.raises(tf.InputError, match="one map"):
        matrix(surface((0, 0, 0, 90), (0, 0, 50, 0), period_s=[20, 50]))


@pytest.mark.parametrize(("geocentric", "degrees"), [(False, 62.83), (True, 62.54)])
def test_latitudes_are_converted_only_on_request(geocentric, degrees):
    data = tf.read_data(surface((40, 10, -20, -10)), geocentric=geocentric)
    assert np.degrees(data.totals[0] * 4 / 6371) == pytest.approx(degrees, abs=0.005)
    assert data.to_frame()["lat1"][0] == 40


def test_events_are_named_or_share_a_hypocentre():
    rows = [("S", 0, 0, depth, 0, east) for depth, east in [(5, 40), (5, 50), (9, 60)]]
    assert tf.read_data(body(*rows)).events.tolist() == [0, 0, 1]
    assert tf.read_data(body(*rows, event=["007", "7", "7"])).events.tolist() == [0, 1, 1]


def test_lines_that_start_with_a_hash(tmp_path):
    path = write(tmp_path / "t.csv", "# my picks", "# " + HEADER, *GOOD, "#S,0,0,0,0,50,1")
    with pytest.warns(tf.TomoframeWarning, match="1 lines look like rows"):
        data = tf.read_data(path)
    assert data.origin.lines.tolist() == [3, 4, 5]


def test_whole_times_are_not_passed_off_as_delays():
    with pytest.warns(tf.TomoframeWarning, match=r"A\.delays"):
        matrix(body(("P", 0, 0, 0, 0, 60)).drop(columns="dt_s").assign(t_s=609.15))


@pytest.mark.parametrize("header", ["sigma", "sigma_s", "Uncertainty"])
@pytest.mark.parametrize(
    "table",
    [
        body(("S", 0, 0, 10, 0, 50)),
        surface((0, 0, 10, 10)).drop(columns="velocity_km_s").assign(t_s=400.0),
        pd.DataFrame({"sx": [0], "sy": 0, "rx": 1, "ry": 1, "value": 2}),
        pd.DataFrame({"kernel": ["mass"], "value": 6e24}),
    ],
)
def test_every_kind_takes_its_errors_under_any_name(table, header):
    data = tf.read_data(table.assign(**{header: 0.25}))
    assert data.has_sigma and data.sigma.tolist() == [0.25]
    with pytest.raises(tf.InputError, match="both sigma and sigma_s"):
        tf.read_data(table.assign(sigma=1.0, sigma_s=2.0))


def test_shots_at_different_depths_of_a_borehole_are_different_events():
    rays = {"sx": 0, "sy": 0, "sz": [1, 1, 2], "rx": 5, "ry": 1, "rz": [1, 2, 1], "t_s": 0.01}
    assert tf.read_data(pd.DataFrame(rays)).events.tolist() == [0, 0, 1]


def test_longitudes_called_long():
    data = tf.read_data(Path(__file__).parents[1] / "traps/long1_header.txt")
    assert (data["lon1"][0], data["lon2"][0]) == (10.0551, 11.507)
    assert set(data["velocity_km_s"]) == {3.2}


SOUND = {
    "body": body(("S", 0, 0, 10, 0, 50), sigma_s=1.0, period_s=20.0),
    "surface": surface((0, 0, 10, 10), sigma_km_s=0.1),
    "rays": pd.DataFrame(
        {"sx": [0.0], "sy": 0.0, "rx": 1.0, "ry": 1.0, "value": 2.0, "sigma": 1.0}
    ),
    "moments": pd.DataFrame({"kernel": ["inertia"], "value": 8e37, "sigma": 1e34}),
}


@pytest.mark.parametrize(
    ("kind", "name", "absurd"),
    [
        *((k, n, 1e200) for k, table in SOUND.items() for n in table.select_dtypes("number")),
        ("body", "dt_s", -1.6e9),
        ("body", "sigma_s", 1e-30),
        ("surface", "sigma_km_s", 1e-30),
        ("rays", "value", 9.97e36),
        ("rays", "sigma", 1e-200),
    ],
)
def test_absurd_numbers_are_rejected_by_line(kind, name, absurd):
    table = SOUND[kind]
    data = tf.read_data(pd.concat([table, table.assign(**{name: absurd}), table]))
    assert data.rejected["line"].tolist() == [3]
    assert data.rejected["reason"][0].startswith(name)


@pytest.mark.parametrize(
    "name", ["A\xa0B", "A\u202fB", "A \u200bB", "A\xa0 B\u3000", "\ufeffA B\u200d", "A\xad B\u2060"]
)
def test_invisible_characters_make_no_second_name(name):
    rows = [("S", 0, 0, 10, 0, east) for east in (40, 50)]
    data = tf.read_data(body(*rows, event=["A B", name], station=[name, "A B"]))
    assert data.events.tolist() == [0, 0] and set(data["station"]) == {"A B"}
