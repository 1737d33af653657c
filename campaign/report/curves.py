"""What the page and the figures draw, in the units that they show."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from campaign.estimators.registry import BUILT_IN
from campaign.judge.envelopes import envelope_axis, envelope_of, limit_of, unit_of
from campaign.judge.group_results import GroupResults
from campaign.quantities import Floats
from campaign.report.content import Section
from campaign.report.wording import shown_unit
from campaign.standard.metrics import MAIN_ERRORS, METRICS
from campaign.store.reader import Store

_RESPONSE_FLOOR_DB = -160.0


@dataclass(frozen=True)
class Panel:
    """One error's envelopes, each row for one of `Curves.configurations`."""

    metric: str
    title: str
    limit: float
    worst: Floats
    median: Floats
    found: Floats
    """Where the search found worse than the grid: a place and a value for each row, or NaN."""


@dataclass(frozen=True)
class Curves:
    test: str
    x_title: str
    x: Floats
    """The x values, with NaN where the line must break, as between the two out-of-band ranges."""
    limit_title: str
    timed: bool
    configurations: list[int]
    """Positions among the section's verdicts."""
    panels: list[Panel]


def _thinned(values: Floats, most: int) -> Floats:
    """Reduce the last axis to at most `most` values, each a maximum of neighbours, so that no peak is lost."""
    return np.fmax.reduceat(values, np.arange(0, values.shape[-1], -(-values.shape[-1] // most)), axis=-1)


def curves_of(section: Section, group: GroupResults, most_points: int) -> Curves:
    against = envelope_axis(group)
    found = envelope_of(group, against)
    x = found[against].values
    step = -(-len(x) // most_points)
    x = (x[::step] + _thinned(x, most_points)) / 2
    nominal = group.rules.nominal_frequency
    gaps = np.flatnonzero(np.diff(x > nominal) & (against == group.kind.split_axis)) + 1

    places = {(v.configuration.label, v.configuration.acquisition): k for k, v in enumerate(section.verdicts)}
    every = [places.get((keys["label"], a)) for keys in group.estimators for a in group.acquisitions]
    rows, order = [k for k, place in enumerate(every) if place is not None], [p for p in every if p is not None]

    def shown(variable: str, power: int) -> Floats:
        values = _thinned(found[variable].values.reshape(-1, found.sizes[against])[rows], most_points)
        return np.asarray(np.insert(values * 10**power, gaps, np.nan, axis=1))

    panels = []
    for metric in MAIN_ERRORS:
        unit, power = shown_unit(METRICS[metric].unit)
        title, limit = f"{METRICS[metric].title} ({unit})", limit_of(group, metric) * 10**power
        marks = np.full((len(rows), 2), np.nan)
        if f"{metric}_search" in found:
            marks[:, 0] = found[f"{metric}_search_at"].values.ravel()[rows]
            marks[:, 1] = found[f"{metric}_search"].values.ravel()[rows] * 10**power
            on_grid = np.fmax.reduce(found[metric].values.reshape(-1, found.sizes[against])[rows], axis=1)
            marks[marks[:, 1] <= on_grid * 10**power] = np.nan
        panels.append(Panel(metric, title, limit, shown(metric, power), shown(f"{metric}_median", power), marks))
    stepped, unit = bool(group.thresholds), unit_of(group, against)
    x_title = group.kind.time_title if against == "time" else against.replace("_", " ")
    x_title += f" ({unit})" if unit else ""
    limit_title = "threshold" if stepped else "limit"
    if stepped and group.limits.keys() & MAIN_ERRORS:  # an error's own limit is drawn in place of its threshold
        limit_title = "limit, or else threshold"
    return Curves(group.name, x_title, np.insert(x, gaps, np.nan), limit_title, against == "time", order, panels)


def section_curves(section: Section, most_points: int) -> Iterator[Curves]:
    ran = {test for verdict in section.verdicts for test in verdict.by_test}
    tests = [group for group in section.tests if "tve" in group.kind.metrics and group.name in ran]
    return (curves_of(section, group, most_points) for group in tests)


def response_frequencies(section: Section) -> Floats:
    """From 0 Hz to four times nominal, which takes in the interferers and the first harmonics."""
    return np.linspace(0, 4 * section.rules.nominal_frequency, 801)


def responses(store: Store, section: Section) -> dict[str, Floats]:
    """By label, the gain (dB) from a tone to the phasor, for the built-in estimators that are fixed filters."""
    rules, shown = section.rules, {verdict.configuration.label for verdict in section.verdicts}
    found = {}
    for group in store.manifest.groups.values():
        if (group.performance_class, group.reporting_rate) != (rules.performance_class, rules.reporting_rate):
            continue
        for placed in group.estimators:
            if placed.label in shown and store.manifest.estimators[placed.key].algorithm in BUILT_IN:
                shown.remove(placed.label)
                estimator_spec = store.estimator_spec(placed.key)
                setup, estimator = estimator_spec.configure(
                    rules.nominal_frequency, rules.reporting_rate, group.standard
                )
                if estimator.phasor_filter is not None:
                    turns = np.exp(2j * np.pi * response_frequencies(section) / setup.sampling_rate)
                    gain = np.abs(np.polyval(estimator.phasor_filter[::-1], turns)) / np.sqrt(2)
                    found[placed.label] = 20 * np.log10(np.maximum(gain, 10 ** (_RESPONSE_FLOOR_DB / 20)))
    return found
