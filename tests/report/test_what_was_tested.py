import hashlib
import subprocess
from datetime import UTC, datetime
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

import campaign
from campaign.cli.actions.report import View
from campaign.report.provenance import what_was_tested
from campaign.store import history
from tests.helpers import cli, needs, spec_of, submit_here

TEST = {"kind": "frequency", "frequency": 50, "duration": 0.1}
C_CODE = (
    "int estimate(const double *x, long n, double fs, double f0, double *out) { out[0] = 1; out[1] = 0; return 0; }"
)
IN_C = {"algorithm": "pmu.c", "cycles": 1, "build": {"flags": ["-O1"]}}


def facts_of(store, **filters):
    report = View(store, **filters).report
    return dict(what_was_tested(report.facts, report.verdicts))


def submit_on(day, monkeypatch, store="s.zarr", *, refresh=False, **keys):
    monkeypatch.setattr(history, "today", lambda: day)
    submit_here(spec_of(test=TEST, **keys), store, refresh=refresh)


@pytest.mark.slow
@needs("gcc")
def test_code_and_compiler_are_those_of_the_stored_results(monkeypatch):
    Path("pmu.c").write_text(C_CODE)
    monkeypatch.setenv("CC", "gcc")
    monkeypatch.setenv("CFLAGS", "-DFIRST")
    before = datetime.now(UTC).date()
    submit_here(spec_of([IN_C, "tft"], TEST, seed=7), "s.zarr")
    monkeypatch.setenv("CFLAGS", "-DSECOND")
    facts = facts_of("s.zarr")
    gcc = subprocess.run(["gcc", "--version"], capture_output=True, text=True, check=True).stdout.splitlines()[0]
    assert facts["Computed by"].startswith(f"pmu-campaign {campaign.__version__} (source ")
    assert "Reported by" not in facts
    assert facts["Computed on"] in {f"{day} (UTC)" for day in (before, datetime.now(UTC).date())}
    assert facts["Seed"] == "7"
    assert facts["Code of pmu.c"] == f"pmu.c, SHA-256 {hashlib.sha256(C_CODE.encode()).hexdigest()}"
    assert facts["Compiler for pmu.c"] == f"{gcc} -O2 -ffp-contract=off -DFIRST -O1"
    assert facts["Code of tft"] == "part of pmu-campaign"
    assert not any("pmu.c" in name for name in facts_of("s.zarr", estimators=["tft"]))

    Path("pmu.c").write_text(C_CODE + "\n")
    submit_here(spec_of([IN_C, "tft"], TEST, seed=7), "s.zarr", refresh=True)
    assert facts_of("s.zarr")["Compiler for pmu.c"] == f"{gcc} -O2 -ffp-contract=off -DSECOND -O1"


def test_the_date_is_that_of_the_results(monkeypatch):
    submit_on("2024-05-01", monkeypatch)
    submit_on("2024-05-02", monkeypatch)
    assert facts_of("s.zarr")["Computed on"] == "2024-05-01 (UTC)"
    submit_on("2024-05-03", monkeypatch, trials=3)
    assert facts_of("s.zarr")["Computed on"] == "2024-05-01 to 2024-05-03 (UTC)"
    submit_on("2024-05-04", monkeypatch, seed=5, refresh=True)
    assert facts_of("s.zarr")["Computed on"] == "2024-05-04 (UTC)"
    submit_on("2024-05-05", monkeypatch, "other.zarr", seed=5, estimator="dft")
    assert cli("merge", "s.zarr", "other.zarr", "--out", "both.zarr").exit_code == 0
    assert facts_of("both.zarr")["Computed on"] == "2024-05-04 to 2024-05-05 (UTC)"


@pytest.mark.slow
@pytest.mark.parametrize("lose", [Path.unlink, lambda path: path.write_text("{")])
def test_results_without_a_history_get_no_date(monkeypatch, lose):
    submit_on("2024-05-01", monkeypatch)
    lose(Path("s.zarr", history.HISTORY))
    facts = facts_of("s.zarr")
    assert (facts["Computed on"], facts["Computed by"]) == ("not recorded", f"pmu-campaign {campaign.__version__}")
    assert "(source " in facts["Reported by"]
    submit_on("2024-05-02", monkeypatch, trials=3)
    assert facts_of("s.zarr")["Computed on"] == "2024-05-02 (UTC); not recorded for some of the results"


def test_markdown_has_the_facts_and_the_spec_as_text():
    spec = 'name = "a_b_*c*"\n# ```\nclass = "P"\nsampling_rate = 800\ntrials = 1\n[[estimator]]\nalgorithm = "tft"\n'
    spec += '[[test]]\nkind = "frequency"\nfrequency = 50\nduration = 0.1\n'
    Path("spec.toml").write_bytes(spec.encode())
    submit_here("spec.toml", "s.zarr")
    tokens = MarkdownIt().parse(cli("report", "s.zarr", "--format", "markdown").stdout)
    lines = [token.children[0].content for token in tokens if token.type == "inline"]
    assert f"Spec: a_b_*c*, SHA-256 of its text {hashlib.sha256(spec.encode()).hexdigest()}" in lines
    assert [token.content for token in tokens if token.type == "fence"] == [spec]
