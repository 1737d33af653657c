"""`campaign plot`: its numbers against the summary and plain formulas, and its marks."""

import inspect
import itertools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import campaign
from campaign.cli.app import app
from campaign.report.figures.canvas import FAILS, FOUND, FOUND_FAILS, INCOMPLETE, NOT_FINITE
from campaign.report.figures.values import cramer_rao
from campaign.report.styles import numbered_style, told_apart
from tests.helpers import cli, spec_of, submit_here
from tests.stores import LABELS


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    estimators = {"algorithm": "tft", "cycles": [2, 4], "window": ["hann", "rectangular"]}
    tests = [{"kind": "frequency", "frequency": [48, 50]}, {"kind": "phase_step", "shifts": 2}]
    spec = spec_of(estimators, tests, trials=5, duration=0.3, acquisition={"snr_db": [60, math.inf]})
    submit_here(spec, path := tmp_path_factory.mktemp("grid") / "s.zarr")
    return path


def table(store, options, status=0):
    result = cli("plot", store, *options.split(), "--out", "plot.csv")
    assert result.exit_code == status, result.output
    return pd.read_csv("plot.csv")


def drawn(tree, *question, **options):
    return campaign.plot(tree, *question, **options, ax=Figure().subplots())


def marked(axes, key):
    return [x for line in axes.lines if line.get_marker() == key.look["marker"] for x in line.get_xdata()]


def test_each_point_is_the_summarys_worst(grid):
    summary = campaign.summarize(campaign.open_results(grid)).query("test == 'frequency' and metric == 'fe'")
    for options, axes in (("--by window", ["window", "cycles"]), ("", ["window", "snr_db", "cycles"])):
        found = table(grid, f"--x cycles --metric fe {options}").set_index(axes)
        assert found["value"].to_dict() == pytest.approx(summary.groupby(axes)["value"].max().to_dict(), rel=1e-9)
        assert found["fails"].equals(found["value"] > 0.005)


def test_each_metric_and_each_value_that_is_given_is_plotted(grid):
    found = table(grid, "--x frequency --metric fe --metric fe_mean --metric cpu_time --at cycles=2 --at cycles=4")
    stored = campaign.open_results(grid)["P/50fps/frequency"]
    for metric in ("fe", "fe_mean", "cpu_time"):
        expected = np.sort(stored[metric].max("trial"), axis=None)
        np.testing.assert_allclose(np.sort(found.query("metric == @metric")["value"]), expected, rtol=1e-9)
    means = found.query("metric == 'fe_mean'")
    assert (means["value"].max() > 0.005, means["fails"].any()) == (True, False)  # the limit is on the maximum


@pytest.mark.slow
def test_a_line_has_one_colour_in_all_panels(grid):
    panels = campaign.plot(campaign.open_results(grid), "frequency", ["tve", "fe"], ax=Figure().subplots(2))
    assert [axes.get_ylabel() for axes in panels] == ["worst TVE (%)", "worst FE (mHz)"]
    first, second = ({a.get_label(): a.get_color() for a in axes.lines if "tft" in a.get_label()} for axes in panels)
    assert (len(first), first) == (8, second)


def test_every_option_of_the_command_is_a_keyword():
    flags = [one.opts[0] for one in typer.main.get_command(app).commands["plot"].params if one.name != "store"]
    keywords = {flag.removeprefix("--").replace("class", "class_") for flag in flags}
    assert keywords == inspect.signature(campaign.plot).parameters.keys() - {"tree", "ax"}


def test_the_keywords_select_what_the_options_do(grid):
    options = "--class P --test frequency --estimator *hann* --at snr_db=60 --at cycles=2 --standard 2011 --latest"
    expected = table(grid, f"--x frequency --metric rfe {options}")
    assert expected["limit"].tolist() == [0.01, 0.01]  # the 2011 edition's
    keywords = {"class_": "P", "test": "frequency", "estimator": "*hann*", "standard": 2011, "latest": True}
    tree = campaign.open_results(grid)
    for part in (tree, tree.sel(snr_db=60), tree["P/50fps/frequency"].to_dataset().sel(cycles=2)):
        drawn(part, "frequency", "rfe", at={"snr_db": 60, "cycles": [2]}, out="own.csv", **keywords)
        pd.testing.assert_frame_equal(pd.read_csv("own.csv"), expected)


