"""A unit of work, and what comes back from one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from campaign.signals.acquisition import Acquisition, Conditions
from campaign.spec.estimator import EstimatorSpec
from campaign.standard.kind import Point
from campaign.standard.registry import Test
from campaign.store.format.variables import Block, Failure, Status
from campaign.store.format.whole_chunks import Chunking, WholeChunk, split_off_whole_chunks

PENALTIES = {"error": 0, "crash": 1, "timeout": 3, "worker": 5, "load": 5}
"""The weight of each cause of failure. An estimator gives up a test once its sum there reaches PENALTY_LIMIT."""
PENALTY_LIMIT = 5


@dataclass(frozen=True)
class PointTrials:
    """Consecutive trials of one point. All its estimators get the same waveforms, which are made once."""

    position: int
    point: Point
    trials: range
    estimators: Sequence[int]
    reports: int
    """Scored reports per trial."""


@dataclass(frozen=True)
class Timing:
    """The point at which a test's estimators are timed for `cpu_time`. It is the same in all of the test's units."""

    point: Point
    submit: str
    """Tells this submit from others. A worker times each cell once in a submit."""


@dataclass(frozen=True)
class Unit:
    """A part of the grid that one worker computes at once: trials of some points of one test, for some estimators.

    It holds everything that the worker needs. Its integers are positions in the store's arrays.
    """

    test: Test
    conditions: Conditions
    acquisition_position: int
    acquisition: Acquisition
    estimators: Mapping[int, EstimatorSpec]
    """The estimators by position. All have one sampling rate."""
    parts: Sequence[PointTrials]
    chunking: Chunking | None = None
    """The group's chunks, if the worker is to encode those that the unit fills."""
    timing: Timing | None = None
    """Without it, `cpu_time` is that of the unit's own calls."""

    @property
    def estimator_specs(self) -> list[EstimatorSpec]:
        return list(self.estimators.values())

    def only(self, estimator: int) -> "Unit":
        """Return the same unit for just one estimator, which is given by its position in the store."""
        parts = [replace(part, estimators=[estimator]) for part in self.parts if estimator in part.estimators]
        return replace(self, estimators={estimator: self.estimators[estimator]}, parts=parts)


@dataclass
class Result:
    """What a worker returns for a unit of the grid: scored records, failures, and the time taken."""

    blocks: list[Block] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    seconds: dict[int, float] = field(default_factory=dict)
    """Wall time by estimator, with its share of making the waveforms."""
    estimates: int = 0
    """The number of estimates that were computed and scored."""
    chunks: list[WholeChunk] = field(default_factory=list)
    """Records that are already encoded as whole chunks of the store. They are not in `blocks`."""

    @property
    def peaks(self) -> list[Block]:
        """Blocks of records that between them hold each estimator's largest values, for checking against the limits."""
        return [*self.blocks, *(block for chunk in self.chunks for block in chunk.peaks)]

    def packed(self, unit: Unit) -> "Result":
        """Return the result ready to send: blocks that fill a whole chunk of the store are encoded as that chunk."""
        if unit.chunking is None:
            return self
        chunks, blocks = split_off_whole_chunks(self.blocks, unit.chunking)
        return replace(self, blocks=blocks, chunks=chunks) if chunks else self

    def add_failure(self, unit: Unit, part: PointTrials, estimator: int, message: str, cause: str) -> None:
        """Record that the estimator at a position in the store failed on the trials in `part`.

        The message is kept, and those trials' records are marked as failed. `cause` is a key of PENALTIES.
        """
        estimator_spec = unit.estimators[estimator]
        path = unit.test.path
        where = ", ".join(f"{axis} = {value:g}" for axis, value in part.point.items())
        self.failures.append(Failure(path, estimator_spec.key, estimator_spec.label, where, message, cause))
        self.blocks.append(Block(path, estimator, unit.acquisition_position, part.position, part.trials, Status.FAILED))
