"""Every option or key that an error prints makes that error go when it is pasted."""

import math
import re
import shlex
import tomllib
from binascii import crc_hqx
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import campaign
from tests import frames
from tests.device.outside import START, START_TEXT, answers, exported, frames_of
from tests.helpers import ROOT, cli, spec_of, write

pytestmark = pytest.mark.slow

TONE = {"kind": "frequency", "frequency": 50.7, "duration": 0.2}
OPTION = r'--(?:column \w+=(?:"[^"]*"|\d*)|unit \w+=[\w/,]*\w|rated [\d.]*\d|start \S+Z|date-order [a-z-]+)'


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    waves = exported(spec_of("tft", TONE, trials=1), tmp_path_factory.mktemp("played"), "--joined", "--rated", 230)
    return waves, answers(waves)


def clean_log(played):
    (answer,) = played[1]
    table = answer.table.copy()
    table["time"] = pd.to_datetime(START + answer.offset, unit="s") + pd.to_timedelta((1e3 * table.time).round(), "ms")
    return table


def follow_advice(waves, log):
    """Score, add the options that the error's first remedy names, and repeat. Returns the last output."""
    options, errors = [], []
    while (done := cli("score", waves, log, "--out", f"{len(errors)}.zarr", *options)).exit_code == 2:
        error = " ".join(done.output.partition("Error:")[2].split())
        assert error not in errors, error
        errors.append(error)
        named = re.findall(OPTION, re.split(r" or --|, or ", error.rpartition("as in ")[2])[0])
        assert named, error
        options += shlex.split(" ".join(named))
    assert len(errors) > 1  # the first asks for --start
    return " ".join(done.output.split())


def ticks(times):
    return times.astype("datetime64[us]").astype("int64") * 10 + 621_355_968 * 10**9


LOGS = {
    "degrees": lambda t: t.assign(angle=np.degrees(t.angle)),
    "peak and mHz": lambda t: t.assign(magnitude=t.magnitude * math.sqrt(2), frequency=1e3 * (t.frequency - 50)),
    "dotted headings": lambda t: t.assign(magnitude=t.magnitude * 3**0.5 / 1e3, angle=np.degrees(t.angle)).rename(
        columns={"magnitude": "Bus.VM", "angle": "Bus.VA"}
    ),
    "two frequencies": lambda t: t.assign(**{"frequency filtered": t.frequency}),
    "ticks": lambda t: t.assign(time=ticks(t.time)),
    "strange time": lambda t: t.assign(time=t.time.astype("datetime64[ms]").astype("int64")).rename(
        columns={"time": "Zeit"}
    ),
    "per unit": lambda t: t.assign(magnitude=t.magnitude / 230),
}


@pytest.mark.parametrize("name", LOGS)
def test_the_advice_on_a_log_leads_to_its_score(played, name):
    LOGS[name](clean_log(played)).to_csv("log.csv", index=False)
    assert re.search(r"device pass", follow_advice(played[0], "log.csv"))


def test_the_advice_on_frames_in_other_units_works_and_the_departure_is_noted(played):
    (answer,) = played[1]
    table, answer.table = answer.table, answer.table.assign(frequency=answer.table.frequency - 50)
    Path("bare.bin").write_bytes(b"".join(frames_of([answer])))
    answer.table = table
    assert re.search("device pass.*depart from IEEE C37.118.2", follow_advice(played[0], "bare.bin"))


def test_a_rated_value_is_never_taken_from_the_reading(played):
    table = clean_log(played)
    table.assign(magnitude=table.magnitude * 612).to_csv("log.csv", index=False)
    done = cli("score", played[0], "log.csv", "--start", START_TEXT)
    assert (done.exit_code, "--rated" in done.output, re.findall(OPTION, done.output)) == (2, True, [])
    assert cli("score", played[0], "log.csv", "--start", START_TEXT, "--rated", 138000, "--require-pass").exit_code == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t.assign(status=0x2000), "STAT bit 13 says that synchronisation was lost, first at 20"),
        (lambda t: t.assign(time=t.time - pd.to_timedelta(1 * (t.index == 5), "ms")), "is 1 ms early"),
        (lambda t: t.assign(time=t.time.dt.strftime("%d-mag-%Y %H:%M:%S.%f")), "the month 'mag'"),
    ],
)
def test_a_report_that_does_not_count_says_why(played, change, words):
    change(clean_log(played)).to_csv("log.csv", index=False)
    assert words in " ".join(cli("score", played[0], "log.csv", "--start", START_TEXT).output.split())


