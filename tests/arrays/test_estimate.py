"""`campaign.estimate` gives a campaign's own errors on a waveform, and the right values on an array."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import campaign
from campaign.standard.registry import KINDS
from tests.helpers import ROOT, needs, spec_of, write

TONE = {"kind": "frequency", "frequency": 51, "duration": 0.2}
STEP = {"kind": "magnitude_step", "size": 0.1, "shifts": 2, "duration": 0.2}
JUMP = {
    "kind": "custom",
    "signal": lambda t: np.exp(0.2j * (t >= 0.1)),
    "jumps": 0.1,
    "exclusion": 0.03,
    "duration": 0.2,
}
ONE_POINT = [
    JUMP,
    TONE,
    STEP,
    {"kind": "magnitude", "magnitude": 0.8},
    {"kind": "phase", "angle": 1},
    {"kind": "harmonic", "order": 3},
    {"kind": "out_of_band", "interferer": 25, "frequency": 50},
    {"kind": "amplitude_modulation", "modulation_frequency": 2},
    {"kind": "phase_modulation", "modulation_frequency": 2, "frequency": 49, "background": {"harmonics": {3: 0.05}}},
    {"kind": "combined_modulation", "modulation_frequency": 2},
    {"kind": "ramp", "rate": 1, "span": 0.2},
    {"kind": "phase_step", "size": 0.1, "shifts": 3, "duration": 0.2},
    {"kind": "trajectory", "file": str(ROOT / "examples/inter_area_synthetic.csv"), "duration": 0.5},
    {"kind": "unbalance", "frequency": 49, "magnitude": 0.1, "angle": 0.1},
    {"kind": "distortion", "harmonics": {3: 0.05}, "frequency": 49},
    {"kind": "offset", "frequency": 49, "level": 0.1, "time_constant": 0.05},
    {"kind": "frequency_step", "frequency": 50, "size": 1, "shifts": 2, "duration": 0.4},
    {"kind": "rocof_step", "frequency": 50, "size": 1, "shifts": 1, "duration": 0.4},
    {"kind": "dip", "depth": 1, "length": 0.1, "shifts": 2, "duration": 0.4},
]


def assert_as_stored(estimator, tests, **keys):
    """Compare the second trial's largest errors, bit for bit."""
    keys = {"sampling_rate": 800, "duration": 0.1, "acquisition": {"snr_db": 60}} | keys
    named = [test | {"name": test["kind"]} for test in tests]
    tree = campaign.submit(spec_of(estimator, named, search="off", **keys), "s.zarr", workers=0)
    for test in tests:
        stored = tree[f"P/50fps/{test['kind']}"].to_dataset().isel(trial=1)
        waves = [campaign.waveform(test, trial=1, shift=k, **keys) for k in range(test.get("shifts", 1))]
        reports = xr.concat([campaign.estimate(wave, estimator) for wave in waves], "shift")
        for metric in ("tve", "fe", "rfe"):
            assert 0 < reports[metric].max().item() == stored[metric].values.item() < np.inf, (test, metric)


def test_the_errors_are_those_that_a_campaign_stores():
    assert_as_stored({"algorithm": "tltft"}, [TONE, STEP], sampling_rate=1024)  # reports fall between samples


@pytest.mark.slow
def test_the_errors_are_the_stored_ones_in_every_kind_of_test():
    assert {test["kind"] for test in ONE_POINT} == set(KINDS) - {"latency"}
    assert_as_stored({"algorithm": "tft"}, ONE_POINT, phases=3)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["kalman", "sogi_pll"])
def test_a_built_in_method_with_state_gets_a_campaigns_lead_in(algorithm):
    assert_as_stored({"algorithm": algorithm}, [TONE])


def test_a_report_that_is_not_scored_has_estimates_and_no_errors():
    reports = campaign.estimate(campaign.waveform(JUMP, sampling_rate=800), "tft")
    assert reports["time"][reports["tve"].isnull()].values.tolist() == [0.08, 0.1, 0.12]
    assert reports["magnitude"].notnull().all()


