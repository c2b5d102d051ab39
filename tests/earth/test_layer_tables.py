"""The columns of a table of layers go by its header."""

import gzip

import pytest

import tomoframe as tf
from tomoframe.earth import load_earth

BARE = "0 5.8 3.2\n20 8 4.5\n"
FORMS = {
    "bare": BARE,
    "title": "A model of the crust\n" + BARE,
    "remark in prose": "# vp and vs from the survey of 2010\n" + BARE,
    "reversed": "vs,vp,top_km\n3.2,5.8,0\n4.5,8,20\n",
    "header in a remark": "# columns: Vs Vp depth\n3.2 5.8 0\n4.5 8 20\n",
    "quoted": '"top_km","vp","vs"\n"0","5.8","3.2"\n"20","8","4.5"\n',
    "row numbers": ",top_km,vp,vs\n0,0,5.8,3.2\n1,20,8,4.5\n",
    "other columns": "name,top,qp,vp,vs\nupper crust,0,600,5.8,3.2\nmantle,20,900,8,4.5\n",
    "units": "Depth (m)  Vp (m/s)  Vs (km/s)\n0 5800 3.2\n20000 8000 4.5\n",
    "row of units": "Crust 2020;;\n;;\ntop;vp;vs\nm;m/s;km/s\n0;5800;3,2\n20000;8000;4,5\n",
    "thickness": "thickness_km vp vs\n20 5.8 3.2\n0 8 4.5\n",
    "ratio": f"top vp Vp/Vs\n0 5.8 {5.8 / 3.2}\n20 8 {8 / 4.5}\n",
    "aligned by tabs": "top\t\tvp\tvs\n0\t\t5.8\t3.2\n20\t8 4.5\n",
    "decimal commas": "0\t5,8\t3,2\n20 8,0 4,5\n",
    "commas and spaces": "0, 5.8, 3.2\n20,8,4.5,\n",
    "no-break spaces": BARE.replace(" ", "\xa0"),
    "label": "0 5.8 3.2\nmantle\n20 8 4.5\n",
}


def loaded(tmp_path, text):
    (tmp_path / "layers.txt").write_text(text, encoding="utf-8")
    return load_earth(tmp_path / "layers.txt")


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(tmp_path, form):
    earth = loaded(tmp_path, FORMS[form])
    assert earth.depth == pytest.approx([0, 20, 20, 6371]) and earth.moho == pytest.approx(20)
    assert earth.vp == pytest.approx([5.8, 5.8, 8, 8])
    assert earth.vs == pytest.approx([3.2, 3.2, 4.5, 4.5])
    assert not earth.density.any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("top vp rho\n" + BARE, "line 1: the header 'top vp rho' names no vs"),
        ("# top vp rho\n" + BARE, "names no vs"),
        ("bottom vp vs\n" + BARE, "names no top or thickness"),
        ("top(ft) vp vs\n" + BARE, "names no top"),
        ("top vp vs\nft km/s km/s\n" + BARE, "names no top"),
        ("a b c\n" + BARE, "line 1: the header"),
        ("top depth vp vs\n0 0 5.8 3.2\n", "name one quantity"),
        (BARE + "#REF! 8.1 4.6\n", "line 3: expected depth"),
        ("0,,3.2,2.7\n", "line 1: expected depth"),
        ("top\tvp\tvs\trho\n0\t\t3.2\t2.7\n", "line 2: expected depth"),
        ("h vp vs\n5km 5km/s 3km/s\n20 8 4.5\n", "line 2: expected depth"),
        ("h vp vs\n-5 5.8 3.2\n20 8 4.5\n", "line 3: depth -5 follows 0"),
        (BARE + "\n" * 100_000, "over 100,000 lines"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_not_understood_is_refused(tmp_path, text, message):
    with pytest.raises(tf.InputError, match=message):
        loaded(tmp_path, text)


def test_a_gzipped_model_keeps_its_format(tmp_path):
    (tmp_path / "mars.nd.gz").write_bytes(gzip.compress(b"0 5.8 3.2\n3390 8 4.5\n"))
    assert load_earth(tmp_path / "mars.nd.gz", 3390).depth.tolist() == [0, 3390]
