"""Text and tables for LaTeX. Widths are in points, for 8 pt type, and are overestimated so that the text fits."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

COLUMN_WIDTH = 250.0
"""IEEEtran has 252 pt."""
PAGE_WIDTH = 465.0
"""IEEEtran has 516 pt, and 469 pt in a draft."""
GAP = 6.0
"""The space between two columns of a table."""
PAGE_LINES = 66
"""The number of table lines that fit on a page, apart from the caption."""

PREAMBLE = (
    r"% For \input in IEEEtran. It needs no package, but looks best with booktabs.",
    r"\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}\providecommand{\bottomrule}{\hline}",
    "",
)
_SPECIALS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\N{MICRO SIGN}": r"$\mu$",
    "\N{GREEK SMALL LETTER MU}": r"$\mu$",
    "\N{NO-BREAK SPACE}": "~",
    "\N{DAGGER}": r"\dag{}",
}
_NOT_IN_LATIN_1_FONTS = "\xab\xbb\xd0\xde\xf0\xfe"
_WIDTHS = {
    **dict.fromkeys("abcdeghknopqsuvxyz0123456789/*?$_", 4.5),
    **dict.fromkeys("frt()-I", 3.3),
    **dict.fromkeys("ijl.,:;'![] \N{NO-BREAK SPACE}", 2.6),
    **dict.fromkeys("ABCDEFGHJKLNOPQRSTUVXYZw", 6.4),
}
_WIDEST = 8.7
_UP_TO_PUNCTUATION = re.compile(r"[^_:/,=]*[_:/,=]|[^_:/,=]+")


def _printable(text: str) -> str:
    """Replace each character that pdfLaTeX's default fonts lack with its code point."""

    def known(character: str) -> bool:
        in_fonts = ord(character) < 0x100 and character.isprintable() and character not in _NOT_IN_LATIN_1_FONTS
        return in_fonts or character in _SPECIALS

    return "".join(character if known(character) else f"[U+{ord(character):04X}]" for character in text)


def escaped(text: str) -> str:
    """Escape plain text for LaTeX, so that it prints as written. Two hyphens stay two hyphens."""
    source = "".join(_SPECIALS.get(character, character) for character in _printable(text))
    return re.sub("-(?=-)", "-{}", source)


def width_of(text: str) -> float:
    """Estimate the width of plain text in points, in 8 pt type. The estimate errs on the wide side."""
    return sum(_WIDTHS.get(character, _WIDEST) for character in _printable(text))


def unbroken_width(text: str) -> float:
    """Return the width of the longest part of `text` that has no space or punctuation to break at."""
    parts = []
    for word in text.split(" "):
        parts += _UP_TO_PUNCTUATION.findall(word)
    return max(map(width_of, parts), default=0.0)


def _pieces(word: str, width: float) -> Iterator[str]:
    """Split a word wider than `width` points into pieces: after its punctuation, or else into single letters."""
    if width_of(word) <= width:
        yield word
        return
    for part in _UP_TO_PUNCTUATION.findall(word):
        if width_of(part) <= width:
            yield part
        else:
            yield from part  # letter by letter


class LatexBlock(NamedTuple):
    """LaTeX source that must stay on one page, with an upper bound on its number of lines."""

    source: str
    lines: int = 1


def paragraph(
    text: str, width: float, *, align: str = "t", ragged: str = "right", box: str = "", start: str = "", end: str = ""
) -> LatexBlock:
    """Set plain text as a LaTeX `parbox` that is `width` points wide, and estimate its number of lines.

    `align` is the box's vertical alignment, and `ragged` its uneven side. `start` and `end` are LaTeX to put around the
    text. `box` is a LaTeX length, for a box that is wider than `width`.
    """
    words = []
    lines = 1
    used = 0.0  # points of the present line
    for word in filter(None, _printable(text).split(" ")):
        pieces = list(_pieces(word, width))
        words.append(r"\allowbreak{}".join(map(escaped, pieces)))
        for size in map(width_of, pieces):
            if used + size > width:
                lines += 1
                used = 0.0
            used += size
        used += width_of(" ")
    box = box or f"{width:.0f}pt"
    return LatexBlock(rf"\parbox[{align}]{{{box}}}{{\ragged{ragged}\strut {start}{' '.join(words)}{end}\strut}}", lines)


