"""The stage before the grid, in which a worker tests each of the user's estimators for state kept between calls.

It also notes which of the code's default arguments are overridden. The store keeps what was found, so every worker, a
later submit and a replay all run the code in the same way.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from campaign.plugins.code import Code
from campaign.run.hidden_state import StateUnit, probe_lines
from campaign.spec.estimator import EstimatorSpec
from campaign.spec.resolved import Spec
from campaign.store.reader import Store


def with_stored_state(spec: Spec, store: Store) -> Spec:
    """Return a copy of the spec in which each user's estimator is marked with the state that it was found to keep.

    That is the state which its code keeps between calls, as tested earlier and recorded in the store.
    """

    def with_stored_code(estimator_spec: EstimatorSpec) -> EstimatorSpec:
        code = store.manifest.estimators[estimator_spec.key].code
        return replace(estimator_spec, code=code) if code else estimator_spec

    groups = []
    for group in spec.groups:
        estimators = [with_stored_code(estimator_spec) for estimator_spec in group.estimators]
        groups.append(replace(group, estimators=estimators))
    return replace(spec, groups=groups)


def probes_due(spec: Spec, store: Store) -> list[StateUnit]:
    """Make a unit of work for each user's estimator that has not yet been tested for state kept between calls."""
    units: dict[str, StateUnit] = {}
    for group in with_stored_state(spec, store).groups:
        for estimator_spec in group.estimators:
            if estimator_spec.code and estimator_spec.code.hidden_state == "unchecked":
                units.setdefault(estimator_spec.key, StateUnit(estimator_spec, group.test.rules, spec.finest_converter))
    return sorted(units.values(), key=lambda unit: unit.estimator_spec.bundle_key or "")


def state_lines(spec: Spec) -> list[str]:
    """Return the lines that tell the user what was found by trying out a spec's plug-ins, with none repeated.

    There is one for each algorithm that keeps state between calls, and for each whose default settings were changed.
    """
    lines = []
    for estimator in spec.estimators_by_key.values():
        lines += probe_lines(estimator)
    return list(dict.fromkeys(lines))


class StateStage:
    """The stage of a campaign that tests whether the user's estimators keep state between calls.

    Each unit of work tests one estimator. An error here stops nothing, since the grid will meet and report it too.
    """

    has_failures = False

    def __init__(self, units: Sequence[StateUnit]) -> None:
        """Set up the stage. Each of the `units` tests whether one user's estimator keeps state between calls."""
        self._units = units
        self.found: dict[str, Code] = {}
        """By each tested estimator's key, the description of its code, with the state that it keeps filled in."""

    def units(self) -> Iterator[StateUnit]:
        return iter(self._units)

    def set_pace(self, seconds: float, threads: int) -> None:
        """Ignore the time that a unit should take, since the test of one estimator cannot be divided."""

    def split(self, unit: StateUnit) -> list[StateUnit]:
        return [unit]

    def gave_up(self, unit: StateUnit) -> bool:
        return False

    def failed(self, unit: StateUnit, reason: str) -> Code:
        """Return the estimator's code with its state still unchecked, since no worker could finish testing it."""
        assert unit.estimator_spec.code
        return unit.estimator_spec.code

    def collect(self, unit: StateUnit, result: Code) -> None:
        self.found[unit.estimator_spec.key] = result

    def flush_if_due(self) -> None:
        """Write nothing, since this stage's results are stored together after it has ended."""

    def flush(self) -> None:
        """Write nothing, since this stage's results are stored together after it has ended."""
