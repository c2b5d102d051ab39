"""What a result says of itself is so, and its recipe repeats it."""

import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from attrs import evolve, field, frozen

import tomoframe as tf
from support import body, body_survey, registered, surface, surface_survey
from tomoframe.geometry import Shell
from tomoframe_rays.surface_waves import GreatCircle

MAP = {
    "data": surface_survey(100),
    "parameterization": {"size": 45},
    "regularizer": {"weight": 1e3},
}
MANTLE = MAP | {
    "data": body_survey(80, ("P", "S")),
    "parameterization": {"size": 45, "layers": 4},
}


@frozen(kw_only=True)
class Uneven:
    sizes: np.ndarray | None = field(default=None, eq=False)

    def penalty(self, basis):
        ones = np.ones(basis.n_unknowns)
        return tf.Penalty(np.diag(ones if self.sizes is None else np.resize(self.sizes, len(ones))))


@frozen(kw_only=True)
class Scaled(GreatCircle):
    factors: np.ndarray | None = field(default=None, eq=False)

    def support(self, rows):
        support, factor = super().support(rows), 1 if self.factors is None else self.factors.prod()
        return evolve(support, parts=[evolve(p, weight=factor * p.weight) for p in support.parts])


def test_arrays_among_the_options_are_saved(tmp_path):
    recipe = MAP | {
        "kernel": {"name": "scaled", "factors": np.array([[2.0], [1.5]])},
        "regularizer": {"name": "uneven", "sizes": np.array([1.0, 30.0]), "weight": 1e3},
    }
    with registered(kernel={"scaled": Scaled}, regularizer={"uneven": Uneven}):
        result = tf.run(recipe)
        result.save(tmp_path / "a", report=False)
        tf.load(tmp_path / "a").save(tmp_path / "b", report=False)
        shutil.rmtree(tmp_path / "a")
        tf.run(tmp_path / "b/recipe.toml").save(tmp_path / "b", report=False)
        tf.compare(recipe | {"sweep": {"solver.name": ["lsqr"]}}, folder=tmp_path / "study")
        (kept,) = (tmp_path / "study/runs").glob("*.toml")
        for again in (result.recipe, tmp_path / "b/recipe.toml", kept):
            repeated = tf.run(again, {"data.path": MAP["data"]})
            np.testing.assert_allclose(repeated.x, result.x, atol=1e-6)
            assert not any("has changed" in remark for remark in repeated.summary["warnings"])
        predicted = tf.predict(tmp_path / "b", MAP["data"])["predicted_s"]
        np.testing.assert_allclose(predicted, result.residuals["predicted_s"], atol=0.01)


def changed(recipe):
    return [remark for remark in tf.run(recipe).summary["warnings"] if "has changed" in remark]


@pytest.mark.parametrize("name", ["times.csv", "earth.txt"])
def test_a_changed_input_is_named(tmp_path, name):
    MANTLE["data"].to_csv(tmp_path / "times.csv", index=False)
    (tmp_path / "earth.txt").write_text("0 10 5\n")
    recipe = MANTLE | {"data": tmp_path / "times.csv", "kernel": {"earth": tmp_path / "earth.txt"}}
    tf.run(recipe).save(tmp_path / "out", report=False)
    assert not changed(tmp_path / "out/recipe.toml")
    (tmp_path / name).write_text((tmp_path / name).read_text().replace("5", "4"))
    (remark,) = changed(tmp_path / "out/recipe.toml")
    assert name in remark


def test_a_changed_input_of_a_released_recipe_is_named(tmp_path):
    MAP["data"].to_csv(tmp_path / "times.csv", index=False)
    tf.run(MAP | {"data": tmp_path / "times.csv"}).save(tmp_path / "out", report=False)
    recipe = tmp_path / "out/recipe.toml"
    text = recipe.read_text().partition("[checksums]")[0]
    recipe.write_text(text.replace("format_version = 2", "format_version = 1"))
    assert not changed(recipe)
    MAP["data"][1:].to_csv(tmp_path / "times.csv", index=False)
    assert changed(recipe)


def test_a_faint_layer_has_input():
    def fading(latitude, longitude, depth):
        return np.sin(np.radians(latitude)) * np.where(depth < 700, 5, 0.05)

    estimator = {"name": "recovery", "model": fading, "field": "dvs"}
    found = tf.run(MANTLE | {"estimator": estimator}).estimates["recovery"]
    assert np.isfinite(found["dvs_layer_correlation"]).all() and "dvs_leakage" not in found


def test_coverage_sums_fields_on_different_grids():
    grids = {"parameterization.equal_area": False, "unknowns.dvp.parameterization.size": 90}
    model = tf.run(MANTLE, grids).model
    coarse = model["dvp_coverage"].sel(
        latitude_dvp=model["latitude"], longitude_dvp=model["longitude"], method="nearest"
    )
    np.testing.assert_array_equal(model["coverage"], model["dvs_coverage"].values + coarse.values)


def test_fields_are_all_regional_or_all_global():
    near = body(*[("P", 0, east, 10, 5, 30) for east in range(5)])
    data = tf.read_data([body_survey(60), near])
    A = tf.sensitivity("ray", tf.create("parameterization", "blocks", layers=1), data)
    assert A.unknowns[0].basis.domain == A.unknowns[1].basis.domain


def test_dc_is_what_its_label_says():
    table = surface((0, 0, 0, 90), (0, 0, 60, 0), velocity_km_s=2.96)
    model = tf.run(MAP | {"data": table, "kernel": {"velocity": 4.0}}).model
    assert model["dc"].attrs["long_name"] == "Phase slowness decrease, 1 - c0/c"
    np.testing.assert_allclose(model["dc"], 100 * (1 - 4 / 2.96), rtol=1e-3)


def test_a_released_map_still_predicts():
    released = Path(__file__).parents[1] / "formats/v1/more/results/rayleigh"
    assert tf.predict(released, MAP["data"])["predicted_s"].notna().all()


def test_harmonics_state_their_convention(tmp_path):
    harmonics = tf.create("parameterization", "harmonics", lmax=1)
    tf.run(MAP | {"parameterization": harmonics}).save(tmp_path / "out", report=False)
    result = tf.load(tmp_path / "out")
    said = result.model["dc"].attrs["basis_convention"]
    assert said == result.summary["fields"][0]["convention"] == result.unknowns[0].basis.convention
    assert "orthonormal" in said and "no Condon-Shortley" in said
    assert harmonics.basis(Shell(0, 100)).convention.startswith(said)


@frozen(kw_only=True)
class Remarking(GreatCircle):
    batch_rows = 16

    def support(self, rows):
        if threading.current_thread() is not threading.main_thread():
            tf.warn("From a worker.")
        return super().support(rows)


def test_a_warning_from_another_thread_is_kept():
    with registered(kernel={"remarking": Remarking}):
        result = tf.run(MAP | {"kernel": "remarking"}, threads=2)
    assert "From a worker." in result.summary["warnings"]
