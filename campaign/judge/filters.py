"""Selecting part of a tree of results by the user's filters, and judging it by another edition of the standard."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Any, Self

import xarray as xr

from campaign.errors import InputError, option, suggest
from campaign.judge.group_results import GroupResults
from campaign.keys import plain, to_number
from campaign.spec.labels import acquisition_label, show
from campaign.spec.schema import edition_of
from campaign.standard.rules import Rules
from campaign.store.format.coordinates import RENAMED
from campaign.tree.facts import (
    GroupFacts,
    attribute_of,
    group_facts,
    is_test,
    only_the_grid,
    root_of,
    with_edition,
    with_hidden_kinds,
    with_limits,
    with_selected_axis,
)


@dataclass(frozen=True)
class Filters:
    """The command line's filters. Each lists alternatives, as names or patterns with *; an empty one keeps all."""

    classes: Sequence[str] = ()
    tests: Sequence[str] = ()
    estimators: Sequence[str] = ()
    values: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The values that a coordinate may have, such as snr_db or interferer."""

    @classmethod
    def of(cls, classes: Sequence[str], tests: Sequence[str], estimators: Sequence[str], at: Sequence[str]) -> Self:
        """Make the filters from the options as they are typed, where an item of `at` is like "snr_db=80"."""
        values: dict[str, list[str]] = {}
        for item in at:
            name, equals, value = item.partition("=")
            if not equals:
                raise InputError(f"{option('at', name)}: give an axis and its value, as in {option('at', 'snr_db=80')}")
            values.setdefault(plain(name) if name.isupper() else name.strip(), []).append(value.strip())
        return cls(tuple(classes), tuple(tests), tuple(estimators), values)


def _tests_by_path(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    return {node.path: node.to_dataset() for node in tree.subtree if is_test(node)}


def _matching(pattern: str, names: Sequence[str]) -> list[str]:
    """Return the names that match a pattern. A pattern that is exactly a name matches only that name."""
    if pattern in names:
        return [pattern]
    return [name for name in names if name.lower() == pattern.lower() or fnmatchcase(name.lower(), pattern.lower())]


def _matcher(
    argument: str, patterns: Sequence[str], names: Sequence[str], longer_names: Sequence[str] = ()
) -> Callable[..., bool]:
    """Return a function that tells whether any of the names passed to it matches one of the user's `patterns`.

    Each pattern is looked up among `names`, and then among `longer_names`. One that matches none raises an InputError
    that names the option `argument`. With no patterns, everything matches.
    """
    chosen: set[str] = set()
    for pattern in patterns:
        matches = _matching(pattern, names) or _matching(pattern, longer_names)
        if not matches:
            near = get_close_matches(pattern, longer_names, n=1)
            known = dict.fromkeys([*names, *near])
            raise InputError(f"{option(argument, pattern)}: nothing in the store matches; {suggest(pattern, known)}")
        chosen.update(matches)

    def is_wanted(*item_names: str) -> bool:
        return not patterns or not chosen.isdisjoint(item_names)

    return is_wanted


def _headings(group: GroupResults) -> list[list[str]]:
    """Name a test's configurations as table headings do: a list for each estimator, with a name per acquisition."""
    acquisitions = [acquisition_label(acquisition) for acquisition in group.acquisitions]
    return [[f"{keys['label']} {acquisition}" for acquisition in acquisitions] for keys in group.estimators]


def _with_estimators(group: GroupResults, is_wanted: Callable[..., bool]) -> xr.Dataset | None:
    """Narrow a test to the estimators and acquisitions that `is_wanted` accepts.

    `is_wanted` is called with an estimator's label, its algorithm, and its heading under one acquisition. Return None
    if it accepts none. Arrays are rectangular, so every combination of those estimators and acquisitions stays.
    """
    estimators: set[int] = set()
    acquisitions: set[int] = set()
    for estimator, (keys, headings) in enumerate(zip(group.estimators, _headings(group), strict=True)):
        for acquisition, heading in enumerate(headings):
            if is_wanted(keys["label"], keys["algorithm"], heading):
                estimators.add(estimator)
                acquisitions.add(acquisition)
    if not estimators:
        return None
    picks = zip(group.dimensions, (sorted(estimators), sorted(acquisitions)), strict=False)
    return group.dataset.isel({dimension: positions for dimension, positions in picks if dimension})


