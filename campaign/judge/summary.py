"""Reducing the stored trials to one row per configuration, test and metric.

`submit --screen` stops testing a configuration once it fails. The store keeps no list of the records that were left
out, since a change of limits could make such a list wrong. Instead, an absent record in such a store counts as skipped
if its configuration fails under the present limits. Any other absent record is missing.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from campaign.judge.confidence import confidence_of
from campaign.judge.cost import with_costs
from campaign.judge.doubt import doubt_of, resolve
from campaign.judge.group_results import GroupResults, Slab, median
from campaign.judge.limits import exceeds
from campaign.judge.narrower import with_narrower_failures
from campaign.judge.row import COST_COLUMNS, FIRST_COLUMNS, LAST_COLUMNS, Configuration, Place, Row
from campaign.judge.searches import NOT_SEARCHED, CellSearch, searches_of
from campaign.judge.stored_failures import with_stored_failures
from campaign.quantities import Floats, Mask
from campaign.signals.acquisition import Acquisition, added_axes_last
from campaign.standard.metrics import MAIN_ERRORS, METRICS
from campaign.store.format.coordinates import RENAMED
from campaign.store.format.findings import Case
from campaign.store.format.variables import Status, is_done
from campaign.tree.facts import campaign_facts, is_campaign, tests_in

_ALL_FLAGS = 255


def failed_among(rows: Iterable[Row]) -> set[Configuration]:
    """Return the configurations that certainly fail a limit in any of these rows."""
    return {row.configuration for row in rows if row.fails_for_certain}


def with_skips(rows: Iterable[Row], failed: Collection[Configuration]) -> list[Row]:
    """Return the rows with the missing records of each `failed` configuration counted as skipped instead.

    This is for a store from `submit --screen`, which stops testing a configuration once it has failed.
    """
    return [_skipped(row) if row.configuration in failed and not row.of_device else row for row in rows]


def _skipped(row: Row) -> Row:
    """Return a copy of a failed configuration's row, in which the missing records count as skipped on purpose.

    Any error of its search is dropped too, since `submit --screen` will not try that search again.
    """
    return replace(row, missing=0, skipped=row.missing, search=row.search._replace(error=""))


def summarize(results: xr.DataTree | xr.Dataset) -> pd.DataFrame:
    """Tabulate the worst value of each metric, with its limit and its verdict.

    Parameters
    ----------
    results : xarray.DataTree or xarray.Dataset
        The tree from `open_results` or `submit`, or a part or selection of it.

    Returns
    -------
    pandas.DataFrame
        A row for each test, estimator, acquisition and metric. ``value`` is the worst over the points, the trials and
        the worst-case search, in the row's ``unit``. ``ratio`` is that value over ``limit``, and ``verdict`` is
        ``pass``, ``fail``, ``incomplete`` or ``skipped``, or empty where there is no limit. The manual's page on
        results lists all the columns.

    Raises
    ------
    CampaignError
        If `results` does not come from a campaign.

    Examples
    --------
    A DFT of one cycle is exact at 50 Hz, and fails at 52 Hz:

    >>> import campaign
    >>> spec = {
    ...     "class": "P",
    ...     "sampling_rate": 800,
    ...     "trials": 2,
    ...     "estimator": {"algorithm": "dft", "cycles": 1},
    ...     "test": {"kind": "frequency", "frequency": [50, 52]},
    ... }
    >>> table = campaign.summarize(campaign.submit(spec, out="one_cycle.zarr", workers=0))
    >>> table.set_index("metric").loc["tve", ["limit", "verdict", "worst_frequency"]].to_dict()
    {'limit': 1.0, 'verdict': 'fail', 'worst_frequency': 52.0}
    """
    rows = list(rows_in(results))
    if isinstance(results, xr.DataTree) and is_campaign(results.root) and campaign_facts(results.root).screen:
        failed = failed_among(rows) if results.is_root else failed_in(results.root)
        rows = with_skips(rows, failed)
    return as_table(rows)


def failed_in(results: xr.DataTree) -> set[Configuration]:
    """Return the configurations that certainly fail a limit in any test of these results."""
    return failed_among(rows_in(results))


def rows_in(results: xr.DataTree | xr.Dataset) -> Iterator[Row]:
    """Yield the summary's rows for every test in these results."""
    for dataset in tests_in(results):
        yield from rows_of(GroupResults(dataset))


def as_table(rows: Iterable[Row]) -> pd.DataFrame:
    """Return the summary's rows as a table, with its columns in their released order."""
    rows = list(rows)
    records = [row.columns() for row in rows]
    columns = added_axes_last([*FIRST_COLUMNS, *_middle_columns(records), *LAST_COLUMNS])
    table = pd.DataFrame(records, columns=columns).astype({"worst_trial": "Int64"})
    return _with_costs(table, rows)


