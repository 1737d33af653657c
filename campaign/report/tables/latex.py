"""A report's tables as LaTeX for IEEEtran. A table takes one column if it fits, else both, else it is split."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from campaign.judge.verdicts import Verdict
from campaign.report.content import MetricLine, Report, Section, TableEntry
from campaign.report.tables.typesetting import (
    COLUMN_WIDTH,
    GAP,
    PAGE_WIDTH,
    PREAMBLE,
    RULE,
    LatexBlock,
    LatexTable,
    escaped,
    fitted,
    paragraph,
    row,
    runs,
    spanning,
    stacked,
    unbroken_width,
    width_of,
)
from campaign.report.wording import capitalised, no_time_text, tightest_text, verdict_text, verdict_word
from campaign.standard.registry import KINDS

_LEGEND = "*Over the limit. \N{DAGGER}Found by search. ?Incomplete. n/a: not provided. inf: not finite, or unsettled."
_TITLES = {
    "TVE,FE,RFE / limit": "TVE, FE and RFE divided by their limits",
    "cost per estimate": "Cost per estimate",
    "other metrics": "Worst of the metrics not shown",
}
_WIDEST_HEADING, _WIDEST_NAME, _HEADING_LINES = 64.0, 110.0, 4
_MOST_FLOATS = 16  # LaTeX limits the number of floats that are not yet placed


def latex(report: Report, *, relative: bool = False) -> str:
    out, floats = list(PREAMBLE), 0
    campaign = re.sub(r"[^A-Za-z0-9]+", "-", report.facts.name).strip("-")
    for section in report.sections:
        lines = [*section.lines(relative=relative), *section.score_lines()]
        errors = (
            _configurations_as_rows(section, lines) if section.crowded else _configurations_as_columns(section, lines)
        )
        prefix = f"tab:{campaign}-{section.rules.performance_class}{section.rules.reporting_rate}"
        name = "-".join([*section.metrics, *(["relative"] if relative else [])]).replace("_", "-")
        note = f"{section.caption(relative)}. {_LEGEND}"
        for label, subject, tables in (
            (f"{prefix}-{name or 'errors'}", "Worst errors", [table._replace(note=note) for table in errors]),
            (f"{prefix}-{name}-verdicts".replace("--", "-"), "Verdicts", [_verdicts(section, report.notes)]),
        ):
            parts = [page for table in tables for page in table.pages()]
            for number, part in enumerate(parts, 1):
                which = f" (part {number} of {len(parts)})" if len(parts) > 1 else ""
                out += part.source(f"{subject}: {section.title}{which}", f"{label}-{number}" if number > 1 else label)
                floats += 1
                if floats % _MOST_FLOATS == 0:
                    out.append(r"\clearpage")
    return "\n".join(out)


def _test_title(test: str) -> str:
    """Return a test's title. A name that the user chose is not changed."""
    if test in KINDS:
        return KINDS[test].title or test.replace("_", " ").capitalize()
    return _TITLES.get(test, test)


def _title(line: MetricLine) -> str:
    return _test_title(line.test)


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
        _column_width(verdict.name, [verdict_word(verdict), *(line.entries[k].text for line in lines)])
        for k, verdict in enumerate(section.verdicts)
    ]
    metric_width = max(width_of(_quantity(line)) for line in lines) + GAP
    limit_width = max(map(width_of, ["Limit", *(line.limit for line in lines)]))
    panels, wide = _panels(metric_width + limit_width + 1.5 * GAP, widths)
    for shown in panels:
        verdicts = section.verdicts[shown]
        headings = [_heading(verdict.name, width) for verdict, width in zip(verdicts, widths[shown], strict=True)]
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
    name_width = min(_WIDEST_NAME, max(map(width_of, ["Configuration", *(v.name for v in section.verdicts)])))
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
                [fitted(v.name, name_width), LatexBlock(verdict_word(v)), *(_cell(line.entries[k]) for line in columns)]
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


def _verdicts(section: Section, notes: Sequence[str]) -> LatexTable:
    standings = [verdict_text(verdict).removesuffix(no_time_text(verdict)) for verdict in section.verdicts]
    verdict_width = max(map(width_of, ["Verdict", *standings]))
    width = PAGE_WIDTH if section.crowded else COLUMN_WIDTH
    room = width - verdict_width - 3 * GAP
    name_width = min(room / 2, max(map(width_of, ["Configuration", *(v.name for v in section.verdicts)])))

    def prose(text: str) -> LatexBlock:
        return row([spanning(paragraph(text, width - 2 * GAP), 3)])

    shared = section.shared_scope if section.crowded else []
    body = []
    for verdict in section.verdicts:
        tightest = fitted(_tightest(verdict), room - name_width)
        rows = [row([fitted(verdict.name, name_width), fitted(verdict_text(verdict), verdict_width), tightest])]
        if remarks := [remark for remark in section.remarks(verdict) if remark not in shared]:
            rows.append(prose(" ".join(["Scope:", *remarks] if verdict.compliant else remarks)))
            rows.append(LatexBlock(r"\noalign{\smallskip}"))
        body.append(stacked(rows))
    closing = [prose(note) for note in (*section.brief_notes, *notes)]
    if closing:
        closing[0] = stacked([RULE, closing[0]])
    head = row(_plain(["Configuration", "Verdict", "Tightest test"]))
    note = " ".join(["Also in the scope of every compliant verdict:", *shared]) if shared else ""
    return LatexTable("lll", head, [*body, *closing], note, wide=section.crowded)


def _tightest(verdict: Verdict) -> str:
    test, space, rest = tightest_text(verdict).partition(" ")
    return _test_title(test) + space + rest
