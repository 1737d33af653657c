"""Reading [[test]] tables, and expanding them into the tests of each class and reporting rate."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from campaign.errors import BadKeyError
from campaign.keys import choose, plain
from campaign.spec.custom_test import read_custom
from campaign.spec.problems import Problems, about, key_fields, missing_key, with_plain_keys
from campaign.spec.resolved import Group
from campaign.spec.schema import CampaignKeys, TestKeys, windows_objection
from campaign.spec.trajectory_file import read_trajectory
from campaign.standard.compound import BACKGROUND
from campaign.standard.custom import Custom
from campaign.standard.distortion import Distortion
from campaign.standard.kind import Kind
from campaign.standard.metrics import METRICS
from campaign.standard.per_unit import if_per_cent
from campaign.standard.registry import KIND_ALIASES, KINDS, Test, with_added_keys
from campaign.standard.rules import Rules
from campaign.standard.steady import Magnitude
from campaign.standard.trajectory import Trajectory

_LOOSE_MAGNITUDE_LIMIT = 0.1
"""In p.u.: ten times the error that 1 % of TVE allows."""
_LARGE_HARMONIC = 0.5
"""A harmonic's level (p.u.) that is suspiciously large. It is also the least limit of EN 50160, in per cent."""
_ADDED_WORDS = {"frequency": "carrier"}
_SHOWN_IN_THOUSANDTHS = ("Hz", "s")
"""Tables have mHz and ms, so a limit that is copied from one is a thousand times too loose."""


def _is_unusual(axis: str, value: float) -> bool:
    """Tell whether an axis's value in p.u. is so large that the user may have meant per cent.

    That is a magnitude beyond the standard's widest range, or a disturbance as large as the fundamental.
    """
    if axis == "depth":  # 1 is an interruption, and more is refused
        return False
    if axis == "magnitude":
        _, highest = Magnitude.current_range
        return value > highest
    return value >= 1


def _per_cent_notice(key: str, value: float) -> str:
    """Write the notice that a key's value is taken in p.u., for a user who may have meant per cent."""
    return f"{key}: it is in p.u., so {value:g} is taken as {100 * value:g} %; {if_per_cent(value)}."


def _notices(kind: Kind, keys: TestKeys) -> Iterator[str]:
    """Yield a notice for each value of a test that may be in the wrong unit, and for a name that Windows refuses."""
    for axis, unit in kind.axes.items():
        if unit == "p.u.":
            unusual = [value for value in getattr(kind, axis) if _is_unusual(axis, value)]
            if unusual:
                yield _per_cent_notice(axis, max(unusual))
    largest_harmonic = max((level for _, level in kind.spectrum), default=0)
    if largest_harmonic >= _LARGE_HARMONIC:
        yield _per_cent_notice("harmonics", largest_harmonic)
    magnitude_limit = keys.limits.get("magnitude_error", math.inf)
    if _LOOSE_MAGNITUDE_LIMIT <= magnitude_limit < math.inf:
        yield _per_cent_notice("limits.magnitude_error", magnitude_limit)
    for metric, limit in keys.limits.items():
        unit = METRICS[metric].unit
        if unit in _SHOWN_IN_THOUSANDTHS and 1 <= limit < math.inf:
            meant = f"for {limit:g} m{unit}, write {limit / 1000:g}"
            yield f"limits.{metric}: it is in {unit}, so {limit:g} is taken as {1000 * limit:g} m{unit}; {meant}."
    if keys.name and (objection := windows_objection(keys.name)):
        yield f"name: {keys.name!r} becomes a folder, so this store cannot be copied to Windows, which {objection}."


@dataclass(frozen=True)
class TestTable:
    """A [[test]] table, before a class and a reporting rate are applied."""

    kind: Kind
    keys: TestKeys
    table: str
    """Where in the spec the test comes from, as in "[[test]] 2", for messages."""
    suffix: str = ""
    """The end of the test's name, such as "_2", if its table makes one test for each of several backgrounds."""

    @property
    def name(self) -> str:
        return (self.keys.name or default_name(self.kind)) + self.suffix


def default_name(kind: Kind) -> str:
    """Name a test for its kind, and for anything that it adds to the standard's signal, as in "phase_step_carrier"."""
    added = [_ADDED_WORDS.get(axis, axis) for axis in kind.optional_axes if axis in kind.axes]
    if BACKGROUND in kind.settings():
        added.append(BACKGROUND)
    return "_".join([kind.spec_name(), *added])