def _equal(stored: Any, text: str) -> bool:
    """Tell whether a stored value equals the text that a user typed: as numbers if both are, and else as words."""
    try:
        return math.isclose(to_number(stored), to_number(text), rel_tol=1e-5)
    except ValueError:
        return show(stored).lower() == text.lower()


def _where(test: xr.Dataset, estimator_keys: Sequence[str], name: str, text: str) -> tuple[Hashable, list[int]]:
    """Find where a test's coordinate `name` has the value `text`. Return the dimension, and the positions along it.

    If the test has only one value of `name`, the dimension is None, and the position of a match is 0.

    One of the `estimator_keys` may have the same name as an axis of the test, as a filter and a dip both have a
    `length`. The key's coordinate then has a prefix. The plain name means the test's axis if that has the value, and
    else the key.
    """
    key = name.removeprefix(RENAMED)
    spellings = []
    if RENAMED + key in estimator_keys:
        spellings.append(RENAMED + key)
    elif key in estimator_keys:
        spellings.append(key)
    if name in test.coords and name not in spellings:
        spellings.insert(0, name)

    for spelling in spellings:
        coordinate = test[spelling]
        values = coordinate.values.ravel().tolist()
        positions = [position for position, value in enumerate(values) if _equal(value, text)]
        if positions:
            return next(iter(coordinate.dims), None), positions
    if not spellings and _equal(attribute_of(test, name), text):  # no coordinate, such as the reporting rate
        return None, [0]
    return None, []


def _with_values(test: xr.Dataset, facts: GroupFacts, values: Mapping[str, Sequence[str]]) -> xr.Dataset | None:
    """Narrow a test to where each named coordinate has one of the given values. Return None if nothing is left."""
    for name, texts in values.items():
        chosen: dict[Hashable, set[int]] = {}
        for text in texts:
            dimension, positions = _where(test, facts.estimator_keys, name, text)
            if positions:
                chosen.setdefault(dimension, set()).update(positions)
        if not chosen:
            return None
        test = test.isel({dimension: sorted(positions) for dimension, positions in chosen.items() if dimension})
        if "point" in chosen and facts.unlisted and len(set(test[name].values.tolist())) == 1:
            test = with_selected_axis(test, name)
    if "trial" in values:
        test = only_the_grid(test)
    return test if all(test["status"].shape) else None


def _check_each_value_is_used(tests: Sequence[xr.Dataset], values: Mapping[str, Sequence[str]]) -> None:
    """Raise InputError if the user gave several values of an axis, and none of the tests has one of them."""

    def has_value(test: xr.Dataset, name: str, text: str) -> bool:
        _, positions = _where(test, group_facts(test).estimator_keys, name, text)
        return bool(positions)

    for name, texts in values.items():
        if len(texts) == 1:
            continue
        for text in texts:
            if not any(has_value(test, name, text) for test in tests):
                given = option("at", f"{name}={text}")
                raise InputError(f"{given}: none of these results has that value; leave it out, or check it")


def _hidden_kinds(
    groups: Mapping[str, GroupResults], kept: Mapping[str, xr.Dataset]
) -> dict[Rules, dict[str, list[str]]]:
    """List the kinds of test of which the filters hide some or all points.

    `groups` has all the tests by path, and `kept` has what the filters leave of them. The result is by class and
    reporting rate, and then by the estimator's label.
    """
    hidden: dict[Rules, dict[str, list[str]]] = {group.rules: {} for group in groups.values()}
    for path, group in groups.items():
        if path not in kept or kept[path]["duration"].size < len(group.points):
            for keys in group.estimators:
                hidden[group.rules].setdefault(keys["label"], []).append(group.kind.name)
    return hidden


