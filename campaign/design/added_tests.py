"""The tests that a spec adds to the standard's suite, as a design takes them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from campaign.spec.resolved import Group, Spec
from campaign.standard.custom import Custom
from campaign.standard.trajectory import Trajectory


class AddedTest(NamedTuple):
    table: dict[str, Any]
    """Its [[test]] table, which holds in a spec in any folder."""
    groups: Sequence[Group]
    """The tests that the table makes. A list of spectra makes several."""

    @property
    def keeps_the_phases_balanced(self) -> bool:
        """Whether each phase by itself has the phasor of the positive sequence, against which it would be scored."""
        scenarios = (group.test.scenario(point) for group in self.groups for point in group.points)
        return all(len(set(signal.scalings)) < 2 for scenario in scenarios for signal in scenario.runs)


def added_tests(spec: Spec) -> list[AddedTest]:
    """List the spec's own tests. One with the name of a standard test is renamed, so that it replaces nothing."""
    found, folder = [], Path(spec.source).resolve().parent
    for number, given in enumerate(spec.test_tables, 1):
        table, groups = dict(given), [group for group in spec.groups if group.table == f"[[test]] {number}"]
        if not groups:  # it is for another class
            continue
        test = groups[0].test
        if isinstance(test.kind, Trajectory):
            table["file"] = _from(folder, table["file"])
        if isinstance(test.kind, Custom) and ".py" in table["signal"]:
            table["signal"] = _from(folder, table["signal"])
        if test.name.lower() in test.rules.suite:
            table["name"] = f"added_{test.name}"
            groups = [replace(groups[0], test=replace(test, name=table["name"]))]
        found.append(AddedTest(table, groups))
    return found


def _from(folder: Path, path: str) -> str:
    return (folder / path.strip().replace("\\", "/")).as_posix()
