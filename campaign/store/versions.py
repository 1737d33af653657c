"""The versions of the software that made a store's numbers."""

import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version

from campaign import __version__
from campaign.store.disk.files import explain_write_errors, write_files
from campaign.store.history import HistoryWriter
from campaign.store.reader import WORKERS, Store


@cache
def own_versions() -> dict[str, str]:
    """Return the versions of Python and of the main packages in this process."""
    versions = {"pmu-campaign": __version__, "python": platform.python_version()}
    return versions | {name: version(name) for name in ("numpy", "scipy", "distributed", "zarr")}


class WorkerVersions:
    """Records in the store the versions and the compilers that workers used. These may differ from the submitter's."""

    def __init__(self, store: Store) -> None:
        """Read the software versions that a store already records for its workers, so that only new ones are added."""
        self._root = store.root
        self._known = store.worker_versions()
        self._history = HistoryWriter(store)

    def add(self, versions: dict[str, str], compilers: Mapping[str, str] | None = None) -> None:
        """Record a worker's software versions in the store, unless they are there already.

        If the worker has computed results, pass `compilers`: by estimator's key, the compiler that built its code. The
        store's history is then updated too.
        """
        if compilers is not None:
            self._history.add(compilers)
        if versions not in self._known:
            self._known.append(versions)
            with explain_write_errors(self._root):
                write_files(self._root, {WORKERS: json.dumps(self._known, indent=1).encode()})
