import numpy as np
import pytest

from campaign.signals.acquisition import Acquisition, Conditions, Sampler
from campaign.signals.streams import Streams
from campaign.signals.waveforms import Phases
from campaign.standard.registry import KINDS
from tests.helpers import ROOT, WOBBLE, loaded, spec_of

PHASES = Phases(np.array([[0.7]]), np.array([[2.1]]), np.array([[4.0]]))


def signal_of(kind, **keys):
    if kind == "trajectory":
        keys["file"] = str(ROOT / "examples/inter_area_synthetic.csv")
    if kind == "custom":
        keys |= WOBBLE
    if kind == "dip":
        keys["depth"] = 0.8  # a dead input has no phase
    (group,) = loaded(spec_of(test={"kind": kind, **keys}, sampling_rate=20000, phases=3, **{"class": "M"})).groups
    return group.test.scenario(group.points[-1]).runs[-1]


def samples_of(signal, phases=1, n=range(-50, 6000)):
    sampler = Sampler(
        signal, Conditions(phases=phases), Acquisition(), sampling_rate=8000, samples=n, streams=Streams(1, {}, 8000)
    )
    return np.array(n) / 8000, sampler.records([0], PHASES)[0]


@pytest.mark.parametrize("kind", KINDS)
def test_truth_agrees_with_numerical_derivatives_of_its_phase(kind):
    # The times take in the lead-in and a ramp's tail, and keep clear of corners and steps.
    signal, t, h = signal_of(kind), np.arange(-1, 12, 0.1) + 0.0437, 2e-4
    before, now, after = (signal.truth(t + k * h, PHASES, 1) for k in (-1, 0, 1))
    back, ahead = np.angle(now.phasor / before.phasor), np.angle(after.phasor / now.phasor)
    # The differences' own error is h**2 / 6 times the next derivative: 3e-6 Hz and 5e-5 Hz/s at 5 Hz.
    np.testing.assert_allclose(now.frequency, (ahead + back) / (4 * np.pi * h), atol=1e-5, rtol=0)
    np.testing.assert_allclose(now.rocof, (ahead - back) / (2 * np.pi * h**2), atol=1e-4, rtol=0)


@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"harmonic", "out_of_band", "distortion", "offset"}))
def test_samples_are_the_real_part_of_the_true_phasor(kind):
    signal = signal_of(kind)
    t, x = samples_of(signal)
    np.testing.assert_allclose(x, np.sqrt(2) * signal.truth(t, PHASES, 1).phasor.real, atol=1e-11)


def test_modulation_is_the_standards_formula():
    t, (x,) = samples_of(signal_of("combined_modulation", modulation_frequency=3))
    wt = 2 * np.pi * 3 * t + 2.1
    expected = np.sqrt(2) * (1 + 0.1 * np.cos(wt)) * np.cos(2 * np.pi * 50 * t + 0.1 * np.cos(wt - np.pi) + 0.7)
    np.testing.assert_allclose(x, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "keys", "frequency", "sequence"),
    [("harmonic", {"order": 5}, 255, 5), ("out_of_band", {"interferer": 20}, 20, 1)],
)
def test_three_phases_are_balanced_and_a_tone_has_its_sequence(kind, keys, frequency, sequence):
    t, x = samples_of(signal_of(kind, frequency=51, **keys), phases=3)
    shift = np.array([[0], [-2 * np.pi / 3], [2 * np.pi / 3]])
    tone = 0.1 * np.cos(2 * np.pi * frequency * t + 4.0 + sequence * shift)
    np.testing.assert_allclose(x, np.sqrt(2) * (np.cos(2 * np.pi * 51 * t + 0.7 + shift) + tone), atol=1e-11)


def test_a_ramp_is_continuous_at_both_corners():
    truth = signal_of("ramp").truth(np.array([-1e-9, 1e-9, 10 - 1e-9, 10 + 1e-9]), PHASES, 1)
    np.testing.assert_allclose(truth.frequency[0], [45, 45, 55, 55])
    np.testing.assert_allclose(truth.phasor[0, ::2], truth.phasor[0, 1::2], atol=1e-6)
