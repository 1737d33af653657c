"""Narrowing a tree of results, and judging it by another edition."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Any

import xarray as xr

from campaign.errors import InputError, suggest
from campaign.judge.group_results import GroupResults, tests_in
from campaign.keys import to_number
from campaign.spec.labels import acquisition_label, show
from campaign.standard.rules import EDITIONS
from campaign.store.format.coordinates import RENAMED
from campaign.tree.unlisted import UNLISTED


@dataclass(frozen=True)
class Filters:
    """The command line's filters. Each lists alternatives, as names or patterns with *; an empty one keeps all."""

    classes: Sequence[str] = ()
    tests: Sequence[str] = ()
    estimators: Sequence[str] = ()
    values: Mapping[str, str] = field(default_factory=dict)
    """Values that coordinates must have, such as snr_db or interferer."""


def _rebuilt(tree: xr.DataTree, change: Callable[[xr.Dataset], xr.Dataset | None], **attrs: Any) -> xr.DataTree:
    nodes = {"/": xr.Dataset(attrs=tree.attrs | attrs)}
    for node in tree.subtree:
        if "kind" in node.attrs and (changed := change(node.to_dataset())) is not None:
            nodes[node.path] = changed
    return xr.DataTree.from_dict(nodes)


def _matching(pattern: str, names: Sequence[str]) -> list[str]:
    """Return the names that match a pattern. A pattern that is exactly a name matches only that name."""
    if pattern in names:
        return [pattern]
    return [name for name in names if name.lower() == pattern.lower() or fnmatchcase(name.lower(), pattern.lower())]


def _matcher(
    option: str, patterns: Sequence[str], names: Sequence[str], longer_names: Sequence[str] = ()
) -> Callable[..., bool]:
    """Build a test of whether any given name matches. `longer_names` are tried if none of `names` does."""
    chosen: set[str] = set()
    for pattern in patterns:
        if not (found := _matching(pattern, names) or _matching(pattern, longer_names)):
            near = get_close_matches(pattern, longer_names, n=1)
            known = dict.fromkeys([*names, *near])
            raise InputError(f"{option} {pattern}: nothing in the store matches; {suggest(pattern, known)}")
        chosen.update(found)
    return lambda *own: not patterns or not chosen.isdisjoint(own)


def _headings(test: xr.Dataset) -> list[list[str]]:
    """Return the column headings of a table with several acquisitions, by estimator and acquisition."""
    acquisitions = [acquisition_label(acquisition) for acquisition in GroupResults(test).acquisitions]
    return [[f"{label} {acquisition}" for acquisition in acquisitions] for label in test["label"].values]


def _with_estimators(test: xr.Dataset, is_wanted: Callable[..., bool]) -> xr.Dataset:
    """Keep the wanted estimators and acquisitions. Arrays are rectangular, so all their combinations stay."""
    estimators: set[int] = set()
    acquisitions: set[int] = set()
    named = zip(test["label"].values, test["algorithm"].values, _headings(test), strict=True)
    for estimator, (label, algorithm, headings) in enumerate(named):
        for acquisition, heading in enumerate(headings):
            if is_wanted(label, algorithm, heading):
                estimators.add(estimator)
                acquisitions.add(acquisition)
    return test.isel(estimator=sorted(estimators), acquisition=sorted(acquisitions))


def _equal(stored: Any, text: str) -> bool:
    try:
        return math.isclose(to_number(stored), to_number(text), rel_tol=1e-5)
    except ValueError:
        return show(stored).lower() == text.lower()


def _where(test: xr.Dataset, name: str, text: str) -> dict[Hashable, list[int]] | None:
    """Find the positions that have this value, by dimension. Return None if the test has no such coordinate.

    An estimator's key is renamed only in tests with an axis of its name, as a filter's length is beside a dip's.
    There the plain name means the test's axis if that has the value, and else the key.
    """
    key = name.removeprefix(RENAMED)
    spellings = [own for own in (RENAMED + key, key) if own in test.attrs["estimator_keys"]][:1]
    if name in test.coords and name not in spellings:
        spellings.insert(0, name)
    chosen = None
    for spelling in spellings:
        positions = [k for k, value in enumerate(test[spelling].values.tolist()) if _equal(value, text)]
        chosen = {test[spelling].dims[0]: positions}
        if positions:
            break
    return chosen


def narrowed(tree: xr.DataTree, filters: Filters) -> xr.DataTree:
    """Return the part of the tree that matches all the filters."""
    if not (tests := tests_in(tree)):
        raise InputError("the store holds no tests yet; submit its spec again")
    if filters == Filters():
        return tree
    by_class = _matcher("--class", filters.classes, [test.attrs["class"] for test in tests])
    by_test = _matcher("--test", filters.tests, [test.attrs[key] for key in ("test", "kind") for test in tests])
    names = [name for key in ("label", "algorithm") for test in tests for name in test[key].values]
    headings = [heading for test in tests for row in _headings(test) for heading in row]
    by_estimator = _matcher("--estimator", filters.estimators, names, headings)

    def narrow(test: xr.Dataset) -> xr.Dataset | None:
        if not (by_class(test.attrs["class"]) and by_test(test.attrs["test"], test.attrs["kind"])):
            return None
        test = _with_estimators(test, by_estimator)
        for name, text in filters.values.items():
            if (chosen := _where(test, name, text)) is not None:
                test = test.isel(chosen)
                if "point" in chosen and UNLISTED in test.attrs:
                    test = test.assign_attrs(selected_axes=[*test.attrs.get("selected_axes", ()), name])
            elif not _equal(test.attrs.get(name), text):
                return None
        if "trial" in filters.values:
            test.attrs = {name: value for name, value in test.attrs.items() if name not in ("findings", UNLISTED)}
        return test if all(test["status"].shape) else None

    known = list(dict.fromkeys(["reporting_rate", *(str(name) for test in tests for name in test.coords)]))
    for name in filters.values:
        if name not in known:
            raise InputError(f"--at {name}: the store has no such axis; {suggest(name, known)}")
    if not tests_in(tree := _rebuilt(tree, narrow)):
        raise InputError("nothing in the store matches all of these options; leave one out, or check its value")
    return tree


def judged_by(tree: xr.DataTree, edition: str) -> xr.DataTree:
    """Apply another edition's limits. A metric that this edition measures differently gets no verdict."""

    def judge(test: xr.Dataset) -> xr.Dataset:
        if test.attrs["standard"] == edition:
            return test
        group = GroupResults(test)
        ran, rules = group.as_run, replace(group.rules, edition=edition)
        asked = ran.model_copy(update=dict.fromkeys(ran.set_by_edition)).resolved(rules)
        return test.assign_attrs(
            standard=edition, limits=ran.limits(rules) or group.limits, not_comparable=ran.not_comparable(asked)
        )

    if not (others := sorted({test.attrs["standard"] for test in tests_in(tree)} - {edition})):
        return tree
    return _rebuilt(tree, judge, standard=edition, standard_name=EDITIONS[edition], run_as=" and ".join(others))
