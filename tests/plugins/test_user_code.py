"""Users' Python, C and Octave code: its forms, its conventions and its failures."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import campaign
from campaign.plugins.process.pool import stop_processes
from campaign.plugins.python.callables import pickled
from tests.helpers import ROOT, cli, needs, python_in_its_own_process, records, spec_of, submit_here, worst, write
from tests.processes import wait_for

EXAMPLES = ROOT / "examples/own_estimator"
TONES = {"kind": "frequency", "frequency": [48, 50.5]}
KEYS = {"sampling_rate": 1600, "duration": 0.3}
MY_PMU = (EXAMPLES / "my_pmu.py").read_text()
C_HEAD = "int estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double out[4])"
M_HEAD = "function [phasor, frequency, rocof] = own(x, sampling_rate, nominal_frequency)"
NAMES = {"py": "own.py:estimate", "c": "own.c:estimate", "m": "own.m"}
C, OCTAVE = {"marks": needs("cc")}, {"marks": needs("octave")}


def errors_of(estimator, test=TONES, **keys):
    found = worst(estimator if "form" in estimator else {"cycles": 3} | estimator, test, **KEYS | keys)
    return [found[name] for name in ("tve", "fe", "rfe")]


@pytest.fixture
def expected(tmp_path):
    """The example's errors. It is also put beside the test's own code, as a helper module."""
    write(tmp_path / "my_pmu.py", MY_PMU)
    return pytest.approx(errors_of({"algorithm": "my_pmu.py:estimate"}), rel=1e-6)


@needs("cc")
@needs("octave")
@pytest.mark.parametrize("phases", [1, 3])
def test_every_language_gives_the_same_table(phases):
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "libmy.so", EXAMPLES / "my_pmu.c", "-lm"], check=True)
    names = [*(f"{EXAMPLES}/my_pmu.{end}" for end in ("py:estimate", "c:estimate", "m")), "libmy.so:estimate"]
    tests = [TONES, {"kind": "ramp", "rate": 1, "span": 0.3}, {"kind": "phase_step", "shifts": 2}, "latency"]
    keys = KEYS | {"phases": phases, "acquisition": {"snr_db": 70}, "nominal_frequency": 60, "trials": 1}
    submit_here(spec_of({"algorithm": names, "cycles": 3}, tests, **keys), "out.zarr")
    table = campaign.summarize(campaign.open_results("out.zarr")).pivot(
        index=["test", "metric"], columns="algorithm", values="value"
    )
    assert table.shape == (21, 4)
    np.testing.assert_allclose(table, table[[names[0]] * 4], rtol=1e-7, equal_nan=False)
    assert len(list(Path("cache/pmu-campaign").iterdir())) == 4  # source, loop, tracer; the library's loop


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    [
        "class estimate:\n def __call__(self, x, fs, f0): return base(x, fs, f0)",
        "class estimate:\n def __init__(self, rate, nominal, k=1): self.a = rate, nominal\n def __call__(self, x): return base(x, *self.a)",
        "def estimate(x, a, b):\n p, f, r = base(x, a, b)\n x[:] = 0\n print('noise', end='')\n return [(abs(p), np.angle(p)), f, r]",
        "def estimate(x, a, b):\n p, f, r = base(x, a, b)\n return abs(p), np.angle(p), f, r",
        "def estimate(x, a, b, reporting_rate, cycles):\n assert (reporting_rate, cycles) == (50, 3)\n return base(x, a, b)",
    ],
)
def test_forms_of_python_code(tmp_path, expected, source):
    write(tmp_path / "own.py", f"import numpy as np\nfrom my_pmu import estimate as base\n{source}")
    assert errors_of({"algorithm": "own.py:estimate"}) == expected


def test_a_package_beside_the_spec_and_an_installed_one(tmp_path, monkeypatch, expected):
    for package in ("beside", "site/installed"):
        write(tmp_path / package / "__init__.py", "")
        write(tmp_path / package / "core.py", MY_PMU)
        write(tmp_path / package / "pmu.py", "from .core import estimate")
    monkeypatch.syspath_prepend(tmp_path / "site")
    assert errors_of({"algorithm": "beside.pmu:estimate"}) == expected
    assert errors_of({"algorithm": "installed.pmu:estimate"}) == expected


def test_plug_ins_keep_their_own_helpers_files_and_globals(tmp_path):
    for name, value in (("a", 50.1), ("b", 50.2)):
        write(tmp_path / name / "value.txt", str(value))
        write(tmp_path / name / "helper.py", "VALUE, seen = float(open('value.txt').read()), []")
        source = "import helper\ndef estimate(x, fs, f0, Gain):\n helper.seen.append(Gain)\n return 1, helper.VALUE + helper.seen[0], 0"
        write(tmp_path / name / "own.py", source)
    estimator = {
        "algorithm": ["a/own.py:estimate", "b/own.py:estimate"],
        "cycles": 1,
        "gain": [0, "1"],
        "files": "*.txt",
    }
    found = records(spec_of(estimator, {"kind": "frequency", "frequency": 50}))
    assert [cell["fe"].max() for cell in found.values()] == pytest.approx([0.1, 1.1, 0.2, 1.2])


@pytest.mark.parametrize(
    ("end", "source"),
    [
        (
            "py",
            "class estimate:\n calls = 0\n def __init__(self, step): self.step = step\n def __call__(self, x):\n  self.calls += self.step\n  return None, 50 + self.calls, None",
        ),
        pytest.param(
            "c",
            f"""#include <string.h>
            static double calls, step;
            void estimate_reset(void) {{ calls = 0; }}
            int estimate_set(const char *key, double value) {{ return strcmp(key, "step") ? 1 : (step = value, 0); }}
            {C_HEAD} {{ out[2] = 50 + (calls += step); return 0; }}""",
            **C,
        ),
        pytest.param(
            "m",
            f"{M_HEAD[:-1]}, step)\n persistent calls; if isempty(calls), calls = 0; end\n calls += step; phasor = []; frequency = 50 + calls; rocof = [];",
            **OCTAVE,
        ),
    ],
)
def test_state_starts_afresh_in_each_trial_and_gets_a_lead_in(tmp_path, end, source):
    write(tmp_path / f"own.{end}", source)
    estimator = {"algorithm": NAMES[end], "cycles": 1, "step": 0.5}
    spec = spec_of(estimator, {"kind": "frequency", "frequency": 50}, duration=0.2, trials=3)
    (cell,) = records(spec, probe=True).values()
    assert cell["fe"].tolist() == [[0.5 * (50 + 10)] * 3]
    assert np.isinf(cell["tve"]).all()


RECORD = """
import numpy as np
from scipy import signal

