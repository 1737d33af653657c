import math
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import campaign
from campaign.judge.confidence import share_bound
from campaign.judge.filters import judged_by
from campaign.report.content import Report
from campaign.report.wording import limit_text, ratio_text, value_text
from tests.helpers import spec_of, submit_here

COLUMNS = (
    "class reporting_rate test estimator algorithm window cycles sampling_rate snr_db metric value limit ratio verdict"
)


@pytest.mark.parametrize("slab", [2**21, 7])
def test_the_summary_is_what_xarray_finds(suite, monkeypatch, slab):
    monkeypatch.setattr("campaign.judge.group_results._SLAB_VALUES", slab)
    group = campaign.open_results(suite)["P/50fps/harmonic"]
    table = campaign.summarize(group)
    assert list(table.columns[:14]) == COLUMNS.split()
    for row in table.itertuples():
        values = group[row.metric].sel(label=row.estimator).isel(acquisition=0)
        assert row.grid_value == values.max()
        if row.found_by == "grid":
            assert row.value == row.grid_value == values.sel(order=row.worst_order, trial=row.worst_trial).item()
        else:
            assert row.value == group[f"{row.metric}_search"].sel(label=row.estimator).item() > row.grid_value
        assert row.p99 == row.grid_value  # of three trials
        if row.verdict:
            assert row.ratio == row.value / row.limit
            assert row.share_over_limit == (values.max("point") > row.limit).mean()
            assert row.mean == pytest.approx(group[f"{row.metric}_mean"].sel(label=row.estimator).mean().item())


@pytest.mark.parametrize("slab", [2**21, 7])
def test_each_envelopes_maximum_is_the_tables_cell(suite, monkeypatch, slab):
    monkeypatch.setattr("campaign.judge.group_results._SLAB_VALUES", slab)
    for node in campaign.open_results(suite).leaves:
        if node.name != "latency" and (slab > 7 or node.name in ("ramp", "magnitude")):
            found = campaign.envelope(node)
            assert (found.attrs["against"] == "time") == (node.name in ("ramp", "magnitude_step", "phase_step"))
            for row in campaign.summarize(node).query("metric in ('tve', 'fe', 'rfe')").itertuples():
                curves = found.sel(label=row.estimator)
                assert curves[row.metric].max() == row.grid_value
                assert np.fmax(row.grid_value, curves[f"{row.metric}_search"].item()) == row.value
                assert (curves[f"{row.metric}_median"] <= curves[row.metric] * (1 + 1e-6)).all()


def test_an_envelope_is_labelled(suite):
    group = campaign.open_results(suite)["P/50fps/frequency"]
    found = campaign.envelope(group.sel(algorithm="tft"))
    np.testing.assert_array_equal(found["fe_median"].squeeze(), group["fe"][2, 0].median("trial"))
    assert (found["frequency"][0], found["frequency"].attrs["units"], found["fe"].attrs["limit"]) == (48, "Hz", 0.005)
    with pytest.raises(campaign.CampaignError, match="did you mean magnitude"):
        campaign.envelope(group, "magnitud")


@pytest.mark.parametrize("trials", [5, 59, 400])
@pytest.mark.parametrize("share", [0.001, 0.02, 0.3, 0.9])
def test_the_bound_covers_the_true_share_at_least_95_times_in_100(trials, share):
    covers = np.array([share_bound(over, trials) >= share for over in range(trials + 1)])
    assert stats.binom.pmf(range(trials + 1), trials, share) @ covers >= 0.95
    assert covers[np.random.default_rng(1).binomial(trials, share, 100_000)].mean() >= 0.95
    assert share_bound(0, trials) == pytest.approx(1 - 0.05 ** (1 / trials))


@pytest.mark.slow
def test_the_bound_covers_in_simulated_campaigns():
    """The DFT's TVE in white noise is Rayleigh, so the true share over this limit at one report is exp(-2)."""
    test = {"kind": "frequency", "frequency": 50, "limits": {"tve": 100 * math.sqrt(2 * 2e-6 * 159.5 / 160**2)}}
    submit_here(
        spec_of("dft", test, trials=4000, duration=0.02, sampling_rate=8000, acquisition={"snr_db": 60}), "s.zarr"
    )
    group = campaign.open_results("s.zarr")["P/50fps/frequency"].to_dataset().load()
    rows = [campaign.summarize(group.isel(trial=slice(k, k + 40))).iloc[0] for k in range(0, 4000, 40)]
    assert np.mean([row["share_over_limit_bound"] >= math.exp(-2) for row in rows]) >= 0.95
    assert np.mean([row["share_over_limit"] for row in rows]) == pytest.approx(math.exp(-2), abs=0.02)


