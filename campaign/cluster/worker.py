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
"""The version of this package with a hash of its source. A worker must have the same as the submitter."""
# The numbers of two options of glibc's mallopt.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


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
"""Stands in place of an estimator's key, in the refusal of a worker that can run no estimator at all."""


class Work(Protocol):
    """Any unit of work that can be sent to a worker. It lists the estimators that it runs."""

    @property
    def estimator_specs(self) -> Sequence["EstimatorSpec"]: ...


class Reply(NamedTuple):
    """A worker's answer to a unit: its address, its time limit, the estimators that it refuses, and the result."""

    worker: str
    lifetime: float
    """The seconds that the worker may live in all."""
    refusals: dict[str, str]
    """By estimator's key, why it does not load here, or must not run here."""
    result: bytes | None
    """A pickled tuple of the worker's software versions, its compilers and the unit's result. None if nothing ran."""


def execute(build: str, task: bytes) -> tuple[Any, ...]:
    """Run one pickled unit on a Dask worker, and return the fields of a `Reply`.

    The worker refuses all work unless its version of this package is the submitter's, which is given in `build`. `task`
    holds the unit, and the submitter's fingerprints of its estimators' code.
    """
    from distributed import get_worker

    worker = get_worker()
    try:
        if build != BUILD:
            raise ImportError(f"it has {BUILD}")
        unit, watched = pickle.loads(task)
        refusals, result = _run(unit, watched, worker.local_directory)
    except ImportError as error:
        refusals = {ANY_WORK: str(error)}
        result = None
    return worker.address, worker.lifetime or _job_seconds(), refusals, result


def _job_seconds() -> float:
    """Return the time limit (s) of the SLURM job that this process runs in, or inf if there is none."""
    try:
        return float(os.environ["SLURM_JOB_END_TIME"]) - float(os.environ["SLURM_JOB_START_TIME"])
    except (KeyError, ValueError):
        return math.inf


def _run(unit: Work, watched: Mapping[str, "Fingerprints"], scratch: str) -> tuple[dict[str, str], bytes | None]:
    """Compute a unit, unless this worker's copy of a user's code differs from the submitter's.

    `watched` has the fingerprints of the submitter's copy, by the estimator's key. `scratch` is a folder for temporary
    files. Return the reason for each estimator that is refused, by key, and the pickled result, or None if nothing ran.
    """
    from campaign.plugins.process.pool import take_load_errors, use_scratch
    from campaign.plugins.watched import stale_copy
    from campaign.store.versions import own_versions

    tune_process()
    use_scratch(scratch)
    stale = {}
    for spec in unit.estimator_specs:
        problem = stale_copy(spec.algorithm, spec.code, spec.files, watched[spec.key])
        if problem:
            stale[spec.key] = problem
    if stale:
        return stale, None
    result = result_of(unit)
    load_errors = take_load_errors()
    refusals = {
        spec.key: load_errors[spec.bundle_key] for spec in unit.estimator_specs if spec.bundle_key in load_errors
    }
    return refusals, pickle.dumps((own_versions(), compilers_for(unit), result))


def compilers_for(unit: Work) -> dict[str, str] | None:
    """Name the compilers that build a unit's code on this machine, by the estimator's key.

    Return None for a unit that only tests whether code keeps state between calls, since that stores no results.
    """
    from campaign.run.hidden_state import StateUnit

    if isinstance(unit, StateUnit):
        return None
    return {estimator.key: estimator.compiler_here() for estimator in unit.estimator_specs if estimator.is_compiled}


def result_of(unit: Work) -> object:
    """Compute a unit of any type in this process, and return its result. A search that pauses returns its `Pause`."""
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
