"""Comparing two stores or summaries, and the result as a DataFrame, CSV, JSON or JUnit XML."""

import json
import math
import re
from os import PathLike
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import pandas as pd
import xarray as xr

from campaign.errors import InputError
from campaign.formats.columns import csv_text
from campaign.judge.open import as_tree
from campaign.judge.row import Configuration
from campaign.regression.baseline import Snapshot, read_summary, scorecards_of
from campaign.regression.rules import TOLERANCE, Comparison, Difference, compare_snapshots
from campaign.regression.text import line_of, notes, title_of
from campaign.report.content import Report
from campaign.report.tables.csv_json import json_safe
from campaign.run.search.pending import search_is_unfinished
from campaign.signals.acquisition import added_axes_last
from campaign.standard.metrics import METRICS
from campaign.store.reader import Store
from campaign.tree.facts import is_campaign

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

Side = str | PathLike[str] | xr.DataTree


def _columns(difference: Difference) -> dict[str, Any]:
    """Return one difference as a row of the comparison's table. A value that a side lacks is NaN."""
    old, new = difference.old, difference.new
    return difference.configuration.columns() | {
        "test": difference.test,
        "metric": difference.metric or "verdict",
        "unit": METRICS[difference.metric].unit if difference.metric else "",
        "old_value": old.value if old else math.nan,
        "new_value": new.value if new else math.nan,
        "old_limit": old.limit if old else math.nan,
        "new_limit": new.limit if new else math.nan,
        "rise": difference.rise,
        "old_verdict": difference.old_verdict,
        "new_verdict": difference.new_verdict,
        "change": difference.change,
        "reason": difference.reason,
        "regression": difference.regression,
    }


def as_table(comparison: Comparison) -> pd.DataFrame:
    """Return a comparison as a table with a row for each verdict and value."""
    table = pd.DataFrame(map(_columns, comparison.differences))
    return table[added_axes_last(table.columns)]


def csv(comparison: Comparison) -> str:
    return csv_text(as_table(comparison))


def as_json(comparison: Comparison) -> str:
    """Return a comparison as JSON text: its two sides, whether it passed, its notes, and every difference."""
    document = {
        "old": comparison.old.name,
        "new": comparison.new.name,
        "tolerance": comparison.tolerance,
        "passed": comparison.passed,
        "notes": list(notes(comparison)),
        "changes": [_columns(difference) for difference in comparison.differences],
    }
    return json.dumps(json_safe(document), indent=1, allow_nan=False) + "\n"


def junit(comparison: Comparison) -> str:
    """Return JUnit XML with a test suite per configuration, and a test case for its verdict and each value."""

    def totals(differences: list[Difference]) -> dict[str, str]:
        failures = sum(difference.regression for difference in differences)
        return {"tests": str(len(differences)), "failures": str(failures), "errors": "0"}

    by_configuration: dict[Configuration, list[Difference]] = {}
    for difference in comparison.differences:
        by_configuration.setdefault(difference.configuration, []).append(difference)
    root = Element("testsuites", totals(list(comparison.differences)), name="campaign compare")
    for configuration, differences in by_configuration.items():
        suite = SubElement(root, "testsuite", totals(differences), name=title_of(configuration))
        for difference in differences:
            name = f"{difference.test} {difference.metric}" if difference.metric else "verdict"
            # Jenkins splits a class name at each dot.
            case = SubElement(suite, "testcase", classname=title_of(configuration).replace(".", "_"), name=name)
            message = str(line_of(difference))
            if difference.regression:
                SubElement(case, "failure", type=difference.change, message=message).text = message
            elif difference.change != "same":
                SubElement(case, "system-out").text = f"{difference.change}: {message}"
    indent(root)
    text = _NOT_IN_XML.sub(_as_escape, tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


def _as_escape(character: re.Match[str]) -> str:
    """Write a character that XML forbids as Python's escape sequence for it."""
    return ascii(character[0]).strip("'")


def compare(
    old: Side, new: Side, *, tolerance: float = TOLERANCE, latest: bool = False, ignore_labels: bool = False
) -> pd.DataFrame:
    """Compare new results with a baseline, and mark the regressions.

    Parameters
    ----------
    old, new : str, os.PathLike or xarray.DataTree
        The baseline and the new results. Each is a store (a folder, a zip file or a URL), a summary CSV file, or the
        whole tree from `open_results`.
    tolerance : float, optional
        How far a value may rise, as a share of its limit.
    latest : bool, optional
        Leave out the tests and estimators that a store's latest spec has dropped.
    ignore_labels : bool, optional
        Match the one estimator of each side, whatever its label.

    Returns
    -------
    pandas.DataFrame
        A row for each configuration's verdict, and for each metric of its tests. ``change`` is ``better``, ``same``,
        ``new``, ``changed``, ``worse``, ``lost`` or ``incomplete``, and ``regression`` is true for the last three.
        ``rise`` is the change from ``old_value`` to ``new_value``, as a share of the limit.

    Raises
    ------
    CampaignError
        If a side cannot be read, or the tolerance is out of range.

    Examples
    --------
    A plain DFT takes the place of a Taylor-Fourier filter:

    >>> import campaign
    >>> spec = {
    ...     "class": "P",
    ...     "sampling_rate": 800,
    ...     "trials": 2,
    ...     "test": {"kind": "frequency", "frequency": 52},
    ... }
    >>> old = campaign.submit(spec, "old.zarr", estimators=[{"algorithm": "tft", "cycles": 4}], workers=0)
    >>> new = campaign.submit(spec, "new.zarr", estimators=[{"algorithm": "dft", "cycles": 1}], workers=0)
    >>> changes = campaign.compare(old, new, ignore_labels=True)
    >>> changes.loc[changes["metric"] == "tve", "change"].item()
    'worse'
    """
    baseline = snapshot_of(old, latest=latest)
    current = snapshot_of(new, latest=latest)
    return as_table(compare_snapshots(baseline, current, tolerance, ignore_labels=ignore_labels))


def snapshot_of(side: Side, *, latest: bool = False) -> Snapshot:
    """Read the verdicts and worst values of one side of a comparison: a tree, a summary CSV file or a store."""
    if isinstance(side, xr.DataTree) and is_campaign(side):
        report = Report(side)
        return Snapshot(report.facts.name, scorecards_of(report.verdicts))
    if not isinstance(side, str | PathLike):
        raise InputError(f"expected a path, or the whole tree that open_results gives; got {type(side).__name__}")
    path = Path(side)
    suffix = path.suffix.lower()
    if suffix == ".csv" and "://" in str(side):
        raise InputError(f"{side}: a summary is read from a file; download it first")
    is_store = suffix == ".zip" or path.is_dir()
    if not is_store and (path.is_file() or suffix == ".csv"):
        return read_summary(path)
    store = Store(side)
    verdicts = Report(as_tree(store, latest=latest)).verdicts
    return Snapshot(
        str(side),
        scorecards_of(verdicts),
        searches_due=search_is_unfinished(store, verdicts),
        holds_retired=not latest and store.manifest.holds_retired,
    )
