"""MATLAB code in each of its forms. Octave runs it, behind a stand-in for the matlab command."""

import os
import re
import shutil
import sys

import numpy as np
import pytest

import campaign
from campaign.errors import CampaignError
from campaign.plugins.code import EstimatorError
from tests.helpers import ROOT, loaded, needs, records, spec_of, write

STAND_IN = """
#!/bin/sh
echo "$@" >> "$0.log"
while [ "$1" != -batch ]; do shift; done
cd /  # as a startup.m may
exec octave-cli --quiet --norc --no-history --eval "$2" < /dev/null
"""
TONE = {"kind": "frequency", "frequency": 51}
KEYS = {"sampling_rate": 400, "duration": 0.1, "phases": 3, "trials": 2}
TOGETHER = {"phases": "together"}


@pytest.fixture(autouse=True)
def stand_in(tmp_path, monkeypatch):
    monkeypatch.delenv("CAMPAIGN_MATLAB", raising=False)
    if sys.platform != "win32":
        write(tmp_path / "bin/matlab", STAND_IN).chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    return tmp_path / "bin/matlab.log"


def scores(tmp_path, source, algorithm="own.m", **keys):
    write(tmp_path / algorithm.partition(":")[0], source)
    (cell,) = records(spec_of({"algorithm": algorithm} | keys, TONE, **KEYS)).values()
    return cell


# The space vector of balanced phases is the exact phasor, and its turn in one sample is the exact frequency.
SPACE = "sqrt(2) / 3 * exp(2i * pi / 3 * (0:2)).'"
TURN = "angle(p / last) * fs / 2 / pi"
CLASS = f"""
classdef Pll BASE
  properties
    last = 1;
    fs
  end
  methods
    function obj = Pll(f0, fs)
      obj.fs = fs;
    end
    function [OUTPUTS] = step(obj, va, vb, vc)
      p = [va vb vc] * {SPACE}; last = obj.last; fs = obj.fs;
      f = {TURN}; r = 0; obj.last = p;
    end
  end
end
"""
SERIES = f"p = x * {SPACE}; f = [0; angle(p(2:end) ./ p(1:end - 1))] * fs / 2 / pi;"
EXACT = {
    "window, named outputs": (
        f"function [freq, phase, mag] = own(t, x)\np = x * {SPACE}; k = find(t == 0);\n"
        "mag = abs(p(k)); phase = angle(p(k)); freq = angle(p(k + 1) / p(k)) / t(k + 1) / 2 / pi;",
        {"length": 5},
    ),
    "window, rows, one vector": (
        f"function y = own(x, varargin)\nfs = varargin{{1}}; x = x.'; {SERIES}\ny = [f(2), abs(p(2)), angle(p(2))];",
        {"length": 3, "convention": {"samples": "row", "returns": "frequency magnitude angle"}},
    ),
    "record, a phasor per phase": (
        f"function [note, f, p] = own(x, ~, fs)\n{SERIES} note = {{}}; p = p * exp(-2i * pi / 3 * (0:2));",
        {"form": "record", "convention": {"returns": "_ frequency phasor"}},
    ),
    "reports, structs with times": (
        f"function y = own(x, fs, reporting_rate)\n{SERIES} k = 9:fs / reporting_rate:numel(p);\n"
        "y = struct('time', num2cell((k.' - 1) / fs), 'phasor', num2cell(p(k)), 'freq', num2cell(f(k)), 'id', 'A');",
        {"form": "reports"},
    ),
    "sample, state handed back": (
        f"function [y, s] = own(x, s, fs)\nif isempty(s), s = 1; end\np = x * {SPACE}; last = s; s = p;\n"
        f"y.phasor = p; y.frequency = {TURN};",
        {"form": "sample"},
    ),
    "handle class": (
        CLASS.replace("BASE", "< handle").replace("OUTPUTS", "p, f, r"),
        {"form": "sample", "algorithm": "pll.m:Pll.step"},
    ),
    "value class": (
        CLASS.replace("BASE", "").replace("OUTPUTS", "obj, p, f, r"),
        {"form": "sample", "algorithm": "Pll.m:step"},
    ),
    "static method": (
        f"classdef Pll\nmethods (Static)\nfunction [p, f] = run(x, fs)\n{SERIES}\nend\nend\nend",
        {"form": "record", "algorithm": "Pll.m"},
    ),
}


@needs("octave")
@pytest.mark.parametrize("name", EXACT)
def test_an_exact_method_is_exact_in_every_form(tmp_path, name):
    source, keys = EXACT[name]
    cell = scores(tmp_path, source, **keys | {"convention": TOGETHER | keys.get("convention", {})})
    assert cell["tve"].max() < 1e-9
    assert cell["fe"].max() < 1e-9


