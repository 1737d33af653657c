"""The stage before the grid, in which a worker probes each of the user's estimators for hidden state and its inputs.

The store keeps what was found, so every worker, a later submit and a replay all run the code in the same way.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from campaign.plugins.code import Code
from campaign.run.hidden_state import StateUnit, probe_lines
from campaign.spec.estimator import EstimatorSpec
from campaign.spec.resolved import Spec
from campaign.store.reader import Store


def with_stored_state(spec: Spec, store: Store) -> Spec:
    """Give the spec's estimators what the store knows of their state."""

    def informed(estimator_spec: EstimatorSpec) -> EstimatorSpec:
        code = store.manifest.estimators[estimator_spec.key].code
        return replace(estimator_spec, code=code) if code else estimator_spec

    return replace(spec, groups=[replace(g, estimators=list(map(informed, g.estimators))) for g in spec.groups])


def probes_due(spec: Spec, store: Store) -> list[StateUnit]:
    """Make a unit for each of the spec's estimators whose code has not been probed."""
    units: dict[str, StateUnit] = {}
    for group in with_stored_state(spec, store).groups:
        for estimator_spec in group.estimators:
            if estimator_spec.code and estimator_spec.code.hidden_state == "unchecked":
                units.setdefault(estimator_spec.key, StateUnit(estimator_spec, group.test.rules, spec.finest_converter))
    return sorted(units.values(), key=lambda unit: unit.estimator_spec.bundle_key or "")


def state_lines(spec: Spec) -> list[str]:
    """Return a line for each algorithm that has hidden state, and for each whose defaults gave way."""
    lines = []
    for estimator in spec.estimators_by_key.values():
        lines += probe_lines(estimator)
    return list(dict.fromkeys(lines))


class StateStage:
    """A stage whose unit is one estimator's probe. A probe that fails stops nothing: the grid reports any error."""

    has_failures = False

    def __init__(self, units: Sequence[StateUnit]) -> None:
        self._units = units
        self.found: dict[str, Code] = {}
        """Each estimator's code with what its probe has shown, by key."""

    def units(self) -> Iterator[StateUnit]:
        return iter(self._units)

    def set_pace(self, seconds: float, threads: int) -> None:
        """A probe cannot be cut."""

    def split(self, unit: StateUnit) -> list[StateUnit]:
        return [unit]

    def gave_up(self, unit: StateUnit) -> bool:
        return False

    def failed(self, unit: StateUnit, reason: str) -> Code:
        assert unit.estimator_spec.code
        return unit.estimator_spec.code

    def collect(self, unit: StateUnit, result: Code) -> None:
        self.found[unit.estimator_spec.key] = result

    def flush_if_due(self) -> None:
        """The results are stored together, after the stage."""

    def flush(self) -> None:
        """The results are stored together, after the stage."""
