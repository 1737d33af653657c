"""`check --fix` writes only a call that it has proven, and never one that hides a fault or changes the conditions."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.check.test_causes import FORMS, diagnosis
from tests.helpers import cli, needs, worst, write

pytestmark = pytest.mark.slow

CASES = Path(__file__).with_name("cases")
TONES = {"kind": "frequency", "frequency": [49, 51], "duration": 1}
TAGGED = """
def estimate(x, fs, f0, fps):
    rows = reports(x, fs, f0)
    phasor, frequency, _ = np.transpose(rows)
    return {{"time": np.arange(len(rows)) * {interval}, "phasor": phasor, "frequency": frequency.real}}
"""


def fixed_file(name):
    """Run check --fix on a case that has no spec. Return its result, the spec's conditions and its estimator."""
    shutil.copy(CASES / name, name)
    result = cli("check", "--fix", name)
    spec = tomllib.loads(Path(name).with_suffix(".toml").read_text())
    (table,) = spec.pop("estimator")
    return result, spec, table


def fixed_spec(source, table, top="sampling_rate = 1600"):
    write(Path("own.py"), source)
    spec = write(Path("s.toml"), f'class = "P"\n{top}\n[[estimator]]\n{table}\n')
    result = cli("check", "--fix", spec)
    return result, " ".join(result.stdout.split()), tomllib.loads(spec.read_text())["estimator"][0]


def test_a_clocks_angle_that_whole_cycles_hide_is_written():
    result, top, table = fixed_file("clock_hidden.py")
    assert (result.exit_code, table["convention"]["phase_at"]) == (0, "clock")
    # A Hann window of T seconds passes a tone 1 Hz off with the gain sinc(T) / (1 - T^2). The image adds a little.
    droop = 1 - np.sinc(0.06) / (1 - 0.06**2)
    assert 100 * droop < worst(table | {"cycles": 3}, TONES, **top)["tve"] < 100 * droop + 0.04


def test_the_centres_angle_is_not_taken_for_a_clocks():
    _, top, table = fixed_file("centre_as_clock.py")
    assert "convention" not in table
    assert worst(table | {"cycles": 3}, TONES, **top)["tve"] < 1.2  # a one-cycle DFT's image is 1 % at 1 Hz off


def test_a_window_is_cut_to_the_samples_that_the_code_reads():
    _, top, table = fixed_file("reads_part_of_window.py")
    assert (table["length"], table["convention"]) == (192, {"phase_at": "clock", "delay": 48})
    assert worst(table, "latency", **top)["latency"] == pytest.approx(
        0.03, abs=1 / 4800 + 1e-9
    )  # from the first cycle's centre


def test_an_angle_in_the_place_of_rocof_is_skipped_with_a_remark():
    result, _, table = fixed_file("angle_as_rocof.py")
    assert (result.exit_code, table["convention"]) == (0, {"returns": ["phasor", "frequency", "_"]})
    assert "Not used: output 3 of 3" in result.stdout


def test_a_loop_that_also_takes_blocks_gets_each_sample_once():
    result, top, table = fixed_file("blocks_as_window.py")
    assert (result.exit_code, table["form"]) == (0, "sample")
    assert worst(table, TONES, **top)["fe"] < 1e-9


def test_poor_code_for_one_phase_keeps_its_conditions():
    result, top, table = fixed_file("one_phase_as_three.py")
    assert (result.exit_code, top["sampling_rate"], "phases" in top) == (1, 4800, False)
    # A mean of 67 samples passes this much of the image, which lies 99 Hz from the clock.
    image = abs(np.sin(np.pi * 99 * 67 / 4800) / (67 * np.sin(np.pi * 99 / 4800)))
    assert worst(table, TONES, **top)["tve"] == pytest.approx(100 * image, abs=1)


@needs("cc")
def test_the_length_of_c_code_that_refuses_others_is_found():
    result, _, table = fixed_file("refuses_length.c")
    assert (result.exit_code, table["length"]) == (0, 384)


