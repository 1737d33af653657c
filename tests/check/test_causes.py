"""Faults in what the code is fed or assumes, in every form; and sound code, which must raise no alarm."""

import pytest

from campaign.check.diagnose import check
from tests.helpers import loaded, spec_of, write

FORMS = """
import cmath, math
import numpy as np

def measure(x, fs, f0):
    "Three Hann DFTs, half a cycle apart."
    hop = round(fs / f0 / 2)
    size, dt = len(x) - 2 * hop, hop / fs
    t, w = (np.arange(size) - (size - 1) / 2) / fs, np.hanning(size)
    p = [(w * np.exp(-2j * np.pi * f0 * t)) @ x[i * hop : i * hop + size] for i in range(3)]
    a, b = (np.angle(p[i + 1] / p[i] * np.exp(-2j * np.pi * f0 * dt)) for i in (0, 1))
    d = (a + b) / (4 * np.pi * dt)
    return np.sqrt(2) * p[1] / (w @ np.cos(2 * np.pi * d * t)), f0 + d, (b - a) / (2 * np.pi * dt * dt)

def window(x, fs, f0):
    {before}
    p, f, r = measure(x, fs, f0)
    {after}
    return p, f, r

def reports(x, fs, f0):
    half, step = round(2 * fs / f0), fs / f0
    x = np.pad(x, half)
    return [window(x[round(k * step) :][: 2 * half + 1], fs, f0) for k in range(int((len(x) - 2 * half) / step))]

def record(x, fs, f0):
    {before}
    clock, w = np.exp(2j * np.pi * f0 * np.arange(len(x)) / fs), np.hanning(2 * round(1.5 * fs / f0) + 1) ** 2
    p = 2**0.5 * np.convolve(x / clock, w / w.sum(), "same")
    f = f0 + np.gradient(np.unwrap(np.angle(p))) * fs / (2 * np.pi)
    p, r = p * clock, None
    {after}
    return p, f, r

class sample:
    "A PLL on the space vector. It is not normalised, so its gain follows the magnitude."
    angle = integral = 0.0

    def __call__(self, x, fs, f0):
        natural = 25
        {before}
        v = 2**0.5 / 3 * complex(x[0] - (x[1] + x[2]) / 2, 0.75**0.5 * (x[1] - x[2]))
        error = (v * cmath.exp(-1j * self.angle)).imag
        self.integral += natural**2 * error / fs
        speed = 2 * math.pi * f0 + self.integral + 1.4 * natural * error
        p, f, r = cmath.rect(abs(v), self.angle), speed / (2 * math.pi), None
        self.angle += speed / fs
        {after}
        return p, f, r

HANN = 2**0.5 / 64 * np.hanning(129) * np.exp(-2j * np.pi * np.arange(-64, 65) / 32)

def _quick(x, fs, f0):
    return HANN @ x, None, None

class stream:
    "It takes blocks, and keeps its own history."
    history = np.zeros(0)

    def __call__(self, x, fs, f0):
        {before}
        self.history = np.r_[np.zeros(129), self.history, x][-129:]
        return window(self.history, fs, f0)
"""
TOGETHER = {"phases": "together"}
KEYS = {
    "window": {"cycles": 4},
    "stream": {"cycles": 2},
    "record": {"form": "record"},
    "reports": {"form": "reports", "lead_in": 0.2},
    "sample": {"form": "sample", "convention": TOGETHER},
}
WRAP = "x = (np.asarray(x) * {0}).astype(np.int64).astype(np.int16) / {0}"
slow = pytest.mark.slow


def diagnosis(tmp_path, form, before="", after="", keys=None, **top):
    write(tmp_path / "own.py", FORMS.format(before=before, after=after))
    estimator = {"algorithm": f"own.py:{form}"} | KEYS[form] | (keys or {})
    top = ({"sampling_rate": 400, "phases": 3} if form == "sample" else {"sampling_rate": 1600}) | top
    (found,) = check(loaded(spec_of(estimator, "latency", **top)))
    return found


@slow
@pytest.mark.parametrize(
    ("form", "before", "after", "words"),
    [
        ("window", "fs = 1616", "", "another sampling rate: it is right at 1616"),
        ("window", "fs = 4800", "f = r = None", "another sampling rate: it is right at 4800"),
        ("record", "fs = 2000", "", "another sampling rate: it is right at 2000"),
        ("sample", "fs = 384", "", "another sampling rate: it is right at 384"),
        ("record", "f0 = 60", "", "another nominal frequency"),
        ("window", "f0 = 60", "", "another nominal frequency"),
        ("record", "fs, f0 = 1920, 60", "", "sampling rate and nominal frequency"),
        ("reports", "", "f += f0", "nominal added twice"),
        ("sample", "", "f /= fs", "cycles per sample"),
        ("window", "", "p = abs(p), np.arctan(p.imag / p.real)", "half the plane"),
        ("record", "", "p = abs(p) * np.exp(1j * np.arccos(p.real / abs(p)))", "half the plane"),
        ("sample", "x = x[0], x[2], x[1]", "", "phases in the wrong order"),
        ("sample", "x = x[1], x[2], x[0]", "", "phases in the wrong order"),
        ("window", WRAP.format(30000), "", "integer overflow"),
        ("record", WRAP.format(21000), "", "integer overflow"),
        ("window", "", "f = f if np.ptp(x) < 2.9 * abs(p) else np.nan", "NaN with an interferer"),
        (
            "window",
            "",
            "r = np.nan if 0.009 < abs(measure(x, fs, 5 * f0)[0] / p) < 0.011 else r",
            "NaN with harmonic 5",
        ),
        ("sample", "x = x / np.linalg.norm(x) * 3**0.5", "p = None", "NaN with no signal"),
        ("window", "", "f += 0.7 * np.cos(3 * np.angle(p))", "unexplained"),
        ("record", "", "p = p * (1 + 0.3 * (f - f0))", "unexplained"),
    ],
)
def test_a_fault_is_named_alone(tmp_path, form, before, after, words):
    found = diagnosis(tmp_path, form, before, after)
    assert [words in f"{mistake.name}: {mistake.advice}" for mistake in found.mistakes] == [True], found.mistakes
    assert not found.keys


