"""Notes that end in advice on running pmu-campaign. A table for a paper leaves the advice out."""

from typing import Self


class AdvisedNote(str):
    """A note's text, made of a fact followed by advice. The attribute `fact` keeps the text without the advice."""

    __slots__ = ("fact",)
    fact: str

    def __new__(cls, fact: str, advice: str) -> Self:
        """Join the fact and the advice into one text, with a semicolon between them if `fact` has no full stop."""
        is_sentence = fact.endswith(".")
        note = super().__new__(cls, f"{fact} {advice}" if is_sentence else f"{fact}; {advice}")
        note.fact = fact if is_sentence else f"{fact}."
        return note


def without_advice(note: str) -> str:
    return note.fact if isinstance(note, AdvisedNote) else note
