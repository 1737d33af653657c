"""Each planted mistake is named, alone, and fixed by the suggested line where one exists."""

import tomllib

import pytest

import campaign
from campaign.check.diagnose import check
from campaign.report.content import Report
from campaign.report.notes import looks_mistaken
from tests.estimators.test_against_plain import EVERY
from tests.helpers import ROOT, cli, loaded, needs, spec_of, submit_here, worst, write

PLANTED = """
import numpy as np
from my_pmu import estimate as right

state = {{}}

def estimate(x, fs, f0):
    p, f, r = right(x, fs, f0)
    half = (len(x) - 1) / 2 / fs
    turn = lambda seconds, frequency=f: p * np.exp(2j * np.pi * frequency * seconds)
    {}
    return p, f, r
"""
ESTIMATOR = {"algorithm": "own.py:estimate", "cycles": 4}
MENDABLE = [
    ("p *= 2**0.5", ["peak in place of RMS"]),
    ("p = abs(p), np.degrees(np.angle(p))", ["degrees in place of radians"]),
    ("p *= 1j", ["sine reference"]),
    ("p = turn(-half)", ["window's start"]),
    ("p = turn(half)", ["window's end"]),
    ("p = turn(1 / fs)", ["time tag one sample off"]),
    ("p = turn(-1 / fs)", ["time tag one sample off"]),
    ("f -= f0", ["frequency deviation"]),
    ("f *= 2 * np.pi", ["rad/s"]),
    ("r *= 2 * np.pi", ["ROCOF has the wrong gain"]),
    (
        "p = abs(p) * 2**0.5, np.degrees(np.angle(1j * turn(-half))); f -= f0",
        ["frequency deviation", "degrees", "peak", "window's start", "sine"],
    ),
]
UNMENDABLE = [
    ("r = -r", "ROCOF has the wrong sign"),
    ("r /= 2 * np.pi", "ROCOF has the wrong gain"),
    ("r *= 0.25 if abs(r) < 0.5 else 1", "ROCOF has the wrong gain"),
    ("p = abs(p) * np.exp(1j * np.degrees(np.angle(p)))", "degrees in place of radians"),
    ("p = p.conjugate()", "angle with the wrong sign"),
    ("p /= 2", "magnitude has the wrong gain"),
    ("f = f0 + (f - f0) * abs(p) ** 2", "depend on the signal's scale"),
    ("f = f if abs(p) > 0.5 else f0", "depend on the signal's scale"),
    ("r = r if f < 51.5 else np.nan", "NaN"),
    ("1 / 0", "does not run"),
]


def diagnosis(tmp_path, mistake, estimator=ESTIMATOR, **keys):
    write(tmp_path / "my_pmu.py", (ROOT / "examples/own_estimator/my_pmu.py").read_text())
    write(tmp_path / "own.py", PLANTED.format(mistake))
    (found,) = check(loaded(spec_of(estimator, "latency", **{"sampling_rate": 1600} | keys)))
    return found


def assert_names(found, names):
    assert len(found.mistakes) == len(names), found.mistakes
    assert all(name in mistake.name for name, mistake in zip(names, found.mistakes, strict=True)), found.mistakes


@pytest.mark.parametrize("keys", [{}, {"nominal_frequency": 60, "sampling_rate": 10_000, "reporting_rate": 30}])
@pytest.mark.parametrize(("mistake", "names"), MENDABLE)
@pytest.mark.slow
def test_a_wrong_convention_is_named_and_fixed(tmp_path, mistake, names, keys):
    assert_names(found := diagnosis(tmp_path, mistake, **keys), names)
    fixed = ESTIMATOR | tomllib.loads("\n".join(found.lines))
    test = {"kind": "ramp", "rate": 1, "span": 1, "exclusion": 0.1}
    errors = worst(fixed, test, **{"sampling_rate": 1600} | keys)
    assert (errors["tve"] < 0.1, errors["fe"] < 0.005, errors["rfe"] < 0.1) == (True, True, True), errors
    if not keys:
        assert_names(diagnosis(tmp_path, mistake, fixed), [])


