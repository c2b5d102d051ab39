"""Files of picks and stations that are easy to misread, and the values that they hold."""

import re
from pathlib import Path

import numpy as np
import pytest

import tomoframe as tf

obspy = pytest.importorskip("obspy")

TRAPS = Path(__file__).parents[1] / "traps"


def trap(name):
    return (TRAPS / name).read_text()


@pytest.fixture
def read(tmp_path):
    def read(reader, text, stations=None):
        (tmp_path / "picks").write_text(text, encoding="utf-8")
        if stations is None:
            return tf.read_data(tmp_path / "picks")
        (tmp_path / "stations").write_text(stations, encoding="utf-8")
        plugin = tf.create("reader", reader, stations=tmp_path / "stations")
        return tf.read_data(tmp_path / "picks", reader=plugin)

    return read


def assert_columns(data, **expected):
    for name, values in expected.items():
        np.testing.assert_allclose(data[name], values, atol=1e-6, err_msg=name)


CENTROID = trap("centroid.isf")


@pytest.mark.parametrize(
    "text",
    [
        CENTROID,
        CENTROID.replace("GCMT", "USGS"),
        CENTROID.replace(" (#CENTROID)\n", ""),
        CENTROID.replace("(#CENTROID)", "(#CENTROID)\n (#PRIME)"),
        CENTROID.replace("TRes\n", "TRes\n (#OrigID 2)\n"),
    ],
    ids=["tag and author", "tag", "author", "prime", "named"],
)
def test_isf_picks_are_timed_from_the_hypocentre(read, text):
    assert_columns(read("isf", text), t_s=[365.1, 450], evlat=10, evlon=20, evdep_km=33)


def test_a_centroid_alone_times_no_picks(read):
    with pytest.raises(tf.InputError, match="'centroid'; add the event's hypocentre"):
        read("isf", re.sub(r".*NEIC.*\n", "", CENTROID))


def origin(name, late, kind="", arrival=False, status=""):
    """An origin that is `late` seconds after noon, and as many degrees east."""
    return (
        f'<origin publicID="smi:x/{name}"><time><value>2020-01-01T12:00:0{late}Z</value></time>'
        f"<latitude><value>0</value></latitude><longitude><value>{late}</value></longitude>"
        "<depth><value>9000</value></depth>"
        + bool(kind) * f"<type>{kind}</type>"
        + bool(status) * f"<evaluationStatus>{status}</evaluationStatus>"
        + arrival
        * (
            f'<arrival publicID="smi:x/a{name}"><pickID>smi:x/p</pickID><phase>P</phase>'
            "<distance>30</distance><azimuth>90</azimuth></arrival>"
        )
        + "</origin>"
    )


def catalogue(*parts):
    """An event with one pick, six minutes after noon. It prefers the origin named "best"."""
    return (
        '<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" '
        'xmlns="http://quakeml.org/xmlns/bed/1.2"><eventParameters><event publicID="smi:x/e">'
        f"<preferredOriginID>smi:x/best</preferredOriginID>{''.join(parts)}"
        '<pick publicID="smi:x/p"><time><value>2020-01-01T12:06:00Z</value></time>'
        '<waveformID networkCode="XX" stationCode="A"/><phaseHint>P</phaseHint></pick>'
        "</event></eventParameters></q:quakeml>"
    )


TENSOR = (
    "<focalMechanism><momentTensor><derivedOriginID>smi:x/best</derivedOriginID>"
    "</momentTensor></focalMechanism>"
)


@pytest.mark.parametrize(
    "parts",
    [
        (origin("best", 9, "centroid"), origin("h", 1, "hypocenter", arrival=True)),
        (origin("best", 9, "centroid"), origin("h", 1)),
        (origin("best", 9, "centroid", arrival=True), origin("h", 1)),
        (origin("best", 9, "macroseismic"), origin("h", 1, "rupture start")),
        (origin("best", 9), origin("h", 1, arrival=True)),
        (origin("best", 9), origin("h", 1), TENSOR),
        (origin("best", 1), TENSOR),
        (origin("h", 9, arrival=True), origin("best", 1, arrival=True)),
        (origin("h", 9, arrival=True, status="rejected"), origin("best", 1)),
        (origin("c", 9, "centroid"), origin("h", 1), origin("other", 5)),
    ],
)
def test_quakeml_picks_are_timed_from_their_hypocentre(read, parts):
    assert_columns(read("quakeml", catalogue(*parts), "A 0 31\n"), t_s=[359], evlon=[1])


