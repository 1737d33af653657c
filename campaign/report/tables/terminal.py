"""A report's tables for the terminal. A table that is too wide is split into several panels."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from textwrap import fill

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from campaign.judge.verdicts import Verdict, tightest
from campaign.report.content import LEGEND, MetricLine, Report, Section, severity_entry
from campaign.report.notes import standing_notes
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
_WIDEST_TEST, _WIDEST_WORD, _WIDEST_VERDICT = 26, 15, 30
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
    return Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, gap, 0, 0), header_style="bold")


def _print_tables(section: Section, console: Console, relative: bool) -> None:
    console.print(Text(section.caption(relative)))
    lines = [*section.lines(relative=relative), *section.score_lines()]
    for table in _panels(section, lines, console.width):
        console.print()
        console.print(table)
    if any(entry.mark or entry.text in ("n/a", "inf") for line in lines for entry in line.entries):
        console.print(Text(LEGEND, "dim"))
    console.print()
    console.print(_verdicts(section))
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
    ranked = sorted(section.verdicts, key=_rank)
    counts = Counter(map(_standing, ranked))
    console.print(Text(section.conditions))
    console.print(Text(f"{len(ranked)} configurations: {', '.join(f'{n} {word}' for word, n in counts.items())}\n"))
    console.print(_ranking(ranked))
    console.print(Text(f"The ratio is the tightest test's error divided by its limit.\n{LEGEND}", "dim"))
    if compliant := [verdict for verdict in ranked if verdict.compliant]:
        first, shared = compliant[0], section.shared_scope
        _print_list("Scope of every compliant verdict", shared, console)
        own = [sentence for sentence in section.scope(first) if sentence not in shared]
        _print_list(f"Further scope of {first.name} (each has its own)", own, console)
    for note in (*standing_notes(ranked), *section.brief_notes):
        console.print(Text(f"\n{note}"))
    console.print(Text("\ncampaign report --full shows every table and scope; --estimator selects some."))


def _standing(verdict: Verdict) -> str:
    return verdict.standing or verdict_word(verdict)


def _rank(verdict: Verdict) -> tuple[int, float]:
    """Return a sort key: the best verdict first, and then the widest margin to the limits."""
    row = tightest(verdict.rows)
    return BEST_FIRST.index(verdict.standing or verdict.verdict or NO_LIMITS), row.severity if row else math.inf


def _ranking(verdicts: Sequence[Verdict]) -> Table:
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
    return " ".join(re.sub("([:=])", "\\1\n", word) if len(word) > _WIDEST_WORD else word for word in name.split())


def _folded(test: str) -> str:
    """Break a test's long name after an underscore."""
    if cell_len(test) <= _WIDEST_TEST:
        return test
    lines = textwrap.wrap(test.replace("_", "_ "), _WIDEST_TEST)
    return "\n".join(lines).replace("_ ", "_")


def _panels(section: Section, lines: Sequence[MetricLine], width: int) -> Iterator[Table]:
    stubs = [(_folded(line.heading), _SHORTER.get(line.metric, line.metric), line.limit) for line in lines]
    stub_widths = [min(_WIDEST_TEST, max(5, *map(cell_len, column))) for column in zip(*stubs, strict=True)]
    widths = [
        1
        + max(
            len(verdict_word(verdict)),
            min(_WIDEST_WORD, max(map(cell_len, _heading(verdict.name).split()))),
            *(len(line.entries[k].mark[1:] + line.entries[k].text) for line in lines),
        )
        for k, verdict in enumerate(section.verdicts)
    ]
    room, first = width - sum(stub_widths) - 2, 0
    while first < len(widths):
        count = max(
            n for n in range(1, len(widths) - first + 1) if n == 1 or sum(widths[first : first + n]) + n <= room
        )
        shown, table = range(first, first + count), plain_table()
        for title, size in zip(("test", "", "limit"), stub_widths, strict=True):
            table.add_column(title, width=size, justify="right" if title == "limit" else "left", overflow="fold")
        for k in shown:
            table.add_column(
                Text(_heading(section.verdicts[k].name)), width=widths[k], justify="right", overflow="fold"
            )
        for stub, line in zip(stubs, lines, strict=True):
            entries = [line.entries[k] for k in shown]
            # The mark goes before the number, so that the digits of a column stay aligned.
            cells = [
                Text(entry.mark + entry.text, _STYLES[entry.verdict] if entry.verdict_mark else "") for entry in entries
            ]
            table.add_row(*map(Text, stub), *cells)
        words = [Text(verdict_word(section.verdicts[k]), _STYLES.get(section.verdicts[k].verdict, "")) for k in shown]
        table.add_row("verdict", "", "", *words)
        yield table
        first += count


def _verdicts(section: Section) -> Table:
    table = plain_table(gap=1)
    table.add_column("configuration", overflow="fold")
    is_long = any(verdict.of_device and len(verdict_text(verdict)) > _WIDEST_VERDICT for verdict in section.verdicts)
    table.add_column("verdict", no_wrap=not is_long)
    table.add_column("tightest test", overflow="fold")
    for verdict in section.verdicts:
        word = Text(verdict_text(verdict), _STYLES.get(verdict.verdict, ""))
        table.add_row(Text(verdict.name), word, Text(tightest_text(verdict)))
    return table
