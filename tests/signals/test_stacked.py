import numpy as np
import pytest

from campaign.signals.acquisition import Acquisition, Conditions, Sampler
from campaign.signals.butterworth import Butterworth
from campaign.signals.stacked import stacked, waveforms
from campaign.signals.streams import Streams
from campaign.signals.waveforms import Phases
from campaign.standard.registry import KINDS
from campaign.standard.rules import Rules

RULES = Rules("2018", "M", 50.0, 50)


@pytest.mark.parametrize("anti_alias", ["ideal", "none", Butterworth(order=3, cutoff=300)], ids=str)
@pytest.mark.parametrize("name", [name for name in KINDS if name not in ("trajectory", "custom")])
def test_stacked_signals_are_those_of_the_grid(name, anti_alias):
    kind, conditions, samples = KINDS[name](), Conditions(phases=3, anti_alias=anti_alias), range(380, 420)
    points = kind.points(RULES)
    signals = [kind.scenario(RULES, point).runs[-1] for point in (points[0], points[len(points) // 2], points[-1])]
    phases = Phases.of(np.random.default_rng(1).uniform(0, 6, (3, 2 + max(1, len(signals[0].tones)))))
    x, truth = waveforms(signals, phases, conditions, 800, samples), stacked(signals).truth(np.arange(3.0), phases, 1)
    for k, signal in enumerate(signals):
        own = Phases(*(column[k : k + 1] for column in phases))
        sampler = Sampler(
            signal, conditions, Acquisition(), sampling_rate=800, samples=samples, streams=Streams(0, {}, 800)
        )
        np.testing.assert_allclose(x[k], sampler.records(range(1), own)[0], atol=1e-11)
        for ours, theirs in zip(truth, signal.truth(np.arange(3.0), own, 1), strict=True):
            np.testing.assert_allclose(ours[k], theirs[0], atol=1e-12)


def test_long_filtered_ramps_agree_with_short_stretches_of_them():
    """A long record is computed in blocks, of which the first ones here come before any corner."""
    kind, conditions = KINDS["ramp"](), Conditions(anti_alias=Butterworth(order=4, cutoff=350))
    signals = [kind.scenario(RULES, point).runs[0] for point in kind.points(RULES)]
    phases, samples = Phases.of(np.ones((len(signals), 3))), range(-10_000, 30_000)
    short = [waveforms(signals, phases, conditions, 2000, samples[k : k + 5000]) for k in range(0, 40_000, 5000)]
    np.testing.assert_array_equal(waveforms(signals, phases, conditions, 2000, samples), np.concatenate(short, -1))
