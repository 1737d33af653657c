"""`check` finds the call by experiment: the form, the outputs, the scale and the conditions."""

import tomllib
from pathlib import Path

import pytest

from tests.check.test_causes import diagnosis
from tests.helpers import ROOT, cli, needs, worst, write

pytestmark = pytest.mark.slow

EXAMPLES = ROOT / "examples/own_estimator"
TONES = {"kind": "frequency", "frequency": [48, 50, 52], "duration": 0.2}
CAUSAL = """
import numpy as np

def estimate(x, fs, f0):
    n = round(fs / f0)
    z = np.sqrt(2) * x * np.exp(-2j * np.pi * f0 * np.arange(len(x)) / fs)
    return np.convolve(z, np.convolve(np.ones(n), np.ones(n)) / n**2)[: len(x)], None, None
"""
RESONATOR = """
import numpy as np

def estimate(x, fs, f0):
    pole, n = np.exp((2j * np.pi * f0 - 200) / fs), round(fs / f0 / 4)
    taps = (1 - abs(pole)) * pole ** np.arange(200)
    return 1j * np.convolve(x + 1j * np.roll(x, n), taps)[: len(x)] / np.sqrt(2), None, None
"""
LOOP_FOR_VOLTS = """
import cmath

class Loop:
    angle = total = 0.0

    def step(self, va, vb, vc, dt, w0):
        z = complex((2 * va - vb - vc) / 3, (vb - vc) / 3**0.5)
        angle, error = self.angle, (z * cmath.exp(-1j * self.angle)).imag
        self.total += 5 * error * dt
        speed = w0 + 0.2 * error + self.total
        self.angle += speed * dt
        return {"theta": angle, "locked": True, "omega": speed, "amplitude": abs(z)}
"""
FIXED_RATE = """
import numpy as np

def fit(x):
    assert len(x)
    return np.fft.fft(x * np.hanning(129)[:-1])[4] / 32, None, None
"""


def fixed(name, source, table="", top="sampling_rate = 800"):
    """Run check --fix on a spec for this code. Returns its output, and the estimator's table."""
    write(Path(name), source)
    spec = write(Path("s.toml"), f'class = "P"\n{top}\n[[estimator]]\nalgorithm = "{name}"\n{table}\n')
    result = cli("check", "--fix", spec)
    return result, tomllib.loads(spec.read_text())["estimator"][0]


@pytest.mark.parametrize("table", ['form = "record"', 'form = "record"\nconvention = {delay = 16}', "cycles = 2"])
@pytest.mark.parametrize("reporting_rate", [50, 100])
def test_a_clocks_angle_is_not_taken_for_a_delay(table, reporting_rate):
    result, found = fixed("own.py", CAUSAL, table, f"sampling_rate = 800\nreporting_rate = {reporting_rate}")
    assert (result.exit_code, found["form"], found["convention"]) == (0, "record", {"phase_at": "clock", "delay": 15})


def test_a_sine_reference_is_written_and_the_rest_is_named():
    result, found = fixed("own.py", RESONATOR, 'form = "record"')
    assert (found["convention"], "right only at the nominal" in result.stdout) == ({"reference": "sine"}, True)


def test_one_command_takes_a_loop_for_volts_from_its_file_to_a_right_spec():
    result = cli("check", "--fix", write(Path("own.py"), LOOP_FOR_VOLTS))
    spec = tomllib.loads(Path("own.toml").read_text())
    (found,) = spec["estimator"]
    assert (result.exit_code, found["convention"]["scale"], "Not used: output 2 of 4" in result.stdout) == (
        0,
        230,
        True,
    )
    errors = worst(found, TONES, sampling_rate=spec["sampling_rate"], phases=spec["phases"])
    assert max(errors["tve"], errors["fe"]) < 1e-4


def test_a_bare_file_gets_the_rate_and_the_window_that_it_is_written_for():
    assert cli("check", "--fix", write(Path("own.py"), FIXED_RATE)).exit_code == 0
    spec = tomllib.loads(Path("own.toml").read_text())
    (found,) = spec["estimator"]
    assert (spec["sampling_rate"], found["length"]) == (1600, 128)
    assert worst(found, TONES | {"frequency": 50}, sampling_rate=1600)["tve"] < 1e-9


def test_three_phases_are_added_to_a_spec_that_leaves_them_open():
    source = CAUSAL.replace("* x *", "* (x @ np.exp(2j * np.pi * np.arange(3) / 3) / 3) *")
    assert fixed("own.py", source, 'form = "record"')[0].exit_code == 0
    assert tomllib.loads(Path("s.toml").read_text())["phases"] == 3
    result, found = fixed("own.py", source, 'form = "record"', "sampling_rate = 800\nphases = 1")
    assert (result.exit_code, "phases = 3" in result.stdout, "convention" in found) == (1, True, False)


def test_two_frequencies_that_differ_are_asked_about_and_each_answer_works():
    source = (
        (EXAMPLES / "my_pmu.py")
        .read_text()
        .replace("deviation, rocof\n", "deviation, rocof, 50 + deviation * 1.001 + rocof / 100\n")
    )
    result, found = fixed("own.py", source, "cycles = 4")
    lines = [line.strip() for line in result.stdout.splitlines() if line.strip().startswith("convention =")]
    assert (result.exit_code, "convention" in found, len(lines)) == (1, False, 2)
    assert [fixed("own.py", source, f"cycles = 4\n{line}")[0].exit_code for line in lines] == [0, 0]


@pytest.mark.parametrize(("factor", "words"), [(1.02, "2 % too high"), (0.995, "0.5 % too low")])
def test_a_rate_that_the_code_scales_is_named(tmp_path, factor, words):
    (mistake,) = diagnosis(tmp_path, "window", f"fs = fs * {factor}").mistakes
    assert words in mistake.name


@needs("cc")
def test_c_outputs_in_another_order_and_as_real_and_imaginary_part():
    reorder = "double m = out[0], a = out[1]; out[0] = out[2]; out[1] = m * cos(a); out[2] = m * sin(a); return 0;"
    source = (EXAMPLES / "my_pmu.c").read_text().replace("return 0;", reorder)
    result, found = fixed("own.c", source, "cycles = 4")
    assert (result.exit_code, found["convention"]) == (0, {"returns": ["frequency", "phasor", "rocof"]})


@needs("octave-cli")
def test_matlab_code_for_a_row_with_its_phasor_in_a_column():
    source = """
        function [quality, harmonics] = own(x, fs, f0)
          k = (0:numel(x)-1) - (numel(x)-1)/2;
          w = 1 + cos(2*pi*k/(numel(x)-1));
          harmonics = sqrt(2) * (x .* w) * exp(-2i*pi*f0*k.' * [3 1 5]/fs) / sum(w);
          quality = 1;
    """
    result, found = fixed("own.m", source, "cycles = 4")
    assert (result.exit_code, found["convention"]) == (0, {"samples": "row", "returns": ["_", "phasor[1]"]})
