"""When a store's results were computed, by which release, and with which compilers. No result depends on this."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime

from pydantic import BaseModel

from campaign.release import own_release
from campaign.store.disk.files import PRIVATE, explain_write_errors, write_files
from campaign.store.holdings import holds_results
from campaign.store.reader import Store

HISTORY = f"{PRIVATE}/history.json"

UNKNOWN = ""
"""In each list of a history, this stands for results that were stored with no record, as before format 4."""


class History(BaseModel):
    """The days, releases and compilers that produced a store's results, for reports to quote."""

    days: list[str] = []
    """The days on which results were stored, in UTC, as in 2024-05-31."""
    releases: list[str] = []
    """The releases of pmu-campaign that computed them."""
    compilers: dict[str, list[str]] = {}
    """By estimator's key, the compilers that built its code, each with its version and options."""


def read_history(store: Store) -> History:
    """Read a store's history. It is empty if the file is missing or damaged."""
    try:
        return History.model_validate_json(store.source.read(HISTORY) or b"{}")
    except ValueError:
        return History()


def today() -> str:
    return datetime.now(UTC).date().isoformat()


class HistoryWriter:
    """Records the day, release and compilers of new results in the history of a store, which must be locked.

    It drops the entries for results that a refresh has cleared.
    """

    def __init__(self, store: Store) -> None:
        """Prepare to record the day, release and compilers of new results in a locked store. Nothing is read yet."""
        self._store = store
        self._history: History | None = None
        """The history as this writer last wrote it."""
        self._compiled: set[str] = set()
        """The keys of the estimators whose compiler this writer has recorded."""

    def add(self, compilers: Mapping[str, str]) -> None:
        """Record today's date and this release in the history, just before results are stored.

        `compilers` gives, by estimator's key, the compiler that built its code.
        """
        old = self._history or _history_of_held_results(self._store)
        by_key = dict(old.compilers)
        for key, compiler in compilers.items():
            earlier = by_key[key] if key in self._compiled else _compilers_of(self._store, old, key)
            by_key[key] = _union(earlier, [compiler])
            self._compiled.add(key)
        new = History(
            days=_union(old.days, [today()]), releases=_union(old.releases, [own_release()]), compilers=by_key
        )
        if new != self._history:
            _write_history(self._store, new)
        self._history = new


def merge_histories(merged: Store, stores: Sequence[Store]) -> None:
    """Write the union of the histories of `stores` to the store `merged`.

    Call this before the results are copied into `merged`.
    """
    histories = [_history_of_held_results(store) for store in stores]
    compilers = {}
    for key in _union(*(history.compilers for history in histories)):
        compilers[key] = _union(*(_compilers_of(store, read_history(store), key) for store in stores))
    days = _union(*(history.days for history in histories))
    releases = _union(*(history.releases for history in histories))
    _write_history(merged, History(days=days, releases=releases, compilers=compilers))


def _history_of_held_results(store: Store) -> History:
    """Return the days, releases and compilers that produced the results that a store now holds.

    The history is empty if the store holds no results. If it has results but no record of them, the day and the release
    are UNKNOWN.
    """
    if not holds_results(store, store.manifest.groups):
        return History()
    history = read_history(store)
    return history if history.days else History(days=[UNKNOWN], releases=[UNKNOWN])


def _compilers_of(store: Store, history: History, key: str) -> list[str]:
    """List the compilers that built the estimator with the given key, or none if the store has no results of it."""
    if not holds_results(store, store.manifest.groups_with(key), key):
        return []
    return history.compilers.get(key, [UNKNOWN])


def _union(*lists: Iterable[str]) -> list[str]:
    return sorted(set().union(*lists))


def _write_history(store: Store, history: History) -> None:
    with explain_write_errors(store.root):
        write_files(store.root, {HISTORY: history.model_dump_json(indent=1).encode()}, only_changed=True)
