"""Tolerances of the clock and the channels, against arithmetic and a plain second implementation."""

from itertools import product

import numpy as np
import pytest

import campaign
from campaign.errors import InputError
from campaign.signals.acquisition import Acquisition, Conditions, Sampler
from campaign.signals.butterworth import Butterworth
from campaign.signals.channel_delay import ChannelDelay
from campaign.signals.fundamentals import Modulated, Steady
from campaign.signals.hardware import Hardware, most_unbalanced
from campaign.signals.streams import Streams
from campaign.signals.waveforms import Phases, Signal, Tone
from tests.helpers import cli, spec_of, submit_here

ALL = {"clock_offset": 1e-5, "clock_drift": 100.0, "channel_gain": 0.003, "channel_phase": 0.002}
WITH_OFFSET = ALL | {"channel_offset": 0.004}
SCAN = (2e-5, 7e-5, 1.2e-4)
NOMINAL = {"kind": "magnitude", "magnitude": 1}


@pytest.mark.parametrize(
    ("names", "delays"),
    [
        (list(WITH_OFFSET), (0, 0, 0)),
        (["clock_offset"], (0, 0, 0)),
        (["channel_phase"], (0, 0, 0)),
        ([*WITH_OFFSET, "jitter"], SCAN),
        (["jitter"], SCAN),
        ([], SCAN),
    ],
)
@pytest.mark.parametrize("case", ["steady", "filtered", "modulated"])
@pytest.mark.parametrize("count", [1, 3])
def test_samples_agree_with_a_plain_loop(names, delays, case, count):
    tolerances, streams, design = (
        {name: (WITH_OFFSET | {"jitter": 1e-6})[name] for name in names},
        Streams(1, {}, 800),
        Butterworth(order=2, cutoff=200),
    )
    signal = Signal(50, Modulated(2, 0.1, 0) if case == "modulated" else Steady(1.5), (Tone(130, 0.1, 2),))
    delay = ChannelDelay(**dict(zip("abc", delays, strict=True))) if any(delays) else None
    conditions = Conditions(phases=count, anti_alias=design if case == "filtered" else "ideal", channel_delay=delay)
    jitter = streams.normal([4], range(1), range(-9, 900), tolerances.get("jitter", 0))[0, 0].tolist()
    sampler = Sampler(
        signal, conditions, Acquisition(**tolerances), sampling_rate=800, samples=range(-9, 900), streams=streams
    )
    (x,), drawn = sampler.records([4], Phases.repeated([0.3, 0, 1], 1)), Hardware.drawn(tolerances, count, streams, 4)
    gains = design.gain(np.array([51.5, 130]), 50) if case == "filtered" else (1, 1)
    for k, n in product(range(count), range(0, x.shape[1], 7)):
        second, shown = divmod((n - 9) / 800, 1)
        t = (
            second
            + shown / (1 + drawn.clock_drift[0] / 1e6)
            + drawn.clock_offset[0]
            + jitter[n]
            + delays[k]
            - drawn.channel_phase[k] / (100 * np.pi)
        )
        size, frequency = (1 + 0.1 * np.cos(4 * np.pi * t), 50) if case == "modulated" else (1, 51.5)
        wave = size * gains[0] * np.exp(1j * (2 * np.pi * (frequency * t - k / 3) + 0.3))
        wave += 0.1 * gains[1] * np.exp(1j * (2 * np.pi * (130 * t - 2 * k / 3) + 1))
        assert abs(x[k, n] - 2**0.5 * ((1 + drawn.channel_gain[k]) * wave.real + drawn.channel_offset[k])) < 1e-11


def test_draws_are_even_and_independent():
    draws = np.array(
        [sum(Hardware.drawn(dict.fromkeys(WITH_OFFSET, 1), 3, Streams(1, {}, 800), k), ()) for k in range(2000)]
    )
    assert abs(draws).max() <= 1
    np.testing.assert_allclose(np.cov(draws.T), np.eye(11) / 3, atol=0.03)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    ("tolerances", "tve"),
    [
        ({"clock_offset": 31.8e-6}, 2 * np.sin(np.pi * 50 * 31.8e-6)),
        (ALL | {"clock_drift": 10}, abs(1.003 * np.exp(1j * (0.002 + 100 * np.pi * (1e-5 + 0.98e-5))) - 1)),
    ],
)
@pytest.mark.slow
def test_the_search_reaches_the_worst_corner_and_replays_it(tmp_path, count, tolerances, tve):
    store = tmp_path / "s.zarr"
    submit_here(spec_of("reference_p", NOMINAL, phases=count, search="all", acquisition=tolerances), store)
    found = campaign.open_results(store)["P/50fps/magnitude"]
    assert found.tve.max() < found.tve_search.item() == pytest.approx(100 * tve, rel=0.01)
    replayed = cli("replay", store, "--out", tmp_path / "r.csv")
    assert replayed.exit_code == 0 and "with clock offset" in replayed.output


def test_a_drift_of_100_ppm_is_5_mhz_between_the_resets(tmp_path):
    spec = campaign.load_spec(spec_of("reference_p", NOMINAL, phases=3, acquisition={"clock_drift": 100}))
    setup, estimator = spec.groups[0].estimators[0].configure(50, 50, "2018")
    samples, fast = estimator.samples(setup, range(5, 45)), Hardware.corners({"clock_drift": 100}, 3)[0]
    keys = {"sampling_rate": 800, "samples": samples, "streams": Streams(1, {}, 800), "hardware": fast}
    x = Sampler(Signal(50, Steady()), spec.conditions, spec.acquisitions[0], **keys).records(
        [0], Phases.repeated([0] * 3, 1)
    )
    np.testing.assert_allclose(estimator.run(setup, range(5, 45), x, samples.start).frequency - 50, -0.005, rtol=0.01)


@pytest.mark.parametrize("names", [["channel_offset"], ["channel_gain", "channel_offset"]])
def test_the_most_unbalanced_corner_has_unequal_offsets(names):
    """Equal offsets cancel in the space vector, so they would hide what builds up from a constant."""
    corner = most_unbalanced(Hardware.corners({name: WITH_OFFSET[name] for name in names}, 3))
    assert [len(set(getattr(corner, name))) for name in names] == [2] * len(names)


def test_a_slip_of_units_is_refused_or_mentioned():
    with pytest.raises(InputError, match=r"clock_offset.*for 1 microsecond, write 1e-6"):
        campaign.load_spec(spec_of(acquisition={"clock_offset": 1}))
    assert "for 0.5 %, write 0.005" in campaign.load_spec(spec_of(acquisition={"channel_gain": 0.5})).notices[0]
    assert not campaign.load_spec(spec_of(acquisition=ALL)).notices
