"""A table that is read as a device's log is read as a recording too, with the same numbers."""

from pathlib import Path

import numpy as np
import pytest

from campaign.device.formats.replies.dated_log import read_dated_log
from campaign.errors import InputError
from campaign.formats.tables.reader import Table
from campaign.spec.trajectory_file import read_trajectory
from campaign.standard.trajectory import Trajectory

A, B = "2031-05-17 23:59:59.5", "2031-05-18 00:00:00.0"
SPLIT = f"{A.replace(' ', ',')},50.125\n{B.replace(' ', ',')},49.875\n"


def saved(text):
    Path("f.csv").write_text(text, "utf-8")
    return Path("f.csv")


@pytest.mark.parametrize(
    "text",
    [
        *(f"{headings},Freq\n{SPLIT}" for headings in ("Date,Time", "Day,Clock", "UTC date,UTC time", "Datum,Zeit")),
        *(f"{headings},Freq\n{SPLIT}" for headings in ("Timestamp,Clock", "Time,Date", ",")),
        "Zeit,Tag,f\n23:59:59.5,17.05.2031,50.125\n00:00:00.0,18.05.2031,49.875\n",
        "Day,Time,f\n20310517,23:59:59.5,50.125\n20310518,00:00:00.0,49.875\n",
        "Date,Time,f\n2031-05-17 00:00:00,23:59:59.5,50.125\n2031-05-18 00:00:00,00:00:00.0,49.875\n",
        f"When,Freq1\n{A},50.125\n{B},49.875\n",
        f"Time (CET),Grid f\n{A},50.125\n{B},49.875\n",
        f"# frequency,time\n50.125,{A}\n49.875,{B}\n",
        f"Time,Freq dev (mHz)\n{A},125\n{B},-125\n",
        f"Time,Freq\nUTC,mHz\n{A},50125\n{B},49875\n",
        f"Time\tFreq\n{A}\t50,125\n{B}\t49,875\n",
        f'Time,"Frequency\n(Hz)",Note\n{A},50.125,"two\nlines"\n{B},49.875,\n',
        f"Time,Freq\n----,----\n{A},50.125\nTime,Freq\n{B},49.875\n",
        f"Serial,1234,Firmware,2.1\nStart,{A}\nTime;Freq\n{A};50,125\n{B};49,875\nEnd of log\n",
    ],
)
def test_a_log_and_a_recording_are_read_alike(text):
    log = read_dated_log(saved(text), nominal_frequency=50)
    assert log.nanoseconds.tolist() == np.array([A, B], "datetime64[ns]").astype(int).tolist()
    assert log.frequency.tolist() == [50.125, 49.875]
    recording = np.frombuffer(read_trajectory(Path("f.csv"), Trajectory(file=""), 50, []))
    assert recording.tolist() == [0, 0.5, 50.125, 49.875, 1, 1]


def test_two_columns_of_dates_are_asked_about():
    path = saved("Made,Time,Day,f\n2020-01-01,10:00:00,2031-05-17,50\n2020-01-01,10:00:01,2031-05-17,50\n")
    with pytest.raises(InputError, match=r"could both be the date.*--column date="):
        read_dated_log(path)
    with pytest.raises(InputError, match=r"could both be the date.*columns = \{date ="):
        read_trajectory(path, Trajectory(file=""), 50, [])


@pytest.mark.parametrize(
    ("line", "cells"),
    [
        ("8 Jan 2021 10:00:00,50", ["8 Jan 2021 10:00:00", "50"]),
        ("PMU 1, Bay 2, 0, 50", ["PMU 1", "Bay 2", "0", "50"]),
        ("PMU1;Bay2;x3;0;50,1", ["PMU1", "Bay2", "x3", "0", "50,1"]),
        ("0,50,a;b", ["0", "50", "a;b"]),
        ("0,5 50,1", ["0,5", "50,1"]),
    ],
)
def test_the_delimiter_is_the_mark_that_leaves_values_whole(line, cells):
    assert Table(saved(f"A title; with, marks\n{line}\n{line}\n")).all_rows()[-1].cells == cells
