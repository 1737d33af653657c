"""Text and tables for LaTeX, with sizes estimated from above so that they fit. Lengths are in points, of 8 pt type."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

COLUMN_WIDTH = 250.0
"""IEEEtran has 252 pt."""
PAGE_WIDTH = 465.0
"""IEEEtran has 516 pt, and 469 pt in a draft."""
GAP = 6.0
"""Between two columns."""
PAGE_LINES = 66
"""What a page holds beside a table's caption."""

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
    "\N{DAGGER}": r"\dag{}",
}
_NOT_IN_LATIN_1_FONTS = "\xab\xbb\xd0\xde\xf0\xfe"
_WIDTHS = {
    **dict.fromkeys("abcdeghknopqsuvxyz0123456789/*?$_", 4.5),
    **dict.fromkeys("frt()-I", 3.3),
    **dict.fromkeys("ijl.,:;'![] ", 2.6),
    **dict.fromkeys("ABCDEFGHJKLNOPQRSTUVXYZw", 6.4),
}
_WIDEST = 8.7
_UP_TO_PUNCTUATION = re.compile(r"[^_:/,=]*[_:/,=]|[^_:/,=]+")


def _printable(text: str) -> str:
    """A character that pdfLaTeX's default fonts lack becomes its code point."""

    def known(character: str) -> bool:
        in_fonts = ord(character) < 0x100 and character.isprintable() and character not in _NOT_IN_LATIN_1_FONTS
        return in_fonts or character in _SPECIALS

    return "".join(character if known(character) else f"[U+{ord(character):04X}]" for character in text)


def escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(_SPECIALS.get(character, character) for character in _printable(text)))


def width_of(text: str) -> float:
    return sum(_WIDTHS.get(character, _WIDEST) for character in _printable(text))


def unbroken_width(text: str) -> float:
    """Of the widest stretch that has no space or punctuation to break at."""
    return max((width_of(part) for word in text.split() for part in _UP_TO_PUNCTUATION.findall(word)), default=0.0)


def _pieces(word: str, width: float) -> Iterator[str]:
    """A word that is too wide breaks after its punctuation, or else anywhere."""
    if width_of(word) <= width:
        yield word
        return
    for part in _UP_TO_PUNCTUATION.findall(word):
        yield from [part] if width_of(part) <= width else part


class Block(NamedTuple):
    """LaTeX that stays on one page, and the most lines that it takes."""

    source: str
    lines: int = 1


def paragraph(text: str, width: float, *, align: str = "t", ragged: str = "right", box: str = "") -> Block:
    """Users' text in a box, which no word overflows. `box` is a LaTeX length, if it is to be wider than `width`."""
    words, lines, used = [], 1, 0.0
    for word in _printable(text).split():
        pieces = list(_pieces(word, width))
        words.append(r"\allowbreak{}".join(map(escaped, pieces)))
        for size in map(width_of, pieces):
            if used + size > width:
                lines, used = lines + 1, 0.0
            used += size
        used += width_of(" ")
    box = box or f"{width:.0f}pt"
    return Block(rf"\parbox[{align}]{{{box}}}{{\ragged{ragged}\strut {' '.join(words)}\strut}}", lines)


def fitted(text: str, width: float) -> Block:
    """In a box only if it needs one."""
    return Block(escaped(text)) if width_of(text) <= width else paragraph(text, width)


def row(cells: Sequence[Block]) -> Block:
    return Block(" & ".join(cell.source for cell in cells) + r" \\", max(cell.lines for cell in cells))


def spanning(cell: Block, count: int, align: str = "l") -> Block:
    return Block(rf"\multicolumn{{{count}}}{{{align}}}{{{cell.source}}}", cell.lines)


def stacked(blocks: Sequence[Block]) -> Block:
    return Block("\n".join(block.source for block in blocks), sum(block.lines for block in blocks))


RULE = Block(r"\midrule")


def runs(sizes: Sequence[float], room: float) -> list[slice]:
    """The fewest runs of consecutive items that fit the room, each with at least one item."""
    found, first = [], 0
    for k in range(1, len(sizes)):
        if sum(sizes[first : k + 1]) > room:
            found.append(slice(first, k))
            first = k
    return [*found, slice(first, len(sizes))]


class Table(NamedTuple):
    columns: str
    head: Block
    body: Sequence[Block]
    note: str = ""
    wide: bool = False
    """Whether it spans both columns of the page."""
    last_row: Block | None = None
    """Repeated in every part, as the head and the note are."""

    def pages(self) -> Iterator["Table"]:
        room = PAGE_LINES - self.head.lines - self._foot().lines - (2 if self.last_row else 0)
        for part in runs([block.lines for block in self.body], room):
            yield self._replace(body=self.body[part])

    def _foot(self) -> Block:
        return paragraph(self.note, PAGE_WIDTH if self.wide else COLUMN_WIDTH, box=r"\linewidth")

    def source(self, caption: str, label: str) -> Iterable[str]:
        environment = "table*" if self.wide else "table"
        return (
            rf"\begin{{{environment}}}[tp]",
            rf"\caption{{{escaped(caption)}}}\label{{{label}}}",
            r"\centering\fontsize{8}{9}\selectfont",  # IEEEtran's size for tables, on which the estimates rest
            rf"\setlength{{\tabcolsep}}{{{GAP / 2:g}pt}}\renewcommand{{\arraystretch}}{{1}}",
            rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{self.columns}}}",
            r"\toprule",
            stacked([self.head, RULE, *self.body, *([RULE, self.last_row] if self.last_row else [])]).source,
            r"\bottomrule",
            r"\end{tabular*}",
            *([rf"\par\smallskip{self._foot().source}"] if self.note else []),
            rf"\end{{{environment}}}",
            "",
        )