def test_a_station_is_placed_from_the_origin_of_its_distance(read):
    text = catalogue(origin("best", 9, "centroid", arrival=True), origin("h", 1))
    assert_columns(read("quakeml", text), evlon=[1], stlon=[39])


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ([origin("best", 9, "centroid", arrival=True)], "add the event's hypocentre"),
        (
            [origin("best", 1, status="rejected"), origin("h", 9, arrival=True)],
            "marked as rejected",
        ),
    ],
)
def test_quakeml_without_a_usable_hypocentre(read, parts, reason):
    with pytest.raises(tf.InputError, match=reason):
        read("quakeml", catalogue(*parts))


@pytest.mark.parametrize(
    "remark", ["no #OrigID needed here", "#OrigID is left out", "see #OrigID 7", "#OrigID 1"]
)
def test_a_remark_is_not_taken_for_a_tag(read, remark):
    text = trap("origid_remark.isf").replace("no #OrigID needed here", remark)
    assert_columns(read("isf", text), t_s=[606.731])


@pytest.mark.parametrize("version", ["ISF2.1:short", "ISF2.1", "ISF2.0:SHORT", "ISF1.0"])
def test_isf_2(read, version):
    data = read("isf", trap("isf21.isf").replace("ISF2.1:short", version))
    times = [5.094, 9.741, 38.35, 57.489, 96.368, 75.073, 237.826, 228.608, 606.731]
    assert_columns(data, t_s=times, stlon=[10.25, 10.5, 12, 13, 13, 15, 27, 26, 70])


def isf_2_line(station, location, place=""):
    start = f"{station:5}   0.25  90.0 Pg       00:00:05.094"
    return f"{start:114}{'12345678901':12}FDSN  XX       {location} ISC   ISC   HHZ ??? _ {place}\n"


def isf_2(*lines):
    return trap("isf21.isf").partition("S00")[0] + "".join(lines) + "STOP\n"


def test_isf_2_gives_the_place_of_its_stations(read):
    text = isf_2(
        isf_2_line("B0", "--", "  0.0012   10.2512   830.0  100.0"), isf_2_line("B1", "--")
    )
    data = read("isf", text)
    assert_columns(data, stlat=[0.0012, 0], stlon=[10.2512, 10.25], stelev_m=[730, np.nan])


DOWNHOLE = trap("downhole_picks.xml")
SENSORS = [trap("downhole_stations.xml"), trap("downhole_stations.txt")]
each_listing = pytest.mark.parametrize("stations", SENSORS, ids=["xml", "text"])


@each_listing
def test_the_location_code_chooses_the_sensor(read, stations):
    heights = [0, -1500, -1500, -1500]
    assert_columns(read("quakeml", DOWNHOLE, stations), stelev_m=heights)
    blank = re.sub(r'(?<=["|])00(?=["|])', "--", stations)
    assert_columns(read("quakeml", DOWNHOLE.replace('"00"', '""'), blank), stelev_m=heights)
    text = isf_2(isf_2_line("B0", "00"), isf_2_line("B1", "10"))
    assert_columns(read("isf", text, stations), stelev_m=[0, -1500])


def test_the_channel_chooses_the_sensor(read):
    stations = SENSORS[1].replace("|00|HHZ", "||HNZ").replace("|10|HHZ", "||DPZ")
    picks = DOWNHOLE.replace('"00" channelCode="HHZ"', '"" channelCode="HNZ"')
    picks = picks.replace('locationCode="10" channelCode="HHZ"', 'channelCode="DP1"')
    assert_columns(read("quakeml", picks, stations), stelev_m=[0, -1500, -1500, -1500])


def test_a_sensor_that_was_lowered_is_taken_at_the_time_of_the_pick(read):
    earlier = "XX|B1|10|HHZ|0|0.02|-700|700|0|-90|s|1|1|M/S|100|2001-01-01|2010-01-01\n"
    stations = SENSORS[1].replace("XX|B0|00", earlier + "XX|B0|00")
    assert read("quakeml", DOWNHOLE, stations)["stelev_m"][1] == -1500
    assert read("quakeml", DOWNHOLE.replace("2020-", "2005-"), stations)["stelev_m"][1] == -700


@each_listing
def test_a_buried_sensor_listed_at_the_height_of_the_ground(read, stations):
    with pytest.warns(UserWarning, match="4 buried channels"):
        data = read("quakeml", DOWNHOLE, stations.replace("-1500", "0"))
    assert_columns(data, stelev_m=[0, -1500, -1500, -1500])


