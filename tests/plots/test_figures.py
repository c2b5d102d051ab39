"""Figures do not mislead, and the report's slider works."""

import itertools
import json
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

import tomoframe as tf
from support import body, body_survey, command, surface
from tomoframe.plots import charts
from tomoframe.plots.colours import PLAIN, opacity_of, painted, scale_of, window_of
from tomoframe.plots.maps import layers_at, map_figure
from tomoframe.plots.rays import rays_figure
from tomoframe.plots.sections import course_of, section_figure
from tomoframe.results.figures import chief_variables, style_for


def network(south=34.0, west=-119.0, size=1.0):
    """Return delays along a strip that runs to the north-east."""
    rng = np.random.default_rng(0)
    events, stations = (rng.uniform(0, 1, (n, 1)) + rng.normal(0, 0.06, (n, 2)) for n in (25, 8))
    ends = itertools.product(size * events + [south, west], size * stations + [south, west])
    table = body(*(("P", *event, 5.0 + n % 7, *station) for n, (event, station) in enumerate(ends)))
    recipe = {
        "data": table.assign(
            dt_s=(table["stlat"] - south) / size / 3, stelev_m=1000 * (table["stlat"] - south)
        ),
        "kernel": {"earth": "ak135"},
        "regularizer": {"weight": 1e5},
        "parameterization": {"layers": [0, 3, 6, 9, 15]},
        "estimator": "checkerboard",
    }
    return tf.run(recipe)


@pytest.fixture(scope="module")
def result():
    return network()


def test_depths_share_a_scale_and_so_do_input_and_output(result):
    def ends(name):
        return {scale_of(result.model, name, layer, PLAIN).get_clim() for layer in range(4)}

    assert len(ends("dvp")) == 1
    given, found = (abs(result.model[f"checkerboard_{x}"]).max() for x in ("input", "recovered"))
    assert found != given and ends("checkerboard_recovered") == ends("checkerboard_input")


def test_a_flat_map_looks_flat():
    rng = np.random.default_rng(0)
    table = surface(*rng.uniform(0, 1, (60, 4)), velocity_km_s=rng.normal(2, 0.01, 60))
    flat = tf.run({"data": table, "regularizer": {"weight": 1e16}})
    assert 0 < np.ptp(flat.model["velocity"].values) < 1e-4
    for name in ("dc", "velocity"):
        shares = scale_of(flat.model, name, None, PLAIN).norm(flat.model[name].values)
        assert np.abs(shares - 0.5).max() < 0.01


def test_poorly_sampled_cells_fade(result):
    opacity, rows = opacity_of(result.model, "dvp"), result.model["coverage"].values
    assert opacity[rows > 30].mean() > 0.95 > opacity[rows == 1].mean() and opacity.min() == 0


def test_the_default_section_follows_the_survey(result):
    course = course_of(result.model, "dvp", None)
    latitude, longitude = course.places(np.array([0, course.length]))
    np.testing.assert_allclose(latitude - 34, longitude + 119, atol=0.12)
    assert np.ptp(latitude) > 0.7


def texts_of(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    texts = [*figure.texts]
    for axes in figure.axes:
        texts += [*axes.texts, axes.title]
        for axis in (axes.xaxis, axes.yaxis) if axes.axison else ():
            low, high = sorted(axis.get_view_interval())
            ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=False)
            texts += [axis.label, *(text for at, text in ticks if low <= at <= high)]
    return [
        (t.get_text(), t.get_window_extent()) for t in texts if t.get_text() and t.get_visible()
    ]


@pytest.mark.parametrize(
    "place", [(34.0, -119.0, 1.0), (78.0, 179.8, 0.4), (-45.123, 170.456, 0.03)]
)
def test_labels_do_not_overlap_or_leave_the_figure(place):
    result = network(*place)
    model, style = result.model, style_for(result, "dvp")
    for figure in (
        map_figure(model, ["dvp"], layers_at(model, "dvp"), style),
        section_figure(model, "dvp", None, style),
    ):
        texts = texts_of(figure)
        assert any("km" in text for text, _ in texts)
        assert not [
            (a, b)
            for (a, one), (b, other) in itertools.combinations(texts, 2)
            if one.overlaps(other)
        ]
        assert all(figure.bbox.padded(1).contains(*at) for _, box in texts for at in box.corners())


def test_a_result_draws_on_the_users_axes(result):
    axes = Figure().add_subplot()
    assert result.plot(depth=4, ax=axes, limits=(-1, 3), cmap="viridis") is axes.figure
    assert axes.get_title() == "3.0–6.0 km" and axes.child_axes[0].get_ylim() == (-1, 3)
    assert max(len(line) for line in axes.collections[0].get_segments()) > 30  # of coast
    assert len(axes.collections[-1].get_offsets()) == 8
    with pytest.raises(tf.InputError, match="Did you mean 'dvp'"):
        result.plot("dpv", ax=axes)
    for wrong in ({"period": 4}, {"variable": "vp", "limits": 2}):
        with pytest.raises(tf.InputError):
            result.plot(ax=axes, **wrong)
    assert "variance_explained" in result._repr_html_() and len(repr(result.solution)) < 100


