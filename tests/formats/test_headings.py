import numpy as np
import pytest

from campaign.device.formats.replies.choices import parse_choices
from campaign.device.formats.replies.record_reply import read_reply
from campaign.formats.units import FREQUENCY_UNITS
from campaign.spec.trajectory_file import read_trajectory
from campaign.standard.trajectory import Trajectory


@pytest.mark.parametrize(
    "headings", ["Time (ms),Freq [Hz],Mag (%)", "t_ms,f,rms_%", "PMU time [ms],Grid frequency (Hz),Amplitude %"]
)
def test_a_recording_and_a_reply_read_the_same_headings(tmp_path, headings):
    path = tmp_path / "f.csv"
    path.write_text(f"{headings}\n0,50,100\n500,49.5,50\n")
    expected = [0, 0.5, 50, 49.5, 1, 0.5]
    reply = read_reply(path)
    assert [*reply.time, *reply.frequency, *reply.magnitude] == expected
    assert np.frombuffer(read_trajectory(path, Trajectory(file=""), 50, [])).tolist() == expected


@pytest.mark.parametrize("unit", FREQUENCY_UNITS, ids=lambda unit: unit.option)
def test_each_unit_of_frequency_is_read_by_its_option(tmp_path, unit):
    written = (1 if unit.deviation else 51) * {"Hz": 1, "mHz": 1000, "rad/s": 2 * np.pi}[unit.symbol]
    path = tmp_path / "f.csv"
    path.write_text(f"time,frequency\n0,{written}\n")
    reply = read_reply(path, parse_choices(units=[f"frequency={unit.option}"]), nominal_frequency=50)
    assert [*reply.frequency, *unit.to_hertz(np.array([written]), 50)] == pytest.approx([51, 51], rel=1e-15)