def test_a_subclass_of_algorithm_runs():
    class Sample(campaign.Algorithm):
        def configure(self, setup):
            def estimate(x, centres):
                return campaign.Measurements(x[:, 0, centres] + 0j, None, None)

            return campaign.Estimator(estimate=estimate, before=0, after=0)

    reports = campaign.estimate(np.arange(40), Sample, sampling_rate=800)
    assert reports["magnitude"].values.tolist() == [0, 16, 32]


REMEMBERS = """
    import numpy as np
    mean = 50.0
    def estimate(x, fs, f0):
        global mean
        t = (np.arange(len(x)) - (len(x) - 1) / 2) / fs
        phasor = np.sqrt(2) * np.mean(x * np.exp(-2j * np.pi * f0 * t))
        mean += 0.01 * (f0 + abs(phasor) - mean)
        return phasor, mean, mean - f0
"""


@pytest.mark.filterwarnings("ignore:.*keeps state")
def test_code_with_hidden_state_gets_a_campaigns_lead_in():
    """Its state fades so slowly that a lead-in of one report less would show."""
    write(Path("own.py"), REMEMBERS)
    estimator = {"algorithm": "own.py", "length": 16}
    assert_as_stored(estimator, [TONE])

    wave = campaign.waveform(TONE, sampling_rate=800)
    wave["x"] = wave["x"] + 0.01
    with pytest.raises(campaign.CampaignError, match=r"make it with lead_in=1\.1"):
        campaign.estimate(wave, estimator)
    wave = campaign.waveform(TONE, sampling_rate=800, lead_in=1.1)
    wave["x"] = wave["x"] + 0.01
    with pytest.warns(UserWarning, match="keeps state from call to call"):
        assert campaign.estimate(wave, estimator).sizes == {"time": 10}


def running_sum(x, fs, f0):
    total = np.cumsum(x)
    return total + 1j, f0 + total, total


def at_reports(x, fs, f0):
    return tuple(values[::16] for values in running_sum(x, fs, f0))


@pytest.mark.slow
@pytest.mark.parametrize(("function", "form"), [(running_sum, "record"), (at_reports, "reports")])
def test_code_that_takes_the_whole_record_gets_a_campaigns_own(function, form):
    """A running sum shows where the record begins."""
    assert_as_stored({"algorithm": function, "form": form}, [TONE])