def _middle_columns(records: Sequence[Mapping[str, Any]]) -> list[str]:
    """Name the columns that depend on the campaign: the estimators' keys, and then where the worst values lie."""
    every_name = dict.fromkeys(chain.from_iterable(records))
    names = [name for name in every_name if name not in (*FIRST_COLUMNS, *LAST_COLUMNS)]
    # worst_instant follows the grid's axes, whichever test has it first.
    return sorted(names, key=lambda name: (name.startswith("worst_"), name == "worst_instant"))


def _with_costs(table: pd.DataFrame, rows: Sequence[Row]) -> pd.DataFrame:
    """Add the columns of the cost on a target processor, such as `load` and `flash`, if any estimator has one.

    An estimator's key that has the name of one of those columns gets a prefix.
    """
    costs = {row.configuration: row.cost.columns() for row in rows if row.cost}
    if not costs:
        return table
    added = pd.DataFrame([costs.get(row.configuration, {}) for row in rows], columns=COST_COLUMNS, dtype=float)
    return table.rename(columns={name: RENAMED + name for name in COST_COLUMNS}).join(added)


def rows_of(group: GroupResults, *, searched: bool = True) -> Iterator[Row]:
    """Return one test's rows of the summary: one for each estimator, acquisition and metric.

    They include failures that were found under earlier specs or under narrower hardware tolerances, and still count. If
    `searched` is false, they leave out the worst-case search, and hold only the grid and the finer measurements.
    """
    rows = with_stored_failures(group, _listed_rows(group, searched), searched=searched)
    return with_costs(group, with_narrower_failures(group, rows, searched=searched))


def _listed_rows(group: GroupResults, searched: bool) -> Iterator[Row]:
    """Yield a row for each estimator, acquisition and metric of one test, from its own trials and findings.

    A metric that the store has not recorded has rows only if it has a limit, and those are incomplete.
    """
    facts = group.facts
    metrics = [name for name in group.kind.metrics if name in group.limits or name not in facts.not_recorded]
    searches = searches_of(group, only_measurements=not searched)
    for slab in group.slabs():
        statuses = _Statuses(group, slab)
        maxima = {metric: _Maxima(group, slab, metric, statuses.due) for metric in metrics}
        means = {metric: _mean(group, slab, f"{metric}_mean") for metric in MAIN_ERRORS if metric in metrics}
        cpu_times = median(np.hstack([median(group.read("cpu_time", slab, points)) for points in slab.parts]))
        acquisition = group.acquisitions[slab.acquisition]
        random = _is_random(group, acquisition)

        for index, keys in enumerate(group.estimators[slab.estimators]):
            has_no_value = all(math.isnan(grid.value[index]) for grid in maxima.values())
            if has_no_value and not statuses.due[index].any():
                continue  # a combination that no spec has asked for
            search = searches.get((keys["label"], acquisition), NOT_SEARCHED)
            device = facts.asked.devices.get(keys["label"])
            for metric, grid in maxima.items():
                worst = _worst_of(group, slab, index, metric, grid, search)
                grid_value = float(grid.value[index])
                limit = group.limits.get(metric, math.nan)
                comparable = metric not in facts.not_comparable
                # The grid's trials say nothing of the share over the limit if a finer measurement overrules them.
                is_overruled = exceeds(grid_value, limit) and worst.value <= limit
                yield Row(
                    configuration=Configuration.under(group.rules, keys["label"], acquisition),
                    conditions=group.conditions,
                    keys=keys,
                    test=group.name,
                    kind=group.kind.name,
                    metric=metric,
                    value=worst.value,
                    worst=worst.place,
                    grid_value=grid_value,
                    points=group.points,
                    settings=group.test_settings,
                    search=search,
                    to_measure=worst.to_measure,
                    limit=limit,
                    judged=group.kind.is_judged(group.limits),
                    comparable=comparable,
                    provided=not statuses.lacks(index, group.kind.needs(metric)),
                    mean=float(means[metric][index]) if metric in means else math.nan,
                    missing=int(grid.missing[index]),
                    distrusted=bool(device and device.distrusted),
                    cpu_time=float(cpu_times[index]),
                    confidence=confidence_of(
                        grid.by_trial[index],
                        limit if comparable and not is_overruled else math.nan,
                        random=random and METRICS[metric].depends_on_trial,
                    ),
                )


class _Worst(NamedTuple):
    """A metric's worst value for one configuration, and where it lies."""

    value: float
    place: Place | None
    to_measure: list[Case]
    """The trials whose values are too coarse for a verdict, and still need a finer measurement."""


