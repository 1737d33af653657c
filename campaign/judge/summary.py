"""Reducing the stored trials to one row per cell and metric.

A store keeps no list of what a screen left out, so no change of limits can make such a list stale. In a screened
store, an absent record counts as skipped if its configuration fails under today's limits. Any other is missing.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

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
from campaign.judge.searches import NOT_SEARCHED, searches_of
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
    return {row.configuration for row in rows if row.fails_for_certain}


def with_skips(rows: Iterable[Row], failed: Collection[Configuration]) -> list[Row]:
    return [_skipped(row) if row.configuration in failed and not row.of_device else row for row in rows]


def _skipped(row: Row) -> Row:
    """Count a row's missing records as skipped, and drop its search's error, which is not retried."""
    return replace(row, missing=0, skipped=row.missing, search=row.search._replace(error=""))


def summarize(results: xr.DataTree | xr.Dataset) -> pd.DataFrame:
    """One row per test, estimator, acquisition and metric: the worst value, its limit and the verdict.

    `results` is the tree from `open_results`, or a part or selection of it. docs/results.md explains the
    columns.
    """
    rows = list(rows_in(results))
    if isinstance(results, xr.DataTree) and is_campaign(results.root) and campaign_facts(results.root).screen:
        rows = with_skips(rows, failed_among(rows) if results.is_root else failed_in(results.root))
    return as_table(rows)


def failed_in(results: xr.DataTree) -> set[Configuration]:
    return failed_among(rows_in(results))


def rows_in(results: xr.DataTree | xr.Dataset) -> Iterator[Row]:
    return (row for dataset in tests_in(results) for row in rows_of(GroupResults(dataset)))


def as_table(rows: Iterable[Row]) -> pd.DataFrame:
    rows = list(rows)
    records = [row.columns() for row in rows]
    names = dict.fromkeys(name for record in records for name in record if name not in (*FIRST_COLUMNS, *LAST_COLUMNS))
    if "worst_instant" in names:  # it follows the grid's axes, whichever test has it first
        names["worst_instant"] = names.pop("worst_instant")
    further = sorted(names, key=lambda name: name.startswith("worst_"))
    columns = added_axes_last([*FIRST_COLUMNS, *further, *LAST_COLUMNS])
    return _with_costs(pd.DataFrame(records, columns=columns).astype({"worst_trial": "Int64"}), rows)


def _with_costs(table: pd.DataFrame, rows: Sequence[Row]) -> pd.DataFrame:
    """If any code has a target, add the columns of its cost to all its rows. A key of such a name gets a prefix."""
    costs = {row.configuration: row.cost.columns() for row in rows if row.cost}
    if not costs:
        return table
    added = pd.DataFrame([costs.get(row.configuration, {}) for row in rows], columns=COST_COLUMNS, dtype=float)
    return table.rename(columns={name: RENAMED + name for name in COST_COLUMNS}).join(added)


def rows_of(group: GroupResults, *, searched: bool = True) -> Iterator[Row]:
    """Summarize a group. A metric that the store has not recorded has rows, incomplete ones, only if it has a limit.

    Unless `searched`, the rows hold only the grid and the measurements.
    """
    rows = with_stored_failures(group, _listed_rows(group, searched), searched=searched)
    return with_costs(group, with_narrower_failures(group, rows, searched=searched))


def _listed_rows(group: GroupResults, searched: bool) -> Iterator[Row]:
    rules, facts = group.rules, group.facts
    metrics = [name for name in group.kind.metrics if name in group.limits or name not in facts.not_recorded]
    searches = searches_of(group, only_measurements=not searched)
    for slab in group.slabs():
        statuses = _Statuses(group, slab)
        maxima = {metric: _Maxima(group, slab, metric, statuses.due) for metric in metrics}
        means = {metric: _mean(group, slab, f"{metric}_mean") for metric in MAIN_ERRORS if metric in metrics}
        cpu_times = median(np.hstack([median(group.read("cpu_time", slab, points)) for points in slab.parts]))
        acquisition = group.acquisitions[slab.acquisition]
        random = _is_random(group, acquisition)

        for k, keys in enumerate(group.estimators[slab.estimators]):
            if not statuses.due[k].any() and all(math.isnan(found.value[k]) for found in maxima.values()):
                continue  # a combination that no spec has asked for
            search = searches.get((keys["label"], acquisition), NOT_SEARCHED)
            device = facts.asked.devices.get(keys["label"])
            for metric, found in maxima.items():
                value, worst = float(found.value[k]), found.place(k)
                case = search.worst.get(metric)
                to_measure: list[Case] = []
                doubt = doubt_of(group, keys, metric)
                if doubt and (value in doubt or (case and case.value in doubt)):
                    first = slab.estimators.start + k
                    cell = slab._replace(estimators=slice(first, first + 1))
                    trial, case, to_measure = resolve(group, cell, metric, doubt, search)
                    value, worst = (trial.value, Place(trial.point, trial.trial)) if trial else (math.nan, None)
                if case and not case.value <= value:
                    value, worst = case.value, Place(case.point, case=case)
                limit, comparable = group.limits.get(metric, math.nan), metric not in facts.not_comparable
                # The grid's trials say nothing of the share over the limit if a finer measurement overrules them.
                counted = comparable and not (exceeds(found.value[k], limit) and value <= limit)
                yield Row(
                    configuration=Configuration.under(rules, keys["label"], acquisition),
                    conditions=group.conditions,
                    keys=keys,
                    test=group.name,
                    kind=group.kind.name,
                    metric=metric,
                    value=value,
                    worst=worst,
                    grid_value=float(found.value[k]),
                    points=group.points,
                    settings=group.test_settings,
                    search=search,
                    to_measure=to_measure,
                    limit=limit,
                    judged=group.kind.is_judged(group.limits),
                    comparable=comparable,
                    provided=not statuses.lacks(k, group.kind.needs(metric)),
                    mean=float(means[metric][k]) if metric in means else math.nan,
                    missing=int(found.missing[k]),
                    distrusted=bool(device and device.distrusted),
                    cpu_time=float(cpu_times[k]),
                    confidence=confidence_of(
                        found.by_trial[k],
                        limit if counted else math.nan,
                        random=random and METRICS[metric].depends_on_trial,
                    ),
                )


def _is_random(group: GroupResults, acquisition: Acquisition) -> bool:
    random_phases = group.conditions.initial_phase == "random" and group.kind.draws_initial_phase
    return random_phases or acquisition.is_noisy


class _Statuses:
    """The records that are due, and the quantities that are lacking, for each of a slab's estimators."""

    def __init__(self, group: GroupResults, slab: Slab) -> None:
        latest = group.facts.asked
        asked = np.array([keys["label"] in latest.labels for keys in group.estimators[slab.estimators]])
        asked &= group.acquisitions[slab.acquisition] in latest.acquisitions
        self.due = asked[:, None] & (group.trials < latest.trials)
        """By estimator, the trials that the latest spec asks for or an earlier one began. Others are not missing."""
        for k, keys in enumerate(group.estimators[slab.estimators]):
            device = latest.devices.get(keys["label"])
            if device and group.acquisitions[slab.acquisition] in device.acquisitions:
                self.due[k] = group.trials < device.trials
        self._shared_flags = np.full(len(asked), _ALL_FLAGS, np.uint8)
        for points in slab.parts:
            status = group.read("status", slab, points)
            self.due |= status.any(axis=1)
            of_done = np.where(is_done(status), status, _ALL_FLAGS)
            self._shared_flags &= np.bitwise_and.reduce(of_done, axis=(1, 2))

    def lacks(self, estimator: int, quantity: str | None) -> bool:
        """Whether some record is done, and none that is done has this quantity."""
        flags = int(self._shared_flags[estimator])
        return bool(quantity and flags != _ALL_FLAGS and flags & Status.lacking(quantity))


class _Maxima:
    """One metric's worst values, for each of a slab's estimators."""

    def __init__(self, group: GroupResults, slab: Slab, metric: str, due: Mask) -> None:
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
        if math.isnan(self.value[estimator]):
            return None
        return Place(self._group.points[self._point[estimator]], int(self._group.trials[self._trial[estimator]]))


def _mean(group: GroupResults, slab: Slab, name: str) -> Floats:
    total = count = np.zeros(1)
    with np.errstate(all="ignore"):
        for points in slab.parts:
            values = group.read(name, slab, points)
            total = total + np.nansum(values, axis=(1, 2))
            count = count + np.count_nonzero(~np.isnan(values), axis=(1, 2))
        return total / count
