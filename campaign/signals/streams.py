"""Random numbers that have an address: (seed, test point, sampling rate, trial, stream, sample).

The numbers for any samples of any trial can be drawn by themselves. So no number depends on how the work is cut up, or
on how much lead-in another estimator needs. The only generator output used is PCG64DXSM's raw stream, which NumPy keeps
the same across versions; its distributions carry no such promise.
"""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from campaign.signals.waveforms import Phases

_BLOCK = 512
"""Normal deviates come in blocks aligned to sample 0, so that the transform runs on contiguous memory."""

# Odd strides with no pattern in their bits (fractions of the golden ratio and of sqrt(3)) place the
# trials and streams far apart on the generator's cycle of 2**128.
_TRIAL_STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835
_STREAM_STRIDE = 0xBB67AE8584CAA73B25742D7078B83B89
_PHASE_STREAM = -1


class Streams:
    """All the random numbers of one test point at one sampling rate."""

    def __init__(self, seed: int, point: Mapping[str, float], sampling_rate: float) -> None:
        """Choose the random numbers that belong to the campaign's `seed`, a test `point` and a sampling rate."""
        self._address = [seed, sorted((axis, float(value)) for axis, value in point.items()), float(sampling_rate)]
        self._position = 0
        """How many words the generator has advanced from its seeded state."""

    @cached_property
    def _generator(self) -> np.random.PCG64DXSM:
        """The random generator, seeded with a hash of the campaign's seed, the test point and the sampling rate.

        Splitting the hash into words here is faster than in NumPy.
        """
        digest = hashlib.sha256(json.dumps(self._address).encode()).digest()
        return np.random.PCG64DXSM(np.frombuffer(digest[::-1], "<u4"))

    def _raw(self, trial: int, stream: int, first: int, count: int) -> NDArray[np.uint64]:
        """Return `count` random 64-bit words of one stream of one trial, from the word numbered `first`.

        The generator jumps to that place, so the words do not depend on what was drawn before.
        """
        position = trial * _TRIAL_STRIDE + stream * _STREAM_STRIDE + first
        self._generator.advance((position - self._position) % 2**128)
        self._position = position + count
        return self._generator.random_raw(count)

    def phases(self, trials: Sequence[int], tones: int = 1) -> Phases:
        """Draw each trial's initial phases of the fundamental, the modulation and the tones, uniform in [0, 2 pi)."""
        raw = np.array([self._raw(trial, _PHASE_STREAM, 0, 2 + tones) for trial in trials])
        return Phases.of((raw >> 11) * (2 * np.pi / 2**53))  # the top 53 bits, which a double holds exactly

    def uniform(self, trial: int, stream: int, count: int) -> NDArray[np.float64]:
        """Draw the first `count` numbers of one stream of one trial, uniform in [-1, 1)."""
        return np.asarray((self._raw(trial, stream, 0, count) >> 11) * 2.0**-52 - 1, np.float64)

    def normal(self, trials: Sequence[int], streams: range, samples: range, deviation: float) -> NDArray[np.float32]:
        """Draw Gaussian noise with this standard `deviation`, in the shape (trials, streams, samples).

        The sample numbers may be negative.

        This is the Box-Muller transform in single precision, which vectorises well. The tails end at 6.6
        standard deviations, a chance of 3e-11.
        """
        first_block, skip = divmod(samples.start, _BLOCK)
        blocks = math.ceil((skip + len(samples)) / _BLOCK)
        pairs = _BLOCK // 2
        raw = [self._raw(trial, stream, first_block * pairs, blocks * pairs) for trial in trials for stream in streams]
        words = raw[0] if len(raw) == 1 else np.concatenate(raw)
        halves = words.view(np.int32).reshape(-1, 2, pairs)
        radius, angle = halves[:, 0].astype(np.float32), halves[:, 1].astype(np.float32)

        np.abs(radius, out=radius)
        radius += 0.5
        radius *= 2.0**-31
        np.log(radius, out=radius)
        radius *= -2
        np.sqrt(radius, out=radius)
        radius *= deviation
        angle *= np.pi * 2.0**-31

        noise = np.empty(halves.shape, np.float32)
        np.multiply(radius, np.cos(angle), out=noise[:, 0])
        np.multiply(radius, np.sin(angle, out=angle), out=noise[:, 1])
        return noise.reshape(len(trials), len(streams), -1)[..., skip : skip + len(samples)]
