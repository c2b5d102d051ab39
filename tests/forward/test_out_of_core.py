"""Matrices on disk, and tables whose columns are in files."""

import gc
import json
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from attrs import evolve, frozen

import tomoframe as tf
from support import body_survey
from tomoframe.forward import shares
from tomoframe.forward.store import chunks
from tomoframe.forward.store.fingerprints import digest_of
from tomoframe.linalg import rows
from tomoframe.runtime import spill, text
from tomoframe_rays.body_waves import Ray

TABLE = body_survey(400).assign(event=np.arange(400) // 8, station=np.arange(400) % 7)
TABLE.loc[5, "phase"] = "Pxyz"
CELLS = {"size": 30.0, "layers": 3}
RECIPE = {
    "data": TABLE,
    "parameterization": {"name": "blocks", **CELLS},
    "regularizer": {"weight": 1e5},
}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch, tmp_path):
    monkeypatch.setenv("TOMOFRAME_STORE", str(tmp_path / "cache"))
    monkeypatch.setattr("tomoframe.protocols.kernel._DEFAULT_BATCH", 25)
    monkeypatch.setattr(chunks, "BATCHES_IN_A_CHUNK", 2)
    monkeypatch.setattr(shares, "SECTION_ROWS", 200)
    monkeypatch.setattr(rows, "BLOCK_ENTRIES", 500)


@pytest.fixture
def traced(monkeypatch):
    """The number of rows in each batch that goes into a chunk."""
    counts, tiles_of = [], chunks.tiles_of
    monkeypatch.setattr(chunks, "tiles_of", lambda A, at: counts.append(len(at)) or tiles_of(A, at))
    return counts


def matrix(kernel="ray", table=TABLE, cells=CELLS, **room):
    return tf.sensitivity(
        kernel, tf.create("parameterization", "blocks", **cells), tf.read_data(table), **room
    )


