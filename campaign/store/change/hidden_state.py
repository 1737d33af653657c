"""Recording in the manifest what trial calls of a user's code showed: whether it keeps state, and how to call it."""

from collections.abc import Mapping

from campaign.errors import Say
from campaign.plugins.code import Code
from campaign.store.change.extend import Change
from campaign.store.change.refresh import clear_results
from campaign.store.disk.files import explain_write_errors
from campaign.store.format.layout import commit_layout
from campaign.store.inventory import Inventory
from campaign.store.reader import Store


def record_hidden_state(
    store: Store, inventory: Inventory, found: Mapping[str, Code], *, refresh: bool, say: Say
) -> tuple[Store, Inventory]:
    """Record in a locked store's manifest whether each plug-in keeps state between calls, and how it is called.

    `found` describes each plug-in's code as trial calls have shown it to be, by estimator's key. Returns the updated
    store and its inventory. Numbers that were computed before the state was known, or with other inputs, are invalid:
    `refresh` clears them, and without it they raise InputError.
    """
    old = store.manifest
    estimators = dict(old.estimators)
    changes = []
    for key, code in found.items():
        stored = estimators[key]
        assert stored.code
        estimators[key] = stored.model_copy(update={"code": stored.code.as_probed(code)})
        paths = old.groups_with(key)
        if code.has_hidden_state:
            what = f"{stored.algorithm} keeps state from call to call, which its stored results did not allow for"
            changes.append(Change(what, paths, key))
        if code.rebound and not stored.code.rebound:
            what = f"an earlier release gave {stored.algorithm} other inputs; campaign check shows today's call"
            changes.append(Change(what, paths, key))
    if estimators == old.estimators:
        return store, inventory
    with explain_write_errors(store.root):
        if changes:
            old = clear_results(store, changes, refresh, say)
        new = old.model_copy(update={"estimators": estimators})
        commit_layout(store.root, new)
    store = Store(store.root, new)
    return store, Inventory(store)
