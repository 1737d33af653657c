"""The description of which columns to look for in a table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

ColumnNames = Mapping[str, str | int]
"""The heading, or the number from 1, of each quantity's column. "" leaves the quantity out."""


@dataclass(frozen=True, kw_only=True)
class ColumnRequest:
    """Which quantities to look for among a table's columns, and what the user has said about those columns."""

    quantities: Sequence[str]
    """The quantities to look for."""
    named: ColumnNames
    """The columns that the user has named."""
    option: Callable[[ColumnNames], str]
    """Writes the option or the key with which a user names these columns, for advice."""
    channel: str | None = None
    """Words in the headings of one phasor, or its number from 1."""
    judged: bool = True
    """Whether the values get a verdict. If not, "Frequency" is taken before "Frequency 2" without a question."""
