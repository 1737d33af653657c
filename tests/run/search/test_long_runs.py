"""Errors that build up. The cases' figures are from running their C code on a plain cosine."""

from pathlib import Path

import numpy as np
import pytest

import campaign
from campaign.report.content import Report
from campaign.run.search.build_up import resonance, trend_at_the_end
from tests.helpers import cli, needs, spec_of, submit_here, write
from tests.run.search.test_tolerances import CASES, STORE, replays, searched

TIMES = np.arange(30_000) / 50


@pytest.mark.slow
@needs("cc")
def test_a_sliding_dft_in_single_precision_fails_beside_the_nominal_frequency():
    (rows,) = searched(CASES / "long_run_nominal/spec.toml", "frequency")
    case = rows["tve"].worst.case
    assert (case.point["frequency"], case.value, case.first_over) == pytest.approx((50.001, 2.94, 109), rel=0.01)
    assert replays(rows["tve"])


@pytest.mark.slow
@needs("cc")
def test_a_long_run_is_made_at_the_corner_that_adds_to_its_error():
    """A late clock cancels a part of the error, and an early one adds to it."""
    ideal, within = (rows["tve"] for rows in searched(CASES / "long_run_corner/spec.toml", "frequency"))
    assert (ideal.verdict, within.value) == ("fail", pytest.approx(2.08, abs=0.01))
    assert (within.worst_hardware.clock_offset, replays(within)) == ((-2e-5,), True)
    assert cli("best", STORE, "--maximise", "clock_offset").exit_code == 1


BUILDS_UP = """
import numpy as np

def estimate(x, sampling_rate, pole, leak, creep):
    '''A cycle's mean of the space vector. A resonator at `pole` Hz adds `leak` a second, and the gain creeps.'''
    t = np.arange(len(x)) / sampling_rate
    vector = np.exp(2j * np.pi / 3 * np.arange(3)) @ x.T * np.sqrt(2) / 3
    frequency = np.gradient(np.unwrap(np.angle(vector))) * sampling_rate / (2 * np.pi)
    on_the_pole = np.exp(2j * np.pi * pole * t)
    residue = leak * on_the_pole * np.cumsum(vector / on_the_pole) / sampling_rate
    return (vector + residue) * (1 + creep * t), frequency, np.gradient(frequency) * sampling_rate
"""


def builds_up(test, *, pole=50.0, leak=0.0, creep=0.0, **keys):
    write(Path("pmu.py"), BUILDS_UP)
    estimator = {"algorithm": "pmu.py:estimate", "form": "record", "lead_in": 0.1, "convention": {"phases": "together"}}
    estimator |= {"pole": pole, "leak": leak, "creep": creep}
    return spec_of(estimator, test, phases=3, trials=1, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("pole", [49.9937, 50.004])
def test_a_resonance_some_millihertz_away_is_found(pole):
    """On the pole, TVE grows by 100 `leak` % a second. At 50.001 Hz it stays under 100 `leak` / (3 pi mHz)."""
    test = {"kind": "frequency", "frequency": [48, 52], "duration": 0.1}
    (rows,) = searched(builds_up(test, pole=pole, leak=3e-5, search="all", sampling_rate=200), "frequency")
    assert rows["tve"].value == pytest.approx(1.8, rel=0.01)
    assert rows["tve"].worst.point["frequency"] == pytest.approx(pole, abs=1e-4)


@pytest.mark.slow
def test_the_scope_says_when_a_growing_error_would_reach_its_limit():
    """A gain that creeps by 1 ppm a second adds 1 % in 10,000 s, to a TVE of 0.065 % at 48 Hz. Nothing else grows."""
    code = (
        (CASES / "drift_ramp/pmu.py").read_text().replace("p / gain", "p / gain * (1 + 1e-6 * np.arange(len(x)) / 800)")
    )
    write(Path("pmu.py"), code)
    submit_here(spec_of({"algorithm": "pmu.py:estimate", "form": "record", "lead_in": 0.1}, None, trials=1), STORE)
    report = Report(campaign.open_results(STORE))
    scope = report.sections[0].scope(report.verdicts[0])
    (sentence,) = (sentence for sentence in scope if "still growing" in sentence)
    assert sentence.startswith("TVE was still growing") and sentence.endswith("limit of 1 % after about 2.6 hours.")
    assert "and of 600 s just beside nominal" in " ".join(scope)


def test_a_steady_rise_and_the_stairs_of_single_precision_are_trends():
    noise = 0.001 * np.random.default_rng(0).standard_normal(len(TIMES))
    assert trend_at_the_end(TIMES, 0.1 + 5e-4 * TIMES + noise, 0) == pytest.approx((0.4, 5e-4), rel=0.02)
    assert trend_at_the_end(TIMES, np.spacing(TIMES.astype(np.float32)).astype(float), 0).per_second > 0


def test_noise_an_error_that_has_levelled_off_and_one_that_follows_the_angle_are_none():
    for seed in range(50):
        assert trend_at_the_end(TIMES, abs(np.random.default_rng(seed).standard_normal(len(TIMES))), 0) is None
    assert trend_at_the_end(TIMES, np.minimum(TIMES, 250), 0) is None
    for angle in np.linspace(0, 2 * np.pi, 20):
        assert trend_at_the_end(TIMES, 1 + np.sin(4e-3 * np.pi * TIMES + angle), spread=2) is None


@pytest.mark.parametrize("detuning", [-0.0123, -0.0012, 0.0031])
def test_a_resonance_is_located_from_its_beat(detuning):
    beat = (np.exp(2j * np.pi * detuning * TIMES) - 1) / (2j * np.pi * detuning)
    assert resonance(TIMES, 0.1j + 2e-3 * beat) == pytest.approx(detuning, abs=1e-4)
    assert resonance(TIMES, 0.1j + 1e-5 * beat) is None
