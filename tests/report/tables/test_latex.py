import re
import subprocess
from pathlib import Path

import pytest

from campaign.estimators.registry import BUILT_IN
from campaign.report.tables.paper_names import METHOD_TITLES
from tests.helpers import cli, needs, spec_of, submit_here

LONG_LABELS = [
    "W" * 90,
    "my_estimators/very_long_module_name.py:estimate(window=blackmanharris) " * 2 + "end",
    "漢字" * 9,
]


def latex(store, *options):
    result = cli("report", store, "--format", "latex", *options)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def assert_fits(tables, options="journal", packages=r"\usepackage{booktabs}"):
    text = rf"\documentclass[{options}]{{IEEEtran}}{packages}\begin{{document}}Text.{tables}\end{{document}}"
    Path("main.tex").write_text(text, "utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "main"], capture_output=True)
    log = Path("main.log").read_text("latin-1")
    assert done.returncode == 0, log[-1500:]
    assert re.findall("Overfull.*|Float too large.*", log) == []


def test_three_configurations_take_one_column_with_names_units_labels_and_scope(suite):
    text = latex(suite)
    assert "table*" not in text
    assert re.findall(r"\\label{(.*?)}", text) == ["tab:suite-P50-errors", "tab:suite-P50-verdicts"]
    assert all(words in text for words in ("Harmonic distortion", "FE (mHz)", "Scope: Voltage"))
    assert "Verdict &  & FAIL & pass & FAIL" in latex(suite, "--metric", "latency")
    assert r"Configuration & Verdict & Tightest test" in text


@pytest.mark.slow
def test_verdicts_have_their_notes_under_the_table(suite):
    rows, notes = latex(suite).partition("Verdicts:")[2].split(r"\bottomrule")
    assert rows.count(r"\\") == 4  # the head and three configurations
    assert "TLTFT, 4~cycles & " in rows
    assert re.findall(r"textsuperscript{(.)}", rows) == re.findall(r"textsuperscript{(.)}", notes) != []
    assert "Scope: Voltage" in notes


def test_a_paper_gets_no_raw_names_and_no_advice(suite):
    text = latex(suite, "--test", "harmonic")
    assert "Not shown: frequency, magnitude, phase, amplitude modulation" in text
    assert r"\_" not in text
    assert "stricter than a laboratory" in text
    assert "submit" not in text
    assert "submit it with a new --out" in cli("report", suite, "--test", "harmonic", "--format", "json").stdout
    assert METHOD_TITLES.keys() == BUILT_IN.keys()


@pytest.mark.slow
def test_only_the_products_own_names_are_spelled_out():
    estimators = [{"algorithm": "tft", "label": "phase_step 2c"}, {"algorithm": "reference_p"}]
    steady = {"kind": "frequency", "frequency": 50}
    tests = [steady | {"name": "my_test"}, steady | {"background": {"interferer": 25, "level": 0.01}}]
    submit_here(spec_of(estimators, tests, trials=1, duration=0.1), "s.zarr")
    submit_here(spec_of(estimators[1], tests, trials=1, duration=0.1), "s.zarr")
    text = latex("s.zarr")
    for words in (r"phase\_step 2c & ", "Class P model & ", r"my\_test", "Off-nominal frequency with background"):
        assert words in text
    assert "no longer asks for." in text
    assert "latest leaves" not in text


@needs("pdflatex")
def test_the_suite_and_awkward_labels_fit_ieeetran(awkward, suite):
    assert r"a\_b \& 5\%" in latex(awkward)
    tables = latex(awkward) + latex(suite) + latex(suite, "--estimator", "tft", "--relative")
    assert_fits(tables)
    assert_fits(tables, "conference", packages="")


@pytest.mark.slow
@needs("pdflatex")
@pytest.mark.parametrize("count", [8, 70])
def test_many_configurations_with_long_labels_fit_ieeetran(count):
    labels = [*LONG_LABELS, *(f"design {k}" for k in range(count - len(LONG_LABELS)))]
    tests = [{"kind": "frequency", "frequency": 49, "name": name} for name in ("a", "b", "c", "d", "M" * 60)]
    estimators = [{"algorithm": "tft", "label": label} for label in labels]
    submit_here(spec_of(estimators, tests, trials=1, duration=0.1) | {"class": ["P", "M"]}, "s.zarr")
    text = latex("s.zarr")
    assert ("\ndesign 4 & " in text.partition("Verdicts:")[0]) == (count > 8)
    assert_fits(text, "conference")