@pytest.mark.parametrize(("mistake", "name"), UNMENDABLE)
@pytest.mark.slow
def test_a_fault_in_the_code_is_named(tmp_path, mistake, name):
    assert_names(found := diagnosis(tmp_path, mistake), [name])
    assert not found.keys


def test_a_convention_that_does_not_fit_is_taken_out(tmp_path):
    found = diagnosis(tmp_path, "p *= 1j", ESTIMATOR | {"convention": {"magnitude": "peak"}})
    assert_names(found, ["sine", "magnitude = peak does not fit"])
    assert found.lines == ['convention = {reference = "sine"}']


@pytest.mark.slow
@pytest.mark.parametrize("cycles", [3, 4])
def test_a_dft_that_counts_from_its_first_sample(tmp_path, cycles):
    found = diagnosis(tmp_path, "p = turn(-half, f0)", ESTIMATOR | {"cycles": cycles})
    assert found.lines == ['convention = {phase_at = "clock"}']


@pytest.mark.slow
@pytest.mark.parametrize("form", ["window", "record"])
def test_spikes_at_the_wrap_are_named(tmp_path, form):
    source = """
        import numpy as np

        class window:
            angle = 0

            def __call__(self, x, fs, f0):
                p = 2**0.5 * np.average(x * np.exp(-2j * np.pi * f0 * (np.arange(65) - 32) / fs), weights=np.hanning(65))
                change, self.angle = np.angle(p) - self.angle, np.angle(p)
                return p, f0 + change * 50 / (2 * np.pi), None

        def record(x, fs, f0):
            clock = np.exp(2j * np.pi * f0 * np.arange(len(x)) / fs)
            p = 2**0.5 * np.convolve(x / clock, np.hanning(129) ** 2 / 48, "same")
            return p * clock, f0 + np.gradient(np.angle(p)) * fs / (2 * np.pi), None
        """
    write(tmp_path / "own.py", source)
    estimator = {"algorithm": f"own.py:{form}", "form": form} | ({"cycles": 2} if form == "window" else {})
    (found,) = check(loaded(spec_of(estimator, "latency", sampling_rate=1600)))
    assert_names(found, ["spikes when the angle wraps"])
    assert "It gives no ROCOF, so it fails every RFE limit." in found.remarks


@pytest.mark.slow
def test_an_angle_that_drifts_is_given_no_delay(tmp_path):
    """With pi as 3.14, the angle has gained what half a sample would explain when the lead-in of 1 s ends."""
    source = """
        import numpy as np

        def estimate(x, fs, f0):
            t = np.arange(len(x)) / fs
            baseband = np.convolve(2**0.5 * x * np.exp(-2j * 3.14 * f0 * t), np.hanning(49) / 24, "same")
            return baseband * np.exp(2j * np.pi * f0 * t), None, None
        """
    write(tmp_path / "own.py", source)
    (found,) = check(loaded(spec_of({"algorithm": "own.py:estimate", "form": "record"}, "latency")))
    assert found.lines == [] and found.mistakes


def test_a_causal_filters_delay_is_found(tmp_path):
    source = """
        import numpy as np

        def estimate(x, fs, f0):
            baseband = 2**0.5 * x * np.exp(-2j * np.pi * f0 * np.arange(len(x)) / fs)
            return np.convolve(baseband, np.hanning(97) / 48)[: len(x)], None, None
        """
    write(tmp_path / "own.py", source)
    (found,) = check(loaded(spec_of({"algorithm": "own.py:estimate", "form": "record"}, "latency", sampling_rate=1600)))
    assert found.lines == ['convention = {phase_at = "clock", delay = 48}']


