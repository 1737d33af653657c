"""The rules for comparing two sets of results. A result that cannot be shown to be as good is a regression."""

import math
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Literal, NamedTuple, TypeVar

from campaign.errors import InputError, option
from campaign.formats.cells import unguarded
from campaign.judge.row import Configuration
from campaign.regression.baseline import STANDINGS, Reading, Scorecard, Snapshot
from campaign.regression.difficulty import easier_settings, smaller_tolerance
from campaign.signals.acquisition import Acquisition
from campaign.standard.kind import Point

T = TypeVar("T")

TOLERANCE = 0.05
Change = Literal["worse", "lost", "incomplete", "better", "changed", "new", "same"]
REGRESSIONS = ("worse", "lost", "incomplete")
WEAKER_PASS = "its pass shows less"
"""The reason in CSV and JSON for a pass whose standing fell. Tables name both standings instead."""
STRONGER_PASS = "its pass shows more"
"""The reason in CSV and JSON for a pass whose standing rose."""
_SAME_LIMIT = 1e-6
"""The relative tolerance for equal limits. A spreadsheet saves 1/30 s as 0.033333333."""
_SAME_POINT = 1e-5
"""The relative tolerance for equal points. Six digits identify a point."""
_ROUNDING = 1e-9
"""A smaller difference, in any metric's unit, is floating-point rounding."""


def counterparts(old: Snapshot, new: Snapshot, *, ignore_labels: bool) -> dict[Configuration, Configuration]:
    """Map each configuration of the old results to the matching one of the new results, where there is one.

    With `ignore_labels`, each side must have one estimator, and the two are matched whatever their labels.
    """
    if ignore_labels:
        for side in (old, new):
            if len(side.labels) > 1:
                raise InputError(
                    f"{option('ignore_labels', True)} needs one estimator on each side, and {side.name} has "
                    f"{len(side.labels)}; give each the same label in both specs instead"
                )
        labels = {old.labels[0]: new.labels[0]}
    else:
        may_be_respelt = old.from_file or new.from_file
        labels = _paired(old.labels, new.labels, loosely=_loose_label if may_be_respelt else str)
    acquisitions = _paired_acquisitions(
        list(dict.fromkeys(configuration.acquisition for configuration in old.scorecards)),
        list(dict.fromkeys(configuration.acquisition for configuration in new.scorecards)),
    )
    pairs = {}
    for configuration in old.scorecards:
        if configuration.label in labels and configuration.acquisition in acquisitions:
            counterpart = configuration._replace(
                label=labels[configuration.label], acquisition=acquisitions[configuration.acquisition]
            )
            if counterpart in new.scorecards:
                pairs[configuration] = counterpart
    return pairs


def _paired_acquisitions(old: Sequence[Acquisition], new: Sequence[Acquisition]) -> dict[Acquisition, Acquisition]:
    """Map each old acquisition to the new one that it should be compared with, where there is one.

    Those that are equal to six digits are paired first. Of the rest, two are paired if they differ only in hardware
    tolerances and one of those has become smaller.
    """

    def rounded(acquisition: Acquisition) -> Hashable:
        return tuple(f"{number:.6g}" for number in astuple(acquisition))

    def without_tolerances(acquisition: Acquisition) -> Hashable:
        return rounded(replace(acquisition, **dict.fromkeys(acquisition.tolerances, 0.0)))

    pairs = _paired(old, new, rounded)
    old_rest = [acquisition for acquisition in old if acquisition not in pairs]
    new_rest = [acquisition for acquisition in new if acquisition not in pairs.values()]
    alike = _paired(old_rest, new_rest, without_tolerances)
    return pairs | {before: after for before, after in alike.items() if smaller_tolerance(before, after)}


def _paired(old: Sequence[T], new: Sequence[T], loosely: Callable[[T], Hashable]) -> dict[T, T]:
    """Map old items to new ones: first those that are equal, and then those with the same key `loosely(item)`.

    A key pairs two items only if it belongs to exactly one unpaired item on each side.
    """
    pairs = {item: item for item in set(old) & set(new)}

    def unpaired_by_key(items: Iterable[T]) -> dict[Hashable, list[T]]:
        by_key: dict[Hashable, list[T]] = {}
        for item in items:
            if item not in pairs:
                by_key.setdefault(loosely(item), []).append(item)
        return by_key

    old_by_key = unpaired_by_key(old)
    new_by_key = unpaired_by_key(new)
    for key, old_items in old_by_key.items():
        new_items = new_by_key.get(key, [])
        if len(old_items) == len(new_items) == 1:
            pairs[old_items[0]] = new_items[0]
    return pairs


def _loose_label(label: str) -> str:
    """Normalise a label that a spreadsheet may have changed, such as 1.50 to 1,5 or true to TRUE."""
    text = " ".join(unicodedata.normalize("NFKC", unguarded(label)).split())
    try:
        return repr(float(text.replace(",", ".")))
    except ValueError:
        return text.lower() if text.lower() in ("true", "false") else text


