"""The readers of the field's formats, on small files written here and on real ones."""

import contextlib
import gzip
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tomoframe as tf
from tomoframe.templates.reader import Example
from tomoframe.testing import check_plugin

pytestmark = pytest.mark.filterwarnings("ignore::tomoframe.runtime.errors.TomoframeWarning")

STATIONS = "NA 46.5 7.25 1200\nBERG 46.75 8.5 830\n"
PHASES = """\
# 2019 3 14 1 59 26.53 46.25 7.5 8.5 2.1 0.1 0.2 0.05 007
NA 6.125 1.0 P
NA 10.5 -0.5 S
BERG 15.75 0.25 P
# 2019 3 15 2 0 1.25 46.125 7.75 11.0 1.4 0.1 0.2 0.05 8
BERG 15.5 1.0 P
"""
# Along the equator a degree is 111.19 km.
SRC_REC = """\
0 2019 3 14 1 59 26.53 0.0 30.0 8.5 2.1 2 first 0.5
0 0 ONE 0.0 31.0 1200.0 P {}19.5{}
0 1 TWO 0.0 32.0 -30.0 PN {}34.25{}
1 2019 3 15 2 0 1.25 0.0 30.5 11.0 1.4 1 second
1 0 ONE 0.0 31.0 1200.0 S {}16.75{}
"""
PLAIN_SRC_REC = SRC_REC.format(*[""] * 6)
SGT = """\
3 # sensors
# x y z
0.0 0 -1.0
4.0 0 -4.0
8.0 0 -1.5
3
# g s t/ms err/ms
2 1 2.5 0.1
3 1 4.25 0.2
3 2 2.75 0.1
0
"""
PATHS = "0.0 10.0 0.0 19.0 4000.0 40.0\n10.0 5.0 28.0 5.0 3200.0 16.0\n"


def isf_origin(clock, latitude, longitude, depth, name):
    return f"{'2019/03/14 ' + clock:36}{latitude:8.4f} {longitude:9.4f}{depth:22.1f}{name:>60}\n"


def isf_pick(station, distance, azimuth, phase, clock):
    return f"{station:5} {distance:>6} {azimuth:>5} {phase:8} {clock}\n"


