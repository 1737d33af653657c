"""Measured latency in a campaign: its verdict, its report and its replay."""

import shutil
import tomllib
from pathlib import Path

import pytest

import campaign
from campaign.report.content import Report
from campaign.run.replay import replay
from campaign.run.search.pending_measurements import pending_measurements
from campaign.store.reader import Store
from tests.helpers import ROOT, spec_of, submit_here, write

CASES, STORE = ROOT / "tests/run/search/cases/latency", Path("s.zarr")
pytestmark = pytest.mark.slow


def report_of(name, search="auto", **keys):
    shutil.copy(CASES / "rec.py", "rec.py")
    spec = tomllib.loads((CASES / f"{name}.toml").read_text()) | {"search": search, "test": [{"kind": "latency"}]}
    spec["estimator"][0] |= keys
    submit_here(spec, STORE)
    return Report(campaign.open_results(STORE))


def test_look_ahead_off_nominal_fails_and_replays():
    report = report_of("spec")
    (verdict,) = report.verdicts
    (row,) = verdict.rows
    assert (verdict.verdict, verdict.latency, row.grid_value) == ("fail", 56 / 800, 17 / 800)
    said = " ".join(report.sections[0].remarks(verdict))
    assert "latency of 70.0 ms under the frequency test's signal at frequency 48 Hz" in said
    vector = replay(Store(STORE), row)
    assert (vector.scores.values["latency"][0], vector.point["frequency"]) == (row.value, 48)
    assert not pending_measurements(Store(STORE))


def test_blocks_are_measured_at_their_worst_alignment():
    blocks = [17, 20, 23]
    verdicts = report_of("blocks", block=blocks).verdicts
    ahead = [16 + max(block - 1 - (160 + 16 * report) % block for report in range(1000)) for block in blocks]
    assert [verdict.latency for verdict in verdicts] == [samples / 800 for samples in ahead]
    assert [verdict.verdict for verdict in verdicts] == ["pass", "fail", "fail"]


def test_code_that_times_its_own_reports_is_measured():
    (verdict,) = report_of("spec", algorithm="rec.py:per_report", form="reports").verdicts
    assert (verdict.latency, verdict.rows[0].worst.case.signal.kind) == (25 / 800, "magnitude")


def test_rounding_that_fails_the_grid_does_not_fail_the_verdict():
    (verdict,) = report_of("spec", algorithm="rec.py:single_precision").verdicts
    assert verdict.rows[0].grid_value > 1
    assert (verdict.verdict, verdict.latency) == ("pass", 15 / 800)


def test_nothing_is_measured_with_the_search_off():
    assert report_of("spec", search="off").verdicts[0].latency == 17 / 800


WAITS_FOR_SOME_HARDWARE = """
import numpy as np

def estimate(x, low, high):
    '''It looks 40 samples ahead while the first cycle's zero sequence lies in a range, and else not at all.'''
    residual = np.sqrt(np.mean(x[:16].sum(axis=1) ** 2))
    return np.roll(x[:, 0], -40 if low <= residual < high else 0) + 0j
"""


@pytest.mark.parametrize(("low", "high", "ideal"), [(0.0199, 0.0201, False), (0, 1e-9, True)])
def test_look_ahead_is_measured_with_ideal_hardware_and_at_every_corner(low, high, ideal):
    """Gains of +1, -1 and -1 % leave a residual of 2 %, and no other hardware leaves more."""
    write(Path("waits.py"), WAITS_FOR_SOME_HARDWARE)
    estimator = {"algorithm": "waits.py:estimate", "form": "record", "lead_in": 0.05, "low": low, "high": high}
    estimator["convention"] = {"phases": "together", "returns": ["phasor"]}
    submit_here(spec_of(estimator, "latency", phases=3, acquisition={"channel_gain": 0.01}), STORE)
    (row,) = Report(campaign.open_results(STORE)).verdicts[0].rows
    assert (row.verdict, row.value, row.worst_hardware.is_ideal) == ("fail", 40 / 800, ideal)
