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
    table = pd.DataFrame(map(_columns, comparison.differences))
    return table[added_axes_last(table.columns)]


def csv(comparison: Comparison) -> str:
    return csv_text(as_table(comparison))


def as_json(comparison: Comparison) -> str:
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
        return {"tests": str(len(differences)), "failures": str(sum(d.regression for d in differences)), "errors": "0"}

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
    text = _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


def compare(
    old: Side, new: Side, *, tolerance: float = TOLERANCE, latest: bool = False, ignore_labels: bool = False
) -> pd.DataFrame:
    """Compare two sets of results. Return a row for each configuration's verdict and each metric of its tests.

    Either side is a store (folder, zip file or URL), a summary CSV, or a tree from `open_results`. The column
    `regression` marks what fails `campaign compare`, whose options these are. docs/regression.md has the rules.
    """
    sides = snapshot_of(old, latest=latest), snapshot_of(new, latest=latest)
    return as_table(compare_snapshots(*sides, tolerance, ignore_labels=ignore_labels))


def snapshot_of(side: Side, *, latest: bool = False) -> Snapshot:
    if isinstance(side, xr.DataTree) and is_campaign(side):
        report = Report(side)
        return Snapshot(report.facts.name, scorecards_of(report.verdicts))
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
