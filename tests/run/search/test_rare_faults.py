"""Faults that no climb leads to: rough errors, a ramp's start, the angles at which code wraps, and late failures."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import campaign
from campaign.report.content import Report
from campaign.run.replay import replay
from campaign.run.search.candidates import Dimensions
from campaign.run.search.stages.random_sampling import draw_where_rough
from campaign.run.search.stages.scan import scan_evenly
from campaign.store.reader import Store
from tests.helpers import loaded, spec_of, submit_here

CASES, STORE = Path(__file__).with_name("cases"), Path("s.zarr")
CONVERTER = tomllib.loads((CASES / "converter.toml").read_text()) | {"trials": 1}


def firmware(test, fault="", size=0.0, **keys):
    estimator = {
        "algorithm": f"{CASES / 'firmware.py'}:estimate",
        "form": "record",
        "lead_in": 0.2,
        "convention": {"phases": "together", "phase_at": "clock"},
        "fault": fault,
        "size": size,
    }
    return spec_of(estimator, test, **{"search": "all", "phases": 3, "sampling_rate": 800, "trials": 1} | keys)


def report_of(spec):
    submit_here(spec, STORE)
    return Report(campaign.open_results(STORE))


def failure_found(spec, test, metric):
    """The row of a failure that the grid misses, that the search finds, and that replays."""
    row = report_of(spec).verdicts[0].by_test[test][metric]
    assert row.grid_value <= row.limit < row.value
    assert replay(Store(STORE), row).scores.values[metric][0] == row.value
    return row


@pytest.fixture
def short_long_run(monkeypatch):
    monkeypatch.setattr("campaign.run.search.stages.long_runs.LONG_RUN", 10.0)


def drawn_for(level, deviation):
    """The number of candidates drawn for a smooth peak of this level, with bounded roughness of this deviation."""
    random = np.random.default_rng(0)

    def evaluate(bands, positions, settings):
        smooth = level * (0.9 + 0.1 * np.cos(4 * np.pi * positions[:, 1]))
        return {"error": smooth + deviation * np.sqrt(3) * random.uniform(-1, 1, len(bands))}

    candidates = scan_evenly(Dimensions(axes=1, phases=1), evaluate, sizes=[200], seed=1)
    return draw_where_rough(candidates, ["error"], samples=2**13, enough=1)


def test_more_candidates_are_drawn_the_nearer_a_rough_error_is_to_its_limit():
    far, nearer, nearest = (drawn_for(level, 0.02) for level in (0.7, 0.92, 0.96))
    assert far == 0 < nearer < nearest == 2**13


def test_none_are_drawn_for_a_smooth_error_or_after_a_failure():
    assert (drawn_for(0.99, 0.0), drawn_for(1.1, 0.02)) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "snr_db"), [(1, np.inf), (6, np.inf), (1, 130)])
def test_a_converters_rare_failure_is_found(seed, snr_db):
    """By brute force, RFE passes 0.4 Hz/s in 2 reports of 100,000, and never at the standard's points."""
    acquisition = CONVERTER["acquisition"] | {"snr_db": snr_db}
    spec = CONVERTER | {"seed": seed, "acquisition": acquisition, "test": [{"kind": "frequency"}], "search": "all"}
    failure_found(spec, "frequency", "rfe")


@pytest.mark.slow
def test_so_is_that_of_fixed_point_code():
    """The code rounds to the same step as that converter."""
    bits, rates = -np.log2(np.sqrt(2) * 1.45 / 2**12), {"nominal_frequency": 60, "reporting_rate": 30}
    spec = firmware("frequency", "fixed point", float(bits), sampling_rate=960, **rates)
    failure_found(spec, "frequency", "rfe")


@pytest.mark.slow
def test_the_scope_says_how_many_candidates_were_drawn():
    report = report_of(CONVERTER | {"acquisition": {"adc_bits": 13, "adc_range": 1.22}})
    (verdict,) = report.verdicts
    (finding,) = verdict.by_test["frequency"]["rfe"].findings
    assert (verdict.compliant, finding.rough_places > 0) == (True, True)
    assert f"{finding.rough_places:,} in the frequency test" in " ".join(report.sections[0].remarks(verdict))


@pytest.mark.slow
def test_a_ramps_start_is_searched():
    """ROCOF over the last 75 ms has seen 40 ms of the ramp in a report just past the exclusion interval."""
    row = failure_found(firmware("ramp", "lagging ROCOF"), "ramp", "rfe")
    assert (row.value, row.worst.case.time) == pytest.approx((1 - 40 / 75, 0.04), rel=2e-3)


@pytest.mark.parametrize("exclusion", [0.04, 0.047])
def test_a_moved_ramp_scores_every_report_outside_the_exclusion_intervals(exclusion):
    (group,) = loaded(spec_of("tft", {"kind": "ramp", "rate": 1, "exclusion": exclusion})).groups
    kind, rules = group.test.kind, group.test.rules
    ends = [end for band in kind.bands(rules, group.points) for end in (band.low, band.high)]
    times = [kind.times(rules, end) for end in ends]
    for end, scored in zip(ends, times, strict=True):
        since = np.arange(300) / 50 - end["instant"]
        np.testing.assert_allclose(scored, since[(exclusion < since) & (since < 4 - exclusion)])
    assert (min(map(min, times)), max(map(max, times))) == pytest.approx((exclusion, 4 - exclusion), abs=2e-6)


@pytest.mark.slow
@pytest.mark.usefixtures("short_long_run")
@pytest.mark.parametrize("fault", ["below pi, with a bias", "above a quarter turn", "at the window's end"])
def test_a_fault_within_a_microradian_of_a_wrapping_angle_is_found(fault):
    test = {"kind": "frequency", "frequency": [48, 52], "duration": 0.1}
    assert failure_found(firmware(test, fault, 1e-6), "frequency", "tve").value > 199


@pytest.mark.slow
@pytest.mark.usefixtures("short_long_run")
def test_the_long_run_covers_the_lowest_frequency():
    test = {"kind": "frequency", "frequency": [48, 52], "duration": 0.1}
    row = failure_found(firmware(test, "late and low", 4.0), "frequency", "tve")
    assert (row.worst.point["frequency"], row.worst.case.first_over) == pytest.approx((48, 4), abs=0.3)
