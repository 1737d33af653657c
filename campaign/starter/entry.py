"""The function that a drafted spec calls, and what it needs, in any language."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from campaign.errors import InputError, suggest
from campaign.plugins.inputs import USUAL_METHODS, meaning_of, phase_inputs, suggests_a_rate
from campaign.quantities import Codes

FILL_IN = "FILL IN"
"""Marks each place that only the user can complete."""

_CHORES = r"(?i)(^|[_.])(_|main|test|plot|demo|print|init|reset|set|get|generate|make)"


@dataclass
class Entry:
    algorithm: str
    takes_three_phases: bool = False
    block_codes: Codes | None = None
    """For code that takes blocks from DMA, the codes in them."""
    needed_keys: list[str] = field(default_factory=list)
    """The inputs that have no value."""
    files: list[str] = field(default_factory=list)
    include: list[str] = field(default_factory=list)
    measure: list[str] = field(default_factory=list)
    """The functions whose cost counts on a target, if a wrapper's is to be left out."""
    wrappers: dict[str, str] = field(default_factory=dict)
    """New files that the spec names, with their text."""
    remarks: list[str] = field(default_factory=list)

    def note_inputs(self, required: Sequence[str], *, samples: bool = True) -> None:
        """Note which required inputs the runner has no value for. `samples` is false for a constructor."""
        three = phase_inputs(required) if samples else ()
        self.takes_three_phases |= bool(three) and len(three[0]) > 1
        unknown = [name for name in required if not meaning_of(name) and name not in ("cycles", "length", "duration")]
        settings = [name for name in unknown if name not in three] if three or not samples else unknown[1:]
        self.needed_keys += [name for name in settings if not suggests_a_rate(name)]


def choose(path: Path, names: Sequence[str], called: Iterable[str], wanted: str | None) -> tuple[str, list[str]]:
    """Choose the function that `wanted` names, or else the likeliest. Returns it, and a remark if there are others.

    `called` are those that the file itself uses, which are seldom the estimator.
    """
    named = [name for name in names if wanted in (None, name, *name.split("."))]
    if not named:
        raise InputError(f"{path} has no {wanted} that takes samples; {suggest(wanted or '', names)}")
    helpers, usual = set(called), ("__call__", *USUAL_METHODS)

    def rank(name: str) -> tuple[int, ...]:
        last = name.rpartition(".")[2]
        is_chore = bool(re.search(_CHORES, last))
        return last != "estimate", last not in usual, is_chore, last in helpers, -names.index(name)

    first, *others = sorted(named, key=rank)
    return first, [f"The spec calls {first}. To choose another, write {path.name}:{name}." for name in others[:1]]
