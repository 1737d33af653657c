"""A converter that scans the phases, from the spec to the verdict."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

import campaign
from campaign.check.diagnose import check
from campaign.design.files import conditions_table
from campaign.design.target import Target
from campaign.device.folder import write_export
from campaign.device.planning import plan_export
from campaign.device.records import ExportLayout
from campaign.regression.difficulty import easier_settings
from campaign.report.content import Report
from campaign.run.replay import replay
from campaign.run.search.fine_steps import to_the_sample
from campaign.run.search.pending import pending_searches
from campaign.run.search.unit import cell_of
from campaign.run.trials import Trials
from campaign.spec.load import load_waveforms
from campaign.store.reader import Store
from tests.helpers import cli, needs, spec_of, submit_here, worst, write

STORE = Path("s.zarr")
SCAN = {"a": 0, "b": 52e-6, "c": 104e-6}
SCANNED = {"phases": 3, "acquisition": {"channel_delay": SCAN}}
NOMINAL = {"kind": "magnitude", "magnitude": 1, "duration": 0.1}

ONE_CYCLE = """
#include <complex.h>
#include <math.h>

/* A one-cycle DFT of each phase, at the nominal frequency. Phase k is taken to be sampled k * STEP seconds late. */
int estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double out[4])
{
    double complex sequence = 0;
    for (long i = 0; i < n; i++) {
        double weight = (i == 0 || i == n - 1 ? 0.5 : 1.0) / (n - 1);
        for (int k = 0; k < 3; k++) {
            double t = (i - n / 2) / sampling_rate + k * STEP;
            sequence += weight * x[3 * i + k] * cexp(2 * M_PI * I * (k / 3.0 - nominal_frequency * t));
        }
    }
    out[0] = sqrt(2) / 3 * cabs(sequence);
    out[1] = carg(sequence);
    return 0;
}
"""


def uncorrected_tve(frequency, delays):
    """The TVE (%) of a positive sequence whose phases are each ahead by their delay."""
    return 100 * abs(np.mean(np.exp(2j * np.pi * frequency * np.array(delays))) - 1)


def firmware(step):
    write(Path("dft.c"), ONE_CYCLE)
    keys = {"cycles": 1, "convention": {"phases": "together"}, "build": {"define": {"STEP": step}}}
    return {"algorithm": "dft.c:estimate", "label": f"step {step}"} | keys


@pytest.mark.slow
@needs("cc")
@pytest.mark.parametrize("step", [0, 52e-6])
def test_code_passes_only_with_the_delays_that_it_corrects_for(step):
    scanned = worst(firmware(step), NOMINAL, **SCANNED)["tve"]
    on_time = worst(firmware(step), NOMINAL, phases=3)["tve"]
    right, wrong = (scanned, on_time) if step else (on_time, scanned)
    assert (right, wrong) == pytest.approx((0, uncorrected_tve(50, [0, 52e-6, 104e-6])), abs=1e-9)


@pytest.mark.slow
@needs("cc")
@pytest.mark.parametrize("sampling_rate", [800, 9600])
def test_check_blames_only_the_code_that_does_not_correct(sampling_rate):
    """At 9600 samples/s the mean delay is half a sample, so a shifted time tag would hide the fault."""
    spec = spec_of([firmware(52e-6), firmware(0)], NOMINAL, sampling_rate=sampling_rate, **SCANNED)
    right, wrong = check(campaign.load_spec(spec))
    assert (right.mistakes, right.keys, right.inaccurate) == ([], {}, False)
    assert ([mistake.name for mistake in wrong.mistakes], wrong.keys) == (["no correction for channel_delay"], {})


def test_the_search_and_its_replay_have_the_delays_and_try_each_phase_alone():
    """The positive sequence passes with these delays, and phase c alone does not."""
    acquisition = {"channel_delay": {"b": 20e-6, "c": 40e-6}}
    submit_here(spec_of("reference_p", NOMINAL, search="all", trials=1, phases=3, acquisition=acquisition), STORE)
    report = Report(campaign.open_results(STORE))
    row = report.verdicts[0].by_test["magnitude"]["tve"]
    (finding,) = row.findings
    assert finding.worst["tve"].value == pytest.approx(uncorrected_tve(50, [0, 20e-6, 40e-6]), rel=1e-6)
    assert finding.one_phase["tve"] == pytest.approx(uncorrected_tve(50, [40e-6]), rel=1e-6)
    assert replay(Store(STORE), row).scores.values["tve"][0] == row.value
    assert "Channel delays: a 0 us, b 20 us, c 40 us." in cli("report", STORE).stdout
    with pytest.raises(campaign.CampaignError, match=r"channel_delay was .*b=2e-05 c=4e-05 and is now"):
        submit_here(spec_of("reference_p", NOMINAL, phases=3), STORE)


@pytest.mark.parametrize("test", ["harmonic", "phase_modulation", "phase_step"])
def test_a_trial_does_not_depend_on_its_batch(test):
    spec = campaign.load_spec(spec_of("dft", test, **SCANNED))
    (group,) = spec.groups
    setup, _ = group.estimators[0].configure(50, 50, "2018")

    def samples(trials):
        made = Trials(group.test, group.points[0], spec.conditions, spec.acquisitions[0], setup, trials)
        return next(made.batches(0, range(-7, 500)))

    np.testing.assert_array_equal(samples(range(5))[3:4], samples(range(3, 4)))


def test_latency_runs_to_the_phase_that_is_sampled_last():
    """A window of four cycles takes all of class P's 40 ms."""
    assert worst({"algorithm": "dft", "cycles": 4}, "latency", phases=3)["latency"] == pytest.approx(0.04, abs=1e-12)
    late = worst({"algorithm": "dft", "cycles": 4}, "latency", **SCANNED)["latency"]
    assert late == pytest.approx(0.040104, abs=1e-12)


