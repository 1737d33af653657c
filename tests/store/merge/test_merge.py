"""Shares of a campaign, and joining stores."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

import campaign
from campaign.report.content import Report
from campaign.run.search.pending import pending_searches
from campaign.store.reader import Store
from campaign.store.writer import add_findings
from tests.helpers import assert_same_results, cli, command, files_of, spec_of, submit_here, write

TESTS = [{"kind": "frequency", "frequency": [49, 50, 51]}, {"kind": "ramp", "span": 0.3}, "phase_step"]
SPEC = spec_of(["dft", "tft"], TESTS, trials=40, duration=0.1, acquisition={"snr_db": [70, 90]})
ONE = {"kind": "frequency", "frequency": [49, 51]}


def stores(folder, *specs):
    paths = [folder / f"{k}.zarr" for k in range(len(specs))]
    for spec, path in zip(specs, paths, strict=True):
        submit_here(spec, path)
    return paths


def test_merged_shares_equal_one_run(tmp_path):
    shares = [tmp_path / f"{k}.zarr" for k in range(1, 6)]
    counts = [submit_here(SPEC, share, share=(k, 5)) for k, share in enumerate(shares, 1)]
    assert sum(counts) == submit_here(SPEC, tmp_path / "whole.zarr")
    assert max(counts) == min(counts)
    assert submit_here(SPEC, shares[-1], share=(5, 5)) == 0
    before = [files_of(share) for share in shares]
    assert cli("merge", *shares[:1:-1], "--out", tmp_path / "m.zarr").exit_code == 0
    assert cli("status", tmp_path / "m.zarr").exit_code == 3
    assert cli("merge", *shares[:3], "--out", tmp_path / "m.zarr").exit_code == 0
    assert submit_here(SPEC, tmp_path / "m.zarr") == 0
    assert_same_results(tmp_path / "m.zarr", tmp_path / "whole.zarr")
    assert [files_of(share) for share in shares] == before


def test_more_shares_than_trials_cover_the_grid_once(tmp_path):
    spec = spec_of("dft", ONE, duration=0.1)
    assert sorted(submit_here(spec, tmp_path / "s.zarr", share=(k, 6)) for k in range(1, 7)) == [0, 0, 1, 1, 1, 1]


def test_campaigns_of_other_estimators_points_and_trials_are_joined_by_label(tmp_path):
    first = spec_of("dft", ONE | {"limits": {"tve": 0.5}}, search="all")
    second = spec_of(["tft", "dft"], [{"kind": "frequency", "frequency": [50, 51]}, "magnitude"], trials=3)
    assert cli("merge", *stores(tmp_path, first, second), "--out", tmp_path / "m.zarr").exit_code == 0
    merged = Store(tmp_path / "m.zarr")
    assert merged.manifest.groups["P/50fps/frequency"].limits["tve"] == 0.5
    assert merged.findings("P/50fps/frequency") == Store(tmp_path / "0.zarr").findings("P/50fps/frequency") != []
    both = spec_of(["dft", "tft"], [{"kind": "frequency", "frequency": [49, 50, 51]}, "magnitude"], trials=3)
    assert submit_here(both, tmp_path / "m.zarr") == 1 + 3  # at 49 Hz: the third trial of dft, and all of tft
    submit_here(both, tmp_path / "whole.zarr")
    ours, theirs = (campaign.open_results(tmp_path / name)["P/50fps/frequency"] for name in ("m.zarr", "whole.zarr"))
    np.testing.assert_array_equal(ours.tve, theirs.tve)


def refusal(folder, inputs):
    result = cli("merge", *inputs, "--out", folder / "m.zarr")
    assert result.exit_code in (2, 3) and not (folder / "m.zarr").exists()
    return result.stderr


@pytest.mark.parametrize(
    ("keys", "words"), [({"seed": 2}, "seed was 1"), ({"duration": 1}, "duration"), ({"standard": "2011"}, "standard")]
)
def test_other_conditions_are_refused(tmp_path, keys, words):
    said = refusal(tmp_path, stores(tmp_path, spec_of("dft", ONE), spec_of("dft", ONE, **keys)))
    assert "1.zarr was made under other conditions" in said and words in said


def test_other_code_is_refused_but_not_other_line_ends(tmp_path):
    code, spec = (
        tmp_path / "own.py",
        spec_of({"algorithm": f"{tmp_path}/own.py:estimate", "cycles": 1}, ONE, duration=0.1),
    )
    for k, text in enumerate(
        [
            b"def estimate(x):\n    return 1j, 50, 0\n",
            b"def estimate(x):\r\n    return 1j, 50, 0\r\n",
            b"def estimate(x):\n    return 2j, 50, 0\n",
        ]
    ):
        code.write_bytes(text)
        submit_here(spec, tmp_path / f"{k}.zarr")
    code.unlink()
    assert "own.py differs" in refusal(tmp_path, [tmp_path / "0.zarr", tmp_path / "2.zarr"])
    assert cli("merge", tmp_path / "0.zarr", tmp_path / "1.zarr", "--out", tmp_path / "m.zarr").exit_code == 0
    assert cli("status", tmp_path / "m.zarr").exit_code == 0


def test_a_disagreeing_damaged_or_foreign_input_is_named(tmp_path):
    inputs = stores(tmp_path, *[spec_of("dft", ONE)] * 2)
    values = zarr.open_array(inputs[1] / "P/50fps/frequency/tve")
    values[0, 0, 1, 1] += 0.05
    said = refusal(tmp_path, inputs)
    assert "disagree on tve of dft" in said and "frequency = 51, " in said and "trial = 1" in said
    (inputs[1] / "P/50fps/frequency/fe/c.0.0.0.0").write_bytes(b"torn")
    assert "1.zarr/P/50fps/frequency/fe/c.0.0.0.0 is damaged" in refusal(tmp_path, inputs)
    assert "is not a result store" in refusal(tmp_path, [inputs[0], inputs[1] / "P"])
    assert "changes no input" in cli("merge", inputs[0], "--out", inputs[0]).stderr


def test_values_that_round_differently_merge_to_the_worse_in_any_order(tmp_path):
    """The limit is 1 %. Each value is within 2 % of the next, but the first is not within 2 % of the last."""
    (first,) = stores(tmp_path, spec_of("tft", ONE, duration=0.1))
    for name, tve in {"low": 0.98, "passes": 0.995, "fails": 1.005}.items():
        zarr.open_array(shutil.copytree(first, tmp_path / name) / "P/50fps/frequency/tve")[0, 0, 1, 1] = tve
    for out, inputs in {"a.zarr": ["passes", "fails"], "b.zarr": ["fails", "passes"]}.items():
        assert cli("merge", *inputs, "--out", out).exit_code == 0
        row = campaign.summarize(campaign.open_results(out)).set_index("metric").loc["tve"]
        assert (row["value"], row["verdict"]) == (1.005, "fail")
    for inputs in (["low", "passes", "fails"], ["fails", "passes", "low"]):
        assert "low has 0.98 and fails has 1.005" in refusal(tmp_path, inputs)


@pytest.mark.slow
def test_runs_of_two_processors_are_merged(tmp_path):
    """On x86-64 the variables make NumPy and OpenBLAS compute as an older processor would."""
    spec = write(
        tmp_path / "s.toml",
        """
        class = "P"
        sampling_rate = 800
        trials = 4
        search = "off"
        acquisition = {snr_db = 80, adc_bits = 12}
        estimator = [{algorithm = "ipdft", cycles = 3}, {algorithm = "tltft", cycles = 3, precision = "single"}]
        test = [{kind = "harmonic"}]
        """,
    )
    older = {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL AVX512_SPR"}
    submit_here(spec, "a.zarr")
    command("submit", spec, "--workers", 0, "--out", "b.zarr", env=os.environ | older)
    assert cli("merge", "a.zarr", "b.zarr", "--out", "m.zarr").exit_code == 0
    a, b, merged = (campaign.open_results(f"{name}.zarr")["P/50fps/harmonic"].rfe.values for name in "abm")
    np.testing.assert_array_equal(merged, np.maximum(a, b))


def test_a_share_that_was_killed_before_it_stored_anything_is_skipped(tmp_path):
    submit_here(spec_of("dft", ONE, duration=0.1), "1.zarr", share=(1, 4))
    Path("2.zarr").mkdir()
    Path("3.zarr/_campaign/partial").mkdir(parents=True)
    shutil.copytree("1.zarr", "4.zarr", ignore=shutil.ignore_patterns("manifest.txt", "zarr.json", "c.0.0.0.0"))
    done = cli("merge", "2.zarr", "1.zarr", "3.zarr", "4.zarr", "--out", "all.zarr")
    assert (done.exit_code, done.stderr.count("is skipped"), "holds 1 of the 4" in done.stdout) == (0, 3, True)
    assert "none of these stores holds anything" in refusal(tmp_path, ["2.zarr", "3.zarr"])
    assert "5.zarr does not exist" in refusal(tmp_path, ["1.zarr", "5.zarr"])
    shutil.copytree("1.zarr", "lost.zarr", ignore=shutil.ignore_patterns("manifest.txt", "zarr.json"))
    assert "lost.zarr is not a result store" in refusal(tmp_path, ["1.zarr", "lost.zarr"])


@pytest.mark.parametrize("share", ["0/4", "5/4", "3", "a/b"])
def test_a_share_is_written_k_of_n(tmp_path, share):
    spec = write(tmp_path / "s.toml", 'sampling_rate = 800\nestimator = [{algorithm = "dft"}]')
    result = cli("submit", spec, "--share", share, "--dry-run")
    assert (result.exit_code, "write K/N" in result.stderr) == (2, True)


@pytest.mark.slow
def test_a_share_exits_0_and_does_not_search(tmp_path):
    write(
        tmp_path / "s.toml",
        'class = "P"\nsampling_rate = 800\ntrials = 1\nsearch = "all"\nestimator = [{algorithm = "dft"}]',
    )
    done = command("submit", "s.toml", "--share", "2/3", "--workers", 1, cwd=tmp_path)
    assert (done.returncode, "Share 2/3 is done" in done.stderr, "Searching" in done.stderr) == (0, True, False)
    assert "This is share 2/3" in cli("status", tmp_path / "results/s.2-of-3.zarr").stdout


RAISES_LATE = Path(__file__).with_name("raises_late")
"""Code with a dead band of 7 mHz around nominal, which also raises an error on a record of over 125 s."""


def frequency_error(path):
    (verdict,) = Report(campaign.open_results(path)).verdicts
    return verdict.verdict, verdict.by_test["frequency"]["fe"]


@pytest.mark.slow
def test_a_failure_that_the_search_found_before_an_error_survives_a_merge_and_a_retry(tmp_path):
    first, second = stores(tmp_path, RAISES_LATE / "spec.toml", RAISES_LATE / "search_off.toml")
    for name, inputs in {"a.zarr": [first], "b.zarr": [first, second], "c.zarr": [second, first]}.items():
        assert cli("merge", *inputs, "--out", name).exit_code == 0
        verdict, row = frequency_error(name)
        assert (verdict, row.value) == ("fail", frequency_error(first)[1].value) and 0.005 < row.value < 0.0071
        assert "could not broadcast" in row.search.error

    (unit,) = pending_searches(Store("a.zarr"))
    for _ in range(3):
        add_findings(Store("a.zarr"), unit.test.path, [unit.failed("the worker was lost")])
    assert (frequency_error("a.zarr")[0], len(Store("a.zarr").findings(unit.test.path))) == ("fail", 2)
    add_findings(Store("a.zarr"), unit.test.path, [unit.blank])
    assert cli("merge", "a.zarr", first, "--out", "d.zarr").exit_code == 0
    verdict, row = frequency_error("d.zarr")
    assert (verdict, row.search.error, pending_searches(Store("d.zarr"))) == ("fail", "", [])
