"""Latency across the suite's signals. Each expected value is counted from the code's own windows."""

import numpy as np
import pytest
from scipy.signal import fftconvolve, lfilter, oaconvolve

from campaign.estimators.interface import Estimator, Setup
from campaign.quantities import Measurements
from campaign.run.latency.suite import worst_latency
from campaign.run.search.cell import Cell
from campaign.signals.acquisition import Acquisition, Conditions
from campaign.standard.latency import Latency
from campaign.standard.registry import Test
from campaign.standard.rules import Rules

RATE, STRIDE, LEAD_IN = 800, 16, 160
TRIANGLE = (1 - abs(np.arange(-15, 16)) / 16) / 16
CORE = 16
"""The triangle's 15 samples, and one for the central difference."""


def core(x, convolve=np.convolve, dtype=complex):
    v = np.exp(2j * np.pi / 3 * np.arange(3)) @ x * np.sqrt(2) / 3 * np.exp(-2j * np.pi * np.arange(x.shape[1]) / 16)
    v = v.astype(dtype)
    phasor = convolve(v, TRIANGLE.astype(v.real.dtype), "same").astype(complex)
    return phasor, np.gradient(np.unwrap(np.angle(phasor))) * RATE / (2 * np.pi)


def mean(values, half):
    return np.convolve(values, np.ones(2 * half + 1) / (2 * half + 1), "same")


def smoothed_if(condition, half=20, **arithmetic):
    def code(x):
        phasor, deviation = core(x, **arithmetic)
        return phasor, np.where(condition(x, phasor, deviation), mean(deviation, half), deviation)

    return code


def in_blocks(block, pole=0.0):
    def code(x):
        phasor, deviation = core(x)
        k = np.arange(len(phasor)) // block
        return phasor, lfilter([1 - pole], [1, -pole], (np.bincount(k, deviation) / np.bincount(k))[k])

    return code


def measure(code, acquisition=None):
    def estimate(x, centres):
        phasor, deviation = code(x[0])
        return Measurements(phasor[None, centres], 50 + deviation[None, centres], None)

    rules = Rules("2018", "P", 50.0, 50)
    test, estimator = Test("latency", rules, Latency()), Estimator(estimate=estimate, before=LEAD_IN, after=160)
    conditions, acquisition = Conditions(phases=3), acquisition or Acquisition()
    setup = Setup(RATE, 50, 50, converter=conditions.converter(acquisition))
    found = worst_latency(Cell(test, rules.latency_limits, conditions, acquisition, setup, estimator))
    return round(found.value * RATE), found.signal.kind


def since(values, samples):
    return values - np.roll(values, samples)


def third_harmonic(x, phasor, deviation):
    level = abs(lfilter(np.ones(16) / 16, 1, x[0] * np.exp(-6j * np.pi * np.arange(x.shape[1]) / 16)))
    return (level > 0.006) & (abs(deviation) < 0.1)


CONDITIONS = {
    "frequency": lambda x, phasor, deviation: deviation > 1.2,
    "magnitude": lambda x, phasor, deviation: abs(phasor) < 0.85,
    "harmonic": third_harmonic,
    "amplitude_modulation": lambda x, phasor, deviation: abs(since(abs(phasor), 16)) > 0.015,
    "ramp": lambda x, phasor, deviation: abs(deviation - 1.25) < 0.05,
    "phase_step": lambda x, phasor, deviation: abs(since(deviation, 8)) > 0.4,
}


@pytest.mark.parametrize("test", CONDITIONS)
def test_look_ahead_under_one_condition_is_found(test):
    assert measure(smoothed_if(CONDITIONS[test])) == (CORE + 20, test)


@pytest.mark.parametrize(("block", "pole"), [(16, 0), (20, 0), (61, 0), (23, 0.97)])
def test_every_alignment_with_a_block_is_met(block, pole):
    to_the_end = max(block - 1 - (LEAD_IN + STRIDE * report) % block for report in range(1000))
    assert measure(in_blocks(block, pole))[0] == CORE + to_the_end


def test_one_late_report_in_a_thousand_is_found():
    assert measure(smoothed_if(lambda x, *_: np.arange(x.shape[1]) == LEAD_IN + 777 * STRIDE))[0] == CORE + 20


@pytest.mark.slow
@pytest.mark.parametrize(
    ("convolve", "dtype", "bits"),
    [
        (np.convolve, np.complex64, 8),
        (fftconvolve, complex, np.inf),
        (fftconvolve, np.complex64, 12),
        (oaconvolve, np.complex64, np.inf),
        (oaconvolve, np.complex64, 8),
    ],
)
def test_rounding_neither_reads_as_look_ahead_nor_hides_it(convolve, dtype, bits):
    acquisition = Acquisition(adc_bits=bits)
    assert measure(lambda x: core(x, convolve, dtype), acquisition)[0] == CORE
    adaptive = smoothed_if(CONDITIONS["frequency"], convolve=convolve, dtype=dtype)
    assert measure(adaptive, acquisition)[0] == CORE + 20


@pytest.mark.parametrize("arithmetic", [(), (fftconvolve, np.complex64)])
def test_outputs_in_whole_steps_are_measured(arithmetic):
    def code(x):
        phasor, deviation = core(x, *arithmetic)
        return np.round(phasor, 4), np.floor(1000 * deviation) / 1000

    assert measure(code)[0] == CORE


def test_code_that_rejects_outliers_is_measured():
    def code(x):
        phasor, deviation = core(x)
        later = np.roll(deviation, -30)
        return phasor, np.where(abs(later - deviation) < 0.01, (later + deviation) / 2, np.round(deviation, 6))

    assert measure(code)[0] == CORE + 30


def test_a_mode_that_no_test_selects_does_not_count():
    assert measure(lambda x: core(x / 2 if abs(x).max() > 3 else x))[0] == CORE


@pytest.mark.parametrize("scale", [np.std, np.max])
def test_code_that_reads_the_whole_record_is_far_over_any_limit(scale):
    assert measure(lambda x: core(x / scale(x)))[0] >= 10 * STRIDE
