import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import ROOT, cli, command, files_of, submit_here


@pytest.mark.slow
def test_init_then_submit_works_with_no_warning():
    assert cli("init").exit_code == 0
    done = command("submit", "campaign.toml", "--require-pass")
    assert (done.returncode, "Class P, 50 frames/s" in done.stdout) == (1, True)
    assert [line.split()[0] for line in done.stderr.splitlines() if "% done" not in line] == [
        "Computing",
        "Failing:",
        "Failing:",
        "Computed",
        "Measuring",
        "Measured",
        "Searching",
        "Searched",
        "For",
    ]
    assert "pass, compliant" in done.stdout
    assert cli("status", "results/campaign.zarr").stdout.startswith("results/campaign.zarr: complete")
    assert "It holds 1,860 of these records already" in cli("submit", "campaign.toml", "--dry-run").stdout


def test_init_overwrites_nothing():
    Path("mine.toml").write_text("mine")
    assert (cli("init", "mine.toml").exit_code, Path("mine.toml").read_text()) == (2, "mine")


def imported_by(*arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "campaign", *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_imports_no_numerics():
    modules = imported_by("--help")
    assert "typer" in modules
    assert not modules & {"numpy", "scipy", "xarray", "dask", "distributed", "pandas"}


def test_workers_import_nothing_that_only_reports_need():
    workers = "import sys, campaign.cluster.local.fork_preload; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", workers], capture_output=True, text=True).stdout.split()
    assert "campaign.run.search.measure" in modules
    assert not {"xarray", "pandas", "scipy", "zarr"}.intersection(modules)


def test_a_finished_campaign_starts_no_cluster(monkeypatch):
    submit_here(spec := ROOT / "tests/store/format_1/spec.toml", "s.zarr")
    monkeypatch.setattr("campaign.cluster.executors.connect", pytest.fail)
    result = cli("submit", spec, "--out", "s.zarr")
    assert (result.exit_code, "already holds" in result.stderr, "verdict" in result.stdout) == (0, True, True)


def test_list_shows_algorithms_windows_and_tests():
    assert all(word in cli("list").stdout for word in ("iterative_ipdft", "kaiser(beta)", "out_of_band", "harmonics"))
    assert "Highest harmonic in the model" in cli("list", "TLTFT").stdout
    assert "did you mean ramp" in cli("list", "rmp").stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["submit", "absent.toml"], "absent.toml does not exist"),
        (["submit", "."], "is not a file"),
        (["submit", "x.toml", "--workers", -1], "--workers must be 0 or more"),
        (["submit", "x.toml", "--workers", 2, "--scheduler", "tcp://127.0.0.1:1"], "give one of them"),
        *(([name, "."], "is not a result store") for name in ("status", "report", "dashboard", "replay")),
        (["report", ROOT / "tests/store/format_1/store.zarr", "--out", "."], "cannot write"),
        (["report", ROOT / "tests/store/format_1/store.zarr", "--standard", "1995"], "unknown edition"),
    ],
)
def test_bad_options_exit_with_2(arguments, words):
    result = cli(*arguments)
    assert (result.exit_code, words in result.stderr) == (2, True), result.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        ["report", "--out", "spec.toml", "--format", "table"],
        ["report", "--out", "table.xlsx"],
        ["report", "--out", "store.zarr/zarr.json"],
        ["replay", "--out", "event.csv"],
        ["dashboard", "--out", "own.py"],
    ],
)
def test_out_does_not_overwrite_a_campaigns_own_files(tmp_path, arguments):
    shutil.copytree(ROOT / "tests/store/format_1", tmp_path, dirs_exist_ok=True)
    before = files_of(tmp_path)
    assert (cli(arguments[0], "store.zarr", *arguments[1:]).exit_code, files_of(tmp_path)) == (2, before)
