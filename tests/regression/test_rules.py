"""The gate's rules, on summaries written by hand."""

import csv
import json
from xml.etree import ElementTree

import pytest

import campaign
from tests.helpers import cli

ROW = {
    **{"class": "P", "reporting_rate": 50, "test": "ramp", "estimator": "a", "snr_db": "inf", "adc_bits": "inf"},
    **{"jitter": 0, "metric": "tve", "value": 0.5, "limit": 1, "verdict": "pass", "provided": True, "trials": 2},
    **{"missing": 0, "skipped": 0, "found_by": "grid", "standing": ""},
}
FAILS, NO_LIMIT = {"value": 2, "verdict": "fail"}, {"limit": "", "verdict": ""}


def summary(path, *rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, ROW)
        writer.writeheader()
        writer.writerows(ROW | row for row in rows)
    return path


@pytest.fixture
def sides(tmp_path):
    return lambda old, new: (summary(tmp_path / "old.csv", *old), summary(tmp_path / "new.csv", *new))


@pytest.mark.parametrize(
    ("old", "new", "of_verdict", "of_value"),
    [
        ({}, {"value": 0.55}, "same", "same"),
        ({}, {"value": 0.551}, "same", "worse"),
        ({}, {"value": 0.44}, "same", "better"),
        ({"value": 0.999}, {"value": 1.001, "verdict": "fail"}, "worse", "worse"),
        ({"value": 0.999}, {"value": 1.001}, "worse", "worse"),
        (FAILS, FAILS, "same", "same"),
        (FAILS, FAILS | {"value": 2.1}, "same", "worse"),
        (FAILS, {}, "better", "better"),
        (FAILS, FAILS | {"value": "inf"}, "same", "worse"),
        (FAILS | {"value": "inf"}, FAILS | {"value": "inf"}, "same", "same"),
        (FAILS, FAILS | {"value": 1.5, "missing": 3}, "same", "incomplete"),
        (FAILS, FAILS | {"value": 1.5, "skipped": 3}, "same", "incomplete"),
        ({}, {"verdict": "skipped", "skipped": 3}, "incomplete", "incomplete"),
        ({}, {"value": ""}, "incomplete", "incomplete"),
        ({"missing": 1}, {"missing": 1}, "incomplete", "incomplete"),
        ({"missing": 1, "value": ""}, {}, "better", "new"),
        (FAILS, {"value": 2, "limit": 3}, "better", "worse"),
        ({}, NO_LIMIT, "changed", "worse"),
        ({}, {"limit": 0.8}, "same", "changed"),
        ({"limit": 0.6666666}, {"limit": 2 / 3}, "same", "same"),
        (NO_LIMIT, NO_LIMIT | {"value": 50}, "same", "changed"),
        (NO_LIMIT, NO_LIMIT | {"value": "inf", "provided": False}, "same", "worse"),
        (NO_LIMIT, NO_LIMIT | {"value": "inf"}, "worse", "worse"),
        ({"standing": "compliant"}, {"standing": "marginal"}, "worse", "same"),
        ({"standing": "compliant"}, {}, "worse", "same"),
        (FAILS | {"found_by": "search"}, {"standing": "not searched"}, "better", "lost"),
    ],
)
def test_each_kind_of_change(sides, old, new, of_verdict, of_value):
    changes = campaign.compare(*sides([old], [new]))
    assert list(changes["change"]) == [of_verdict, of_value]
    assert changes["regression"].any() == bool({of_verdict, of_value} & {"worse", "lost", "incomplete"})


def test_a_weaker_pass_is_named_in_the_table_and_keeps_its_released_reason(sides):
    pair = sides([{"standing": "marginal"}], [{"standing": "not searched"}])
    assert "was marginal, now not searched" in cli("compare", *pair, "--format", "markdown").output
    assert campaign.compare(*pair)["reason"][0] == "its pass shows less"


def test_a_lost_cell_fails_and_a_new_one_does_not(sides):
    one, two = sides([{}], [{}, {"test": "step"}])
    assert [cli("compare", *pair).exit_code for pair in ((one, two), (two, one))] == [0, 1]


def test_other_labels_match_only_when_asked(sides):
    files = sides([{}], [{"estimator": "b"}])
    result = cli("compare", *files)
    assert result.exit_code == 1
    assert "Nothing matches" in result.output and "--ignore-labels" in result.output
    assert cli("compare", *files, "--ignore-labels").exit_code == 0
    assert cli("compare", *sides([{}], [{}, {"estimator": "b"}]), "--ignore-labels").exit_code == 2


def test_the_tolerance(sides):
    files = sides([{}], [{"value": 0.6}])
    statuses = [cli("compare", *files, "--tolerance", share).exit_code for share in (0.09, 0.1, "nan", "inf", -1)]
    assert statuses == [1, 0, 2, 2, 2]
    assert [cli("compare", *files, "--tolerance", share).exit_code for share in ("9%", "10 %", "%")] == [1, 0, 2]
    assert "taken as 900 % of a limit; for 9 %, write 9%" in cli("compare", *files, "--tolerance", 9).stderr


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "has no rows"),
        ([{}, {}], "line 3: ramp tve of a stands here a second time"),
        ([{"value": "#NAME?"}], "line 2: value is '#NAME\\?', which is not a number"),
        ([{"limit": "1,000"}], "another decimal mark"),
        ([{"verdict": "ok"}], "'ok' does not belong in the column verdict"),
    ],
)
def test_a_damaged_baseline_is_refused(sides, rows, message):
    with pytest.raises(campaign.CampaignError, match=message):
        campaign.compare(*sides(rows, [{}]))


def test_labels_stay_text_in_every_format(sides):
    label = '=<b>&"|\x1b]]>\N{GREEK SMALL LETTER MU}'
    files = sides([{"estimator": f"'{label}"}], [{"estimator": label, "value": 0.7}])
    out = {form: cli("compare", *files, "--format", form).stdout for form in ("junit", "json", "csv", "markdown")}
    suites = ElementTree.fromstring(out["junit"].encode())
    assert (suites.get("tests"), suites.get("failures")) == ("2", "1")
    assert suites[0].get("name").startswith(label.replace("\x1b", r"\x1b"))
    assert "0.500 -> 0.700" in suites.find(".//failure").get("message")
    row = json.loads(out["json"])["changes"][1]
    assert (row["estimator"], row["rise"]) == (label, pytest.approx(0.2))
    assert next(csv.DictReader(out["csv"].splitlines()))["estimator"] == f"'{label}"
    assert "<b>" not in out["markdown"] and out["markdown"].startswith("## From")


def test_a_dot_in_a_label_does_not_split_a_junit_class_name(sides):
    files = sides([{"estimator": "pmu.py 1.5"}], [{"estimator": "pmu.py 1.5"}])
    suites = ElementTree.fromstring(cli("compare", *files, "--format", "junit").stdout.encode())
    assert all("pmu_py 1_5" in case.get("classname") for case in suites.iter("testcase"))


def test_out_never_replaces_the_baseline(sides):
    old, new = sides([{}], [{}])
    before = old.read_bytes()
    assert cli("compare", old, new, "--out", old).exit_code == 2
    assert old.read_bytes() == before
