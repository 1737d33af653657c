"""A comparison for programs: a DataFrame, CSV, JSON and JUnit XML."""

import json
import math
import re
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import pandas as pd

from campaign.formats.columns import csv_text
from campaign.judge.row import Subject
from campaign.regression.rules import Comparison, Difference
from campaign.regression.text import line_of, notes, title_of
from campaign.report.tables.csv_json import json_safe
from campaign.standard.metrics import METRICS

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _columns(difference: Difference) -> dict[str, Any]:
    old, new = difference.old, difference.new
    return difference.subject.columns() | {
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
    return pd.DataFrame(map(_columns, comparison.differences))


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
    """A suite per configuration, and a case for its verdict and for each value."""

    def totals(differences: list[Difference]) -> dict[str, str]:
        return {"tests": str(len(differences)), "failures": str(sum(d.regression for d in differences)), "errors": "0"}

    by_subject: dict[Subject, list[Difference]] = {}
    for difference in comparison.differences:
        by_subject.setdefault(difference.subject, []).append(difference)
    root = Element("testsuites", totals(list(comparison.differences)), name="campaign compare")
    for subject, differences in by_subject.items():
        suite = SubElement(root, "testsuite", totals(differences), name=title_of(subject))
        for difference in differences:
            name = f"{difference.test} {difference.metric}" if difference.metric else "verdict"
            case = SubElement(suite, "testcase", classname=title_of(subject), name=name)
            told = str(line_of(difference))
            if difference.regression:
                SubElement(case, "failure", type=difference.change, message=told).text = told
            elif difference.change != "same":
                SubElement(case, "system-out").text = f"{difference.change}: {told}"
    indent(root)
    text = _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'
