"""`campaign estimate` on a recorded waveform."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import campaign
from tests.helpers import cli, write

SPEC = 'sampling_rate = 800\n[[estimator]]\nalgorithm = "tft"\ncycles = 4\n'


def scope(t, *, frequency=50.2, phases=(0,), name="scope.csv"):
    """Write 230 V RMS, at 0.4 rad when t is 0."""
    columns = {f"V{k} (V)": 230 * np.sqrt(2) * np.cos(2 * np.pi * (frequency * t - k / 3) + 0.4) for k in phases}
    pd.DataFrame({"Time (s)": t} | columns).to_csv(name, index=False)


def estimate(*options, spec=SPEC, recording="scope.csv", status=0):
    result = cli("estimate", write(Path("s.toml"), spec), recording, "--out", "out.csv", *options)
    assert result.exit_code == status, result.output
    return result.output


def assert_follows_the_formula(reports):
    """The tolerances are for tft's own errors 0.2 Hz off nominal. An angle that is 1 us late is off by 3e-4 rad."""
    np.testing.assert_allclose(reports["magnitude"], 230, rtol=1e-5)
    np.testing.assert_allclose(reports["angle"], 0.4 + 2 * np.pi * 0.2 * reports["time"], atol=1e-5, rtol=0)
    np.testing.assert_allclose(reports["frequency"], 50.2, atol=1e-4, rtol=0)