def _worst_of(group: GroupResults, slab: Slab, index: int, metric: str, grid: "_Maxima", search: CellSearch) -> _Worst:
    """Return the worse of the grid's and the search's value of a metric, for one configuration.

    `slab` selects some estimators under one acquisition, and `index` is the estimator's place among them.

    Where a value is too coarse for a verdict, its finer measurement takes its place.
    """
    value, place = float(grid.value[index]), grid.place(index)
    case = search.worst.get(metric)
    to_measure: list[Case] = []
    position = slab.estimators.start + index
    doubt = doubt_of(group, group.estimators[position], metric)
    if doubt and (value in doubt or (case and case.value in doubt)):
        cell = slab._replace(estimators=slice(position, position + 1))
        trial, case, to_measure = resolve(group, cell, metric, doubt, search)
        value = trial.value if trial else math.nan
        place = Place(trial.point, trial.trial) if trial else None
    if case and not case.value <= value:  # also true if the grid has no value
        return _Worst(case.value, Place(case.point, case=case), to_measure)
    return _Worst(value, place, to_measure)


def _is_random(group: GroupResults, acquisition: Acquisition) -> bool:
    """Tell whether a test's trials differ from each other, by their initial phases or by noise."""
    random_phases = group.conditions.initial_phase == "random" and group.kind.draws_initial_phase
    return random_phases or acquisition.is_noisy


class _Statuses:
    """What the stored status flags say of some estimators, in one test and under one acquisition.

    They tell which trials should have been computed, and which quantities the estimator does not provide.
    """

    def __init__(self, group: GroupResults, slab: Slab) -> None:
        """Read from `group` the status flags of the estimators and the acquisition that `slab` selects."""
        latest = group.facts.asked
        asked = np.array([keys["label"] in latest.labels for keys in group.estimators[slab.estimators]])
        asked &= group.acquisitions[slab.acquisition] in latest.acquisitions
        self.due = asked[:, None] & (group.trials < latest.trials)
        """A mask of shape (estimators, trials): the trials that the latest spec asks for, or that an earlier one began.
        Only these can count as missing."""
        for k, keys in enumerate(group.estimators[slab.estimators]):
            device = latest.devices.get(keys["label"])
            if device and group.acquisitions[slab.acquisition] in device.acquisitions:
                self.due[k] = group.trials < device.trials
        self._shared_flags = np.full(len(asked), _ALL_FLAGS, np.uint8)
        """For each estimator, the status bits that all its finished records have. All bits are set if it has none."""
        for points in slab.parts:
            status = group.read("status", slab, points)
            self.due |= status.any(axis=1)
            of_done = np.where(is_done(status), status, _ALL_FLAGS)
            self._shared_flags &= np.bitwise_and.reduce(of_done, axis=(1, 2))

    def lacks(self, estimator: int, quantity: str | None) -> bool:
        """Tell whether an estimator never gave this quantity, such as "rocof", although some of its trials are done."""
        flags = int(self._shared_flags[estimator])
        return bool(quantity and flags != _ALL_FLAGS and flags & Status.lacking(quantity))


class _Maxima:
    """One metric's worst value on the grid for each of some estimators, with its place and the missing records."""

    def __init__(self, group: GroupResults, slab: Slab, metric: str, due: Mask) -> None:
        """Read the metric for the estimators and the acquisition that `slab` selects, and find each one's maximum.

        `due` has the shape (estimators, trials). It marks the trials that count as missing if they have no value.
        """
        count = len(due)
        self._group = group
        self._point, self._trial = np.zeros((2, count), int)
        self.value, self.missing = np.full(count, -np.inf), np.zeros(count, int)
        self.by_trial = np.zeros(due.shape)
        """The worst of each trial's points; NaN for a trial that lacks a point."""
        for points in slab.parts:
            values = group.read(metric, slab, points)
            self.by_trial = np.maximum(self.by_trial, values.max(axis=1))
            absent = np.isnan(values)
            self.missing += (absent & due[:, None]).sum(axis=(1, 2))
            flat = np.where(absent, -np.inf, values).reshape(count, -1)
            highest = flat.max(axis=1)
            point, trial = np.divmod(flat.argmax(axis=1), len(group.trials))
            worse = highest > self.value
            self.value[worse] = highest[worse]
            self._point[worse], self._trial[worse] = points.start + point[worse], trial[worse]
        self.value[self.value == -np.inf] = np.nan

    def place(self, estimator: int) -> Place | None:
        """Return the point and trial of an estimator's worst value, or None if it has no value."""
        if math.isnan(self.value[estimator]):
            return None
        return Place(self._group.points[self._point[estimator]], int(self._group.trials[self._trial[estimator]]))


def _mean(group: GroupResults, slab: Slab, name: str) -> Floats:
    """Return a variable's mean over the computed points and trials, for each estimator that `slab` selects."""
    total = count = np.zeros(1)
    with np.errstate(all="ignore"):
        for points in slab.parts:
            values = group.read(name, slab, points)
            total = total + np.nansum(values, axis=(1, 2))
            count = count + np.count_nonzero(~np.isnan(values), axis=(1, 2))
        return total / count
