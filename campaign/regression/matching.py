"""Which configuration of the old results is which of the new."""

import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import astuple
from typing import TypeVar

from campaign.errors import InputError
from campaign.formats.text_table import unguarded
from campaign.judge.row import Subject
from campaign.regression.baseline import Snapshot

T = TypeVar("T")


def counterparts(old: Snapshot, new: Snapshot, *, ignore_labels: bool) -> dict[Subject, Subject]:
    """For each old configuration that the new results have too, the new one."""
    if ignore_labels:
        for side in (old, new):
            if len(side.labels) > 1:
                raise InputError(
                    f"--ignore-labels needs one estimator on each side, and {side.name} has {len(side.labels)}; "
                    "give each the same label in both specs instead"
                )
        labels = {old.labels[0]: new.labels[0]}
    else:
        labels = _paired(old.labels, new.labels, _loose_label if old.from_file or new.from_file else str)
    acquisitions = _paired(
        list(dict.fromkeys(subject.acquisition for subject in old.scorecards)),
        list(dict.fromkeys(subject.acquisition for subject in new.scorecards)),
        lambda acquisition: tuple(f"{number:.6g}" for number in astuple(acquisition)),
    )
    found = {
        subject: subject._replace(label=labels[subject.label], acquisition=acquisitions[subject.acquisition])
        for subject in old.scorecards
        if subject.label in labels and subject.acquisition in acquisitions
    }
    return {subject: other for subject, other in found.items() if other in new.scorecards}


def _paired(old: Sequence[T], new: Sequence[T], loosely: Callable[[T], Hashable]) -> dict[T, T]:
    """Equal items first. Of the rest, those that are loosely equal to just one other."""

    def rest(items: Iterable[T]) -> dict[Hashable, list[T]]:
        alike: dict[Hashable, list[T]] = {}
        for item in items:
            if item not in pairs:
                alike.setdefault(loosely(item), []).append(item)
        return alike

    pairs = {item: item for item in set(old) & set(new)}
    ours, theirs = rest(old), rest(new)
    for key, items in ours.items():
        if len(items) == len(theirs.get(key, ())) == 1:
            pairs[items[0]] = theirs[key][0]
    return pairs


def _loose_label(label: str) -> str:
    """What is left of a label whatever a spreadsheet did to it: 1.50 may come back as 1,5, and true as TRUE."""
    text = " ".join(unicodedata.normalize("NFKC", unguarded(label)).split())
    try:
        return repr(float(text.replace(",", ".")))
    except ValueError:
        return text.lower() if text.lower() in ("true", "false") else text
