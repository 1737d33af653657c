"""Taps in source code: a list in brackets of any shape, as C, MATLAB, Python, Verilog, VHDL and JSON write one."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from campaign.errors import InputError
from campaign.formats.taps.arrays import choose_array
from campaign.formats.taps.iir import MOST_COEFFICIENTS, are_iir, iir_error
from campaign.formats.taps.memory import without_comments
from campaign.formats.taps.shape import Taps
from campaign.formats.taps.words import Coding, Word, decode, numbers_in, split_words

_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|(?://|--[ ]|[#%]|\.\.\.(?=[ \t]*\n))[^\n]*", re.DOTALL)
_LIST = re.compile(r"[\[{]([^\[\]{}]*)[\]}]")
_IN_PARENTHESES = re.compile(r"(=\s*)\(([^()\[\]{},]*,[^()\[\]{}]*)\)")
_VHDL_HEXADECIMAL = re.compile(r'(?i)\bx"([0-9a-f]+)"')
_NUMBER = re.compile(r"(?<![\w.])\.?\d[\w.]*")
_BIT_RANGE = re.compile(r"[\w\s-]+:[\w\s-]+")
_DECLARATION = re.compile(r"(\w+)[\"']?\s*(?:\[\s*(\w*)([^\]\n]*)\][\w\s]*)?(?:[=:]\s*[\w.']*\(?\s*)?[\[{\s]*\Z")
_CAST = re.compile(r"\(\s*[A-Za-z_][\w ]*\)")
_LINE_OF_NUMBERS = re.compile(r"^[ \t\",;|]*[+-]?[.,]?\d[-+\d.,;|eEdD\" \t]*$", re.MULTILINE)
_SIGNED_TYPES = {
    8: r"int8(_t)?|q7_t|[si]8|signed\s+char",
    16: r"int16(_t)?|q15_t|[si]16|short|fract16",
    32: r"int32(_t)?|q31_t|[si]32|fract32",
    64: r"int64(_t)?|q63_t|[si]64|long\s+long",
}


@dataclass(frozen=True)
class _List:
    """A bracketed list of numbers in source code, with what its declaration says about it."""

    name: str
    line: int
    body: str
    size: int | None
    """The number of values that is declared."""
    word_length: int | None
    """The bits of its type, if that is a signed one with the same size on every processor."""
    is_c: bool

    @property
    def words(self) -> list[Word]:
        """The list's numbers as they are spelt, without casts, and with C's octal numbers in Python's notation."""
        body = _CAST.sub("", self.body)
        if self.is_c:
            body = re.sub(r"(?<![\w.])(?<![eE][+-])0([0-7]+)(?![\w.])", r"0o\1", body)  # in C, 010 is 8
        return split_words(body, self.line)


def read_source(path: Path, text: str, name: str | None, in_spec: Coding) -> Taps | None:
    """Read filter taps from a bracketed list in source code. Return None if `text` is not source code.

    `name` chooses a list where there are several. `in_spec` is the radix and word length that the spec gives.
    """
    text = without_comments(text, _COMMENT)
    text = _IN_PARENTHESES.sub(r"\1[\2]", _VHDL_HEXADECIMAL.sub(r"0x\1", text))
    matches = [match for match in _LIST.finditer(text) if _holds_values(match[1])]
    if not matches or _LINE_OF_NUMBERS.search(_LIST.sub("[]", text)):
        return None  # any brackets belong to a table's title
    lists = _declared_lists(text, matches)
    if len(lists) > 1 and _holds_iir(path, lists):
        raise iir_error(path)
    chosen = lists[choose_array(path, [declared.name for declared in lists], name)]
    _check_one_row(path, chosen)
    taps = decode(path, chosen.words, Coding(word_length=chosen.word_length), in_spec)
    if chosen.size not in (None, len(taps)):
        raise InputError(
            f"{path}, line {chosen.line}: {chosen.size} values are declared and {len(taps)} given; correct one"
        )
    return taps


def _holds_values(body: str) -> bool:
    """Tell whether the text between two brackets holds several numbers, and is not a bit range such as 15:0."""
    return len(_NUMBER.findall(body)) > 1 and not _BIT_RANGE.fullmatch(body)


def _declared_lists(text: str, matches: list[re.Match[str]]) -> list[_List]:
    """Describe each bracketed list that `matches` found in source code, from the declaration that stands before it."""
    lists = []
    line = 1
    counted_to = 0
    for match in matches:
        line += text.count("\n", counted_to, match.start())
        counted_to = match.start()
        before = text[max(0, match.start() - 200) : match.start()]
        name = "unnamed"
        size = None
        if declared := _DECLARATION.search(before):
            name, dimension, after_dimension = declared.groups()
            if dimension and dimension.isdecimal() and not after_dimension.strip(" uUlL"):
                size = int(dimension)
        statement = re.split(r"[;}]", before)[-1]
        is_c = match[0].startswith("{") and bool(re.search(r"\][\w\s]*=\s*\Z", statement))
        type_name, _, _ = statement.rpartition(name)
        word_length = _word_length(type_name) if is_c else None
        lists.append(_List(name=name, line=line, body=match[1], size=size, word_length=word_length, is_c=is_c))
    return lists


def _word_length(type_name: str) -> int | None:
    """Return the bits of a signed C type of fixed size, such as 16 for int16_t, or None for any other type."""
    if re.search(r"\bunsigned\b", type_name):
        return None
    for bits, names in _SIGNED_TYPES.items():
        if re.search(rf"(?i)\b({names})\b", type_name):
            return bits
    return None


def _holds_iir(path: Path, lists: list[_List]) -> bool:
    """Tell whether the lists in a source file, taken together, are the coefficients of an IIR filter."""
    words_by_list = [declared.words for declared in lists[:MOST_COEFFICIENTS]]
    if sum(map(len, words_by_list)) > MOST_COEFFICIENTS:
        return False
    try:
        return are_iir([np.array(numbers_in(path, list_words, 10), float) for list_words in words_by_list])
    except InputError:  # a list of other things than numbers, which need not be the one that is wanted
        return False


def _check_one_row(path: Path, chosen: _List) -> None:
    """Raise InputError if a list in source code is a matrix, or seems to be written with decimal commas."""
    body = _CAST.sub("", chosen.body)
    rows = re.split(r"[;\n]", body)
    is_matrix = ";" in body.rstrip("; \n") and any(len(row.replace(",", " ").split()) > 1 for row in rows)
    has_decimal_commas = re.search(r"\d,\d", body) and re.search(r"\d\s+[+-]?\d", body)
    if is_matrix and _holds_iir(path, [chosen]):
        raise iir_error(path)
    if is_matrix or has_decimal_commas:
        raise InputError(f"{path}, line {chosen.line}: give one row or one column of numbers, with decimal points")
