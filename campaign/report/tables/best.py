"""The best configurations, on a terminal and as CSV."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd
from rich.console import Console
from rich.table import Table
from rich.text import Text

from campaign.formats.columns import csv_text
from campaign.judge.ranking import Candidate, Goal, Ranking
from campaign.judge.verdicts import Verdict, tightest
from campaign.report.tables.terminal import plain_table
from campaign.report.wording import no_time_text, tightest_text, value_text
from campaign.signals.acquisition import ACQUISITION_AXES, added_axes_last
from campaign.spec.labels import show

_MOST_UNDECIDED = 5
_SHOWN_IN = {"latency": ("ms", 3), "cpu_time": ("us", 6)}
_ON_A_TARGET = {"load": ("%", 2), "clock": ("MHz", -6)} | dict.fromkeys(("flash", "ram", "stack"), ("bytes", 0))
_COLUMNS = ("class", "reporting_rate", "rank", "estimator", *ACQUISITION_AXES)
_TIGHTEST = ("test", "metric", "ratio")


def print_rankings(rankings: Sequence[Ranking], goal: Goal, console: Console) -> None:
    """Print a table of the compliant configurations of each ranking, best first, with remarks under it."""
    for number, ranking in enumerate(rankings):
        if number:
            console.print()
        if ranking.compliant:
            order = f"{'greatest' if goal.maximise else 'least'} {goal.key} first"
            counts = f"{len(ranking.compliant):,} of {ranking.count:,} compliant"
            console.print(Text(f"{_title(ranking)}: {counts}, {order}\n", "bold"))
            console.print(_table(ranking, goal))
        for remark in remarks(ranking, goal):
            console.print(Text(remark))


def remarks(ranking: Ranking, goal: Goal) -> Iterator[str]:
    """Yield the caveats under a ranking: that nothing complies, or that undecided configurations could be better."""
    if not ranking.compliant:
        failed = ranking.count - len(ranking.undecided)
        yield f"{_title(ranking)}: no configuration is compliant. Failed: {failed:,} of {ranking.count:,}."
    unranked = sum(math.isnan(candidate.value) for candidate in ranking.compliant)
    if unranked:
        yield f"\nCompliant, but with no {goal.key} and so listed last: {unranked:,}."
    if ranking.undecided:
        outcome = "better" if ranking.compliant else "compliant"
        yield f"\nUndecided in class {ranking.performance_class}, and could be {outcome}:"
    for candidate in ranking.undecided[:_MOST_UNDECIDED]:
        yield f"- {_name(candidate.verdict, ranking)}: {_why_undecided(candidate.verdict)}."
    if len(ranking.undecided) > _MOST_UNDECIDED:
        yield f"- And {len(ranking.undecided) - _MOST_UNDECIDED:,} more, which campaign report shows."


def rankings_csv(rankings: Sequence[Ranking], goal: Goal) -> str:
    """Write the rankings as CSV, at full precision and in the summary's units."""
    records = []
    for ranking in rankings:
        for rank, (verdict, value) in enumerate(ranking.compliant, 1):
            row = tightest(verdict.rows)
            closest = {f"tightest_{name}": getattr(row, name) for name in _TIGHTEST}
            records.append(verdict.configuration.columns() | {"rank": rank, goal.key: value} | closest)
    columns = dict.fromkeys([*_COLUMNS, goal.key, *(f"tightest_{name}" for name in _TIGHTEST)])
    return csv_text(pd.DataFrame(records, columns=added_axes_last(columns)))


def _title(ranking: Ranking) -> str:
    rate = f", {ranking.reporting_rate} frames/s" if ranking.reporting_rate else ""
    return f"Class {ranking.performance_class}{rate}"


def _name(verdict: Verdict, ranking: Ranking) -> str:
    """Name a configuration, and add its reporting rate if the ranking covers several rates."""
    if ranking.reporting_rate:
        return verdict.name
    return f"{verdict.name} at {verdict.configuration.reporting_rate} frames/s"


def _table(ranking: Ranking, goal: Goal) -> Table:
    """Build a ranking's table, with a row for each compliant configuration.

    The columns are its value of the `goal` by which it is ranked, its name, and the test in which it comes closest to a
    limit.
    """
    table = plain_table(gap=1)
    unit, _ = _shown_in(goal, ranking)
    heading = f"{goal.key} {unit}".strip()
    table.add_column(Text(heading), justify="right", no_wrap=True)
    table.add_column("configuration", overflow="fold")
    table.add_column("tightest test", overflow="fold")
    for candidate in ranking.compliant:
        verdict = candidate.verdict
        cells = (_value(candidate, goal, ranking), verdict.name + no_time_text(verdict), tightest_text(verdict))
        table.add_row(*map(Text, cells))
    return table


def _shown_in(goal: Goal, ranking: Ranking) -> tuple[str, int]:
    """Return the unit in which to show the quantity that configurations are ranked by, and its power of ten.

    Names such as `load` get a unit only if code ran on an emulated target processor, because other code may have keys
    of its own with those names.
    """
    on_a_target = any(candidate.verdict.cost for candidate in ranking.compliant)
    units = _SHOWN_IN | _ON_A_TARGET if on_a_target else _SHOWN_IN
    return units.get(goal.key, ("", 0))


def _value(candidate: Candidate, goal: Goal, ranking: Ranking) -> str:
    """Format the value by which a configuration is ranked, in the unit of the ranking's table. NaN gives "-"."""
    _, power = _shown_in(goal, ranking)
    if power > 0:
        return value_text(candidate.value, power=power)
    return "-" if math.isnan(candidate.value) else show(candidate.value * 10.0**power)


def _why_undecided(verdict: Verdict) -> str:
    """Say why a configuration that has not failed is not known to comply."""
    if verdict.of_device:
        return "a device, which cannot be searched and so is never called compliant"
    if verdict.standing == "marginal":
        return "marginal, since its noise may fail a run of the suite"
    if verdict.standing == "not searched":
        return 'not searched; submit the spec with search = "auto"'
    if any(row.unfinished for row in verdict.rows):
        return "incomplete; submit the spec again"
    if verdict.left_out:
        return f"not the whole suite ({verdict.left_out[0]})"
    return "it ran under another edition's tests"