ISF = (
    "DATA_TYPE BULLETIN IMS1.0:short\nA made-up bulletin\nEvent 41 Nowhere\n\n"
    "   Date       Time        Err   RMS Latitude Longitude\n"
    + isf_origin("23:58:30.50", 0, 170, 33, "1")
    + " (#PRIME)\n"
    + isf_origin("23:58:20.00", 1, 171, 10, "2")
    + "\nSta     Dist  EvAz Phase        Time      TRes\n"
    + isf_pick("STOP", "5.00", "270.0", "PN", "23:59:43.750")
    + isf_pick("EVENT", "30.00", "90.0", "P", "00:04:38.0")
    + isf_pick("EVENT", "30.00", "", "PCP", "00:07:40.0")
    + isf_pick("NORTH", "45.00", "0.0", "S", "00:13:20.5")
    + "\nSTOP\n"
)
QUAKEML = """\
<?xml version="1.0" encoding="UTF-8"?>
<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns="http://quakeml.org/xmlns/bed/1.2">
<eventParameters publicID="smi:x/all"><event publicID="smi:x/e">
<preferredOriginID>smi:x/good</preferredOriginID>
<pick publicID="smi:x/p"><waveformID networkCode="XX" stationCode="NA"/>
 <time><value>2019-03-14T02:00:07.25Z</value><uncertainty>0.1</uncertainty></time></pick>
<pick publicID="smi:x/s"><waveformID networkCode="XX" stationCode="BERG"/><phaseHint>P</phaseHint>
 <time><value>2019-03-14T02:00:30Z</value><uncertainty>0.392</uncertainty>
 <confidenceLevel>95</confidenceLevel></time></pick>
<origin publicID="smi:x/early"><time><value>2019-03-14T01:59:00Z</value></time>
 <latitude><value>1</value></latitude><longitude><value>1</value></longitude></origin>
<origin publicID="smi:x/good"><time><value>2019-03-14T01:59:50Z</value></time>
 <latitude><value>0</value></latitude><longitude><value>7</value></longitude>
 <depth><value>8500</value></depth>
 <arrival publicID="smi:x/a"><pickID>smi:x/p</pickID><phase>Pg</phase>
  <distance>1</distance><azimuth>90</azimuth></arrival>
 <arrival publicID="smi:x/b"><pickID>smi:x/s</pickID><phase>Sg</phase>
  <distance>1.25</distance><azimuth>270</azimuth></arrival>
</origin></event></eventParameters></q:quakeml>
"""
SAMPLES = {
    "hypodd": PHASES,
    "tomoatt": PLAIN_SRC_REC,
    "sgt": SGT,
    "seislib": PATHS,
    "isf": ISF,
    "quakeml": QUAKEML,
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Read text as a file, by the reader that recognises it unless one is named."""
    folder = tmp_path_factory.mktemp("readers")

    def read(content, reader=None, name="input_20.00s.txt", **options):
        if reader in ("isf", "quakeml") or content in (ISF, QUAKEML):
            pytest.importorskip("obspy")
        if reader == "hypodd":
            options.setdefault("stations", STATIONS)
        if "stations" in options:
            (folder / "stations").write_text(options["stations"], encoding="utf-8")
            options["stations"] = folder / "stations"
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tf.read_data(folder / name, reader=reader and tf.create("reader", reader, **options))

    return read


def assert_columns(data, **expected):
    for name, values in expected.items():
        wanted = values if isinstance(values[0], str) else pytest.approx(values, rel=1e-4, abs=1e-9)
        assert list(data[name]) == wanted, name


@pytest.mark.parametrize("name", SAMPLES)
def test_conformance(name):
    check_plugin(tf.create("reader", name))


def test_the_reader_in_the_template(tmp_path):
    (tmp_path / "holes").write_text("HOLES\n1 2 0.004\n\n1 3\n2 2 0.003\n")
    data = tf.read_data(tmp_path / "holes", reader=Example(gap=6.0))
    assert_columns(data, rx=[6, 6], t_s=[0.004, 0.003])
    assert list(data.rejected.line) == [4]


def test_hypodd(read):
    assert_columns(
        read(PHASES, "hypodd"),
        event=["007", "007", "007", "8"],
        station=["NA", "NA", "BERG", "BERG"],
        phase=["P", "S", "P", "P"],
        t_s=[6.125, 10.5, 15.75, 15.5],
        weight=[1, 0.5, 0.25, 1],
        evlat=[46.25] * 3 + [46.125],
        evlon=[7.5] * 3 + [7.75],
        evdep_km=[8.5] * 3 + [11],
        stlon=[7.25, 7.25, 8.5, 8.5],
        stelev_m=[1200, 1200, 830, 830],
    )


@pytest.mark.parametrize("text", [PHASES, "# Picks of 2019\n" + PHASES])
def test_hypodd_is_recognised_and_asks_for_stations(read, text):
    with pytest.raises(tf.InputError, match=r"data\.reader\.stations=FILE"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        PHASES.replace(".", ","),
        PHASES.replace(" ", ",").replace("#,", "# "),
        PHASES.replace("BERG 15.75", "# checked on 3 May\nBERG 15.75"),
    ],
)
def test_hypodd_as_people_type_it(read, text):
    assert read(text, "hypodd").to_frame().equals(read(PHASES, "hypodd").to_frame())


@pytest.mark.parametrize(
    "stations",
    [
        "NA 46,5 7,25 1200\nBERG 46,75 8,5 830\n",
        "NA;46,5;7,25;1200\n;;;\nBERG;46,75;8,5;830\n",
        "NA 46:30 7:15:00 1200\nBERG 46:45 8:30 830 # moved, 2018\n",
        "Stations of 2019,,,\nsta,lat,lon,elev\n" + STATIONS.replace(" ", ","),
        "# station list with lat and lon\n" + STATIONS,
        "# Columns: code lat lon elevation\n" + STATIONS,
        "# label lon lat elev\nNA 7.25 46.5 1200\nBERG 8.5 46.75 830\n",
        "Network,Station,Place,Channel,Longitude,Latitude,Elevation (km)\n"
        'XX,NA,"Mill, old",1,7.25,46.5,1.2\nXX,BERG,High Alp,2,8.5,46.75,0.83\n',
    ],
)
def test_station_tables(read, stations):
    data = read(PHASES, "hypodd", stations=stations).take(slice(1, 3))
    assert_columns(data, stlat=[46.5, 46.75], stlon=[7.25, 8.5], stelev_m=[1200, 830])


@pytest.mark.parametrize("row", ["BERG 146.75 8.5", "BERG;46.75;8.5;1,830", "BERG 46.75 8.5 high"])
def test_a_bad_station_is_named_by_its_line(read, row):
    data = read(PHASES.replace("BERG 15.5", "NA 15.5"), "hypodd", stations=f"NA 46.5 7.25\n{row}\n")
    (rejected,) = data.rejected.itertuples()
    assert rejected.line == 4 and rejected.reason.startswith("stations, line 2: the ")
    assert list(data["station"]) == ["NA"] * 3


def test_a_station_that_moved_is_taken_at_the_time_of_the_pick(read):
    listing = (
        "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime\n"
        "XX|NA|0.5|7.5|10|Old|2001-01-01T00:00:00|2010-01-01T00:00:00\n"
        "XX|NA|0.25|8.0|20|New|2010-01-01T00:00:00|\n"
        "YY|BERG|50.0|50.0|30|Another network|2001-01-01T00:00:00|\n"
    )
    assert_columns(read(QUAKEML, "quakeml", stations=listing), stlat=[0.25, 0], stlon=[8, 5.75])


def test_station_xml(read):
    listing = (
        '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.1">'
        '<Source>x</Source><Created>2020-01-01T00:00:00</Created><Network code="XX">'
        '<Station code="NA"><Latitude>0.25</Latitude><Longitude>8.5</Longitude>'
        "<Elevation>20</Elevation><Site><Name>x</Name></Site></Station></Network></FDSNStationXML>"
    )
    assert_columns(read(QUAKEML, "quakeml", stations=listing), stlat=[0.25, 0], stlon=[8.5, 5.75])


@pytest.mark.parametrize(
    "distances", [("", "", ""), ("111.19 ", "222.39 ", "55.6 "), ("1 ", "2 ", ".5 ")]
)
@pytest.mark.parametrize("weight", ["", " 0.5"])
def test_tomoatt_with_and_without_distances_and_weights(read, distances, weight):
    assert_columns(
        read(SRC_REC.format(*(part for length in distances for part in (length, weight)))),
        event=["first", "first", "second"],
        phase=["P", "Pn", "S"],
        t_s=[19.5, 34.25, 16.75],
        evdep_km=[8.5, 8.5, 11],
        stlon=[31, 32, 31],
        stelev_m=[1200, -30, 1200],
        weight=[0.25, 0.25, 0.5] if weight else [0.5, 0.5, 1],
    )


def test_tomoatt_with_networks(read):
    text = PLAIN_SRC_REC.replace("ONE", "XX ONE").replace("TWO", "XX 2")
    assert_columns(read(text), station=["XX.ONE", "XX.2", "XX.ONE"], t_s=[19.5, 34.25, 16.75])


def test_tomoatt_does_not_take_a_wrong_distance_for_a_time(read):
    text = SRC_REC.format(*["0.0 ", ""] * 3)
    with pytest.raises(tf.InputError, match=r"line 2: .*data\.reader\.has_distance"):
        read(text)
    assert_columns(read(text, "tomoatt", has_distance=True), t_s=[19.5, 34.25, 16.75])


def test_tomoatt_differential_times(read):
    text = PLAIN_SRC_REC.replace("1 second", "2 second") + "1 0 ONE 0 31 9 1 TWO 0 32 9 P,cs -9.5\n"
    assert list(read(text).rejected.line) == [6]
    with pytest.warns(UserWarning, match="1 differential times"):
        assert read(text, "tomoatt", absolute_only=True).rejected.empty


@pytest.mark.parametrize("remark", ["", "# x is along the line\n", "# times in s\n"])
def test_sgt(read, remark):
    data = read(SGT.replace("# x y", remark + "# x y").replace("# g s", remark + "# g s"))
    assert_columns(data, sx=[0, 0, 4], sy=[-1, -1, -4], rx=[4, 8, 8], ry=[-4, -1.5, -1.5])
    assert_columns(data, t_s=[0.0025, 0.00425, 0.00275], sigma_s=[1e-4, 2e-4, 1e-4])
    assert "sz" not in data


def test_sgt_in_three_dimensions(read):
    assert_columns(read(SGT.replace("4.0 0", "4.0 2")), sy=[0, 0, 2], sz=[-1, -1, -4])


def test_sgt_warns_of_values_without_a_name(read):
    with pytest.warns(UserWarning, match="line 8: it has values beyond g s t"):
        assert not read(SGT.replace(" err/ms", "")).has_sigma


def test_seislib(read):
    data = read(PATHS)
    times = np.radians([9, 18]) * 6371e3 / [4000, 3200]
    assert data.totals == pytest.approx(times)
    assert data.sigma == pytest.approx(times * [0.01, 0.005])
    assert_columns(data, period_s=[20, 20])


def test_bare_numbers_are_not_guessed_to_be_velocities(read):
    with pytest.raises(tf.InputError, match="no header"):
        read(PATHS, name="times.txt")
    assert_columns(read(PATHS, "seislib", name="times.txt", period=35.0), period_s=[35, 35])


def test_isf_across_midnight_and_the_date_line(read):
    with pytest.warns(UserWarning, match="4 picks .* placed by distance and azimuth"):
        data = read(ISF)
    assert_columns(
        data,
        station=["STOP", "EVENT", "EVENT", "NORTH"],
        phase=["Pn", "P", "PcP", "S"],
        t_s=[73.25, 367.5, 549.5, 890],
        evdep_km=[33] * 4,
        stlon=[165, -160, -160, 170],
        stlat=[0, 0, 0, 45.1924],  # on WGS84, where the geocentric latitude is 45°
    )
    assert read(ISF, "isf", distances="spherical")["stlat"][3] == pytest.approx(45)


def test_isf_picks_belong_to_the_origin_that_their_block_names(read):
    data = read(ISF.replace("TRes\n", "TRes\n (#OrigID 2)\n"), "isf")
    assert_columns(data.take(slice(1)), t_s=[83.75], evlon=[171])


def test_isf_cut_short(read):
    with pytest.warns(UserWarning, match="may be cut short"):
        read(ISF.removesuffix("STOP\n"), "isf")


def test_quakeml(read):
    assert_columns(
        read(QUAKEML),
        station=["NA", "BERG"],
        phase=["Pg", "Sg"],
        t_s=[17.25, 40],
        sigma_s=[0.1, 0.2],
        evdep_km=[8.5, 8.5],
        stlon=[8, 5.75],
    )


def test_errors_on_only_some_picks_are_not_used(read):
    with pytest.warns(UserWarning, match="only 1 of 2 rows"):
        data = read(QUAKEML.replace("<uncertainty>0.1</uncertainty>", ""), "quakeml")
    assert len(data) == 2 and not data.has_sigma


def test_without_obspy(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "obspy", None)
    with pytest.raises(tf.InputError, match=r"tomoframe\[obspy\]"):
        read(QUAKEML.encode())


@pytest.mark.parametrize(
    ("reader", "old", "new", "line", "reason"),
    [
        ("hypodd", "BERG 15.5", "LOST 15.5", 6, "'LOST' is not in stations; add"),
        ("hypodd", "6.125 1.0", "6.125 0", 2, "weight is 0"),
        ("hypodd", "6.125 1.0", "6,125 1.0", 2, "no pick; write"),
        ("hypodd", "NA 6.125", "NA *****", 2, "*****"),
        ("tomoatt", "PN 34.25", "PN", 3, "7 values; write"),
        ("tomoatt", "PN 34.25", "PN 222.39 34.25 1 0", 3, "11 values; write"),
        ("sgt", "3 1 4.25", "4 1 4.25", 9, "from 1 to 3"),
        ("sgt", "4.25 0.2", "4.25", 9, "3 values"),
        ("seislib", "3200.0", "nan", 2, "finite"),
        ("isf", "00:07:40.0", "00:67:40.0", 13, "columns of IMS1.0"),
        ("isf", "00:07:40.0", "", 13, "no time"),
        ("isf", "PCP", "   ", 13, "no phase name"),
        ("isf", "45.00   0.0", "45.00      ", 14, "data.reader.stations"),
        (
            "quakeml",
            "<phaseHint>",
            "<evaluationStatus>rejected</evaluationStatus><phaseHint>",
            7,
            "rejected",
        ),
        ("quakeml", "2019-03-14T02:00:30Z", "soon", 7, "no valid time"),
    ],
)
def test_a_bad_row_is_rejected_with_its_line(read, reader, old, new, line, reason):
    data = read(SAMPLES[reader].replace(old, new), reader)
    (row,) = data.rejected.itertuples()
    assert row.line == line and reason in row.reason
    assert len(data) == len(read(SAMPLES[reader], reader)) - 1


@pytest.mark.parametrize(
    ("reader", "old", "new", "message"),
    [
        ("hypodd", "0.05 8", "0.05 007", "line 5: .*rename"),
        ("hypodd", " 0.05 8", "", "line 5: .*14 values"),
        ("hypodd", "2019 3 15", "2O19 3 15", "line 5: .*date"),
        ("hypodd", PHASES, "# 1 2\nNA 1.5 1.6 1 P\n", "line 1: .*dt.ct"),
        ("tomoatt", "2 first", "3 first", "line 1: .*announces 3"),
        ("tomoatt", "second", "first", "line 4: .*rename"),
        ("sgt", "3\n# g", "2\n# g", "line 10: more data"),
        ("sgt", "3 # sensors", "4", "line 6: a sensor"),
        ("sgt", "t/ms", "t/us", "line 7: t is in 'us'"),
        (
            "sgt",
            "2 1 2.5 0.1\n3 1 4.25 0.2\n3 2",
            "1 0 2.5 0.1\n2 0 4.25 0.2\n2 1",
            "line 8: .*from 0",
        ),
        ("isf", "IMS1.0:short", "IMS1.0:long", "line 1: .*IMS1.0:short"),
        ("quakeml", "</origin></event>", "</event>", "line 19: bad XML"),
        ("quakeml", "<q:quakeml ", "<!DOCTYPE q>\n<q:quakeml ", "line 2: .*DOCTYPE"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(read, reader, old, new, message):
    with pytest.raises(tf.InputError, match=message):
        read(SAMPLES[reader].replace(old, new), reader)


@pytest.mark.parametrize("reader", SAMPLES)
def test_packing_encoding_and_line_ends_do_not_matter(read, reader):
    text = SAMPLES[reader]
    expected = read(text, reader).to_frame()
    windows = text.replace("\n", "\r\n")
    for content in (windows.encode("utf-16"), gzip.compress(windows.encode("utf-8-sig"))):
        assert read(content, reader if reader == "hypodd" else None).to_frame().equals(expected)


@pytest.mark.parametrize("reader", SAMPLES)
@given(
    where=st.integers(0, 10**4),
    length=st.integers(0, 12),
    new=st.sampled_from(["", " ", "\n", "#", "-", ",", "nan", " 1e999 ", " 0 ", "é", "\n# "]),
)
def test_damage_gives_data_or_an_input_error(read, reader, where, length, new):
    text = SAMPLES[reader]
    where %= len(text)
    with warnings.catch_warnings(), contextlib.suppress(tf.InputError):
        warnings.simplefilter("error", RuntimeWarning)
        read(text[:where] + new + text[where + length :], reader)


def test_a_recipe_finds_the_station_file_beside_it(tmp_path):
    (tmp_path / "picks.pha").write_text(PHASES)
    (tmp_path / "station.dat").write_text(STATIONS)
    (tmp_path / "recipe.toml").write_text(
        '[data]\npath = "picks.pha"\nreader = { name = "hypodd", stations = "station.dat" }\n'
        "[kernel]\nearth = [[0, 5.5, 3.2], [30, 8.0, 4.6]]\n[regularizer]\nweight = 1e4\n"
    )
    assert list(tf.run(tmp_path / "recipe.toml").residuals["t_s"]) == [6.125, 10.5, 15.75, 15.5]


def test_calaveras_equals_its_table(real):
    reader = tf.create("reader", "hypodd", stations=real / "local/calaveras_stations.dat")
    data = tf.read_data(real / "local/calaveras.pha", reader=reader)
    table = pd.read_csv(real / "local/calaveras.csv.gz", dtype={"event": str})
    table["weight"] = table["weight"].abs()
    pd.testing.assert_frame_equal(data.to_frame()[table.columns], table, check_dtype=False)
    assert len(data.rejected) == 30 and data.rejected.reason.nunique() == 10


def test_koenigsee(real):
    path = real / "crosshole/koenigsee.sgt"
    points, rows = np.loadtxt(path, skiprows=2, max_rows=63), np.loadtxt(path, skiprows=67)
    shots, geophones = (points[rows[:, i].astype(int) - 1] for i in (0, 1))
    found = tf.read_data(path).to_frame()[["sx", "sy", "rx", "ry", "t_s"]]
    np.testing.assert_array_equal(found, np.c_[shots, geophones, rows[:, 2]])


def test_real_src_rec(real):
    path = real / "formats/tomoatt_src_rec.dat"
    lines = [line.split() for line in path.read_text().splitlines()]
    data = tf.read_data(path)
    assert list(data["t_s"]) == [float(cells[8]) for cells in lines if len(cells) == 9]
    assert len(data) == 41 and len(set(data["event"])) == 5


@pytest.mark.parametrize(
    ("name", "rows", "residuals"), [("isc_19670130.isf", 253, 170), ("westaus_quakeml.xml", 13, 13)]
)
def test_real_bulletins_agree_with_obspy_on_the_whole_file(real, name, rows, residuals):
    obspy = pytest.importorskip("obspy")
    data = tf.read_data(real / "formats" / name)
    times = [
        pick.time - (event.preferred_origin() or event.origins[0]).time
        for event in obspy.read_events(real / "formats" / name)
        for pick in event.picks
        if pick.phase_hint not in ("", None, "MAXIMUM")  # which is an amplitude
    ]
    assert len(data) + len(data.rejected) == rows
    assert list(data["t_s"]) == pytest.approx(times)
    assert data.to_frame()["bulletin_residual_s"].count() == residuals


@pytest.mark.parametrize("name", ["isc_19670130.isf", "westaus_quakeml.xml"])
def test_two_events_of_a_bulletin_may_not_share_a_name(real, tmp_path, name):
    text = (real / "formats" / name).read_text()
    if name.endswith(".isf"):
        start, stop = text.index("\nEvent"), text.rindex("STOP")
        text = text[:stop] + text[start:].replace(" 41.0", " 31.0")
    else:
        text = text.replace("<event publicID=", '<event publicID="smi:local/a" was=')
    (tmp_path / name).write_text(text)
    with pytest.raises(tf.InputError, match="another event, on line"):
        tf.read_data(tmp_path / name)