@pytest.mark.parametrize(("interval", "words"), [(0.016, "16 ms apart"), (0.016666, "16.666 ms apart")])
def test_faulty_time_tags_are_named_and_kept(interval, words):
    source = FORMS.format(before="", after="") + TAGGED.format(interval=interval)
    given = 'algorithm = "own.py:estimate"\nform = "reports"'
    result, text, table = fixed_spec(source, given, "sampling_rate = 1920\nnominal_frequency = 60")
    assert (result.exit_code, words in text, table) == (1, True, tomllib.loads(given))


def test_faulty_time_tags_are_kept_also_without_a_name():
    source = FORMS.format(before="", after="") + TAGGED.format(interval=0.016)
    source += "\ndef unnamed(x, fs, f0, fps):\n    return tuple(estimate(x, fs, f0, fps).values())"
    given = 'algorithm = "own.py:unnamed"\nform = "reports"'
    result, text, table = fixed_spec(source, given, "sampling_rate = 1920\nnominal_frequency = 60")
    assert (result.exit_code, "16 ms apart" in text) == (1, True)
    assert table["convention"] == {"returns": ["time", "phasor", "frequency"]}


@pytest.mark.parametrize(
    ("after", "words"),
    [
        ("p = abs(p), np.arctan2(p.real, p.imag)", "swapped, as in the arguments of atan2"),
        ("f = 1e6 / f", "period in microseconds"),
    ],
)
def test_a_fault_gets_its_own_name(tmp_path, after, words):
    (mistake,) = diagnosis(tmp_path, "window", "", after).mistakes
    assert words in mistake.name


def test_an_angle_at_the_windows_start_is_not_written_as_a_delay(tmp_path):
    """Steady tones cannot tell the two apart, but a modulated magnitude belongs to the centre."""
    found = diagnosis(tmp_path, "window", "", "p = p * np.exp(-1j * np.pi * f * (len(x) - 1) / fs)")
    assert found.lines == ['convention = {phase_at = "start"}']


def test_an_angle_at_the_start_with_no_frequency_to_move_it_is_left_to_the_user(tmp_path):
    found = diagnosis(tmp_path, "window", "", "p = p * np.exp(-1j * np.pi * f * (len(x) - 1) / fs); f = r = None")
    assert ([mistake.name for mistake in found.mistakes], found.keys) == (
        ["angle and magnitude refer to different instants"],
        {},
    )


@pytest.mark.parametrize("name", ["nominal_f", "base"])
def test_a_default_for_the_other_nominal_frequency_is_replaced(name):
    source = FORMS.format(before="", after="") + f"\ndef own(x, fs, {name}=60):\n    return window(x, fs, {name})"
    result, text, _ = fixed_spec(source, 'algorithm = "own.py:own"\ncycles = 4')
    assert (result.exit_code, f"{name} = 50" in text) == (0, True)


def test_float_code_is_not_blamed_for_an_integer_overflow(tmp_path):
    (mistake,) = diagnosis(tmp_path, "window", "x = (np.asarray(x) + 1.6) % 3.2 - 1.6").mistakes
    assert mistake.name == "wrong on large signals"


def test_a_run_that_fixed_everything_names_no_problem():
    source = FORMS.format(before="", after="p *= 2**0.5; f -= f0")
    result, text, _ = fixed_spec(source, 'algorithm = "own.py:window"\ncycles = 4')
    assert (result.exit_code, "ok, found how to call it" in text, "problem" in text) == (0, True, False)


@needs("cc")
def test_a_file_that_does_not_compile_is_reported_once():
    write(Path("own.c"), (CASES / "refuses_length.c").read_text().replace("double re = 0,", "double re = zero,"))
    spec = write(Path("s.toml"), 'sampling_rate = 800\n[[estimator]]\nalgorithm = "own.c:estimate"\ncycles = [2, 3, 4]')
    for target in (spec, "own.c"):
        result = cli("check", "--fix", target)
        assert (result.exit_code, result.stdout.count("It does not load")) == (1, 1)
    assert not Path("own.toml").exists()
