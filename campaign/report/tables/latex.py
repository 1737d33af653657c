"""A report's tables as LaTeX for IEEEtran. A table takes one column if it fits, else both, else it is split."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count, groupby, product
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
_WIDEST_HEADING, _WIDEST_NAME, _HEADING_LINES = 64.0, 110.0, 4
_MARK_WIDTH = 7.0
_MOST_FLOATS = 16  # LaTeX limits the number of floats that are not yet placed


def latex(report: Report, *, relative: bool = False) -> str:
    out, floats = list(PREAMBLE), 0
    campaign = re.sub(r"[^A-Za-z0-9]+", "-", report.facts.name).strip("-")
    for section in report.sections:
        names = PaperNames(section)
        lines = [_with_title(line, names) for line in (*section.lines(relative=relative), *section.score_lines())]
        errors = (
            _configurations_as_rows(section, lines) if section.crowded else _configurations_as_columns(section, lines)
        )
        prefix = f"tab:{campaign}-{section.rules.performance_class}{section.rules.reporting_rate}"
        name = "-".join([*section.metrics, *(["relative"] if relative else [])]).replace("_", "-")
        note = f"{section.caption(relative)}. {_LEGEND}"
        for label, subject, tables in (
            (f"{prefix}-{name or 'errors'}", "Worst errors", [table._replace(note=note) for table in errors]),
            (f"{prefix}-{name}-verdicts".replace("--", "-"), "Verdicts", [_verdicts(section, names, report.notes)]),
        ):
            parts = [page for table in tables for page in table.pages()]
            for number, part in enumerate(parts, 1):
                which = f" (part {number} of {len(parts)})" if len(parts) > 1 else ""
                out += part.source(f"{subject}: {section.title}{which}", f"{label}-{number}" if number > 1 else label)
                floats += 1
                if floats % _MOST_FLOATS == 0:
                    out.append(r"\clearpage")
    return "\n".join(out)


def _with_title(line: MetricLine, names: PaperNames) -> MetricLine:
    return replace(line, test=names.tests.get(line.test) or _TITLES.get(line.test, capitalised(line.test)))


def _title(line: MetricLine) -> str:
    return line.test


def _quantity(line: MetricLine) -> str:
    unit = "\N{MICRO SIGN}s" if line.unit == "us" else line.unit
    return capitalised(f"{line.quantity} ({unit})" if unit else line.quantity)


def _cell(entry: TableEntry) -> LatexBlock:
    text = rf"\textbf{{{entry.text}}}" if entry.verdict == "fail" else entry.text
    marks = entry.verdict_mark + (r"\dagger" if entry.by_search else "")
    return LatexBlock(rf"{text}\rlap{{$^{{{marks}}}$}}" if marks else text)


def _plain(texts: Iterable[str]) -> list[LatexBlock]:
    return [LatexBlock(escaped(text)) for text in texts]


def _column_width(heading: str, texts: Iterable[str]) -> float:
    """Return a width that fits all `texts`, and the heading's words up to a maximum."""
    wanted = max(unbroken_width(heading), width_of(heading) / _HEADING_LINES)
    return max(min(wanted, _WIDEST_HEADING), *map(width_of, texts)) + 1


def _heading(text: str, width: float) -> LatexBlock:
    return paragraph(text, width, align="b", ragged="left")


def _panels(stub: float, widths: Sequence[float]) -> tuple[list[slice], bool]:
    """Return the columns of each table, and whether the tables need the whole width of the page."""
    sizes = [width + GAP for width in widths]
    wide = stub + sum(sizes) > COLUMN_WIDTH
    return runs(sizes, (PAGE_WIDTH if wide else COLUMN_WIDTH) - stub), wide


def _configurations_as_columns(section: Section, lines: Sequence[MetricLine]) -> Iterator[LatexTable]:
    widths = [
        _column_width(configuration_title(verdict), [verdict_word(verdict), *(line.entries[k].text for line in lines)])
        for k, verdict in enumerate(section.verdicts)
    ]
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
            rows = [row([spanning(LatexBlock(rf"\itshape {name.source}", name.lines), 2 + len(verdicts), "@{}l")])]
            for line in of_test:
                metric = LatexBlock(rf"\hspace{{{GAP:g}pt}}{escaped(_quantity(line))}")
                rows.append(row([metric, LatexBlock(line.limit), *map(_cell, line.entries[shown])]))
            body.append(stacked(rows))
        head = row([*_plain(["Test", "Limit"]), *headings])
        last_row = row(_plain(["Verdict", "", *map(verdict_word, verdicts)]))
        yield LatexTable("lr" + "r" * len(verdicts), head, body, wide=wide, last_row=last_row)