def footnote(text: str, *, wide: bool, mark: str = "") -> LatexBlock:
    """Make a note to set under a table. `mark` is LaTeX that begins it."""
    width = PAGE_WIDTH if wide else COLUMN_WIDTH
    block = paragraph(text, width, box=r"\linewidth", start=mark)
    return block._replace(lines=block.lines + 1)  # for the mark, and the space before the note


def fitted(text: str, width: float, *, end: str = "") -> LatexBlock:
    """Escape `text`, and wrap it only if it is wider than `width`. The LaTeX `end` follows it."""
    return LatexBlock(escaped(text) + end) if width_of(text) <= width else paragraph(text, width, end=end)


def row(cells: Sequence[LatexBlock]) -> LatexBlock:
    """Join cells into one row of a LaTeX table."""
    return LatexBlock(" & ".join(cell.source for cell in cells) + r" \\", max(cell.lines for cell in cells))


def spanning(cell: LatexBlock, count: int, align: str = "l") -> LatexBlock:
    """Make a table's cell span `count` columns."""
    return LatexBlock(rf"\multicolumn{{{count}}}{{{align}}}{{{cell.source}}}", cell.lines)


def stacked(blocks: Sequence[LatexBlock]) -> LatexBlock:
    """Join blocks of LaTeX, one under another, into a block that stays on one page."""
    return LatexBlock("\n".join(block.source for block in blocks if block.source), sum(block.lines for block in blocks))


RULE = LatexBlock(r"\midrule")
NO_ROW = LatexBlock("", 0)
"""Stands in a table's body for a footnote that belongs to no row."""


def runs(sizes: Sequence[float], room: float) -> list[slice]:
    """Split items of the given sizes into the fewest consecutive slices whose total size fits in `room`.

    An item that is too large by itself gets a slice of its own.
    """
    slices = []
    first = 0
    for index in range(1, len(sizes)):
        if sum(sizes[first : index + 1]) > room:
            slices.append(slice(first, index))
            first = index
    return [*slices, slice(first, len(sizes))]


class LatexTable(NamedTuple):
    """A table for LaTeX, with its column specification, header, rows and notes, which can be split into pages."""

    columns: str
    head: LatexBlock
    body: Sequence[LatexBlock]
    note: str = ""
    wide: bool = False
    """Whether it spans both columns of the page."""
    last_row: LatexBlock | None = None
    """A row that ends every page of the table."""
    footnotes: Sequence[LatexBlock | None] = ()
    """The footnote of each block of `body`, which is set under the page of the table that has the block."""

    def pages(self) -> Iterator["LatexTable"]:
        """Split the table into tables that each fit on a page, with the footnotes of their own rows."""
        room = PAGE_LINES - self.head.lines - self._foot().lines - (2 if self.last_row else 0)
        sizes = [block.lines for block in self.body]
        for index, note in enumerate(self.footnotes):
            sizes[index] += note.lines if note else 0
        for part in runs(sizes, room):
            yield self._replace(body=self.body[part], footnotes=self.footnotes[part])

    def _foot(self) -> LatexBlock:
        return footnote(self.note, wide=self.wide)

    def source(self, caption: str, label: str) -> Iterable[str]:
        """Return the lines of LaTeX for the table as a float, with the given caption and label."""
        notes = [*self.footnotes, self._foot() if self.note else None]
        environment = "table*" if self.wide else "table"
        rows = [self.head, RULE, *self.body]
        if self.last_row:
            rows += [RULE, self.last_row]
        return (
            rf"\begin{{{environment}}}[tp]",
            rf"\caption{{{escaped(caption)}}}\label{{{label}}}",
            r"\centering\fontsize{8}{9}\selectfont",  # IEEEtran's size for tables, which the widths assume
            rf"\setlength{{\tabcolsep}}{{{GAP / 2:g}pt}}\renewcommand{{\arraystretch}}{{1}}",
            rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{self.columns}}}",
            r"\toprule",
            stacked(rows).source,
            r"\bottomrule",
            r"\end{tabular*}",
            *(rf"\par\smallskip{note.source}" for note in notes if note),
            rf"\end{{{environment}}}",
            "",
        )
