"""A report's tables as LaTeX for IEEEtran. A table takes one column if it fits, else both, else it is split."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, count, groupby, product
from string import ascii_lowercase

from campaign.judge.verdicts import Verdict, tightest
from campaign.report.content import MetricLine, Report, Section, TableEntry
from campaign.report.tables.paper_names import PaperNames, configuration_title
from campaign.report.tables.typesetting import (
    COLUMN_WIDTH,
    GAP,
    NO_ROW,
    PAGE_WIDTH,
    PREAMBLE,
    RULE,
    LatexBlock,
    LatexTable,
    escaped,
    fitted,
    footnote,
    paragraph,
    row,
    runs,
    spanning,
    stacked,
    unbroken_width,
    width_of,
)
from campaign.report.wording import capitalised, no_time_text, tightest_text, verdict_text, verdict_word

_LEGEND = "*Over the limit. \N{DAGGER}Found by search. ?Incomplete. n/a: not provided. inf: not finite, or unsettled."
_TITLES = {
    "TVE,FE,RFE / limit": "TVE, FE and RFE divided by their limits",
    "cost per estimate": "Cost per estimate",
    "other metrics": "Worst of the metrics not shown",
}
_WIDEST_HEADING = 64.0
"""The most points by which a heading alone may widen its column."""
_WIDEST_NAME = 110.0
"""A configuration's name wraps if it is wider than this many points."""
_HEADING_LINES = 4
"""The number of lines over which a long heading is meant to wrap."""
_MARK_WIDTH = 7.0
_MOST_FLOATS = 16  # LaTeX limits the number of floats that are not yet placed


def latex(report: Report, *, relative: bool = False) -> str:
    """Render a report's tables of errors and verdicts as LaTeX. With `relative`, errors are divided by their limits."""
    out = list(PREAMBLE)
    floats = 0
    for section in report.sections:
        for label, subject, tables in _labelled_tables(report, section, relative):
            pages = list(chain.from_iterable(table.pages() for table in tables))
            for number, page in enumerate(pages, 1):
                which = f" (part {number} of {len(pages)})" if len(pages) > 1 else ""
                page_label = f"{label}-{number}" if number > 1 else label
                out += page.source(f"{subject}: {section.title}{which}", page_label)
                floats += 1
                if floats % _MOST_FLOATS == 0:
                    out.append(r"\clearpage")
    return "\n".join(out)


def _labelled_tables(report: Report, section: Section, relative: bool) -> list[tuple[str, str, list[LatexTable]]]:
    """Return (LaTeX label, caption's subject, tables) for a section's worst errors, and then for its verdicts."""
    names = PaperNames(section)
    lines = [_with_title(line, names) for line in (*section.lines(relative=relative), *section.score_lines())]
    lay_out = _configurations_as_rows if section.crowded else _configurations_as_columns
    note = f"{section.caption(relative)}. {_LEGEND}"
    errors = [table._replace(note=note) for table in lay_out(section, lines)]
    verdicts = [_verdict_table(section, names, report.notes)]

    campaign = re.sub(r"[^A-Za-z0-9]+", "-", report.facts.name).strip("-")
    prefix = f"tab:{campaign}-{section.rules.performance_class}{section.rules.reporting_rate}"
    choices = [*section.metrics, "relative"] if relative else section.metrics
    name = "-".join(choices).replace("_", "-")
    return [
        (f"{prefix}-{name or 'errors'}", "Worst errors", errors),
        (f"{prefix}-{name}-verdicts".replace("--", "-"), "Verdicts", verdicts),
    ]


def _with_title(line: MetricLine, names: PaperNames) -> MetricLine:
    """Return a table's line with its test's name replaced by the title that a paper prints."""
    return replace(line, test=names.tests.get(line.test) or _TITLES.get(line.test, capitalised(line.test)))


def _title(line: MetricLine) -> str:
    return line.test


def _quantity(line: MetricLine) -> str:
    """Title a line's metric with its unit, as in "FE (mHz)"."""
    unit = "\N{MICRO SIGN}s" if line.unit == "us" else line.unit
    return capitalised(f"{line.quantity} ({unit})" if unit else line.quantity)


