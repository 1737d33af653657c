"""Running each of a spec's estimators on a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from campaign.arrays.recording import Samples, is_too_slow
from campaign.arrays.resampling import PASSED, has_rate, resampled
from campaign.arrays.running import Runner, prepare, takes_codes
from campaign.errors import Say, WorkError
from campaign.formats.waveforms.recorded import Stretch
from campaign.plugins.process.pool import stop_processes
from campaign.quantities import Floats, reported
from campaign.run.hidden_state import probe_lines
from campaign.spec.labels import with_distinct_labels
from campaign.spec.resolved import Spec

_STAMP_ROUNDING = 0.501e-6
"""A start time within this many seconds of a multiple of the sampling period is taken to be exactly that multiple,
since recordings round their times to the microsecond."""

Reports = dict[str, Floats]
"""The `time`, `magnitude`, `angle`, `frequency` and `rocof` of consecutive reports."""


@dataclass
class Results:
    """The reports that a spec's estimators made of a recording, and the messages of those that failed."""

    reports: dict[str, list[Reports]] = field(default_factory=dict)
    """By estimator, its reports on each unbroken part of the recording. Magnitudes are in the recording's unit."""
    failures: list[str] = field(default_factory=list)


def estimate_all(spec: Spec, samples: Samples, say: Say) -> Results:
    """Run each of a spec's estimators on a recording, at each reporting rate.

    One that fails does not stop the others.
    """
    rules_by_rate = {group.test.rules.reporting_rate: group.test.rules for group in spec.groups}
    seconds = max(stretch.end - stretch.start for stretch in samples.stretches)
    stretches_by_rate: dict[float, list[Stretch]] = {}
    results = Results()
    if spec.conditions.channel_delay:
        say(
            f"{spec.source}: channel_delay: the recording is taken as it is. Code that corrects for these delays "
            "gives a wrong angle, unless the recording's channels have the same ones."
        )
    try:
        for estimator_spec in with_distinct_labels(list(spec.estimators_by_key.values())):
            rate = estimator_spec.sampling_rate
            if rate not in stretches_by_rate:
                stretches_by_rate[rate] = _at_rate(samples, rate, spec.conditions.nominal_frequency, say)
            for reporting_rate, rules in rules_by_rate.items():
                label = (
                    f"{estimator_spec.label} {reporting_rate}fps" if len(rules_by_rate) > 1 else estimator_spec.label
                )
                try:
                    runner = prepare(estimator_spec, rules, spec.finest_converter, seconds)
                    results.reports[label] = _estimate(label, runner, stretches_by_rate[rate], samples.rated, say)
                except WorkError as error:
                    results.failures.append(str(error))
    finally:
        stop_processes()
    return results


def _at_rate(samples: Samples, sampling_rate: float, nominal_frequency: float, say: Say) -> list[Stretch]:
    """Convert a recording's samples to p.u., resample them to `sampling_rate`, and tell the user what was done.

    Each unbroken part of the recording (a `Stretch`) is resampled by itself. A part that needs resampling is left out
    if either its own rate or the new one has too few samples per cycle.
    """
    stretches = []
    lines: dict[str, None] = {}
    for stretch in samples.stretches:
        stretch = stretch._replace(x=stretch.x / samples.rated)
        rates = f"from {stretch.sampling_rate:.10g} to {sampling_rate:.10g} samples/s"
        lower = min(stretch.sampling_rate, sampling_rate)
        if has_rate(stretch, sampling_rate):
            stretches.append(stretch)
        elif is_too_slow(lower, nominal_frequency):
            lines[f"Not resampled {rates}: {lower:.10g} is too few, so those samples are left out."] = None
        else:
            stretches.append(resampled(stretch, sampling_rate))
            lines[f"Resampled {rates} with SciPy, which keeps what lies under {PASSED * lower:.4g} Hz."] = None
    for line in lines:
        say(line)
    return stretches


def _estimate(label: str, runner: Runner, stretches: Sequence[Stretch], rated: float, say: Say) -> list[Reports]:
    """Run an estimator on each unbroken part of a recording that is long enough, and say how many reports it made.

    Returns the reports on each such part. Their magnitudes are multiplied by `rated`, the value of 1 p.u. in the
    recording's unit. Raises WorkError if no part is long enough.
    """
    for line in probe_lines(runner.estimator_spec):
        say(line)
    if takes_codes(runner.estimator_spec):
        say(f"{label} {_about_codes(runner, stretches)}.")
    rate = runner.setup.sampling_rate
    parts = []
    for stretch in stretches:
        first = round(stretch.start * rate)
        late = stretch.start - first / rate
        reports = runner.reports_within(range(first, first + stretch.x.shape[1]))
        if reports:
            times, estimates = runner.run(stretch.x, first, reports)
            times = times + (late if abs(late) > _STAMP_ROUNDING else 0.0)
            part = {"time": times} | reported(estimates, times, runner.setup.nominal_frequency)
            part["magnitude"] = rated * part["magnitude"]
            parts.append(part)

    if not parts:
        raise WorkError(f"{label} {runner.need}; give a longer recording, or use an estimator that needs less")
    count = sum(len(part["time"]) for part in parts)
    line = f"{label}: {count:,} reports from {parts[0]['time'][0]:.6g} to {parts[-1]['time'][-1]:.6g} s."
    if len(parts) < len(stretches):
        line += f" It {runner.need}, so it has none in {len(stretches) - len(parts):,} of the parts."
    say(line)
    return parts


def _about_codes(runner: Runner, stretches: Sequence[Stretch]) -> str:
    """Word the end of a sentence that says which converter's codes an estimator gets, and how many samples clip."""
    converter = runner.setup.converter
    assert converter
    words = f"gets the codes of a {converter.bits}-bit converter"
    full_scale = converter.step * converter.mid_scale
    clipped = sum(np.count_nonzero(np.abs(stretch.x) > full_scale) for stretch in stretches)
    if clipped:
        words += f", which clips {clipped:,} samples; raise --rated or adc_range"
    return words