@pytest.mark.slow
def test_latest_leaves_out_what_the_spec_has_dropped():
    for cycles in ([2, 4], 4):
        test = {"kind": "frequency", "frequency": 50}
        submit_here(spec_of({"algorithm": "tft", "cycles": cycles}, test, trials=1, duration=0.1), "s.zarr")
    tree = campaign.open_results("s.zarr")
    drawn(tree, "cycles", latest=True, out="own.csv")
    assert pd.read_csv("own.csv")["cycles"].tolist() == [4]
    with pytest.raises(campaign.CampaignError, match="a selection already"):
        drawn(tree.sel(cycles=2), "cycles", latest=True)


def test_the_spread_is_that_of_the_trials(grid):
    found = table(grid, "--x frequency --spread --at snr_db=60 --at cycles=2 --at window=hann")
    trials = campaign.open_results(grid)["P/50fps/frequency"]["tve"].values[0, 0]
    expected = [trials.min(axis=1), np.median(trials, axis=1), trials.max(axis=1)]  # five trials
    np.testing.assert_allclose(found[["p05", "median", "p95"]].T, expected, rtol=1e-9)


def test_what_the_search_found_is_included_and_marked():
    test = {"kind": "frequency", "frequency": [48, 52]}
    submit_here(spec_of("dft", test, trials=1, duration=0.1, search="all"), "s.zarr")
    tree = campaign.open_results("s.zarr")
    row = campaign.summarize(tree).query("metric == 'tve'").iloc[0]
    assert row["value"] > row["grid_value"]
    for x in ("cycles", "frequency"):
        assert table("s.zarr", f"--x {x}").query("found_by == 'search'")["value"].item() == pytest.approx(
            row["value"], rel=1e-9
        )
    axes = drawn(tree, "frequency")
    assert marked(axes, FOUND) == [row["worst_frequency"]]
    assert row["worst_frequency"] not in marked(axes, FAILS)  # a cross would cover the star
    assert FOUND_FAILS.text in [text.get_text() for text in axes.get_legend().get_texts()]


def test_failures_and_missing_work_are_marked():
    spec = spec_of({"algorithm": "tft", "order": [0, 2]}, {"kind": "frequency", "frequency": [48, 50]}, duration=0.1)
    submit_here(spec, "s.zarr", most_units=0)
    assert table("s.zarr", "--x frequency", status=3)["incomplete"].tolist() == [True] * 4
    assert marked(drawn(campaign.open_results("s.zarr"), "order"), INCOMPLETE) == [0, 2]
    submit_here(spec, "s.zarr")
    tree = campaign.open_results("s.zarr")
    assert marked(drawn(tree, "order", "fe"), NOT_FINITE) == [0]  # order 0 gives no frequency
    assert marked(drawn(tree, "order", "tve"), FAILS) == [0]


def test_the_bounds_have_their_check_values():
    """From the inverse of a numerical Fisher matrix, to three digits."""
    found = cramer_rao(481, 8000, 60, 1, 1.0)
    deviations = [found[name] for name in ("magnitude_error", "phase_error", "fe", "rfe")]
    assert deviations == pytest.approx([4.56e-5, 6.84e-5, 0.418e-3, 0.0539], rel=2e-3)


def test_the_bound_is_for_the_window_and_names_it():
    """Rife and Boorstyn's bound on the frequency, for 4 cycles of 16 samples and one more."""
    test = {"kind": "frequency", "frequency": 50}
    submit_here(spec_of(["tltft", "kalman"], test, trials=1, duration=0.1, acquisition={"snr_db": 60}), "s.zarr")
    result = cli("plot", "s.zarr", "--x", "frequency", "--metric", "fe", "--rms", "--out", "plot.csv")
    windowed, recursive = pd.read_csv("plot.csv")["bound"]
    assert windowed == pytest.approx(math.sqrt(12 * 800**2 / (4 * math.pi**2 * 1e6 * 65 * (65**2 - 1))), rel=1e-6)
    assert math.isnan(recursive)
    assert "own window, of 4 cycles.\nNo bound is drawn where the window is not known: kalman." in result.output


