"""Trajectories as loggers write them, read through a spec."""

from pathlib import Path

import numpy as np
import pytest

from campaign import CampaignError, load_spec
from tests.helpers import spec_of

SAMPLES = Path(__file__).parent / "samples"
EVENT = [50, 50.012, 49.987, 49.95, 49.93, 49.96, 50.001]


def loaded(file, nominal=50, **keys):
    if isinstance(file, str):
        Path("f.csv").write_text(file, encoding="utf-8")
        file = "f.csv"
    return load_spec(spec_of(test={"kind": "trajectory", "file": str(file), **keys}, nominal_frequency=nominal))


def kind(file, **keys):
    return loaded(file, **keys).groups[0].test.kind


def table(file, **keys):
    return np.frombuffer(kind(file, **keys).table).reshape(3, -1).tolist()


@pytest.mark.parametrize("name", ["epoch_milliseconds", "iso_dates", "historian_export", "units_row"])
def test_the_event_lasts_a_second_and_a_half(name):
    assert table(SAMPLES / f"{name}.csv") == [[k / 4 for k in range(7)], EVENT, [1] * 7]


def test_spreadsheet_days_are_asked_about():
    with pytest.raises(CampaignError, match=r"line 2.*0\.0625 s.*days.*5400 s; set time_unit"):
        loaded(SAMPLES / "spreadsheet_days.csv")
    time = table(SAMPLES / "spreadsheet_days.csv", time_unit="Day", duration=1)[0]
    np.testing.assert_allclose(time, 900 * np.arange(7), rtol=0, atol=0.5e-10 * 86400)  # the file has ten decimals


def test_a_recording_of_the_other_grid_is_refused_and_a_sweep_is_not():
    with pytest.raises(CampaignError, match="set nominal_frequency = 60"):
        loaded(SAMPLES / "sixty_hertz.csv")
    with pytest.raises(CampaignError, match="set nominal_frequency = 50"):
        loaded(SAMPLES / "iso_dates.csv", nominal=60)
    assert table(SAMPLES / "sixty_hertz.csv", nominal=60)[1][1] == 60.012
    assert table("0,50\n1,60\n2,60\n")[1] == [50, 60, 60]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("station,time,frequency,note\nNorth,0,50,a;b\nNorth,0.5,49.9,ok\n", {}),
        ('time,frequency,note\n0,50,"a;b"\n0.5,49.9,"c;d"\n', {}),
        ("Date;Time;Frequency\n31.12.2020;23:59:59,5;50\n01.01.2021;00:00:00,0;49,9\n", {}),
        ("Time (UTC),Time quality,Frequency,Frequency error\n10:00:00,ok,50,0\n10:00:00.5,ok,49.9,0\n", {}),
        ("DateTime,PMU1:Freq,PMU1:Freq deviation\n2021-01-08 10:00:00,50,0\n2021-01-08 10:00:00.5,49.9,-0.1\n", {}),
        ("Timestamp,A:FREQ,A:DFDT,A:V\n0,50,0.01,\n0.5,49.9,0.01,\n", {}),
        ("time,frequency,status\nhh:mm:ss,-,-\n10:00:00,50,0\n10:00:00.5,49.9,0\n", {}),
        ("2021-01-08T10:00:00Z,50\n2021-01-08T10:00:00.5Z,49.9\n", {}),
        ("time,frequency\n[\N{MICRO SIGN}s],[Hz]\n0,50\n500000,49.9\n", {}),
        ("time_ns,frequency\n1610111100000000000,50\n1610111100500000000,49.9\n", {}),
        ("time,frequency\n0,50\n500,49.9\n", {"time_unit": "ms"}),
        ("Zeit [ms],A,B\n0,51,50\n500,51,49.9\n", {"columns": {"time": "zeit [ms]", "Frequency": "B"}}),
        ("a, b, c\nx,A,B,Zeit [ms]\nok,51,50,0\nok,51,49.9,500\n", {"columns": {"time": 4, "frequency": 3}}),
        ("ok,50,7,0\nok,49.9,7,0.5\n", {"columns": {"time": 4, "frequency": 2}}),
        ("time,f,voltage (kV)\n0,50,400\n0.5,49.9,390\n", {"columns": {"magnitude": ""}}),
        ("time,f,U\n0,50,256\n0.5,49.9,256\n", {"columns": {"magnitude": "U"}, "rated": 256}),
        ("time,f\n01/02/2021 23:59:59.5,50\n02/02/2021 00:00:00,49.9\n", {"date_order": "day first"}),
    ],
)
def test_the_stored_settings_depend_on_the_numbers_alone(text, keys):
    assert table(text, **keys) == [[0, 0.5], [50, 49.9], [1, 1]]
    settings = kind(text, **keys).settings()
    assert list(settings) == ["file"]
    assert settings == kind("0,50\n0.5,49.9\n").settings()


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("time,A:FREQ,B:FREQ\n0,50,50\n1,50,50\n", {}, 'columns = {frequency = "A:FREQ"}'),
        ("Zeit,Wert\n0,50\n1,50\n", {}, "name them in the test"),
        ("Zeit,Wert\n0,50\n1,50\n", {"columns": {"time": "Zeit", "frequency": "Wart"}}, "did you mean Wert"),
        ("time,f\n0,50\n1,50\n", {"columns": {"magnitude": 3}}, "no column 3"),
        ("time,f\n0,50\n1,50\n", {"columns": {"frequncy": 2}}, "did you mean frequency"),
        ("time,f\n0,50\n1,50\n", {"columns": {"time": 0}}, "number from 1"),
        ("time,f\nweeks,Hz\n0,50\n1,50\n", {}, "'weeks' is not a known unit.*set time_unit"),
        ("time (s),f\nms,Hz\n0,50\n1,50\n", {}, "contradicts"),
        ("time,f,voltage\ns,Hz,kV\n0,50,11\n1,50,11\n", {}, "set rated"),
        ("time,f\n01/02/2021 23:59:59,50\n02/02/2021 00:00:00,50\n", {}, "line 2.*date_order"),
        ("time,f\n10:00:00,50\nlater,50\n", {}, "line 3: 'later' is not a time"),
    ],
)
def test_a_doubt_names_the_key_that_settles_it(text, keys, words):
    with pytest.raises(CampaignError, match=words):
        loaded(text, **keys)


