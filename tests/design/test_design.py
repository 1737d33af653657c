"""The programme against the suite's own errors, and the command from a spec to C code."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import campaign
from campaign.design import prove
from campaign.design.files import conditions_table, taps_table, write_design
from campaign.design.forms import Designer
from campaign.design.shortest import shortest
from campaign.design.target import Target
from campaign.spec.load import load_waveforms
from tests.helpers import cli, command, needs, records, write

CLASS_P = 'class = "P"\nsampling_rate = 800\n'


def target_of(**keys):
    return Target.of(load_waveforms({"class": "P", "sampling_rate": 800} | keys))


@pytest.mark.slow
@pytest.mark.parametrize(("form", "most"), [("single", 107), ("bank", 81)])
def test_class_m_is_as_short_as_a_separate_linear_programme_found(form, most):
    assert len(shortest(target_of(**{"class": "M"}), form, 0.01, 5, print).taps) <= most


@needs("cc")
@pytest.mark.parametrize(("form", "phases"), [("single", 1), ("single", 3), ("bank", 1), ("bank", 3)])
def test_the_c_code_equals_the_taps_and_both_keep_the_programmes_ratio(tmp_path, form, phases):
    target = target_of(phases=phases, acquisition={"anti_alias": {"order": 2, "cutoff": 600}})
    design = Designer(target, 41).design(form, 0.8)
    write_design(tmp_path, design.taps, target, double=phases == 3)
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-DPMU_CAMPAIGN"]
    subprocess.run(["cc", *flags, "-fsyntax-only", "pmu.c"], cwd=tmp_path, check=True)
    with (tmp_path / "spec.toml").open("a") as file:
        file.write('[[test]]\nkind = "frequency"\nduration = 0.2\n[[test]]\nkind = "ramp"\n')
    spec = campaign.load_spec(tmp_path / "spec.toml")
    found = records(spec)
    for group in spec.groups:
        taps, code = (found[group.test.path, label] for label in ("taps", "C code"))
        for metric, limit in group.limits.items():
            assert taps[metric].max() / limit <= 1.01 * design.ratio <= 0.81
            np.testing.assert_allclose(code[metric], taps[metric], atol=limit * (1e-6 if phases == 3 else 0.02))


@pytest.mark.slow
@pytest.mark.parametrize(("form", "phases", "drift", "length"), [("single", 3, 3, 55), ("bank", 1, 5, 63)])
def test_the_jump_of_a_drifting_clock_is_allowed_for(tmp_path, form, phases, drift, length):
    drifting = target_of(phases=phases, acquisition={"clock_drift": drift})

    def worst_ratio(design):
        np.savetxt(tmp_path / "taps.csv", design.taps, delimiter=",")
        estimator = taps_table(design.taps, str(tmp_path / "taps.csv"))
        tests = [{"kind": "frequency"}, {"kind": "ramp"}]
        spec = campaign.load_spec(conditions_table(drifting) | {"estimator": estimator, "test": tests, "trials": 8})
        found = {path: values for (path, _), values in records(spec).items()}
        return max(found[g.test.path][m].max() / limit for g in spec.groups for m, limit in g.limits.items())

    design = Designer(drifting, length).design(form, None)
    assert worst_ratio(design) <= 1.01 * design.ratio < 1  # the programme is exact only to first order
    assert worst_ratio(Designer(target_of(phases=phases), 37).design(form, None)) > 1


@pytest.mark.parametrize(
    ("text", "options", "status", "words"),
    [
        (CLASS_P, ["--margin", "10"], 2, "as in 0.1 or 10%"),
        (CLASS_P, ["--length", "40"], 2, "give an odd number"),
        (CLASS_P, ["--form", "banks"], 2, "did you mean bank"),
        ('class = ["P", "M"]\nsampling_rate = 800', [], 2, "class: the spec has M and P"),
        (CLASS_P, ["--length", "15"], 1, "these changes:\n- --length 35\n"),
        (CLASS_P + 'test = {kind = "ramp", limits = {fe = 1e-3}}', ["--length", "15"], 1, "[[test]]: not used"),
        (CLASS_P + "acquisition = {clock_offset = 4e-5}", [], 1, "TVE in the"),
    ],
)
def test_what_cannot_be_designed_is_explained_and_writes_nothing(tmp_path, text, options, status, words):
    result = cli("design", write(tmp_path / "s.toml", text), "--out", tmp_path / "out", *options)
    assert (result.exit_code, words in result.stderr, (tmp_path / "out").exists()) == (status, True, False), (
        result.stderr
    )


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ("acquisition.clock_offset = 4e-5", ["tighter tolerances (tried with none)"]),  # 31.8 us alone is 1 % of TVE
        ("acquisition.snr_db = 40", ["less noise, jitter and rounding (tried with none)"]),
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
    assert "[[test]]" not in result.stderr


def test_if_no_single_change_helps_the_changes_tried_are_listed(tmp_path):
    spec = write(tmp_path / "s.toml", CLASS_P + "acquisition = {clock_offset = 4e-5, snr_db = 40}")
    result = cli("design", spec, "--out", tmp_path / "out")
    assert result.exit_code == 1 and "None of these changes is enough alone:\n- --form bank" in result.stderr


@pytest.mark.parametrize("form", ["single", "bank"])
def test_the_taps_make_up_for_the_anti_alias_filters_delay(form):
    """A Butterworth filter of order 4 delays by 2.613 / (2 pi cutoff), which 2 Hz off nominal is 1.7 % of TVE here."""
    target = target_of(acquisition={"anti_alias": {"order": 4, "cutoff": 300}})
    design = Designer(target, 41).design(form, None)
    t = (20 - np.arange(41)) / 800  # an impulse response begins with the newest sample's weight
    for deviation in (-2, 2):
        gain = design.taps[:, 0] @ np.exp(2j * np.pi * deviation * t)
        assert abs(gain * np.exp(-1j * deviation * 2.613 / 300) - 1) < 0.01


def test_the_users_own_files_are_not_replaced(tmp_path):
    spec = write(tmp_path / "spec.toml", CLASS_P)
    assert "not an earlier design" in cli("design", spec, "--out", tmp_path).stderr
    assert spec.read_text() == CLASS_P


@needs("cc")
@pytest.mark.slow
def test_a_design_is_compliant_as_taps_and_as_c_code():
    write(Path("s.toml"), CLASS_P)
    done = command("design", "s.toml", "--out", "pmu", "--form", "bank", "--margin", "10%")
    assert done.returncode == 0 and "reference_p" in done.stdout, done.stderr
    assert {path.name for path in Path("pmu").iterdir()} == {"taps.csv", "pmu.c", "pmu.h", "spec.toml", "results.zarr"}
    assert cli("report", "pmu/results.zarr", "--require-compliant").exit_code == 0


@needs("cc")
@pytest.mark.slow
def test_a_proposal_that_the_suite_fails_gives_way_to_a_longer_and_tighter_one(tmp_path, monkeypatch):
    asked, said = [], []

    def too_short_at_first(target, form, margin, at_least, say):
        asked.append((margin, at_least))
        if len(asked) == 1:
            return Designer(target, 21).design(form, None)._replace(ratio=0.5)
        return shortest(target, form, margin, at_least, say)

    monkeypatch.setattr(prove, "shortest", too_short_at_first)
    proven = prove.design_into(tmp_path / "pmu", target_of(), "single", 0.1, None, said.append)
    assert asked == [(0.1, 5), (pytest.approx(0.19), 23)]
    assert any(line.startswith('The suite rejects 21 taps: the verdict on the taps is "fail"') for line in said)
    assert len(np.loadtxt(tmp_path / "pmu/taps.csv")) == len(proven.design.taps) > 21
