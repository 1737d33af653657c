"""The reference pages' and the docstrings' examples run, the generated page is current, and links lead somewhere."""

import doctest
import re
import shutil
import tomllib
from pathlib import Path

import nbclient
import nbformat
import pytest
from matplotlib import pyplot

import campaign
from campaign.cli.actions.list import reference_page
from campaign.plugins.packages import installed
from tests.guides import blocks, follow
from tests.helpers import ROOT, submit_here, worst, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_reference_page_is_current():
    assert (ROOT / "docs/reference.md").read_text("utf-8") == reference_page(), "run: make docs"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]+))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", ["docs/spec.md", "docs/design-code.md"])
def test_the_example_specs_load(page):
    spec = {"estimator": {"algorithm": "dft"}} | tomllib.loads(blocks(page, "toml")[0])
    assert campaign.load_spec(spec).records > 0


@pytest.mark.slow
def test_the_examples_and_the_notebook_run_on_the_demo_store():
    spec = tomllib.loads((ROOT / "specs/quick.toml").read_text())
    submit_here(spec | {"name": "quick", "trials": 1, "duration": 0.5}, "results/quick.zarr")
    follow("docs/results.md")
    assert all(Path(name).exists() for name in ("table.tex", "vector.mat", "quick.html", "quick.zip"))

    notebook = nbformat.read(ROOT / "dashboards/explore.ipynb", 4)
    Path("dashboards").mkdir(exist_ok=True)
    nbclient.execute(notebook, cwd="dashboards")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3


def test_the_readmes_make_commands_do_their_own_set_up():
    targets = re.findall(r"(?m)^make (\w+)", blocks("README.md", "console")[0])
    assert targets == ["demo", "test"]
    for target in targets:
        assert re.search(rf"(?m)^{target}: \$\((PRODUCT|READY)\)$", (ROOT / "Makefile").read_text())


@pytest.mark.slow
def test_a_failure_lies_between_the_points():
    shutil.copytree(ROOT / "specs", "specs")
    follow("docs/compliance.md")
    assert Path("between-points.png").exists()


@pytest.mark.parametrize("name", campaign.__all__)
def test_each_public_name_has_an_example_that_runs_and_is_in_the_reference(name):
    docstring = getattr(campaign, name).__doc__
    examples = doctest.DocTestParser().get_doctest(docstring, {"__name__": "__main__"}, name, None, None)
    failed, tried = doctest.DocTestRunner().run(examples)
    pyplot.close("all")
    assert tried and not failed
    assert f"::: campaign.{name}\n" in (ROOT / "docs/python-reference.md").read_text("utf-8")


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {campaign.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_pages_that_the_code_names_exist():
    files = [*(ROOT / "campaign").rglob("*.py"), *(ROOT / "specs").rglob("*.toml")]
    named = {name for file in files for name in re.findall(r"docs/[\w-]+\.md", file.read_text("utf-8"))}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_batched_example_runs_from_an_entry_point(tmp_path, monkeypatch):
    *definitions, _, _, _ = doctest.DocTestParser().get_examples(campaign.Algorithm.__doc__)
    write(tmp_path / "my_package.py", "".join(example.source for example in definitions))
    write(tmp_path / "my_package-1.dist-info/METADATA", "Name: my-package\nVersion: 1\n")
    write(Path("my_package-1.dist-info/entry_points.txt"), "[campaign.estimators]\nmy_dft = my_package:MyDft\n")
    monkeypatch.syspath_prepend(tmp_path)
    installed.cache_clear()
    try:
        assert worst("my_dft", {"kind": "frequency", "frequency": 50})["tve"] < 1e-9
        assert worst("my_dft", "latency")["latency"] == 15 / 800  # measured: Hann's last weight is zero
    finally:
        installed.cache_clear()
