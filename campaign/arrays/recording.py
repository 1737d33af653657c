"""Choosing a recording's channels and its rated value, checking that they suit a spec, and saying what was read."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from campaign.errors import InputError, Say
from campaign.formats.headings import words_of
from campaign.formats.waveforms.recorded import FEWEST_SAMPLES, Channel, RecordedWaveform, Stretch
from campaign.formats.waveforms.tone import MAINS, strongest_tone
from campaign.quantities import Floats, positive_sequence
from campaign.signals.acquisition import Conditions
from campaign.standard.rules import REPORTING_RATES

_FEWEST_PER_CYCLE = 3
"""With fewer samples to a cycle, resampling would weaken the fundamental."""
_NEAR_NOMINAL = 3.0
"""A tone within this many Hz of the other nominal frequency is taken to come from the other grid."""
_MOST_GAPS_NAMED = 10


@dataclass(frozen=True)
class Samples:
    """The chosen channels of a recording, with their unit and their rated value, as input for the estimators."""

    names: Sequence[str]
    unit: str
    stretches: Sequence[Stretch]
    """The samples, in `unit`."""
    rated: float
    """The RMS value of 1 p.u., in `unit`."""


def choose_samples(
    recorded: RecordedWaveform, names: Sequence[str], rated: float | None, conditions: Conditions, say: Say
) -> Samples:
    """Select a recording's channels and their rated value, check that they suit the spec, and say what was read.

    With no `names`, all the channels are taken. With no `rated` value, it is the recording's median RMS, or 1 if the
    unit is p.u.
    """
    channels = _channels(recorded, names, conditions.phases)
    stretches = recorded.stretches(channels)
    unit = channels[0].unit
    longest = max(stretches, key=lambda stretch: stretch.end - stretch.start, default=None)
    if longest is None or longest.x.shape[1] < FEWEST_SAMPLES:
        raise InputError(
            f"{recorded.path} has no {FEWEST_SAMPLES} evenly spaced samples in a row; give another recording"
        )

    listed = ", ".join(channel.name for channel in channels)
    what = f"channel {listed}" if len(channels) == 1 else f"channels {listed} as phases a, b, c"
    if unit:
        what += f" ({unit})"
    count = sum(stretch.x.shape[1] for stretch in stretches)
    say(
        f"Read {recorded.path}: {what}, {count:,} samples at "
        f"{stretches[0].sampling_rate:.10g} samples/s, from {stretches[0].start:.6g} to {stretches[-1].end:.6g} s."
    )
    for note in recorded.notes:
        say(note)
    for channel in channels:
        if channel.remark:
            say(f"Channel {channel.name} {channel.remark}.")
    _name_breaks(stretches, say)
    _check_frequency(recorded, longest, conditions.nominal_frequency, say)
    if len(channels) == 3 and _is_reversed(longest, conditions.nominal_frequency):
        say("In this order the phases turn backwards, so their positive sequence is small. Swap two of the channels.")

    if rated is None and words_of(unit) == ["pu"]:
        rated = 1.0
    elif rated is None:
        rated = _median_rms(stretches, conditions.nominal_frequency)
        if not rated:
            raise InputError(f"{recorded.path}: {listed} is mostly 0; choose another --channel, or give --rated")
        rated_text = f"{rated:.6g} {unit}".strip()
        say(f"1 p.u. is taken as {rated_text}, the recording's median RMS. --rated gives another.")
    return Samples([channel.name for channel in channels], unit, stretches, rated)


def _channels(recorded: RecordedWaveform, names: Sequence[str], phases: int) -> list[Channel]:
    """Return a recording's channels with these names, or all of them if none is named.

    Raise InputError unless they are one channel, or three different ones in one unit, and suit the spec's `phases`.
    """
    if not recorded.channels:
        raise InputError(f"{recorded.path} has no analogue channel; give another recording")
    if len(names) not in (0, 1, 3):
        raise InputError(f"--channel is given {len(names)} times; give it once, or three times for phases a, b and c")
    channels = [recorded.channel(name) for name in names] or list(recorded.channels)
    if phases == 3 and len(names or recorded.channels) < 3:
        raise InputError("the spec has phases = 3; give three channels, or set phases = 1 to estimate one")
    if not names and len(channels) != phases:
        times = "once, or three times" if phases == 1 else "three times"
        raise InputError(
            f"{recorded.path} has {len(channels)} channels; choose with --channel NAME, {times}. "
            f"They are {recorded.channel_list}"
        )
    if len({id(channel) for channel in channels}) < len(channels):
        raise InputError("--channel names one channel twice; give three different ones")
    if len({channel.unit.lower() for channel in channels}) > 1:
        units = ", ".join(f"{channel.name} in {channel.unit or 'no unit'}" for channel in channels)
        raise InputError(f"{recorded.path}: three phases need one unit, and it has {units}; choose with --channel")
    return channels


def _name_breaks(stretches: Sequence[Stretch], say: Say) -> None:
    """Tell the user of the gaps and the changes of sampling rate that split a recording into these `stretches`."""
    lines = []
    for before, after in pairwise(stretches):
        # Less than a quarter of a sample is rounding, and no gap.
        if after.start - before.end > 0.25 / max(before.sampling_rate, after.sampling_rate):
            lines.append(f"There is a gap from {before.end:.9g} to {after.start:.9g} s.")
        if before.sampling_rate != after.sampling_rate:
            rates = f"from {before.sampling_rate:.10g} to {after.sampling_rate:.10g} samples/s"
            lines.append(f"The rate changes {rates} at {after.start:.9g} s.")
    for line in lines[:_MOST_GAPS_NAMED]:
        say(line)
    if len(lines) > _MOST_GAPS_NAMED:
        say(f"There are {len(lines) - _MOST_GAPS_NAMED:,} more such breaks.")
    if len(stretches) > 1:
        say(f"The {len(stretches):,} parts are estimated separately, so no report spans a break.")


def is_too_slow(sampling_rate: float, nominal_frequency: float) -> bool:
    """Tell whether a sampling rate gives too few samples per cycle to resample without weakening the fundamental."""
    return sampling_rate < _FEWEST_PER_CYCLE * nominal_frequency


def _check_frequency(recorded: RecordedWaveform, stretch: Stretch, nominal: float, say: Say) -> None:
    """Check a recording's strongest tone against the spec's `nominal` frequency (Hz).

    Raise InputError if it is sampled too slowly, or is from a 60 Hz grid where the spec has 50 Hz or the reverse. Only
    remark on a tone that is far from both.
    """
    if is_too_slow(stretch.sampling_rate, nominal):
        raise InputError(
            f"{recorded.path}: {stretch.sampling_rate:.6g} samples/s is too few for a waveform of {nominal:g} Hz; "
            "if that rate is wrong, give --file-rate. A log of frequency is played by the test trajectory"
        )
    tone = strongest_tone(stretch.x[0]) * stretch.sampling_rate
    for other in set(REPORTING_RATES) - {nominal}:
        if abs(tone - other) < _NEAR_NOMINAL:
            raise InputError(
                f"{recorded.path} has a frequency of about {tone:.0f} Hz, and the spec is for {nominal:g} Hz; "
                f"set nominal_frequency = {other} at its top. If the recording's rate is wrong, give --file-rate"
            )
    if not MAINS[0] < tone < MAINS[1]:
        say(f"Its strongest tone is at {tone:.4g} Hz, far from {nominal:g} Hz. Check the channel and the rate.")


def _by_cycle(stretch: Stretch, nominal_frequency: float) -> Floats:
    """Reshape an unbroken part of a recording to (channels, cycles, samples per cycle).

    A cycle is the whole number of samples that is nearest to a nominal one. Samples after the last full cycle are
    dropped.
    """
    length = min(max(1, round(stretch.sampling_rate / nominal_frequency)), stretch.x.shape[1])
    cycles = stretch.x.shape[1] // length
    return stretch.x[:, : cycles * length].reshape(len(stretch.x), cycles, length)


def _median_rms(stretches: Sequence[Stretch], nominal_frequency: float) -> float:
    """Return the median, over all the cycles and channels, of one cycle's RMS value."""
    squares = [np.mean(_by_cycle(stretch, nominal_frequency) ** 2, axis=-1).ravel() for stretch in stretches]
    return float(np.sqrt(np.median(np.concatenate(squares))))


def _is_reversed(stretch: Stretch, nominal_frequency: float) -> bool:
    """Tell whether three phases have more negative sequence than positive in most cycles."""
    cycles = _by_cycle(stretch, nominal_frequency)
    phasors = cycles @ np.exp(-2j * np.pi * np.arange(cycles.shape[-1]) / cycles.shape[-1])
    positive = np.abs(positive_sequence(phasors))
    negative = np.abs(positive_sequence(phasors[::-1]))
    return bool(np.median(negative - positive) > 0)
