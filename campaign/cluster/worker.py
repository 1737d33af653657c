"""The function that Dask workers run for each work unit.

A task that a scheduler or worker cannot unpickle hangs a cluster. So a task names this module only as text,
and carries its unit as bytes that are unpickled here, after the versions have been compared.
"""

import ctypes
import hashlib
import pickle
import platform
from functools import cache
from pathlib import Path

from campaign import __version__


def _build() -> str:
    """Return the version and a hash of the source, since installs from git share a version number."""
    package, source = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*.py"), key=lambda path: path.parts):
        source.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (source {source.hexdigest()[:10]})"


BUILD = _build()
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


def execute(build: str, unit: bytes) -> bytes:
    if build != BUILD:
        raise ImportError(f"this worker has pmu-campaign {BUILD}")
    from distributed import get_worker

    from campaign.plugins.process.pool import use_scratch
    from campaign.run.compute import compute
    from campaign.run.hidden_state import StateUnit, probe_code
    from campaign.run.search.compute import SearchUnit, search
    from campaign.run.search.measure import MeasurementUnit, measure
    from campaign.store.versions import own_versions

    tune_process()
    use_scratch(get_worker().local_directory)
    work = pickle.loads(unit)
    if isinstance(work, StateUnit):
        return pickle.dumps((own_versions(), probe_code(work)))
    result: object
    if isinstance(work, SearchUnit):
        result = measure(work) if isinstance(work, MeasurementUnit) else search(work)
    else:
        result = compute(work).packed(work)
    return pickle.dumps((own_versions(), result))
