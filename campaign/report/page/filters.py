"""What the page's configurations can be filtered and sorted by."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from itertools import chain

from campaign.judge.verdicts import Verdict, tightest
from campaign.report.content import MOST_COLUMNS
from campaign.report.page.answer import standing_of
from campaign.report.wording import BEST_FIRST, NO_LIMITS
from campaign.spec.labels import acquisition_label, show
from campaign.store.format.coordinates import ESTIMATOR_AXES, RENAMED

Value = str | float

_NO_VALUE = "none"


def axes_of(verdict: Verdict) -> dict[str, Value]:
    """Return a configuration's settings by name: its estimator's keys, class, reporting rate and acquisition.

    Settings that do not apply to it are left out.
    """
    configuration = verdict.configuration
    keys = {name.removeprefix(RENAMED): value for name, value in verdict.keys.items()}
    axes: dict[str, Value] = {name: keys.pop(name) for name in ESTIMATOR_AXES}
    axes |= {"class": configuration.performance_class, "reporting_rate": configuration.reporting_rate}
    axes |= {"noise": acquisition_label(configuration.acquisition), **asdict(configuration.acquisition)}
    for name, value in keys.items():
        if name not in ("label", "look_ahead"):
            is_taken = name in axes or name == "verdict"
            axis = RENAMED + name if is_taken else name
            axes[axis] = show(value) if isinstance(value, bool) else value
    return {name: value for name, value in axes.items() if show(value) not in ("", "nan")}


def differing_axes(verdicts: Sequence[Verdict]) -> dict[str, list[str]]:
    """Return the settings in which configurations differ, each with its sorted values as text.

    A setting that splits the configurations just as an earlier one does is left out, as `snr_db` is after `noise`.
    """
    places = [axes_of(verdict) for verdict in verdicts]
    differing = {}
    partitions = []
    for axis in dict.fromkeys(chain.from_iterable(places)):
        values = [place.get(axis, _NO_VALUE) for place in places]
        distinct = list(dict.fromkeys(values))
        partition = [distinct.index(value) for value in values]
        if len(distinct) > 1 and partition not in partitions:
            partitions.append(partition)
            numbers_first = sorted(distinct, key=lambda value: (isinstance(value, str), value))
            differing[axis] = list(dict.fromkeys(map(show, numbers_first)))
    return differing


def filters_for(verdicts: Sequence[Verdict]) -> dict[str, list[str]]:
    """Return the choices of each of the page's filters. There are no filters if the configurations are few."""
    if len(verdicts) <= MOST_COLUMNS:
        return {}
    words = set(chain.from_iterable(map(_verdict_words, verdicts)))
    return {"verdict": [word for word in BEST_FIRST if word in words], **differing_axes(verdicts)}


def _verdict_words(verdict: Verdict) -> list[str]:
    """List the choices of the verdict filter that a verdict matches, such as "pass" and "compliant"."""
    return [verdict.verdict or NO_LIMITS, standing_of(verdict)]


def filter_values(verdict: Verdict, axes: Sequence[str]) -> dict[str, list[str]]:
    """Return the choices that a configuration matches in the page's filters: for the verdict and each of `axes`."""
    keys = axes_of(verdict)
    values = {axis: [show(keys.get(axis, _NO_VALUE))] for axis in axes}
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
