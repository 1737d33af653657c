"""Checks that need the whole spec: do its estimators suit its tests, and will the work fit?"""

from collections.abc import Iterator, Sequence

from campaign.errors import BadKeyError
from campaign.estimators.interface import Estimator
from campaign.plugins.adapter import Plugin
from campaign.plugins.convention import Convention
from campaign.signals.acquisition import Conditions
from campaign.spec.estimator_tables import ListedEstimator
from campaign.spec.problems import Problems
from campaign.spec.resolved import Group, Spec
from campaign.standard.distortion import orders_text

MAX_POINTS = 500_000
MAX_RECORDS = 10_000_000_000
MAX_RECORD_SAMPLES = 20_000_000
MAX_REPORTS = 200_000


def check_feasible(
    spec: Spec, entries: Sequence[ListedEstimator], reporting_rates: Sequence[int], problems: Problems
) -> None:
    """Note in `problems` each estimator that cannot be configured, and each test that is too large or undersampled."""
    if spec.records > MAX_RECORDS:
        problem = f"{spec.records:,} trial records exceed the limit of {MAX_RECORDS:,}"
        problems.add("", f"trials: {problem}; use fewer trials, points or estimators")
        return
    margins: dict[tuple[int, float], float] = {}
    for entry in entries:
        for reporting_rate in reporting_rates:
            with problems.within(entry.table):
                rate = entry.estimator_spec.sampling_rate
                estimator = _configured(entry, spec, reporting_rate)
                margin = _margin(estimator, rate, reporting_rate)
                margins[reporting_rate, rate] = max(margin, margins.get((reporting_rate, rate), 0))
    for group in spec.groups:
        with problems.within(group.table):
            _check_group(group, spec.conditions, margins)
            for notice in _over_nyquist(group, spec.conditions):
                problems.notices.append(f"{problems.source}: {group.table}: {notice}")


def check_sampling_rate(rate: float, nominal: float) -> None:
    """Raise BadKeyError unless the sampling rate is over twice the nominal frequency (Hz)."""
    if rate <= 2 * nominal:
        raise BadKeyError(
            "sampling_rate", f"{rate:g} samples/s is too low for {nominal:g} Hz; use more than {2 * nominal:g}"
        )


def _configured(entry: ListedEstimator, spec: Spec, reporting_rate: int) -> Estimator:
    """Build an estimator for one reporting rate. Raises BadKeyError if the spec does not give what it needs."""
    nominal = spec.conditions.nominal_frequency
    check_sampling_rate(entry.estimator_spec.sampling_rate, nominal)
    if entry.estimator_spec.code:
        _check_input(Plugin.model_validate(entry.estimator_spec.parameters).convention, spec)
    elif entry.estimator_spec.algorithm_class().needs_three_phases and spec.conditions.phases != 3:
        name = entry.estimator_spec.algorithm
        raise BadKeyError("algorithm", f"{name} needs three phases; add phases = 3 at the top of the spec")
    _, estimator = entry.estimator_spec.configure(nominal, reporting_rate, spec.standard)
    return estimator


def _check_input(convention: Convention, spec: Spec) -> None:
    """Raise BadKeyError if a plug-in expects three phases at once, or ADC codes, and the spec does not provide them."""
    if convention.phases == "together" and spec.conditions.phases != 3:
        raise BadKeyError("convention", 'phases = "together" needs three phases; add phases = 3 at the top of the spec')
    if convention.takes_codes and not all(map(spec.conditions.converter, spec.acquisitions)):
        problem = f'scale = "{convention.scale}" needs a converter; give a finite adc_bits in [acquisition]'
        raise BadKeyError("convention", problem)


def _margin(estimator: Estimator, sampling_rate: float, reporting_rate: int) -> float:
    """Return the extra seconds of signal that an estimator needs around the scored reports: its window and warm-up."""
    return (estimator.before + estimator.after) / sampling_rate + estimator.warm_up / reporting_rate


def _over_nyquist(group: Group, conditions: Conditions) -> Iterator[str]:
    """Yield a notice if some of a test's harmonics are dropped or folded at its lowest sampling rate."""
    kind = group.test.kind
    if not (kind.spectrum and group.sampling_rates):
        return
    rate = min(group.sampling_rates)
    if over := kind.harmonics_over_nyquist(group.test.rules, group.points, rate):
        needed = 2 * max(tone.frequency for tone in over)
        fate = "the ideal anti-alias filter drops" if conditions.anti_alias == "ideal" else "sampling folds"
        yield (
            f"harmonics: at {rate:g} samples/s {fate} {orders_text(over)}, at or over Nyquist ({rate / 2:g} Hz); "
            f"to keep every harmonic in its place, use a sampling_rate over {needed:g}."
        )


def _check_group(group: Group, conditions: Conditions, margins: dict[tuple[int, float], float]) -> None:
    """Raise BadKeyError if a test's trials are too long, or one of its sampling rates is too low for its signals.

    `margins` are the extra seconds of signal that the estimators need, by reporting rate and sampling rate.
    """
    test = group.test
    rules = test.rules
    test.kind.check_phases(conditions.phases)
    highest_frequency = 0.0
    most_reports = 0
    longest_seconds = 0.0
    lowest_tone = None
    for point in group.points:
        scenario = test.scenario(point)
        highest_frequency = max(highest_frequency, test.kind.highest_frequency(rules, point))
        most_reports = max(most_reports, len(scenario.runs) * len(scenario.reports))
        longest_seconds = max(longest_seconds, len(scenario.reports) / rules.reporting_rate)
        for tone in scenario.runs[0].tones:
            if not lowest_tone or tone.frequency < lowest_tone.frequency:
                lowest_tone = tone
    if most_reports > MAX_REPORTS:
        raise BadKeyError(
            "duration", f"{most_reports:,} reports per trial exceed the limit of {MAX_REPORTS:,}; shorten it"
        )

    for rate in group.sampling_rates:
        if rate <= 2 * conditions.nominal_frequency:  # said once already, of the estimator
            continue
        if lowest_tone and conditions.drops(lowest_tone, rate):  # nothing of the test would be left
            if test.kind.spectrum:
                raise BadKeyError(
                    "harmonics",
                    f"all are at or over Nyquist ({rate / 2:g} Hz), where the ideal anti-alias filter drops them; use "
                    f'a sampling_rate over {2 * lowest_tone.frequency:g}, or anti_alias = "none" to let them fold',
                )
            highest_frequency = max(highest_frequency, lowest_tone.frequency)
        if rate <= 2 * highest_frequency:
            problem = f"{rate:g} samples/s is too low for this test's {highest_frequency:g} Hz"
            raise BadKeyError("sampling_rate", f"{problem}; use more than {2 * highest_frequency:g}")
        margin = margins.get((rules.reporting_rate, rate), 0)
        samples = (longest_seconds + margin) * rate
        if samples > MAX_RECORD_SAMPLES:
            raise BadKeyError(
                "duration",
                f"a record of {samples:,.0f} samples exceeds the limit of {MAX_RECORD_SAMPLES:,}; "
                "shorten it, or lower the sampling_rate",
            )
