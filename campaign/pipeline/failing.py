"""Saying which configurations fail, as soon as a result shows it."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict

from rich.console import Console

from campaign.judge.row import Subject
from campaign.run.limit_check import Ceilings
from campaign.run.screen import subject_at
from campaign.signals.acquisition import Acquisition
from campaign.standard.metrics import METRICS
from campaign.store.format.manifest import StoredGroup
from campaign.store.format.variables import Block

_MOST_NAMED = 5


class Failing:
    """The configurations that are known to fail. The first few get a line at once, and all are counted."""

    def __init__(self, groups: Mapping[str, StoredGroup], terminal: Console, known: Iterable[Subject] = ()) -> None:
        self._groups, self._terminal = groups, terminal
        self._subjects, self._news = set(known), 0
        self._ceilings = Ceilings()

    def __len__(self) -> int:
        return len(self._subjects)

    def note_blocks(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            group = self._groups[block.group]
            if metric := self._ceilings.exceeded(group, block):
                self.note(subject_at(group, block.estimator, block.acquisition), block.group, metric)

    def note(self, subject: Subject, test: str, metric: str) -> None:
        if subject in self._subjects:
            return
        self._subjects.add(subject)
        self._news += 1
        if self._news <= _MOST_NAMED:
            self._terminal.print(f"Failing: {_name(subject)}, on {METRICS[metric].title} in {test}.")
        elif self._news == _MOST_NAMED + 1:
            self._terminal.print("More configurations fail. The progress line counts them.")


def _name(subject: Subject) -> str:
    """With whatever is not ideal in its acquisition."""
    ideal = asdict(Acquisition())
    settings = [f"{key} = {value:g}" for key, value in asdict(subject.acquisition).items() if value != ideal[key]]
    return f"{subject.label} with {', '.join(settings)}" if settings else subject.label
