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

_ANGLE_TOLERANCE, _FREQUENCY_TOLERANCE, _GAIN_TOLERANCE = 0.1, 0.1, 0.03
"""Tolerances in rad, Hz and p.u.: far more than a working device's errors, and far less than a wrong unit's."""
_MOST = 0.7
_GREATEST_GAIN_ERROR = 4


class ReplyMistake(NamedTuple):
    text: str
    certain: bool = True
    """Whether it is surely not the device's own error. Then nothing is stored."""


def angles_agree(angle: Floats, truth: Floats) -> Mask:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.cos(angle - truth) > math.cos(_ANGLE_TOLERANCE))


def frequencies_agree(frequency: Floats, truth: Floats, unit: FrequencyUnit, nominal: float) -> Mask:
    return np.asarray(np.abs(unit.to_hertz(frequency, nominal) - truth) < _FREQUENCY_TOLERANCE)


def find_mistakes(export: Export, replies: Replies, rated: float | None, say: Say) -> list[ReplyMistake]:
    """Say how the replies are read, and find wrong scales and units. Raises InputError if none can be read."""
    if not (records := list(export.records())):
        raise InputError(f"{export.spec.source} lists no records; export a spec with more than the latency test")
    answered = [record for record in records if replies.answers(record)]
    if not answered:
        expected = f"reply such as {records[0].name}.csv" if isinstance(replies, ReplyFolder) else "scored report"
        raise InputError(f"{replies.path} has no {expected}; check that it answers this export")
    found: list[ReportValues] = []
    truths, scales, errors, doubts = [], [], [], []
    follows_own_truth = True
    for spot in spots_of(export, answered):
        try:
            reply = replies.reply_to(spot.record)
        except InputError as error:
            errors.append(error)
            continue
        if reply and len(reply.time):
            if not found:
                say(f"Read from {replies.path}: {reply.reading}.")
            follows_own_truth &= _follows_own_truth(reply)
            if not found and (mistake := _time_axis(spot.record, reply)):
                if mistake.certain:
                    return [mistake]
                doubts.append(mistake)
            found.append(reported(spot, reply))
            truths.append(spot.truth)
            scales.append(np.full(len(spot.times), spot.record.scale))
    if not found:
        raise errors[0] if errors else InputError(f"the replies in {replies.path} hold no reports")
    values, truth = joined(found), joined(truths)
    return [
        *doubts,
        *_magnitude(values, truth, np.concatenate(scales), rated),
        *(mistake for mistake in _angle(values, truth) if mistake.certain or not follows_own_truth),
        *_frequency(values, truth, export.spec.conditions.nominal_frequency),
        *_rocof(values, truth),
    ]


def _follows_own_truth(reply: DeviceReply) -> bool:
    """Tell whether the angle agrees with the reply's own true angle, which a real source may have shifted."""
    if reply.angle is None or reply.true_angle is None:
        return False
    return bool(angles_agree(reply.angle, reply.true_angle).mean() > _MOST)


def _time_axis(record: ExportRecord, reply: DeviceReply) -> ReplyMistake | None:
    begins, ends = (sample / record.sampling_rate for sample in (record.samples.start, record.samples.stop))
    first, last = float(reply.time.min()), float(reply.time.max())
    if last <= ends + 1 / record.group.test.rules.reporting_rate:
        return None
    seen = f"those of {record.name} run from {first:g} to {last:g}, and its samples from {begins:g} to {ends:g} s"
    scored = record.reports[-1] / record.group.test.rules.reporting_rate
    for unit, scale in (("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9)):
        if scored / 2 < last * scale <= ends and first * scale < scored:
            return ReplyMistake(f"times in {unit} in place of seconds: {seen}. Give --unit time={unit}")
    if first >= 0:
        return ReplyMistake(f"its times may not count from the record's t = 0: {seen}", certain=False)
    return None


def _median_ratio(values: Floats, truth: Floats, least: float) -> float:
    usable = np.isfinite(values) & (np.abs(truth) >= least)
    return float(np.median(values[usable] / truth[usable])) if usable.any() else math.nan


def _magnitude(
    values: ReportValues, truth: ReportValues, exported: Floats, given: float | None
) -> Iterator[ReplyMistake]:
    """Check the magnitude's scale. `exported` is each record's own value of 1 p.u., and `given` is that of --rated."""
    scales = np.full_like(exported, given, dtype=float) if given else exported
    gain, rated = _median_ratio(values.magnitude / scales, truth.magnitude, 0.05), float(np.median(scales))
    if not gain > 0 or abs(gain - 1) < _GAIN_TOLERANCE:
        return
    seen = f"1 p.u. reads as {gain * rated:.5g}, where {rated:.6g} is expected"
    if abs(_median_ratio(values.magnitude / exported, truth.magnitude, 0.05) - 1) < _GAIN_TOLERANCE:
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


def _angle(values: ReportValues, truth: ReportValues) -> Iterator[ReplyMistake]:
    usable = np.isfinite(values.angle) & (truth.magnitude > 0)
    angle, true = values.angle[usable], truth.angle[usable]
    if not usable.any() or angles_agree(angle, true).mean() > _MOST:
        return
    candidates = (
        (np.radians(angle), ReplyMistake("angle in degrees in place of radians. Give --unit angle=deg")),
        (np.degrees(angle), ReplyMistake("angle in radians, read as degrees. Give --unit angle=rad")),
        (-angle, ReplyMistake("angle with the wrong sign. Take the conjugate of the phasor", certain=False)),
        (
            angle - math.pi / 2,
            ReplyMistake("sine reference in place of a cosine: the angle is 90 degrees ahead", False),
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
        if angles_agree(corrected, true).mean() > _MOST:
            yield mistake
            return
    if angles_agree(angle, true).mean() < 1 - _MOST:
        text = "angle does not follow the signal's. It must be against the nominal-frequency clock, and each reply"
        yield ReplyMistake(f"{text} must answer its own record of this export", certain=False)


def _frequency(values: ReportValues, truth: ReportValues, nominal: float) -> Iterator[ReplyMistake]:
    usable = np.isfinite(values.frequency)
    if not usable.any():
        return
    frequency, true = values.frequency[usable], truth.frequency[usable]
    shares = {unit: frequencies_agree(frequency, true, unit, nominal).mean() for unit in FREQUENCY_UNITS}
    best = max(shares, key=shares.__getitem__)
    if best != HERTZ and shares[best] > _MOST:
        seen = f"{true[0]:.6g} Hz reads as {frequency[0]:.6g}"
        yield ReplyMistake(f"{best.mistake}: {seen}. Give --unit frequency={best.option}")


def _rocof(values: ReportValues, truth: ReportValues) -> Iterator[ReplyMistake]:
    """Check the ROCOF's gain. A poor ROCOF can be wrong by any factor, so only a steady one counts."""
    usable = np.isfinite(values.rocof) & (np.abs(truth.rocof) >= 0.1)
    gains = values.rocof[usable] / truth.rocof[usable]
    known: Sequence[tuple[float, ReplyMistake]] = (
        (1000, ReplyMistake("ROCOF in mHz/s in place of Hz/s. Give --unit rocof=mHz/s")),
        (math.tau, ReplyMistake("ROCOF has the wrong gain: rad/s^2, a missing division by 2 pi", certain=False)),
        (-1, ReplyMistake("ROCOF has the wrong sign", certain=False)),
    )
    for factor, mistake in known if usable.any() else ():
        if np.mean(np.abs(gains / factor - 1) < 0.25) > _MOST:
            yield mistake
