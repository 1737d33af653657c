"""Opening a store for judging: its tree, with all that counts for a verdict besides the spec's own points."""

from collections.abc import Iterable

import xarray as xr

from campaign.judge.earlier_specs import narrowed_to_failures, stored_failures
from campaign.judge.gaps import gaps_in
from campaign.standard.band import Band
from campaign.store.reader import Store
from campaign.tree.facts import with_unlisted
from campaign.tree.open import group_dataset, root_dataset
from campaign.tree.unlisted import Unlisted


def as_tree(store: Store, *, latest: bool = False, devices: bool = True) -> xr.DataTree:
    """Return the store's results as plain xarray objects, with a group per class, reporting rate and test.

    With `latest`, results that the latest spec no longer asks for are left out, except for failures of the standard's
    tests, which still count. The scores of real devices are included unless `devices` is false.
    """
    nodes = {"/": root_dataset(store)}
    gaps = gaps_in(store.manifest)
    for path, group in store.manifest.groups.items():
        findings = store.findings(path)
        failures = stored_failures(store, path, findings, grid=latest)
        retired = latest and not group.current
        if retired and not failures:
            continue
        if retired:
            group = narrowed_to_failures(store.manifest, group, failures)
        elif not devices:
            group = group.model_copy(update={"devices": []})
        dataset = group_dataset(store, path, group, findings, latest=latest)
        if failures or path in gaps:
            unlisted = Unlisted(
                points=dataset.sizes["point"],
                trials=dataset.sizes["trial"],
                gaps=_distinct(gaps.get(path, {}).values()),
                failures=failures,
                retired=retired,
            )
            dataset = with_unlisted(dataset, unlisted)
        nodes[path] = dataset
    return xr.DataTree.from_dict(nodes)


def _distinct(gaps_by_estimator: Iterable[list[Band]]) -> list[Band]:
    """Join the estimators' lists of gaps between tests into one list, in which each gap appears once."""
    return list({repr(gap): gap for gaps in gaps_by_estimator for gap in gaps}.values())