@slow
@pytest.mark.parametrize(
    ("form", "before", "after", "lines"),
    [
        ("reports", "", "f /= f0", ['convention = {frequency = "per_unit"}']),
        ("sample", "", "f = 1000 * (f - f0)", ['convention = {frequency = "deviation_mhz", phases = "together"}']),
        ("sample", "", "p = cmath.rect(abs(p), self.angle)", ['convention = {delay = -1, phases = "together"}']),
        ("record", "", "p, f = None, np.roll(f, 20)", ["convention = {delay = 20}"]),
        ("window", "x = x[:-16]", "p = r = None", ["convention = {delay = 8}"]),
        (
            "window",
            "",
            "p = 2**0.5 * np.fft.fft(x)[4] / len(x); f = r = None",
            ["length = 128", 'convention = {phase_at = "clock"}'],
        ),
        # The history's centre is 64 samples before its end, and a block's centre 15.5.
        ("stream", "window = _quick", "", ['form = "sample"', "convention = {delay = 64}"]),
        ("stream", "assert len(x) > 1", "", ["length = 32", "convention = {delay = 48.5}"]),
    ],
)
def test_keys_that_fix_it_are_offered(tmp_path, form, before, after, lines):
    found = diagnosis(tmp_path, form, before, after)
    assert (found.lines, all(mistake.fixed for mistake in found.mistakes)) == (lines, True), found.mistakes


@slow
@pytest.mark.parametrize(
    ("form", "before", "after", "keys", "top"),
    [
        ("sample", "", "", {}, {}),
        ("sample", "natural = 8", "", {}, {"sampling_rate": 400}),
        ("sample", "", "p = None", {}, {"nominal_frequency": 60, "class": "M"}),
        ("reports", "", "", {}, {"phases": 3}),
        ("window", "", "", {"cycles": 3}, {"nominal_frequency": 60}),
        ("record", "", "p = None", {}, {"reporting_rate": 100}),
        ("window", "x = np.clip(np.round(x * 1024), -2048, 2047) / 1024", "f = np.round(f, 3)", {}, {}),
        ("window", "", "p = abs(p), np.round(np.angle(p) * 512 / np.pi) * np.pi / 512", {}, {}),
        ("window", "", "", {"convention": {"scale": "codes"}}, {"acquisition": {"adc_bits": 12}}),
        ("window", "", "", {"convention": {"scale": 230}}, {"phases": 3}),
        (
            "window",
            "a, b = (np.fft.fft(x[k : k + 32])[1] / 32 * 2**0.5 for k in (0, 1)); "
            "return a * np.exp(1j * np.pi), np.angle(b / a) * fs / (2 * np.pi), None",
            "",
            {"cycles": 1},
            {"class": "M"},
        ),
    ],
)
def test_sound_code_raises_no_alarm(tmp_path, form, before, after, keys, top):
    if "return" in before:
        before = f"if np.ndim(x) == 1 and len(x) == 33: {before}"
    assert diagnosis(tmp_path, form, before, after, keys, **top).mistakes == []


@slow
def test_a_placeholder_for_rocof_does_not_hide_another_mistake(tmp_path):
    found = diagnosis(tmp_path, "window", "", "p = 2**0.5 * np.fft.fft(x)[4] / len(x); f, r = None, 0.0")
    assert found.lines == ["length = 128", 'convention = {phase_at = "clock"}']
    assert [mistake.name for mistake in found.mistakes if not mistake.fixed] == ["ROCOF is always 0"]


@slow
def test_a_loop_that_is_scored_while_far_off_is_given_a_lead_in(tmp_path):
    found = diagnosis(tmp_path, "sample", "natural = 4", sampling_rate=400)
    assert ([mistake.name for mistake in found.mistakes], found.keys["lead_in"] >= 4) == (["lead-in too short"], True)


@pytest.mark.parametrize("phases", [1, pytest.param(3, marks=slow)])
def test_a_window_function_is_called_sparingly(tmp_path, phases):
    """At 5 ms a call, 1,400 calls take 7 s."""
    diagnosis(tmp_path, "window", f"print(end='.', file=open({str(tmp_path / 'calls')!r}, 'a'))", phases=phases)
    assert 0 < (tmp_path / "calls").stat().st_size < 1400
