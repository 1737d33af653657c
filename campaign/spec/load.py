"""Reading a spec from a TOML file or a dict, and turning it into a checked `Spec`."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

from campaign.errors import BadKeyError, InputError
from campaign.formats.toml_file import read_toml
from campaign.keys import choose
from campaign.plugins.registry import CODE_SUFFIXES
from campaign.signals.acquisition import ACQUISITION_AXES, Acquisition, Conditions
from campaign.signals.butterworth import Butterworth
from campaign.signals.channel_delay import ChannelDelay
from campaign.spec.estimator_tables import ListedEstimator, of_class, read_estimators
from campaign.spec.feasibility import MAX_POINTS, check_feasible, check_sampling_rate
from campaign.spec.problems import Problems, about, key_fields, with_plain_keys
from campaign.spec.resolved import Group, Spec
from campaign.spec.schema import AcquisitionKeys, CampaignKeys, EstimatorKeys
from campaign.spec.suite import TestTable, groups_under, read_tests
from campaign.standard.latency import Latency
from campaign.standard.registry import Test
from campaign.standard.rules import REPORTING_RATES, Rules

MAX_ACQUISITIONS = 1000

_CONVENTION_KEYS = ("counts", "delay", "phase_at", "returns", "scale")
"""The keys of an estimator's convention that mean nothing in any other table."""
_HOMES = dict.fromkeys(key_fields(CampaignKeys), "at the top of the spec, above the first table")
_HOMES |= dict.fromkeys(key_fields(AcquisitionKeys), "in the [acquisition] table")
_HOMES |= {key: f"in an estimator's convention = {{{key} = ...}}" for key in _CONVENTION_KEYS}

Source = str | PathLike[str] | Mapping[str, Any]
ClassRates = set[tuple[str, float]]
"""Pairs of a performance class and a sampling rate at which it is tested."""


def load_spec(source: Source, *, estimators: Sequence[Any] = (), trials: int | None = None) -> Spec:
    """Read a spec and check it, without running the campaign.

    No code of the user's is run, except that a subclass of `Algorithm` is configured.

    Parameters
    ----------
    source : str, os.PathLike or dict
        A TOML file, or a dict with the same keys. In a dict, a table is a dict, ``[[estimator]]`` and ``[[test]]``
        are lists of dicts, and ``algorithm`` may be a function or a class. Its paths start at the current folder.
    estimators : list of dict, optional
        More ``[[estimator]]`` tables.
    trials : int, optional
        The number of trials, in place of the spec's.

    Returns
    -------
    Spec
        The checked campaign, for `submit`. Its ``records`` is the number of trial records that it asks for.

    Raises
    ------
    CampaignError
        With every problem that was found, each with its key and a way to mend it.

    Examples
    --------
    Two estimators, three frequencies and ten trials:

    >>> import campaign
    >>> spec = {
    ...     "class": "P",
    ...     "sampling_rate": 800,
    ...     "estimator": [{"algorithm": "tft", "cycles": [2, 4]}],
    ...     "test": [{"kind": "frequency", "frequency": [49, 50, 51]}],
    ... }
    >>> campaign.load_spec(spec, trials=10).records
    60
    """
    return _load(source, estimators, trials, with_estimators=True)


def load_waveforms(source: Source, *, trials: int | None = None) -> Spec:
    """Read a spec for its test signals alone, as `export` and `design` need it.

    The result has no estimators. Of any [[estimator]] tables, only the classes and the sampling rates count.
    """
    return _load(source, (), trials, with_estimators=False)


def load_estimators(source: Source) -> Spec:
    """Read a spec for its estimators alone, to run them on recorded samples.

    Its [[test]] tables are not read: one test of latency takes their place.
    """
    return _load(source, (), None, with_estimators=True, with_tests=False)


def _read_spec(path: Path) -> tuple[dict[str, Any], str, list[str]]:
    """Return a spec file's tables, its text, and any notices about how it was read.

    The file may have any name, such as class.M. The suffix is used only to explain a file that is not TOML.
    """
    try:
        return read_toml(path)
    except InputError:
        if path.suffix.lower() in CODE_SUFFIXES and path.is_file():
            raise InputError(f"{path} is code, not a spec; campaign init {path} drafts a spec for it") from None
        raise