def _configurations_as_rows(section: Section, lines: Sequence[MetricLine]) -> Iterator[LatexTable]:
    name_width = min(_WIDEST_NAME, max(map(width_of, ["Configuration", *map(configuration_title, section.verdicts)])))
    verdict_width = max(map(width_of, ["Verdict", *map(verdict_word, section.verdicts)]))
    tests = [list(of_test) for _, of_test in groupby(lines, _title)]  # a test is never split between tables
    widths = [_test_widths(test) for test in tests]
    panels, wide = _panels(name_width + verdict_width + 2 * GAP, [_span(sizes) for sizes in widths])
    for shown in panels:
        titles, metrics = _plain(["", ""]), _plain(["Configuration", "Verdict"])
        for test, sizes in zip(tests[shown], widths[shown], strict=True):
            title = _heading(_title(test[0]), _span(sizes))
            titles.append(spanning(title, len(test), "r"))
            metrics += [_heading(_quantity(line), size) for line, size in zip(test, sizes, strict=True)]
        columns = [line for test in tests[shown] for line in test]
        limits = _plain(["Limit", "", *(line.limit for line in columns)])
        body = [
            row(
                [
                    fitted(configuration_title(v), name_width),
                    LatexBlock(verdict_word(v)),
                    *(_cell(line.entries[k]) for line in columns),
                ]
            )
            for k, v in enumerate(section.verdicts)
        ]
        head = stacked([row(titles), _underlines(tests[shown]), row(metrics), RULE, row(limits)])
        yield LatexTable("ll" + "r" * len(columns), head, body, wide=wide)


def _test_widths(test: Sequence[MetricLine]) -> list[float]:
    widths = [_column_width(_quantity(line), [line.limit, *(e.text for e in line.entries)]) for line in test]
    lacking = max(0.0, _column_width(_title(test[0]), [""]) - _span(widths))
    return [width + lacking / len(widths) for width in widths]


def _span(widths: Sequence[float]) -> float:
    return sum(widths) + GAP * (len(widths) - 1)


def _underlines(tests: Sequence[Sequence[MetricLine]]) -> LatexBlock:
    """Draw a rule between each test's title and its metrics."""
    rules, first = [], 3
    for test in tests:
        rules.append(rf"\cline{{{first}-{first + len(test) - 1}}}")
        first += len(test)
    return LatexBlock("".join(rules) + r"\noalign{\vskip2pt}")


def _verdicts(section: Section, names: PaperNames, notes: Sequence[str]) -> LatexTable:
    """Make a table with a row for each verdict. The remarks on a verdict are its footnote."""
    wide, titles = section.crowded, list(map(configuration_title, section.verdicts))
    standings = [verdict_text(verdict).removesuffix(no_time_text(verdict)) for verdict in section.verdicts]
    verdict_width = max(map(width_of, ["Verdict", *standings])) + _MARK_WIDTH
    room = (PAGE_WIDTH if wide else COLUMN_WIDTH) - verdict_width - 3 * GAP
    name_width = min(room / 2, max(map(width_of, ["Configuration", *titles])))
    shared = section.shared_scope if sum(verdict.compliant for verdict in section.verdicts) > 1 else []

    letters = _footnote_letters()
    body: list[LatexBlock] = []
    footnotes: list[LatexBlock | None] = []
    for verdict, title in zip(section.verdicts, titles, strict=True):
        mark, note = "", None
        if remarks := [names.note(remark) for remark in section.remarks(verdict) if remark not in shared]:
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
    text = tightest_text(verdict)
    if (worst := tightest(verdict.rows)) and text.startswith(worst.test):
        return names.tests[worst.test] + text.removeprefix(worst.test)
    return capitalised(text)
