import math
from datetime import UTC, datetime

import pytest

from campaign.device.formats.replies.choices import parse_choices
from campaign.device.formats.replies.dated_log import read_dated_log
from campaign.errors import InputError

SECOND = int(datetime(2024, 3, 5, 13, 4, 59, tzinfo=UTC).timestamp())
TESTER = (
    "Timestamp,Status,VA Angle,VA Magnitude,V1 Angle,V1 Magnitude,Frequency,dF/dt\n"
    "2024-03-05 13:04:59.033,0,10,1,90,230,50.1,0.5\n"
)


def read(tmp_path, text, encoding="utf-8", **choices):
    path = tmp_path / "log.csv"
    path.write_bytes(text.encode(encoding))
    return read_dated_log(path, parse_choices(**choices), nominal_frequency=50)


@pytest.mark.parametrize(
    ("headings", "cells", "choices", "fraction", "resolution"),
    [
        ("time", "2024-03-05T13:04:59.033333333Z", {}, 33_333_333, 1e-9),
        ("time", "2024-03-05 14:04:59.033+01:00", {}, 33_000_000, 1e-3),
        ("time", "20240305T130459.5", {}, 500_000_000, 0.1),
        ("time", "05.03.2024 13:04:59.033", {}, 33_000_000, 1e-3),
        ("time", "03/05/2024 1:04:59.033 PM", {"date_order": "month-first"}, 33_000_000, 1e-3),
        ("Date,Time", "05/03/2024,13:04:59.033", {"date_order": "day-first"}, 33_000_000, 1e-3),
        ("Date,Time,ms", "2024-03-05,13:04:59,33", {}, 33_000_000, 1e-3),
        ("epoch", f"{SECOND}.033333333", {}, 33_333_333, 1e-9),
        ("timestamp", f"{SECOND}033333333", {}, 33_333_333, 1e-9),
        ("timestamp", f"{SECOND}033", {}, 33_000_000, 1e-3),
        ("SOC,FRACSEC", f"{SECOND},0.25", {}, 250_000_000, 0.01),
        ("SOC,FRACSEC", f"{SECOND},4194304", {"units": ["fraction=1/16777216"]}, 250_000_000, 2**-24),
    ],
)
def test_time_tags_keep_every_digit(tmp_path, headings, cells, choices, fraction, resolution):
    log = read(tmp_path, f"{headings},frequency\n{cells},50.5\n", **choices)
    assert log.nanoseconds.tolist() == [SECOND * 10**9 + fraction]
    assert log.tag_resolution == pytest.approx(resolution)
    assert (log.frequency.tolist(), log.magnitude, log.losses) == ([50.5], None, {})


@pytest.mark.parametrize(
    "choices", [{"channel": "v1"}, {"channel": "2"}, {"columns": ["angle=V1 Angle", "magnitude=6"]}]
)
def test_connection_testers_angles_are_degrees(tmp_path, choices):
    log = read(tmp_path, TESTER, **choices)
    assert [*log.magnitude, *log.angle, *log.frequency, *log.rocof] == pytest.approx([230, math.pi / 2, 50.1, 0.5])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    ("top", "units"),
    [
        ("Time;Mag (kV peak);Phase [°];Freq dev (mHz)", []),
        ("Bench 3, time and frequency\r\n\r\nTime;Mag;Ang;Freq\r\nUTC;kV peak;°;mHz deviation", []),
        ("Time;Mag;Ang;Freq", ["magnitude=kV,peak", "angle=deg", "frequency=mHz,deviation"]),
    ],
)
def test_units_and_decimal_commas(tmp_path, encoding, top, units):
    log = read(tmp_path, f"{top}\r\n05.03.2024 13:04:59,5;0,5;-45,0;-20\r\n", encoding, units=units)
    assert [*log.magnitude, *log.angle, *log.frequency] == pytest.approx([500 / math.sqrt(2), -math.pi / 4, 49.98])
    assert not log.losses


def test_a_status_word_has_the_same_faults_as_in_a_capture(tmp_path):
    log = read(tmp_path, "time,status,f\n" + "".join(f"{bit},{1 << bit:#x},50\n" for bit in range(4, 16)))
    assert [bit for bit, valid in enumerate(log.valid, 4) if not valid] == [4, 5, 8, 9, 12, 13, 14, 15]


def test_each_bad_row_is_counted_or_not_valid(tmp_path):
    rows = ["1,0,50", "2,0x8000,50", "3,8192,50", "4,0040,50", "5,1,50", "6,0,oops", "7,0,", "x,0,50", "9,0", '10,"0,5']
    log = read(tmp_path, "time,status,f\n" + "\n".join(rows) + "\n11,0,50.0001\n12,0")
    assert log.valid.tolist() == [True, False, False, True, False, False, False, True]
    assert log.losses == {
        "rows with an unreadable time": 1,
        "rows with too few or too many cells": 2,
        "cut last lines": 1,
    }


@pytest.mark.parametrize(
    ("values", "kept"),
    [("0.1250 0.5000 0.125", 2), ("0.1250 0.5000 -0.1250", 3), ("1.5e-03 2.5e-03 1.5e-0", 2), ("0.125 0.25 0.5", 3)],
)
def test_a_last_line_with_no_end_counts_unless_its_value_is_cut(tmp_path, values, kept):
    log = read(tmp_path, "time,D F/Dt\n-,-" + "".join(f"\n{k},{value}" for k, value in enumerate(values.split())))
    assert (len(log.rocof), log.losses.total()) == (kept, 3 - kept)


def test_spaces_may_part_thousands(tmp_path):
    assert read(tmp_path, "time;mag\n1;132 790,5\n").magnitude.tolist() == [132790.5]


def test_a_later_date_settles_the_order(tmp_path):
    log = read(tmp_path, "time,f\n12/03/2024 23:59:59.5,50\n45/03/2024 00:00:00.0,50\n13/03/2024 00:00:00.0,50\n")
    midnight = int(datetime(2024, 3, 13, tzinfo=UTC).timestamp()) * 10**9
    assert log.nanoseconds.tolist() == [midnight - 500_000_000, midnight]
    assert log.losses.total() == 1


@pytest.mark.parametrize(
    ("text", "choices", "message"),
    [
        (TESTER, {}, "--column magnitude=\"VA Magnitude\".*--channel.*8 'dF/dt'"),
        (TESTER, {"channel": "VB"}, "no magnitude belongs to the channel 'VB'"),
        (TESTER, {"columns": ["angle=V2"]}, "no column is called 'V2'"),
        (TESTER, {"units": ["angle=degs"]}, "did you mean deg"),
        (TESTER, {"columns": ["angel=3"]}, "did you mean angle"),
        ("time,Mag,Ang\n1,1,1\n", {}, "--unit angle=deg"),
        ("time,f\n05/03/2024 13:04:59,50\n", {}, "--date-order"),
        ("time,f\n13:04:59,50\n", {}, "no date"),
        ("soc,fracsec,f\n1,33333,50\n", {}, "--unit fraction=us"),
        ("time,freq (rpm)\n1,3000\n", {}, "'rpm' is not a known unit"),
        ("time,f,magnitdue\n1,50,1\n", {}, "went unread.*--column magnitude=3"),
        ("time;f;mag\n1;50.1;132,790\n", {}, "both points and commas"),
        ("time,f\n1,50,1\n", {}, "too many cells"),
        ("time,f\n", {}, "no reports"),
        ("", {}, "holds no table"),
    ],
)
def test_doubts_are_errors_with_a_way_out(tmp_path, text, choices, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **choices)