class Judgement(NamedTuple):
    """How a result changed from the old results to the new, such as "worse", and the reason to show the user."""

    change: Change
    reason: str = ""


@dataclass(frozen=True)
class Difference:
    """One line of a comparison: how one metric of one test changed for a configuration, from old results to new.

    If `test` and `metric` are empty, it is the change in the configuration's overall verdict.
    """

    configuration: Configuration
    change: Change
    reason: str
    old_verdict: str
    new_verdict: str
    test: str = ""
    metric: str = ""
    old: Reading | None = None
    new: Reading | None = None

    @property
    def regression(self) -> bool:
        return self.change in REGRESSIONS

    @property
    def rise(self) -> float:
        """The increase from the old value to the new as a fraction of the limit, or NaN if a side or the limit is
        missing.
        """
        return _rise(self.old, self.new) if self.old and self.new else math.nan


@dataclass(frozen=True)
class Comparison:
    """The outcome of comparing new results with a baseline: both sides, and every difference between them."""

    old: Snapshot
    new: Snapshot
    tolerance: float
    differences: Sequence[Difference]

    @property
    def passed(self) -> bool:
        return not any(difference.regression for difference in self.differences)


def compare_snapshots(
    old: Snapshot, new: Snapshot, tolerance: float = TOLERANCE, *, ignore_labels: bool = False
) -> Comparison:
    """Compare new results with old ones: each configuration's verdict, and each of its metrics in each test.

    A value is worse if it has risen by more than `tolerance`, a fraction of its limit.
    """
    if not 0 <= tolerance < math.inf:
        raise InputError(f"{option('tolerance', tolerance)}: give a share of the limit, from 0 up, such as 0.05")
    pairs = counterparts(old, new, ignore_labels=ignore_labels)
    narrowed = {after: smaller_tolerance(before.acquisition, after.acquisition) for before, after in pairs.items()}
    differences = []
    for configuration, before, after in _side_by_side(old, new, pairs):
        judgement = _judge_verdicts(before, after)
        narrower = narrowed.get(configuration, "")
        if narrower and judgement.change not in REGRESSIONS:
            judgement = Judgement("worse", narrower)
        if after and new.searches_due and judgement.change not in REGRESSIONS:
            judgement = Judgement("incomplete", "the store's search is not finished")
        differences.append(
            Difference(
                configuration=configuration,
                change=judgement.change,
                reason=judgement.reason,
                old_verdict=_verdict(before),
                new_verdict=_verdict(after),
            )
        )
        differences += _reading_differences(configuration, before, after, tolerance, narrower)
    return Comparison(old, new, tolerance, differences)


def _side_by_side(
    old: Snapshot, new: Snapshot, pairs: Mapping[Configuration, Configuration]
) -> Iterator[tuple[Configuration, Scorecard | None, Scorecard | None]]:
    """Yield each configuration with its old and its new scorecard, of which one is None if that side lacks it.

    `pairs` maps old configurations to their new counterparts. A pair is yielded under its new configuration.
    """
    for configuration, card in old.scorecards.items():
        if configuration in pairs:
            counterpart = pairs[configuration]
            yield counterpart, card, new.scorecards[counterpart]
        else:
            yield configuration, card, None
    matched = set(pairs.values())
    for configuration, card in new.scorecards.items():
        if configuration not in matched:
            yield configuration, None, card


def _verdict(card: Scorecard | None) -> str:
    """Return the word that a comparison shows for a configuration's verdict, or "" if `card` is None.

    A pass gets a more specific word where there is one: "compliant", "marginal" or "not searched".
    """
    if card is None:
        return ""
    return card.standing if card.verdict == "pass" and card.standing else card.verdict


def _judge_verdicts(old: Scorecard | None, new: Scorecard | None) -> Judgement:
    """Classify the change in a configuration's overall verdict. `old` or `new` is None if that side lacks it."""
    if new is None:
        return Judgement("lost", "not in the new results")
    if new.verdict == "incomplete":
        return Judgement("incomplete", "results are missing")
    if old is None:
        return Judgement("new")
    if new.verdict == "fail":
        return Judgement("same") if old.verdict == "fail" else Judgement("worse", "now fails")
    if old.verdict != new.verdict:
        if new.verdict == "pass":
            return Judgement("better", "now passes")
        return Judgement("changed", "has no limits now")
    if old.standing is None:
        return Judgement("same")
    before = STANDINGS.index(old.standing)
    after = STANDINGS.index(new.standing or "")
    if after < before:
        return Judgement("worse", "no longer compliant" if old.standing == "compliant" else WEAKER_PASS)
    return Judgement("better", STRONGER_PASS) if after > before else Judgement("same")


