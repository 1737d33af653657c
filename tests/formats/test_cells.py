"""Every kind of file reads a cell as the same number, or finds no number in it."""

import math

import numpy as np
import pytest

from campaign.device.formats.replies.record_reply import read_reply
from campaign.errors import InputError
from campaign.regression.summary_table import SummaryTable
from campaign.spec.tap_file import read_taps
from campaign.spec.trajectory_file import read_trajectory
from campaign.standard.trajectory import Trajectory


def in_recording(path, cell):
    path.write_text(f"time;frequency\n-9999;50\n{cell};50\n", "utf-8")
    return np.frombuffer(read_trajectory(path, Trajectory(file=""), 50, []))[1] - 9999


def in_taps(path, cell):
    path.write_text(f"7;{cell};7\n", "utf-8")
    return np.frombuffer(read_taps(path))[1]


def in_reply(path, cell):
    path.write_text(f"time;rocof\n0;7\n1;{cell}\n", "utf-8")
    return read_reply(path).rocof[1]


def in_baseline(path, cell):
    path.write_text(f"test;value\nramp;{cell}\n", "utf-8")
    table = SummaryTable(path, ["test", "value"], [])
    return table.number(table.rows[0], "value")


READERS = [in_recording, in_taps, in_reply, in_baseline]
NUMBERS = {
    1234.5: [
        "1234.5",
        "1234,5",
        "1'234.5",
        "1\u2019234,5",
        "1 234,5",
        "1\u202f234.5",
        "1,234.5",
        "1.234,5",
        "1.2345D3",
    ],
    -0.25: ["-.25", "\u22120,25", "'-0.25", " -2.5E-01 ", "-0.250 000"],
}


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize(("cell", "value"), [(cell, value) for value, cells in NUMBERS.items() for cell in cells])
def test_a_number_is_the_same_in_every_file(tmp_path, read, cell, value):
    assert read(tmp_path / "f.csv", cell) == value


@pytest.mark.parametrize("cell", ["12'34.5", "1.2.3", "0.5 100", "1e", "5 V", "#DIV/0!"])
def test_other_text_is_a_number_in_no_file(tmp_path, cell):
    assert math.isnan(in_reply(tmp_path / "f.csv", cell))
    for read in (in_recording, in_taps, in_baseline):
        with pytest.raises(InputError, match=r"not a (finite )?number|no numbers"):
            read(tmp_path / "f.csv", cell)
