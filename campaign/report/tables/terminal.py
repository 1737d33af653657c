"""A report's tables for the terminal. A table that is too wide is split into several panels."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from textwrap import fill

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from campaign.judge.verdicts import Verdict, tightest
from campaign.report.content import LEGEND, MetricLine, Report, Section, TableEntry, severity_entry
from campaign.report.notes import standing_notes
from campaign.report.tables.typesetting import runs
from campaign.report.wording import (
    BEST_FIRST,
    NO_LIMITS,
    no_time_text,
    remarks_heading,
    tightest_text,
    verdict_text,
    verdict_word,
)
from campaign.standard.metrics import METRICS

_STYLES = {"fail": "bold red", "incomplete": "yellow", "pass": "green"}
_WIDEST_TEST = 26
"""The most characters in a line of a test's name."""
_WIDEST_WORD = 15
"""A longer word in a configuration's name is broken."""
_WIDEST_VERDICT = 30
"""A device's verdict with more characters may wrap."""
_SHORTER = {"TVE response ms": "TVE resp. ms", "FE response ms": "FE resp. ms", "RFE response ms": "RFE resp. ms"}


def print_report(report: Report, console: Console, *, relative: bool = False, full: bool = False) -> None:
    """Print a report. With many configurations, print a ranking instead, unless `full` or metrics are chosen."""
    for section in report.sections:
        console.print(Text(section.title, "bold"))
        if section.crowded and not (full or section.metrics):
            _print_ranking(section, console)
        else:
            _print_tables(section, console, relative)
        console.print()
    for note in report.notes:
        console.print(Text(note))


def plain_table(gap: int = 0) -> Table:
    """Make an empty terminal table with a bold header and no frame. `gap` adds spaces after each column."""
    return Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, gap, 0, 0), header_style="bold")


def _print_tables(section: Section, console: Console, relative: bool) -> None:
    """Print a section in full: its tables of errors, the verdicts, the remarks on each verdict, and the notes."""
    console.print(Text(section.caption(relative)))
    lines = [*section.lines(relative=relative), *section.score_lines()]
    for table in _panels(section, lines, console.width):
        console.print()
        console.print(table)
    entries = chain.from_iterable(line.entries for line in lines)
    if any(entry.mark or entry.text in ("n/a", "inf") for entry in entries):
        console.print(Text(LEGEND, "dim"))
    console.print()
    console.print(_verdict_table(section))
    for verdict in section.verdicts:
        _print_list(remarks_heading(verdict), section.remarks(verdict), console)
    for note in section.notes:
        console.print(Text(f"\n{note}"))


def _print_list(heading: str, sentences: Sequence[str], console: Console) -> None:
    if sentences:
        console.print(Text(f"\n{heading}:", "bold"))
    for sentence in sentences:
        console.print(Text(fill(sentence, console.width, initial_indent="- ", subsequent_indent="  ")))


def _print_ranking(section: Section, console: Console) -> None:
    """Print a short form of a section: a line for each configuration, best first.

    Under it go the conditions under which the compliant verdicts hold, and the notes.
    """
    ranked = sorted(section.verdicts, key=_rank)
    counts = Counter(map(_standing, ranked))
    console.print(Text(section.conditions))
    tally = ", ".join(f"{count} {standing}" for standing, count in counts.items())
    console.print(Text(f"{len(ranked)} configurations: {tally}\n"))
    console.print(_ranking_table(ranked))
    console.print(Text(f"The ratio is the tightest test's error divided by its limit.\n{LEGEND}", "dim"))
    compliant = [verdict for verdict in ranked if verdict.compliant]
    if compliant:
        first = compliant[0]
        shared = section.shared_scope
        _print_list("Scope of every compliant verdict", shared, console)
        further = [sentence for sentence in section.scope(first) if sentence not in shared]
        _print_list(f"Further scope of {first.name} (each has its own)", further, console)
    for note in (*standing_notes(ranked), *section.brief_notes):
        console.print(Text(f"\n{note}"))
    console.print(Text("\ncampaign report --full shows every table and scope; --estimator selects some."))


def _standing(verdict: Verdict) -> str:
    return verdict.standing or verdict_word(verdict)


def _rank(verdict: Verdict) -> tuple[int, float]:
    """Return a sort key: the best verdict first, and then the widest margin to the limits."""
    row = tightest(verdict.rows)
    standing = verdict.standing or verdict.verdict or NO_LIMITS
    severity = row.severity if row else math.inf
    return BEST_FIRST.index(standing), severity


