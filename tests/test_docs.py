"""The manual's examples run, its generated page is current, and its links lead somewhere."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import nbclient
import nbformat
import pytest

import campaign
from campaign.cli.actions.list import reference_page
from campaign.plugins.packages import installed
from tests.helpers import ROOT, cli, needs, submit_here, worst, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """A folder with the demo's store, at one trial."""
    folder = tmp_path_factory.mktemp("demo")
    spec = tomllib.loads((ROOT / "specs/quick.toml").read_text())
    submit_here(spec | {"name": "quick", "trials": 1, "duration": 0.5}, folder / "results/quick.zarr")
    return folder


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


@pytest.mark.parametrize("page", ["docs/methods.md", "docs/spec.md"])
def test_the_example_specs_load(page):
    assert campaign.load_spec(tomllib.loads(blocks(page, "toml")[0])).records > 0


@pytest.mark.slow
def test_the_examples_on_the_demo_store_run(demo, monkeypatch):
    monkeypatch.chdir(demo)
    for line in blocks("docs/results.md", "sh")[0].splitlines():
        assert cli(*shlex.split(line)[1:]).exit_code == 0
    exec("\n".join(blocks("docs/results.md", "python")), scope := {})
    assert scope["worst"] > 0.01
    assert float(scope["plain_worst"]) == float(scope["worst"])


def follow(commands):
    """Run each line, with submit in this process and without Dask. Returns what the last one printed."""
    for line in commands.splitlines():
        _, command, *arguments = shlex.split(line)
        if command == "submit":
            arguments += ["--workers", 0]
        result = cli(command, *arguments)
        assert result.exit_code == 0, line
    return " ".join(result.output.split())


def test_the_readmes_first_commands_do_their_own_set_up():
    targets = re.findall(r"(?m)^make (\w+)", blocks("README.md", "sh")[0])
    assert targets == ["demo", "test"]
    for target in targets:
        assert re.search(rf"(?m)^{target}: \$\((PRODUCT|READY)\)$", (ROOT / "Makefile").read_text())


@pytest.mark.slow
def test_the_readmes_failure_lies_between_the_points():
    shutil.copytree(ROOT / "specs", "specs")
    follow(blocks("README.md", "sh")[2])
    assert Path("between-points.png").exists()
    said = follow("campaign report results/between-points.zarr")
    for words in ("The search found out_of_band FE of 10.7 mHz", "The grid has 9.40 mHz"):
        assert words in said and words in blocks("README.md", "text")[0]


@pytest.mark.slow
def test_the_guide_to_comparing_methods_runs():
    spec, beyond = blocks("docs/methods.md", "toml")
    write(Path("methods.toml"), spec)
    run, page = blocks("docs/methods.md", "sh")
    assert "verdict FAIL pass FAIL FAIL" in follow(run)
    follow(page)
    assert len(campaign.load_spec(tomllib.loads(spec + beyond)).groups) == 2


@pytest.mark.slow
def test_the_guide_to_testing_code_runs():
    """On the one test that it replays, in place of the suite."""
    shutil.copy(ROOT / "examples/own_estimator/my_pmu.py", ".")
    init, *rest = blocks("docs/own-code.md", "sh")
    follow(init)
    write(Path("my_pmu.toml"), blocks("docs/own-code.md", "toml")[0] + '[[test]]\nkind = "frequency"\n')
    follow("".join(rest))
    assert Path("worst.csv").exists()


@pytest.mark.slow
def test_the_papers_study_of_bias_and_variance_runs():
    examples = [block for block in blocks("docs/paper.md", "python") if "campaign.estimate(" in block]
    exec("\n".join(examples), scope := {})
    assert scope["error"].shape == (10, 50)
    assert abs(scope["bias"]) + scope["variance"] ** 0.5 < 0.05 and 0 < scope["worst_tve"] < 1


def test_pages_that_the_code_names_exist():
    files = [*(ROOT / "campaign").rglob("*.py"), *(ROOT / "specs").rglob("*.toml")]
    named = {name for file in files for name in re.findall(r"docs/[\w-]+\.md", file.read_text("utf-8"))}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


@pytest.mark.slow
def test_the_notebook_runs(demo):
    notebook = nbformat.read(ROOT / "dashboards/explore.ipynb", 4)
    (demo / "dashboards").mkdir(exist_ok=True)
    nbclient.execute(notebook, cwd=demo / "dashboards")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3


def test_the_batched_example_runs_from_an_entry_point(tmp_path, monkeypatch):
    write(tmp_path / "my_package.py", blocks("docs/plugins.md", "python")[-1])
    write(tmp_path / "my_package-1.dist-info/METADATA", "Name: my-package\nVersion: 1\n")
    write(Path("my_package-1.dist-info/entry_points.txt"), "[campaign.estimators]\nmy_dft = my_package:MyDft\n")
    monkeypatch.syspath_prepend(tmp_path)
    installed.cache_clear()
    try:
        assert worst("my_dft", {"kind": "frequency", "frequency": 50})["tve"] < 1e-9
        assert worst("my_dft", "latency")["latency"] == 15 / 800  # measured: Hann's last weight is zero
    finally:
        installed.cache_clear()


@needs("arm-none-eabi-gcc")
def test_the_firmware_guides_slowest_clock_keeps_up_and_the_next_does_not():
    """On the tests that the clock bears on. `make bench-target` runs the whole suite on each core."""
    shutil.copytree(ROOT / "examples/firmware", ".", dirs_exist_ok=True)
    for spec, block in zip(("host.toml", "cores.toml"), blocks("docs/firmware.md", "toml"), strict=True):
        assert block in Path(spec).read_text()
    spec = tomllib.loads(Path("clocks.toml").read_text())
    spec["estimator"][0]["build"]["clock"] = [0.5e6, 1e6]
    tests = [{"kind": "ramp", "rate": 1, "span": 0.2}, {"kind": "latency"}]
    rows = campaign.summarize(campaign.submit(spec | {"test": tests}, workers=0))
    failed = rows[rows["verdict"] == "fail"]
    assert set(failed["estimator"]) == {"pmu cortex-m4f 0.5MHz"} and "load" in set(failed["metric"])
    assert rows["load"].min() == pytest.approx(0.63, abs=0.01)


@pytest.mark.slow
def test_the_guide_to_signals_runs():
    write(Path("swing.py"), blocks("docs/signals.md", "python")[0])
    for number, text in enumerate(blocks("docs/signals.md", "toml")):
        result = cli("submit", write(Path(f"s{number}.toml"), text), "--workers", 0, "--require-pass")
        assert result.exit_code == 0, result.output
    names = campaign.open_results("results/s0.zarr")["P/50fps"].children
    assert all(f"`{name}`" in (ROOT / "docs/signals.md").read_text("utf-8") for name in names)
