"""The curves that the page and the figures draw, in display units: errors along each test's axis, and filter gains."""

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
    """The worst and the median of one error, such as TVE, along a test's axis. Each row is one configuration's."""

    metric: str
    title: str
    limit: float
    worst: Floats
    median: Floats
    found: Floats
    """Each configuration's worst case as (x, error), in the shape (configurations, 2). NaN if the grid is as bad."""

    @property
    def found_at(self) -> Floats:
        """The x of each configuration's worst case, or NaN if that is no worse than the grid."""
        return self.found[:, 0]

    @property
    def found_values(self) -> Floats:
        """The error in each configuration's worst case, or NaN if that is no worse than the grid."""
        return self.found[:, 1]


@dataclass(frozen=True)
class Curves:
    """The data for one test's figure: a shared x axis, and a panel of curves for each of TVE, FE and RFE."""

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
    """Find the row of each configuration in a test's curves of worst error, which list estimators by acquisitions.

    The result is keyed by the position of the configuration's verdict in `section`. Those that did not run the test are
    left out.
    """
    cells = [(keys["label"], acquisition) for keys in group.estimators for acquisition in group.acquisitions]
    rows = {cell: row for row, cell in enumerate(cells)}
    row_by_position = {}
    for position, verdict in enumerate(section.verdicts):
        if group.name in verdict.by_test:
            row_by_position[position] = rows[verdict.configuration.label, verdict.configuration.acquisition]
    return row_by_position


def _beyond_the_grid(row: Row, against: str) -> tuple[float, float]:
    """Return (x, value) of a row's worst case along the axis `against`, if it is worse than any value on the grid.

    Otherwise both are NaN.
    """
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
    """Return the legend's name for the horizontal line in a test's plots, such as "limit" or "threshold".

    A threshold is the level that an error must fall below again for a response time to end.
    """
    if not group.thresholds:
        return "limit"
    # An error's own limit is drawn in place of its threshold.
    return "limit, or else threshold" if group.limits.keys() & MAIN_ERRORS else "threshold"


def curves_of(section: Section, group: GroupResults, most_points: int) -> Curves:
    """Return the worst and median TVE, FE and RFE along a test's main axis, for each configuration of a section.

    A curve longer than `most_points` is thinned to the maximum of each run of neighbours, so no peak is lost.
    """
    against = envelope_axis(group)
    envelope = envelope_of(group, against)
    x = envelope[against].values
    rows = _rows_in(section, group)

    gaps = np.empty(0, int)
    if against == group.kind.split_axis:
        gaps = np.flatnonzero(np.diff(x > group.rules.nominal_frequency)) + 1
    points_per_run = math.ceil(len(x) / most_points)
    starts = np.union1d(np.arange(0, len(x), points_per_run), gaps)  # no run crosses a gap
    middles = (x[starts] + np.maximum.reduceat(x, starts)) / 2
    breaks = np.searchsorted(starts, gaps)

    def shown(variable: str, power: int) -> Floats:
        """Return a variable's thinned curves, times 10 to the `power`, with NaN where the line must break."""
        values = envelope[variable].values.reshape(-1, len(x))[list(rows.values())]
        maxima: Floats = np.fmax.reduceat(values, starts, axis=1) * 10**power
        return np.insert(maxima, breaks, np.nan, axis=1)

    panels = []
    for metric in MAIN_ERRORS:
        unit, power = shown_unit(METRICS[metric].unit)
        results = [section.verdicts[position].by_test[group.name][metric] for position in rows]
        found = np.array([_beyond_the_grid(row, against) for row in results]) * (1, 10**power)
        panel = Panel(
            metric=metric,
            title=f"{METRICS[metric].title} ({unit})",
            limit=limit_of(group, metric) * 10**power,
            worst=shown(metric, power),
            median=shown(f"{metric}_median", power),
            found=found,
        )
        panels.append(panel)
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
    """Yield the error curves of each test in a section that scores TVE, each with at most about `most_points`."""
    ran = set[str]().union(*(verdict.by_test for verdict in section.verdicts))
    tests = [group for group in section.tests if "tve" in group.kind.metrics and group.name in ran]
    return (curves_of(section, group, most_points) for group in tests)


def response_frequencies(section: Section) -> Floats:
    """Return the frequencies (Hz) at which filters' gains are plotted, from 0 to four times nominal.

    That range takes in the interfering tones and the first harmonics.
    """
    return np.linspace(0, 4 * section.rules.nominal_frequency, 801)


def responses(store: Store, section: Section) -> dict[str, Floats]:
    """Return the frequency response of each built-in estimator in a section that is a fixed filter, by its label.

    A response is the gain (dB) from an input tone to the phasor, at each of `response_frequencies(section)`.
    """
    rules = section.rules
    remaining = {verdict.configuration.label for verdict in section.verdicts}
    gains = {}
    for group in store.manifest.groups.values():
        if (group.performance_class, group.reporting_rate) != (rules.performance_class, rules.reporting_rate):
            continue
        for placed in group.estimators:
            if placed.label not in remaining or not store.manifest.estimators[placed.key].is_built_in:
                continue
            remaining.remove(placed.label)
            estimator_spec = store.estimator_spec(placed.key)
            setup, estimator = estimator_spec.configure(rules.nominal_frequency, rules.reporting_rate, group.standard)
            if estimator.phasor_filter is not None:
                turns = np.exp(2j * np.pi * response_frequencies(section) / setup.sampling_rate)
                gain = np.abs(np.polyval(estimator.phasor_filter[::-1], turns)) / np.sqrt(2)
                gains[placed.label] = 20 * np.log10(np.maximum(gain, 10 ** (_RESPONSE_FLOOR_DB / 20)))
    return gains
