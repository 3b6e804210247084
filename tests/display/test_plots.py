"""Pictures show the plan's own numbers, whatever the names and with or without positions."""

import subprocess
import sys

import numpy as np
import pytest
from matplotlib.text import Text

import hetbeam
from hetbeam.experiments.line_styles import styles_of
from hetbeam.experiments.plots import _means
from hetbeam.experiments.studies import study_files
from hetbeam.experiments.study import Study
from hetbeam.network.result import Result, Step


@pytest.fixture(scope="module")
def result():
    return hetbeam.solve(hetbeam.generate(4, 3, sinr_db=5))


def test_the_map_marks_awake_and_asleep_stations_where_they_stand(result):
    [axes] = hetbeam.plot(result, kind="map").axes
    marks = {item.get_label(): item.get_offsets() for item in axes.collections}
    awake = np.isin(result.network.station_names, result.active)
    assert axes.get_xlabel() == "x (km)"
    assert np.allclose(marks["Awake"], result.network.station_positions_m[awake] / 1000)
    assert np.allclose(marks["Asleep"], result.network.station_positions_m[~awake] / 1000)


def test_the_map_shows_each_cell():
    network = hetbeam.generate(4, 3, cells=2)
    [axes] = hetbeam.plot(network).axes
    marks = {item.get_label(): item.get_offsets() for item in axes.collections}
    places = np.vstack([network.station_positions_m, network.user_positions_m]) / 1000
    cells = np.array(network.station_cells + network.user_cells)
    for cell in ("c0", "c1"):
        assert np.allclose(marks[f"Cell {cell}"], places[cells == cell])
    assert f"u0 ({network.user_cells[0]})" in [text.get_text() for text in axes.texts]


@pytest.mark.parametrize("seed", range(3))
def test_no_mark_or_name_covers_a_name(seed):
    network = hetbeam.generate(19, 20, seed=seed)
    figure = hetbeam.plot(network)
    figure.draw_without_rendering()
    [axes] = figure.axes
    boxes = [Text.get_window_extent(text) for text in axes.texts if text.get_visible()]
    assert len(boxes) == 39
    marks = axes.transData.transform(
        np.vstack([network.station_positions_m, network.user_positions_m]) / 1000
    )
    least_radius = 3 * figure.dpi / 72
    for box in boxes:
        assert not box.padded(least_radius).count_contains(marks) and box.count_overlaps(boxes) == 1


def test_a_method_keeps_its_colour_across_the_papers_figures_and_shares_it_with_none():
    seen = {}
    for path in study_files([]):
        methods = Study(path).methods
        colours = {label: style["color"] for label, style in styles_of(methods).items()}
        assert len(set(colours.values())) == len(colours)
        for label, arguments in methods.items():
            if "uncertainty" not in arguments:
                kind = str([arguments.get(key) for key in ("method", "solver", "cuts", "options")])
                assert seen.setdefault(kind, colours[label]) == colours[label]
    assert len(set(seen.values())) == len(seen) > 10
    many = styles_of({str(number): {"method": "benders"} for number in range(40)})
    assert len({style["color"] for style in many.values()}) == 40


def test_a_confidence_band_stops_at_zero():
    study = Study({"scenario": {"sinr_db": [0, 5]}})
    row = {"label": "auto", "excess_pct": 1.0, "excess_pct_ci95": 4.0, "compared_with_optimum": 2}
    [band] = _means("excess", study, [point | row for point in study.points]).axes[0].collections
    assert set(band.get_paths()[0].vertices[:, 1]) == {0, 5}


def test_the_bars_add_up_to_the_total_power(result):
    [axes] = hetbeam.plot(result, kind="power").axes
    assert sum(bar.get_height() for bar in axes.patches) == pytest.approx(result.power_w)


@pytest.mark.parametrize(("kind", "at"), [("bounds", [1, 2]), ("time", [0.5, 0.75])])
def test_bounds_follow_the_history(kind, at):
    history = [Step(1, 0.5, None, 9.0), Step(2, 0.75, 7.0, 8.0)]
    plans, bounds = hetbeam.plot(Result("feasible", "x", {}, history=history), kind=kind).axes[0].lines
    assert list(plans.get_xdata()) == at and list(plans.get_ydata()) == [9, 8]
    assert bounds.get_ydata()[1] == 7


def test_awkward_names_and_no_positions(result, tmp_path):
    names = ["$x_$", r"$\oops$", "_a b/c", "=1+1"]
    network = result.network.replace(station_names=names, station_positions_m=None)
    hetbeam.plot(hetbeam.solve(network), tmp_path / "plan.svg")
    drawing = (tmp_path / "plan.svg").read_text(encoding="utf-8")
    assert "positions are not known" in drawing and "x_" in drawing and "=1+1" in drawing


def test_an_infeasible_result_is_drawn_and_shows_in_a_notebook(result):
    figure = hetbeam.plot(Result("infeasible", "tree", {}, target_drop_db=2.5, network=result.network))
    assert "fall by 2.5 dB" in figure.get_suptitle()
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "kind", "message"),
    [("a.txt", "map", r"\.png"), ("no/a.png", "map", "does not exist"), ("a.png", "pie", "summary")],
)
def test_refusals_write_nothing(result, tmp_path, name, kind, message):
    with pytest.raises(hetbeam.InputError, match=message):
        hetbeam.plot(result, tmp_path / name, kind=kind)
    assert not list(tmp_path.iterdir())


def test_global_state_is_left_alone(tmp_path):
    script = """if True:
        import sys, hetbeam, matplotlib
        before = list(dict.items(matplotlib.rcParams))
        hetbeam.plot(hetbeam.generate(), "layout.pdf")
        assert "matplotlib.pyplot" not in sys.modules and list(dict.items(matplotlib.rcParams)) == before
    """
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "layout.pdf").read_bytes().startswith(b"%PDF")
