"""An estimator run outside scores as under submit, and no fault in its replies can pass."""

import copy
import math

import numpy as np
import pytest

import campaign
from campaign.standard.registry import KINDS
from tests import frames
from tests.device.outside import START, START_TEXT, answers, exported, frames_of, write_folder, write_log
from tests.helpers import WOBBLE, cli, files_of, spec_of, submit_here, write

TONES = {"kind": "frequency", "frequency": [49.3, 50.7], "duration": 0.2}
SPEC = spec_of("tft", TONES, trials=1, search="off")
EVENT = {"shifts": 2, "duration": 0.3}
EVERY_KIND = [
    TONES,
    {"kind": "magnitude", "magnitude": 0.8},
    {"kind": "phase", "angle": 1.0},
    {"kind": "harmonic", "order": 3},
    {"kind": "out_of_band", "frequency": 50, "interferer": 20},
    {"kind": "amplitude_modulation", "modulation_frequency": 2},
    {"kind": "phase_modulation", "modulation_frequency": 2},
    {"kind": "combined_modulation", "modulation_frequency": 2},
    {"kind": "ramp", "rate": 1, "span": 0.3},
    {"kind": "magnitude_step", "size": 0.1, **EVENT},
    {"kind": "phase_step", "size": 0.2, **EVENT},
    {"kind": "frequency_step", "size": 0.5, **EVENT},
    {"kind": "rocof_step", "size": 1, **EVENT},
    {"kind": "dip", "depth": 0.5, "length": 0.1, **EVENT},
    {"kind": "unbalance", "magnitude": 0.9, "angle": 0.1},
    {"kind": "distortion", "harmonics": {"3": 0.05}},
    {"kind": "offset", "level": 0.1},
    {"kind": "trajectory", "file": "path.csv"},
    WOBBLE | {"duration": 0.3, "jumps": 0.1, "exclusion": 0.02},
    {"kind": "magnitude_step", "size": 0.1, "angle": 0.1, "frequency": 49, "background": {"interferer": 20}, **EVENT},
]


def score(waves, replies, store, *options):
    start = ["--start", START_TEXT] if replies.is_file() and "--start" not in options else []
    return cli("score", waves, replies, "--out", store, "--label", "board", *start, *options)


def said(done):
    return " ".join(done.output.split())


def verdicts(store, label="board"):
    summary = campaign.summarize(campaign.open_results(store))
    return set(summary.verdict[summary.estimator == label]) - {""}


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    waves = exported(SPEC, tmp_path_factory.mktemp("played"), "--joined")
    return waves, answers(waves)


@pytest.fixture
def waves(played):
    return played[0]


@pytest.fixture
def found(played):
    return copy.deepcopy(played[1])


def assert_as_simulated(store, label, tolerances):
    for node in campaign.open_results(store).leaves:
        data = node.to_dataset()
        labels = list(data.label.values)
        for name in set(data.data_vars) - {"cpu_time"}:
            ours, theirs = data[name].values[labels.index(label)], data[name].values[0]
            tolerance = tolerances.get(name.split("_")[0], tolerances["other"])
            np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=tolerance, err_msg=f"{label} {node.path} {name}")


@pytest.mark.slow
def test_every_kind_scores_as_under_submit_in_every_format(tmp_path):
    """At 1025 samples/s every other report falls between two samples."""
    assert {test["kind"] for test in EVERY_KIND} == KINDS.keys() - {"latency"}
    write(tmp_path / "path.csv", "time,frequency\n0,50\n0.1,50.05\n0.2,50.1\n0.3,50.1\n")
    keys = {"class": "M", "sampling_rate": 1025, "phases": 3, "duration": 0.2, "acquisition": {"snr_db": 80}}
    waves = exported(spec_of("tft", EVERY_KIND, search="off") | keys, tmp_path, "--joined")
    store, found = tmp_path / "store.zarr", answers(waves)
    submit_here(campaign.load_spec(tmp_path / "spec.toml"), store)
    (tmp_path / "float.pcap").write_bytes(frames.pcap(frames.tcp_packets(frames_of(found))))
    exact = {"other": 1e-9}
    single = {"tve": 3e-5, "fe": 4e-6, "overshoot": 1e-3, "other": 1e-5}  # a float has 24 bits
    formats = {
        "csv": (write_folder(tmp_path / "csv", found), exact),
        "mat": (write_folder(tmp_path / "mat", found, ".mat"), exact),
        "log": (write_log(tmp_path / "log.csv", found), exact),
        "frames": (tmp_path / "float.pcap", single),
    }
    for label, (replies, _) in formats.items():
        done = score(waves, replies, store, "--label", label)
        assert done.exit_code == 0, done.output
    for label, (_, tolerances) in formats.items():
        assert_as_simulated(store, label, tolerances)


