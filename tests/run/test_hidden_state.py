"""Hidden state is found by behaviour in each language, and then a trial depends on its own signal alone."""

import numpy as np
import pytest

import campaign
from campaign.check.diagnose import check
from campaign.errors import InputError
from campaign.run.hidden_state import StateUnit, probe_code
from tests.helpers import ROOT, as_before_the_state_probe, loaded, needs, spec_of, submit_here, write

slow = pytest.mark.slow

PYTHON = """
import functools, itertools, os, random
import numpy as np
{}
def estimate(x, fs, f0, memo={{}}):
    f, r = f0 + x[0] / 100, 0.0
    {}
    return 1 + 0j, f, r
"""
DIFFERENCE = "r, memo['f'] = f - memo.get('f', f), f"
HELPER = "last = 0\ndef change(f):\n    global last\n    r, last = f - last, f\n    return r\n"
C = """
#include <math.h>
{}
int estimate(const double *x, long n, double fs, double f0, double *out) {{
    double f = f0 + x[0] / 100, r = 0;
    {}
    out[0] = 1; out[1] = 0; out[2] = f; out[3] = r; return 0;
}}
"""
MATLAB = "function [phasor, frequency, rocof] = own(x, fs, f0)\nphasor = 1i; frequency = f0; rocof = {};\nend\n{}"
COUNT = "function n = calls()\npersistent k\nif isempty(k), k = 0; end\nk = k + 1; n = k;\nend\n"
TABLE = "function y = cached(x)\npersistent w\nif isempty(w), w = ones(size(x)); end\ny = w' * x;\nend\n"


def own_spec(algorithm, **keys):
    keys = keys if "form" in keys else {"length": 17} | keys
    test = {"kind": "frequency", "frequency": 51}
    return spec_of({"algorithm": algorithm} | keys, test, sampling_rate=800, trials=3, duration=0.1)


def found_in(algorithm, **keys):
    """Return the state that is found, having checked that with it the order of trials does not matter."""
    (group,) = loaded(own_spec(algorithm, **keys)).groups
    state = probe_code(StateUnit(group.estimators[0], group.test.rules, None)).hidden_state
    if state == "reload":
        setup, estimator = group.estimators[0].with_hidden_state(state).configure_under(group.test.rules)
        samples = estimator.samples(setup, range(3))
        x = np.random.default_rng(0).normal(size=(2, 1, len(samples)))
        forwards, backwards = (estimator.run(setup, range(3), rows, samples.start) for rows in (x, x[::-1]))
        np.testing.assert_allclose(forwards.rocof, backwards.rocof[::-1], atol=1e-5, rtol=0)
    return state


@pytest.mark.parametrize(
    ("top", "body", "state"),
    [
        ("", "pass", "none"),
        ("", "r = memo.setdefault(len(x), np.hanning(len(x))) @ x", "none"),
        ("", DIFFERENCE, "reload"),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                ("from helper import change", "r = change(f)", "reload"),
                ("from elsewhere import change", "r = change(f)", "reload"),
                ("tick = (lambda c: lambda: next(c))(itertools.count())", "r = tick() % 7", "reload"),
                ("", "r = vars(estimate).setdefault('first', x[0])", "reload"),
                ("", "r = memo['peak'] = max(memo.get('peak', 0), x.max())", "reload"),
                ("", "r = memo['r'] = memo.get('r', 0) if x.std() < 0.2 else x[0]", "reload"),
                ("", "memo[len(memo)] = [0][len(memo) // 100]", "reload"),
                ("", "r = random.gauss(0, 1)", "none"),
                ("", f"{DIFFERENCE}; r += random.gauss(0, 1e-7)", "reload"),
                ("", f"assert x.std() > 0.5; {DIFFERENCE}", "reload"),
                ("", "r = os.peak = max(getattr(os, 'peak', 0), x.max())", "restart"),
                ("", "1 / 0", "unchecked"),
            ]
        ),
    ],
)
def test_python(tmp_path, monkeypatch, top, body, state):
    write(tmp_path / "helper.py", HELPER)
    monkeypatch.syspath_prepend(write(tmp_path / "lib" / "elsewhere.py", HELPER).parent)
    write(tmp_path / "own.py", PYTHON.format(top, body))
    assert found_in("own.py:estimate") == state


@slow
def test_a_class_attribute_outlasts_the_instance(tmp_path):
    source = "class Own:\n    seen = []\n    def step(self, x):\n        self.seen.append(x)\n"
    write(tmp_path / "own.py", f"{source}        return 1j, 50, len(self.seen)\n")
    assert found_in("own.py:Own", form="sample") == "reload"


@slow
@needs("cc")
@pytest.mark.parametrize(
    ("top", "body", "state"),
    [
        ("", "static double w; if (!w) w = sqrt(n); r = w;", "none"),
        ("", "static double last; r = f - last; last = f;", "reload"),
        ("void estimate_reset(void) {}", "static long calls; r = calls++;", "reload"),
    ],
)
def test_c(tmp_path, top, body, state):
    write(tmp_path / "own.c", C.format(top, body))
    assert found_in("own.c") == state


@slow
@needs("octave-cli")
@pytest.mark.parametrize(
    ("rocof", "local", "state"),
    [("calls()", "", "reload"), ("calls()", COUNT, "reload"), ("cached(x)", "", "none")],
)
def test_matlab(tmp_path, monkeypatch, rocof, local, state):
    write(tmp_path / "lib" / "cached.m", TABLE)
    monkeypatch.setenv("OCTAVE_PATH", str(write(tmp_path / "lib" / "calls.m", COUNT).parent))
    write(tmp_path / "own.m", MATLAB.format(rocof, local))
    assert found_in("own.m") == state
    if state == "none":  # the table of one window's length must not reach another's
        assert found_in("own.m", length=19) == state


@slow
def test_check_says_that_it_found_state(tmp_path):
    sound = (ROOT / "examples/own_estimator/my_pmu.py").read_text()
    by_difference = "p, f, _ = estimate(x, fs, f0)\n  r, memo['f'] = 50 * (f - memo.get('f', f)), f\n  return p, f, r"
    write(tmp_path / "own.py", f"{sound}\ndef with_state(x, fs, f0, memo={{}}):\n  {by_difference}")
    (found,) = check(loaded(own_spec("own.py:with_state", length=65)))
    assert found.remarks[0] == "It keeps state from call to call, so each trial loads it anew and has a lead-in of 1 s."


@slow
def test_numbers_from_before_the_probe_need_a_refresh_only_if_there_is_state(tmp_path, capsys):
    write(tmp_path / "plain.py", PYTHON.format("", "pass"))
    write(tmp_path / "own.py", PYTHON.format("", "r = memo[len(memo)] = len(memo)"))
    plain, own = (own_spec(f"{name}.py:estimate") for name in ("plain", "own"))
    with as_before_the_state_probe():
        submit_here(plain, tmp_path / "plain.zarr")
        submit_here(own, tmp_path / "own.zarr")
    campaign.submit(plain, "plain.zarr", workers=0)
    assert "already holds all" in capsys.readouterr().err

    with pytest.raises(InputError, match=r"(?s)keeps state from call to call.*refresh=True"):
        campaign.submit(own, "own.zarr", workers=0)
    (results,) = campaign.submit(own, "own.zarr", workers=0, refresh=True).leaves
    assert "own.py:estimate keeps state" in capsys.readouterr().err
    # The ROCOF counts the calls before: 50 of the lead-in, and 4 of the 5 scored reports.
    assert results["rfe"].values.ravel().tolist() == [54] * 3