@needs("octave")
def test_two_inputs_give_what_python_gives_in_one_lasting_process(tmp_path, stand_in):
    python = """
        import numpy as np
        def estimate(x, sampling_rate):
            t = (np.arange(len(x)) - (len(x) - 1) / 2) / sampling_rate
            return np.sqrt(2) * np.mean(x * np.exp(-2j * np.pi * 50 * t)), None, None
        """
    matlab = """
        function [phasor, frequency, rocof] = own(x, sampling_rate)
          n = numel(x); t = ((1:n)' - (n + 1) / 2) / sampling_rate;
          phasor = sqrt(2) * mean(x .* exp(-2i * pi * 50 * t)); frequency = []; rocof = [];
        end
        """
    expected = scores(tmp_path, python, "own.py:estimate", cycles=2)["tve"]
    np.testing.assert_allclose(scores(tmp_path, matlab, cycles=2)["tve"], expected, rtol=1e-9)
    assert sys.platform == "win32" or stand_in.read_text().count("-singleCompThread -batch") == 1


COUNTER = "persistent n; if isempty(n), n = 0; end\nn = n + 1; frequency = 51 + n;\nend"


@needs("octave")
@pytest.mark.parametrize(
    "files",
    [
        {"own.m": f"function frequency = own(x)\n{COUNTER}"},
        {"own.m": f"function frequency = own(x)\nglobal n; {COUNTER.partition(';')[2]}"},
        {
            "own.m": "function frequency = own(x)\nfrequency = tally();",
            "private/tally.m": f"function frequency = tally()\n{COUNTER}",
        },
        {"own.m": f"classdef own < handle\nmethods\nfunction frequency = step(obj, x)\n{COUNTER}\nend\nend"},
    ],
    ids=["persistent", "global", "private", "method"],
)
def test_each_sample_comes_once_and_each_trial_starts_afresh(tmp_path, files):
    for name, source in files.items():
        write(tmp_path / name, source)
    cell = scores(tmp_path, files["own.m"], form="sample", lead_in=0)
    assert cell["fe"].tolist() == [[4 * 8 + 1] * 2]  # the fifth report, at 8 samples a report


@needs("octave")
@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("[p, f, r] = own(va, vb, vc)", 'convention = {phases = "together"}'),
        ("[p, f, r] = own(x)\np = x(1, 3);", 'own.m, line 2.*\n.*phases = "together"'),
        ("[p, f, r] = own(x)\np = x; f = x; r = x;", 'set form = "record"'),
        ("[p, f, r] = own(x, fs, f0, gain)\np = gain;", "as gain = 1"),
        ("[p, f, r] = own(x)\np = 1; f = 'a'; r = 0;", r"a char of size \[1 1\] as the frequency"),
        ("[m, a, freq] = own(x)\nm = 1; a = 0; freq = 50;", r"returned \[m, a, freq\].*returns = "),
        ("own(x)", "returned no estimate"),
    ],
)
def test_a_wrong_call_names_the_way_out(tmp_path, source, words):
    write(tmp_path / "own.m", f"function {source}")
    with pytest.raises(EstimatorError, match=words):
        run_once({"algorithm": "own.m", "cycles": 1})


def run_once(keys):
    setup, estimator = loaded(spec_of(keys, TONE)).groups[0].estimators[0].configure(50, 50, "2018")
    samples = estimator.samples(setup, range(3))
    return estimator.run(setup, range(3), np.ones((1, 1, len(samples))), samples.start)


@needs("octave")
def test_the_environment_chooses_the_program(tmp_path, monkeypatch, stand_in):
    write(tmp_path / "own.m", "function frequency = own(x, fs, f0, word)\nfrequency = numel(word);")
    keys = {"algorithm": "own.m", "cycles": 1, "word": 'it\'s "so"'}
    monkeypatch.setenv("CAMPAIGN_MATLAB", "absent")
    with pytest.raises(EstimatorError, match="CAMPAIGN_MATLAB is 'absent'"):
        run_once(keys)
    monkeypatch.setenv("CAMPAIGN_MATLAB", shutil.which("octave"))
    assert run_once(keys).frequency.tolist() == [[9] * 3]
    assert not stand_in.exists()


def test_a_method_that_the_class_lacks_is_refused(tmp_path):
    write(tmp_path / "Pll.m", CLASS)
    with pytest.raises(CampaignError, match=r"has no method stp.*step"):
        campaign.load_spec(spec_of({"algorithm": "Pll.m:stp", "form": "sample"}))


def test_the_bridge_keeps_to_the_shared_language():
    text = (ROOT / "campaign/plugins/matlab/campaign_serve.m").read_text()
    text = re.sub(r"(?<![\w)\]}.])'[^'\n]*'|%.*", "", text)
    text = re.sub(r"(?ms)^( +)if is_octave\(\)$.*?^\1(else|end)$", "", text)
    syntax = r"""[#"!]|\+\+|--|[-+*/|&^]=|\*\*|\)[({]|\]\(|\\$"""
    words = (
        r"\b(end(if|for|while|function|switch|_try_catch)|unwind_protect|until|printf|puts|fputs|fdisp|fflush|stdout|"
        r"stderr|glob|pkg|rename|unlink|columns|ifelse|print_usage|isargout|nthargout|cellslices|"
        r"crash_dumps_octave_core)\b"
    )
    assert [found[0] for found in re.finditer(f"(?m){syntax}|{words}", text)] == []
