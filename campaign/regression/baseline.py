"""One side of a comparison: what a store's summary, or its CSV file, says of each configuration."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from campaign.errors import InputError
from campaign.formats.cells import unguarded
from campaign.judge.limits import is_broken
from campaign.judge.outcome import Outcome, outcome_for_configuration, outcome_of_value, worst_outcome
from campaign.judge.row import Configuration, Row
from campaign.judge.verdicts import Verdict
from campaign.regression.difficulty import Settings, parse_settings
from campaign.regression.summary_table import HINT, SummaryRow, SummaryTable
from campaign.signals.acquisition import ACQUISITION_AXES, ADDED_AXES, ORIGINAL_AXES, Acquisition
from campaign.standard.compound import BACKGROUND
from campaign.standard.kind import Kind, Point
from campaign.standard.metrics import METRICS
from campaign.standard.registry import KINDS, kind_named

STANDINGS = ("", "not searched", "marginal", "compliant")
"""The standings of a pass, weakest first."""

_REQUIRED = (
    *("class", "reporting_rate", "test", "estimator", *ORIGINAL_AXES),
    *("metric", "value", "limit", "verdict", "provided", "trials", "missing"),
)
_WORST_AXES = tuple(dict.fromkeys(f"worst_{axis}" for kind in KINDS.values() for axis in kind.axes))
_OPTIONAL = ("standing", "found_by", "skipped", "kind", "settings", *ADDED_AXES, *_WORST_AXES)
_TRUE = ("true", "1", "yes", "wahr", "vrai", "vero", "verdadero", "verdadeiro", "waar")
_FALSE = ("false", "0", "no", "falsch", "faux", "falso", "onwaar")


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The worst value of one metric in one test for one configuration, with its limit and verdict, for a comparison.

    NaN stands for a value that was not computed, and for a limit that does not exist.
    """

    value: float
    limit: float
    verdict: Outcome
    whole: bool
    """Whether the value is the worst of everything that was asked for."""
    broken: bool
    """Whether it fails because an estimate was not finite."""
    trials: float
    by_search: bool
    unsearched: bool
    """True only where it is known that no search ran."""
    judged: bool = True
    """False in a test beyond the standard that has no limits."""
    points: Sequence[Point] = ()
    """The grid's points that are known to have run: from a store all, and from a file only the worst."""
    has_all_points: bool = False
    settings: Settings | None = None
    """The test's settings. None if the file does not say, as those of the first three releases do not."""

    @property
    def outcome(self) -> Outcome:
        """What this value contributes to its configuration's verdict, or "" if its test is not judged.

        Records that `submit --screen` skipped, because the configuration had already failed, count as missing here.
        """
        if not self.judged:
            return ""
        return outcome_for_configuration(self.verdict, broken=self.broken, unfinished=not self.whole, skipped=False)


@dataclass(frozen=True)
class Scorecard:
    """All the results of one configuration, for a comparison.

    `readings` has the worst value of each (test, metric). `standing` says what a pass amounts to: "compliant",
    "marginal" or "not searched".
    """

    readings: Mapping[tuple[str, str], Reading]
    standing: str | None
    """None if the file does not say, as the first release's do not."""

    @property
    def verdict(self) -> Outcome:
        return worst_outcome(reading.outcome for reading in self.readings.values())


@dataclass(frozen=True)
class Snapshot:
    """One side of a comparison: the results of each configuration in a store, or in a summary's CSV file."""

    name: str
    scorecards: Mapping[Configuration, Scorecard]
    from_file: bool = False
    searches_due: bool = False
    holds_retired: bool = False
    """Whether it includes results that its store's latest spec no longer asks for."""

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(configuration.label for configuration in self.scorecards))


def scorecards_of(verdicts: Iterable[Verdict]) -> dict[Configuration, Scorecard]:
    """Convert the verdicts of a store to a scorecard for each configuration, for a comparison."""
    scorecards = {}
    for verdict in verdicts:
        readings = {(row.test, row.metric): _reading(row) for row in verdict.rows}
        scorecards[verdict.configuration] = Scorecard(readings, verdict.standing)
    return scorecards


def _reading(row: Row) -> Reading:
    """Convert a row of a store's summary to the reading that a comparison uses."""
    has_gaps = row.unfinished or row.skipped
    return Reading(
        value=row.value,
        limit=row.limit,
        verdict=row.verdict,
        whole=not (has_gaps or math.isnan(row.value) or row.verdict == "incomplete"),
        broken=row.broken,
        trials=row.confidence.trials,
        by_search=row.found_by == "search",
        unsearched=not (row.findings or row.search.measurements),
        judged=row.judged,
        points=row.points,
        has_all_points=True,
        settings=parse_settings(row.settings),
    )


def read_summary(path: Path) -> Snapshot:
    """Read a summary's CSV file, as `campaign report` writes it, as one side of a comparison."""
    table = SummaryTable(path, _REQUIRED, _OPTIONAL)
    if not table.rows:
        raise InputError(f"{path} has no rows. {HINT}")
    by_configuration: dict[Configuration, list[SummaryRow]] = {}
    for row in table.rows:
        by_configuration.setdefault(_configuration(table, row), []).append(row)
    scorecards = {configuration: _scorecard(table, rows) for configuration, rows in by_configuration.items()}
    return Snapshot(str(path), scorecards, from_file=True)