def test_integer_frames_score_to_their_resolution(tmp_path, waves, found):
    pmu = frames.Pmu(float_phasors=False, float_frequency=False, unit=1000)
    (tmp_path / "bare.bin").write_bytes(b"".join(frames_of(found, pmu, rated=230)))
    submit_here(SPEC, store := tmp_path / "store.zarr")
    assert score(waves, tmp_path / "bare.bin", store, "--rated", 230).exit_code == 0
    # Half a count: 5 mV of 230 V and 5e-5 rad, 0.5 mHz, and 0.005 Hz/s.
    assert_as_simulated(store, "board", {"tve": 0.0055, "fe": 5e-4, "rfe": 5e-3, "other": 5e-5})


@pytest.mark.slow
def test_each_rate_and_acquisition_finds_its_place_in_a_store_of_another_order(tmp_path):
    spec = SPEC | {"sampling_rate": [800, 1600], "acquisition": {"snr_db": [70, 90]}}
    submit_here(
        spec | {"acquisition": {"snr_db": 90}, "test": [TONES | {"frequency": 50.7}]}, store := tmp_path / "s.zarr"
    )
    waves = exported(spec, tmp_path)
    assert score(waves, write_folder(tmp_path / "replies", answers(waves)), store).exit_code == 0
    submit_here(spec, store)
    tve = campaign.open_results(store)["P/50fps/frequency"].tve
    assert list(tve.label.values[2:]) == ["board 800Hz", "board 1.6kHz"]
    np.testing.assert_allclose(tve.values[2:], tve.values[:2], atol=1e-9)


@pytest.mark.slow
def test_tags_in_milliseconds_are_snapped(tmp_path):
    spec = SPEC | {"nominal_frequency": 60, "sampling_rate": 960, "test": [TONES | {"frequency": 61}]}
    waves = exported(spec, tmp_path, "--joined")
    submit_here(spec, store := tmp_path / "store.zarr")
    assert score(waves, write_log(tmp_path / "log.csv", answers(waves), "milliseconds"), store).exit_code == 0
    assert_as_simulated(store, "board", {"other": 1e-9})


