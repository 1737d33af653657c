"""What was written against a release keeps working: commits e3f90f1, d28116c and 7f90f46 (store formats 1 to 3).

Each format's folder `release` holds a script, and the specs and examples that were new or changed in that commit.
What the commit made of them is in program.json and interface.json. None of these files is ever edited.
"""

import inspect
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import typer

import campaign
from campaign.cli.app import app
from campaign.cluster.batch.jobs import read_cluster_file
from tests.helpers import needs

RELEASES = {
    "e3f90f1": Path(__file__).with_name("format_1") / "release",
    "d28116c": Path(__file__).with_name("format_2") / "release",
    "7f90f46": Path(__file__).with_name("format_3") / "release",
}


def each_released(part):
    """Parametrize a test with every entry in this part of each release's interface.json."""
    cases = [
        pytest.param(release, name, released, id=f"{release}-{name}")
        for release, folder in RELEASES.items()
        for name, released in json.loads((folder / "interface.json").read_text())[part].items()
    ]
    return pytest.mark.parametrize(("release", "name", "released"), cases)


@pytest.fixture(scope="module")
def checkouts(tmp_path_factory):
    """Each release's files, copied over those of the releases before it."""
    root, earlier = tmp_path_factory.mktemp("releases"), []
    for release, folder in RELEASES.items():
        earlier.append(folder)
        for source in earlier:
            shutil.copytree(source, root / release, dirs_exist_ok=True)
    return root


@each_released("specs")
def test_a_released_spec_asks_for_the_same_work(checkouts, release, name, released):
    spec = campaign.load_spec(checkouts / release / name)
    found = {g.test.path: [len(g.points), *(f"{e.key} {e.label}" for e in g.estimators)] for g in spec.groups}
    assert {"records": spec.records, "groups": found} == released


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_cluster_file_asks_for_the_same_jobs(release):
    options = read_cluster_file(RELEASES[release] / "examples/cluster.toml").options
    assert (options["cores"], options["processes"], options["walltime"]) == (16, 16, "04:00:00")


@each_released("arguments")
def test_released_arguments_keep_their_names_and_order(release, name, released):
    parameters = list(inspect.signature(getattr(campaign, name)).parameters.values())
    kept = [parameter for parameter in parameters if parameter.name in released]
    assert [parameter.name for parameter in kept] == released
    for new in (parameter for parameter in parameters if parameter not in kept):
        assert new.default is not new.empty
        assert new.kind is new.KEYWORD_ONLY or parameters.index(new) >= len(released)


@each_released("flags")
def test_released_flags_are_still_there(release, name, released):
    parameters = typer.main.get_command(app).commands[name].params
    assert {flag for parameter in parameters for flag in parameter.opts + parameter.secondary_opts} >= set(released)


@pytest.mark.parametrize(
    "release",
    [
        "e3f90f1",
        pytest.param("d28116c", marks=pytest.mark.slow),
        pytest.param("7f90f46", marks=[pytest.mark.slow, needs("cc")]),
    ],
)
def test_a_released_program_finds_the_same_on_a_real_cluster(release):
    """Tables and files may gain columns. The tolerance is for noise, whose rounding differs between processors."""
    folder = RELEASES[release]
    done = subprocess.run([sys.executable, folder / "program.py"], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    found, released = json.loads(done.stdout), json.loads((folder / "program.json").read_text())
    for file, columns in released.pop("columns", {}).items():
        assert [column for column in found["columns"][file] if column in columns] == columns, file
    for name, value in released.items():
        if isinstance(value, dict):
            ours, theirs = pd.DataFrame(**found[name]), pd.DataFrame(**value)
            pd.testing.assert_frame_equal(ours[theirs.columns], theirs, rtol=1e-5, obj=name)
        else:
            assert found[name] == (pytest.approx(value, rel=1e-5) if isinstance(value, float) else value), name
