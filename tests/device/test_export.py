"""An export holds the samples that submit would use, and loses nothing that was there."""

import csv
import json

import comtrade
import numpy as np
import pytest
from scipy.io import loadmat

import campaign
from campaign.device import waveforms
from campaign.device.description import describe, read_export
from campaign.device.folder import write_export
from campaign.device.formats.waveform_files import ComtradeHeader, row_type, write_comtrade
from campaign.device.planning import plan_export, size_of
from campaign.device.records import ExportLayout
from campaign.errors import InputError
from campaign.estimators.interface import Estimator, Setup
from campaign.quantities import Measurements
from campaign.run.trials import Trials
from campaign.spec.load import load_waveforms
from campaign.standard.registry import KINDS
from tests.helpers import WOBBLE, cli, files_of, spec_of, write

SPEC = """
    class = "P"
    sampling_rate = 800
    trials = 1
    duration = 0.1
    {top}
    [[test]]
    kind = "magnitude"
    magnitude = [0.8, 2.0]
    {tables}
"""


def export(tmp_path, *options, top="", tables="", out="out"):
    spec = write(tmp_path / "spec.toml", SPEC.format(top=top, tables=tables))
    return cli("export", spec, "--out", tmp_path / out, *options)


def index_of(folder):
    with (folder / "index.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def columns_of(path):
    """The time, and then each phase."""
    if path.suffix == ".csv":
        return np.loadtxt(path, delimiter=",", skiprows=1).T
    if path.suffix == ".mat":
        variables = loadmat(path)
        return np.array([variables[name][:, 0] for name in ("time", "x", "xa", "xb", "xc") if name in variables])
    read = comtrade.load(str(path), use_double_precision=True)
    assert (read.rev_year, read.frequency) == ("1999", 50)
    return np.array([np.array(read.time) - read.trigger_time, *read.analog])


def seen_under_submit(spec, record):
    """What an estimator with a window of 41 samples is handed, and the numbers of those samples."""
    (group,) = (group for group in spec.groups if group.test.path == record.group.test.path)
    seen = []
    spy = Estimator(estimate=lambda x, _: seen.append(x) or Measurements(None, None, None), before=20, after=20)
    setup = Setup(record.sampling_rate, 50.0, 50)
    Trials(group.test, record.point, spec.conditions, record.acquisition, setup, range(spec.trials)).estimate([spy])
    return seen[record.run][record.trial], spy.samples(setup, record.reports)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "latency"])
