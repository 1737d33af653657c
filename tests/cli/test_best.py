"""`campaign best`."""

import io

import pandas as pd

from tests.helpers import cli, spec_of, submit_here


def listed(*arguments):
    return pd.read_csv(io.StringIO(cli("best", *arguments, "--format", "csv").stdout))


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