@pytest.mark.parametrize(
    ("old", "new", "words"), [(b"\x08\x00\x45", b"\x89\x2f\x45", "wrapped in HSR"), (None, None, "version 3")]
)
def test_a_capture_that_is_not_read_says_what_it_holds(played, old, new, words):
    sent = frames_of(played[1])
    if old is None:
        bodies = [(b"\xaa\xb3" if frame[1] >> 4 else b"\xaa\x83") + frame[2:-2] for frame in sent]
        sent = [body + crc_hqx(body, 0xFFFF).to_bytes(2) for body in bodies]
    content = frames.pcap(frames.tcp_packets(sent))
    Path("a.pcap").write_bytes(content.replace(old, new) if old else content)
    assert words in " ".join(cli("score", played[0], "a.pcap", "--start", START_TEXT).output.split())


DATES = [f"2024-03-15 08:00:{second}0" for second in range(3)]


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(f"{date},{value}" for date, value in zip(DATES, (31.5, 38.2, 44.9), strict=True)),
        "Time;f50;QI\n" + "\n".join(f"{date};{value};0" for date, value in zip(DATES, (-125, 9.1, 40), strict=True)),
        "Timestamp,Frequency,Timestamp\n0,50,0\n1,50.01,1",
        "time,A:FREQ,B:FREQ,time\n0,50,50,0\n1,50.01,50,1",
        "Zeit,Wert\n0,50\n1,50.01",
        "time,f\n0,50000\n1,50010",
        "time,f\n01/02/2021 23:59:59,50\n02/02/2021 00:00:00,50",
    ],
)
def test_the_advice_on_a_recording_leads_to_its_course(text):
    test, errors = {"kind": "trajectory", "file": str(write(Path("f.csv"), text))}, []
    while True:
        try:
            spec = campaign.load_spec(spec_of("tft", test))
            break
        except campaign.CampaignError as error:
            errors.append(str(error))
        assert errors[-1] not in errors[:-1], errors
        test |= tomllib.loads(re.search(r'(?:as in|set) (\w+ = (?:"[^"]*"|\{.*?\}))', errors[-1])[1])
    assert errors and abs(np.frombuffer(spec.groups[0].test.kind.table).reshape(3, -1)[1] - 50).max() < 0.2


@pytest.mark.parametrize("change", ["2 * p[1] / gain", "1j * np.sqrt(2) * p[1] / gain"])
def test_the_lines_that_check_prints_work(change):
    source = (ROOT / "examples/own_estimator/my_pmu.py").read_text().replace("np.sqrt(2) * p[1] / gain", change)
    write(Path("own.py"), source)
    spec = write(Path("s.toml"), text := 'sampling_rate = 800\n[[estimator]]\nalgorithm = "own.py"\ncycles = 4\n')
    write(spec, text + "".join(re.findall(r"(?m)^    (\w+ = .*\n)", cli("check", spec).stdout)))
    assert (spec.read_text() != text, cli("check", spec).exit_code) == (True, 0)


def test_the_sampling_rate_that_export_names_holds_every_harmonic():
    spec = write(Path("s.toml"), 'class = "P"\nsampling_rate = 1600\n')
    first = cli("export", spec, "--dry-run").stdout.splitlines()[0]
    assert "leave out 35 of the 49 harmonics" in first
    write(spec, 'class = "P"\n' + re.search(r"sampling_rate = \d+", first)[0])
    assert "harmonics" not in cli("export", spec, "--dry-run").stdout
