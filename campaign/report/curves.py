"""What the page and the figures draw, in the units that they show."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from campaign.judge.envelopes import envelope_axis, envelope_of, limit_of, unit_of
from campaign.judge.group_results import GroupResults
from campaign.judge.row import Row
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
    """The tables' worst case, where it is worse than the whole grid: a place and a value for each row, or NaN."""


@dataclass(frozen=True)
class Curves:
    test: str
    x_title: str
    x: Floats
    """The x values, with NaN where the line must break, as between the two out-of-band ranges."""
    thinned: bool
    """Whether each point stands for several neighbours."""
    limit_title: str
    configurations: list[int]
    """Positions among the section's verdicts."""
    panels: list[Panel]


def _rows_in(section: Section, group: GroupResults) -> dict[int, int]:
    """Map the position of each verdict that ran a test to its row in that test's envelopes."""
    cells = [(keys["label"], acquisition) for keys in group.estimators for acquisition in group.acquisitions]
    rows = {cell: row for row, cell in enumerate(cells)}
    found = {}
    for position, verdict in enumerate(section.verdicts):
        if group.name in verdict.by_test:
            found[position] = rows[verdict.configuration.label, verdict.configuration.acquisition]
    return found


def _beyond_the_grid(row: Row, against: str) -> tuple[float, float]:
    """Return the place and the value of a row's worst case, if that is worse than the whole grid. Otherwise NaN."""
    if row.worst is None or row.value <= row.grid_value:
        return np.nan, np.nan
    if against != "time":
        return row.worst.point[against], row.value
    time = row.worst.case.time if row.worst.case else None
    return time or 0.0, row.value


def _x_title(group: GroupResults, against: str) -> str:
    title = group.kind.time_title if against == "time" else against.replace("_", " ")
    unit = unit_of(group, against)
    return f"{title} ({unit})" if unit else title


def _limit_title(group: GroupResults) -> str:
    if not group.thresholds:
        return "limit"
    # An error's own limit is drawn in place of its threshold.
    return "limit, or else threshold" if group.limits.keys() & MAIN_ERRORS else "threshold"


def curves_of(section: Section, group: GroupResults, most_points: int) -> Curves:
    """Return a test's envelopes. Longer ones than `most_points` keep the maxima of neighbours, so no peak is lost."""
    against = envelope_axis(group)
    envelope = envelope_of(group, against)
    x = envelope[against].values
    rows = _rows_in(section, group)

    gaps = np.empty(0, int)
    if against == group.kind.split_axis:
        gaps = np.flatnonzero(np.diff(x > group.rules.nominal_frequency)) + 1
    starts = np.union1d(np.arange(0, len(x), math.ceil(len(x) / most_points)), gaps)
    middles = (x[starts] + np.maximum.reduceat(x, starts)) / 2
    breaks = np.searchsorted(starts, gaps)

    def shown(variable: str, power: int) -> Floats:
        values = envelope[variable].values.reshape(-1, len(x))[list(rows.values())]
        maxima: Floats = np.fmax.reduceat(values, starts, axis=1) * 10**power
        return np.insert(maxima, breaks, np.nan, axis=1)

    panels = []
    for metric in MAIN_ERRORS:
        unit, power = shown_unit(METRICS[metric].unit)
        title, limit = f"{METRICS[metric].title} ({unit})", limit_of(group, metric) * 10**power
        results = [section.verdicts[position].by_test[group.name][metric] for position in rows]
        found = np.array([_beyond_the_grid(row, against) for row in results]) * (1, 10**power)
        panels.append(Panel(metric, title, limit, shown(metric, power), shown(f"{metric}_median", power), found))
    return Curves(
        test=group.name,
        x_title=_x_title(group, against),
        x=np.insert(middles, breaks, np.nan),
        thinned=len(starts) < len(x),
        limit_title=_limit_title(group),
        configurations=list(rows),
        panels=panels,
    )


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
            if placed.label in shown and store.manifest.estimators[placed.key].is_built_in:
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
