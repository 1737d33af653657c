"""Narrowing a tree of results, and judging it by another edition."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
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
    """Build a test of whether any given name matches. `longer_names` are tried if none of `names` does."""
    chosen: set[str] = set()
    for pattern in patterns:
        if not (found := _matching(pattern, names) or _matching(pattern, longer_names)):
            near = get_close_matches(pattern, longer_names, n=1)
            known = dict.fromkeys([*names, *near])
            raise InputError(f"{option(argument, pattern)}: nothing in the store matches; {suggest(pattern, known)}")
        chosen.update(found)
    return lambda *own: not patterns or not chosen.isdisjoint(own)


def _headings(group: GroupResults) -> list[list[str]]:
    """Return the column headings of a table with several acquisitions, by estimator and acquisition."""
    acquisitions = [acquisition_label(acquisition) for acquisition in group.acquisitions]
    return [[f"{keys['label']} {acquisition}" for acquisition in acquisitions] for keys in group.estimators]


def _with_estimators(group: GroupResults, is_wanted: Callable[..., bool]) -> xr.Dataset | None:
    """Keep the wanted estimators and acquisitions, if any. Arrays are rectangular, so all their combinations stay."""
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
    try:
        return math.isclose(to_number(stored), to_number(text), rel_tol=1e-5)
    except ValueError:
        return show(stored).lower() == text.lower()


def _where(test: xr.Dataset, estimator_keys: Sequence[str], name: str, text: str) -> tuple[Hashable, list[int]]:
    """Return a dimension, and the positions along it that have this value.

    The dimension is None if the test has only one value of `name`. Its position is then 0.
    An estimator's key is renamed only in tests with an axis of its name, as a filter's length is beside a dip's.
    There the plain name means the test's axis if that has the value, and else the key.
    """
    key = name.removeprefix(RENAMED)
    spellings = [own for own in (RENAMED + key, key) if own in estimator_keys][:1]
    if name in test.coords and name not in spellings:
        spellings.insert(0, name)
    for spelling in spellings:
        coordinate = test[spelling]
        if positions := [k for k, value in enumerate(coordinate.values.ravel().tolist()) if _equal(value, text)]:
            return next(iter(coordinate.dims), None), positions
    return None, [0] if not spellings and _equal(attribute_of(test, name), text) else []


def _with_values(test: xr.Dataset, facts: GroupFacts, values: Mapping[str, Sequence[str]]) -> xr.Dataset | None:
    """Keep the part of a test whose coordinates have these values. Return None if nothing is left."""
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
    """Refuse one of several values of an axis if none of the tests that are left has it."""
    for name, texts in values.items():
        for text in texts if len(texts) > 1 else ():
            if not any(_where(test, group_facts(test).estimator_keys, name, text)[1] for test in tests):
                given = option("at", f"{name}={text}")
                raise InputError(f"{given}: none of these results has that value; leave it out, or check it")


def _hidden_kinds(
    groups: Mapping[str, GroupResults], kept: Mapping[str, xr.Dataset]
) -> dict[Rules, dict[str, list[str]]]:
    """List the kinds of test of which the filters hide some or all points, by class and rate and then by label."""
    hidden: dict[Rules, dict[str, list[str]]] = {group.rules: {} for group in groups.values()}
    for path, group in groups.items():
        if path not in kept or kept[path]["duration"].size < len(group.points):
            for keys in group.estimators:
                hidden[group.rules].setdefault(keys["label"], []).append(group.kind.name)
    return hidden


def narrowed(tree: xr.DataTree, filters: Filters) -> xr.DataTree:
    """Return the part of the tree that matches all the filters."""
    if not (tests := _tests_by_path(tree)):
        raise InputError("the store holds no tests yet; submit its spec again")
    if filters == Filters():
        return tree
    groups = [GroupResults(test) for test in tests.values()]
    by_class = _matcher("class_", filters.classes, [group.rules.performance_class for group in groups])
    test_names = [group.name for group in groups] + [group.kind.spec_name() for group in groups]
    by_test = _matcher("test", filters.tests, test_names)
    names = [keys[key] for key in ("label", "algorithm") for group in groups for keys in group.estimators]
    headings = [heading for group in groups for row in _headings(group) for heading in row]
    by_estimator = _matcher("estimator", filters.estimators, names, headings)
    known = list(dict.fromkeys(["reporting_rate", *(str(name) for test in tests.values() for name in test.coords)]))
    for name in filters.values:
        if name not in known:
            raise InputError(f"{option('at', name)}: the store has no such axis; {suggest(name, known)}")

    kept, by_path = {}, dict(zip(tests, groups, strict=True))
    for path, group in by_path.items():
        if by_class(group.rules.performance_class) and by_test(group.name, group.kind.spec_name()):
            test = _with_estimators(group, by_estimator)
            if test is not None and (test := _with_values(test, group.facts, filters.values)) is not None:
                kept[path] = test
    if not kept:
        raise InputError("nothing in the store matches all of these options; leave one out, or check its value")
    _check_each_value_is_used(list(kept.values()), filters.values)
    hidden = _hidden_kinds(by_path, kept)
    kept = {path: with_hidden_kinds(test, hidden[by_path[path].rules]) for path, test in kept.items()}
    return xr.DataTree.from_dict({"/": root_of(tree), **kept})


def judged_by_option(tree: xr.DataTree, standard: str) -> xr.DataTree:
    """Apply the limits of the edition that a user has named."""
    try:
        return judged_by(tree, edition_of(standard))
    except ValueError as error:
        raise InputError(f"{option('standard')}: {error}") from None


def judged_by(tree: xr.DataTree, edition: str) -> xr.DataTree:
    """Apply another edition's limits. A metric that this edition measures differently gets no verdict."""
    tests, others = _tests_by_path(tree), set()
    for path, test in tests.items():
        facts = group_facts(test)
        if facts.rules.edition != edition:
            others.add(facts.rules.edition)
            ran, rules = facts.as_run, replace(facts.rules, edition=edition)
            asked = ran.model_copy(update=dict.fromkeys(ran.set_by_edition)).resolved(rules)
            tests[path] = with_limits(test, edition, ran.limits(rules) or facts.limits, ran.not_comparable(asked))
    if not others:
        return tree
    return xr.DataTree.from_dict({"/": with_edition(root_of(tree), edition, run_as=sorted(others)), **tests})
