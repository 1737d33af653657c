"""Many records through many builds at once, against the sampler, which makes one at a time."""

import numpy as np
import pytest

from campaign.signals.acquisition import Sampler
from campaign.signals.hardware import Hardware
from campaign.signals.stacked_hardware import waveforms_through
from campaign.signals.streams import Streams
from campaign.signals.waveforms import Phases
from tests.helpers import ROOT, loaded, spec_of

TOLERANCES = {"clock_offset": 1e-5, "clock_drift": 100, "channel_gain": 0.003, "channel_phase": 0.002}
TOLERANCES["channel_offset"] = 0.004
TESTS = [
    *("frequency", "phase", "harmonic", "out_of_band", "combined_modulation", "ramp", "magnitude_step", "phase_step"),
    *("unbalance", "distortion", "frequency_step", "rocof_step"),
    {"kind": "offset", "time_constant": [0.05, 0.1]},
    {"kind": "dip", "hit": "b"},
    {"kind": "trajectory", "file": str(ROOT / "examples/inter_area_synthetic.csv")},
]


@pytest.mark.parametrize("anti_alias", ["ideal", {"order": 3, "cutoff": 300}], ids=["ideal", "butterworth"])
@pytest.mark.parametrize("test", TESTS, ids=lambda test: test if isinstance(test, str) else test["kind"])
def test_each_row_is_what_the_sampler_makes(test, anti_alias):
    fixed = {"anti_alias": anti_alias, "channel_delay": {"b": 52e-6, "c": 104e-6}}
    spec = loaded(spec_of("dft", test, phases=3, acquisition=TOLERANCES | fixed))
    (group,), streams, samples = spec.groups, Streams(1, {}, 800), range(-40, 900)
    points = [group.points[0], group.points[len(group.points) // 2], group.points[-1], group.points[-1]]
    signals = [group.test.scenario(point).runs[-1] for point in points]
    builds = [Hardware.drawn(TOLERANCES, 3, streams, trial) for trial in (0, 1, 1)] + [Hardware.ideal(3)]
    phases = spec.conditions.initial_phases(streams, range(4), len(signals[0].tones))
    found = waveforms_through(builds, signals, phases, spec.conditions, 800, samples)
    for row, (signal, build) in enumerate(zip(signals, builds, strict=True)):
        keys = {"sampling_rate": 800, "samples": samples, "streams": streams, "hardware": build}
        own = Phases(*(column[row : row + 1] for column in phases))
        (expected,) = Sampler(signal, spec.conditions, spec.acquisitions[0], **keys).records([0], own)
        np.testing.assert_allclose(found[row], expected, atol=1e-10)
