"""What the page's configurations can be filtered and sorted by."""

import math
from collections.abc import Sequence
from dataclasses import asdict

from campaign.judge.verdicts import Verdict, tightest
from campaign.report.content import MOST_COLUMNS
from campaign.report.page.answer import standing_of
from campaign.report.wording import BEST_FIRST, NO_LIMITS
from campaign.spec.labels import acquisition_label, show
from campaign.store.format.coordinates import ESTIMATOR_AXES, RENAMED

Value = str | float

_NO_VALUE = "none"


def axes_of(verdict: Verdict) -> dict[str, Value]:
    """Return a configuration's value on each axis that applies to it."""
    configuration = verdict.configuration
    own = {name.removeprefix(RENAMED): value for name, value in verdict.keys.items()}
    axes: dict[str, Value] = {name: own.pop(name) for name in ESTIMATOR_AXES}
    axes |= {"class": configuration.performance_class, "reporting_rate": configuration.reporting_rate}
    axes |= {"noise": acquisition_label(configuration.acquisition), **asdict(configuration.acquisition)}
    for name, value in own.items():
        if name not in ("label", "look_ahead"):
            taken = name in axes or name == "verdict"
            axes[RENAMED + name if taken else name] = show(value) if isinstance(value, bool) else value
    return {name: value for name, value in axes.items() if show(value) not in ("", "nan")}


def differing_axes(verdicts: Sequence[Verdict]) -> dict[str, list[str]]:
    """Return the axes in which configurations differ, with their values in order.

    An axis that parts them just as an earlier one does is left out, as `snr_db` is after `noise`.
    """
    places = [axes_of(verdict) for verdict in verdicts]
    found, partitions = {}, []
    for axis in dict.fromkeys(axis for place in places for axis in place):
        values = [place.get(axis, _NO_VALUE) for place in places]
        distinct = list(dict.fromkeys(values))
        partition = [distinct.index(value) for value in values]
        if len(distinct) > 1 and partition not in partitions:
            partitions.append(partition)
            numbers_first = sorted(distinct, key=lambda value: (isinstance(value, str), value))
            found[axis] = list(dict.fromkeys(map(show, numbers_first)))
    return found


def filters_for(verdicts: Sequence[Verdict]) -> dict[str, list[str]]:
    """Return each filter's choices. A few configurations are seen at a glance, and get no filters."""
    if len(verdicts) <= MOST_COLUMNS:
        return {}
    words = {word for verdict in verdicts for word in _verdict_words(verdict)}
    return {"verdict": [word for word in BEST_FIRST if word in words], **differing_axes(verdicts)}


def _verdict_words(verdict: Verdict) -> list[str]:
    return [verdict.verdict or NO_LIMITS, standing_of(verdict)]


def filter_values(verdict: Verdict, axes: Sequence[str]) -> dict[str, list[str]]:
    """Return the choices that a configuration matches, for the verdict and each of these axes."""
    own = axes_of(verdict)
    values = {axis: [show(own.get(axis, _NO_VALUE))] for axis in axes}
    return values | {"verdict": _verdict_words(verdict)}


def sort_values(verdict: Verdict) -> dict[str, Value]:
    """Return a configuration's sort key for each choice under "sort by". NaN and absent keys sort last."""
    worst = tightest(verdict.rows)
    values: dict[str, Value] = {
        "name": verdict.name,
        "verdict": BEST_FIRST.index(standing_of(verdict)),
        "worst": worst.severity if worst else math.nan,
        "latency": verdict.latency,
        "cpu": verdict.cpu_time,
    }
    values |= {f"axis:{name}": value for name, value in axes_of(verdict).items()}
    for test, rows in verdict.by_test.items():
        if row := tightest(rows.values()):
            values[f"test:{test}"] = row.severity
    return values
