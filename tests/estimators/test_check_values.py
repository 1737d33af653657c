"""Figures from separate implementations of the standard's models and of the iterative IpDFT."""

import numpy as np
import pytest

from campaign.estimators.tltft import bin_offset
from tests.helpers import records, spec_of, worst


def triple(found):
    return found["tve"], found["fe"], found["rfe"]


def printed(*texts):
    """To the last digit given, allowing 1 % more for a different sample of the phases."""
    return tuple(pytest.approx(float(t), abs=0.5 * 10 ** -len(t.partition(".")[2]) + 0.01 * float(t)) for t in texts)


def model(name, test, **keys):
    return worst(
        f"reference_{name.lower()}", test, **{"class": name, "phases": 3, "standard": "2014", "trials": 1} | keys
    )


@pytest.mark.parametrize(
    ("name", "tve", "modulation"),
    [("P", "0.0025", ("0.052", "0.0011", "0.013")), ("M", "0.113", ("0.023", "0.0009", "0.024"))],
)
def test_reference_models_in_steady_state_and_modulation(name, tve, modulation):
    assert (model(name, "frequency", duration=0.2)["tve"],) == printed(tve)
    assert triple(model(name, "phase_modulation", duration=1, trials=20)) == printed(*modulation)


def test_reference_m_out_of_band():
    """RFE peaks on a sidelobe between two of the standard's interferers, where it gives 1.91."""
    assert triple(model("M", "out_of_band", duration=1))[:2] == printed("0.037", "0.0068")
    fine = [{"start": 10, "stop": 25, "step": 0.25}, {"start": 75, "stop": 100, "step": 0.25}]
    assert (model("M", {"kind": "out_of_band", "interferer": fine}, duration=1)["rfe"],) == printed("2.0")


@pytest.mark.parametrize(
    ("name", "times", "overshoot"), [("P", (0.0275, 0.040, 0.040), 0), ("M", (0.070, 0.177, 0.180), 5.9)]
)
@pytest.mark.parametrize("shifts", [20, 80])
def test_reference_models_step_metrics(name, times, overshoot, shifts):
    """At 800 samples/s the response is a staircase, and the check values are whole stairs of 1.25 ms.

    Equivalent-time points 1 / (50 * shifts) s apart can miss each end of that span by up to their spacing.
    """
    steps = [model(name, {"kind": kind, "shifts": shifts}) for kind in ("magnitude_step", "phase_step")]
    found = {metric: max(step[metric] for step in steps) for metric in steps[0]}
    assert [found[f"{m}_response_time"] for m in ("tve", "fe", "rfe")] == pytest.approx(times, abs=2 / (50 * shifts))
    assert found["overshoot"] == pytest.approx(overshoot, abs=0.05)
    assert found["delay_time"] <= 1 / 800


def test_reference_m_fed_one_phase_fails_off_nominal():
    assert triple(model("M", "frequency", phases=1, trials=3))[1:] == printed("0.057", "41")


@pytest.mark.parametrize("rate", [10, 25, 50, 100])
def test_the_2011_m_model_fails_its_own_out_of_band_limits(rate):
    found = model("M", "out_of_band", standard="2011", reporting_rate=rate, duration=1)
    assert found["fe"] > 0.01
    assert found["rfe"] > 0.1


def test_reference_m_keeps_its_duration_at_another_rate():
    assert model("M", "latency", sampling_rate=8000)["latency"] == pytest.approx(71 / 800 + 1 / 8000)


@pytest.mark.parametrize("cycles", [2, 5, 7])
def test_the_mir_interpolation_is_exact_beyond_half_a_bin(cycles):
    n, offsets = np.arange(-2000, 2001), np.linspace(-0.75, 0.75, 30)
    window = 4 * cycles**2 + (4 * cycles**2 - 1) * np.cos(2 * np.pi * n / len(n))
    bins = np.array([np.abs(np.exp(2j * np.pi * np.outer(offsets - k, n) / len(n)) @ window) for k in (-1, 0, 1)])
    np.testing.assert_allclose(bin_offset(bins, cycles), offsets, atol=1e-6)


def test_seven_cycles_fail_out_of_band_fe_only_off_nominal():
    spec = spec_of({"algorithm": "tltft", "cycles": 7}, "out_of_band", sampling_rate=8000, duration=1, **{"class": "M"})
    (cell,) = records(spec | {"trials": 4}).values()
    low, nominal, high = cell["fe"].reshape(-1, 3, 4).max(axis=(0, 2))
    assert nominal < 0.01
    assert (max(low, high),) == printed("0.0124")


def test_iterative_ipdft_check_values():
    """These are at zero phase, where no report meets the modulation's peak. Over all phases FE is 17.6 mHz."""
    keys = {"class": "M", "sampling_rate": 50_000, "duration": 0.2, "initial_phase": "zero"}
    am, pm = (
        worst("iterative_ipdft", {"kind": f"{k}_modulation", "modulation_frequency": 5}, **keys)
        for k in ("amplitude", "phase")
    )
    assert (am["tve"], *triple(pm)) == printed("0.628", "0.569", "0.0166", "4.85")


def test_iterative_ipdft_keeps_out_of_band_fe_under_5_mhz():
    assert (
        worst("iterative_ipdft", "out_of_band", sampling_rate=5000, duration=1, trials=3, **{"class": "M"})["fe"]
        < 0.005
    )


@pytest.mark.parametrize(("cycles", "expected"), [(1, ("0.0097", "0.0051", "0.53")), (2, ("0.0054", "0.0145", "0.32"))])
def test_tft_over_all_phases_at_48_hz(cycles, expected):
    found = worst({"algorithm": "tft", "cycles": cycles}, {"kind": "frequency", "frequency": 48}, trials=20)
    assert triple(found) == printed(*expected)
