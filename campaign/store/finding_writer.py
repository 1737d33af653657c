"""Adding to what the search has found."""

from collections.abc import Sequence

from campaign.store.disk.files import writing
from campaign.store.format.findings import Finding, write_findings
from campaign.store.reader import Store


def add_findings(store: Store, path: str, new: Sequence[Finding]) -> None:
    """Earlier findings stay, since their cases still replay. Only a failed one gives way, to its cell's next."""
    searched = {(finding.estimator, finding.acquisition) for finding in new}
    kept = [old for old in store.findings(path) if not (old.error and (old.estimator, old.acquisition) in searched)]
    with writing(store.root):
        write_findings(store.root, path, [*kept, *new])
