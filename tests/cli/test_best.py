"""`campaign best`, and the manual's design search."""

import io
import re
import shlex
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from tests.helpers import ROOT, cli, spec_of, submit_here

PAGE = (ROOT / "docs/design.md").read_text("utf-8").partition("## Which of my candidates")[2]
RECIPES = list(zip(*(re.findall(rf"(?ms)^```{kind}\n(.*?)^```", PAGE) for kind in ("toml", "sh", "text")), strict=True))


def words(text):
    """Without the rules, and with ratios cut to one decimal: the search may end elsewhere on another processor."""
    return re.sub(r"─+|(?<=0\.\d)\d+", "", text).split()


def listed(*arguments):
    return pd.read_csv(io.StringIO(cli("best", *arguments, "--format", "csv").stdout))


def follow(spec, commands, shown):
    submit, best = (shlex.split(line)[1:] for line in commands.splitlines())
    Path(submit[1]).write_text(spec)
    assert cli(*submit, "--workers", 0).exit_code == 0
    result = cli(*best)
    assert (result.exit_code, words(result.stdout)) == (0, words(shown))
    return best[1]


@pytest.mark.slow
def test_the_manual_finds_the_shortest_filter():
    store = follow(*RECIPES[0])
    assert listed(store, "--maximize", "length")["length"].tolist() == [191, 187]
    assert listed(store, "--minimise", "latency")["latency"].tolist() == pytest.approx([95 / 800, 97 / 800])
    tied = listed(store, "--minimise", "sampling_rate")
    assert tied["tightest_ratio"].is_monotonic_increasing

    spec = tomllib.loads(RECIPES[0][0])
    spec["estimator"][0]["length"] = [185, 187, 189, 191]
    submit_here(spec, store, screen=True, most_units=0)
    result = cli("best", store, "--minimise", "length", "--latest")
    assert "could be better:\n- fir_flat_top length=185: incomplete" in result.stdout
    assert "length=189" not in result.stdout


@pytest.mark.slow
def test_the_manual_finds_the_fewest_bits():
    follow(*RECIPES[1])


def test_a_pass_of_some_tests_is_not_listed_and_a_wrong_key_is_named():
    submit_here(spec_of("reference_p", "magnitude", duration=0.2), "few.zarr")
    result = cli("best", "few.zarr", "--minimise", "cycles")
    assert result.exit_code == 1
    assert "no configuration is compliant" in result.stdout
    assert "reference_p: not the whole suite" in result.stdout
    assert listed("few.zarr", "--minimise", "cycles").empty
    for options, message in [
        (["--minimise", "cycle"], "did you mean cycles"),
        (["--minimise", "algorithm"], "no such numeric axis"),
        (["--minimise", "cycles", "--maximise", "jitter"], "give one --minimise KEY or one --maximise KEY"),
    ]:
        result = cli("best", "few.zarr", *options)
        assert (result.exit_code, message in result.stderr) == (2, True), result.stderr


@pytest.mark.slow
def test_the_manual_finds_the_widest_clock_error():
    follow(*RECIPES[2])