@each_listing
@pytest.mark.parametrize("location", ["", 'locationCode="20"'])
def test_a_pick_that_fits_no_one_sensor(read, stations, location):
    picks = DOWNHOLE.replace('locationCode="00"', location)
    (reason,) = read("quakeml", picks, stations).rejected.reason
    assert "'B0' has sensors from -1500 to 0 m" in reason
    shallow = read("quakeml", picks, stations.replace("1500", "100"))
    assert_columns(shallow, stelev_m=[0, -100, -100, -100])


def test_a_deep_sensor_does_not_stand_in_for_one_that_is_not_listed(read):
    (reason,) = read("quakeml", DOWNHOLE, re.sub(r"XX\|B0\|00.*", "", SENSORS[1])).rejected.reason
    assert "'B0' has no sensor '00'" in reason


@pytest.mark.parametrize("name", ["IAML", "AML", "IAmb", "IVMs_BB", "END", "MLv", "pmax"])
def test_amplitude_picks_are_passed_over(read, name):
    text = trap("amplitude_picks.xml").replace("IAML", name)
    with pytest.warns(UserWarning, match="12 amplitude picks"):
        data = read("quakeml", text, trap("amplitude_stations.txt"))
    assert_columns(data, t_s=[409.207, 492.001, 567.745, 636.207, 697.402, 751.198])
    assert data.rejected.empty


def test_an_amplitude_pick_may_have_an_arrival_or_no_name(read):
    text = trap("amplitude_picks.xml").replace("<phaseHint>IAML</phaseHint>", "", 1)
    arrival = "<arrival><pickID>smi:local/p11</pickID><phase>IAML</phase></arrival>"
    amplitude = "<amplitude><pickID>smi:local/p10</pickID></amplitude>"
    text = text.replace("</origin>", f"{arrival}</origin>{amplitude}")
    with pytest.warns(UserWarning, match="12 amplitude picks"):
        data = read("quakeml", text, trap("amplitude_stations.txt"))
    assert len(data) == 6 and data.rejected.empty


def test_amplitudes_in_isf_and_hypodd(read):
    lines = ["AAA    30.00  10.0 IAmb     10:06:09.0", "AAA    30.00       AMS", f"{'BBB':87}120.5"]
    with pytest.warns(UserWarning, match="3 amplitude picks"):
        data = read("isf", CENTROID.replace("BBB", "\n".join([*lines, "BBB"])))
    assert len(data) == 2 and data.rejected.empty
    with pytest.warns(UserWarning, match="1 amplitude picks"):
        data = read("hypodd", FOUR + "AAA 9.9 1.0 IAML\n", trap("comma_stations.txt"))
    assert len(data) == 4 and data.rejected.empty


def test_a_pick_of_weight_0_is_left_out():
    data = tf.read_data(TRAPS / "time_weight_0.xml")
    assert_columns(data, t_s=[600], evdep_km=[10])
    (reason,) = data.rejected.reason
    assert "its weight is 0" in reason


def test_an_old_obspy_is_named_as_the_cause(monkeypatch):
    monkeypatch.setattr(obspy, "__version__", "1.4.2")
    with pytest.raises(tf.InputError, match=r"ObsPy 1\.5 or later, but 1\.4\.2 is installed"):
        tf.read_data(TRAPS / "centroid.isf")


def test_ten_values_in_src_rec():
    data = tf.read_data(TRAPS / "ten_values_src_rec.dat")
    assert_columns(data, t_s=[4.1, 6.1, 6.9], weight=[1, 1, 0.5])


@pytest.mark.parametrize(
    "ends",
    [
        ("21.1 4.1 1", "37.9 6.1 1", "42.9 6.9 0.5"),
        ("0.19 4.1 1", "0.341 6.1 1", "0.386 6.9 0.5"),
        ("22.6 4.1 1", "38.7 6.1 1", "43.6 6.9 0.5"),
        ("0 4.1 1", "0 6.1 1", "0 6.9 0.5"),
        ("4.1", "6.1 1 -0.2", "42.9 6.9 0.5"),
        ("4.1 1 0.1", "37.9 6.1 1", "42.9 6.9 0.5"),
    ],
    ids=["km", "degrees", "hypocentral", "unset", "mostly without", "mostly with"],
)
def test_the_coordinates_tell_a_distance_from_a_time(read, ends):
    text = re.sub(r" P .*", " P {}", trap("ten_values_src_rec.dat")).format(*ends)
    assert_columns(read("tomoatt", text), t_s=[4.1, 6.1, 6.9], weight=[1, 1, 0.5])


FOUR = trap("four_picks.pha")
LISTING = trap("comma_stations.txt").replace(",", "")


