"""Comparing two stores or summaries."""

from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr

from campaign.errors import InputError
from campaign.regression.baseline import Snapshot, read_summary, scorecards_of
from campaign.regression.files import as_table
from campaign.regression.rules import TOLERANCE, compared
from campaign.report.content import Report
from campaign.run.search.due import search_is_unfinished
from campaign.store.reader import Store
from campaign.tree.open import as_tree

Side = str | PathLike[str] | xr.DataTree


def compare(
    old: Side, new: Side, *, tolerance: float = TOLERANCE, latest: bool = False, ignore_labels: bool = False
) -> pd.DataFrame:
    """What got better and worse: a row for each configuration's verdict, and for each metric of each of its tests.

    Either side is a store (folder, zip file or URL), a summary CSV, or a tree from `open_results`. The column
    `regression` marks what fails `campaign compare`, whose options these are. docs/regression.md has the rules.
    """
    sides = snapshot_of(old, latest=latest), snapshot_of(new, latest=latest)
    return as_table(compared(*sides, tolerance, ignore_labels=ignore_labels))


def snapshot_of(side: Side, *, latest: bool = False) -> Snapshot:
    if isinstance(side, xr.DataTree) and "standard" in side.attrs:
        return Snapshot(side.attrs["name"], scorecards_of(Report(side).verdicts))
    if not isinstance(side, str | PathLike):
        raise InputError(f"expected a path, or the whole tree that open_results gives; got {type(side).__name__}")
    path = Path(side)
    if path.suffix.lower() == ".csv" and "://" in str(side):
        raise InputError(f"{side}: a summary is read from a file; download it first")
    if path.suffix.lower() != ".zip" and (path.is_file() or (path.suffix.lower() == ".csv" and not path.is_dir())):
        return read_summary(path)
    store = Store(side)
    verdicts = Report(as_tree(store, latest=latest)).verdicts
    return Snapshot(
        str(side),
        scorecards_of(verdicts),
        searches_due=search_is_unfinished(store, verdicts),
        holds_retired=not latest and store.manifest.holds_retired,
    )