def test_nanoseconds_survive_in_seconds_from_1970():
    assert table("1610111100.000000000,50\n1610111100.020000001,50\n")[0] == [0, 0.020000001]


@pytest.mark.parametrize(
    ("heading", "scale", "times"),
    [
        ("time", 1, ["0.1", "0.30000000000000004", "7.000000000000000666e-01"]),
        ("timestamp", 1, ["1610111100.02", "1610111100.04", "1610111100.0600002"]),
        ("time (ms)", 1e-3, ["1610111100020", "1610111100040", "1610111100060"]),
    ],
)
def test_times_round_as_in_the_first_release_so_that_its_stores_resume(heading, scale, times):
    seconds = [float(time) * scale for time in times]
    text = f"{heading},frequency\n" + "".join(f"{time},50\n" for time in times)
    assert table(text)[0] == [second - seconds[0] for second in seconds]


def test_long_steps_with_no_unit_get_a_notice():
    assert "read as 500 s; set time_unit" in loaded("0,50\n250,50\n500,50\n").notices[0]
    assert not loaded("0,50\n250,50\n500,50\n", time_unit="s").notices


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("HDR,TITLE\nFREQ,20240315081059500,50\nFREQ,20240315081100000,49.9\nFTR,2\n", {}),
        ("dtm,f\n2024-03-15 08:00:00,50\n2024-03-15 08:00:00.5,49.9\n", {}),
        ("Value,Flag,When\n50,1,2024-03-15T08:00:00Z\n49.9,0,2024-03-15T08:00:00.5Z\n", {}),
        ("time,f\n-1,\n0,50\n0,50\n0.2,NaN\n0.5,49.9\n", {}),
        ("time,f\n0,0\n0.5,-100\n", {"frequency_unit": "mHz,deviation"}),
        ("time,f\n6,\n7,51\n8,50\n8.5,49.9\n", {"start": 2}),
        ("time,f\n0,50.1\n1,49.9\n", {"start": 0.5}),
        ("time,f\n2024-03-15 07:00:00,51\n20240315080000,50\n20240315080000.5,49.9\n", {"start": "2024-03-15 08:00"}),
        ("time,f\n1710489599,51\n1710489600,50\n1710489600.5,49.9\n", {"start": "2024-03-15T09:00:00+01:00"}),
    ],
)
def test_published_forms_and_a_later_start(text, keys):
    np.testing.assert_allclose(table(text, **keys), [[0, 0.5], [50, 49.9], [1, 1]], rtol=1e-14)


GAP = "time,f\n0,50\n" + "".join(f"{k},\n" for k in range(1, 9)) + "9,50\n10,50.1\n"


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (GAP, {}, "line 2: the next 8 rows lack a value"),
        ("time,f\n0,50\n0,50.1\n1,50\n", {}, "time must rise"),
        ("When,Value\n08:00:00,oops\n08:00:01,50\n08:00:02,50.1\n", {}, "line 2: 'oops' is not"),
        ("time,f\n0,41\n1,43\n", {}, "far from 50 Hz"),
        ("08:00:00,31\n08:00:01,50\n08:00:02,64\n08:00:03,48\n", {}, "mHz,deviation"),
        ("time,f\n0,50\n1,50\n", {"start": 1}, "start.*lasts 1 s"),
        ("time,f\n0,50\n1,50\n", {"frequency_unit": "kHz"}, "frequency_unit.*not a unit"),
        ("t,f\n2024-03-15 08:00:00+01:00,50\n2024-03-15 10:00:00+01:00,50\n", {"start": "2024-03-15 08:30"}, "zone"),
    ],
)
def test_what_cannot_be_played_is_refused(text, keys, words):
    with pytest.raises(CampaignError, match=words):
        loaded(text, **keys)


def test_skipped_rows_are_counted_and_a_gap_that_is_not_played_is_no_fault():
    assert "skipped 8 empty rows" in loaded(GAP, start=9).notices[0]
