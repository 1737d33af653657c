"""One method, a Hann-windowed demodulator, written in every shape that Python code may have."""

from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest

import campaign
from tests.helpers import cli, spec_of, submit_here, worst, write

TONES = {"kind": "frequency", "frequency": [48, 50.5], "duration": 0.1}
COMMON = """
import collections, dataclasses, types
import numpy as np
W = np.hanning(33) / np.hanning(33).sum()

def window(x, fs=800, f0=50):
    return np.sqrt(2) * (W * np.exp(-2j * np.pi * f0 * (np.arange(33) - 16) / fs)) @ x

def series(x, fs=800, f0=50):
    return np.sqrt(2) * np.convolve(x * np.exp(-2j * np.pi * f0 * np.arange(len(x)) / fs), W, "same")

def joined(a, b, c):
    return (a + np.exp(2j * np.pi / 3) * b + np.exp(-2j * np.pi / 3) * c) / 3

class Stream:
    def __init__(self, f0, Fs):
        self.held, self.rates = collections.deque([0.0] * 33, 33), (Fs, f0)
    def step(self, v):
        self.held.append(v)
        return window(np.array(self.held), *self.rates)
"""
ONLY = {"returns": ["phasor"]}
TOGETHER = {"phases": "together"}
CLOCK = {"phase_at": "clock"}


def own(source, form="window", name="f", **convention):
    write(Path("own.py"), COMMON + dedent(source))
    keys = {"length": 33} if form == "window" else {"lead_in": 0.1}
    return {"algorithm": f"own.py:{name}", "form": form, "convention": convention} | keys


def tve(estimator, test=TONES, **keys):
    return worst(estimator, test, trials=1, **keys)["tve"]


def by_formula(deviation, sampling_rate=800):
    """The positive sequence has no image, so its error is the window's droop alone."""
    weights, n = np.hanning(33), np.arange(33) - 16
    return 100 * abs(1 - weights @ np.cos(2 * np.pi * deviation * n / sampling_rate) / weights.sum())


