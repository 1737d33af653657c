"""What a window function does with its window: it may read only a part of it, or take it for the next of a stream."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from campaign.check.probe import CodeMistake, Probe, differing
from campaign.errors import BadKeyError
from campaign.estimators.latency import ROUNDING
from campaign.plugins.code import EstimatorError
from campaign.quantities import Floats, Integers, Measurements

_FEWEST_UNREAD = 2
"""A window's first and last weight are often zero."""
_SHORTEST_WINDOW = 3
_ZERO_WEIGHTS = ((0, 0), (0, 1), (1, 0), (1, 1), (2, 2))
"""The numbers of samples before and after those that count, which a shorter window may still need."""
_BLOCKS = 12
_EXACTLY = (0.0, 0.0, 0.0)


class Change(NamedTuple):
    """A call that gives the code just what it uses."""

    probe: Probe
    mistake: CodeMistake


def _samples(probe: Probe, count: int) -> Floats:
    """Sample a tone off nominal with an interferer, of shape (1, phases, samples). No two windows of it are alike."""
    phases = np.arange(3 if probe.convention.phases == "together" else 1)[:, None]
    turns = probe.rules.nominal_frequency * np.arange(count) / probe.estimator_spec.sampling_rate
    x = np.cos(2 * np.pi * (1.014 * turns - phases / 3) + 0.4) + 0.02 * np.cos(2 * np.pi * (1.63 * turns - phases / 3))
    return np.asarray(np.sqrt(2) * x[None])


def _estimates(probe: Probe, x: Floats, starts: Integers) -> Measurements:
    """Call the code on the windows that begin at these samples, or in the sample form read it at them.

    Blocks must be a reporting interval long.
    """
    _, estimator = probe.with_keys(lead_in=0).with_convention(delay=0).configured()
    return estimator.estimate(x, starts + estimator.before)


def _without_angle(estimates: Measurements) -> Measurements:
    if estimates.phasor is None:
        return estimates
    return estimates._replace(phasor=np.abs(estimates.phasor).astype(complex))


def _are_alike(first: Measurements, second: Measurements) -> bool:
    """Tell whether two calls give the same finite values, apart from the reference of the angle."""
    first, second = _without_angle(first), _without_angle(second)
    is_finite = any(values is not None and np.isfinite(values).any() for values in first)
    return is_finite and not differing(first, second, ROUNDING)


def takes_any_number(by_sample: Probe, by_block: Probe) -> bool:
    """Tell whether the code gives the same if the samples come singly, and `by_block`'s length at a time."""
    block = by_block.block_length
    x, starts = _samples(by_sample, _BLOCKS * block), block * np.arange(_BLOCKS)
    try:
        singly = _estimates(by_sample, x, starts + block - 1)
        return _are_alike(singly, _estimates(by_block, x, starts))
    except (EstimatorError, BadKeyError):
        return False


def as_stream(probe: Probe) -> Change | None:
    """Return the sample form of code with state, if it gives the same whether samples come singly or in blocks."""
    interval = probe.estimator_spec.sampling_rate / probe.rules.reporting_rate
    block, length = max(_SHORTEST_WINDOW, round(interval)), probe.window_length
    if length == interval:  # each sample is given once already
        return None
    by_sample, by_block = probe.in_form("sample"), probe.with_keys(cycles=None, length=block)
    if not takes_any_number(by_sample, by_block):
        return None
    how = "overlap" if length > interval else "leave gaps"
    seen = f"the code keeps its own history, but windows of {length} samples, one every {interval:.4g}, {how}"
    name = 'the code takes each sample once, as with form = "sample"'
    return Change(by_sample, CodeMistake(name, seen, fixed=True, kind="window"))


def _windows(probe: Probe) -> tuple[Floats, Integers]:
    """Return the samples and the starts of several windows, since state or rounding can hide what one alone does."""
    length = probe.window_length
    return _samples(probe, _BLOCKS * length), length * np.arange(_BLOCKS)


def samples_read(probe: Probe) -> range:
    """Find the part of its window that the estimate depends on."""
    length = probe.window_length
    x, starts = _windows(probe)
    undisturbed = _estimates(probe, x, starts)

    def reads(samples: slice) -> bool:
        disturbed = x.reshape(1, -1, len(starts), length).copy()
        random = np.random.Generator(np.random.PCG64(0))
        disturbed[..., samples] += random.uniform(-0.3, 0.3, disturbed.shape)[..., samples]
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
    """Count the samples, from the start of each window, that code with state takes. 0 if it fails."""
    try:
        return samples_read(probe).stop
    except EstimatorError:
        return 0


def as_read(probe: Probe) -> Change | None:
    """Return the shortest window in which code without state gives the same results, if it reads only a part."""
    length, read = probe.window_length, samples_read(probe)
    if len(read) == length or (read.stop == length and probe.convention.delay):  # the second is scored rightly as it is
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
    """Remark on samples at the window's end that add to the latency, though the code does not read them."""
    if not (probe.estimator_spec.code and probe.form == "window") or probe.has_memory:
        return []
    read = samples_read(probe)
    if not read or (unread := probe.window_length - read.stop) <= _FEWEST_UNREAD:
        return []
    return [f"It does not read the last {unread} samples of its window, but needs them there, so they add to latency."]
