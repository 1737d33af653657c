"""The rules for comparing two sets of results. A result that cannot be shown to be as good is a regression."""

import math
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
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
WEAKER_PASS, STRONGER_PASS = "its pass shows less", "its pass shows more"
"""The reasons in CSV and JSON for a change of standing. Tables name both standings instead."""
_SAME_LIMIT = 1e-6
"""The relative tolerance for equal limits. A spreadsheet saves 1/30 s as 0.033333333."""
_SAME_POINT = 1e-5
"""The relative tolerance for equal points. Six digits identify a point."""
_ROUNDING = 1e-9
"""A smaller difference, in any metric's unit, is floating-point rounding."""


def counterparts(old: Snapshot, new: Snapshot, *, ignore_labels: bool) -> dict[Configuration, Configuration]:
    """Map each old configuration to the matching new one, if there is one."""
    if ignore_labels:
        for side in (old, new):
            if len(side.labels) > 1:
                raise InputError(
                    f"{option('ignore_labels', True)} needs one estimator on each side, and {side.name} has "
                    f"{len(side.labels)}; give each the same label in both specs instead"
                )
        labels = {old.labels[0]: new.labels[0]}
    else:
        labels = _paired(old.labels, new.labels, _loose_label if old.from_file or new.from_file else str)
    acquisitions = _paired_acquisitions(
        list(dict.fromkeys(configuration.acquisition for configuration in old.scorecards)),
        list(dict.fromkeys(configuration.acquisition for configuration in new.scorecards)),
    )
    found = {
        configuration: configuration._replace(
            label=labels[configuration.label], acquisition=acquisitions[configuration.acquisition]
        )
        for configuration in old.scorecards
        if configuration.label in labels and configuration.acquisition in acquisitions
    }
    return {configuration: other for configuration, other in found.items() if other in new.scorecards}


def _paired_acquisitions(old: Sequence[Acquisition], new: Sequence[Acquisition]) -> dict[Acquisition, Acquisition]:
    """Pair equal acquisitions. Then pair those of the rest that differ only in tolerances, of which one is smaller."""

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
    """Pair equal items. Then pair the remaining items whose `loosely` key occurs exactly once on each side."""

    def rest(items: Iterable[T]) -> dict[Hashable, list[T]]:
        alike: dict[Hashable, list[T]] = {}
        for item in items:
            if item not in pairs:
                alike.setdefault(loosely(item), []).append(item)
        return alike

    pairs = {item: item for item in set(old) & set(new)}
    old_rest, new_rest = rest(old), rest(new)
    for key, items in old_rest.items():
        if len(items) == len(new_rest.get(key, ())) == 1:
            pairs[items[0]] = new_rest[key][0]
    return pairs


def _loose_label(label: str) -> str:
    """Normalise a label that a spreadsheet may have changed, such as 1.50 to 1,5 or true to TRUE."""
    text = " ".join(unicodedata.normalize("NFKC", unguarded(label)).split())
    try:
        return repr(float(text.replace(",", ".")))
    except ValueError:
        return text.lower() if text.lower() in ("true", "false") else text


class Judgement(NamedTuple):
    change: Change
    reason: str = ""


@dataclass(frozen=True)
class Difference:
    """The change in one metric of one cell, or in a configuration's verdict if `test` and `metric` are empty."""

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
        """The increase of the value as a fraction of the limit, or NaN if there is no limit."""
        return _rise(self.old, self.new) if self.old and self.new else math.nan


@dataclass(frozen=True)
class Comparison:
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
    if not 0 <= tolerance < math.inf:
        raise InputError(f"{option('tolerance', tolerance)}: give a share of the limit, from 0 up, such as 0.05")
    pairs = counterparts(old, new, ignore_labels=ignore_labels)
    sides: list[tuple[Configuration, Scorecard | None, Scorecard | None]] = [
        (pairs[configuration], card, new.scorecards[pairs[configuration]])
        if configuration in pairs
        else (configuration, card, None)
        for configuration, card in old.scorecards.items()
    ]
    matched = set(pairs.values())
    sides += [
        (configuration, None, card) for configuration, card in new.scorecards.items() if configuration not in matched
    ]
    narrowed = {after: smaller_tolerance(before.acquisition, after.acquisition) for before, after in pairs.items()}
    differences = []
    for configuration, before, after in sides:
        judgement, narrower = _judge_verdicts(before, after), narrowed.get(configuration, "")
        if narrower and judgement.change not in REGRESSIONS:
            judgement = Judgement("worse", narrower)
        if after and new.searches_due and judgement.change not in REGRESSIONS:
            judgement = Judgement("incomplete", "the store's search is not finished")
        differences.append(Difference(configuration, *judgement, _verdict(before), _verdict(after)))
        differences += _reading_differences(configuration, before, after, tolerance, narrower)
    return Comparison(old, new, tolerance, differences)


