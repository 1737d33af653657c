"""The tests that a spec adds to the standard's suite, collected so that a filter can be designed to pass them too."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from campaign.spec.resolved import Group, Spec
from campaign.standard.custom import Custom
from campaign.standard.trajectory import Trajectory


class AddedTest(NamedTuple):
    """A test beyond the standard's suite that the user's spec asks a filter design to meet."""

    table: dict[str, Any]
    """Its [[test]] table, with absolute paths, so that it can be copied to a spec in any folder."""
    groups: Sequence[Group]
    """The tests that the table makes. A list of spectra makes several."""

    @property
    def keeps_the_phases_balanced(self) -> bool:
        """Whether the three phases are scaled and shifted alike in every signal of the test.

        Only then can one phase by itself be scored against the true positive sequence.
        """
        for group in self.groups:
            for point in group.points:
                if any(len(set(signal.scalings)) > 1 for signal in group.test.scenario(point).runs):
                    return False
        return True


def added_tests(spec: Spec) -> list[AddedTest]:
    """List the tests in a spec's [[test]] tables, with the paths of their files made absolute.

    A test that has the name of a standard test is renamed, so that it runs as well as that test and not in its place.
    """
    added = []
    folder = Path(spec.source).resolve().parent
    for number, given in enumerate(spec.test_tables, 1):
        table = dict(given)
        groups = [group for group in spec.groups if group.table == f"[[test]] {number}"]
        if not groups:  # it is for another class
            continue
        test = groups[0].test
        if isinstance(test.kind, Trajectory):
            table["file"] = _absolute_path(folder, table["file"])
        if isinstance(test.kind, Custom) and ".py" in table["signal"]:
            table["signal"] = _absolute_path(folder, table["signal"])
        if test.name.lower() in test.rules.suite:
            table["name"] = f"added_{test.name}"
            groups = [replace(groups[0], test=replace(test, name=table["name"]))]
        added.append(AddedTest(table, groups))
    return added


def _absolute_path(folder: Path, path: str) -> str:
    """Join a path from a spec, written with either kind of slash, to the spec's folder."""
    return (folder / path.strip().replace("\\", "/")).as_posix()