def test_the_samples_are_those_of_submit_bit_for_bit(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(waveforms, "_BLOCK_SAMPLES", 777)
    table = write(tmp_path / "event.csv", "time,frequency\n0,50\n0.1,50.1\n0.2,49.9\n0.3,50\n")
    test = {"kind": kind} | {"trajectory": {"file": str(table)}, "harmonic": {"order": 3}, "custom": WOBBLE}.get(
        kind, {}
    )
    noisy = {"snr_db": 60, "jitter": 1e-6}
    filtered = {"anti_alias": {"order": 2, "cutoff": 300}}
    for acquisition in ({}, noisy, filtered):
        source = spec_of(test=test, phases=3, duration=0.1, acquisition=acquisition)
        spec = campaign.load_spec(source)
        (tmp_path / "export.json").write_text(describe(plan_export(load_waveforms(source), ExportLayout())), "utf-8")
        kept = read_export(tmp_path)
        *_, record = kept.records()
        expected, samples = seen_under_submit(spec, record)
        x = np.hstack(list(waveforms.sample_blocks(kept, record)))
        start = samples.start - record.samples.start
        assert record.trial == 1
        np.testing.assert_array_equal(x[:, start : start + len(samples)], expected)


@pytest.mark.parametrize("form", ["csv", "mat", "comtrade"])
@pytest.mark.parametrize("joined", [[], ["--joined"]])
def test_each_format_holds_the_standards_formula_in_volts(form, joined, tmp_path, monkeypatch):
    monkeypatch.setattr(waveforms, "_BLOCK_SAMPLES", 500)
    top = 'phases = 3\ninitial_phase = "zero"'
    assert export(tmp_path, "--format", form, "--rated", 230, "--lead-in", 0.25, *joined, top=top).exit_code == 0
    rows = index_of(tmp_path / "out")
    assert [row.get("offset") for row in rows] == (["1", "3"] if joined else [None, None])
    for number, row in enumerate(rows):
        columns = columns_of(tmp_path / "out" / row["file"])
        time, *x = columns[:, 1600 * number : 1600 * (number + 1)] if joined else columns
        time = time - int(row.get("offset", 0))
        np.testing.assert_allclose(
            time, (-800 if joined else -200) / 800 + np.arange(int(row["samples"])) / 800, atol=1e-9
        )
        assert time[-1] > int(row["last_report"]) / 50 + 7 / 50
        angles = 2 * np.pi * (50 * time - np.arange(3)[:, None] / 3)
        half_a_count = 230 * 2 * 2**0.5 / 32767 / 2
        expected = 230 * float(row["magnitude"]) * 2**0.5 * np.cos(angles)
        np.testing.assert_allclose(x, expected, rtol=0, atol=1e-8 + (half_a_count if form == "comtrade" else 0))


@pytest.mark.parametrize("form", ["csv", "mat", "comtrade"])
def test_codes_are_the_converters_and_no_format_rounds_them_again(form, tmp_path):
    tables = "[acquisition]\nadc_bits = 12"
    for unit in ("codes", "pu"):
        export(tmp_path, "--format", form, "--unit", unit, tables=tables, out=unit)
    name = index_of(tmp_path / "pu")[1]["file"]
    codes, x = (columns_of(tmp_path / unit / name)[1] for unit in ("codes", "pu"))
    assert (codes.min(), codes.max()) == (-2048, 2047)
    np.testing.assert_allclose(codes * 1.25 * 2**0.5 / 2048, x, rtol=1e-14)


def test_unsigned_codes_have_zero_volts_at_mid_scale(tmp_path):
    for unit in ("codes", "unsigned_codes"):
        export(tmp_path, "--format", "comtrade", "--unit", unit, tables="[acquisition]\nadc_bits = 12", out=unit)
    name = index_of(tmp_path / "codes")[1]["file"]
    signed, unsigned = (columns_of(tmp_path / unit / name)[1] for unit in ("codes", "unsigned_codes"))
    np.testing.assert_array_equal(unsigned, signed + 2048)


def test_comtrade_stamps_do_not_wrap(tmp_path):
    recording = ComtradeHeader("long", ["x"], [0.0], "pu", 1.0, 50, sampling_rate=1, samples=5000, start=0)
    write_comtrade(tmp_path / "long.cfg", recording, [np.ones((1, 2500))] * 2)
    stamps = np.fromfile(tmp_path / "long.dat", row_type(1))["stamp"]
    multiplier = comtrade.load(str(tmp_path / "long.cfg")).cfg.timemult
    np.testing.assert_array_equal(stamps * float(multiplier), np.arange(5000) * 1e6)


def test_the_index_has_every_axis_and_estimators_give_only_their_rates(tmp_path):
    tables = """name = "=a, b"
        [acquisition]
        snr_db = [60, 80]
        [[estimator]]
        algorithm = "not_here.py:estimate"
        sampling_rate = [400, 1000]"""
    assert export(tmp_path, "--trials", 2, "--format", "mat", tables=tables).exit_code == 0
    rows = index_of(tmp_path / "out")
    assert len({(row["sampling_rate"], row["snr_db"], row["magnitude"], row["trial"]) for row in rows}) == 16
    assert {(row["test"], row["sampling_rate"]) for row in rows} == {("'=a, b", "400"), ("'=a, b", "1000")}
    assert [row["record"] for row in rows] == [record.name for record in read_export(tmp_path / "out").records()]
    assert "plays at one rate" in export(tmp_path, "--joined", tables=tables).stderr
    assert export(tmp_path, "--joined", "--sampling-rate", 400, tables=tables).exit_code == 0


def test_a_dry_run_gives_the_size_and_writes_nothing(tmp_path):
    said = export(tmp_path, "--dry-run", "--joined", "--format", "comtrade", "--trials", 1000).stdout
    assert "32.0 MB" in said  # 2000 records of 2 s, with 10 bytes per sample
    assert "1 h 6 min" in said
    assert not (tmp_path / "out").exists()
    export(tmp_path)
    written = sum(path.stat().st_size for path in (tmp_path / "out").glob("P50*"))
    assert size_of(read_export(tmp_path / "out")).bytes == pytest.approx(written, rel=0.1)


@pytest.mark.parametrize(
    ("options", "bits", "message"),
    [
        ("--unit codes", "inf", "needs a converter"),
        ("--unit volts", "inf", "such as --rated 230"),
        ("--rated nan", "inf", "positive number"),
        ("--unit codes --rated 230", 12, "leave out either"),
        ("--unit codes --format comtrade", 18, "up to 16 bits"),
        ("--unit codes --format comtrade", 16, "-32768, which COMTRADE keeps for a missing sample"),
        ("--unit unsigned_codes --format comtrade", 16, "up to 15 bits"),
        ("--lead-in -1", "inf", "from 0 to 1000 seconds"),
        ("--sampling-rate 900", "inf", "it has 800"),
        ("--joined --format mat --trials 100000", "inf", "a file holds 268,435,424 samples, not 320,000,000"),
    ],
)
def test_what_cannot_be_written_is_refused(options, bits, message, tmp_path):
    result = export(tmp_path, *options.split(), tables=f"[acquisition]\nadc_bits = {bits}")
    assert result.exit_code == 2
    assert message in result.stderr
    assert not (tmp_path / "out/index.csv").exists()


def test_only_an_exports_own_files_are_replaced(tmp_path):
    mine = write(tmp_path / "mine/index.csv", "mine")
    assert "is not an export" in export(tmp_path, out="mine").stderr
    assert files_of(mine.parent) == {mine: b"mine"}

    export(tmp_path, "--format", "comtrade", "--trials", 2)
    reply = write(tmp_path / "out/P50_magnitude_00001.csv", "a reply")
    assert "is no part of the export" in export(tmp_path).stderr
    assert export(tmp_path, "--format", "mat", "--joined").exit_code == 0
    assert {path.name for path in reply.parent.iterdir()} == {reply.name, "joined.mat", "index.csv", "export.json"}
    assert reply.read_text() == "a reply"


def test_an_interrupted_export_does_not_pass_for_a_whole_one(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    export(tmp_path)
    out = tmp_path / "out"
    whole = files_of(out)
    with pytest.raises(KeyboardInterrupt):
        write_export(read_export(out), out, interrupt)
    assert not (out / "index.csv").exists()
    with pytest.raises(InputError, match="was interrupted"):
        read_export(out)
    export(tmp_path)
    assert files_of(out) == whole


@pytest.mark.parametrize(
    ("text", "message"),
    [("[", "cannot be read"), (json.dumps({"export_version": 99, "method_revision": 1}), "another release")],
)
def test_a_description_that_cannot_be_used_is_named(text, message, tmp_path):
    write(tmp_path / "export.json", text)
    with pytest.raises(InputError, match=message):
        read_export(tmp_path)


def test_a_joined_export_names_the_files_to_play_and_the_start(tmp_path):
    spec = write(tmp_path / "s.toml", 'class = "P"\nsampling_rate = 800\ntrials = 1\ntest.kind = "magnitude"')
    said = cli("export", spec, "--out", tmp_path / "waves", "--joined", "--format", "comtrade").stdout
    assert all(words in said for words in ("joined.cfg", "joined.dat", "--start"))