def _load(
    source: Source, estimators: Sequence[Any], trials: int | None, *, with_estimators: bool, with_tests: bool = True
) -> Spec:
    """Read a spec from a file or a dict, and resolve it into groups of tests. Raise InputError with all its problems.

    Without `with_estimators`, its estimators are not read. Without `with_tests`, its only test is that of latency.
    """
    if isinstance(source, Mapping):
        tables = source
        text = json.dumps(source, indent=1, skipkeys=True, default=_name_of)
        name, folder = "campaign", Path()
        problems = Problems("spec", _HOMES)
    else:
        path = Path(source)
        tables, text, notices = _read_spec(path)
        name, folder = path.stem, path.parent
        problems = Problems(str(path), _HOMES)
        problems.notices += notices
    given: dict[str, Any] = {}
    with problems.within(""):
        given = with_plain_keys(tables)
    problems.raise_if_any()

    given = problems.known_keys(given, [*key_fields(CampaignKeys), "acquisition", "estimator", "test"], "")
    estimator_tables = [*_tables(given.pop("estimator", [])), *_tables(estimators)]
    test_tables = _tables(given.pop("test", []))
    acquisition_table = given.pop("acquisition", {})
    if not with_tests:
        test_tables = [{"kind": Latency.name}]
        given["suite"] = False
    if trials is not None:
        given["trials"] = trials
    campaign = problems.validate(CampaignKeys, given, "") or CampaignKeys()
    if "sampling_rate" in given and not campaign.sampling_rate:
        campaign = campaign.model_copy(update={"sampling_rate": (8000.0,)})  # it was wrong; check the rest
    if with_estimators and not estimator_tables:
        problems.add("", 'estimator: there is none; add a table such as [[estimator]] with algorithm = "tltft"')

    conditions, acquisitions = _acquisition(acquisition_table, campaign, problems)
    reporting_rates = _reporting_rates(campaign, problems)
    if with_estimators:
        entries = read_estimators(estimator_tables, campaign, folder, problems)
        class_rates = _class_rates_of(entries)
    else:
        entries = []
        class_rates = _class_rates_in(estimator_tables, campaign, problems)
    wanted = read_tests(test_tables, campaign, folder, problems)
    if not test_tables:
        campaign = campaign.model_copy(update={"suite": True})
    groups = _groups(campaign, reporting_rates, entries, class_rates, wanted, problems)
    spec = Spec(campaign.name or name, campaign.standard, campaign.trials, conditions, acquisitions, groups, text)
    check_feasible(spec, entries, reporting_rates, problems)
    problems.raise_if_any()
    if not groups:
        raise InputError(f"{problems.source}: class: no test shares a class with an estimator; correct the classes")
    _mention_long_delay(conditions, max(rate for _, rate in class_rates), problems)
    if with_estimators and campaign.processing_time:
        _mention_processing_time(campaign.processing_time, groups, problems)
    return replace(
        spec,
        search=campaign.search,
        source=problems.source,
        notices=tuple(dict.fromkeys(problems.notices)),
        processing_time=campaign.processing_time,
        test_tables=tuple(map(with_plain_keys, test_tables)),
    )


def _name_of(value: object) -> str:
    """Write a value that JSON lacks, such as a function, for the spec's stored text."""
    return getattr(value, "__name__", str(value))


def _mention_processing_time(seconds: float, groups: Sequence[Group], problems: Problems) -> None:
    """Give a notice if the spec's `processing_time` has no effect, or by itself exceeds every limit on latency."""
    limits = [group.limits.get("latency", math.inf) for group in groups if "latency" in group.test.kind.metrics]
    if not limits:
        problems.notices.append(f"{problems.source}: processing_time: only the latency test uses it, and none is run.")
    elif seconds > max(limits):
        problems.notices.append(
            f"{problems.source}: processing_time: it is in s, so {seconds:g} is taken as {1000 * seconds:g} ms, "
            f"which is over the limit by itself; for {seconds:g} ms, write {seconds / 1000:g}."
        )


def _tables(value: Any) -> list[Any]:
    """Return a list of tables, whether the spec has a list or a single table."""
    return list(value) if isinstance(value, list | tuple) else [value]


