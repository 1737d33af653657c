"""The README's example, the tutorial and every guide, followed as tests/guides.py describes."""

import io
import re
import shutil
import subprocess
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest
from matplotlib import pyplot

import campaign
from tests.guides import blocks, blocks_of, follow, run
from tests.helpers import ROOT, cli, needs, submit_here

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("short_long_runs")]

TUTORIAL_FUNCTION = blocks("docs/tutorial.md", "python")[0]
SHORT_TEST = {"kind": "frequency", "frequency": [48, 52], "duration": 0.2}


def test_every_guide_is_followed_here():
    guides = (ROOT / "docs/index.md").read_text("utf-8").split("## Guides")[1].split("## Reference")[0]
    pages = re.findall(r"\(([\w-]+\.md)\)", guides)
    assert pages and [page for page in pages if f'follow("docs/{page}"' not in Path(__file__).read_text()] == []


def test_the_readme():
    follow("README.md")
    assert Path("dashboards/spec/index.html").exists()


def test_the_tutorial():
    follow("docs/tutorial.md")
    assert Path("fe.png").exists() and Path("my_pmu.html").exists()
    assert (ROOT / "examples/own_estimator/my_pmu.py").read_text().endswith(TUTORIAL_FUNCTION)


def test_own_code():
    Path("my_pmu.py").write_text(TUTORIAL_FUNCTION)
    printed, _ = follow("docs/own-code.md", tests=[SHORT_TEST])
    assert " ".join(blocks("docs/own-code.md", "text")[0].split()) in printed
    assert Path("worst.csv").exists() and "cumtime" in printed


@needs("arm-none-eabi-gcc")
def test_firmware():
    """On the tests that the clock bears on. `make bench-target` runs the whole suite on each core."""
    shutil.copytree(ROOT / "examples/firmware", ".", dirs_exist_ok=True)
    for spec, block in zip(("host.toml", "cores.toml"), blocks("docs/firmware.md", "toml"), strict=True):
        assert block in Path(spec).read_text()
    follow("docs/firmware.md", tests=[{"kind": "ramp", "rate": 1, "span": 0.2}, {"kind": "latency"}])
    rows = campaign.summarize(campaign.open_results("results/clocks.zarr"))
    failed = rows[rows["verdict"] == "fail"]
    assert {label.split()[-1] for label in failed["estimator"]} == {"0.25MHz", "0.5MHz"}
    assert rows.loc[rows["estimator"].str.endswith(" 1MHz"), "load"].min() == pytest.approx(0.63, abs=0.01)


def test_methods():
    printed, _ = follow("docs/methods.md")
    assert "verdict FAIL FAIL FAIL FAIL" in printed


def test_signals():
    follow("docs/signals.md")
    names = campaign.open_results("results/compound.zarr")["P/50fps"].children
    assert all(f"`{name}`" in (ROOT / "docs/signals.md").read_text("utf-8") for name in names)


@needs("cc")
def test_design_of_the_shortest_filter():
    """On a real cluster, unlike the other designs of the tests."""
    follow("docs/design.md", "Design the shortest filter", stand_ins={"--out my_pmu": "--out my_pmu --workers 2"})
    assert len(Path("my_pmu/taps.csv").read_text().split()) == 107
    with_added_tests = tomllib.loads(blocks("docs/design.md", "toml")[1])
    assert len(campaign.load_spec(with_added_tests, estimators=[{"algorithm": "dft"}]).groups) == 2


def test_design_from_candidates():
    def listed(*options):
        return pd.read_csv(io.StringIO(cli("best", store, *options, "--format", "csv").stdout))

    follow("docs/design.md", "Which of my candidates is the shortest?")
    store = "results/shortest.zarr"
    assert listed("--maximize", "length")["length"].tolist() == [191, 187]
    assert listed("--minimise", "latency")["latency"].tolist() == pytest.approx([95 / 800, 97 / 800])
    assert listed("--minimise", "sampling_rate")["tightest_ratio"].is_monotonic_increasing

    spec = tomllib.loads(Path("shortest.toml").read_text())
    spec["estimator"][0]["length"] = [185, 187, 189, 191]
    submit_here(spec, store, screen=True, most_units=0)
    printed = run(f"campaign best {store} --minimise length --latest")
    assert "could be better:\n- fir_flat_top length=185: incomplete" in printed and "length=189" not in printed


def test_design_of_the_hardware():
    printed, _ = follow("docs/design.md", "How poor may the hardware be?")
    assert re.search(r"tightest test ─+ 2e-05 ", printed.rpartition("1 of 2 compliant")[2])


@needs("pdflatex")
def test_paper():
    follow("docs/paper.md")
    assert subprocess.run(["pdflatex", "-interaction=batchmode", "main"], capture_output=True).returncode == 0
    assert re.findall("Overfull.*", Path("main.log").read_text("latin-1")) == []


def test_python():
    _, found = follow("docs/python.md")
    pyplot.close("all")
    assert float(found["plain_worst"]) == float(found["worst"]) > 0
    assert found["error"].shape == (10, 50)
    assert abs(found["bias"]) + found["variance"] ** 0.5 < 0.05 and 0 < found["worst_tve"] < 1


@needs("git")
def test_regression():
    run("git init -q")
    Path("pmu.py").write_text(TUTORIAL_FUNCTION)
    assert follow("docs/regression.md").variables["regressions"].empty

    submit, compare = blocks("docs/regression.md", "sh")[1].splitlines()
    Path("pmu.py").write_text(TUTORIAL_FUNCTION.replace("np.sqrt(2)", "undefined"))
    submit_here("gate.toml", "results/gate.zarr", refresh=True)
    assert cli(*compare.split()[1:]).exit_code == 1

    Path("pmu.py").write_text(TUTORIAL_FUNCTION)
    run(submit)
    Path("pmu.py").write_text(TUTORIAL_FUNCTION.replace("np.sqrt(2)", "1.03 * np.sqrt(2)"))
    printed = run(submit)
    assert "worse: firmware frequency TVE" in printed and "gate.before-refresh-2.zarr" in printed
    assert cli(*compare.split()[1:]).exit_code == 1
    assert [case.get("name") for case in ElementTree.parse("compare.xml").findall(".//failure/..")] == ["frequency tve"]
    assert "before the refresh" not in run("campaign submit gate.toml")


@needs("cc")
def test_device(monkeypatch):
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.chdir("examples/exported")
    printed, _ = follow("docs/device.md", tests=[SHORT_TEST, {"kind": "phase_step", "shifts": 2}, {"kind": "latency"}])
    assert "board is a device" in printed


def test_cluster():
    """The job array's script runs for each share in turn, in place of SLURM. The adaptive cluster needs SLURM too."""
    shutil.copy(ROOT / "examples/cluster.toml", ".")
    (script,) = [block.text for block in blocks_of("docs/cluster.md") if "share.sh" in block.lead]
    job = script.replace("\\\n", "").splitlines()[-1].replace("$SLURM_CPUS_PER_TASK", "0").replace("1000", "8")
    array = "\n".join(job.replace("$SLURM_ARRAY_TASK_ID", str(task)) for task in range(1, 9))
    stand_ins = {
        "--trials 1000": "--trials 8",
        "sbatch --wait share.sh": array,
        blocks("docs/cluster.md", "python")[0]: "",
    }
    printed, _ = follow("docs/cluster.md", tests=[SHORT_TEST], stand_ins=stand_ins)
    assert "#SBATCH" in printed and "already holds all" in printed
