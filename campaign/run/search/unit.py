"""The descriptions of a worst-case search's work that are sent to a worker, and how the worker sets that work up."""

from dataclasses import dataclass

from campaign.run.compute import configured
from campaign.run.search.cell import Cell
from campaign.run.search.checkpoints import Checkpoints, Progress, Task
from campaign.run.search.fine_steps import EventCell
from campaign.signals.acquisition import Conditions
from campaign.spec.estimator import EstimatorSpec
from campaign.standard.registry import Test
from campaign.store.format.findings import Finding


@dataclass(frozen=True)
class SearchUnit:
    """The work of searching one configuration in one test for its worst case, as it is sent to a worker."""

    test: Test
    conditions: Conditions
    estimator_spec: EstimatorSpec
    blank: Finding
    """A finding that names the cell and the request. The search fills in the rest."""
    progress: Progress | None = None
    """What the search has done so far, or None if it may not pause."""
    number: int = 0
    """Tells the cell from the others of its stage."""

    @property
    def estimator_specs(self) -> list[EstimatorSpec]:
        return [self.estimator_spec]

    @property
    def is_own_code(self) -> bool:
        """Whether the estimator is the user's, and no built-in method."""
        return not self.estimator_spec.is_built_in

    def failed(self, message: str) -> Finding:
        """Return the finding to store for a search that ended in the given error."""
        return self.blank.model_copy(update={"error": message})


@dataclass(frozen=True)
class TaskUnit:
    """The work that one worker does for a paused search: some rows of the batches that the search waits for."""

    cell: SearchUnit
    task: Task

    @property
    def estimator_specs(self) -> list[EstimatorSpec]:
        return self.cell.estimator_specs


def cell_of(unit: SearchUnit, variant: Test | None = None) -> Cell:
    """Configure a search unit's estimator, and return the `Cell` in which the search runs it.

    `variant` is a test to use in place of the unit's own, such as a longer version of it. The cell then has no
    checkpoints, and the time limit of a user's code grows with the test's duration.
    """
    test = variant or unit.test
    acquisition = unit.blank.acquisition
    estimator_spec = unit.estimator_spec
    if test.kind.dwells and test.kind.duration != unit.test.kind.duration:
        estimator_spec = estimator_spec.given_time_for(test.kind.duration or 0)
    built = configured(estimator_spec, test.rules, unit.conditions, acquisition)
    checkpoints = None
    if unit.progress and not variant:
        checkpoints = Checkpoints(unit.progress, built.setup, built.estimator, own_code=bool(estimator_spec.code))
    cell_type = EventCell if test.kind.has_event else Cell
    limits = unit.blank.request.limits
    return cell_type(test, limits, unit.conditions, acquisition, built.setup, built.estimator, checkpoints)