def _cell(entry: TableEntry) -> LatexBlock:
    """Typeset a table's value: in bold if it fails, and with its marks as a superscript."""
    text = rf"\textbf{{{entry.text}}}" if entry.verdict == "fail" else entry.text
    marks = entry.verdict_mark + (r"\dagger" if entry.by_search else "")
    return LatexBlock(rf"{text}\rlap{{$^{{{marks}}}$}}" if marks else text)


def _plain(texts: Iterable[str]) -> list[LatexBlock]:
    return [LatexBlock(escaped(text)) for text in texts]


def _column_width(heading: str, texts: Iterable[str]) -> float:
    """Return a column's width in points, which fits all `texts`, and the heading's words up to a maximum."""
    wanted = max(unbroken_width(heading), width_of(heading) / _HEADING_LINES)
    return max(min(wanted, _WIDEST_HEADING), *map(width_of, texts)) + 1


def _heading(text: str, width: float) -> LatexBlock:
    return paragraph(text, width, align="b", ragged="left")


def _panels(stub: float, widths: Sequence[float]) -> tuple[list[slice], bool]:
    """Split columns of the given widths (pt) into tables that fit, each after leading columns `stub` points wide.

    Returns a slice of the columns for each table, and whether the tables need the whole width of the page.
    """
    sizes = [width + GAP for width in widths]
    wide = stub + sum(sizes) > COLUMN_WIDTH
    return runs(sizes, (PAGE_WIDTH if wide else COLUMN_WIDTH) - stub), wide


def _configurations_as_columns(section: Section, lines: Sequence[MetricLine]) -> Iterator[LatexTable]:
    """Yield the tables of worst errors with a column for each configuration, and a row for each test's metric."""
    widths = []
    for position, verdict in enumerate(section.verdicts):
        values = [line.entries[position].text for line in lines]
        widths.append(_column_width(configuration_title(verdict), [verdict_word(verdict), *values]))
    metric_width = max(width_of(_quantity(line)) for line in lines) + GAP
    limit_width = max(map(width_of, ["Limit", *(line.limit for line in lines)]))
    panels, wide = _panels(metric_width + limit_width + 1.5 * GAP, widths)
    for shown in panels:
        verdicts = section.verdicts[shown]
        headings = [
            _heading(configuration_title(verdict), width)
            for verdict, width in zip(verdicts, widths[shown], strict=True)
        ]
        body = []
        for title, of_test in groupby(lines, _title):
            name = fitted(title, COLUMN_WIDTH - 4 * GAP)
            italic_name = LatexBlock(rf"\itshape {name.source}", name.lines)
            rows = [row([spanning(italic_name, count=2 + len(verdicts), align="@{}l")])]
            for line in of_test:
                metric = LatexBlock(rf"\hspace{{{GAP:g}pt}}{escaped(_quantity(line))}")
                rows.append(row([metric, LatexBlock(line.limit), *map(_cell, line.entries[shown])]))
            body.append(stacked(rows))
        head = row([*_plain(["Test", "Limit"]), *headings])
        last_row = row(_plain(["Verdict", "", *map(verdict_word, verdicts)]))
        yield LatexTable("lr" + "r" * len(verdicts), head, body, wide=wide, last_row=last_row)


def _configurations_as_rows(section: Section, lines: Sequence[MetricLine]) -> Iterator[LatexTable]:
    """Yield the tables of worst errors with a row for each configuration, and a column for each test's metric."""
    name_width = min(_WIDEST_NAME, max(map(width_of, ["Configuration", *map(configuration_title, section.verdicts)])))
    verdict_width = max(map(width_of, ["Verdict", *map(verdict_word, section.verdicts)]))
    tests = [list(of_test) for _, of_test in groupby(lines, _title)]  # a test is never split between tables
    widths = [_test_widths(test) for test in tests]
    panels, wide = _panels(name_width + verdict_width + 2 * GAP, [_span(sizes) for sizes in widths])
    for shown in panels:
        titles = _plain(["", ""])
        metrics = _plain(["Configuration", "Verdict"])
        for test, sizes in zip(tests[shown], widths[shown], strict=True):
            title = _heading(_title(test[0]), _span(sizes))
            titles.append(spanning(title, len(test), "r"))
            metrics += [_heading(_quantity(line), size) for line, size in zip(test, sizes, strict=True)]
        columns = list(chain.from_iterable(tests[shown]))
        limits = _plain(["Limit", "", *(line.limit for line in columns)])
        body = []
        for position, verdict in enumerate(section.verdicts):
            name = fitted(configuration_title(verdict), name_width)
            values = [_cell(line.entries[position]) for line in columns]
            body.append(row([name, LatexBlock(verdict_word(verdict)), *values]))
        head = stacked([row(titles), _underlines(tests[shown]), row(metrics), RULE, row(limits)])
        yield LatexTable("ll" + "r" * len(columns), head, body, wide=wide)


