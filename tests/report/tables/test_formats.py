import csv
import io
import json
import re

import pandas as pd
import pytest
from markdown_it import MarkdownIt

import campaign
from tests.helpers import cli, spec_of, submit_here
from tests.stores import LABELS


def report(store, *options):
    result = cli("report", store, *options)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def test_the_table_has_limits_marks_and_verdicts(suite):
    lines = [" ".join(line.split()) for line in report(suite).splitlines()]
    rows = campaign.summarize(campaign.open_results(suite)).query("test == 'harmonic' and metric == 'fe'")
    fe = rows["value"] * 1e3
    assert rows["found_by"].tolist() == ["grid", "search", "grid"]
    assert f"FE mHz 5 {fe.iloc[0]:.3f} ^{fe.iloc[1]:.3f} *{fe.iloc[2]:.1f}" in lines
    assert "verdict FAIL pass FAIL" in lines
    assert any(line.startswith("tltft 4c pass, compliant, but 0 ms to compute latency at 1.00") for line in lines)


def test_a_long_heading_is_not_broken_inside_its_number():
    submit_here(spec_of(acquisition={"clock_offset": [5e-6, 1e-5]}), "s.zarr")
    headings = report("s.zarr").partition("\u2500")[0].split()
    assert headings.count("clock_offset=") == 2 and {"5e-06s", "1e-05s"} <= set(headings)


def test_20_configurations_fit_80_columns_uncut():
    estimator = {
        "algorithm": "tft",
        "window": ["hann", "blackmanharris", "kaiser(8)", "mir"],
        "cycles": [2, 3, 4, 5, 6],
    }
    submit_here(
        spec_of(estimator, [{"kind": "am", "modulation_frequency": 2}, {"kind": "phase_step", "shifts": 1}]), "s.zarr"
    )
    text = report("s.zarr", "--full")
    assert max(map(len, text.splitlines())) <= 80
    assert "…" not in text
    assert sum(len(line.split()) - 1 for line in text.splitlines() if line.startswith("verdict ")) == 20

    brief = report("s.zarr").splitlines()
    worst = campaign.summarize(campaign.open_results("s.zarr")).groupby("estimator")["ratio"].max()
    listed = [line for line in brief if line.startswith("tft ")]
    ratios = [worst[re.split(" +(?:pass|FAIL) ", line)[0]] for line in listed]
    assert ratios == sorted(worst)
    assert [" FAIL " in line for line in listed] == [ratio > 1 for ratio in ratios]
    assert max(map(len, brief)) <= 80
    assert len(brief) < 20 + 25


def test_csv_and_json_hold_the_summary_at_full_precision(suite):
    summary = campaign.summarize(campaign.open_results(suite))
    rows = list(csv.DictReader(io.StringIO(report(suite, "--format", "csv"))))
    assert [float(row["value"]) for row in rows] == summary["value"].tolist()
    document = json.loads(report(suite, "--format", "json"), parse_constant=pytest.fail)
    assert [float(row["value"]) for row in document["summary"]] == summary["value"].tolist()
    assert [verdict["compliant"] for verdict in document["verdicts"]] == [False, True, False]


def test_filters_and_require_pass(suite):
    options = ["--class", "p", "--test", "*_step", "--estimator", "tltft", "--at", "cycles=4"]
    report(suite, *options, "--out", "new/t.csv")
    table = pd.read_csv("new/t.csv")
    assert (set(table["test"]), set(table["estimator"])) == ({"magnitude_step", "phase_step"}, {"tltft 4c"})
    assert [cli("report", suite, "--require-pass", *more).exit_code for more in ([], options)] == [1, 0]
    result = cli("report", suite, "--test", "rmp")
    assert (result.exit_code, "did you mean ramp" in result.stderr) == (2, True)


@pytest.mark.slow
def test_a_choice_of_metrics_hides_no_failure(suite):
    whole = campaign.summarize(campaign.open_results(suite))
    lines = [" ".join(line.split()) for line in report(suite, "--metric", "overshoot", "--metric", "TVE").splitlines()]
    assert not any("FE mHz" in line for line in lines)
    assert "verdict FAIL pass FAIL" in lines
    worst = whole.query("metric not in ('tve', 'overshoot')").groupby("estimator", sort=False)["ratio"].max()
    cells = next(line for line in lines if line.startswith("other metrics")).split()[-3:]
    assert [float(cell.lstrip("*^")) for cell in cells] == pytest.approx(worst.tolist(), rel=0.005)  # three digits
    assert [cell.startswith("*") for cell in cells] == (worst > 1).tolist()
    table = pd.read_csv(io.StringIO(report(suite, "--metric", "tve", "--format", "csv")))
    assert len(table) == len(whole.query("metric == 'tve' or verdict == 'fail'"))
    assert cli("report", suite, "--metric", "latency", "--require-pass").exit_code == 1
    result = cli("report", suite, "--metric", "tev")
    assert (result.exit_code, "did you mean tve" in result.stderr) == (2, True)


def test_no_limits_is_not_a_pass():
    submit_here(spec_of(test={"kind": "oob", "interferer": 20}, duration=0.1), "s.zarr")
    result = cli("report", "s.zarr", "--require-pass")
    assert (result.exit_code, "no limits" in result.stdout) == (1, True)


def test_labels_stay_text_in_the_terminal_and_the_csv(awkward):
    assert all(label in report(awkward) for label in LABELS[1:])
    rows = list(csv.DictReader(io.StringIO(report(awkward, "--format", "csv"))))
    assert {row["estimator"] for row in rows} == {*LABELS, "'=1+1"} - {"=1+1"}
    assert rows[0]["test"] == "'@<b>_&"


def test_labels_stay_text_in_markdown(awkward):
    tokens = MarkdownIt().enable("table").parse(report(awkward, "--format", "markdown"))
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {*LABELS, "@<b>_&"} <= {parts[0].content for parts in cells if len(parts) == 1 and parts[0].type == "text"}


def test_what_filters_hide_is_not_said_to_be_not_run(suite, awkward):
    def left_out(store, *options):
        return json.loads(report(store, "--format", "json", *options))["verdicts"][0]["left_out"]

    others = "harmonic, amplitude_modulation, phase_modulation, ramp, magnitude_step, phase_step"
    assert left_out(suite, "--test", "frequency", "--test", "magnitude") == [f"not shown: phase, {others}, latency"]
    assert left_out(suite, "--at", "frequency=50")[-1] == "shown only in part: frequency"
    assert left_out(awkward, "--test", "latency") == [f"not run: magnitude, {others}", "not shown: frequency"]


@pytest.mark.slow
def test_a_mean_is_that_of_the_stored_trials(suite):
    def shown(*more):
        options = ["--format", "markdown", "--test", "ramp", "--estimator", "tft", "--metric", "fe_mean", *more]
        return float(report(suite, *options).partition("| ramp | mean FE mHz | - | ")[2].split()[0])

    stored = campaign.open_results(suite)["P/50fps/ramp"]["fe_mean"].sel(algorithm="tft")
    assert shown() == pytest.approx(1000 * float(stored.mean()), rel=5e-3)  # three digits
    assert shown("--relative") == pytest.approx(float(stored.mean()) / 0.01, rel=5e-3)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ("--format json --format=csv", "Warning: --format takes one value, so csv is used, and not json.\n"),
        ("--format csv --test latency --format csv --test frequency", ""),
    ],
)
def test_an_option_that_is_overridden_is_named(awkward, options, warning):
    result = cli("report", awkward, *options.split())
    assert (result.exit_code, result.stdout.startswith("class,"), result.stderr) == (0, True, warning)
