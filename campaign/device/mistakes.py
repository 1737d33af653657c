"""Naming a wrong scale or unit in a device's replies, with the option that corrects it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from campaign.device.formats.replies.record_reply import DeviceReply
from campaign.device.records import Export, ExportRecord
from campaign.device.replies import Replies, ReplyFolder
from campaign.device.spot_checks import ReportValues, joined, reported, spots_of
from campaign.errors import InputError, Say
from campaign.formats.units import FREQUENCY_UNITS, HERTZ, FrequencyUnit
from campaign.quantities import Floats, Mask

# These tolerances are far more than a working device's errors, and far less than those of a wrong unit.
_ANGLE_TOLERANCE = 0.1  # rad
_FREQUENCY_TOLERANCE = 0.1  # Hz
_GAIN_TOLERANCE = 0.03  # p.u.
_MAJORITY = 0.7
"""The share of the reports that must fit an explanation."""
_GREATEST_GAIN_ERROR = 4
"""A magnitude that is wrong by this factor or more is surely a wrong scale, and not the device's own error."""


class ReplyMistake(NamedTuple):
    """A likely mistake in a device's replies, such as a wrong unit, as a message that says how to correct it."""

    text: str
    certain: bool = True
    """Whether it is surely not the device's own error. Then nothing is stored."""


