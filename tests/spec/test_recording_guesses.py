"""What is guessed about a recording is said, and what would be a wrong guess is refused."""

from pathlib import Path

import numpy as np
import pytest

from campaign.errors import InputError
from campaign.spec.trajectory_file import read_trajectory
from campaign.standard.trajectory import Trajectory


def read(lines, **keys):
    """Return the times, the frequencies and the notices of a file with these lines."""
    Path("f.csv").write_text("\n".join(lines) + "\n")
    notices = []
    table = np.frombuffer(read_trajectory(Path("f.csv"), Trajectory(file="", **keys), 50, notices)).reshape(3, -1)
    return table[0], table[1], " ".join(notices)


def course(row):
    """Steady at first, so that rows repeat, and then falling."""
    return round(50.012 - 0.002 * max(row - 25, 0), 4)


def clock(second):
    return f"09:{41 + (55 + second) // 60}:{(55 + second) % 60:02d}"


def assert_course(lines, rows, rate, words, **keys):
    time, frequency, notices = read(lines, **keys)
    np.testing.assert_allclose(time, (np.array(rows) - rows[0]) / rate, rtol=0, atol=1e-9)
    assert frequency.tolist() == [course(row) for row in rows]
    assert words in notices
    assert "repeated" not in notices


@pytest.mark.parametrize(("rate", "rows"), [(10, range(120)), (10, range(7, 113)), (2, range(1, 60)), (50, range(200))])
@pytest.mark.parametrize("stamp", [lambda second: f"2031-05-17 {clock(second)}", clock, lambda second: 17 + second])
def test_rows_with_whole_seconds_are_spaced_evenly(stamp, rate, rows):
    lines = ["Timestamp,Frequency", *(f"{stamp(row // rate)},{course(row)}" for row in rows)]
    assert_course(lines, rows, rate, f"spaced the {rate} rows of each {1 / rate:g} s apart")


def test_rows_whose_seconds_a_spreadsheet_dropped_are_spaced_evenly():
    rows = range(20, 200)
    lines = ["Time,Frequency", *(f"17.05.2031 09:{row // 60:02d},{course(row)}" for row in rows)]
    assert_course(lines, rows, 1, "whole minutes")


def test_a_row_with_no_value_keeps_its_place():
    lines = ["time,f", *(f"{row // 10},{'' if row in (30, 44) else course(row)}" for row in range(60))]
    assert_course(lines, [row for row in range(60) if row not in (30, 44)], 10, "skipped 2 empty rows")


def test_a_start_counts_from_the_place_of_the_first_row():
    lines = ["time,f", *(f"2031-05-17 {clock(row // 10)},{course(row)}" for row in range(7, 60))]
    assert_course(lines, range(30, 60), 10, "spaced", start="2031-05-17 09:41:58")


@pytest.mark.parametrize(
    ("heading", "rate", "count"),
    [
        ("Tenth", 10, lambda place: place),
        ("Zehntel", 10, lambda place: place),
        ("Frame", 25, lambda place: place + 1),
        ("ms", 50, lambda place: 20 * place),
        ("Teil", 4, lambda place: 250 * place),
        ("FRACSEC", 10, lambda place: place / 10),
    ],
)
def test_a_column_of_fractions_places_the_rows_even_if_some_are_lost(heading, rate, count):
    rows = [row for row in range(3, 120) if row not in (41, 42, 77)]
    lines = [f"2031-05-17,{clock(row // rate)},{count(row % rate)},{course(row)}" for row in rows]
    assert_course([f"Date,Time,{heading},Frequency", *lines], rows, rate, f"from the column 3 '{heading}'")


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["t,f", *(f"{row // 10},{course(row)}" for row in range(60) if row != 33)], "line 32: this second has 9 rows"),
        (["t,site,f", *(f"{row // 2},{'NS'[row % 2]},{course(row)}" for row in range(60))], "'site' tells them apart"),
        (["t,id,f", *(f"{row // 3},{row % 3},{course(row)}" for row in range(60))], "'id' tells them apart"),
        (["t,f", *(f"{row // 2},{course(row // 2) + row % 2 / 10}" for row in range(60))], "frequencies alternate"),
    ],
)
def test_rows_whose_times_are_not_known_are_refused(lines, words):
    with pytest.raises(InputError, match=words):
        read(lines)


def test_rows_that_are_only_written_twice_are_repeats():
    time, _, notices = read(["t,f", *(f"{row // 2},{course(row // 2)}" for row in range(80))])
    assert time.tolist() == list(range(40))
    assert "skipped 40 repeated rows" in notices


def scope(heading, *, peak=325.0, offset=0.0, step=0.0005, samples=800):
    volts = offset + peak * np.cos(2 * np.pi * 50.2 * 0.0005 * np.arange(samples) + 0.6)
    return [heading, *(f"{k * step:.4f},{value:.2f}" for k, value in enumerate(volts))]


@pytest.mark.parametrize(
    ("lines", "keys"),
    [
        (scope("Time (s),CH1 (V)"), {}),
        (scope("Time (s),CH1 (V)"), {"columns": {"time": 1, "frequency": 2}, "frequency_unit": "mHz,deviation"}),
        (scope("x-axis,1\nsecond,Volt"), {}),
        (scope("TIME,CH1", peak=1.4), {}),
        (scope("TIME,CH1", peak=1.4), {"columns": {"frequency": 2}, "frequency_unit": "Hz,deviation"}),
        (scope("n,code", peak=1500, offset=2048, step=1), {}),
        (scope(""), {}),
        (scope("", samples=45), {}),
        (scope("", step=1), {}),
    ],
)
def test_a_waveform_is_refused_with_no_advice_to_play_it(lines, keys):
    with pytest.raises(InputError, match=r"holds a waveform|is in volts") as refusal:
        read(lines, **keys)
    assert " = " not in str(refusal.value)


@pytest.mark.parametrize(("heading", "value"), [("U (V)", lambda k: 50 + k / 1000), ("Frame", lambda k: k)])
def test_volts_and_counters_are_not_taken_for_a_frequency(heading, value):
    with pytest.raises(InputError, match="no column's values look like a frequency"):
        read([f"Time,{heading}", *(f"{clock(k)},{value(k)}" for k in range(100))])


def test_a_modulated_deviation_is_no_waveform():
    deviation = np.round(100 * np.sin(2 * np.pi * np.arange(200) / 20), 3)
    lines = [f"{k / 20},{value}" for k, value in enumerate(deviation)]
    np.testing.assert_allclose(read(lines, frequency_unit="mHz,deviation")[1], 50 + deviation / 1000)


@pytest.mark.parametrize(
    ("heading", "values", "keys", "noticed"),
    [
        ("f", (31, 50, 64), {}, True),
        ("f", (46, 47, 46), {}, True),
        ("f", (49, 50, 51), {}, False),
        ("f (Hz)", (31, 50, 64), {}, False),
        ("f", (31, 50, 64), {"frequency_unit": "Hz"}, False),
    ],
)
def test_hertz_that_could_be_millihertz_get_a_notice(heading, values, keys, noticed):
    _, frequency, notices = read([f"t,{heading}", *(f"{k},{value}" for k, value in enumerate(values))], **keys)
    assert tuple(frequency) == values
    assert ('frequency_unit = "mHz,deviation"' in notices) == noticed
