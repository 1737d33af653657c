"""Numbered headings are read, and a column is offered for a quantity only if its values fit."""

from pathlib import Path

import numpy as np
import pytest

from campaign.device.formats.replies.choices import parse_choices
from campaign.device.formats.replies.dated_log import read_dated_log
from campaign.errors import InputError
from tests.helpers import cli, write

ROWS = np.arange(150)
DEGREES = (360 * 0.7 * (ROWS / 50 - 1) + 0.2 + 180) % 360 - 180
"""A tone of 50.7 Hz whose angle is zero one second into the log, with an error of 0.2 degrees."""
VALUES = {"frame": ROWS, "magnitude": 230.46, "angle": DEGREES.round(4), "frequency": 50.7015, "rocof": 0.02}


def log_of(**columns):
    table = np.column_stack([np.broadcast_to(values, ROWS.shape) for values in columns.values()])
    lines = [f"2031-05-17,10:00:{row / 50:06.3f},{','.join(f'{v:.9g}' for v in table[row])}" for row in ROWS]
    return write(Path("log.csv"), "\n".join([f"Date,Time,{','.join(columns)}", *lines, ""]))


def log_headed(headings):
    return log_of(**dict(zip(headings.split(","), VALUES.values(), strict=True)))


def test_a_log_with_numbered_headings_needs_only_the_unit_of_its_angle():
    settings = 'class = "P"\nsampling_rate = 800\ntrials = 1\nduration = 1\ninitial_phase = "zero"\n'
    spec = write(Path("spec.toml"), f'{settings}[[test]]\nkind = "frequency"\nfrequency = 50.7\n')
    assert cli("export", spec, "--out", "playback", "--joined", "--rated", 230).exit_code == 0
    log = log_headed("Frame,Mag1,Angle1,Freq1,ROCOF1")
    command = ("score", "playback", log, "--start", "2031-05-17T10:00:00Z", "--out", "s.zarr")
    assert "'Angle1' has no unit; give --unit angle=deg" in " ".join(cli(*command).output.split())
    tve = 100 * abs(230.46 / 230 * np.exp(1j * np.radians(0.2)) - 1)
    assert f"{tve:.3g}" in cli(*command, "--unit", "angle=deg").output


@pytest.mark.parametrize("headings", ["No,V1Mag,V1Ang,F1,dfdt1", "Seq,MAG01,ANG01,FREQ01,DFREQ01"])
def test_other_numbered_headings(headings):
    log = read_dated_log(log_headed(headings), parse_choices(units=["angle=deg"]))
    np.testing.assert_allclose(np.degrees(log.angle), DEGREES, atol=1e-4)
    assert (log.magnitude[0], log.frequency[0], log.rocof[0]) == (230.46, 50.7015, 0.02)


def test_a_channel_takes_all_its_columns_by_their_number():
    path = log_of(Mag1=1, Angle1=2, Freq1=51, Mag2=3, Angle2=4, Freq2=52)
    log = read_dated_log(path, parse_choices(units=["angle=rad"], channel="2"))
    assert (log.magnitude[0], log.angle[0], log.frequency[0]) == (3, 4, 52)


@pytest.mark.parametrize("counter", [ROWS, ROWS % 50, 2 * ROWS, ROWS / 50])
def test_the_advice_names_the_columns_whose_values_fit(counter):
    path = log_of(A=counter, B=VALUES["magnitude"], C=VALUES["angle"], D=VALUES["frequency"], ROCOF=0.02)
    with pytest.raises(InputError, match=r"as in --column magnitude=4 --column angle=5 --column frequency=6\."):
        read_dated_log(path)


@pytest.mark.parametrize(
    ("columns", "advice"),
    [
        ({"Mag": 230, "Freq": 50.7, "ROCOF": 0, "Count": 2 * ROWS}, "--column angle=NUMBER"),
        ({"Mag": 50, "angle": 0, "ROCOF": 0, "Supply (V)": 50.2}, r"--column frequency=\."),
        ({"B": 230.1, "C": 23.5, "angle": 0, "Freq": 50, "ROCOF": 0}, "--column magnitude=NUMBER"),
    ],
)
def test_no_column_is_offered_where_none_fits_or_several_do(columns, advice):
    with pytest.raises(InputError, match=f"as in {advice}"):
        read_dated_log(log_of(**columns))