@pytest.mark.parametrize("rate", [800, 5000])
def test_the_reports_are_in_the_files_unit_and_on_its_clock(rate):
    scope(-0.1003 + np.arange(rate // 2) / rate)
    said = estimate()
    reports = pd.read_csv("out.csv")
    assert list(reports) == ["estimator", "time", "magnitude", "angle", "frequency", "rocof"]
    assert len(reports) > 15
    assert_follows_the_formula(reports)
    assert f"channel V0 (V), {rate // 2:,} samples at {rate} samples/s" in said
    assert ("Resampled from 5000 to 800 samples/s" in said) == (rate == 5000)
    assert float(re.search(r"1 p.u. is taken as (\S+) V", said)[1]) == pytest.approx(230, rel=0.003)


def test_no_report_spans_a_gap_or_a_change_of_rate():
    scope(np.concatenate([np.arange(240) / 800, np.arange(241, 480) / 800, 479 / 800 + np.arange(1, 600) / 2000]))
    said = estimate()
    assert "There is a gap from 0.29875 to 0.30125 s." in said
    assert "The rate changes from 800 to 2000 samples/s at 0.59875 s." in said
    reports = pd.read_csv("out.csv")
    assert_follows_the_formula(reports)
    assert np.histogram(reports["time"], [0, 0.265, 0.335, 0.565, 0.635, 1])[0].astype(bool).tolist() == [1, 0, 1, 0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("unit", [[], ["--rated", 230]], ids=["pu", "volts"])
def test_an_exported_comtrade_file_gives_the_campaigns_own_estimates(unit):
    """A sample is off by up to 2.2e-5 p.u. in 16 bits, and the phasor by less. Frequency and ROCOF are its first and
    second derivatives, over some 20 ms: 2.2e-5 / (2 pi 0.02) Hz, and that over 0.02 s again."""
    spec = """
        class = "P"
        sampling_rate = 1200
        phases = 3
        trials = 1
        acquisition = {snr_db = 50, channel_delay = {b = 52e-6}}
        estimator = [{algorithm = "tltft", cycles = 4}]
        test = [{kind = "ramp", rate = 1, span = 0.2}]
    """
    write(Path("s.toml"), spec)
    assert cli("export", "s.toml", "--out", "waves", "--format", "comtrade", *unit).exit_code == 0
    campaign.submit("s.toml", "s.zarr", workers=0)
    assert cli("replay", "s.zarr", "--out", "own.csv").exit_code == 0
    said = estimate(spec=spec, recording=next(Path("waves").rglob("*.cfg")))
    assert "Channel xb is sampled 52 microseconds late" in said and "Resampled" not in said

    own = pd.read_csv("own.csv").dropna(subset="report_time")
    ours = pd.read_csv("out.csv").set_index("time").loc[own["report_time"]]
    ours["magnitude"] /= 230 if unit else 1
    assert len(own) == 15
    for name, tolerance in {"magnitude": 2.2e-5, "angle": 2.2e-5, "frequency": 1.8e-4, "rocof": 9e-3}.items():
        np.testing.assert_allclose(ours[name], own[name], atol=tolerance, rtol=0)


OWN = """
    def peak(x, fs, f0):
        return 1j, float(max(x)), None
    def fails(x, fs, f0):
        raise ValueError("no lock")
"""


@pytest.mark.slow
def test_estimators_get_per_unit_or_codes_and_one_that_fails_stops_no_other():
    scope(np.arange(400) / 800 - 0.4 / (100 * np.pi), frequency=50)
    write(Path("own.py"), OWN)
    spec = """
        sampling_rate = 800
        acquisition = {adc_bits = 8, adc_range = 2, snr_db = 10}
        test = [{kind = "trajectory", file = "scope.csv"}]
        estimator = [
            {algorithm = "own.py:fails", length = 17},
            {algorithm = "own.py:peak", length = 17, label = "=pu"},
            {algorithm = "own.py:peak", length = 17, label = "codes", convention = {scale = "codes"}},
        ]
    """
    said = estimate("--rated", 460, spec=spec, status=3)
    assert "no lock" in said and "codes gets the codes of a 8-bit converter." in said
    peaks = pd.read_csv("out.csv").groupby("estimator")["frequency"].max().to_dict()
    assert peaks == {"'=pu": pytest.approx(np.sqrt(2) / 2), "codes": 32}
    assert "which clips 50 samples" in estimate("--rated", 110, spec=spec, status=3)  # the two peaks of each cycle


def test_three_channels_in_the_wrong_order_are_remarked_on():
    scope(np.arange(240) / 800, phases=(0, 2, 1))
    spec = "phases = 3\nreporting_rate = [25, 50]\n" + SPEC
    assert "turn backwards" in estimate(spec=spec)
    assert "turn backwards" not in estimate("--channel", "v0", "--channel", "V1 (V)", "--channel", 2, spec=spec)
    reports = pd.read_csv("out.csv")
    assert_follows_the_formula(reports)
    assert [label.split()[-1] for label in reports["estimator"].unique()] == ["25fps", "50fps"]


@pytest.mark.slow
def test_the_figure_keeps_users_text():
    scope(np.delete(np.arange(10_000), 5000) / 10_000, name="$x_$.csv")
    estimate("--out", "event.svg", spec=SPEC + 'label = "_$a^$"', recording="$x_$.csv")
    texts = re.findall(r">([^<>]+)</text>", Path("event.svg").read_text("utf-8"))
    assert {"$x_$.csv", "_$a^$", "V0", "samples (V)", "RMS magnitude (V)", "angle (rad)", "ROCOF (Hz/s)"} <= set(texts)


@pytest.mark.parametrize(
    ("recording", "options", "spec", "message"),
    [
        ({"frequency": 60}, [], SPEC, "about 60 Hz, and the spec is for 50 Hz; set nominal_frequency = 60"),
        (
            {"phases": (0, 1)},
            [],
            SPEC,
            "has 2 channels; choose with --channel NAME, once, or three times. They are 1 'V0', 2 'V1'",
        ),
        ({}, ["--channel", "V7"], SPEC, "has no such channel"),
        ({}, ["--channel", 1] * 2, SPEC, "--channel is given 2 times"),
        ({}, ["--channel", 1] * 3, SPEC, "names one channel twice"),
        ({}, [], "phases = 3\n" + SPEC, "the spec has phases = 3"),
        ({}, ["--rated", 0], SPEC, "--rated 0: it must be a positive number"),
        ({}, ["--file-rate", 10], SPEC, "10 samples/s is too few"),
        ({}, ["--out", "scope.csv"], SPEC, "would overwrite the recording"),
        ({}, ["--out", "x.mat"], SPEC, "must end in one of .csv"),
    ],
)
def test_what_cannot_be_estimated_is_refused(recording, options, spec, message):
    scope(np.arange(240) / 800, **recording)
    assert message in estimate(*options, spec=spec, status=2)
    assert not Path("out.csv").exists()


def test_a_recording_that_is_too_short_says_what_is_needed():
    scope(np.arange(40) / 800)
    assert re.search(r"needs 0\.08\d* s of samples for a report", estimate(status=3))
    assert not Path("out.csv").exists()


def test_a_waveform_as_a_trajectory_points_to_this_command():
    scope(np.arange(240) / 800)
    write(Path("s.toml"), SPEC + '[[test]]\nkind = "trajectory"\nfile = "scope.csv"')
    assert "campaign estimate SPEC RECORDING" in cli("submit", "s.toml").output


def test_a_channel_delay_that_the_recording_may_lack_is_remarked_on():
    scope(np.arange(400) / 800)
    spec = write(Path("delayed.toml"), f"acquisition.channel_delay = {{a = 1e-4}}\n{SPEC}")
    assert "gives a wrong angle" in cli("estimate", spec, "scope.csv", "--out", "out.csv").output
