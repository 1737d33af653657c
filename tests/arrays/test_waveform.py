"""`campaign.waveform` gives a campaign's own trial."""

import re

import numpy as np
import pytest
import xarray as xr
from scipy.io import loadmat

import campaign
from tests.helpers import cli, spec_of, submit_here

IMPERFECT = {
    "snr_db": 50,
    "adc_bits": 14,
    "jitter": 1e-6,
    "clock_drift": 20,
    "channel_gain": 0.01,
    "anti_alias": {"order": 2, "cutoff": 300},
}


def test_a_ramp_follows_its_formula():
    test = {"kind": "ramp", "rate": 2, "span": 1}
    wave = campaign.waveform(test, sampling_rate=600, nominal_frequency=60, phases=3, initial_phase="zero")
    ramp = wave.sel(time=slice(0.001, 0.999))
    t = ramp["time"].values
    angle = 2 * np.pi * (t**2 - t)
    for k, phase in enumerate("abc"):
        expected = np.sqrt(2) * np.cos(2 * np.pi * (60 * t - k / 3) + angle)
        np.testing.assert_allclose(ramp["x"].sel(phase=phase), expected, atol=1e-12)
    np.testing.assert_allclose(ramp["magnitude"] * np.exp(1j * ramp["angle"]), np.exp(1j * angle), atol=1e-12)
    np.testing.assert_allclose(ramp["frequency"], 59 + 2 * t, atol=1e-12)
    np.testing.assert_allclose(ramp["rocof"], 2)


def test_the_lead_in_lies_on_both_sides_of_the_scored_part():
    test = {"kind": "frequency", "frequency": 50, "duration": 0.5}
    wave = campaign.waveform(test, sampling_rate=800, lead_in=0.25)
    np.testing.assert_array_equal(wave["time"], np.arange(-200, 600) / 800)


@pytest.mark.parametrize(("performance_class", "span"), [({}, 2), ({"class": "M"}, 5)])
def test_the_class_is_p_unless_the_test_says_otherwise(performance_class, span):
    wave = campaign.waveform({"kind": "ramp", "rate": 1} | performance_class, sampling_rate=400)
    assert float(wave["frequency"].max()) == 50 + span


@pytest.mark.parametrize(
    ("test", "keys"),
    [
        pytest.param(
            {"kind": "phase_step", "size": 0.1, "shifts": 3, "duration": 0.2},
            {"phases": 3, "acquisition": IMPERFECT},
            marks=pytest.mark.slow,
        ),
        ({"kind": "harmonic", "order": 3, "frequency": 50, "duration": 0.1}, {"acquisition": {"snr_db": 60}}),
    ],
)
def test_the_samples_are_those_of_a_replay(test, keys):
    submit_here(spec_of("tft", test, trials=3, seed=5, **keys), "s.zarr")
    trial = int(re.search(r"trial (\d)", cli("replay", "s.zarr", "--metric", "tve", "--out", "r.mat").output)[1])
    replayed = loadmat("r.mat")
    x = np.atleast_3d(replayed["x"])
    assert x.shape[2] == test.get("shifts", 1)
    for shift in range(x.shape[2]):
        wave = campaign.waveform(test, trial=trial, shift=shift, sampling_rate=800, seed=5, **keys)
        ours = wave["x"].sel(time=replayed["time"].ravel()).values
        np.testing.assert_array_equal(ours.reshape(x.shape[:2]), x[..., shift])


@pytest.mark.slow
def test_a_waveform_can_be_saved():
    wave = campaign.waveform("latency", sampling_rate=400, phases=3)
    wave.to_netcdf("wave.nc")
    xr.testing.assert_identical(xr.load_dataset("wave.nc"), wave)


TONE = {"kind": "frequency", "frequency": 50}


@pytest.mark.parametrize(
    ("test", "keys", "message"),
    [
        ("ramp", {}, 'rate has 2 values; choose one, as in "rate": -1.0'),
        (TONE, {"acquisition": {"snr_db": [60, 70]}}, "snr_db has 2 values"),
        (TONE, {"sampling_rate": [800, 1600]}, "sampling_rate has 2 values"),
        (TONE | {"class": ["P", "M"]}, {}, "class has 2 values"),
        (TONE, {"suite": True}, "a waveform is of one test"),
        ({"kind": "custom", "signal": lambda t: 1.0 + (t >= 0.3)}, {}, "it jumps by 1 p.u. at t = 0.3 s"),
        (TONE, {"shift": 1}, "shift: it must be 0, since this test has only one"),
        ({"kind": "phase_step", "size": 0.1}, {"shift": 20}, "shift: it must be a whole number from 0 to 19"),
        (TONE, {"trial": -1}, "trial: it must be a whole number from 0"),
        (TONE, {"lead_in": -1}, "lead_in: it must be a number of seconds"),
        (TONE, {"lead_in": 1e9}, "exceeds the limit"),
        (TONE, {"snr_db": 60}, "snr_db: unknown key; it belongs in the [acquisition] table"),
    ],
)
def test_what_is_not_one_waveform_is_refused(test, keys, message):
    with pytest.raises(campaign.CampaignError, match=re.escape(message)):
        campaign.waveform(test, **{"sampling_rate": 800} | keys)


def test_a_likely_slip_of_units_is_a_warning():
    with pytest.warns(UserWarning, match="taken as 500 %"):
        campaign.waveform({"kind": "magnitude", "magnitude": 5}, sampling_rate=400)
