"""`campaign compare`, and the comparison that `submit` prints after a refresh."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from campaign.cli.actions.report import View
from campaign.cli.options import quoted
from campaign.cli.output import as_text, console_for, format_from_suffix, print_document, write_text
from campaign.errors import CampaignError, InputError
from campaign.regression import files, text
from campaign.regression.baseline import Snapshot, scorecards_of
from campaign.regression.rules import compare_snapshots
from campaign.report.content import Report
from campaign.run.screen import work_of
from campaign.run.search.pending import count_unfinished
from campaign.store.change.refresh import copies_of
from campaign.store.reader import Store

_FORMATS = {".csv": "csv", ".json": "json", ".md": "markdown", ".xml": "junit", ".txt": "table", "": "table"}
_WRITERS = {
    "table": lambda comparison: as_text(partial(text.print_comparison, comparison)),
    "csv": files.csv,
    "json": files.as_json,
    "markdown": text.markdown,
    "junit": files.junit,
}


def run_comparison(
    old: str, new: str, form: str | None, out: Path | None, tolerance: float, *, latest: bool, ignore_labels: bool
) -> int:
    """Compare two stores or summary files, print the changes, and return the exit status: 1 on a regression.

    `tolerance` is how far a value may rise, as a fraction of its limit. If the comparison is written to `out`, the
    table is printed too, for the log of a CI job. `form` is the output's format, or None to go by the suffix of `out`.
    `latest` and `ignore_labels` are the command's options of those names.
    """
    form = form or format_from_suffix(out, _FORMATS)
    before, after = files.snapshot_of(old, latest=latest), files.snapshot_of(new, latest=latest)
    comparison = compare_snapshots(before, after, tolerance, ignore_labels=ignore_labels)
    if tolerance >= 1:
        meant = f"for {tolerance:g} %, write {tolerance:g}%"
        print(f"--tolerance {tolerance:g} is taken as {100 * tolerance:g} % of a limit; {meant}.", file=sys.stderr)
    if out:
        _protect(before, out)
        _protect(after, out)
        write_text(out, _WRITERS[form](comparison))
    if out or form == "table":
        text.print_comparison(comparison, console_for())
    else:
        print_document(_WRITERS[form](comparison))
    return 0 if comparison.passed else 1


def _protect(side: Snapshot, out: Path) -> None:
    """Raise InputError if `out` would overwrite the summary file, or a file of the store, that is being compared."""
    if not side.from_file:
        View(side.name).protect_inputs(out)
    elif out.exists() and out.samefile(side.name):
        raise InputError(f"--out {out} would overwrite a summary that is being compared; name another")


class RefreshWatch:
    """A note of a store's state before `submit`, from which to say afterwards how --refresh changed the results.

    It also works if the submit only resumes a refresh that was interrupted. Create it before the submit, and call
    `lines` after.
    """

    def __init__(self, root: Path) -> None:
        """Note which backup copies the store at `root` has, and whether a refresh may have been left unfinished."""
        self._root = root
        self._copies = copies_of(root)
        """The copies of the store that earlier refreshes left."""
        self._unfinished = bool(self._copies) and _is_unfinished(root)

    def lines(self, report: Report) -> Iterator[str]:
        """Yield lines that compare a report with the store as it was before the refresh, if this submit ran one."""
        copies = copies_of(self._root)
        if not copies or (copies == self._copies and not self._unfinished):
            return
        latest_copy = copies[max(copies)]
        try:
            before = files.snapshot_of(latest_copy, latest=True)
        except CampaignError as error:
            yield f"The results before the refresh cannot be compared: {error}"
            return
        after = Snapshot(str(self._root), scorecards_of(report.verdicts))
        counts, *changes = text.in_brief(compare_snapshots(before, after))
        yield f"Since before the refresh. {counts}"
        yield from changes
        yield f"For all changes: campaign compare {quoted(latest_copy)} {quoted(self._root)} --latest\n"


def _is_unfinished(root: Path) -> bool:
    """Tell whether a store has missing or damaged records, or searches to do. False if it cannot be read."""
    try:
        store = Store(root)
        inventory = work_of(store)
        return bool(inventory.lacking or inventory.damage or count_unfinished(store))
    except CampaignError:  # submit reports the error, or creates the store again
        return False
