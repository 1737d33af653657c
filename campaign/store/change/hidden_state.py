"""Recording in the manifest what hidden state users' code was found to have."""

from collections.abc import Mapping
from dataclasses import replace

from campaign.plugins.code import HiddenState
from campaign.store.change.extend import Change
from campaign.store.change.refresh import clear_results
from campaign.store.disk.files import explain_write_errors
from campaign.store.format.layout import commit_layout
from campaign.store.inventory import Inventory, Say
from campaign.store.reader import Store


def record_hidden_state(
    store: Store, inventory: Inventory, found: Mapping[str, HiddenState], *, refresh: bool, say: Say
) -> tuple[Store, Inventory]:
    """Store the probes' results, by estimator's key. Return the store, which must be locked, and what it now holds.

    Numbers that were computed before the state was known are wrong, so they need a refresh like those of edited code.
    """
    old = store.manifest
    estimators, changes = dict(old.estimators), []
    for key, state in found.items():
        stored = estimators[key]
        assert stored.code
        code = replace(stored.code, hidden_state=state)
        estimators[key] = stored.model_copy(update={"code": code})
        if code.has_hidden_state:
            paths = [path for path, group in old.groups.items() if any(e.key == key for e in group.estimators)]
            what = f"{stored.algorithm} keeps state from call to call, which its stored results did not allow for"
            changes.append(Change(what, paths, key))
    if estimators == old.estimators:
        return store, inventory
    with explain_write_errors(store.root):
        if changes:
            clear_results(store, changes, refresh, say)
        commit_layout(store.root, new := old.model_copy(update={"estimators": estimators}))
    store = Store(store.root, new)
    return store, Inventory(store)