def _class_rates_of(entries: Sequence[ListedEstimator]) -> ClassRates:
    """Pair each estimator's sampling rate with each class that the estimator runs in."""
    class_rates: ClassRates = set()
    for entry in entries:
        class_rates.update(product(entry.classes, [entry.estimator_spec.sampling_rate]))
    return class_rates


def _class_rates_in(tables: Sequence[Any], campaign: CampaignKeys, problems: Problems) -> ClassRates:
    """Pair the classes and sampling rates that [[estimator]] tables name, without reading their other keys.

    The keys at the top of the spec stand in for those that a table lacks, and are used alone if there is no table.
    """
    class_rates: ClassRates = set()
    for number, table in enumerate(tables or [{}], 1):
        where = f"[[estimator]] {number}" if tables else ""
        with problems.within(where):
            given = {key: value for key, value in with_plain_keys(table).items() if key in ("class", "sampling_rate")}
            if keys := problems.validate(EstimatorKeys, given, where):
                rates = keys.sampling_rate or campaign.sampling_rate
                if not rates:
                    raise BadKeyError("sampling_rate", "this key is required; add it at the top of the spec")
                check_sampling_rate(min(rates), campaign.nominal_frequency)
                class_rates.update(product(keys.classes or campaign.classes, rates))
    return class_rates


def _reporting_rates(campaign: CampaignKeys, problems: Problems) -> list[int]:
    """Return the spec's reporting rates, which by default are just the nominal frequency.

    A rate that the standard does not allow is noted in `problems` and left out.
    """
    nominal = campaign.nominal_frequency
    allowed = REPORTING_RATES[nominal]
    asked = dict.fromkeys(campaign.reporting_rate or [nominal])
    if wrong := [rate for rate in asked if rate not in allowed]:
        choices = ", ".join(map(str, allowed))
        problems.add("", f"reporting_rate: the standard has no {wrong[0]} at {nominal} Hz; choose from {choices}")
    return [rate for rate in asked if rate in allowed] or [nominal]


def _acquisition(table: Any, campaign: CampaignKeys, problems: Problems) -> tuple[Conditions, list[Acquisition]]:
    """Read the [acquisition] table. Return the campaign's fixed conditions, and each combination of the axes' values.

    After a problem, ideal values stand in, so that the rest of the spec can still be checked.
    """
    where = "[acquisition]"
    keys = AcquisitionKeys()
    anti_alias: Any = "ideal"
    acquisitions = [Acquisition()]
    with problems.within(where):
        keys = problems.validate(AcquisitionKeys, with_plain_keys(table), where) or keys
        with about("anti_alias"):
            if isinstance(keys.anti_alias, Mapping):
                anti_alias = problems.validate(Butterworth, with_plain_keys(keys.anti_alias), f"{where}: anti_alias")
                if anti_alias and anti_alias.cutoff < campaign.nominal_frequency:
                    raise ValueError("its cutoff lies below the nominal frequency; give it in Hz")
            else:
                anti_alias = choose(keys.anti_alias, ("ideal", "none"), {"off": "none"})
        acquisitions = _combinations(keys)
        _mention_unusual_values(keys, where, problems)
    initial_phase: Any = campaign.initial_phase
    conditions = Conditions(
        seed=campaign.seed,
        nominal_frequency=float(campaign.nominal_frequency),
        phases=campaign.phases,
        initial_phase=initial_phase,
        anti_alias=anti_alias,
        adc_range=keys.adc_range,
        channel_delay=_channel_delay(keys.channel_delay, campaign.phases, f"{where}: channel_delay", problems),
    )
    return conditions, acquisitions


def _combinations(keys: AcquisitionKeys) -> list[Acquisition]:
    """Return an acquisition for each combination of the axes' distinct values."""
    axes = [dict.fromkeys(getattr(keys, name)) for name in ACQUISITION_AXES]
    count = math.prod(map(len, axes))
    if count > MAX_ACQUISITIONS:
        raise BadKeyError(
            " x ".join(ACQUISITION_AXES), f"{count:,} combinations exceed the limit of {MAX_ACQUISITIONS:,}; use fewer"
        )
    return [Acquisition(*values) for values in product(*axes)]


