"""Notes that end in advice on running pmu-campaign. A table for a paper leaves the advice out."""

from typing import Self


class AdvisedNote(str):
    """The whole text of a note, which also knows its part that is not advice."""

    __slots__ = ("fact",)
    fact: str

    def __new__(cls, fact: str, advice: str) -> Self:
        """Join the two parts, with a semicolon if `fact` has no full stop."""
        is_sentence = fact.endswith(".")
        note = super().__new__(cls, f"{fact} {advice}" if is_sentence else f"{fact}; {advice}")
        note.fact = fact if is_sentence else f"{fact}."
        return note


def without_advice(note: str) -> str:
    return note.fact if isinstance(note, AdvisedNote) else note