def test_a_step_is_measured_beside_each_phases_sample():
    test = {"kind": "magnitude_step", "size": 0.1, "duration": 0.2}
    submit_here(spec_of("dft", test, search="all", trials=1, **SCANNED), STORE, most_searches=0)
    cell = cell_of(pending_searches(Store(STORE))[0])
    (events,) = to_the_sample(cell, {"size": 0.1}, 0, None, throughout=True).events.values()
    after_a_tick = {round(1e6 * ((event + 1e-5) % (1 / 800) - 1e-5)) for event in events}
    assert after_a_tick == {0, 52, 104}


def test_delays_of_zero_are_no_delays():
    spec = campaign.load_spec(spec_of(acquisition={"channel_delay": {"A": 0, "b": 0}}))
    assert spec.conditions == campaign.load_spec(spec_of()).conditions


@pytest.mark.parametrize(
    ("value", "phases", "message"),
    [
        ({"b": 52e-6}, 1, "channel_delay: with one phase there is only a; leave out b and c, or add phases = 3"),
        ({"b": 52}, 3, r"channel_delay: b: it is in s, and at most 0.01; for 52 microseconds, write 52e-6"),
        ({"c": -1e-6}, 3, "channel_delay: c: it must be 0 or more, got -1e-06; count from"),
        ([0, 52e-6, 104e-6], 3, "channel_delay: it is one table of seconds and no axis, .*write it as {a = 0, b ="),
        (52e-6, 1, "channel_delay: it is one table .*write it as {a = 52e-6}"),
        ({"b": [0, 52e-6]}, 3, "channel_delay: b: expected one number"),
        ({"n": 52e-6}, 3, "channel_delay: n: unknown key"),
    ],
)
def test_a_bad_value_is_refused(value, phases, message):
    with pytest.raises(campaign.CampaignError, match=message):
        campaign.load_spec(spec_of(phases=phases, acquisition={"channel_delay": value}))


def test_a_delay_of_a_whole_sample_is_mentioned():
    (notice,) = campaign.load_spec(spec_of(acquisition={"channel_delay": {"a": 0.0052}})).notices
    assert "channel_delay: it is in s, and 0.0052 is a whole sample or more at 800 samples/s" in notice
    assert not campaign.load_spec(spec_of(**SCANNED)).notices


def exported(file_format):
    """Export one record at the nominal frequency, and return its row of the index."""
    spec = load_waveforms(spec_of("dft", NOMINAL, trials=1, initial_phase="zero", **SCANNED))
    write_export(plan_export(spec, ExportLayout(format=file_format, lead_in=0)), Path("waves"), lambda: None)
    return pd.read_csv("waves/index.csv").iloc[0]


def test_exported_samples_are_late_and_the_files_say_so():
    record = exported("mat")
    found = scipy.io.loadmat(f"waves/{record.file}")
    for k, (phase, delay) in enumerate(SCAN.items()):
        expected = np.sqrt(2) * np.cos(2 * np.pi * (50 * (found["time"] + delay) - k / 3))
        np.testing.assert_allclose(found[f"x{phase}"], expected, atol=1e-12)
        assert found[f"channel_delay_{phase}"].item() == record[f"channel_delay_{phase}"] == delay


def test_comtrade_has_the_delays_as_skews_in_microseconds():
    channels = Path("waves", exported("comtrade").file).read_text().splitlines()[2:5]
    assert [line.split(",")[7] for line in channels] == ["0", "52", "104"]


@pytest.mark.parametrize("metric", ["tve", "latency"])
def test_a_comparison_sees_other_delays(metric):
    assert easier_settings({"channel_delay": SCAN}, {}, metric) == "channel_delay has changed"


def test_a_design_is_tested_under_both_keys():
    keys = {"class": "P", "sampling_rate": 800, "phases": 3}
    target = Target.of(load_waveforms(keys | {"acquisition": {"channel_delay": SCAN, "channel_offset": 0.001}}))
    written = load_waveforms(conditions_table(target))
    assert (written.conditions, written.acquisitions) == (target.conditions, target.acquisitions)
    assert target.samples_ahead == Target.of(load_waveforms(keys)).samples_ahead - 1