def test_a_function_that_takes_the_codes_of_three_phases():
    def space_vector(x, fs, f0):
        assert x.dtype.kind == "i"
        return np.sqrt(2) / 3 * x[len(x) // 2] @ np.exp(2j * np.pi / 3 * np.arange(3)), f0, 1.0

    estimator = {"algorithm": space_vector, "length": 3, "convention": {"scale": "codes", "phases": "together"}}
    assert_as_stored(estimator, [TONE], phases=3, acquisition={"adc_bits": 10})


@pytest.mark.parametrize(
    "file",
    [
        pytest.param("my_pmu.c:estimate", marks=[needs("cc"), pytest.mark.slow]),
        pytest.param("my_pmu.m", marks=needs("octave")),
    ],
)
def test_c_and_matlab(file):
    assert_as_stored({"algorithm": str(ROOT / "examples/own_estimator" / file), "cycles": 3}, [TONE])


def test_a_changed_waveform_is_set_against_the_same_truth():
    wave = campaign.waveform(TONE | {"frequency": 50}, sampling_rate=800)
    wave["x"] *= 1.02
    reports = campaign.estimate(wave, "tft")
    np.testing.assert_allclose(reports["tve"], 2, rtol=1e-9)
    np.testing.assert_allclose(reports["true_magnitude"], 1)
    np.testing.assert_allclose(reports["angle"], reports["true_angle"], atol=1e-12)


def tone(count=800, phases=1):
    t = np.arange(count)[:, None] / 1200
    return np.sqrt(2) * 0.9 * np.cos(2 * np.pi * (60.2 * t - np.arange(phases) / 3) + 0.3)


@pytest.mark.parametrize("x", [tone()[:, 0], tone()[:, 0].tolist(), tone(), tone(phases=3)], ids=range(4))
def test_an_array_gets_every_report_that_it_has_the_samples_for(x):
    """The window reaches 40 samples either way. The tolerances allow for a second-order fit, 0.2 Hz off nominal."""
    reports = campaign.estimate(x, {"algorithm": "tft", "cycles": 4}, sampling_rate=1200, nominal_frequency=60)
    t = np.arange(2, 38) / 60
    assert list(reports) == ["magnitude", "angle", "frequency", "rocof"]
    np.testing.assert_allclose(reports["time"], t)
    np.testing.assert_allclose(reports["magnitude"], 0.9, atol=1e-5)
    np.testing.assert_allclose(reports["angle"], 0.3 + 2 * np.pi * 0.2 * t, atol=1e-5)
    np.testing.assert_allclose(reports["frequency"], 60.2, atol=1e-4)


def test_a_data_array_keeps_its_times():
    wave = campaign.waveform(TONE, sampling_rate=800, phases=3, lead_in=0.505)
    whole = campaign.estimate(wave, "tft")
    bare = campaign.estimate(wave["x"].T, "tft", sampling_rate=800)
    xr.testing.assert_allclose(bare.sel(time=whole["time"]), whole[list(bare)])


def test_a_quantity_that_is_not_provided_is_nan_and_its_error_inf():
    wave = campaign.waveform(TONE, sampling_rate=800)
    reports = campaign.estimate(wave, {"algorithm": lambda x, fs, f0: (1j, None, None), "cycles": 1})
    assert reports["frequency"].isnull().all() and (reports["fe"] == np.inf).all()


def raises(x, fs, f0):
    raise ZeroDivisionError("no zero crossing")


@pytest.mark.parametrize(
    ("x", "estimator", "keys", "message"),
    [
        (tone(phases=3).T, "tft", {}, "pass x.T"),
        (tone() + 0j, "tft", {}, "x must be an array of real numbers"),
        (np.ma.masked_greater(tone(), 1.25), "tft", {}, "x is not finite at sample 19"),
        (tone(20), "tft", {}, "x lasts 0.01667 s, which holds no report"),
        (tone(), "tft", {"phases": 3}, "phases: it is 3, and x has 1"),
        (tone(), "tft", {"acquisition": {"snr_db": 60}}, "snr_db would have no effect"),
        (tone(), "tft", {"acquisition": {"adc_bits": 12}}, "adc_bits would have no effect"),
        (tone(), "tft", {"reporting_rate": [25, 50]}, "reporting_rate: estimate runs at one rate"),
        (tone(), {"algorithm": "tft", "cycles": [2, 3]}, {}, "estimate runs one estimator, and these keys make 2"),
        (tone(), "tlftt", {}, "did you mean"),
        (tone(), {"algorithm": raises, "cycles": 2}, {}, "no zero crossing"),
        (xr.DataArray(tone()[:, 0], {"time": np.arange(800) / 800}), "tft", {}, "not consecutive multiples of 1/1200"),
        (xr.Dataset({"x": ("time", tone()[:, 0])}), "tft", {}, "does not come straight from campaign.waveform"),
    ],
)
def test_an_array_that_cannot_be_estimated_is_refused(x, estimator, keys, message):
    with pytest.raises(campaign.CampaignError, match=re.escape(message)):
        campaign.estimate(x, estimator, sampling_rate=1200, **keys)


def test_a_waveform_is_not_estimated_under_other_keys_or_in_part():
    wave = campaign.waveform(TONE, sampling_rate=800)
    with pytest.raises(campaign.CampaignError, match=r"sampling_rate, .*nominal_frequency: the waveform was made"):
        campaign.estimate(wave, {"algorithm": "tft", "sampling_rate": 1200}, nominal_frequency=60, reporting_rate=10)
    with pytest.raises(campaign.CampaignError, match="has been cut off"):
        campaign.estimate(wave.sel(time=slice(0.1, None)), "tft")
    with pytest.raises(campaign.CampaignError, match="not consecutive"):
        campaign.estimate(wave.isel(time=slice(None, None, 2)), "tft")
