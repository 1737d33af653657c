"""One trial's samples and truth, for comparison with formulas."""

import numpy as np
import scipy.signal

import campaign
from campaign.estimators.interface import Setup
from campaign.run.trials import Trials
from campaign.signals.hardware import Hardware
from campaign.signals.stacked import waveforms
from campaign.signals.stacked_hardware import waveforms_through
from campaign.spec.load import load_waveforms
from tests.helpers import submit_here

RATE = 2000
SHIFTS = -2 * np.pi / 3 * np.arange(3)[:, None]


class Trial:
    """Trial 3 of a test's last point, in three phases, from -0.2 to 1.2 s."""

    def __init__(self, test, anti_alias="ideal"):
        keys = {"class": "P", "sampling_rate": RATE, "phases": 3, "acquisition": {"anti_alias": anti_alias}}
        spec = load_waveforms(keys | {"test": test})
        (group,), samples = spec.groups, range(-400, 2400)
        trials = Trials(
            group.test, group.points[-1], spec.conditions, spec.acquisitions[0], Setup(RATE, 50, 50), range(3, 4)
        )
        self.t, self.x = np.array(samples) / RATE, next(trials.batches(0, samples))[0]
        self.phi, self.modulation, self.psi = (column[0] for column in trials.phases)
        signal = trials.scenario.runs[0]
        self.truth = signal.truth(self.t, trials.phases, 3)
        # The search makes its short records in two other ways.
        others = [signal], trials.phases, spec.conditions, RATE, samples
        np.testing.assert_allclose(waveforms(*others)[0], self.x, atol=1e-9)
        np.testing.assert_allclose(waveforms_through([Hardware.ideal(3)], *others)[0], self.x, atol=1e-9)


def through_butterworth(formula, t, order, cutoff):
    """Simulate the analogue filter on the complex waves of a formula, at 100 times the rate, and calibrate it at 50 Hz."""
    step = 1 / RATE / 100
    fine = t[0] + step * np.arange(-20_000, 100 * len(t))
    b, a = scipy.signal.butter(order, 2 * np.pi * cutoff, analog=True)
    sections = scipy.signal.zpk2sos(*scipy.signal.bilinear_zpk(*scipy.signal.tf2zpk(b, a), 1 / step))
    waves = formula(fine - step / 2) / 2 + formula(fine + step / 2) / 2  # a jump counts half at its own instant
    return (scipy.signal.sosfilt(sections, waves)[:, 20_000::100] / scipy.signal.freqs(b, a, [100 * np.pi])[1]).real


def results_of(spec):
    submit_here(spec, "s.zarr")
    return campaign.open_results("s.zarr")
