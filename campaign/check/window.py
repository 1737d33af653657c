"""Finding how code uses the window of samples that it is given.

It may read only a part of the window, or it may treat the window as the next piece of a continuous stream.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from campaign.check.probe import CodeMistake, Probe, differing
from campaign.errors import BadKeyError
from campaign.estimators.latency import ROUNDING
from campaign.plugins.code import EstimatorError
from campaign.quantities import Floats, Integers, Measurements

_FEWEST_UNREAD = 2
"""The fewest ignored samples at an end of a window that count. One is normal, as an end weight is often zero."""
_SHORTEST_WINDOW = 3
_ZERO_WEIGHTS = ((0, 0), (0, 1), (1, 0), (1, 1), (2, 2))
"""Pairs (before, after) of samples with zero weight, which a window may need around the samples that it uses."""
_BLOCKS = 12
"""The number of consecutive windows or blocks in a test signal."""
_EXACTLY = (0.0, 0.0, 0.0)


class Change(NamedTuple):
    """Another form or window length, which gives the code just the samples that it uses, with the mistake to report."""

    probe: Probe
    mistake: CodeMistake


def _samples(probe: Probe, count: int) -> Floats:
    """Make `count` samples of an off-nominal tone with an interferer, in an array of shape (1, phases, count).

    No two windows of the signal are alike.
    """
    phase_count = 3 if probe.convention.phases == "together" else 1
    phase_shifts = np.arange(phase_count)[:, None] / 3
    cycles = probe.rules.nominal_frequency * np.arange(count) / probe.estimator_spec.sampling_rate
    fundamental = np.cos(2 * np.pi * (1.014 * cycles - phase_shifts) + 0.4)
    interferer = 0.02 * np.cos(2 * np.pi * (1.63 * cycles - phase_shifts))
    return np.asarray(np.sqrt(2) * (fundamental + interferer)[None])


def _estimates(probe: Probe, x: Floats, starts: Integers) -> Measurements:
    """Run the code on the samples `x`, with no time to settle, and return one estimate for each index in `starts`.

    `x` has the shape (1, phases, samples). If the code takes windows or blocks of samples, each index is the first
    sample of one, and a block must be one reporting interval long. If it takes single samples, each index is the sample
    at which its output is read.
    """
    _, estimator = probe.with_keys(lead_in=0).with_convention(delay=0).configured()
    return estimator.estimate(x, starts + estimator.before)


def _without_angle(estimates: Measurements) -> Measurements:
    """Return the estimates with each phasor replaced by its magnitude."""
    if estimates.phasor is None:
        return estimates
    return estimates._replace(phasor=np.abs(estimates.phasor).astype(complex))


def _are_alike(first: Measurements, second: Measurements) -> bool:
    """Tell whether two sets of estimates agree to within rounding, ignoring angles, and hold some finite value."""
    first, second = _without_angle(first), _without_angle(second)
    is_finite = any(values is not None and np.isfinite(values).any() for values in first)
    return is_finite and not differing(first, second, ROUNDING)


def takes_any_number(by_sample: Probe, by_block: Probe) -> bool:
    """Tell whether the code gives the same estimates when it is fed one sample a call as when it is fed blocks."""
    block_length = by_block.block_length
    x = _samples(by_sample, _BLOCKS * block_length)
    starts = block_length * np.arange(_BLOCKS)
    try:
        singly = _estimates(by_sample, x, starts + block_length - 1)
        return _are_alike(singly, _estimates(by_block, x, starts))
    except (EstimatorError, BadKeyError):
        return False


def as_stream(probe: Probe) -> Change | None:
    """Detect code that is given windows but expects a continuous stream. Return the change to form = "sample", or None.

    Such code keeps its own history, and gives the same estimates whether samples come singly or in blocks.
    """
    interval = probe.estimator_spec.sampling_rate / probe.rules.reporting_rate
    length = probe.window_length
    if length == interval:  # each sample is given once already
        return None
    by_sample = probe.in_form("sample")
    by_block = probe.with_keys(cycles=None, length=max(_SHORTEST_WINDOW, round(interval)))
    if not takes_any_number(by_sample, by_block):
        return None
    how = "overlap" if length > interval else "leave gaps"
    seen = f"the code keeps its own history, but windows of {length} samples, one every {interval:.4g}, {how}"
    name = 'the code takes each sample once, as with form = "sample"'
    return Change(by_sample, CodeMistake(name, seen, fixed=True, kind="window"))


def _windows(probe: Probe) -> tuple[Floats, Integers]:
    """Return test samples that fill several consecutive windows, and the index at which each window starts.

    One window is not enough, since state or rounding can hide what the code does with it.
    """
    length = probe.window_length
    return _samples(probe, _BLOCKS * length), length * np.arange(_BLOCKS)


def samples_read(probe: Probe) -> range:
    """Return the range of samples in the window that the estimate depends on, found by adding noise to each end."""
    length = probe.window_length
    x, starts = _windows(probe)
    undisturbed = _estimates(probe, x, starts)

    def reads(samples: slice) -> bool:
        disturbed = x.reshape(1, -1, len(starts), length).copy()
        generator = np.random.Generator(np.random.PCG64(0))
        disturbed[..., samples] += generator.uniform(-0.3, 0.3, disturbed.shape)[..., samples]
        try:
            return bool(differing(undisturbed, _estimates(probe, disturbed.reshape(x.shape), starts), _EXACTLY))
        except EstimatorError:
            return True

    counts = range(1, length + 1)
    unread_first = unread_last = 0
    if not reads(slice(_FEWEST_UNREAD)):
        unread_first = bisect_left(counts, True, key=lambda count: reads(slice(count)))
    if not reads(slice(-_FEWEST_UNREAD, None)):
        unread_last = bisect_left(counts, True, key=lambda count: reads(slice(-count, None)))
    return range(unread_first, length - unread_last)


def samples_taken(probe: Probe) -> int:
    """Count the samples from a window's start to the last one that the code reads. Return 0 if the code fails."""
    try:
        return samples_read(probe).stop
    except EstimatorError:
        return 0


def as_read(probe: Probe) -> Change | None:
    """Detect stateless code that reads only a part of its window, and return the change to a shorter one, or None.

    The shorter window is the shortest that gives the same estimates.
    """
    length = probe.window_length
    read = samples_read(probe)
    is_scored_rightly = read.stop == length and probe.convention.delay  # the delay accounts for the unread start
    if len(read) == length or is_scored_rightly:
        return None
    x, starts = _windows(probe)
    expected = _estimates(probe, x, starts)
    for before, after in _ZERO_WEIGHTS:
        part = range(max(0, read.start - before), min(length, read.stop + after))
        if not _SHORTEST_WINDOW <= len(part) < length:
            continue
        shorter = probe.with_keys(cycles=None, length=len(part))
        try:
            if _are_alike(expected, _estimates(shorter, x, starts + part.start)):
                seen = f"it gives the same results from {len(part)} of the {length} samples"
                name = "the code reads only a part of its window"
                return Change(shorter, CodeMistake(name, seen, fixed=True, kind="window"))
        except EstimatorError:
            continue
    return None


def unread_end(probe: Probe) -> list[str]:
    """Return a remark, in a list, if the code ignores its window's last samples, which still add to its latency."""
    if not (probe.estimator_spec.code and probe.form == "window") or probe.has_memory:
        return []
    read = samples_read(probe)
    unread = probe.window_length - read.stop
    if not read or unread <= _FEWEST_UNREAD:
        return []
    return [f"It does not read the last {unread} samples of its window, but needs them there, so they add to latency."]
