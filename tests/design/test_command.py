"""`campaign design`, from a spec to C code with a verdict."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from campaign.cluster.connection import ClusterOptions
from campaign.design import prove
from campaign.design.files import MARK
from campaign.design.folder import DesignFolder
from campaign.design.forms import Designer
from campaign.design.request import Request
from campaign.design.shortest import shortest
from tests.design.firmware import target_of
from tests.helpers import cli, needs, write

pytestmark = pytest.mark.usefixtures("short_long_runs")

CLASS_P = 'class = "P"\nsampling_rate = 800\n'
CODES = "acquisition.adc_bits = 14\n"
FILES = {"taps.csv", "spec.toml", "results.zarr", "pmu.c", "pmu.h", "pmu_self_test.c", "pmu_campaign.c"}


@pytest.mark.parametrize(
    ("text", "options", "status", "words"),
    [
        (CLASS_P, ["--margin", "10"], 2, "as in 0.1 or 10%"),
        (CLASS_P, ["--length", "40"], 2, "give an odd number"),
        (CLASS_P, ["--form", "banks"], 2, "did you mean bank"),
        ('class = ["P", "M"]\nsampling_rate = 800', [], 2, "class: the spec has M and P"),
        (CLASS_P, ["--length", "15"], 1, "these changes:\n- --length 35\n"),
        (CLASS_P + 'test = {kind = "ramp", limits = {fe = 1e-5}}', ["--length", "15"], 1, "in the added_ramp test"),
        (CLASS_P + 'test = {kind = "offset"}', ["--length", "15"], 1, "[[test]] 1: it has no limits"),
        (CLASS_P + 'test = {kind = "dip", limits = {fe = 9}}', ["--length", "15"], 1, "not shaped for this kind"),
        (CLASS_P + CODES + 'test = {kind = "magnitude", quantity = "current"}', [], 2, "as in adc_range = 2.1"),
        ('class = "M"\nsampling_rate = 1e6', [], 2, "sampling_rate: at 1,000,000 samples/s"),
        (CLASS_P, ["--integer"], 2, "as in adc_bits = 12"),
        (CLASS_P, ["--each-phase"], 2, "add phases = 3"),
        (CLASS_P, ["--name", "my pmu"], 2, "as in --name voltage_pmu"),
        (CLASS_P, ["--clock", "48e6"], 2, "as in --target cortex-m4f"),
        (CLASS_P, ["--target", "cortex-m4f", "--clock", "48"], 2, "for 48 MHz, write 48e6"),
        (CLASS_P, ["--target", "cortex-m9"], 2, "did you mean cortex-m"),
        (CLASS_P + "acquisition = {clock_offset = 4e-5}", [], 1, "TVE in the"),
    ],
)
def test_what_cannot_be_designed_is_explained_and_writes_nothing(tmp_path, text, options, status, words):
    result = cli("design", write(tmp_path / "s.toml", text), "--out", tmp_path / "out", *options)
    assert (result.exit_code, words in result.stderr, (tmp_path / "out").exists()) == (status, True, False), (
        result.stderr
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ("acquisition.clock_offset = 4e-5", ["tighter tolerances (tried with none)"]),  # 31.8 us alone is 1 % of TVE
        ("acquisition.snr_db = 40", ["less noise, jitter and rounding (tried with none)"]),
        ('test = {kind = "ramp", limits = {tve = 1e-9}}', ["looser limits in [[test]] 1 (tried with none)"]),
        ("reporting_rate = 100\nphases = 3", ["--form bank", "reporting_rate = 50"]),
        (
            "acquisition.anti_alias = {order = 4, cutoff = 300, calibrated = false}",
            ["calibrated = true", 'a better anti-alias filter (tried with "ideal")'],
        ),
    ],
)
def test_only_a_change_that_lets_a_design_fit_is_advised(tmp_path, keys, advice):
    result = cli("design", write(tmp_path / "s.toml", CLASS_P + keys), "--out", tmp_path / "out")
    assert result.stderr.split("any one of these changes:\n")[1].splitlines() == [f"- {line}" for line in advice]


@pytest.mark.slow
def test_if_no_single_change_helps_the_changes_tried_are_listed(tmp_path):
    spec = write(tmp_path / "s.toml", CLASS_P + "acquisition = {clock_offset = 4e-5, snr_db = 40}")
    result = cli("design", spec, "--out", tmp_path / "out")
    assert result.exit_code == 1 and "None of these changes is enough alone:\n- --form bank" in result.stderr


def test_out_is_checked_before_any_work(tmp_path):
    spec = write(tmp_path / "spec.toml", CLASS_P)
    for out, words in ((tmp_path, "not an earlier design"), (spec / "pmu", "cannot write there")):
        result = cli("design", spec, "--out", out)
        assert (result.exit_code, words in result.stderr, "taps" in result.stderr) == (2, True, False)
    assert spec.read_text() == CLASS_P and list(tmp_path.iterdir()) == [spec]


@needs("cc")
@pytest.mark.slow
def test_a_design_covers_tags_between_samples_the_current_range_and_each_phase():
    keys = 'class = "P"\nnominal_frequency = 60\nsampling_rate = 990\nphases = 3\n'
    write(Path("s.toml"), keys + 'test = {kind = "magnitude", quantity = "current"}')
    done = cli("design", "s.toml", "--out", "pmu", "--form", "bank", "--margin", "10%", "--each-phase", "--workers", 0)
    assert done.exit_code == 0 and "reference_p" in done.stdout, done.stderr
    assert "into pmu/results.zarr" in done.stderr and "unfinished" not in done.stderr
    assert {path.name for path in Path("pmu").iterdir()} == FILES | {"each_phase.toml", "each_phase.zarr"}
    report = cli("report", "pmu/results.zarr", "--require-compliant")
    assert report.exit_code == 0 and "was not tested" not in report.stdout
    assert cli("report", "pmu/each_phase.zarr", "--require-compliant").exit_code == 0
    assert "already holds all" in cli("submit", "pmu/spec.toml", "--out", "pmu/results.zarr", "--workers", 0).stderr


@needs("arm-none-eabi-gcc")
@pytest.mark.slow
def test_integer_code_gets_its_verdict_and_its_cost_on_a_target():
    write(Path("s.toml"), CLASS_P + CODES + "phases = 3\nacquisition.channel_delay = {b = 1e-4, c = 2e-4}")
    options = ["--name", "v", "--integer", "--target", "m0plus", "--clock", 48e6, "--workers", 0]
    done = cli("design", "s.toml", "--out", "v", *options)
    assert done.exit_code == 0, done.stderr
    cost = dict(line.split()[:2] for line in done.stdout.split("On a Cortex-M0+:\n")[1].split("\n\n")[0].splitlines())
    assert list(cost) == ["instructions", "load", "latency", "flash", "RAM", "stack"]
    assert float(cost["load"]) == pytest.approx(int(cost["instructions"].replace(",", "")) * 1.5 * 50 / 48e6, rel=0.01)
    assert re.search(rf"latency \(ms\) +{cost['latency']} ", done.stdout)
    (table,) = tomllib.loads(Path("v/spec.toml").read_text())["estimator"]
    assert table["build"]["target"] == "cortex-m0plus" and "float" not in Path("v/v.c").read_text()


@needs("arm-none-eabi-gcc")
@pytest.mark.slow
@pytest.mark.parametrize("rate", [800, 825])
def test_a_processor_that_is_too_slow_ends_the_search_and_is_told_the_clock_it_needs(rate):
    write(Path("s.toml"), f'class = "P"\nsampling_rate = {rate}\nphases = 3\n{CODES}')
    result = cli("design", "s.toml", "--out", "v", "--integer", "--target", "m3", "--clock", 1e5, "--workers", 0)
    assert (result.exit_code, result.stderr.count("Testing"), Path("v").exists()) == (1, 1, False)
    assert "a Cortex-M3 at 0.1 MHz is too slow" in result.stderr and "at least --clock 1e6" in result.stderr


@needs("cc")
@pytest.mark.slow
def test_a_rejected_proposal_gives_way_to_a_tighter_one_and_an_interrupted_design_goes_on(monkeypatch):
    asked, said, out = [], [], Path("pmu")

    def too_short_at_first(target, form, margin, at_least, say, solve):
        asked.append((margin, at_least))
        if at_least == 5:
            return Designer(target, 21).design(form, None)._replace(ratio=0.5)
        return shortest(target, form, margin, at_least, say, solve)

    def interrupt_the_second_trial(line):
        said.append(line)
        if sum(line.startswith("Testing") for line in said) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(prove, "shortest", too_short_at_first)
    request, here = Request(target_of()), ClusterOptions(workers=0)
    with pytest.raises(KeyboardInterrupt):
        prove.design_into(out, request, here, interrupt_the_second_trial)
    assert asked == [(0.1, 5), (pytest.approx(0.19), 23)]
    assert any(line.startswith('The suite rejects 21 taps: the verdict on the taps is "fail"') for line in said)
    assert [path.name for path in out.iterdir()] == ["unfinished-design"]

    monkeypatch.setattr(prove, "solver", lambda *_: pytest.fail)  # every length has been solved
    proven = prove.design_into(out, request, here, said.append)
    assert len(np.loadtxt(out / "taps.csv")) == len(proven.design.taps) > 21
    assert {path.name for path in out.iterdir()} == FILES


def test_an_earlier_design_of_another_name_is_kept_whole():
    mark = f"/* {MARK} */"
    earlier = {"spec.toml": f'# {MARK}\nalgorithm = "volts_campaign.c:estimate"', "volts.c": mark, "volts.h": mark}
    for name, text in (earlier | {"mine.c": mark}).items():
        write(Path("out", name), text)
    folder = DesignFolder(Path("out"), ["spec.toml", "amps.c"])
    folder.deliver(write(folder.for_trial() / "amps.c", mark).parent, print)
    assert {path.name for path in Path("out").iterdir()} == {"amps.c", "mine.c", "earlier-1"}
    assert {path.name for path in Path("out/earlier-1").iterdir()} == earlier.keys()


def test_a_custom_tests_axes_are_not_taken_for_keys_of_other_kinds():
    write(Path("own.py"), "def phasor(t, file, magnitude):\n    return 1 + 0 * t\n")
    test = 'test = {kind = "custom", signal = "own.py", file = [1, 2], magnitude = 5, limits = {tve = 1}}'
    result = cli("design", write(Path("s.toml"), CLASS_P + CODES + test), "--out", "out", "--length", 15)
    assert result.exit_code == 1 and result.stderr.index("times their limits") < result.stderr.index("Trying")
