"""Findings of earlier revisions of the search, brought up to date."""

from campaign.signals.acquisition import Acquisition
from campaign.standard.steps import PhaseStep
from campaign.store.format.findings import Case, Finding, Request
from campaign.store.outdated import brought_up_to_date

LIMITS = {"overshoot": 5.0}
COARSE = Case(value=5.1, point={"size": 0.1}, trial=0)


def finding(revision, worst=COARSE, **request):
    asked = Request(bands=[], limits=LIMITS, thorough=False, revision=revision, **request)
    return Finding(estimator="a", acquisition=Acquisition(), fingerprint="", request=asked, worst={"overshoot": worst})


def updated(*findings):
    return brought_up_to_date(findings, PhaseStep, {"a": "tft"})


def test_a_finding_says_what_its_search_did_not_try():
    first, second = updated(finding(1), finding(2))
    assert (first.untried, first.needs_whole_ranges) == (["more timings of ramps, steps and other transients"], False)
    assert (second.untried, second.needs_whole_ranges) == ([], True)


def test_a_search_that_stopped_at_a_value_in_doubt_is_unfinished_once_that_is_measured():
    fine = COARSE.model_copy(update={"value": 4.9, "fine": True})
    measurement = finding(1, fine, coarse={"overshoot": [COARSE]})
    assert updated(finding(1))[0].is_finished_search
    assert not updated(finding(1), measurement)[0].is_finished_search