def _ranking_table(verdicts: Sequence[Verdict]) -> Table:
    """Build a table with a row for each configuration: its verdict, and its highest ratio to a limit and where."""
    table = plain_table()
    table.add_column("configuration", overflow="fold")
    table.add_column("verdict", no_wrap=True)
    table.add_column("ratio", no_wrap=True, justify="right")
    table.add_column("tightest test", overflow="fold")
    for verdict in verdicts:
        ratio, test = "-", "-"
        if row := tightest(verdict.rows):
            cell = severity_entry(row)
            ratio = cell.mark + cell.text
            test = row.test if row.test == row.metric else f"{row.test} {METRICS[row.metric].title}"
        word = Text(_standing(verdict) + no_time_text(verdict), _STYLES.get(verdict.verdict, ""))
        table.add_row(Text(verdict.name), word, Text(ratio), Text(test))
    return table


def _heading(name: str) -> str:
    """Break a long "file.py:function" after its colon, and a long "key=value" after its equals sign."""
    words = [re.sub("([:=])", "\\1\n", word) if len(word) > _WIDEST_WORD else word for word in name.split()]
    return " ".join(words)


def _folded(test: str) -> str:
    """Break a test's long name after an underscore."""
    if cell_len(test) <= _WIDEST_TEST:
        return test
    lines = textwrap.wrap(test.replace("_", "_ "), _WIDEST_TEST)
    return "\n".join(lines).replace("_ ", "_")


def _panels(section: Section, lines: Sequence[MetricLine], width: int) -> Iterator[Table]:
    """Yield the table of errors, split into as many tables as are needed to fit a terminal `width` characters wide.

    Each one repeats the stubs, which are the three leading columns: test, metric and limit.
    """
    stubs = [(_folded(line.heading), _SHORTER.get(line.metric, line.metric), line.limit) for line in lines]
    stub_widths = [min(_WIDEST_TEST, max(5, *map(cell_len, column))) for column in zip(*stubs, strict=True)]
    widths = []
    for position, verdict in enumerate(section.verdicts):
        widths.append(_column_width(verdict, [line.entries[position] for line in lines]))
    room = width - sum(stub_widths) - 2
    for shown in runs([column_width + 1 for column_width in widths], room):
        verdicts = section.verdicts[shown]
        table = plain_table()
        for title, size in zip(("test", "", "limit"), stub_widths, strict=True):
            table.add_column(title, width=size, justify="right" if title == "limit" else "left", overflow="fold")
        for verdict, size in zip(verdicts, widths[shown], strict=True):
            table.add_column(Text(_heading(verdict.name)), width=size, justify="right", overflow="fold")
        for stub, line in zip(stubs, lines, strict=True):
            table.add_row(*map(Text, stub), *map(_cell, line.entries[shown]))
        words = [Text(verdict_word(verdict), _STYLES.get(verdict.verdict, "")) for verdict in verdicts]
        table.add_row("verdict", "", "", *words)
        yield table


def _column_width(verdict: Verdict, entries: Sequence[TableEntry]) -> int:
    """Return the width in characters of a configuration's column, which fits its name's words, values and verdict."""
    longest_word = max(map(cell_len, _heading(verdict.name).split()))
    value_widths = [len(entry.mark[1:] + entry.text) for entry in entries]  # the first mark goes in the margin
    return 1 + max(len(verdict_word(verdict)), min(_WIDEST_WORD, longest_word), *value_widths)


def _cell(entry: TableEntry) -> Text:
    """Style a table's value for the terminal. Its marks go first, so that the digits of a column stay aligned."""
    style = _STYLES[entry.verdict] if entry.verdict_mark else ""
    return Text(entry.mark + entry.text, style)


def _verdict_table(section: Section) -> Table:
    """Build the table that gives each configuration's verdict in words, and its highest ratio of error to limit."""
    table = plain_table(gap=1)
    table.add_column("configuration", overflow="fold")
    is_long = any(verdict.of_device and len(verdict_text(verdict)) > _WIDEST_VERDICT for verdict in section.verdicts)
    table.add_column("verdict", no_wrap=not is_long)
    table.add_column("tightest test", overflow="fold")
    for verdict in section.verdicts:
        word = Text(verdict_text(verdict), _STYLES.get(verdict.verdict, ""))
        table.add_row(Text(verdict.name), word, Text(tightest_text(verdict)))
    return table