@pytest.mark.slow
def test_least_squares_reaches_the_bound():
    """Unweighted, it is efficient. 500 independent windows give an RMS to 3 %; the mean error would be 20 % lower."""
    estimator = {"algorithm": "tft", "cycles": 4, "window": "rectangular"}
    test = {"kind": "frequency", "frequency": 50}
    submit_here(spec_of(estimator, test, trials=20, duration=2, phases=3, acquisition={"snr_db": 60}), "s.zarr")
    for metric in ("phase_error", "fe", "rfe"):  # not TVE: it also fits a varying magnitude, which the bound does not
        (point,) = table("s.zarr", f"--x snr_db --rms --metric {metric}").itertuples()
        assert point.value == pytest.approx(point.bound, rel=0.08)


def test_the_angle_through_a_step_agrees_with_the_stored_errors(grid):
    options = "--x time --at snr_db=inf --at cycles=2 --at window=hann --at trial=1 --at size=0.174533"
    angle = table(grid, f"{options} --metric angle")
    np.testing.assert_allclose(angle["truth"], np.where(angle["time"] < 0, 0, math.pi / 18), atol=1e-9)
    magnitude = table(grid, f"{options} --metric magnitude")["value"]
    tve = 100 * abs(magnitude * np.exp(1j * angle["value"]) - np.exp(1j * angle["truth"]))
    np.testing.assert_allclose(tve, table(grid, options)["value"], atol=1e-5)  # stored in single precision


def test_a_configuration_keeps_its_colour_under_any_selection(grid):
    def colours(tree, x):
        return {line.get_label(): line.get_color() for line in drawn(tree, x).lines if "tft" in line.get_label()}

    tree = campaign.open_results(grid).sel(snr_db=60)
    every, some = colours(tree, "frequency"), colours(tree.sel(cycles=4)["P/50fps/phase_step"], "time")
    assert len(set(every.values())) == 4
    assert len(some) == 2
    assert some.items() < every.items()


def lab(colour):
    """CIE 1976 L*a*b* of an sRGB colour."""
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    matrix = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
    xyz = matrix @ linear / matrix.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def test_no_two_lines_of_a_figure_have_nearly_one_colour(grid):
    """A difference of 20 in L*a*b* is about nine times the least that can be seen."""
    lines = drawn(campaign.open_results(grid), "frequency").lines
    pairs = list(itertools.combinations([line.get_color() for line in lines if "tft" in line.get_label()], 2))
    assert len(pairs) == 28
    for styles in itertools.combinations(map(numbered_style, range(40)), 2):
        pairs.append([style.colour for style in told_apart(styles)])
    assert min(np.linalg.norm(lab(first) - lab(second)) for first, second in pairs) > 20


def test_lines_through_the_same_estimators_differ_in_hue(grid):
    lines = drawn(campaign.open_results(grid), "cycles", "fe", by="snr_db").lines
    colours = [line.get_color() for line in lines if line.get_label() in ("60dB", "noiseless")]
    assert colours == [numbered_style(k).colour for k in range(2)]


@pytest.mark.slow
def test_labels_stay_text(awkward):
    assert "'=1+1" in table(awkward, "--x frequency")["estimator"].tolist()
    submit_here(spec_of([{"algorithm": "tft", "label": text} for text in ("_own", LABELS[3])], duration=0.1), "s.zarr")
    assert cli("plot", "s.zarr", "--x", "frequency", "--out", "plot.svg").exit_code == 0
    assert all(text in Path("plot.svg").read_text("utf-8") for text in (">_own<", "[red]$x^2$"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--x cycle", "did you mean cycles?"),
        ("--x cycles --metric tvee", "did you mean tve?"),
        ("--x cycles --metric angle", "give --x time"),
        ("--x time --test frequency", "only ramps, steps and recordings"),
        ("--x cycles --rms --metric overshoot", "not an error that is measured at each report"),
        ("--x cycles --metric fe_mea", "did you mean fe_mean"),
        ("--x cycles --at snr_db=60 --at snr_db=61", "snr_db=61: none of these results has that value"),
        ("--x cycles --out plot.jpg", "must end in one of"),
    ],
)
def test_a_question_without_an_answer_says_why(grid, options, words):
    result = cli("plot", grid, *options.split())
    assert (result.exit_code, words in result.output) == (2, True), result.output