def estimate(x, fs, f0, how):
    baseband = np.sqrt(2) * x * np.exp(-2j * np.pi * f0 * np.arange(len(x)) / fs)
    taps = np.hamming(97) / np.hamming(97).sum()
    if how == "causal":
        p = signal.lfilter(taps, 1, baseband)
    elif how == "centred":
        p = signal.fftconvolve(baseband, taps, "same")
    elif how == "normalised":
        p = signal.lfilter(taps, 1, baseband) / x.std()
    else:
        p = baseband.copy()
        for first in range(0, len(x), 640):
            p[first : first + 640] = baseband[first : first + 640].mean()
    return p, np.full(len(x), 50.0), None
"""


@pytest.mark.parametrize(
    ("how", "delay", "least", "most"),
    [
        ("causal", 0, 0, 0),
        ("causal", 48, 0.03, 0.03),
        ("centred", 0, 0.03, 0.03),
        ("blocks", 0, 0.38, 0.4),
        ("normalised", 0, 1, 2),
    ],
)
@pytest.mark.slow
def test_a_records_latency_is_measured(tmp_path, how, delay, least, most):
    write(tmp_path / "own.py", RECORD)
    estimator = {
        "algorithm": "own.py:estimate",
        "form": "record",
        "how": how,
        "convention": {"phase_at": "clock", "delay": delay},
    }
    assert least <= worst(estimator, "latency", **KEYS)["latency"] <= most


@needs("octave")
def test_a_record_is_scored_like_the_same_filter_built_in(tmp_path):
    write(tmp_path / "own.py", RECORD)
    write(
        tmp_path / "own.m",
        "function [magnitude, degrees, frequency, rocof] = own(x, fs, f0)\n"
        "p = filter(hamming(97), sum(hamming(97)), 2 * x .* exp(-2i * pi * f0 * (0:numel(x) - 1) / fs));\n"
        "magnitude = abs(p); degrees = angle(p) * 180 / pi; frequency = 0 * x; rocof = [];",
    )
    np.savetxt("taps.txt", np.hamming(97))
    built_in = worst({"algorithm": "fir_taps", "file": "taps.txt"}, TONES, **KEYS)["tve"]
    convention = {"phase_at": "clock", "delay": 48}
    python = {"algorithm": "own.py:estimate", "form": "record", "how": "causal", "convention": convention}
    convention = convention | {"magnitude": "peak", "angle": "degrees", "frequency": "deviation", "samples": "row"}
    for estimator in (python, {"algorithm": "own.m", "form": "record", "convention": convention}):
        assert errors_of(estimator)[:2] == pytest.approx([built_in, 2], rel=1e-8)


@pytest.mark.parametrize(
    ("end", "source", "words"),
    [
        ("py", "import numpy\ndef estimate(x, a, b)\n  return 1", ['"own.py", line 2', "SyntaxError"]),
        ("py", "def estimate(x, a, b):\n  return 1 / 0", ['"own.py", line 2', "ZeroDivisionError"]),
        ("py", "def estimate(x, a, b):\n  return 1j, 50", ["estimate in own.py returned (complex, int)"]),
        ("py", "def estimate(x, a, b):\n  return x, x, x", ["own.py returned (an array of shape (17,)"]),
        ("py", "def estimate(x, a, b):\n  pass", ["own.py returned None at every report"]),
        ("py", "import sys\ndef estimate(x, a, b):\n  sys.exit()", ['"own.py", line 3', "SystemExit"]),
        ("py", "import os\ndef estimate(x, a, b):\n  os._exit(7)", ["own.py ended its process with status 7"]),
        (
            "py",
            "import ctypes\ndef estimate(x, a, b):\n  ctypes.string_at(0)",
            ["Segmentation fault", '"own.py", line 3'],
        ),
        ("py", "def estimate(x, a, b):\n  while True: pass", ["time limit of 0.5 s", '"own.py", line 2']),
        ("py", "open('taps.txt')\nestimate = 1", ["taps.txt", 'files = ["name"]']),
        pytest.param("c", f"{C_HEAD}\n{{ return zero; }}", ["does not compile", "own.c:2"], **C),
        pytest.param(
            "c", f"{C_HEAD}\n{{\n *(volatile int *)8 = 1;\n return 0; }}", ["Segmentation fault", "own.c:3"], **C
        ),
        pytest.param("c", f"{C_HEAD}\n{{ return 4; }}", ["own.c returned 4"], **C),
        pytest.param(
            "c", f"{C_HEAD.replace('estimate', 'other')}\n{{ return 0; }}", ["own.c exports no function estimate"], **C
        ),
        pytest.param("m", f"{M_HEAD}\n phasor = 1;\n frequency = (50;", ["parse error", "own.m"], **OCTAVE),
        pytest.param("m", f"{M_HEAD}\n phasor = x(0);", ["own.m, line 2", "subscripts must be"], **OCTAVE),
        pytest.param(
            "m",
            f"{M_HEAD}\n phasor = x; frequency = 50; rocof = 0;",
            ["own.m returned (an array of shape (17,)"],
            **OCTAVE,
        ),
        pytest.param("m", f"{M_HEAD}\n while true, end", ["own.m took more than the time limit"], **OCTAVE),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
@pytest.mark.slow
def test_a_failure_points_into_the_users_code_and_loses_nothing_else(tmp_path, end, source, words):
    write(tmp_path / f"own.{end}", source)
    assert_fails_alone(NAMES[end], words)


@python_in_its_own_process()
def assert_fails_alone(algorithm, words):
    limit = 0.5 if "time limit" in words[0] else 60
    estimators = [{"algorithm": algorithm, "cycles": 1, "time_limit": limit}, {"algorithm": "tft", "cycles": 1}]
    submit_here(spec_of(estimators, {"kind": "frequency", "frequency": 50}, duration=0.1, trials=1), "out.zarr")
    status = cli("status", "out.zarr")
    assert status.exit_code == 3
    assert all(word in status.stdout for word in words), status.stdout
    assert not any(word in status.stdout for word in ("campaign/", "campaign-", "importlib")), status.stdout
    table = campaign.summarize(campaign.open_results("out.zarr")).dropna(subset="limit")
    assert table["verdict"].tolist() == ["incomplete"] * 3 + ["pass"] * 3


@pytest.mark.parametrize(
    ("name", "words"), [("my_pmu.c:estimate", "my_pmu.c needs a C compiler"), ("my_pmu.m", "my_pmu.m needs GNU Octave")]
)
def test_a_missing_compiler_or_octave_is_named(tmp_path, monkeypatch, name, words):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert_fails_alone(name, [words])


@python_in_its_own_process()
def test_a_failure_at_one_point_costs_only_that_point(tmp_path):
    write(
        tmp_path / "own.py", "import os\ndef estimate(x, a, b):\n  return os.abort() if x.max() > 1.6 else (1, 50, 0)"
    )
    submit_here(
        spec_of({"algorithm": "own.py:estimate", "cycles": 1}, [{"kind": "magnitude", "magnitude": [1, 2]}, TONES]),
        "out.zarr",
    )
    tree = campaign.open_results("out.zarr")
    assert tree["P/50fps/magnitude/tve"].isnull().values.ravel().tolist() == [False, False, True, True]
    assert tree["P/50fps/frequency/tve"].notnull().all()


@pytest.mark.slow
@python_in_its_own_process()
def test_code_that_always_hangs_is_given_up(tmp_path):
    write(
        tmp_path / "own.py", f"def estimate(x, a, b):\n  open(r'{tmp_path}/tries', 'a').write('x')\n  while True: pass"
    )
    submit_here(
        spec_of({"algorithm": "own.py:estimate", "cycles": 1}, None, time_limit=0.5), "out.zarr", unit_seconds=1e-9
    )
    assert len(Path("tries").read_text()) == 1 + 1 + 2 * 3  # the probe, latency's point, twice in three tests


@pytest.mark.parametrize(
    ("estimator", "words"),
    [
        ({"algorithm": "my_pmu.py:estimat", "cycles": 2}, "my_pmu.py has no estimat; did you mean estimate"),
        ({"algorithm": "my_pmu.py:estimate", "cylces": 2}, "cylces: unknown key; did you mean cycles"),
        ({"algorithm": "my_pmu.m", "cycles": 2, "gain": 1}, "gain: unknown key"),
        ({"algorithm": "my_pmu.c:estimate"}, "cycles: give the window"),
        ({"algorithm": "absent.py:estimate", "cycles": 2}, "algorithm: absent.py does not exist"),
        ({"algorithm": "absent:estimate", "cycles": 2}, "algorithm: there is no module absent"),
        ({"algorithm": "my_pmu.m", "cycles": 2, "convention": {"magnitud": "peak"}}, "did you mean magnitude"),
        ({"algorithm": "my_pmu.m", "cycles": 2, "files": "../*"}, "files: .* is outside the code's folder"),
    ],
)
def test_a_mistake_in_the_spec_is_refused_at_once(tmp_path, estimator, words):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    with pytest.raises(campaign.CampaignError, match=words):
        campaign.load_spec(spec_of(estimator))


def test_a_callables_version_follows_its_code_and_its_values():
    def version(source, file="cell"):
        exec(compile(source, file, "exec"), scope := {"__name__": "__main__"})
        return pickled(scope["f"]).version

    for source in ("K = 1\ndef f(x): return K * x", "K = 1\nclass f:\n def __call__(self, x): return K * x"):
        assert version(source) == version(f"\n\n{source}", "another cell")
        assert len({version(source), version(source.replace("1", "2")), version(source.replace("*", "+"))}) == 3


def test_two_callables_of_one_name_both_run():
    estimators = [{"algorithm": lambda x, a, b, f=f: (1, f, 0), "cycles": 1} for f in (51, 52)]
    assert [
        cell["fe"].max() for cell in records(spec_of(estimators, {"kind": "frequency", "frequency": 50})).values()
    ] == [1, 2]


@pytest.mark.slow
def test_opening_and_reporting_never_run_a_users_code(tmp_path):
    write(tmp_path / "own.py", f"open(r'{tmp_path}/ran', 'w')\n{MY_PMU}")
    submit_here(spec_of({"algorithm": "own.py:estimate", "cycles": 3}, TONES, **KEYS), "out.zarr")
    stop_processes()
    Path("ran").unlink()
    assert [cli(name, "out.zarr").exit_code for name in ("report", "status", "dashboard")] == [0, 0, 0]
    assert not Path("ran").exists()
    Path("own.py").unlink()
    assert "differ" not in cli("replay", "out.zarr").stdout
    assert Path("ran").exists()


def test_a_returned_view_of_the_state_is_read_at_once(tmp_path):
    source = """
        import numpy as np

        class estimate:
            def __init__(self):
                self.state, self.calls = np.zeros((1, 1)), 0

            def __call__(self, x):
                self.calls += 1
                self.state[0] = 50 + (self.calls == 55)
                return 1, self.state[0], 0
        """
    write(tmp_path / "own.py", source)
    assert errors_of({"algorithm": "own.py:estimate"}, {"kind": "frequency", "frequency": 50})[1] == 1


def test_code_may_redirect_its_output(tmp_path, expected):
    write(tmp_path / "own.py", f"import os\nfor fd in (1, 2): os.dup2(os.open(os.devnull, os.O_WRONLY), fd)\n{MY_PMU}")
    assert errors_of({"algorithm": "own.py:estimate"}) == expected


@pytest.mark.slow
def test_a_time_out_also_stops_the_programs_that_the_code_started(tmp_path):
    write(
        tmp_path / "own.py",
        f"import os\ndef estimate(x, a, b):\n  os.system('echo $$ > {tmp_path}/pid; exec sleep 100')",
    )
    assert_fails_alone("own.py:estimate", ["time limit"])
    stat = Path(f"/proc/{Path('pid').read_text().strip()}/stat")
    wait_for(lambda: not stat.exists() or ") Z " in stat.read_text(), 5)


@pytest.mark.slow
@python_in_its_own_process()
def test_a_resume_gets_past_the_points_that_crash(tmp_path):
    write(
        tmp_path / "own.py", "import os\ndef estimate(x, a, b):\n  return os.abort() if x.max() < 0.75 else (1, 50, 0)"
    )
    spec = spec_of({"algorithm": "own.py:estimate", "cycles": 1}, "magnitude", trials=1, duration=0.1, **{"class": "M"})
    for _ in range(2):
        submit_here(spec, "out.zarr")
    assert "7 done, 5 failed, 0 missing" in cli("status", "out.zarr").stdout


@pytest.mark.parametrize("head", [C_HEAD.replace("int", "void"), C_HEAD.replace("double", "float")])
def test_a_c_function_of_another_type_is_refused(tmp_path, head):
    write(tmp_path / "own.c", f"{head} {{ }}")
    with pytest.raises(campaign.CampaignError, match="wrap it in: int NAME"):
        campaign.load_spec(spec_of({"algorithm": "own.c:estimate", "cycles": 1}))
