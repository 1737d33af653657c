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
        body = _CAST.sub("", self.body)
        if self.is_c:
            body = re.sub(r"(?<![\w.])(?<![eE][+-])0([0-7]+)(?![\w.])", r"0o\1", body)  # in C, 010 is 8
        return split_words(body, self.line)


def read_source(path: Path, text: str, name: str | None, in_spec: Coding) -> Taps | None:
    """Read the file's one list, or the one called `name`. Return None for a file that is no source code."""
    text = without_comments(text, _COMMENT)
    text = _IN_PARENTHESES.sub(r"\1[\2]", _VHDL_HEXADECIMAL.sub(r"0x\1", text))
    matches = [found for found in _LIST.finditer(text) if _holds_values(found[1])]
    if not matches or _LINE_OF_NUMBERS.search(_LIST.sub("[]", text)):
        return None  # any brackets belong to a table's title
    lists = _declared_lists(text, matches)
    if len(lists) > 1 and _holds_iir(path, lists):
        raise iir_error(path)
    chosen = lists[choose_array(path, [one.name for one in lists], name)]
    _check_one_row(path, chosen)
    taps = decode(path, chosen.words, Coding(word_length=chosen.word_length), in_spec)
    if chosen.size not in (None, len(taps)):
        raise InputError(
            f"{path}, line {chosen.line}: {chosen.size} values are declared and {len(taps)} given; correct one"
        )
    return taps


def _holds_values(body: str) -> bool:
    return len(_NUMBER.findall(body)) > 1 and not _BIT_RANGE.fullmatch(body)


def _declared_lists(text: str, matches: list[re.Match[str]]) -> list[_List]:
    """Describe each list by the declaration before it."""
    lists, line, counted = [], 1, 0
    for found in matches:
        line, counted = line + text.count("\n", counted, found.start()), found.start()
        before = text[max(0, found.start() - 200) : found.start()]
        name, size = "unnamed", None
        if declared := _DECLARATION.search(before):
            name = declared[1]
            if declared[2] and declared[2].isdecimal() and not declared[3].strip(" uUlL"):
                size = int(declared[2])
        statement = re.split(r"[;}]", before)[-1]
        is_c = found[0].startswith("{") and bool(re.search(r"\][\w\s]*=\s*\Z", statement))
        type_name = statement.rpartition(name)[0]
        lists.append(_List(name, line, found[1], size, _word_length(type_name) if is_c else None, is_c))
    return lists


def _word_length(type_name: str) -> int | None:
    if re.search(r"\bunsigned\b", type_name):
        return None
    for bits, names in _SIGNED_TYPES.items():
        if re.search(rf"(?i)\b({names})\b", type_name):
            return bits
    return None


def _holds_iir(path: Path, lists: list[_List]) -> bool:
    words = [one.words for one in lists[:MOST_COEFFICIENTS]]
    if sum(map(len, words)) > MOST_COEFFICIENTS:
        return False
    try:
        return are_iir([np.array(numbers_in(path, own, 10), float) for own in words])
    except InputError:  # a list of other things than numbers, which need not be the one that is wanted
        return False


def _check_one_row(path: Path, chosen: _List) -> None:
    body = _CAST.sub("", chosen.body)
    rows = re.split(r"[;\n]", body)
    is_matrix = ";" in body.rstrip("; \n") and any(len(row.replace(",", " ").split()) > 1 for row in rows)
    has_decimal_commas = re.search(r"\d,\d", body) and re.search(r"\d\s+[+-]?\d", body)
    if is_matrix and _holds_iir(path, [chosen]):
        raise iir_error(path)
    if is_matrix or has_decimal_commas:
        raise InputError(f"{path}, line {chosen.line}: give one row or one column of numbers, with decimal points")
