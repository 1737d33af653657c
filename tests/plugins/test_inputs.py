"""What each input of a user's code gets, and how that is shown."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import campaign
from campaign.errors import InputError
from campaign.plugins.code import EstimatorError
from campaign.run.hidden_state import StateUnit, probe_code
from tests.helpers import as_before_the_state_probe, cli, loaded, needs, spec_of, submit_here, worst, write

TONE = {"kind": "frequency", "frequency": 50, "duration": 0.1}


def value_of(name, source, **keys):
    """The code gives the value to be read as its ROCOF. Returns that, and what the probe says of its inputs."""
    write(Path(name.partition(":")[0]), source)
    estimator = {"algorithm": name} | (keys if "form" in keys else {"cycles": 1} | keys)
    (group,) = loaded(spec_of(estimator, TONE)).groups
    code = probe_code(StateUnit(group.estimators[0], group.test.rules, None))
    return worst(estimator, TONE)["rfe"], bool(code.gave_way), code.rebound


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        ("x, fs, it=1", (1, False, True)),
        ("x, it=8000, mains=60", (800, True, False)),
        ("x, rate=8000, it=60", (50, True, False)),
        ("x, it=1024, order=2", (1024, False, True)),
        ("x, it=4000", (4000, False, False)),
        ("x, fs, f0, it=60", (60, False, False)),
        ("x, fs, f0, dt=1e-4", (1 / 800, True, True)),
        ("x, rate=None, mains=None", (800, True, False)),
        ("x, it, other", (800, False, False)),
    ],
)
def test_a_default_gives_way_to_a_known_name_or_to_the_rate_that_it_looks_like(inputs, expected):
    read = next(name for name in ("it", "dt", "rate") if f" {name}" in inputs)
    assert value_of("own.py", f"def estimate({inputs}):\n    return None, 50.0, {read}") == expected


@pytest.mark.parametrize(("keys", "expected"), [({}, (1 / 800, True, True)), ({"dt": 0.5}, (0.5, False, False))])
def test_a_constructor_is_bound_alike_and_a_key_overrules_it(keys, expected):
    source = "class Own:\n def __init__(self, dt=1e-4): self.dt = dt\n def step(self, x): return None, 50.0, self.dt"
    assert value_of("own.py:Own", source, form="sample", **keys) == expected


@needs("octave-cli")
@pytest.mark.slow
@pytest.mark.parametrize(("default", "expected"), [(1, (1, False, True)), (60, (50, True, False))])
def test_matlab_is_bound_alike(default, expected):
    source = f"function [p, f, r] = own(x, fs, it)\nif nargin < 3, it = {default}; end\np = []; f = 50; r = it;"
    assert value_of("own.m", source) == expected


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("own.py", "def estimate(x, duration, fs):\n    return None, 50 + 0 * x, 0 * x + duration * fs / len(x)"),
        pytest.param(
            "own.m",
            "function [p, f, r] = own(x, duration, fs)\np = []; f = 50 + 0 * x; r = 0 * x + duration * fs / numel(x);",
            marks=[needs("octave-cli"), pytest.mark.slow],
        ),
    ],
)
def test_a_records_code_can_ask_for_its_duration(name, source):
    assert value_of(name, source, form="record")[0] == pytest.approx(1)


def test_submit_says_what_gave_way_and_an_older_store_asks_for_a_refresh(capsys):
    write(Path("own.py"), "def estimate(x, fs, f0, dt=1e-4):\n    return None, 50.0, dt")
    spec = spec_of({"algorithm": "own.py", "cycles": 1}, TONE)
    with as_before_the_state_probe():
        submit_here(spec, "s.zarr")
    with pytest.raises(InputError, match=r"(?s)gave own.py other inputs.*refresh=True"):
        campaign.submit(spec, "s.zarr", workers=0)
    campaign.submit(spec, "s.zarr", workers=0, refresh=True)
    capsys.readouterr()
    campaign.submit(spec, "s.zarr", workers=0)
    assert "own.py gets dt = 0.00125 in place of its default 0.0001." in capsys.readouterr().err


@pytest.mark.slow
def test_check_prints_the_call():
    write(Path("own.py"), "def estimate(x, fs, passes=1):\n    return None, 50.0, None")
    spec = write(Path("s.toml"), 'sampling_rate = 800\n[[estimator]]\nalgorithm = "own.py"\ncycles = 1')
    assert "estimate(x = the samples, fs = 800, passes at its default 1)" in cli("check", spec).stdout


@pytest.mark.parametrize(
    ("result", "returns", "form"),
    [
        ("[1, 2, 3, 4], 50.0", ["rocof[2]", "frequency"], "window"),
        ("{'slow': 1, 'fast': 3}, 50.0", ["rocof[fast]", "frequency"], "window"),
        ("types.SimpleNamespace(fast=3)", ["rocof.fast"], "sample"),
        ("np.outer(np.ones(len(x)), [1, 2, 3])", ["rocof[2]"], "record"),
        ("np.outer([1, 2, 3], np.ones(len(x)))", ["rocof[2]"], "record"),
    ],
)
def test_returns_picks_a_column_or_a_field(result, returns, form):
    source = f"import types, numpy as np\ndef estimate(x):\n    return {result}"
    keys = {} if form == "window" else {"form": form}
    assert value_of("own.py", source, convention={"returns": returns}, **keys)[0] == 3


def first_error(estimator):
    (group,) = loaded(spec_of(estimator, TONE)).groups
    setup, configured = group.estimators[0].configure_under(group.test.rules)
    samples = configured.samples(setup, range(1))
    with pytest.raises(EstimatorError) as caught:
        configured.run(setup, range(1), np.ones((1, 1, len(samples))), samples.start)
    return str(caught.value)


def test_a_column_that_is_not_there_is_named():
    write(Path("own.py"), "def estimate(x):\n    return [1, 2], 50.0")
    estimator = {"algorithm": "own.py", "cycles": 1, "convention": {"returns": ["phasor[2]", "frequency"]}}
    assert "has no phasor[2]. Columns count from 0." in first_error(estimator)


def test_a_vector_given_as_an_axis_is_told_how_to_pass_whole():
    source = "def estimate(x, window):\n    return None, 50.0, window[0] + window[1]"
    assert value_of("own.py", source, window=[[0.54, 0.46]])[0] == 1
    assert "window = [[0.54, 0.46]] passes" in first_error({"algorithm": "own.py", "cycles": 1, "window": [0.54, 0.46]})


@pytest.mark.parametrize("line", ["from ..consts import VALUE", "from pkg.consts import VALUE", "from . import VALUE"])
def test_a_file_in_a_package_loads_as_a_member_and_the_package_travels(line):
    write(Path("pkg/__init__.py"), "")
    write(Path("pkg/consts.py"), "VALUE = 3")
    write(Path("pkg/sub/__init__.py"), "from ..consts import VALUE")
    write(Path("pkg/sub/own.py"), f"{line}\ndef estimate(x):\n    return None, 50.0, VALUE")
    spec = loaded(spec_of({"algorithm": "pkg/sub/own.py", "cycles": 1}, TONE))
    shutil.rmtree("pkg")
    submit_here(spec, "s.zarr")
    assert campaign.open_results("s.zarr")["P/50fps/frequency"]["rfe"].values.max() == 3


def test_a_script_beside_an_init_file_still_imports_its_neighbours():
    write(Path("pkg/__init__.py"), "raise RuntimeError")
    write(Path("pkg/consts.py"), "VALUE = 3")
    assert value_of("pkg/own.py", "from consts import VALUE\ndef estimate(x):\n    return None, 50.0, VALUE")[0] == 3


@needs("octave-cli")
@pytest.mark.slow
def test_a_system_object_is_called_through_its_inherited_step(monkeypatch):
    """Octave has no matlab.System, so a stand-in gives the step."""
    base = "classdef System < handle\nmethods\nfunction varargout = step(obj, x)\n[varargout{1:nargout}] = stepImpl(obj, x);"
    monkeypatch.setenv(
        "OCTAVE_PATH", str(write(Path("lib/+matlab/System.m").absolute(), base + "\nend\nend\nend").parents[1])
    )
    source = "classdef Own < matlab.System\nmethods\nfunction [p, f, r] = stepImpl(obj, x)\np = []; f = 50; r = 3;"
    assert value_of("Own.m:step", source + "\nend\nend\nend", form="sample", lead_in=0.01)[0] == 3