def _verdict(card: Scorecard | None) -> str:
    if card is None:
        return ""
    return card.standing if card.verdict == "pass" and card.standing else card.verdict


def _judge_verdicts(old: Scorecard | None, new: Scorecard | None) -> Judgement:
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
    before, after = STANDINGS.index(old.standing), STANDINGS.index(new.standing or "")
    if after < before:
        return Judgement("worse", "no longer compliant" if old.standing == "compliant" else WEAKER_PASS)
    return Judgement("better", STRONGER_PASS) if after > before else Judgement("same")


def _reading_differences(
    configuration: Configuration, before: Scorecard | None, after: Scorecard | None, tolerance: float, narrower: str
) -> Iterator[Difference]:
    """Compare each reading. `narrower` names a tolerance that is smaller than it was, if any is."""
    olds, news = (card.readings if card else {} for card in (before, after))
    for test, metric in {**olds, **news}:
        old, new = olds.get((test, metric)), news.get((test, metric))
        old_verdict, new_verdict = (reading.verdict if reading else "" for reading in (old, new))
        judgement = _judge_readings(old, new, tolerance)
        if old and new and judgement.change not in REGRESSIONS and (easier := _made_easier(old, new, metric, narrower)):
            judgement = Judgement("worse", easier)
        yield Difference(configuration, *judgement, old_verdict, new_verdict, test, metric, old, new)


def _made_easier(old: Reading, new: Reading, metric: str, narrower: str) -> str:
    """Say how the test of a value that had a limit has been made easier, or return "" if it has not."""
    if math.isnan(old.limit):
        return ""
    if old.settings is None or new.settings is None:
        return narrower
    return easier_settings(old.settings, new.settings, metric) or narrower


def _judge_readings(old: Reading | None, new: Reading | None, tolerance: float) -> Judgement:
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
        return Judgement("lost", f"no longer tested at {', '.join(f'{axis} {at:g}' for axis, at in point.items())}")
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
    if not math.isnan(old.limit) and not new.limit <= old.limit * (1 + _SAME_LIMIT):
        return "its limit is gone" if math.isnan(new.limit) else "looser limit"
    if new.verdict == "fail" and old.verdict != "fail":
        return "now fails"
    if _beyond_tolerance(_rise(old, new), tolerance):
        return f"up {_percent(_rise(old, new))} of the limit"
    return ""


def _point_lost(old: Reading, new: Reading) -> Point | None:
    """Return a point that only the old results have. Dropping hard points must not look like an improvement."""
    if not new.has_all_points or old.points == new.points:
        return None
    exact = {tuple(point.items()) for point in new.points}
    unmatched = (point for point in old.points if tuple(point.items()) not in exact)
    return next((point for point in unmatched if not any(_same_point(point, other) for other in new.points)), None)


def _same_point(first: Point, second: Point) -> bool:
    same_axes = first.keys() == second.keys()
    return same_axes and all(math.isclose(first[axis], second[axis], rel_tol=_SAME_POINT) for axis in first)


def _rise(old: Reading, new: Reading) -> float:
    step = 0.0 if new.value == old.value else new.value - old.value
    if new.limit == 0:
        return step and step * math.inf
    return step / new.limit


def _beyond_tolerance(rise: float, tolerance: float) -> bool:
    return rise > tolerance + _ROUNDING


def _percent(rise: float) -> str:
    return f"{100 * rise:.3g} %" if rise < 1 else f"{100 * rise:,.0f} %"
