"""What people type when they mean something near it."""

import io
import sys
from pathlib import Path

import pandas as pd
import pytest

from campaign.cli import app, options
from tests.helpers import ROOT, cli, spec_of, submit_here

STORE = ROOT / "tests/store/format_1/store.zarr"


@pytest.mark.parametrize(
    ("word", "meant"),
    [
        ("run", "submit"),
        ("Resume", "submit"),
        ("sumbit", "submit"),
        ("STATUS", "status"),
        ("validate", "check"),
        ("results", "report"),
        ("help", "--help"),
        ("study.toml", "submit study.toml"),
        ("study.zarr", "report study.zarr"),
    ],
)
def test_a_likely_word_leads_to_its_command(word, meant):
    result = cli(word)
    assert (result.exit_code, f"Did you mean: campaign {meant}\n" in result.stderr) == (2, True), result.stderr


def test_an_unlikely_word_gets_no_guess():
    result = cli("xyzzy")
    assert (result.exit_code, "No such command" in result.stderr, "mean" in result.stderr) == (2, True, False)


@pytest.mark.parametrize(
    ("arguments", "way_out"),
    [
        (["dashboard", STORE, "--out", "x.PDF"], "--figures DIR"),
        (["dashboard", STORE, "--out", "x.csv"], "campaign report"),
        (["dashboard", STORE, "--figures", "x.png"], "--figure-format"),
        (["submit", STORE.with_name("spec.toml"), "--out", "x.csv"], "campaign report"),
        (["submit", STORE.with_name("spec.toml"), "--out", "x.html"], "campaign dashboard"),
    ],
)
def test_a_name_that_promises_another_format_is_refused(arguments, way_out):
    result = cli(*arguments)
    assert (result.exit_code, way_out in result.stderr, list(Path().iterdir())) == (2, True, []), result.stderr


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    estimators = [{"algorithm": "tft", "label": label} for label in ("mine", "others")]
    test = {"kind": "frequency", "frequency": 50}
    spec = spec_of(estimators, test, duration=0.1, acquisition={"snr_db": [60, "inf"]})
    submit_here(spec, path := tmp_path_factory.mktemp("noisy") / "s.zarr")
    return path


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("mine 60dB", {("mine", 60)}),
        ("Others noiseless", {("others", float("inf"))}),
        ("* 60dB", {("mine", 60), ("others", 60)}),
        ("mine", {("mine", 60), ("mine", float("inf"))}),
        ("*s", {("others", 60), ("others", float("inf"))}),  # a label matches, so "mine noiseless" does not
    ],
)
def test_estimator_takes_the_heading_that_the_table_prints(noisy, name, expected):
    table = pd.read_csv(io.StringIO(cli("report", noisy, "--estimator", name, "--format", "csv").stdout))
    assert set(zip(table["estimator"], table["snr_db"], strict=True)) == expected


def test_a_mistyped_heading_gets_the_nearest(noisy):
    assert "mine 60dB" in cli("report", noisy, "--format", "markdown").stdout
    assert "did you mean mine 60dB?" in cli("report", noisy, "--estimator", "mine 80dB").stderr


def test_on_windows_a_pattern_stays_a_pattern_and_a_tilde_is_home(monkeypatch, tmp_path):
    Path("my_pmu.py").touch()
    given = []
    monkeypatch.setattr(options, "WINDOWS", True)
    monkeypatch.setattr(app, "app", lambda arguments, **_: given.extend(arguments))  # Click expands only sys.argv
    monkeypatch.setattr(app, "handle_stop_signals", lambda: None)
    monkeypatch.setattr("logging.disable", lambda: None)
    monkeypatch.setattr(sys, "argv", ["campaign", "report", "~/s.zarr", "--estimator", "my*"])
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    app.main()
    assert given == ["report", f"{tmp_path}/s.zarr", "--estimator", "my*"]


@pytest.mark.parametrize(
    ("windows", "name", "shown"),
    [
        (True, r"specs\a.toml", r"specs\a.toml"),
        (True, "my study.toml", '"my study.toml"'),
        (True, "R&D.toml", '"R&D.toml"'),
        (False, "my study.toml", "'my study.toml'"),
    ],
)
def test_a_hint_is_quoted_for_the_users_shell(monkeypatch, windows, name, shown):
    monkeypatch.setattr(options, "WINDOWS", windows)
    assert cli("init", name).stdout.endswith(f"campaign submit {shown}\n")


@pytest.mark.parametrize("form", ["csv", "markdown"])
def test_a_redirected_report_keeps_letters_that_the_code_page_lacks(form, tmp_path, monkeypatch):
    submit_here(spec_of({"algorithm": "tft", "label": "φ é"}, "latency", trials=1), store := tmp_path / "s.zarr")
    monkeypatch.setattr(sys, "stdout", redirected := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    app.app(["report", str(store), "--format", form], standalone_mode=False)
    assert "φ é" in redirected.buffer.getvalue().decode("utf-8")
