"""A report's tables as Markdown, with users' text escaped."""

import re
from collections.abc import Iterator, Sequence

from campaign.report.content import LEGEND, Report, TableEntry
from campaign.report.provenance import what_was_tested
from campaign.report.wording import remarks_heading, tightest_text, verdict_text


def markdown_text(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|~$])", r"\\\1", text)


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int) -> Iterator[str]:
    rule = ["---"] * left + ["--:"] * (len(header) - left)
    yield from (f"| {' | '.join(cells)} |" for cells in ([*map(markdown_text, header)], rule, *rows))
    yield ""


def markdown(report: Report, *, relative: bool = False) -> str:
    def cell(entry: TableEntry) -> str:
        return (f"**{entry.text}**" if entry.verdict == "fail" else entry.text) + markdown_text(entry.mark)

    out: list[str] = []
    for section in report.sections:
        out += [f"## {section.title}", "", markdown_text(section.caption(relative)), ""]
        rows = [
            [markdown_text(line.heading), line.metric, line.limit, *map(cell, line.entries)]
            for line in (*section.lines(relative=relative), *section.score_lines())
        ]
        out += markdown_table(["test", "metric", "limit", *(v.name for v in section.verdicts)], rows, 2)
        out += [markdown_text(LEGEND), ""]
        verdicts = [[*map(markdown_text, (v.name, verdict_text(v), tightest_text(v)))] for v in section.verdicts]
        out += markdown_table(["configuration", "verdict", "tightest test"], verdicts, 3)
        for verdict in section.verdicts:
            if remarks := section.remarks(verdict):
                out.append(f"{markdown_text(remarks_heading(verdict))}:\n")
                out += [*(f"- {markdown_text(remark)}" for remark in remarks), ""]
        out += [f"{markdown_text(note)}\n" for note in section.notes]
    out += [f"{markdown_text(note)}\n" for note in report.notes]
    return "\n".join([*out, *_what_was_tested(report)])


def _what_was_tested(report: Report) -> Iterator[str]:
    yield "## What was tested\n"
    for name, text in what_was_tested(report.facts, report.verdicts):
        yield f"- {markdown_text(name)}: {markdown_text(text)}"
    spec = report.facts.spec.rstrip()
    fence = "```"
    while fence in spec:
        fence += "`"
    yield f"\nThe spec:\n\n{fence}\n{spec}\n{fence}\n"
