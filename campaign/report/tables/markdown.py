"""A report's tables as Markdown, with users' text escaped."""

import re
from collections.abc import Iterator, Sequence

from campaign.report.content import LEGEND, Report, Section, TableEntry
from campaign.report.provenance import what_was_tested
from campaign.report.wording import remarks_heading, tightest_text, verdict_text


def markdown_text(text: str) -> str:
    """Escape plain text so that Markdown shows it as written."""
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|~$])", r"\\\1", text)


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int) -> Iterator[str]:
    """Yield the lines of a Markdown table, whose first `left` columns are aligned left and the others right.

    The header is escaped here. The rows must be Markdown already.
    """
    rule = ["---"] * left + ["--:"] * (len(header) - left)
    titles = [markdown_text(title) for title in header]
    for cells in (titles, rule, *rows):
        yield f"| {' | '.join(cells)} |"
    yield ""


def markdown(report: Report, *, relative: bool = False) -> str:
    """Render a whole report as Markdown. With `relative`, errors are divided by their limits."""
    out: list[str] = []
    for section in report.sections:
        out += _section_lines(section, relative)
    out += [f"{markdown_text(note)}\n" for note in report.notes]
    return "\n".join([*out, *_what_was_tested(report)])


def _section_lines(section: Section, relative: bool) -> Iterator[str]:
    """Yield the Markdown for one class and reporting rate: its errors, verdicts, remarks and notes."""
    yield from [f"## {section.title}", "", markdown_text(section.caption(relative)), ""]
    errors = []
    for line in (*section.lines(relative=relative), *section.score_lines()):
        errors.append([markdown_text(line.heading), line.metric, line.limit, *map(_cell, line.entries)])
    names = [verdict.name for verdict in section.verdicts]
    yield from markdown_table(["test", "metric", "limit", *names], errors, left=2)
    yield from [markdown_text(LEGEND), ""]

    verdicts = []
    for verdict in section.verdicts:
        cells = (verdict.name, verdict_text(verdict), tightest_text(verdict))
        verdicts.append([markdown_text(cell) for cell in cells])
    yield from markdown_table(["configuration", "verdict", "tightest test"], verdicts, left=3)

    for verdict in section.verdicts:
        if remarks := section.remarks(verdict):
            yield f"{markdown_text(remarks_heading(verdict))}:\n"
            for remark in remarks:
                yield f"- {markdown_text(remark)}"
            yield ""
    for note in section.notes:
        yield f"{markdown_text(note)}\n"


def _cell(entry: TableEntry) -> str:
    """Write a table's value as Markdown: in bold if it fails, and followed by its marks."""
    text = f"**{entry.text}**" if entry.verdict == "fail" else entry.text
    return text + markdown_text(entry.mark)


def _what_was_tested(report: Report) -> Iterator[str]:
    """Yield the Markdown section that identifies the software and the code, and quotes the spec."""
    yield "## What was tested\n"
    for name, text in what_was_tested(report.facts, report.verdicts):
        yield f"- {markdown_text(name)}: {markdown_text(text)}"
    spec = report.facts.spec.rstrip()
    fence = "```"
    while fence in spec:
        fence += "`"
    yield f"\nThe spec:\n\n{fence}\n{spec}\n{fence}\n"
