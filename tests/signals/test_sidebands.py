"""Modulation as a sum of tones, against Bessel functions and the standard's formula."""

import numpy as np
import pytest
from scipy.special import jv

from campaign.signals.acquisition import Acquisition, Conditions, Sampler
from campaign.signals.fundamentals import Modulated
from campaign.signals.sidebands import Sidebands
from campaign.signals.streams import Streams
from campaign.signals.waveforms import Signal


@pytest.mark.parametrize("depth", [1e-6, 0.1, 2.404825557695773, 10, 300])  # the third is a zero of J0
def test_the_levels_of_phase_modulation_are_bessel_functions(depth):
    found = Sidebands.of(Modulated(2, 0, depth), 50)
    np.testing.assert_allclose(found.levels, (-1j) ** (found.orders % 4) * jv(found.orders, depth), rtol=0, atol=3e-14)
    assert abs(jv(found.orders[-1] + 1, depth)) < 2e-13


def test_amplitude_modulation_is_three_tones():
    found = Sidebands.of(Modulated(2, 0.1, 0), 50)
    assert found.frequencies.tolist() == [48, 50, 52]
    np.testing.assert_allclose(found.levels, [0.05, 1, 0.05])


@pytest.mark.parametrize(("kx", "ka"), [(0, 0), (0.1, 0), (0, 0.1), (0.1, 0.1), (0.5, 10), (0.5, 10.5)])
def test_samples_follow_the_formula_whatever_trials_are_made_with_them(kx, ka):
    streams, samples = Streams(1, {}, 800), range(-70, 1500)
    keys = {"sampling_rate": 800, "samples": samples, "streams": streams}
    sampler = Sampler(Signal(50, Modulated(1.7, kx, ka)), Conditions(phases=3), Acquisition(), **keys)
    phases = streams.phases(range(9))
    x, t = sampler.records(range(9), phases), np.array(samples) / 800
    turn = 2 * np.pi * 1.7 * t + phases.modulation[:, None]
    carrier = 2 * np.pi * (50 * t - np.arange(3)[:, None] / 3) + phases.fundamental[:, None]
    expected = 2**0.5 * (1 + kx * np.cos(turn)) * np.cos(carrier + ka * np.cos(turn - np.pi))
    np.testing.assert_allclose(x, expected, rtol=0, atol=2e-12)  # angles up to 600 rad, each rounded to 1e-13
    np.testing.assert_array_equal(sampler.records([4], phases.rows(slice(4, 5))), x[4:5])