def test_boreholes_are_drawn_in_the_planes_of_their_rays(tmp_path):
    depths = list(itertools.product(range(10), repeat=2))
    rows = [(0, y, a, 5, 5 - y, b) for y in (0, 5) for a, b in depths]
    table = pd.DataFrame(rows, columns=["sx", "sy", "sz", "rx", "ry", "rz"], dtype=float)
    result = tf.run(
        {"data": table.assign(t_s=np.sqrt(50 + (table["sz"] - table["rz"]) ** 2) / 2000)}
    )
    figure = map_figure(result.model, ["velocity"], [0, 1], style_for(result, "velocity"))
    titles = [axes.get_title("left") for axes in figure.axes[:2]]
    assert titles == ["From (0, 0) to (5, 5)", "From (0, 5) to (5, 0)"]
    result.save(tmp_path / "out", report=False)
    assert "velocity_section_1" in command("plot", tmp_path / "out", "--section", 0, 0, 5, 5).stdout
    assert "misses the model" in command("plot", tmp_path / "out", "--section", 9, 9, 9, 12).output


PROBE = """<script>
const slider = document.querySelector("input"), seen = [];
for (const value of [2, 0, 3]) {
  slider.value = value;
  slider.dispatchEvent(new Event("input"));
  const shown = [...document.querySelectorAll(".frame")].filter(frame => frame.offsetWidth);
  seen.push([...shown.map(frame => frame.alt), document.querySelector("output").value]);
}
addEventListener("load", () => document.title = JSON.stringify(
  {seen, errors, requests: performance.getEntriesByType("resource").length}));
</script>"""


def test_the_slider_in_a_browser(result, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    result.save(tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}
    watch = (
        "<script>errors = []; addEventListener('error', e => errors.push(e.type), true)</script>"
    )
    (probe := tmp_path / "probe.html").write_text(page.replace("<body>", f"<body>{watch}") + PROBE)
    flags = "--headless --no-sandbox --disable-gpu --no-first-run --disable-background-networking"
    arguments = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path}/profile",
        "--dump-dom",
        probe.as_uri(),
    ]
    dom = subprocess.run(arguments, capture_output=True, text=True, timeout=120, check=True).stdout
    assert json.loads(re.search("<title>(.*?)</title>", dom)[1]) == {
        "seen": [["6.0–9.0 km"] * 2, ["0.0–3.0 km"] * 2, ["9–15 km"] * 2],
        "errors": [],
        "requests": 0,
    }


def test_the_charts_have_labels_that_do_not_overlap():
    result = tf.run({"data": body_survey(300), "parameterization": {"size": 30.0, "layers": 3}})
    summary = result.summary
    for figure in (
        *charts.fit_figures(result.residuals, summary).values(),
        charts.trade_off_figure(summary["trade_off"]),
        charts.convergence_figure(summary["history"]),
        section_figure(result.model, "dvs", None, style_for(result, "dvs")),
    ):
        pairs = itertools.combinations(texts := texts_of(figure), 2)
        assert len(texts) > 8
        assert not [(a, b) for (a, one), (b, other) in pairs if one.overlaps(other)]


def test_faint_detail_beside_bone_gets_a_narrow_scale():
    model = tf.run(tf.problems.make("shepp-logan", size=16).recipe, {"regularizer.weight": 1}).model
    (name,) = chief_variables(model)
    model["coverage"].values[:] = 1
    model[name].values[:] = np.linspace(0, 2, 256).reshape(16, 16)
    assert window_of(model, name) is None
    model[name].values[2:-2] = np.linspace(1.0, 1.02, 16)
    low, high = window_of(model, name)
    assert 0.9 < low < 1.0 and 1.02 < high < 1.1


def test_no_shade_of_a_grey_image_stands_for_a_cell_without_rays():
    values, opacity = np.array([0.8, 0.8]), np.array([1.0, 0.0])
    seen, unseen = painted(ScalarMappable(cmap="gray"), values, opacity)
    assert np.ptp(seen) == 0 and np.ptp(unseen) > 0.2


def test_the_longitudes_under_rays_stand_apart(result):
    places = {"longitude": [-119.0, -115.3], "latitude": [32.4, 36.1], "depth_km": [0.0, 60.0]}
    figure = rays_figure(result.model, "dvp", pd.DataFrame(places).assign(row=0, ray=0), PLAIN)
    boxes = [box.padded(4) for text, box in texts_of(figure) if text.startswith("−11")]
    assert len(boxes) > 4 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