def _test_widths(test: Sequence[MetricLine]) -> list[float]:
    """Return the width (pt) of a column for each metric of one test, widened so that the test's title fits above."""
    widths = []
    for line in test:
        values = [entry.text for entry in line.entries]
        widths.append(_column_width(_quantity(line), [line.limit, *values]))
    lacking = max(0.0, _column_width(_title(test[0]), [""]) - _span(widths))
    return [width + lacking / len(widths) for width in widths]


def _span(widths: Sequence[float]) -> float:
    """Return the total width (pt) of neighbouring columns, with the gaps between them."""
    return sum(widths) + GAP * (len(widths) - 1)


def _underlines(tests: Sequence[Sequence[MetricLine]]) -> LatexBlock:
    """Draw a rule between each test's title and its metrics."""
    rules = []
    first = 3  # after the columns of the configuration and the verdict
    for test in tests:
        rules.append(rf"\cline{{{first}-{first + len(test) - 1}}}")
        first += len(test)
    return LatexBlock("".join(rules) + r"\noalign{\vskip2pt}")


def _verdict_table(section: Section, names: PaperNames, notes: Sequence[str]) -> LatexTable:
    """Make a table with a row for each verdict. The remarks on a verdict are its footnote.

    `names` gives the titles that a paper prints for tests and methods. `notes` are set under the table.
    """
    wide = section.crowded
    titles = list(map(configuration_title, section.verdicts))
    standings = [verdict_text(verdict).removesuffix(no_time_text(verdict)) for verdict in section.verdicts]
    verdict_width = max(map(width_of, ["Verdict", *standings])) + _MARK_WIDTH
    room = (PAGE_WIDTH if wide else COLUMN_WIDTH) - verdict_width - 3 * GAP
    name_width = min(room / 2, max(map(width_of, ["Configuration", *titles])))
    shared = section.shared_scope if sum(verdict.compliant for verdict in section.verdicts) > 1 else []

    letters = _footnote_letters()
    body: list[LatexBlock] = []
    footnotes: list[LatexBlock | None] = []
    for verdict, title in zip(section.verdicts, titles, strict=True):
        mark = ""
        note = None
        remarks = [names.note(remark) for remark in section.remarks(verdict) if remark not in shared]
        if remarks:
            mark = rf"\textsuperscript{{{next(letters)}}}"
            note = footnote(" ".join(["Scope:", *remarks] if verdict.compliant else remarks), wide=wide, mark=mark)
        standing = fitted(verdict_text(verdict), verdict_width, end=mark)
        body.append(row([fitted(title, name_width), standing, fitted(_tightest(verdict, names), room - name_width)]))
        footnotes.append(note)
    for text in (*section.brief_notes, *notes):
        body.append(NO_ROW)
        footnotes.append(footnote(names.note(text), wide=wide))
    head = row(_plain(["Configuration", "Verdict", "Tightest test"]))
    scope = " ".join(["In the scope of every compliant verdict:", *map(names.note, shared)]) if shared else ""
    return LatexTable("lll", head, body, scope, wide=wide, footnotes=footnotes)


def _footnote_letters() -> Iterator[str]:
    """Yield a to z, then aa, ab and so on."""
    for length in count(1):
        yield from map("".join, product(ascii_lowercase, repeat=length))


def _tightest(verdict: Verdict, names: PaperNames) -> str:
    """Describe a verdict's result that is closest to its limit, with the test's title in place of its name."""
    text = tightest_text(verdict)
    worst = tightest(verdict.rows)
    if worst and text.startswith(worst.test):
        return names.tests[worst.test] + text.removeprefix(worst.test)
    return capitalised(text)
