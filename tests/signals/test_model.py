"""Many tones, an offset and a course per phase, against the formula written out and a simulated filter."""

import numpy as np
import pytest
from scipy import signal as scipy_signal

from campaign.signals.acquisition import Acquisition, Conditions, Sampler
from campaign.signals.butterworth import Butterworth
from campaign.signals.fundamentals import Steady, SteppedFrequency
from campaign.signals.stacked import stacked, waveforms
from campaign.signals.streams import Streams
from campaign.signals.waveforms import Offset, Phases, Scaling, Signal, Tone

PHASES = Phases.repeated([0.7, 0, 1.0, 2.0, 3.0], 1)
SAMPLES = range(-80, 320)
T = np.array(SAMPLES) / 1600
SHIFTS = -2 * np.pi / 3 * np.arange(3)[:, None]


def everything(gain=0.5j):
    tones = (Tone(147, 0.05, 3), Tone(980, 0.1, 20), Tone(245, 0.06, 5))
    scalings = (Scaling(gain), Scaling(0.2, 0.05, 0.1), Scaling())
    return Signal(50, SteppedFrequency(0.02, -1, 2), tones, offsets=(Offset(0.1, 0.03),), scalings=scalings)


def sampled(signal, **conditions):
    conditions = Conditions(phases=3, **conditions)
    keys = {"sampling_rate": 1600, "samples": SAMPLES, "streams": Streams(1, {}, 1600)}
    return Sampler(signal, conditions, Acquisition(), **keys).records([0], PHASES)[0]


def test_samples_and_positive_sequence_are_the_formulas():
    factors = np.array([np.full(len(T), 0.5j), np.where((T >= 0.05) & (T < 0.1), 0.2, 1), np.ones(len(T))])
    phasors = factors * np.exp(1j * (2 * np.pi * (49 * T + 2 * np.maximum(T - 0.02, 0)) + 0.7 + SHIFTS))
    x = phasors.real + 0.05 * np.cos(2 * np.pi * 147 * T + 1 + 3 * SHIFTS)
    x += 0.06 * np.cos(2 * np.pi * 245 * T + 3 + 5 * SHIFTS)  # the tone at 980 Hz is over half the sampling rate
    x[0] += 0.1 * np.exp(-T / 0.03) * (T >= 0)
    np.testing.assert_allclose(sampled(everything()), np.sqrt(2) * x, atol=1e-12)

    a = np.exp(2j * np.pi / 3)
    np.testing.assert_allclose(everything().truth(T, PHASES, 3).phasor[0], [1, a, a * a] @ phasors / 3, atol=1e-12)
    np.testing.assert_allclose(everything().truth(T, PHASES, 1).phasor[0], phasors[0], atol=1e-12)


@pytest.mark.parametrize("anti_alias", ["ideal", Butterworth(order=3, cutoff=300)])
def test_the_search_gets_the_same_samples_and_truth(anti_alias):
    signals, phases = [everything(), everything(0.9)], Phases(*(np.repeat(column, 2, 0) for column in PHASES))
    x = waveforms(signals, phases, Conditions(phases=3, anti_alias=anti_alias), 1600, SAMPLES)
    truth = stacked(signals).truth(T, phases, 3).phasor
    for k, signal in enumerate(signals):
        np.testing.assert_allclose(x[k], sampled(signal, anti_alias=anti_alias), atol=1e-12)
        np.testing.assert_allclose(truth[k], signal.truth(T, PHASES, 3).phasor[0], atol=1e-12)


@pytest.mark.parametrize("time_constant", [0.03, 1 / (2 * np.pi * 300)])
def test_a_decaying_offset_passes_the_filter_as_a_simulation_says(time_constant):
    """The second time constant is that of the filter's real pole."""
    anti_alias = Butterworth(order=3, cutoff=300, calibrated=False)
    x = sampled(Signal(50, Steady(0, 0), offsets=(Offset(0.1, time_constant),)), anti_alias=anti_alias)
    b, a = scipy_signal.butter(3, 2 * np.pi * 300, analog=True)
    _, expected = scipy_signal.impulse((b, np.polymul(a, [1, 1 / time_constant])), T=T[T >= 0])
    np.testing.assert_allclose(x[0, T >= 0], 0.1 * np.sqrt(2) * expected, atol=1e-7)
    assert not x[1:].any() and not x[0, T < 0].any()
