"""Whatever a parser is fed, the outcome is a result or an InputError."""

import os
from contextlib import suppress
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tomoframe as tf
from support import body, body_survey
from tomoframe.earth import load_earth
from tomoframe.recipe import setup
from tomoframe.recipe.field_tables import parameterizations
from tomoframe.recipe.kernels import chosen_kernels
from tomoframe.recipe.recipe import recipe_of
from tomoframe.recipe.recognition import known_kinds
from tomoframe.recipe.tables import SECTIONS, parse_override, read_recipe
from tomoframe.registry.discovery import installed
from tomoframe.registry.factory import plugin_class
from tomoframe.registry.hooks import CORE_KEYS
from tomoframe.registry.options import fields_of
from tomoframe.workflows.synthesize import groups_of

thorough = settings(max_examples=int(os.environ.get("EXAMPLES", "150")))
ODD = ["", "nan", "-inf", "1e999", "1,5", "1.234", "1,234", "1D2", "-", '"', "#", "true", "9" * 400]
cells = st.one_of(
    st.integers(-90, 90).map(str), st.floats().map(str), st.sampled_from(ODD), st.text(max_size=5)
)


KINDS = known_kinds()
KNOWN_COLUMNS = {name for kind in KINDS for name in kind.columns}


@st.composite
def tables(draw):
    kind = draw(st.sampled_from(KINDS))
    extra = draw(st.lists(st.sampled_from(sorted(KNOWN_COLUMNS)) | cells, max_size=3))
    header = [*kind.required, draw(st.sampled_from(kind.named("value"))), *extra]
    rows = [[draw(st.sampled_from(["1", "20.5", "3", "40"])) for _ in header] for _ in range(4)]
    for _ in range(draw(st.integers(0, 5))):
        row, at = draw(st.sampled_from(rows)), draw(st.integers(0, len(header)))
        row[at : at + draw(st.integers(0, 2))] = [draw(cells)]
    mark = draw(st.sampled_from(",;\t |"))
    text = draw(st.text(max_size=9)) + "\n" + "\n".join(map(mark.join, [header, *rows]))
    return text.encode(draw(st.sampled_from(["utf-8", "utf-16"])))


starts = st.sampled_from([b"", b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"\xff\xfe"])
noise = st.builds(bytes.__add__, starts, st.binary()) | st.text().map(str.encode)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("arbitrary") / "file"


@thorough
@given(tables() | tables() | noise)
def test_tables(path, content):
    path.write_bytes(content)
    with suppress(tf.InputError):
        data = tf.read_data(path)
        assert len(data) + len(data.rejected) == len(data.origin.cells)
        assert np.isfinite(data.sigma).all() and len(data.to_frame()) == len(data)


PLUGINS = [entry.manifest[:2] for entry in installed().listings]
CORE = "path rhs sigma kernel columns reader sheet method stations seed memory crust threshold a"
keys = st.sampled_from([*SECTIONS, *CORE.split(), *sorted(set().union(*CORE_KEYS.values()))])
plain = st.one_of(
    st.booleans(),
    st.integers() | st.just(10**400),
    st.floats(),
    st.text(max_size=5),
    st.dates(),
    st.sampled_from([name for _, name in PLUGINS]),
)
values = st.recursive(
    plain,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3),
    max_leaves=5,
)
PICKS = body_survey(5)


def build_plugins(recipe, groups, *rest):
    """In place of the tracing, which a drawn size could make endless."""
    assert chosen_kernels(recipe, groups) and parameterizations(recipe, groups)("dvs", 0).name
    raise tf.InputError("far enough")


def parsed(recipe, overrides):
    with mock.patch.object(setup, "forward_problem", build_plugins), pytest.raises(tf.InputError):
        asked = recipe_of(recipe, overrides)
        setup.set_up(asked, groups_of(asked))


@thorough
@given(
    st.dictionaries(st.sampled_from(SECTIONS), values, max_size=2),
    st.dictionaries(st.lists(keys, min_size=1, max_size=3).map(".".join), values, max_size=1),
)
def test_recipes(recipe, overrides):
    parsed({"data": PICKS} | recipe, overrides)


@thorough
@given(st.sampled_from(PLUGINS), values, st.data())
def test_options_of_plugins(plugin, value, data):
    kind, name = plugin
    options = [*fields_of(plugin_class(kind, name)), *CORE_KEYS[kind][1:]] or ["none"]
    table = {"name": name, data.draw(st.sampled_from(options)): value}
    parsed({"data": PICKS}, {"data.reader" if kind == "reader" else kind: table})


@thorough
@given(noise | st.sampled_from([b"a = " + b"[" * 5000, b"a = " + b"9" * 5000]))
def test_recipe_files_and_overrides(path, content):
    path.write_bytes(content)
    with suppress(tf.InputError):
        assert isinstance(read_recipe(path), dict)
    with suppress(tf.InputError):
        assert parse_override(content.decode("latin-1"))[0]


PARTS = "P S p s K I J c i diff n g ^ v m 410 660 0 9999 . ab df - ScS PKP"


@thorough
@given(st.lists(st.sampled_from(PARTS.split()), max_size=6).map("".join) | st.text(max_size=70))
def test_phase_names(name):
    table = body(*[(phase, 0, 0, 100, 0, 60) for phase in ("S", "S", name)])
    A = tf.sensitivity("ray", tf.create("parameterization", "blocks", size=90), tf.read_data(table))
    assert 2 in A.rejected or np.isfinite(A.reference[2])


lines = st.lists(st.lists(cells | st.just("mantle"), max_size=4).map(" ".join), max_size=3)
SOUND = ["0 5.8 3.2", "20 8 4.5", "2900 13 7", "2900 8 0", "6371 11 0"]


@thorough
@given(lines, st.integers(0, 5), st.sampled_from(["", ".nd", ".tvel"]), st.none() | noise)
def test_earth_models(path, added, at, suffix, content):
    path = path.with_suffix(suffix)
    path.write_bytes(content or "\n".join(SOUND[:at] + added + SOUND[at:]).encode())
    with suppress(tf.InputError):
        earth = load_earth(path)
        assert (earth.vp > earth.vs).all() and (np.diff(earth.depth) >= 0).all()
