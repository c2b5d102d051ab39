"""Tables as people save them give the same rows as a clean one, or a message that names the cause."""

import gzip
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import tomoframe as tf
from support import body_survey, command
from tomoframe.earth import load_earth
from tomoframe.results.spreadsheets import read_csv, write_csv
from tomoframe.runtime import text

CLEAN = """event,station,phase,evlat,evlon,evdep_km,stlat,stlon,dt_s
007,NA,S,10.125,20.5,33,40.25,80.75,1.5
Peña,KONO,P,-17.5,-178.25,610.2,-20.088,146.254,-2.25
7,PFO,SS,38.297,142.373,29.5,34.946,-106.457,0.25
"""
HEADER, BODY = CLEAN.split("\n", 1)
FRAME = pd.read_csv(io.StringIO(CLEAN), dtype={"event": str}, keep_default_na=False)
COMMAS = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, **options):
    path = tmp_path / "picks"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return tf.read_data(path, **options)


def saved(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def assert_clean(data):
    assert not len(data.rejected)
    for name, column in FRAME.items():
        listed = column.tolist()
        expected = pytest.approx(listed, rel=1e-14) if column.dtype.kind == "f" else listed
        assert data[name].tolist() == expected
    assert data.events.tolist() == [0, 1, 2]


ROWS = [list(FRAME), *FRAME.values.tolist()]
FORMS = {
    "decimal commas": COMMAS,
    "decimal commas, in quotes": '"' + COMMAS.replace(";", '","').replace("\n", '"\n"')[:-1],
    "decimal commas, among remarks": COMMAS.replace("\n", "\n# so\n\n"),
    "tabs": COMMAS.replace(";", "\t"),
    "spaces": "  " + CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "titles": f"Picks of 2020, run 3\nsep=,\n\n,,,\n{HEADER}\n,,,,,,,,\n{BODY}\n\n",
    "title that names columns": f"phase and residual by station\n{CLEAN}",
    "Latin-1": CLEAN.encode("latin-1"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "DOS": CLEAN.replace("\n", "\r\n") + "\x1a",
    "decomposed accents": CLEAN.replace("ñ", "n\u0303"),
    "SAC names": f"KEVNM,KSTNM,Phase,EVLA,EVLO,EVDP,STLA,STLO,Residual\n{BODY}",
    "long names": "Event ID,Station code,Phase,event_latitude,Event longitude (°),Depth [km],"
    f"Station Lat,station-lon,Delay (s)\n{BODY}",
    "Fortran": CLEAN.replace("610.2", "0.6102D+03").replace("-2.25", "-225d-2"),
    "true minus signs": CLEAN.replace("-", "−"),
    "wide digits": CLEAN.replace("33", "３３"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "Parquet": saved(FRAME.to_parquet),
    "workbook": workbook(notes=[["by phase"]], picks=[["Picks, 2020"], [], *ROWS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms(tmp_path, form):
    assert_clean(read(tmp_path, FORMS[form]))


def test_the_model_is_the_same(tmp_path):
    table, options = body_survey(200).round(3), ["--set", "parameterization.size=30"]
    table.to_csv(tmp_path / "clean.csv", index=False)
    odd = table.assign(evlon=table["evlon"] % 360).rename(columns={"evlat": "EVLA", "dt_s": "lag"})
    odd.iloc[:, ::-1].to_csv(tmp_path / "odd.csv", sep=";", decimal=",", encoding="utf-16")
    command("invert", tmp_path / "clean.csv", *options, "-o", tmp_path / "a")
    options += ["--set", "data.columns.dt_s=lag"]
    command("invert", tmp_path / "odd.csv", *options, "-o", tmp_path / "b")
    expected = tf.load(tmp_path / "a").x
    for found in (tf.load(tmp_path / "b"), tf.run(tmp_path / "b/recipe.toml")):
        np.testing.assert_allclose(found.x, expected, atol=1e-3 * abs(expected).max())


def test_columns_are_mapped_or_listed(tmp_path):
    for columns in ({"dt_s": "Lag"}, {"lag": "dt_s"}):
        assert_clean(read(tmp_path, CLEAN.replace("dt_s", "LAG"), columns=columns))
    for content in (BODY, "a,b,c,d,e,f,g,h,i\n" + BODY, "# a b\n" + BODY, workbook(a=ROWS[1:])):
        assert_clean(read(tmp_path, content, columns=list(FRAME)))
    swapped = read(tmp_path, CLEAN, columns={"dt_s": "evlon", "evlon": "dt_s"})
    assert swapped.values.tolist() == FRAME["evlon"].tolist()


def test_an_alias_gives_way_to_a_name():
    data = tf.read_data(FRAME.rename(columns={"dt_s": "residual"}).assign(t_s=700.0, depth=1))
    assert data.values.tolist() == [700] * 3 and data["evdep_km"][0] == 33
    assert data["residual"][0] == 1.5


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("0,5;0;1.250,5;1.250;2", [1250.5, 1250]),
        ("0,5;0;1 250,5;1,250;2", [1250.5, 1.25]),
        ("0.5;0;1,250.5;1,250;2", [1250.5, 1250]),
        ("0;0;7;1,250;2", "line 2: ry is '1,250', and the table does not show whether"),
        ("0,5;0;7;1.250;2", r"line 2: ry is '1\.250' in a table of decimal commas"),
    ],
)
def test_grouped_digits(tmp_path, row, expected):
    content = f"sx;sy;rx;ry;t_s\n{row}\n"
    if isinstance(expected, str):
        with pytest.raises(tf.InputError, match=expected):
            read(tmp_path, content)
    else:
        data = read(tmp_path, content)
        assert [data["rx"][0], data["ry"][0]] == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (BODY, {}, r"line 1: this is a row.*data\.columns"),
        (BODY, {"columns": ["phase", "evlat"]}, "has 2 names, and .* 9 columns"),
        (CLEAN, {"columns": {"dt_s": "lagg"}}, "Unknown header in data.columns"),
        (CLEAN, {"columns": {"delai": "x"}}, "Unknown column in data.columns"),
        (CLEAN.replace("evdep_km", "depth_m"), {}, "lacks evdep_km"),
        (CLEAN.replace("dt_s", "res").replace("event", "delay"), {}, "'delay' and 'res'"),
        (CLEAN.replace(".", ","), {}, "decimal commas"),
        (workbook(a=ROWS, b=ROWS), {}, r"sheets a, b; choose with data\.sheet"),
        (workbook(a=ROWS), {"sheet": "b"}, "Unknown sheet"),
        (FORMS["workbook"][:900], {}, "as an .xlsx workbook"),
        (FORMS["Parquet"][:900], {}, "as Parquet"),
        (gzip.compress(CLEAN.encode())[:60], {}, "damaged gzip"),
        (CLEAN + "x" * 2**21, {}, "line 5: it is longer than 1,048,576 bytes"),
        (gzip.compress(b"\n" * 2**24) * 20, {}, "expands to over 200 times"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_cannot_be_read_says_why(tmp_path, content, options, message):
    with pytest.raises(tf.InputError, match=message):
        read(tmp_path, content, **options)


def test_lines_are_those_of_the_file(tmp_path):
    broken = CLEAN.replace("KONO", '"KO\nNO"').replace("38.297", "98")
    data = read(tmp_path, "A title\n" + broken)
    assert data["station"].tolist() == ["NA", "KO\nNO"] and data.rejected["line"].tolist() == [6]
    rows = [["A title"], [], *ROWS, [], ["x", "y", "S", 99, 0, 0, 0, 0, 0]]
    assert read(tmp_path, workbook(a=ROWS, b=rows), sheet="b").rejected["line"].tolist() == [8]


def test_a_stray_quote_swallows_no_rows(tmp_path):
    rows = BODY.replace("NA", '"NA').replace("PFO", 'PFO"') + BODY
    data = read(tmp_path, f"{HEADER}\n{rows}")
    assert len(data) + len(data.rejected) == 6


def test_an_empty_column_of_errors_is_not_given():
    with pytest.warns(tf.TomoframeWarning, match="sigma_s is empty"):
        assert not tf.read_data(FRAME.assign(sigma_s="")).has_sigma


def test_recipes_and_earth_models_from_windows(tmp_path):
    (tmp_path / "picks.csv").write_text(CLEAN)
    (tmp_path / "layers.txt").write_text("top;vp;vs\r\n0;5,8;3,2\r\n20;8,0D0;4,5\r\n", "utf-16")
    assert load_earth(tmp_path / "layers.txt").vs.tolist() == [3.2, 3.2, 4.5, 4.5]
    recipe = 'title = "Peña"\r\ndata = "picks.csv"\r\nparameterization.size = 90\r\n'
    (tmp_path / "recipe.toml").write_text(recipe + "regularizer.weight = 1", "utf-16")
    assert tf.run(tmp_path / "recipe.toml").recipe["title"] == "Peña"
    (tmp_path / "recipe.toml").write_text(r'data = "C:\Users\picks.csv"')
    with pytest.raises(tf.InputError, match=re.escape("a path with \\ single ones")):
        tf.run(tmp_path / "recipe.toml")


def test_a_spreadsheets_error_is_no_remark(tmp_path):
    data = read(
        tmp_path, "lat1,lon1,lat2,lon2,t_s\n#DIV/0!,0,0,9,5\n# a remark\n" + "0,0,0,9,5\n" * 2
    )
    assert data.rejected["line"].tolist() == [2]


def test_a_recipe_copied_from_a_page(tmp_path):
    (tmp_path / "picks.csv").write_text(CLEAN)
    recipe = '```toml\ndata\xa0= "picks.csv"\n[parameterization]\nsize =\xa060\n```\n'
    (tmp_path / "recipe.toml").write_text(recipe)
    result = tf.run(tmp_path / "recipe.toml", {"regularizer.weight": 1.0})
    assert result.recipe["parameterization"]["size"] == 60


def test_a_percentage_is_not_taken_for_seconds(tmp_path):
    assert not read(tmp_path, FRAME.assign(**{"Error (%)": 5}).to_csv(index=False)).has_sigma


def test_parquet_keeps_identifiers_with_gaps_and_untyped_text(tmp_path):
    events = pd.array([2**60 + 1, 2**60 + 2, None], dtype="Int64")
    data = read(tmp_path, saved(FRAME.assign(event=events, phase=[b"S"] * 3).to_parquet))
    assert data["event"].tolist() == [str(2**60 + 1), str(2**60 + 2), ""]
    assert set(data["phase"]) == {"S"}


@pytest.mark.parametrize("rows", [[ROWS[1], *ROWS], [*ROWS, ["#12", *ROWS[1][1:]]]])
def test_a_workbook_names_the_data_that_it_skips(tmp_path, rows):
    with pytest.warns(tf.TomoframeWarning, match="row [15]: it looks like data"):
        assert_clean(read(tmp_path, workbook(picks=rows)))


@pytest.mark.parametrize(
    "content",
    [
        '"lat1" "lon1" "lat2" "lon2" "t_s"\n"1" 1 2 3 4 5\n"2" 1 2 3 4 6\n',
        "lat1,lon1,lat2,lon2,t_s,\n1,2,3,4,5\n1,2,3,4,6\n",
        "# columns: lat1 lon1 lat2 lon2 t_s\n1 2 3 4 5\n1 2 3 4 6\n",
    ],
)
def test_headers_of_another_width(tmp_path, content):
    data = read(tmp_path, content)
    assert (data["lat1"].tolist(), data["t_s"].tolist()) == ([1, 1], [5, 6])


def test_an_incomplete_first_row_is_no_title(tmp_path):
    data = read(
        tmp_path, "1,,,,\n" + "1,2,3,4,5\n" * 2, columns=["lat1", "lon1", "lat2", "lon2", "t_s"]
    )
    assert data.rejected["line"].tolist() == [1]


@pytest.mark.parametrize(
    ("change", "message"),
    [({"dt_s": -12345}, "stands for no value"), ({"err": 1}, "'err' is not read")],
)
def test_what_is_kept_with_a_warning(change, message):
    with pytest.warns(tf.TomoframeWarning, match=message):
        tf.read_data(FRAME.assign(**change))


def test_events_in_the_index_of_a_frame():
    frame = FRAME.iloc[[0, 0, 1]].assign(event=[7, 8, None]).set_index("event")
    assert tf.read_data(frame)["event"].tolist() == ["7", "8", ""]


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_in_many_blocks(tmp_path, monkeypatch, form):
    monkeypatch.setattr(text, "BLOCK", 150)
    test_ordinary_forms(tmp_path, form)


def test_blocks_keep_lines_and_quoted_cells(tmp_path, monkeypatch):
    rows = [f'{i % 90};2,5;3;4;{i + 1};"a\nb"' if i % 7 else f"x;2;3;4;{i};c" for i in range(200)]
    content = "lat1;lon1;lat2;lon2;t_s;note\r\n" + "\r\n".join(rows)
    whole = read(tmp_path, content)
    monkeypatch.setattr(text, "BLOCK", 100)
    in_blocks = read(tmp_path, content)
    assert len(whole) == 171 and set(whole["note"]) == {"a\nb"}
    pd.testing.assert_frame_equal(in_blocks.rejected, whole.rejected)
    pd.testing.assert_frame_equal(
        in_blocks.to_frame()[["lat1", "lon1", "t_s", "note"]],
        whole.to_frame()[["lat1", "lon1", "t_s", "note"]],
        check_dtype=False,
    )


def test_labels_that_are_all_numbers_stay_text(tmp_path):
    data = read(tmp_path, f"{HEADER}\n007,1e3,S,0,0,0,0,50,1\n7,1000,S,0,0,0,0,60,1\n")
    assert data.to_frame()[["event", "station"]].values.tolist() == [["007", "1e3"], ["7", "1000"]]
    assert data.events.tolist() == [0, 1]
    assert read(tmp_path, f"{HEADER}\na,b,01,0,0,0,0,50,1\n")["phase"].tolist() == ["01"]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-be", "utf-32-le"])
@pytest.mark.parametrize("name", ["Peña", "20°", "½ µs", "€"])
def test_a_late_accent_in_a_streamed_file(tmp_path, monkeypatch, encoding, name):
    monkeypatch.setattr(text, "BLOCK", 1000)
    row = "a,b,S,0,0,0,0,50,1\n"
    data = read(tmp_path, f"{HEADER}\n{row * 600}{name}{row[1:]}".encode(encoding))
    assert data["event"].tolist() == ["a"] * 600 + [name]
    assert len(list(text.utf8_blocks(text.unpacked_blocks(tmp_path / "picks"), tmp_path))) > 5


def test_errors_in_per_cent_are_not_taken_for_the_values_unit(tmp_path):
    lines = "lat1,lon1,lat2,lon2,velocity_km_s,error", "deg,deg,deg,deg,km/s,%", "0,0,0,9,4,1"
    with pytest.warns(tf.TomoframeWarning, match="not read as the errors"):
        assert not read(tmp_path, "\n".join(lines)).has_sigma


def test_a_row_of_units_belongs_to_the_header(tmp_path):
    units = ["", "", "", "deg", "deg", "km", "-", "-", "s"]
    assert_clean(read(tmp_path, f"{HEADER}\n{','.join(units)}\n{BODY}"))
    rows = [[*ROWS[0][:-1], "residual"], [*units[:-1], "[ms]"], *ROWS[1:]]
    for content in (workbook(a=rows), "\n".join(",".join(map(str, row)) for row in rows)):
        assert read(tmp_path, content).values == pytest.approx(FRAME["dt_s"] / 1000)
    with pytest.raises(tf.InputError, match=r"lacks evdep_km.*evdep_km \(m\)"):
        read(tmp_path, f"{HEADER}\n{','.join(units).replace('km', 'm')}\n{BODY}")


@pytest.mark.parametrize("line", ["", "  ", "# a remark", ",,,,,,,,"])
def test_the_limit_on_lines_without_a_row(tmp_path, line):
    (path := tmp_path / "t.gz").write_bytes(
        gzip.compress((CLEAN + f"{line}\n" * 1_200_000).encode())
    )
    for reader in (tf.read_data, text.read_text):
        with pytest.raises(tf.InputError, match="outnumber the others by more than 1,100,000"):
            reader(path)


def test_all_the_empty_rows_of_a_spreadsheet(tmp_path):
    assert_clean(read(tmp_path, CLEAN + ",,,,,,,,\n" * 2**20))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "," * 10**6 + "\n" + BODY, "line 1: it has 1,000,009 columns"),
        ("\n" * 30_000 + CLEAN, "no header in its first 20,000 lines"),
        (CLEAN + "x\n" * 200_000, "do not fit the header. The first, line 5, has 1 cells"),
    ],
    ids=["columns", "header", "short rows"],
)
def test_the_limits_on_shape(tmp_path, content, message):
    with pytest.raises(tf.InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("rows", [range(5, 50), [1]])
def test_the_limit_on_empty_cells_in_a_workbook(tmp_path, rows):
    book = openpyxl.Workbook()
    for row in ROWS + ROWS[1:] * 20:
        book.active.append(row)
    for row in rows:
        book.active.cell(row, 2**14, "x")
    with pytest.raises(tf.InputError, match="500,000 empty cells"):
        read(tmp_path, saved(book.save))


@pytest.mark.parametrize("names", [["007", "=1+1", "'-x", ""], ['a"b', "c,d", "#e", "f;=1\ng"]])
def test_written_tables_read_back_exactly(tmp_path, names):
    frame = pd.DataFrame(
        {
            "=name": pd.Series(names * 50, dtype=str),
            "any": np.random.default_rng(0).normal(size=200),
            "whole": [1.0, -2.0, np.nan, 4.0] * 50,
            "count": range(-100, 100),
            "flag": [True, False] * 100,
        }
    )
    write_csv(frame, tmp_path / "t.csv")
    pd.testing.assert_frame_equal(read_csv(tmp_path / "t.csv", ["=name"]), frame, check_exact=True)
    assert (tmp_path / "t.csv").read_text().startswith("'=name,any,whole,count,flag\n")