def test_identical_trials_bound_nothing():
    submit_here(
        spec_of(test={"kind": "frequency", "frequency": 50}, initial_phase="zero", trials=50, duration=0.1), "s.zarr"
    )
    assert campaign.summarize(campaign.open_results("s.zarr"))["share_over_limit_bound"].isna().all()


@given(st.sampled_from([1, 0.005, 1.3, 7 / 60, 1 / 48, 14, 0.199]), st.floats(-16, 1), st.sampled_from([0, 3]))
def test_rounding_never_moves_a_value_across_its_limit(limit, exponent, power):
    over, under = max(limit * (1 + 10**exponent), math.nextafter(limit, 99)), limit / (1 + 10**exponent)
    shown = float(limit_text(limit, power))
    assert float(value_text(under, limit, power)) <= shown
    assert value_text(over, limit, power) != limit_text(limit, power)
    assert Decimal(value_text(over, limit, power)) > Decimal(limit_text(limit, power))
    assert Decimal(ratio_text(over / limit, failed=True)) > 1


def test_only_the_whole_suite_shows_compliance(suite):
    assert [(v.verdict, v.compliant) for v in Report(campaign.open_results(suite)).verdicts] == [
        ("fail", False),
        ("pass", True),
        ("fail", False),
    ]


@pytest.mark.parametrize(
    ("test", "words"),
    [
        ({"kind": "frequency", "frequency": [48, 52]}, "not the standard's full sweep: frequency"),
        ({"kind": "harmonic", "level": 0.001, "duration": 0.1}, "not the standard's full sweep: harmonic"),
        ({"kind": "magnitude", "duration": 1}, "a shorter duration: magnitude"),
        ({"kind": "magnitude", "limits": {"tve": 2}}, "looser limits: magnitude"),
        ({"kind": "magnitude", "limits": {"tve": math.inf}}, "looser limits: magnitude"),
        ({"kind": "ramp", "exclusion": 0.1}, "a longer exclusion: ramp"),
        ({"kind": "phase_step", "shifts": 2}, "fewer than 10 shifts: phase_step"),
        ({"kind": "phase_step", "thresholds": [2, 0.005, 0.4]}, "looser thresholds: phase_step"),
        ({"kind": "magnitude", "quantity": "current", "limits": {"tve": 0.5}}, "not run: frequency, harmonic"),
    ],
)
def test_what_was_left_out_is_said(test, words):
    submit_here(spec_of("tltft", test, trials=1), "s.zarr")
    (verdict,) = Report(campaign.open_results("s.zarr")).verdicts
    assert not verdict.compliant
    assert words in "; ".join(verdict.left_out)


def test_tones_dropped_at_nyquist_are_named(suite):
    assert any("dropped orders 8 to 50" in note for note in Report(campaign.open_results(suite)).sections[0].notes)


def test_another_edition_judges_only_what_it_tests_alike(suite):
    report = Report(judged_by(campaign.open_results(suite), "2011"))
    rows = report.verdicts[1].by_test
    assert (rows["frequency"]["rfe"].limit, rows["frequency"]["rfe"].verdict) == (0.01, "fail")
    assert rows["phase_step"]["tve_response_time"].verdict == "pass"
    assert rows["phase_step"]["rfe_response_time"].verdict == "incomplete"  # measured at another threshold
    assert "combined_modulation" in report.verdicts[1].left_out[0]
    assert Report(judged_by(campaign.open_results(suite), "2018")).verdicts[1].compliant


@pytest.mark.parametrize(
    ("shifts", "limit", "verdict", "doubted"),
    [(10, 0.027, "pass", True), (320, 0.027, "fail", False), (10, 0.04, "pass", False)],
)
def test_a_response_time_that_may_pass_only_for_lack_of_shifts_is_named(shifts, limit, verdict, doubted):
    """The class P model's TVE response to a phase step lasts 22 samples at 800 samples/s, which is 27.5 ms."""
    test = {"kind": "phase_step", "shifts": shifts, "limits": {"tve_response_time": limit}}
    submit_here(spec_of("reference_p", test, sampling_rate=800, phases=3, trials=1, search="off"), "s.zarr")
    (section,) = Report(campaign.open_results("s.zarr")).sections
    assert section.verdicts[0].verdict == verdict
    assert any("leaves the verdict on reference_p in doubt" in note for note in section.notes) == doubted