def angles_agree(angle: Floats, truth: Floats) -> Mask:
    """Mark the angles (rad) that are close enough to the true ones to rule out a wrong unit or convention."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.cos(angle - truth) > math.cos(_ANGLE_TOLERANCE))


def frequencies_agree(frequency: Floats, truth: Floats, unit: FrequencyUnit, nominal: float) -> Mask:
    """Mark the frequencies that are close to the true ones (Hz) when they are read as being in `unit`."""
    return np.asarray(np.abs(unit.to_hertz(frequency, nominal) - truth) < _FREQUENCY_TOLERANCE)


def find_mistakes(export: Export, replies: Replies, rated: float | None, say: Say) -> list[ReplyMistake]:
    """Compare a sample of a device's reports with their true values, and list any wrong scales and units.

    `rated` is the user's magnitude of 1 p.u., if given. `say` tells the user which columns were read.
    Raises InputError if no reply can be read.
    """
    reported_parts: list[ReportValues] = []
    true_parts = []
    scales = []
    errors = []
    mistakes = []
    follows_own_truth = True
    for spot in spots_of(export, _answered_records(export, replies)):
        try:
            reply = replies.reply_to(spot.record)
        except InputError as error:
            errors.append(error)
            continue
        if not reply or not len(reply.time):
            continue
        is_first_reply = not reported_parts
        if is_first_reply:
            say(f"Read from {replies.path}: {reply.reading}.")
        follows_own_truth &= _follows_own_truth(reply)
        if is_first_reply and (time_mistake := _time_mistake(spot.record, reply)):
            if time_mistake.certain:
                return [time_mistake]
            mistakes.append(time_mistake)
        reported_parts.append(reported(spot, reply))
        true_parts.append(spot.truth)
        scales.append(np.full(len(spot.times), spot.record.scale))
    if not reported_parts:
        raise errors[0] if errors else InputError(f"the replies in {replies.path} hold no reports")

    values = joined(reported_parts)
    truth = joined(true_parts)
    mistakes.extend(_magnitude_mistakes(values, truth, np.concatenate(scales), rated))
    for mistake in _angle_mistakes(values, truth):
        if mistake.certain or not follows_own_truth:
            mistakes.append(mistake)
    mistakes.extend(_frequency_mistakes(values, truth, export.spec.conditions.nominal_frequency))
    mistakes.extend(_rocof_mistakes(values, truth))
    return mistakes


def _answered_records(export: Export, replies: Replies) -> list[ExportRecord]:
    """List the records of an export to which the device has replied. Raises InputError if there are none."""
    records = list(export.records())
    if not records:
        raise InputError(f"{export.spec.source} lists no records; export a spec with more than the latency test")
    answered = [record for record in records if replies.answers(record)]
    if not answered:
        expected = f"reply such as {records[0].name}.csv" if isinstance(replies, ReplyFolder) else "scored report"
        raise InputError(f"{replies.path} has no {expected}; check that it answers this export")
    return answered


def _follows_own_truth(reply: DeviceReply) -> bool:
    """Tell whether a reply has a true_angle column, and most of its reported angles agree with that column.

    A real signal source may shift the angle, so it can differ from the exported signal's with no mistake.
    """
    if reply.angle is None or reply.true_angle is None:
        return False
    return bool(angles_agree(reply.angle, reply.true_angle).mean() > _MAJORITY)


def _time_mistake(record: ExportRecord, reply: DeviceReply) -> ReplyMistake | None:
    """Return a mistake if a reply's times run past the end of its record, as with times in ms, or else None."""
    begins = record.samples.start / record.sampling_rate
    ends = record.samples.stop / record.sampling_rate
    first, last = float(reply.time.min()), float(reply.time.max())
    if last <= ends + 1 / record.group.test.rules.reporting_rate:
        return None
    seen = f"those of {record.name} run from {first:g} to {last:g}, and its samples from {begins:g} to {ends:g} s"
    last_scored = record.reports[-1] / record.group.test.rules.reporting_rate
    for unit, scale in (("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9)):
        if last_scored / 2 < last * scale <= ends and first * scale < last_scored:
            return ReplyMistake(f"times in {unit} in place of seconds: {seen}. Give --unit time={unit}")
    if first >= 0:
        return ReplyMistake(f"its times may not count from the record's t = 0: {seen}", certain=False)
    return None


def _median_ratio(values: Floats, truth: Floats, least: float) -> float:
    """Return the median of `values / truth` where the value is finite and |truth| is at least `least`, or else NaN."""
    usable = np.isfinite(values) & (np.abs(truth) >= least)
    return float(np.median(values[usable] / truth[usable])) if usable.any() else math.nan


def _magnitude_mistakes(
    values: ReportValues, truth: ReportValues, exported: Floats, given: float | None
) -> Iterator[ReplyMistake]:
    """Yield at most one mistake if the reported magnitudes have the wrong scale, such as peak in place of RMS.

    `values` are the device's reports, and `truth` the true values in p.u. `exported` is the value of 1 p.u. in each
    report's waveform file, and `given` is that of --rated, if any.
    """
    scales = np.full_like(exported, given, dtype=float) if given else exported
    gain = _median_ratio(values.magnitude / scales, truth.magnitude, least=0.05)
    rated = float(np.median(scales))
    if not gain > 0 or abs(gain - 1) < _GAIN_TOLERANCE:
        return
    seen = f"1 p.u. reads as {gain * rated:.5g}, where {rated:.6g} is expected"
    gain_without_rated = _median_ratio(values.magnitude / exported, truth.magnitude, least=0.05)
    if abs(gain_without_rated - 1) < _GAIN_TOLERANCE:
        yield ReplyMistake(f"magnitude is in the export's own unit: {seen}. Leave out --rated")
        return
    known = (
        (math.sqrt(2), "magnitude is peak in place of RMS", "--unit magnitude=peak"),
        (math.sqrt(3), "magnitude is line-to-line in place of line-to-neutral", f"--rated {rated * math.sqrt(3):.8g}"),
        (1 / math.sqrt(3), "--rated is line-to-line, and the magnitude is not", f"--rated {rated / math.sqrt(3):.8g}"),
        (1 / rated, "magnitude is in p.u.", "--rated 1"),
        (1e-3, "magnitude has the wrong scale, as from kV", "--unit magnitude=kV"),
        (
            math.sqrt(3) * 1e-3,
            "magnitude is in kV, and line-to-line",
            f"--unit magnitude=kV --rated {rated * math.sqrt(3):.8g}",
        ),
    )
    for factor, name, option in known:
        if abs(gain / factor - 1) < _GAIN_TOLERANCE:
            yield ReplyMistake(f"{name}: {seen}. Give {option}")
            return
    text = (
        f"magnitude has the wrong scale: {seen}. If that is not the device's own error, give the nominal RMS value as "
        "--rated. Take it from the device's settings, and not from this reading, which would hide its error"
    )
    certain = not 1 / _GREATEST_GAIN_ERROR < gain < _GREATEST_GAIN_ERROR
    yield ReplyMistake(text, certain)


def _angle_mistakes(values: ReportValues, truth: ReportValues) -> Iterator[ReplyMistake]:
    """Yield at most one mistake if the reported angles differ from the true ones, as with degrees for radians."""
    usable = np.isfinite(values.angle) & (truth.magnitude > 0)
    angle, true = values.angle[usable], truth.angle[usable]
    if not usable.any() or angles_agree(angle, true).mean() > _MAJORITY:
        return
    candidates = (
        (np.radians(angle), ReplyMistake("angle in degrees in place of radians. Give --unit angle=deg")),
        (np.degrees(angle), ReplyMistake("angle in radians, read as degrees. Give --unit angle=rad")),
        (-angle, ReplyMistake("angle with the wrong sign. Take the conjugate of the phasor", certain=False)),
        (
            angle - math.pi / 2,
            ReplyMistake("sine reference in place of a cosine: the angle is 90 degrees ahead", certain=False),
        ),
        (
            angle + math.tau / 3,
            ReplyMistake("angle 120 degrees behind, as phase B's is. Check --channel", certain=False),
        ),
        (
            angle - math.tau / 3,
            ReplyMistake("angle 120 degrees ahead, as phase C's is. Check --channel", certain=False),
        ),
    )
    for corrected, mistake in candidates:
        if angles_agree(corrected, true).mean() > _MAJORITY:
            yield mistake
            return
    if angles_agree(angle, true).mean() < 1 - _MAJORITY:
        text = "angle does not follow the signal's. It must be against the nominal-frequency clock, and each reply"
        yield ReplyMistake(f"{text} must answer its own record of this export", certain=False)


def _frequency_mistakes(values: ReportValues, truth: ReportValues, nominal: float) -> Iterator[ReplyMistake]:
    """Yield a mistake if the reported frequencies fit another unit than absolute Hz, such as a deviation in mHz."""
    usable = np.isfinite(values.frequency)
    if not usable.any():
        return
    frequency, true = values.frequency[usable], truth.frequency[usable]
    shares = {unit: frequencies_agree(frequency, true, unit, nominal).mean() for unit in FREQUENCY_UNITS}
    best = max(shares, key=shares.__getitem__)
    if best != HERTZ and shares[best] > _MAJORITY:
        seen = f"{true[0]:.6g} Hz reads as {frequency[0]:.6g}"
        yield ReplyMistake(f"{best.mistake}: {seen}. Give --unit frequency={best.option}")


def _rocof_mistakes(values: ReportValues, truth: ReportValues) -> Iterator[ReplyMistake]:
    """Yield a mistake if most reported ROCOF values are the true ones times a known factor, such as 1000 or -1.

    A poor ROCOF can be wrong by any factor, so only a steady factor counts.
    """
    usable = np.isfinite(values.rocof) & (np.abs(truth.rocof) >= 0.1)  # Hz/s; a ratio to a smaller one is mostly noise
    if not usable.any():
        return
    gains = values.rocof[usable] / truth.rocof[usable]
    known: Sequence[tuple[float, ReplyMistake]] = (
        (1000, ReplyMistake("ROCOF in mHz/s in place of Hz/s. Give --unit rocof=mHz/s")),
        (math.tau, ReplyMistake("ROCOF has the wrong gain: rad/s^2, a missing division by 2 pi", certain=False)),
        (-1, ReplyMistake("ROCOF has the wrong sign", certain=False)),
    )
    for factor, mistake in known:
        if np.mean(np.abs(gains / factor - 1) < 0.25) > _MAJORITY:  # most gains are within 25 % of the factor
            yield mistake
