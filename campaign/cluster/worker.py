"""The function that Dask workers run for each work unit.

A task that a scheduler or worker cannot unpickle hangs a cluster. So a task names this module only as text,
and carries its unit as bytes that are unpickled here, after the versions have been compared.
"""

import ctypes
import math
import os
import pickle
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from campaign.release import own_release

if TYPE_CHECKING:
    from campaign.plugins.watched import Fingerprints
    from campaign.spec.estimator import EstimatorSpec

BUILD = own_release()
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


@cache
def tune_process() -> None:
    """Set BLAS threads and memory allocation, which workers started by hand would leave at their defaults.

    BLAS gets one thread, since Dask runs a task per core already. And glibc keeps freed memory for the next
    batch: as Dask sets it up, handing it back and faulting it in again takes a third of a campaign's time.
    """
    from threadpoolctl import threadpool_limits

    threadpool_limits(1, "blas")
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 2**25)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 2**27)


ANY_WORK = ""
"""In place of an estimator's key, for a worker that can run none."""


class Work(Protocol):
    @property
    def estimator_specs(self) -> Sequence["EstimatorSpec"]: ...


class Reply(NamedTuple):
    worker: str
    lifetime: float
    """The seconds that the worker may live in all."""
    refusals: dict[str, str]
    """By estimator's key, why it does not load here, or must not run here."""
    result: bytes | None
    """The worker's versions, its `compilers_for` the unit and the unit's result, pickled. None if nothing was run."""


def execute(build: str, task: bytes) -> tuple[Any, ...]:
    """Run a unit, which comes with the submitter's fingerprints of its estimators. Return a `Reply`'s fields."""
    from distributed import get_worker

    worker = get_worker()
    try:
        if build != BUILD:
            raise ImportError(f"it has {BUILD}")
        unit, watched = pickle.loads(task)
        outcome = _run(unit, watched, worker.local_directory)
    except ImportError as error:
        outcome = {ANY_WORK: str(error)}, None
    return worker.address, worker.lifetime or _job_seconds(), *outcome


def _job_seconds() -> float:
    """The walltime of the batch job that this process runs in, where SLURM tells it."""
    try:
        return float(os.environ["SLURM_JOB_END_TIME"]) - float(os.environ["SLURM_JOB_START_TIME"])
    except (KeyError, ValueError):
        return math.inf


def _run(unit: Work, watched: Mapping[str, "Fingerprints"], scratch: str) -> tuple[dict[str, str], bytes | None]:
    from campaign.plugins.process.pool import take_load_errors, use_scratch
    from campaign.plugins.watched import stale_copy
    from campaign.store.versions import own_versions

    tune_process()
    use_scratch(scratch)
    copies = {e.key: stale_copy(e.algorithm, e.code, e.files, watched[e.key]) for e in unit.estimator_specs}
    if stale := {key: problem for key, problem in copies.items() if problem}:
        return stale, None
    result, errors = result_of(unit), take_load_errors()
    refusals = {e.key: errors[e.bundle_key] for e in unit.estimator_specs if e.bundle_key in errors}
    return refusals, pickle.dumps((own_versions(), compilers_for(unit), result))


def compilers_for(unit: Work) -> dict[str, str] | None:
    """Name, by estimator's key, the compilers that build a unit's code here. None for a probe, which has no results."""
    from campaign.run.hidden_state import StateUnit

    if isinstance(unit, StateUnit):
        return None
    return {estimator.key: estimator.compiler_here() for estimator in unit.estimator_specs if estimator.is_compiled}


def result_of(unit: Work) -> object:
    from campaign.run.compute import compute
    from campaign.run.cost import CostUnit, count_cost
    from campaign.run.hidden_state import StateUnit, probe_code
    from campaign.run.search.checkpoints import Pause
    from campaign.run.search.compute import compute_task, search
    from campaign.run.search.measure import MeasurementUnit, measure
    from campaign.run.search.unit import SearchUnit, TaskUnit
    from campaign.run.unit import Unit

    if isinstance(unit, Unit):
        return compute(unit).packed(unit)
    if isinstance(unit, StateUnit):
        return probe_code(unit)
    if isinstance(unit, TaskUnit):
        return compute_task(unit)
    if isinstance(unit, CostUnit):
        return count_cost(unit)
    assert isinstance(unit, SearchUnit)
    try:
        return measure(unit) if isinstance(unit, MeasurementUnit) else search(unit)
    except Pause as pause:
        return pause.with_traceback(None)