def narrowed(tree: xr.DataTree, filters: Filters) -> xr.DataTree:
    """Return the part of a tree of results that matches all the filters. Raises InputError if nothing does."""
    tests = _tests_by_path(tree)
    if not tests:
        raise InputError("the store holds no tests yet; submit its spec again")
    if filters == Filters():
        return tree
    groups = {path: GroupResults(test) for path, test in tests.items()}
    is_wanted_class = _matcher("class_", filters.classes, [group.rules.performance_class for group in groups.values()])
    test_names = [group.name for group in groups.values()] + [group.kind.spec_name() for group in groups.values()]
    is_wanted_test = _matcher("test", filters.tests, test_names)
    is_wanted_estimator = _estimator_matcher(filters.estimators, list(groups.values()))
    _check_axes_exist(tests.values(), filters.values)

    kept = {}
    for path, group in groups.items():
        if not (is_wanted_class(group.rules.performance_class) and is_wanted_test(group.name, group.kind.spec_name())):
            continue
        test = _with_estimators(group, is_wanted_estimator)
        if test is not None:
            test = _with_values(test, group.facts, filters.values)
        if test is not None:
            kept[path] = test
    if not kept:
        raise InputError("nothing in the store matches all of these options; leave one out, or check its value")
    _check_each_value_is_used(list(kept.values()), filters.values)
    hidden = _hidden_kinds(groups, kept)
    kept = {path: with_hidden_kinds(test, hidden[groups[path].rules]) for path, test in kept.items()}
    return xr.DataTree.from_dict({"/": root_of(tree), **kept})


def _estimator_matcher(patterns: Sequence[str], groups: Sequence[GroupResults]) -> Callable[..., bool]:
    """Return a function that tells whether an estimator's label, algorithm or table heading matches a pattern."""
    estimators = [keys for group in groups for keys in group.estimators]
    names = [keys["label"] for keys in estimators] + [keys["algorithm"] for keys in estimators]
    headings = [heading for group in groups for row in _headings(group) for heading in row]
    return _matcher("estimator", patterns, names, longer_names=headings)


def _check_axes_exist(tests: Iterable[xr.Dataset], names: Iterable[str]) -> None:
    """Raise InputError if the user has named an axis that none of the tests has."""
    coordinates = [str(name) for test in tests for name in test.coords]
    known = list(dict.fromkeys(["reporting_rate", *coordinates]))
    for name in names:
        if name not in known:
            raise InputError(f"{option('at', name)}: the store has no such axis; {suggest(name, known)}")


def judged_by_option(tree: xr.DataTree, standard: str) -> xr.DataTree:
    """Give a tree of results the limits of the standard's edition that a user has named.

    Raises InputError if there is no such edition.
    """
    try:
        return judged_by(tree, edition_of(standard))
    except ValueError as error:
        raise InputError(f"{option('standard')}: {error}") from None


def judged_by(tree: xr.DataTree, edition: str) -> xr.DataTree:
    """Give a tree of results the limits of another edition of the standard than the one it ran under.

    A metric that this edition measures differently gets no verdict.
    """
    tests = _tests_by_path(tree)
    editions_run = set()
    for path, test in tests.items():
        facts = group_facts(test)
        if facts.rules.edition == edition:
            continue
        editions_run.add(facts.rules.edition)
        rules = replace(facts.rules, edition=edition)
        as_run = facts.as_run
        as_edition_asks = as_run.model_copy(update=dict.fromkeys(as_run.set_by_edition)).resolved(rules)
        limits = as_run.limits(rules) or facts.limits
        tests[path] = with_limits(test, edition, limits, as_run.not_comparable(as_edition_asks))
    if not editions_run:
        return tree
    return xr.DataTree.from_dict({"/": with_edition(root_of(tree), edition, run_as=sorted(editions_run)), **tests})