@needs("cc")
@pytest.mark.slow
def test_c_statics_are_no_fault_since_each_trial_loads_them_anew(tmp_path):
    source = (ROOT / "examples/own_estimator/my_pmu.c").read_text()
    write(
        tmp_path / "own.c",
        source.replace("return 0;", "static double last; out[3] = (out[2] - last) * 50; last = out[2]; return 0;"),
    )
    result = cli(
        "check",
        write(tmp_path / "s.toml", 'sampling_rate = 1600\n[[estimator]]\nalgorithm = "own.c:estimate"\ncycles = 3'),
    )
    assert (result.exit_code, "no mistake found" in result.stdout) == (0, True), result.stdout
    assert cli("check", ROOT / "examples/own_estimator/c.toml").exit_code == 0


MORE = [
    ("dft", {}),
    ("ipdft", {}),
    ("tft", {"order": 0}),
    ("tft", {"order": 1, "cycles": 1}),
    ("ipdft", {"cycles": 1}),
]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"phases": 3, "standard": "2011", "reporting_rate": 10},
        {"nominal_frequency": 60, "sampling_rate": 1000, "class": "M"},
        {"sampling_rate": 8000},
    ],
)
@pytest.mark.slow
def test_no_built_in_draws_a_false_alarm(keys):
    cases = [*EVERY, *MORE]
    if keys.get("sampling_rate") == 8000:  # those filters' lengths are for 800 samples/s
        cases = [case for case in cases if not case[0].startswith("fir")]
    if keys.get("sampling_rate", 800) != 800:  # a bank's gains for frequency and ROCOF hold at one rate only
        cases = [case for case in cases if case[0] != "fir_bank"]
    estimators = [{"algorithm": name} | own for name, own in cases]
    assert {
        found.label: found.mistakes for found in check(loaded(spec_of(estimators, "latency", **keys))) if found.mistakes
    } == {}


def test_a_built_in_methods_weakness_is_no_fault(tmp_path):
    """With no taper, the image decides which neighbour is larger, so 51 Hz can read as 49."""
    text = 'sampling_rate = 800\n[[estimator]]\nalgorithm = "ipdft"\nwindow = "rectangular"'
    result = cli("check", write(tmp_path / "s.toml", text))
    assert (result.exit_code, "The method itself is weak" in result.stdout) == (0, True)


@pytest.mark.parametrize(
    ("mistake", "suspect"),
    [
        ("pass", False),
        ("p *= 1 - 0.02 * (f - f0) ** 2", False),
        ("p = turn(1 / fs / 5)", True),
        ("p *= 2**0.5", True),
        ("f -= f0", True),
        ("r = -r", True),
    ],
)
@pytest.mark.slow
def test_submit_suggests_check_when_errors_look_like_a_mistake(tmp_path, mistake, suspect):
    diagnosis(tmp_path, mistake)
    submit_here(spec_of(ESTIMATOR, {"kind": "ramp", "rate": 1, "span": 1}, sampling_rate=1600), "out.zarr")
    assert any(map(looks_mistaken, Report(campaign.open_results("out.zarr")).rows)) == suspect


@pytest.mark.slow
@pytest.mark.parametrize("code", ["2 * np.fft.fft(x)[1] / len(x)", "x @ np.exp(-2j * np.pi * np.arange(32) / 32) / 16"])
def test_a_textbook_dft_is_told_its_window(tmp_path, code):
    write(tmp_path / "own.py", f"import numpy as np\ndef estimate(x, fs, f0):\n    return {code}, None, None")
    (found,) = check(loaded(spec_of({"algorithm": "own.py:estimate", "cycles": 1}, "latency", sampling_rate=1600)))
    assert found.keys["length"] == 32
    fixed = {"algorithm": "own.py:estimate", "length": 32} | tomllib.loads("\n".join(found.lines))
    assert worst(fixed, {"kind": "frequency", "frequency": 50}, sampling_rate=1600)["tve"] < 1e-9


@pytest.mark.slow
def test_a_small_bias_is_remarked_on(tmp_path):
    found = diagnosis(tmp_path, "p *= 1.03")
    assert (found.mistakes, found.inaccurate) == ([], True)
    assert "On a clean nominal tone its TVE is 3 %, over the limit of 1." in found.remarks