def read_tests(tables: Sequence[Any], campaign: CampaignKeys, folder: Path, problems: Problems) -> list[TestTable]:
    """Read a spec's [[test]] tables, and return the tests that they describe.

    A table that lists several sets of harmonics, or several backgrounds (added disturbances), makes a test of each.
    Files are looked for in `folder`. A table with errors is noted in `problems`, and may be left out.
    """
    tests = []
    for number, listed in enumerate(tables, 1):
        where = f"[[test]] {number}"
        for table in _one_per_spectrum(listed):
            with problems.within(where):
                keys, plain_kind = _read_table(with_plain_keys(table), campaign, folder, where, problems)
                if keys is None or plain_kind is None:
                    continue
                for place, background in enumerate(keys.background or [None], 1):
                    kind = with_added_keys(plain_kind, background)
                    problems.notices += [f"{problems.source}: {where}: {text}" for text in _notices(kind, keys)]
                    suffix = f"_{place}" if len(keys.background) > 1 else ""
                    tests.append(TestTable(kind, keys, where, suffix))
    return tests


def _read_table(
    given: dict[str, Any], campaign: CampaignKeys, folder: Path, where: str, problems: Problems
) -> tuple[TestKeys | None, Kind | None]:
    """Validate one [[test]] table, and return the keys that every test has, and its kind with that kind's own keys.

    Either is None if it has errors, which are noted in `problems`. A trajectory's or a custom test's file is read too.
    """
    if "kind" not in given:
        raise missing_key("kind", given)
    with about("kind"):
        model = KINDS[choose(given.pop("kind"), list(KINDS), KIND_ALIASES)]
    if model is not Custom:
        given = problems.known_keys(given, [*key_fields(model), *key_fields(TestKeys)], where)
    shared = {key: given.pop(key) for key in key_fields(TestKeys) if key in given}
    if "limits" in shared:
        with about("limits"):
            limits = with_plain_keys(shared["limits"])
        shared["limits"] = problems.known_keys(limits, model.metrics, f"{where}: limits")
    keys = problems.validate(TestKeys, shared, where)
    if model is Custom:
        return keys, read_custom(given, folder, where, problems)
    kind = problems.validate(model, given, where)
    if isinstance(kind, Trajectory):
        with about("file"):
            path = folder / kind.file.replace("\\", "/")
            kind = kind.with_table(read_trajectory(path, kind, campaign.nominal_frequency, problems.notices))
    return keys, kind


def _one_per_spectrum(table: Any) -> list[Any]:
    """Split a [[test]] table whose `harmonics` is a list of spectra into one table for each spectrum.

    Each is named for its preset, or else for its place in the list. Any other table is returned alone, unchanged.
    """
    if not isinstance(table, Mapping):
        return [table]
    given = {plain(str(key)): value for key, value in table.items()}
    spectra = given.get("harmonics")
    if not isinstance(spectra, list | tuple) or not spectra:
        return [table]
    if not all(isinstance(spectrum, str | Mapping) for spectrum in spectra):
        return [table]
    if len(spectra) == 1:
        return [given | {"harmonics": spectra[0]}]
    stem = given.get("name", Distortion.name)
    tables = []
    for place, spectrum in enumerate(spectra, 1):
        ending = plain(spectrum) if isinstance(spectrum, str) else place
        tables.append(given | {"harmonics": spectrum, "name": f"{stem}_{ending}"})
    return tables


def _with_suite(rules: Rules, named: Sequence[TestTable]) -> list[TestTable]:
    """Merge a spec's own tests into the standard's suite: each replaces the suite's test of its name, or comes last."""
    tests = []
    for name in rules.suite:
        same_name = [test for test in named if test.name.lower() == name]
        tests += same_name or [TestTable(KINDS[name](), TestKeys(), f"the {name} test")]
    return tests + [test for test in named if test.name.lower() not in rules.suite]


def _runs_in(test: TestTable, performance_class: str, classes: Sequence[str]) -> bool:
    """Tell whether a test runs in a performance class, in a campaign that runs `classes`.

    The test's own key `class` decides. Without it, a test that the standard has in only one class runs only there,
    unless the campaign does not run that class.
    """
    usual = [test.kind.usual_class] if test.kind.usual_class in classes else classes
    return performance_class in (test.keys.classes or usual)


def groups_under(
    rules: Rules, wanted: Sequence[TestTable], campaign: CampaignKeys, classes: Sequence[str], problems: Problems
) -> Iterator[Group]:
    """Yield a group, with its points and limits but no estimators yet, for each test of one class and reporting rate.

    `wanted` are the spec's own tests, to which the suite is added if the spec asks for it. `classes` are all the
    classes that the campaign runs.
    """
    names: set[str] = set()
    named = [item for item in wanted if _runs_in(item, rules.performance_class, classes)]
    tests = _with_suite(rules, named) if campaign.suite else named
    for item in tests:
        with problems.within(item.table):
            name = item.name
            if name.lower() in names:
                raise BadKeyError("name", f"two tests are called {name}; give this one a name of its own")
            names.add(name.lower())
            kind = item.kind.in_campaign(duration=campaign.duration, processing_time=campaign.processing_time)
            limits = kind.limits(rules) | item.keys.limits
            yield Group(
                test=Test(name, rules, kind.resolved(rules)),
                limits={metric: limit for metric, limit in limits.items() if limit < math.inf},
                points=kind.points(rules),
                estimators=(),
                table=item.table,
            )
