"""Reading a spec."""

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


def load_spec(source: Source, *, estimators: Sequence[Any] = (), trials: int | None = None) -> Spec:
    """Read and check a campaign, from a TOML file or from a dictionary with the same keys.

    `estimators` adds [[estimator]] tables, as dictionaries. In a dictionary, `algorithm` may be a function
    or a class. `trials` replaces the spec's.
    Raises CampaignError with every problem found. No code of the user's is run, except that a subclass of `Algorithm`
    is configured.
    """
    return _load(source, estimators, trials, with_estimators=True)


def load_waveforms(source: Source, *, trials: int | None = None) -> Spec:
    """A spec with no estimators. Of any [[estimator]] tables, only the classes and the sampling rates count."""
    return _load(source, (), trials, with_estimators=False)


def load_estimators(source: Source) -> Spec:
    """A spec for samples from elsewhere. Its [[test]] tables are not read: one test of latency takes their place."""
    return _load(source, (), None, with_estimators=True, with_tests=False)


def _read_spec(path: Path) -> tuple[dict[str, Any], str, list[str]]:
    """Read a spec of any name, such as class.M. The suffix is used only to explain a file that is not TOML."""
    try:
        return read_toml(path)
    except InputError:
        if path.suffix.lower() in CODE_SUFFIXES and path.is_file():
            raise InputError(f"{path} is code, not a spec; campaign init {path} drafts a spec for it") from None
        raise


def _load(
    source: Source, estimators: Sequence[Any], trials: int | None, *, with_estimators: bool, with_tests: bool = True
) -> Spec:
    if isinstance(source, Mapping):
        tables, name, folder, problems = source, "campaign", Path(), Problems("spec", _HOMES)
        text = json.dumps(source, indent=1, skipkeys=True, default=lambda v: getattr(v, "__name__", str(v)))
    else:
        path = Path(source)
        tables, text, notices = _read_spec(path)
        name, folder, problems = path.stem, path.parent, Problems(str(path), _HOMES)
        problems.notices += notices
    given: dict[str, Any] = {}
    with problems.within(""):
        given = with_plain_keys(tables)
    problems.raise_if_any()

    given = problems.known_keys(given, [*key_fields(CampaignKeys), "acquisition", "estimator", "test"], "")
    estimator_tables = [*_tables(given.pop("estimator", [])), *_tables(estimators)]
    test_tables, acquisition_table = _tables(given.pop("test", [])), given.pop("acquisition", {})
    if not with_tests:
        test_tables, given["suite"] = [{"kind": Latency.name}], False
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
        sampled = {(name, entry.estimator_spec.sampling_rate) for entry in entries for name in entry.classes}
    else:
        entries, sampled = [], _sampled(estimator_tables, campaign, problems)
    wanted = read_tests(test_tables, campaign, folder, problems)
    if not test_tables:
        campaign = campaign.model_copy(update={"suite": True})
    groups = _groups(campaign, reporting_rates, entries, sampled, wanted, problems)
    spec = Spec(campaign.name or name, campaign.standard, campaign.trials, conditions, acquisitions, groups, text)
    check_feasible(spec, entries, reporting_rates, problems)
    problems.raise_if_any()
    if not groups:
        raise InputError(f"{problems.source}: class: no test shares a class with an estimator; correct the classes")
    _mention_long_delay(conditions, max(rate for _, rate in sampled), problems)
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


def _mention_processing_time(seconds: float, groups: Sequence[Group], problems: Problems) -> None:
    """Give a notice if the processing time has no effect, or leaves no estimator a chance."""
    limits = [group.limits.get("latency", math.inf) for group in groups if "latency" in group.test.kind.metrics]
    if not limits:
        problems.notices.append(f"{problems.source}: processing_time: only the latency test uses it, and none is run.")
    elif seconds > max(limits):
        problems.notices.append(
            f"{problems.source}: processing_time: it is in s, so {seconds:g} is taken as {1000 * seconds:g} ms, "
            f"which is over the limit by itself; for {seconds:g} ms, write {seconds / 1000:g}."
        )


