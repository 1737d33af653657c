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
    """The function of a user's code that a drafted spec calls, with the keys, files and wrappers that it needs."""

    algorithm: str
    takes_three_phases: bool = False
    block_codes: Codes | None = None
    """For code that takes blocks from DMA, whether they hold signed or unsigned converter codes."""
    needed_keys: list[str] = field(default_factory=list)
    """The inputs that have no value."""
    files: list[str] = field(default_factory=list)
    include: list[str] = field(default_factory=list)
    measure: list[str] = field(default_factory=list)
    """The functions whose cost is counted on a microcontroller, so that the drafted wrapper's own cost is left out."""
    wrappers: dict[str, str] = field(default_factory=dict)
    """New files that the spec names, with their text."""
    remarks: list[str] = field(default_factory=list)

    def note_inputs(self, required: Sequence[str], *, samples: bool = True) -> None:
        """Record what a function's required inputs imply: whether it takes three phases, and which keys it needs.

        An input needs a key in the spec if the runner has no value for it. `samples` says that the function takes the
        samples, which a constructor does not.
        """
        phase_names = phase_inputs(required) if samples else ()
        if phase_names and len(phase_names[0]) > 1:
            self.takes_three_phases = True
        unknown = [name for name in required if not meaning_of(name) and name not in ("cycles", "length", "duration")]
        settings = [name for name in unknown if name not in phase_names]
        if samples and not phase_names:
            settings = settings[1:]  # the first gets the samples
        self.needed_keys += [name for name in settings if not suggests_a_rate(name)]


def choose(path: Path, names: Sequence[str], called: Iterable[str], wanted: str | None) -> tuple[str, list[str]]:
    """Choose the estimator among a file's functions: the one that `wanted` names, or else the likeliest.

    `called` are the functions that the file itself uses, which are seldom the estimator. Returns the chosen name, and
    a list that has a remark if another function could be meant.
    """
    matching = [name for name in names if wanted is None or wanted == name or wanted in name.split(".")]
    if not matching:
        raise InputError(f"{path} has no {wanted} that takes samples; {suggest(wanted or '', names)}")
    helpers = set(called)
    usual_names = ("__call__", *USUAL_METHODS)

    def rank(name: str) -> tuple[int, ...]:
        """Return a sort key that puts the likeliest estimator first, and among equals the last in the file."""
        function = name.rpartition(".")[2]
        is_chore = bool(re.search(_CHORES, function))
        return function != "estimate", function not in usual_names, is_chore, function in helpers, -names.index(name)

    chosen, *others = sorted(matching, key=rank)
    if not others:
        return chosen, []
    return chosen, [f"The spec calls {chosen}. To choose another, write {path.name}:{others[0]}."]
