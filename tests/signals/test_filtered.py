"""Every kind of fundamental behind a Butterworth filter, against a numerical convolution."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import signal as scipy_signal

from campaign.signals.acquisition import Acquisition, Conditions, Sampler
from campaign.signals.butterworth import Butterworth
from campaign.signals.fundamentals import (
    Modulated,
    RampedFrequency,
    Recorded,
    Steady,
    Step,
    SteppedFrequency,
    SteppedRocof,
)
from campaign.signals.streams import Streams
from campaign.signals.waveforms import Phases, Scaling, Signal

RATE, SAMPLES, STREAMS = 800, range(-20, 180), Streams(1, {}, 800)
PHASES = Phases.repeated([0.7, 1.9, 0], 1)
ROWS = np.array([0, 0.02, 0.04, 0.0401, 0.0402, 0.06, 0.15, 0.2])
NOISE = np.random.default_rng(1).normal(size=(2, len(ROWS)))
CASES = {  # a signal and its corners
    "modulation": (Signal(50, Modulated(5, 0.1, 0.1)), []),
    "deep modulation": (Signal(50, Modulated(0.5, 0, 30)), []),
    "ramp": (Signal(50, RampedFrequency(1, 0.1)), [0, 0.2]),
    "fast ramp": (Signal(50, RampedFrequency(-100, 5)), [0, 0.1]),
    "step": (Signal(50, Step(0.02, 0.1, 0.2)), [0.02]),
    "frequency step": (Signal(50, SteppedFrequency(0.0203, -2, 3)), [0.0203]),
    "rocof step": (Signal(50, SteppedRocof(0.02, 1, -3)), [0.02]),
    "dip": (Signal(50, Steady(2), scalings=(Scaling(0.3j, 0.02, 0.031),) * 3), [0.02, 0.031]),
    "trajectory": (Signal(50, Recorded(ROWS, 1 + 0.02 * NOISE[0], 1 + 0.05 * NOISE[1])), ROWS),
}


def sampled(signal, design, jitter, samples=SAMPLES):
    keys = {"sampling_rate": RATE, "samples": samples, "streams": STREAMS}
    return Sampler(signal, Conditions(anti_alias=design), Acquisition(jitter=jitter), **keys).records([0], PHASES)[0, 0]


def convolved(signal, corners, design, time):
    """The true wave times SciPy's impulse response, by Gauss-Legendre quadrature between the corners."""
    scale = 2 * np.pi * design.cutoff
    residues, poles, _ = scipy_signal.residue(*scipy_signal.butter(design.order, 1, analog=True))
    longest = -30 / poles.real.max() / scale
    ages = [time - corner for corner in corners if 0 < time - corner < longest]
    edges = np.unique([*np.arange(0, longest, 6 / scale), longest, *ages])
    nodes, weights = np.polynomial.legendre.leggauss(16)
    half = np.diff(edges)[:, None] / 2
    age = (edges[:-1, None] + half * (1 + nodes)).ravel()
    impulse = scale * (np.exp(scale * age[:, None] * poles) @ residues).real
    return np.sqrt(2) * signal.truth(time - age, PHASES, 1).phasor[0].real @ (impulse * (half * weights).ravel())


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(
    ("order", "cutoff"),
    [(1, 50), (4, 300), (12, 50)]
    + [pytest.param(order, 3000 if order % 3 == 0 else 60, marks=pytest.mark.slow) for order in range(1, 13)],
)
def test_samples_are_the_convolution_with_the_impulse_response(name, order, cutoff):
    (signal, corners), design = CASES[name], Butterworth(order=order, cutoff=cutoff, calibrated=False)
    chosen = [0, 21, 36, 37, 46, 53, 101, 181, 199]
    for jitter in (0, 1e-4):
        t = np.array(SAMPLES) / RATE + STREAMS.normal([0], range(1), SAMPLES, 1e-4)[0, 0] * (jitter > 0)
        expected = [convolved(signal, corners, design, time) for time in t[chosen]]
        np.testing.assert_allclose(sampled(signal, design, jitter)[chosen], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("jitter", [0, 1e-5])
@pytest.mark.parametrize(("order", "cutoff"), [(2, 1000), (7, 80)])
def test_a_sample_does_not_depend_on_where_its_record_begins(name, jitter, order, cutoff):
    signal, design = CASES[name][0], Butterworth(order=order, cutoff=cutoff)
    blocks = [sampled(signal, design, jitter, range(*ends)) for ends in pairwise([-20, -3, 17, 18, 131, 170, 180])]
    np.testing.assert_array_equal(np.concatenate(blocks), sampled(signal, design, jitter))