def _tables(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _sampled(tables: Sequence[Any], campaign: CampaignKeys, problems: Problems) -> set[tuple[str, float]]:
    """Each class with each of its sampling rates, as the [[estimator]] tables have them, or else the campaign."""
    sampled: set[tuple[str, float]] = set()
    for number, table in enumerate(tables or [{}], 1):
        where = f"[[estimator]] {number}" if tables else ""
        with problems.within(where):
            given = {key: value for key, value in with_plain_keys(table).items() if key in ("class", "sampling_rate")}
            if keys := problems.validate(EstimatorKeys, given, where):
                rates = keys.sampling_rate or campaign.sampling_rate
                if not rates:
                    raise BadKeyError("sampling_rate", "this key is required; add it at the top of the spec")
                check_sampling_rate(min(rates), campaign.nominal_frequency)
                sampled.update(product(keys.classes or campaign.classes, rates))
    return sampled


def _reporting_rates(campaign: CampaignKeys, problems: Problems) -> list[int]:
    nominal, allowed = campaign.nominal_frequency, REPORTING_RATES[campaign.nominal_frequency]
    asked = dict.fromkeys(campaign.reporting_rate or [nominal])
    if wrong := [rate for rate in asked if rate not in allowed]:
        choices = ", ".join(map(str, allowed))
        problems.add("", f"reporting_rate: the standard has no {wrong[0]} at {nominal} Hz; choose from {choices}")
    return [rate for rate in asked if rate in allowed] or [nominal]


def _acquisition(table: Any, campaign: CampaignKeys, problems: Problems) -> tuple[Conditions, list[Acquisition]]:
    where, keys = "[acquisition]", AcquisitionKeys()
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
        axes = [dict.fromkeys(getattr(keys, name)) for name in ACQUISITION_AXES]
        if (count := math.prod(map(len, axes))) > MAX_ACQUISITIONS:
            raise BadKeyError(
                " x ".join(ACQUISITION_AXES),
                f"{count:,} combinations exceed the limit of {MAX_ACQUISITIONS:,}; use fewer",
            )
        acquisitions = [Acquisition(*values) for values in product(*axes)]
        for (name, axis), values in zip(ACQUISITION_AXES.items(), axes, strict=True):
            if odd := [one for one in values if one != axis.default and not axis.usual[0] <= one <= axis.usual[1]]:
                unusual = f"{name}: it is in {axis.unit}, and {odd[0]:g} is unusual; {axis.unit_advice}."
                problems.notices.append(f"{problems.source}: {where}: {unusual}")
    initial_phase: Any = campaign.initial_phase
    nominal = float(campaign.nominal_frequency)
    delay = _channel_delay(keys.channel_delay, campaign.phases, f"{where}: channel_delay", problems)
    conditions = Conditions(campaign.seed, nominal, campaign.phases, initial_phase, anti_alias, keys.adc_range, delay)
    return conditions, acquisitions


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
    """Give a notice if the scan of the phases would not be over before the next one begins."""
    if (longest := max(conditions.channel_delays)) * sampling_rate >= 1:
        problems.notices.append(
            f"{problems.source}: [acquisition]: channel_delay: it is in s, and {longest:g} is a whole sample or more "
            f"at {sampling_rate:g} samples/s; for 52 microseconds, write 52e-6."
        )


def _groups(
    campaign: CampaignKeys,
    reporting_rates: Sequence[int],
    entries: Sequence[ListedEstimator],
    sampled: set[tuple[str, float]],
    wanted: Sequence[TestTable],
    problems: Problems,
) -> list[Group]:
    named = {name for name, _ in sampled} or campaign.classes
    classes = [name for name in ("P", "M") if name in named]
    groups: list[Group] = []
    points = 0
    for name, reporting_rate in product(classes, reporting_rates):
        rules = Rules(campaign.standard, name, float(campaign.nominal_frequency), reporting_rate)
        estimators = of_class(entries, name)
        rates = tuple(sorted(rate for performance_class, rate in sampled if performance_class == name))
        for group in groups_under(rules, wanted, campaign, classes, problems):
            points += len(group.points)
            if points > MAX_POINTS:
                problems.add(group.table, f"the tests exceed the limit of {MAX_POINTS:,} points in all; use fewer")
                return []
            groups.append(replace(group, estimators=estimators, sampling_rates=rates))
        groups += _for_the_cost(rules, [group for group in groups if group.test.rules == rules], campaign)
    return groups


def _for_the_cost(rules: Rules, groups: Sequence[Group], campaign: CampaignKeys) -> list[Group]:
    """The cost on a target is kept with the latency. If no test measures that, add one that has no limit."""
    on_targets = [estimator for group in groups[:1] for estimator in group.estimators if estimator.processor]
    if not on_targets or any("latency" in group.test.kind.metrics for group in groups):
        return []
    kind, name = Latency().in_campaign(duration=None, processing_time=campaign.processing_time), Latency.name
    while any(group.test.name.lower() == name for group in groups):
        name += "_"
    rates = tuple(sorted({estimator.sampling_rate for estimator in on_targets}))
    return [Group(Test(name, rules, kind), {}, kind.points(rules), on_targets, f"the {name} test", rates)]