def _choice(table: SummaryTable, row: SummaryRow, column: str, choices: Iterable[str]) -> str:
    """Return a summary row's cell in `column`, in lower case. Raises InputError unless it is one of `choices`."""
    if (word := row.cells[column].lower()) not in choices:
        raise table.error(row.line, f"{row.cells[column]!r:.40} does not belong in the column {column}")
    return word


def _configuration(table: SummaryTable, row: SummaryRow) -> Configuration:
    """Read which configuration a summary's row belongs to. An acquisition axis that has no column takes its default."""
    numbers = {name: table.number(row, name) for name in ("reporting_rate", *ACQUISITION_AXES) if name in row.cells}
    for column, number in numbers.items():
        if math.isnan(number) or (column == "reporting_rate" and not number.is_integer()):
            raise table.error(row.line, f"{column} is {row.cells[column] or 'empty'}")
    rate = numbers.pop("reporting_rate")
    performance_class = _choice(table, row, "class", ("p", "m")).upper()
    return Configuration(performance_class, int(rate), unguarded(row.cells["estimator"]), Acquisition(**numbers))


def _scorecard(table: SummaryTable, rows: Sequence[SummaryRow]) -> Scorecard:
    """Gather one configuration's worst values and verdicts, for a comparison, from its rows of a summary's CSV file."""
    standing = None
    if "standing" in rows[0].cells:  # it stands on one row of each configuration
        standing = max((_choice(table, row, "standing", STANDINGS) for row in rows), key=STANDINGS.index)
    tests_with_limits = {row.cells["test"] for row in rows if not math.isnan(table.number(row, "limit"))}
    readings = {}
    for row in rows:
        test = unguarded(row.cells["test"])
        metric = _choice(table, row, "metric", METRICS)
        if (test, metric) in readings:
            raise table.error(row.line, f"{test} {metric} of {row.cells['estimator']} stands here a second time")
        judged = row.cells["test"] in tests_with_limits or not _kind_of(table, row).beyond_standard
        unsearched = standing == "not searched"
        readings[test, metric] = _written_reading(table, row, metric, unsearched=unsearched, judged=judged)
    return Scorecard(readings, standing)


def _written_reading(table: SummaryTable, row: SummaryRow, metric: str, *, unsearched: bool, judged: bool) -> Reading:
    """Convert a row of a summary's CSV file to the worst value, limit and verdict of `metric`, for a comparison.

    The verdict is worked out again from the value and the limit. If the file gives a worse verdict, that one is kept.
    `unsearched` says that no worst-case search ran for the configuration. `judged` is False for a test beyond the
    standard that has no limits.
    """
    value, limit = table.number(row, "value"), table.number(row, "limit")
    if value == -math.inf or limit < 0:
        raise table.error(row.line, "an error and its limit cannot be negative")
    written = _choice(table, row, "verdict", ("pass", "fail", "incomplete", "skipped", ""))
    provided = _choice(table, row, "provided", (*_TRUE, *_FALSE)) in _TRUE
    has_gaps = any(table.number(row, column) != 0 for column in ("missing", "skipped") if column in row.cells)
    whole = not (has_gaps or math.isnan(value) or written in ("incomplete", "skipped"))
    verdict = outcome_of_value(value, limit, comparable=written != "incomplete", unfinished=not whole, skipped=False)
    if written == "fail":
        verdict = "fail"
    by_search = row.cells.get("found_by", "").lower() == "search"
    kind = _kind_of(table, row)
    return Reading(
        value=value,
        limit=limit,
        verdict=verdict,
        whole=whole,
        broken=is_broken(value, kind, metric, judged=judged, provided=provided),
        trials=table.number(row, "trials"),
        by_search=by_search,
        unsearched=unsearched and not by_search,
        judged=judged,
        points=() if by_search else _worst_point(table, row, kind),
        settings=_settings(table, row),
    )


def _kind_of(table: SummaryTable, row: SummaryRow) -> type[Kind]:
    """Return the kind of test of a summary's row, or the base class `Kind` if the row names no known kind.

    A compound test is recognised by extra axes in its worst point, or by a background in its settings.
    """
    if (kind := KINDS.get(row.cells.get("kind", ""))) is None:
        return Kind
    added = []
    for axis in kind.optional_axes:
        column = f"worst_{axis}"
        if column in row.cells and not math.isnan(table.number(row, column)):
            added.append(axis)
    if BACKGROUND in (_settings(table, row) or {}):
        added.append(BACKGROUND)
    return kind_named("+".join([kind.name, *added]))


def _settings(table: SummaryTable, row: SummaryRow) -> Settings | None:
    """Parse the test's settings in a summary row's `settings` cell, or return None if it is empty or absent."""
    if not (text := row.cells.get("settings")):
        return None
    try:
        return parse_settings(text)
    except ValueError:
        raise table.error(row.line, f"{text!r:.40} does not belong in the column settings") from None


def _worst_point(table: SummaryTable, row: SummaryRow, kind: type[Kind]) -> list[Point]:
    """Return the test point at which a summary row's worst value occurred, as a list of one, or [] if not given."""
    point = {axis: table.number(row, f"worst_{axis}") for axis in kind.axes if f"worst_{axis}" in row.cells}
    is_given = len(point) == len(kind.axes) > 0 and not any(map(math.isnan, point.values()))
    return [point] if is_given else []