def assert_same(found, expected):
    assert (found.tocsr() != expected.tocsr()).nnz == 0
    assert (found.rejected, found.notices) == (expected.rejected, expected.notices)
    for name in ("reference", "source_derivatives"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize(
    "change",
    [
        *(
            {"solver": name}
            for name in ("lsqr", "lsmr", "cg", "steepest-descent", "sirt", "kaczmarz")
        ),
        {"solver": "kaczmarz", "solver.order": "random", "regularizer.weight": 0},
        {"solver": "kaczmarz", "regularizer": "damping"},
        {"solver": "bounded", "solver.lower": -0.001},
        {"solver": "sirt", "location.method": "joint", "location.stations": True},
        {"location.method": "project", "estimator": "checkerboard", "regularizer.weight": "auto"},
        {
            "parameterization": "tessellation",
            "parameterization.size": 70,
            "parameterization.n_radial": 2,
            "parameterization.refinement": 0.25,
            "solver": "sirt",
        },
    ],
    ids=str,
)
def test_every_solver_gives_the_same_model_from_disk(change):
    change = change | {"solver.max_iter": 15}
    expected = tf.run(RECIPE, change)
    with pytest.warns(tf.TomoframeWarning, match="It is kept in"):
        found = tf.run(RECIPE, change | {"run.memory": "1kB"})
    np.testing.assert_allclose(found.x, expected.x, rtol=0, atol=1e-10 * np.abs(expected.x).max())
    assert found.rejected.equals(expected.rejected) and len(found.rejected) == 1


def test_a_second_run_skips_assembly_unless_its_inputs_differ(traced):
    tf.run(RECIPE, {"run.memory": "1kB"})
    assert sum(traced) == 400
    tf.run(RECIPE, {"regularizer.weight": 5.0, "solver": "lsmr", "data.sigma": 2.0})
    assert sum(traced) == 400
    moved = TABLE.assign(stlat=TABLE["stlat"] + 0.01 * (TABLE.index == 1))
    for change in ({"kernel.earth": "ak135"}, {"parameterization.layers": 4}, {"data.path": moved}):
        traced.clear()
        tf.run(RECIPE, change | {"run.memory": "1kB"})
        assert sum(traced) == 400


def test_options_of_any_type_are_told_apart():
    def values(n):
        return [
            {n},
            bytes([n]),
            lambda: n,
            partial(max, n),
            pd.Series([n]),
            [[1] * n, *[1] * (2 - n)],
        ]

    assert list(map(digest_of, values(1))) == list(map(digest_of, values(1)))
    assert len({digest_of(value) for n in (1, 2) for value in values(n)}) == 12


def test_a_named_store_keeps_a_matrix_that_fits(tmp_path, traced):
    first, second = (matrix(store=tmp_path / "mine") for _ in range(2))
    assert sum(traced) == 400 and not second.on_disk and matrix(memory="1kB").on_disk
    assert_same(second, first)


def test_an_interrupted_assembly_resumes(monkeypatch, traced):
    expected, put = matrix(), chunks.Store.put

    def put_three(store, chunk):
        if len(list(store.folder.glob("*.npz"))) == 3:
            raise KeyboardInterrupt
        return put(store, chunk)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setenv("TOMOFRAME_THREADS", "1")
        patch.setattr(chunks.Store, "put", put_three)
        matrix(memory="1kB")
    traced.clear()
    assert_same(matrix(memory="1kB"), expected)
    assert sum(traced) == 400 - 3 * 50


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("suffix", ["tiles", "npz"])
@pytest.mark.parametrize(
    "damage", [flip_a_bit, lambda path: path.write_bytes(path.read_bytes()[:99])]
)
def test_a_damaged_chunk_is_rebuilt(tmp_path, traced, suffix, damage):
    expected = matrix(store=tmp_path / "mine")
    damage(sorted(tmp_path.glob(f"mine/*/*.{suffix}"))[2])
    traced.clear()
    with pytest.warns(tf.TomoframeWarning, match="1 chunks in .* were damaged"):
        assert_same(matrix(store=tmp_path / "mine", memory="1kB"), expected)
    assert sum(traced) == 50


def test_damage_during_a_run_is_noticed(tmp_path):
    A = matrix(memory="1kB")
    next(tmp_path.glob("cache/*/*.tiles")).write_bytes(b"short")
    with pytest.raises(tf.InputError, match="has been damaged"):
        A @ np.ones(A.shape[1])


def test_a_change_of_a_kernels_code_is_noticed(monkeypatch):
    @frozen
    class Scaled(Ray):
        def support(self, rows):
            found = super().support(rows)
            return evolve(found, parts=[evolve(p, weight=factor * p.weight) for p in found.parts])

    factor = 1
    before = matrix(Scaled(), memory="1kB").tocsr()
    factor = 2
    with pytest.warns(tf.TomoframeWarning, match="no longer gives the rows"):
        assert (matrix(Scaled(), memory="1kB").tocsr() != 2 * before).nnz == 0


def test_a_newer_store_and_an_unwritable_one_are_refused(tmp_path):
    matrix(memory="1kB")
    next(tmp_path.glob("cache/*/store.json")).write_text(json.dumps({"format_version": 2}))
    with pytest.raises(tf.InputError, match="format_version 2"):
        matrix(memory="1kB")
    (tmp_path / "file").touch()
    with pytest.raises(tf.InputError, match=r"Cannot write the matrix .* set run.store"):
        matrix(store=tmp_path / "file")


def test_a_store_of_version_1_is_used(tmp_path, traced):
    shutil.copytree(Path(__file__).parents[1] / "formats/v1", tmp_path / "v1")
    stored = tf.run(tmp_path / "v1/recipe.toml", {"run.store": "store", "run.memory": "1kB"})
    assert not traced
    np.testing.assert_allclose(stored.x, tf.run(tmp_path / "v1/recipe.toml").x, atol=1e-6)


def test_columns_in_files_give_the_same_result(tmp_path, monkeypatch):
    for name, part in (("a.csv", TABLE[:300]), ("b.csv", TABLE[300:].assign(note="=x"))):
        part.to_csv(tmp_path / name, index=False)
    recipe = RECIPE | {
        "data": [tmp_path / "a.csv", tmp_path / "b.csv"],
        "location": {"method": "project"},
    }
    tf.run(recipe).save(tmp_path / "held", report=False)
    monkeypatch.setattr(spill, "ALWAYS_HELD", 60)
    monkeypatch.setattr(text, "BLOCK", 2000)
    result = tf.run(recipe, {"run.memory": "10kB"})
    assert len(spill._maps) > 5
    result.save(tmp_path / "filed", report=False)
    found, expected = (pd.read_csv(tmp_path / name / "residuals.csv") for name in ("filed", "held"))
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("change", [{}, {"location": "project", "estimator": "checkerboard"}])
def test_a_run_lets_go_of_its_matrix_at_once(change):
    def matrices():
        return sum(type(value) is tf.Sensitivity for value in gc.get_objects())

    tf.run(RECIPE, change)  # compiling keeps frames alive
    gc.collect()
    gc.disable()
    try:
        before = matrices()
        tf.run(RECIPE, change)
        assert matrices() == before
    finally:
        gc.enable()