def _reading_differences(
    configuration: Configuration, before: Scorecard | None, after: Scorecard | None, tolerance: float, narrower: str
) -> Iterator[Difference]:
    """Yield the difference for each test and metric that a configuration has in its old or its new scorecard.

    `tolerance` is the share of a limit by which a value may rise. `narrower` names a hardware tolerance that has
    become smaller, which makes the tests easier, or is "".
    """
    old_readings = before.readings if before else {}
    new_readings = after.readings if after else {}
    for test, metric in {**old_readings, **new_readings}:
        old = old_readings.get((test, metric))
        new = new_readings.get((test, metric))
        judgement = _judge_readings(old, new, tolerance)
        if old and new and judgement.change not in REGRESSIONS:
            made_easier = _made_easier(old, new, metric, narrower)
            if made_easier:
                judgement = Judgement("worse", made_easier)
        yield Difference(
            configuration=configuration,
            change=judgement.change,
            reason=judgement.reason,
            old_verdict=old.verdict if old else "",
            new_verdict=new.verdict if new else "",
            test=test,
            metric=metric,
            old=old,
            new=new,
        )


def _made_easier(old: Reading, new: Reading, metric: str, narrower: str) -> str:
    """Say how the test behind a reading has become easier, such as "shorter duration", or return "".

    A reading that had no limit gives "". `narrower` names a hardware tolerance that has become smaller, and is the
    answer if the test's settings show nothing.
    """
    if math.isnan(old.limit):
        return ""
    if old.settings is None or new.settings is None:
        return narrower
    return easier_settings(old.settings, new.settings, metric) or narrower


def _judge_readings(old: Reading | None, new: Reading | None, tolerance: float) -> Judgement:
    """Classify the change in one metric of one test, by the first rule that applies.

    A reading is None if that side lacks it. A value that moves by at most `tolerance` of its limit is the same.
    """
    if new is None:
        return Judgement("lost", "not in the new results")
    if old and not (old.judged or new.judged) and new.value == math.inf and old.value != math.inf:
        return Judgement("changed", "no finite value, and no limit")
    if old and (reason := _worsening(old, new, tolerance)):
        return Judgement("worse", f"{reason}, found by search" if new.by_search and not old.by_search else reason)
    if not new.whole:
        return Judgement("incomplete", "missing or screened out")
    if old is None:
        return Judgement("new")
    if old.by_search and new.unsearched:
        return Judgement("lost", "no longer searched")
    if point := _point_lost(old, new):
        where = ", ".join(f"{axis} {value:g}" for axis, value in point.items())
        return Judgement("lost", f"no longer tested at {where}")
    if not old.whole:
        return Judgement("new", "was incomplete")
    if old.verdict == "fail" and new.verdict == "pass":
        return Judgement("better", "now passes")
    if old.value == math.inf and new.value < math.inf:
        return Judgement("better", "now finite")
    if math.isnan(new.limit):
        moved = abs(new.value - old.value) > max(tolerance * abs(old.value), _ROUNDING)
        return Judgement("changed", "has no limit") if moved else Judgement("same")
    if _beyond_tolerance(-_rise(old, new), tolerance):
        return Judgement("better", f"down {_percent(-_rise(old, new))} of the limit")
    if not math.isclose(old.limit, new.limit, rel_tol=_SAME_LIMIT):
        return Judgement("changed", "has a limit now" if math.isnan(old.limit) else "tighter limit")
    return Judgement("same")


def _worsening(old: Reading, new: Reading, tolerance: float) -> str:
    """Return the reason why the new reading is worse, or "" if it is not."""
    if (new.value == math.inf and old.value != math.inf) or (new.broken and not old.broken):
        return "no finite value"
    if not math.isnan(old.limit) and not new.limit <= old.limit * (1 + _SAME_LIMIT):  # also if the new one is NaN
        return "its limit is gone" if math.isnan(new.limit) else "looser limit"
    if new.verdict == "fail" and old.verdict != "fail":
        return "now fails"
    if _beyond_tolerance(_rise(old, new), tolerance):
        return f"up {_percent(_rise(old, new))} of the limit"
    return ""


def _point_lost(old: Reading, new: Reading) -> Point | None:
    """Return a test point that the old results covered and the new ones do not, or None.

    Dropping hard points must not look like an improvement. The answer is None if the new points are not all known.
    """
    if not new.has_all_points or old.points == new.points:
        return None
    exact = {tuple(point.items()) for point in new.points}
    for point in old.points:
        if tuple(point.items()) not in exact and not any(_same_point(point, other) for other in new.points):
            return point
    return None


def _same_point(first: Point, second: Point) -> bool:
    same_axes = first.keys() == second.keys()
    return same_axes and all(math.isclose(first[axis], second[axis], rel_tol=_SAME_POINT) for axis in first)


def _rise(old: Reading, new: Reading) -> float:
    """Return how much a value rose from the old reading to the new, as a fraction of the new limit."""
    step = 0.0 if new.value == old.value else new.value - old.value  # so that inf to inf is no change
    if new.limit == 0:
        return 0.0 if step == 0 else step * math.inf
    return step / new.limit


def _beyond_tolerance(rise: float, tolerance: float) -> bool:
    """Tell whether a rise, as a fraction of the limit, exceeds the tolerance by more than floating-point rounding."""
    return rise > tolerance + _ROUNDING


def _percent(rise: float) -> str:
    return f"{100 * rise:.3g} %" if rise < 1 else f"{100 * rise:,.0f} %"