SHAPES = {
    "rates by name": (
        "def f(x, nominal_frequency, Fs): return window(x, Fs, nominal_frequency), None, None",
        "window",
        {},
    ),
    "two inputs": ("def f(x, rate): return window(x, rate), None, None", "window", {}),
    "one input and a setting": ("def f(x, k=1): return k * window(x)", "window", ONLY),
    "period": ("def f(w0, dt, v): return window(v, 1 / dt, w0 / 2 / np.pi)", "window", ONLY),
    "time": ("def f(t, x): return np.sqrt(2) * W * np.exp(-100j * np.pi * t) @ x", "window", ONLY),
    "time from zero": ("def f(x, t): return np.sqrt(2) * W * np.exp(-100j * np.pi * t) @ x", "window", ONLY | CLOCK),
    "starred": ("def f(*given): return window(*given), None, None", "window", {}),
    "reordered": ("def f(x): return np.angle(window(x)), 'ok', abs(window(x))", "window", {"returns": "angle, _, mag"}),
    "dict": ("def f(x): return {'Phasor': window(x), 'note': 'ok'}", "window", {}),
    "object": (
        "def f(x): return types.SimpleNamespace(angle=np.angle(window(x)), magnitude=abs(window(x)))",
        "window",
        {},
    ),
    "named tuple": ("def f(x): return collections.namedtuple('R', 'rocof phasor')(None, window(x))", "window", {}),
    "arrays of one": ("def f(x): return (np.array([abs(window(x))]), np.angle([window(x)])), None, None", "window", {}),
    "volts": ("def f(x):\n assert x.max() > 300\n return window(x)", "window", ONLY | {"scale": 230}),
    "together": ("def f(x): return joined(*window(x))", "window", ONLY | TOGETHER),
    "three phasors": ("def f(x): return window(x), [50, 50, 50], None", "window", TOGETHER),
    "three inputs": (
        "def f(va, vb, vc):\n p = [window(v) for v in (va, vb, vc)]\n return np.abs(p), np.angle(p, True), None, None",
        "window",
        TOGETHER | {"angle": "degrees"},
    ),
    "record": (
        "def f(x):\n nan = np.full(len(x), complex(np.nan, np.nan))\n return series(x), nan, nan",
        "record",
        CLOCK,
    ),
    "record together": ("def f(x): return np.array([series(v) for v in x.T]).T", "record", ONLY | CLOCK | TOGETHER),
    "reports": ("def f(x, fs, Fs): return series(x)[:: round(fs / Fs)], None, None", "reports", CLOCK),
    "late reports": (
        "def f(x): return np.r_[np.zeros(19), series(x)[:-19]][::16]",
        "reports",
        ONLY | CLOCK | {"delay": 19},
    ),
    "timed reports": (
        "def f(x, t): return [{'time': a, 'phasor': b} for a, b in zip(t[32::8], series(x)[32::8])]",
        "reports",
        CLOCK,
    ),
    "method": ("f = Stream", "sample", ONLY | {"delay": 16}),
    "globals": ("S = Stream(50, 800)\ndef f(x): return S.step(x)", "sample", ONLY | {"delay": 16}),
    "samples together": (
        "S = [Stream(50, 800) for _ in 'abc']\ndef f(a, b, c): return joined(*map(Stream.step, S, (a, b, c)))",
        "sample",
        ONLY | TOGETHER | {"delay": 16},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_windows_own_droop(shape):
    source, form, convention = SHAPES[shape]
    found = tve(own(source, form, **convention), TONES | {"frequency": 48}, phases=3)
    assert found == pytest.approx(by_formula(2), rel=1e-7)


@pytest.mark.parametrize(("form", "seconds"), [("sample", 16 / 800), ("reports", 15 / 800)])
def test_latency_is_known_or_measured(form, seconds):
    """The Hann window's last weight is zero, which a measurement sees."""
    estimator = own("", form, "Stream.step", delay=16, **ONLY) if form == "sample" else own(*SHAPES[form][:2], **CLOCK)
    assert worst(estimator, "latency", trials=1)["latency"] == pytest.approx(seconds)


def test_reports_between_samples_are_scored_at_their_own_instants():
    source = """
    def f(x, fs, reporting_rate):
        t, v = np.arange(len(x)) / fs, np.sqrt(2) * joined(*x.T)
        instants = np.arange(int(t[-1] * reporting_rate) + 1) / reporting_rate
        return np.interp(instants, t, abs(v)), np.interp(instants, t, np.unwrap(np.angle(v))), None, None
    """
    keys = {"phases": 3, "nominal_frequency": 60, "sampling_rate": 1000}
    assert tve(own(source, "reports", **TOGETHER), TONES | {"frequency": 61}, **keys) < 1e-8


def test_codes_are_the_converters_integers():
    source = (
        "def f(x, adc_bits):\n assert x.dtype == int and 0.78 < x.max() / 2 ** (adc_bits - 1) <= 0.8\n return window(x)"
    )
    keys = {"acquisition": {"adc_bits": 12}, "initial_phase": "zero"}
    in_per_unit = tve(own("def f(x): return window(x)", **ONLY), **keys)
    assert tve(own(source, scale="codes", **ONLY), **keys) == pytest.approx(in_per_unit, rel=1e-9)


@pytest.mark.parametrize(("unit", "value"), [("per_unit", 1.01), ("deviation_mhz", 500)])
def test_frequency_in_other_units(unit, value):
    estimator = own(f"def f(x): return {value}", returns="frequency", frequency=unit)
    assert worst(estimator, TONES | {"frequency": 50})["fe"] == pytest.approx(0.5)


def test_each_sample_comes_once_and_state_ends_with_the_trial():
    source = "n = 0\ndef f(t, x):\n global n\n assert n == round(t * 800)\n n += 1\n return 50"
    assert worst(own(source, "sample", returns="frequency"), TONES | {"frequency": 50}, trials=3)["fe"] == 0


def test_a_report_that_is_left_out_is_no_pass():
    source = "def f(x, t): return np.delete(t[::16], 7), np.delete(series(x)[::16], 7)"
    assert tve(own(source, "reports", returns=["time", "phasor"], **CLOCK)) == np.inf


@pytest.mark.parametrize(
    ("source", "form", "words"),
    [
        ("def f(x): return x[:, 0]", "window", 'phases = "together"'),
        ("def f(va, vb, vc): return 1", "sample", 'phases = "together"'),
        ("def f(x): return 1 if x > 0 else 0", "window", 'form = "sample"'),
        ("def f(x): return len(x)", "sample", 'form = "window"'),
        ("def f(x): return x + 0j, x, x", "window", 'form = "record"'),
        ("def f(x): return series(x)[::16], None, None", "record", 'form = "reports"'),
        ("def f(x): return series(x), None, None", "reports", 'form = "record"'),
        ("def f(x, t): return {'time': t[3::16], 'phasor': series(x)[3::16]}", "reports", "delay = -3"),
        ("def f(x): return 1, 50", "window", "convention = {returns = ["),
        ("def f(x): return {'v': 1}", "window", "returned the fields v"),
        ("def f(x, fs, f0, gain): return 1", "window", "nothing gives gain"),
        ("class f:\n def tick(self, x): return 1", "sample", '"own.py:f.tick"'),
    ],
)
@pytest.mark.slow
def test_a_wrong_shape_names_the_key_to_set(source, form, words):
    submit_here(spec_of(own(source, form), TONES | {"frequency": 50}, trials=1), "out.zarr")
    assert words in cli("status", "out.zarr").stdout


@pytest.mark.parametrize(
    ("convention", "words"),
    [
        (TOGETHER, "add phases = 3"),
        ({"scale": "codes"}, "finite adc_bits"),
        ({"scale": -1}, "scale is a positive number"),
        ({"returns": ["frequncy"]}, "did you mean frequency"),
        ({"returns": ["phasor", "angle"]}, "a phasor, or magnitude and angle"),
        ({"returns": ["time", "phasor"]}, 'needs form = "reports"'),
    ],
)
def test_a_convention_that_cannot_work_is_refused_at_once(convention, words):
    with pytest.raises(campaign.CampaignError, match=words):
        campaign.load_spec(spec_of(own("def f(x): pass", **convention)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "later",
    [
        "1, 50.25, 0",
        "1.0, 0.0, 50.25, 0.0",
        "dict(rocof=0.0, frequency=50.25, phasor=1j)",
        "1j, np.array(50.25), np.float32(0)",
    ],
)
def test_outputs_may_change_their_shape_after_plain_ones(later):
    source = f"""
    calls = []
    def f(x):
        calls.append(x)
        return (1j, 50.125, 0.0) if len(calls) < 3 else ({later})
    """
    assert worst(own(source), {"kind": "frequency", "frequency": 50, "duration": 0.1}, trials=1)["fe"] == 0.25