@pytest.mark.parametrize("unknown", ["-9999", "-9999.0", "-999.9", "-12345", "99999", "NaN"])
def test_a_stand_in_is_no_elevation(read, unknown):
    data = read("hypodd", FOUR, trap("sentinel_stations.txt").replace("-9999", unknown))
    assert_columns(data, stelev_m=[np.nan, np.nan, 300, 100])


def test_a_stand_in_is_no_elevation_in_src_rec(read):
    text = trap("ten_values_src_rec.dat").replace(" 10 P 4.1", " -9999 P 4.1")
    assert_columns(read("tomoatt", text), stelev_m=[np.nan, 10, 10])


@pytest.mark.parametrize(
    "stations",
    [
        trap("comma_stations.txt"),
        LISTING.replace(" -", ",-"),
        re.sub(r" (\d+)$", r", \1", LISTING, flags=re.MULTILINE),
        re.sub(r" (\S+) -(\S+)", r" \1N \2°W", LISTING),
        re.sub(r"(.+)", r'"\1"', LISTING),
        "Our network\n\n" + LISTING,
        "site name\tstation\tlat\tlon\televation (m)\n"
        + re.sub(r"(?m)^(?=.)", "Well #2\t", LISTING.replace(" ", "\t")),
    ],
)
def test_station_lists_as_people_type_them(read, stations):
    assert_columns(
        read("hypodd", FOUR, stations),
        stlat=[36.1, 36.2, 36, 35.8],
        stlon=[-120.4, -120.5, -120.2, -120.6],
        stelev_m=[10, 20, 300, 100],
    )


@pytest.mark.parametrize("height", ["1,210.5", "1.210,5", "1\xa0210.5"])
def test_an_elevation_with_a_mark_for_thousands(read, height):
    assert (
        read("hypodd", FOUR, LISTING.replace(" 10\n", f" {height}\n").replace(" ", "\t"))[
            "stelev_m"
        ][0]
        == 1210.5
    )


@pytest.mark.parametrize("between", ["\n", "\n\n", "\n  \n# a remark\n"])
def test_fdsn_text_with_blank_lines(read, between):
    data = read("hypodd", FOUR, trap("blank_line_fdsn.txt").replace("\n", between))
    assert_columns(data, stlat=[36.1, 36.2], stelev_m=[500, 100])


def test_a_bad_station_without_picks_costs_nothing(read):
    with pytest.warns(UserWarning, match="stations, line 2: the elevation is '95,5'"):
        data = read("hypodd", trap("bad_station.pha"), trap("bad_station_list.txt"))
    assert_columns(data, stelev_m=[120, 300])
    assert data.rejected.empty


@pytest.mark.parametrize(
    ("mark", "row", "cell"),
    [
        ("\t", "BBB\t-0.2\t0.1\t95,5", "elevation is '95,5'"),
        ("\t", "BBB\t\t0.1\t95", "latitude is ''"),
        (" ", "BBB -0.2 O.1 95", "longitude is 'O.1'"),
        (" ", "BBB -999 -999 -999", "latitude is '-999'"),
        (",", "BBB,-0.2,0.1,1,095", "elevation is '1,095'"),
        (",", "BBB,-0,2,0,1,95", "write decimal points"),
    ],
)
def test_a_bad_station_costs_its_own_picks(read, mark, row, cell):
    stations = re.sub("BBB.*", row, trap("bad_station_list.txt").replace("\t", mark))
    data = read("hypodd", trap("bad_station.pha") + "BBB 4.5 1 P\n", stations)
    (rejected,) = data.rejected.itertuples()
    assert rejected.line == 4 and "stations, line 2" in rejected.reason and cell in rejected.reason
    assert_columns(data, stelev_m=[120, 300])


@each_listing
def test_a_bad_station_in_an_fdsn_file_costs_its_own_picks(read, stations):
    data = read("quakeml", DOWNHOLE, stations.replace("0.03", "east"))
    (reason,) = data.rejected.reason
    assert "the longitude is 'east'" in reason
    assert_columns(data, stlon=[0.01, 0.02, 0.04])


@pytest.mark.parametrize(
    ("stations", "message"),
    [
        (re.sub(r" (\S+) (\S+)", r" \2 \1", LISTING), "line 1: the latitude is '-120.4'"),
        ("name x y z\n" + LISTING, "line 1: the header 'name x y z' is not understood"),
    ],
)
def test_a_list_whose_columns_are_in_doubt_is_refused(read, stations, message):
    with pytest.raises(tf.InputError, match=message):
        read("hypodd", FOUR, stations)