FAULTS = {
    "missing records: 1": lambda table: None,
    "dropped reports: 1": lambda table: table.drop(index=5),
    "doubled reports: 1": lambda table: table.loc[[*table.index, 5]],
    "invalid reports: 1": lambda table: table.assign(valid=(table.index != 5).astype(int)),
    "not finite: 1": lambda table: table.assign(rocof=table.rocof.where(table.index != 5)),
    "time tags off the reporting grid: 1": lambda table: table.assign(time=table.time + 0.001 * (table.index == 5)),
    "records whose reply cannot be read: 1": lambda table: table.drop(columns="time"),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_never_passes(tmp_path, waves, found, fault):
    found[1].table = FAULTS[fault](found[1].table)
    replies = write_folder(tmp_path / "replies", [answer for answer in found if answer.table is not None])
    done = score(waves, replies, store := tmp_path / "store.zarr", "--require-pass")
    later = cli("report", store, "--require-pass")
    assert done.exit_code == later.exit_code == (1 if "finite" in fault else 3)
    for result in (done, later, cli("status", store)):
        assert f"{fault} ({found[1].record})" in said(result)


@pytest.mark.parametrize("frame", [1, 6], ids=["in the lead-in", "scored"])
def test_a_bad_checksum_never_passes(tmp_path, waves, found, frame):
    sent = frames_of(found)
    sent[frame] = sent[frame][:-1] + bytes([sent[frame][-1] ^ 1])
    (tmp_path / "bare.bin").write_bytes(b"".join(sent))
    done = score(waves, tmp_path / "bare.bin", store := tmp_path / "store.zarr")
    assert "frames with a bad checksum: 1" in said(done)
    assert (done.exit_code, cli("status", store).exit_code, verdicts(store)) == (3, 3, {"incomplete"})


@pytest.mark.parametrize(
    ("column", "change", "name", "option"),
    [
        ("magnitude", lambda x: x * math.sqrt(2), "peak in place of RMS", "--unit magnitude=peak"),
        ("magnitude", lambda x: x * math.sqrt(3), "line-to-line", "--rated 1.7320508"),
        ("angle", np.degrees, "degrees", "--unit angle=deg"),
        ("frequency", lambda x: x - 50, "deviation", "--unit frequency=deviation"),
        ("frequency", lambda x: 1000 * (x - 50), "mHz", "--unit frequency=mhz,deviation"),
        ("time", lambda x: 1000 * x, "times in ms", "--unit time=ms"),
    ],
)
@pytest.mark.slow
def test_a_wrong_scale_or_unit_is_named_with_what_mends_it(tmp_path, waves, found, column, change, name, option):
    for answer in found:
        answer.table[column] = change(answer.table[column])
    replies, store = write_folder(tmp_path / "replies", found), tmp_path / "store.zarr"
    done = score(waves, replies, store)
    assert (done.exit_code, store.exists()) == (2, False)
    assert name in said(done) and option in said(done)
    assert score(waves, replies, store, "--require-pass", *option.split()).exit_code == 0


@pytest.mark.parametrize("rated", [1.74, 0.575, 1 / math.sqrt(2), 230])
def test_a_needless_rated_is_not_replaced_by_one_that_is_nearly_right(tmp_path, waves, found, rated):
    done = score(waves, write_folder(tmp_path / "replies", found), tmp_path / "store.zarr", "--rated", rated)
    assert done.exit_code == 2
    assert "Leave out --rated" in said(done) and "Give --rated" not in said(done)


@pytest.mark.parametrize(
    ("error", "name"),
    [(1, "1 s earlier"), (-2, "one record off"), (18, "leap seconds"), (-7200, "time zone"), (10**7, "s earlier")],
)
def test_a_wrong_start_is_named(tmp_path, waves, found, error, name):
    done = score(waves, write_log(tmp_path / "log.csv", found), tmp_path / "store.zarr", "--start", START + error)
    assert done.exit_code == 2
    assert name in said(done) and f"Give --start {START_TEXT}" in said(done)


@pytest.mark.slow
def test_true_columns_replace_the_signals_truth(tmp_path, waves, found):
    for answer in found:
        answer.table["true_frequency"] = answer.table.frequency - 0.004
    done = score(waves, write_folder(tmp_path / "replies", found), store := tmp_path / "store.zarr")
    assert "against the true_ values" in said(done)
    np.testing.assert_allclose(campaign.open_results(store)["P/50fps/frequency"].fe, 0.004)


@pytest.mark.slow
def test_latency_is_declared_or_does_not_pass(tmp_path):
    waves = exported(spec_of("tft", [TONES, "latency"], trials=1), tmp_path)
    replies, store = write_folder(tmp_path / "replies", answers(waves)), tmp_path / "store.zarr"
    assert "latency was not measured" in said(score(waves, replies, store))
    assert verdicts(store) == {"pass", "incomplete"}
    assert "35 ms was declared" in said(score(waves, replies, store, "--latency", 0.035))
    assert verdicts(store) == {"pass"}
    score(waves, replies, store, "--latency", 0.045, "--refresh")
    assert verdicts(store) == {"pass", "fail"}
    assert "give it in seconds" in said(score(waves, replies, store, "--latency", 35))


@pytest.mark.slow
def test_a_device_is_an_ordinary_estimator_in_a_store(tmp_path, waves, found, monkeypatch):
    monkeypatch.chdir(tmp_path)
    replies, store = write_folder(tmp_path / "replies", found), tmp_path / "store.zarr"
    assert "Nothing was searched" in said(score(waves, replies, store))
    alone = campaign.open_results(store)["P/50fps/frequency"].tve.values
    assert submit_here(SPEC | {"search": "all", "trials": 2}, store) == 4
    group = campaign.open_results(store)["P/50fps/frequency"]
    np.testing.assert_array_equal(group.tve.values[1:, :, :, :1], alone)
    assert np.isnan(group.tve_search.values[1]).all()
    assert verdicts(store) == {"pass"}

    for command in (
        ["status"],
        ["report", "--require-pass"],
        ["report", "--out", "summary.csv"],
        ["report", "--out", "summary.json"],
        ["dashboard"],
        ["plot", "--x", "frequency", "--metric", "tve", "--out", "plot.png"],
        ["compare", "summary.csv"],
    ):
        done = cli(command[0], store, *command[1:])
        assert done.exit_code == 0, done.output
    assert "board: a device, which cannot be searched" in said(cli("best", store, "--minimise", "sampling_rate"))
    for command in (["replay"], ["plot", "--x", "frequency", "--rms", "--out", "rms.png"]):
        done = cli(command[0], store, *command[1:], "--metric", "tve", "--estimator", "board")
        assert done.exit_code == 2 and "board is a device" in said(done)


@pytest.mark.slow
def test_other_replies_need_refresh_and_other_conditions_are_refused(tmp_path, waves, found):
    submit_here(SPEC, store := tmp_path / "store.zarr")
    replies = write_folder(tmp_path / "replies", found)
    assert score(waves, replies, store).exit_code == score(waves, replies, store).exit_code == 0
    found[0].table["frequency"] += 0.01
    worse, before = write_folder(tmp_path / "worse", found), files_of(store / "P")
    assert "Use --refresh" in said(score(waves, worse, store))
    assert "a simulated estimator" in said(score(waves, worse, store, "--label", "tft"))
    other = exported(SPEC | {"seed": 99}, tmp_path / "other")
    done = score(other, write_folder(tmp_path / "others", answers(other)), store, "--refresh")
    assert done.exit_code == 2 and "is now 99" in said(done)
    assert files_of(store / "P") == before

    assert score(waves, worse, store, "--refresh").exit_code == 0
    assert "fail" in verdicts(store)
    assert verdicts(store, "tft") == verdicts(tmp_path / "store.before-refresh-1.zarr") == {"pass"}


def test_a_real_sources_angle_is_not_doubted_and_the_verdict_names_the_harmonics_left_out(tmp_path):
    waves = exported(spec_of("tft", {"kind": "harmonic", "order": [2, 9], "duration": 0.1}, trials=1), tmp_path)
    for answer in (found := answers(waves)):
        answer.table["true_angle"] = answer.table["angle"] = answer.table["angle"] + 1
    text = said(score(waves, write_folder(tmp_path / "replies", found), tmp_path / "store.zarr"))
    assert "does not follow" not in text and "without 1 of the 2" in text and "angle from 'angle' in rad" in text