def _mention_unusual_values(keys: AcquisitionKeys, where: str, problems: Problems) -> None:
    """Give a notice for each acquisition axis with a value that may be in the wrong unit."""
    for name, axis in ACQUISITION_AXES.items():
        low, high = axis.usual
        unusual = [value for value in getattr(keys, name) if value != axis.default and not low <= value <= high]
        if unusual:
            notice = f"{name}: it is in {axis.unit}, and {unusual[0]:g} is unusual; {axis.unit_advice}."
            problems.notices.append(f"{problems.source}: {where}: {notice}")


def _channel_delay(table: Any, phases: int, where: str, problems: Problems) -> ChannelDelay | None:
    """Read the value of `channel_delay`. It is None if no phase is late."""
    if table is None:
        return None
    delay = None
    with problems.within(where):
        if not isinstance(table, Mapping):
            example = "{a = 52e-6}" if phases == 1 else "{a = 0, b = 52e-6, c = 104e-6}"
            raise ValueError(f"it is one table of seconds and no axis, got {table!r:.60}; write it as {example}")
        delay = problems.validate(ChannelDelay, with_plain_keys(table), where)
        if delay and phases == 1 and (delay.b or delay.c):
            raise ValueError("with one phase there is only a; leave out b and c, or add phases = 3 at the top")
    return None if delay == ChannelDelay() else delay


def _mention_long_delay(conditions: Conditions, sampling_rate: float, problems: Problems) -> None:
    """Give a notice if a phase's `channel_delay` is a whole sampling period or more, which suggests a wrong unit."""
    longest = max(conditions.channel_delays)
    if longest * sampling_rate >= 1:
        problems.notices.append(
            f"{problems.source}: [acquisition]: channel_delay: it is in s, and {longest:g} is a whole sample or more "
            f"at {sampling_rate:g} samples/s; for 52 microseconds, write 52e-6."
        )


def _groups(
    campaign: CampaignKeys,
    reporting_rates: Sequence[int],
    entries: Sequence[ListedEstimator],
    class_rates: ClassRates,
    wanted: Sequence[TestTable],
    problems: Problems,
) -> list[Group]:
    """Make a group for each class, reporting rate and test, with the estimators and sampling rates of that class.

    `entries` are the spec's estimators, and `wanted` its [[test]] tables. `class_rates` pairs each class with the
    sampling rates at which it is tested.
    """
    named = {name for name, _ in class_rates} or campaign.classes
    classes = [name for name in ("P", "M") if name in named]
    groups: list[Group] = []
    points = 0
    for name, reporting_rate in product(classes, reporting_rates):
        rules = Rules(campaign.standard, name, float(campaign.nominal_frequency), reporting_rate)
        estimators = of_class(entries, name)
        rates = tuple(sorted(rate for performance_class, rate in class_rates if performance_class == name))
        for group in groups_under(rules, wanted, campaign, classes, problems):
            points += len(group.points)
            if points > MAX_POINTS:
                problems.add(group.table, f"the tests exceed the limit of {MAX_POINTS:,} points in all; use fewer")
                return []
            groups.append(replace(group, estimators=estimators, sampling_rates=rates))
        groups += _latency_test_for_costs(rules, [group for group in groups if group.test.rules == rules], campaign)
    return groups


def _latency_test_for_costs(rules: Rules, groups: Sequence[Group], campaign: CampaignKeys) -> list[Group]:
    """Return a list with one extra latency test if it is needed to hold the cost of code, or else an empty list.

    For code that is built for a target processor, the instructions and memory are stored with the latency test. So one
    is added, with no limit, if there is such code and none of `groups` measures latency.
    """
    estimators = groups[0].estimators if groups else []
    on_targets = [estimator for estimator in estimators if estimator.processor]
    if not on_targets or any("latency" in group.test.kind.metrics for group in groups):
        return []
    kind = Latency().in_campaign(duration=None, processing_time=campaign.processing_time)
    name = Latency.name
    while any(group.test.name.lower() == name for group in groups):
        name += "_"
    rates = tuple(sorted({estimator.sampling_rate for estimator in on_targets}))
    return [Group(Test(name, rules, kind), {}, kind.points(rules), on_targets, f"the {name} test", rates)]
