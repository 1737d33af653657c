"""The versions of the software that made a store's numbers."""

import json
import platform
from functools import cache
from importlib.metadata import version

from campaign import __version__
from campaign.store.disk.files import explain_write_errors, write_files
from campaign.store.reader import WORKERS, Store


@cache
def own_versions() -> dict[str, str]:
    """Return the versions of Python and of the main packages in this process."""
    versions = {"pmu-campaign": __version__, "python": platform.python_version()}
    return versions | {name: version(name) for name in ("numpy", "scipy", "distributed", "zarr")}


class WorkerVersions:
    """Records in the store each set of versions that workers used. These may differ from the submitter's."""

    def __init__(self, store: Store) -> None:
        self._root, self._known = store.root, store.worker_versions()

    def add(self, versions: dict[str, str]) -> None:
        if versions not in self._known:
            self._known.append(versions)
            with explain_write_errors(self._root):
                write_files(self._root, {WORKERS: json.dumps(self._known, indent=1).encode()})
