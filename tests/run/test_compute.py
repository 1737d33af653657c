"""The runner's own error is nil, and its numbers depend on nothing that they should not."""

import math

import numpy as np
import pytest

import campaign
from campaign.report.content import Report
from tests.helpers import assert_same_results, records, spec_of, submit_here, worst, write

EXACT = """
import numpy as np

def estimate(x, sampling_rate, nominal_frequency, gain=1.0, offset=0.0):
    # A tone obeys x[n - m] + x[n + m] = 2 cos(m w) x[n], which gives w; a linear fit then gives the phasor.
    m = 30
    w = np.arccos(x[m:-m] @ (x[: -2 * m] + x[2 * m :]) / (2 * x[m:-m] @ x[m:-m])) / m
    n = np.arange(len(x)) - (len(x) - 1) / 2
    a, b = np.linalg.lstsq(np.c_[np.cos(w * n), -np.sin(w * n)], x)[0]
    return gain * (a + 1j * b) / np.sqrt(2), w * sampling_rate / (2 * np.pi) + offset, 0.0
"""
BETWEEN_SAMPLES = {"nominal_frequency": 60, "sampling_rate": 10_000, "reporting_rate": 60, "duration": 0.5}
TONES = {"kind": "frequency", "frequency": [55, 59.3, 60, 65]}


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("window", [{"cycles": 2}, {"length": 300}])
def test_an_exact_estimator_scores_nothing(tmp_path, window, phases):
    write(tmp_path / "exact.py", EXACT)
    found = worst({"algorithm": "exact.py:estimate", **window}, TONES, phases=phases, **BETWEEN_SAMPLES)
    assert max(found[name] for name in ("tve", "fe", "rfe", "magnitude_error", "phase_error")) < 1e-9


def test_planted_errors_score_just_that(tmp_path):
    write(tmp_path / "exact.py", EXACT)
    estimator = {"algorithm": "exact.py:estimate", "cycles": 2, "gain": 1.004, "offset": 0.003}
    found = worst(estimator, TONES, **BETWEEN_SAMPLES)
    names = ("tve", "tve_mean", "magnitude_error", "phase_error", "fe", "fe_mean")
    assert [found[name] for name in names] == pytest.approx([0.4, 0.4, 0.004, 0, 0.003, 0.003], abs=1e-9)


@pytest.mark.parametrize("kind", ["frequency", "magnitude", "ramp", "phase_step"])
@pytest.mark.parametrize("quantity", [0, 1, 2])
@pytest.mark.slow
def test_one_nan_fails_even_where_it_has_no_limit(tmp_path, kind, quantity):
    write(
        tmp_path / "once.py",
        f"""
        calls = 0

        def estimate(x, sampling_rate, nominal_frequency):
            global calls
            calls += 1
            found = [1.0, 50.0, 0.0]
            found[{quantity}] *= float("nan") if calls == 57 else 1  # once in each trial, after its lead-in of 50
            return found
        """,
    )
    metric, lifted = ("tve", "fe", "rfe")[quantity], dict.fromkeys(("tve", "fe", "rfe"), math.inf)
    few_points = {
        "frequency": {"frequency": [49, 51]},
        "magnitude": {"magnitude": [0.9, 1.1], "limits": lifted},
        "ramp": {"span": 0.5},
        "phase_step": {"shifts": 4},
    }
    test = {"kind": kind} | few_points[kind]
    submit_here(spec_of({"algorithm": "once.py:estimate", "cycles": 2}, test, duration=1), "out.zarr")
    tree = campaign.open_results("out.zarr")
    assert np.isinf(tree[f"P/50fps/{kind}"][metric]).all()
    assert Report(tree).verdicts[0].verdict == "fail"


def test_a_quantity_not_provided_is_marked_and_never_passes():
    submit_here(spec_of({"algorithm": "tft", "order": 1}, {"kind": "frequency", "frequency": 50}), "out.zarr")
    rows = campaign.summarize(campaign.open_results("out.zarr")).set_index("metric")
    assert rows.loc[["tve", "fe", "rfe"], ["provided", "verdict"]].values.tolist() == [
        [True, "pass"],
        [True, "pass"],
        [False, "fail"],
    ]


NOISY = {"acquisition": {"snr_db": 60, "jitter": 1e-6, "adc_bits": 14}, "duration": 0.3}
TESTS = [
    {"kind": "harmonic", "order": [2, 3]},
    {"kind": "pm", "modulation_frequency": 2},
    "ramp",
    {"kind": "phase_step", "shifts": 3},
]


def test_numbers_do_not_depend_on_the_size_of_work_units(tmp_path):
    spec = spec_of(["tltft", "cs_tfm", "iterative_ipdft", "reference_p"], TESTS, trials=5, **NOISY)
    submit_here(spec, "large.zarr", unit_seconds=100)
    submit_here(spec, "small.zarr", unit_seconds=1e-6)
    assert_same_results(tmp_path / "large.zarr", tmp_path / "small.zarr")


def test_numbers_do_not_depend_on_other_estimators_more_trials_or_names():
    alone = records(spec_of("ipdft", TESTS, **NOISY))
    renamed = [{"kind": "harmonic", "order": [2, 3, 4], "name": "other"}]
    together = records(spec_of(["tltft", "ipdft"], TESTS + renamed, trials=4, **NOISY))
    for cell, values in alone.items():
        np.testing.assert_array_equal(values["fe"], together[cell]["fe"][:, :2])
    np.testing.assert_array_equal(
        alone["P/50fps/harmonic", "ipdft"]["fe"], together["P/50fps/other", "ipdft"]["fe"][:2, :2]
    )


def test_trials_and_seeds_differ_and_zero_phases_do_not():
    def fe(**keys):
        (cell,) = records(spec_of("tft", {"kind": "frequency", "frequency": 48}, duration=0.02, **keys)).values()
        return set(cell["fe"].ravel())

    assert len(fe() | fe(seed=2)) == 4
    assert len(fe(initial_phase="zero") | fe(initial_phase="zero", seed=2)) == 1


def test_latency_is_the_reach_of_the_window_and_may_equal_its_limit():
    submit_here(spec_of({"algorithm": "tltft", "cycles": [3, 4, 5]}, "latency", sampling_rate=8000), "out.zarr")
    rows = campaign.summarize(campaign.open_results("out.zarr"))
    assert rows[["value", "verdict"]].values.tolist() == [[0.03, "pass"], [0.04, "pass"], [0.05, "fail"]]
