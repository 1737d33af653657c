"""Getting a Dask client: to a cluster started here, to a scheduler that runs already, or to batch jobs."""

import json
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from campaign.cluster.interrupts import signals_blocked_for_children, uninterrupted
from campaign.cluster.local.fork_server import start_method
from campaign.errors import InputError, Say, option
from campaign.plugins.process.threads import ONE_THREAD

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10
_CLOSE_SECONDS = 5

_LOCAL_SETTINGS = {
    "distributed.comm.timeouts.tcp": "24h",  # the kernel would cut a connection whose reader is paused for 30 s
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


@dataclass(frozen=True)
class ClusterOptions:
    """Where a campaign computes: on local workers, a running Dask scheduler or batch jobs.

    By default, on this machine.
    """

    client: Any = None
    workers: int | None = None
    """The number of local worker processes. With 0, the calling process computes."""
    scheduler: str | None = None
    scheduler_file: Path | None = None
    cluster: Path | None = None
    wait: float | None = None
    """Seconds to wait while there is no worker."""

    def __post_init__(self) -> None:
        places = ("client", "workers", "scheduler", "scheduler_file", "cluster")
        given = [option(place) for place in places if getattr(self, place) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each say where to compute; give one of them")
        if self.workers is not None and self.workers < 0:
            raise InputError(f"{option('workers')} must be 0 or more, got {self.workers}")
        if self.wait is not None and not self.wait >= 0:
            raise InputError(f"{option('wait')} must be 0 or more seconds, got {self.wait}")

    @property
    def is_serial(self) -> bool:
        """Whether the calling process computes by itself, with no cluster."""
        return self.workers == 0

    @property
    def is_local(self) -> bool:
        return all(place is None for place in (self.client, self.scheduler, self.scheduler_file, self.cluster))

    def check(self) -> None:
        """Validate the cluster file, before the store is changed."""
        if self.cluster:
            from campaign.cluster.batch.jobs import read_cluster_file

            read_cluster_file(self.cluster)


class Connection(NamedTuple):
    """A Dask client, with what the submitter knows of the workers behind it."""

    client: "Client"
    check: Callable[[], None] | None = None
    """A function that raises once it is known that no worker will connect."""
    is_local: bool = False
    """Whether the workers were started here, and so are all alike."""


@contextmanager
def connect(where: ClusterOptions, most_workers: int, say: Say) -> Iterator[Connection]:
    """Yield a connection to the Dask cluster that `where` describes, and then close whatever was opened here.

    A local or batch cluster is started if need be. By default a local one has a worker for each core, but no more than
    `most_workers`.
    """
    if where.client is not None:
        yield Connection(where.client)
        return

    stack = ExitStack()
    try:
        if where.scheduler is not None or where.scheduler_file:
            stack.enter_context(_quiet())
            address = _address_in(where.scheduler_file) if where.scheduler_file else where.scheduler
            client = _connect_to(address or "")
            stack.callback(_close, client)
            connection = Connection(client)
        else:
            with uninterrupted(), signals_blocked_for_children():
                connection = _start(where, most_workers, stack, say)
        yield connection
    finally:
        with uninterrupted():
            stack.close()


def _start(where: ClusterOptions, most_workers: int, stack: ExitStack, say: Say) -> Connection:
    """Start the local or batch cluster that `where` describes, and connect to it. It runs until `stack` closes.

    By default a local cluster has a worker for each core, but no more than `most_workers`. `say` prints a notice.
    """
    import dask
    from dask.system import CPU_COUNT
    from distributed import Client

    from campaign.cluster.open_files import make_room_for, workers_that_fit

    check = None
    stack.enter_context(_quiet())
    if where.cluster:
        from campaign.cluster.batch.jobs import read_cluster_file

        jobs = read_cluster_file(where.cluster)
        make_room_for(jobs.keys.jobs * jobs.keys.cores)
        cluster, check = stack.enter_context(jobs.running())
    else:
        method = {"distributed.worker.multiprocessing-method": start_method()}
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS | method))
        stack.enter_context(_main_not_imported())
        wanted = where.workers or max(1, min(CPU_COUNT, most_workers))
        cluster = _local_cluster(workers_that_fit(wanted, say))
        stack.callback(_close, cluster)
    client = Client(cluster, set_as_default=False)
    stack.callback(_close, client)
    return Connection(client, check=check, is_local=where.is_local)


def _close(connection: Any) -> None:
    """Close a Dask client or cluster, ignoring any error."""
    with suppress(Exception):  # the results are stored, and a lost cluster has been reported
        connection.close(timeout=_CLOSE_SECONDS)


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence Dask's loggers, which print tracebacks for events that this package reports itself."""
    import distributed  # noqa: F401 (the import sets its loggers' levels)

    packages = ("distributed", "tornado", "asyncio", "dask_jobqueue")
    names = [name for name in logging.root.manager.loggerDict if name.startswith(packages)]
    loggers = [logging.getLogger(name) for name in {*packages, *names}]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _main_not_imported() -> Iterator[None]:
    """Keep new workers from running the user's script again, so that it needs no `__main__` guard."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


def _local_cluster(workers: int) -> Any:
    """Start a Dask cluster of single-threaded worker processes that listens only on this machine."""
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",  # with None, Dask still listens on every interface
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL + 1,
        env=ONE_THREAD,
        preload=["campaign.cluster.local.worker_preload"],
    )


def _address_in(path: Path) -> str:
    """Read the scheduler's address from the JSON file that `dask scheduler --scheduler-file` wrote."""
    try:
        return str(json.loads(path.read_bytes())["address"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        problem = getattr(error, "strerror", None) or "it holds no address"
        raise InputError(
            f"--scheduler-file {path}: {problem}. Name the file that `dask scheduler --scheduler-file` wrote."
        ) from None


def _connect_to(address: str) -> "Client":
    from distributed import Client

    try:
        if not address.strip():
            raise ValueError("the address is empty")
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # Dask raises many kinds for a bad address, a refusal or wrong TLS settings
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({str(error) or type(error).__name__}). Check that it runs, "
            "its address (tcp://HOST:PORT or tls://HOST:PORT), and any firewall or TLS settings."
        ) from None
