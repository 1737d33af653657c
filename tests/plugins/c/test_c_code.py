"""C and C++ code in each form, and how it is built."""

import subprocess

import numpy as np
import pytest

import campaign
from campaign.plugins.code import EstimatorError
from campaign.plugins.process.pool import stop_processes
from tests.helpers import ROOT, needs, spec_of, worst, write

pytestmark = needs("cc")
slow = pytest.mark.slow

HEAD = "int estimate(const double *x, long n, double fs, double f0, double *out)"
COUNTER = f"static long calls;\n{HEAD} {{ out[2] = calls++; return 0; }}"
CLARKE = """
    #include <math.h>
    static void clarke(const double *x, double *out)
    { out[0] = (2 * x[0] - x[1] - x[2]) / 3; out[1] = (x[1] - x[2]) / sqrt(3); }
"""


def configured(algorithm, **keys):
    return campaign.load_spec(spec_of({"algorithm": algorithm} | keys)).groups[0].estimators


def frequencies(algorithm, **keys):
    """Of three trials of four reports, on a constant 1."""
    setup, estimator = configured(algorithm, **keys)[0].configure(50, 50, "2018")
    samples = estimator.samples(setup, range(4))
    return estimator.run(setup, range(4), np.ones((3, 1, len(samples))), samples.start).frequency


def test_a_stream_of_samples_gives_its_frequency(tmp_path):
    write(
        tmp_path / "own.c",
        """
        #include <math.h>
        static double x1, x2, top, bottom;
        double step(double x) /* the C library has a step too */
        {
            top = 0.98 * top + x1 * (x + x2), bottom = 0.98 * bottom + 2 * x1 * x1;
            x2 = x1, x1 = x;
            return acos(top / bottom) / (2 * M_PI);
        }
        int estimate(const double *x, long n, double f0, double fs, double out[4]) /* the rates, swapped */
        { out[2] = fs * step(x[0]); return n - 1; }
        """,
    )
    found = worst({"algorithm": "own.c", "form": "sample"}, {"kind": "frequency", "frequency": [49, 51]})
    assert found["fe"] < 1e-6  # the recurrence is exact for a sinusoid, once its start is forgotten


@slow
@pytest.mark.parametrize(
    ("keys", "body", "more"),
    [
        ({"length": 3}, "clarke(x + 3, out);", []),
        ({"form": "sample"}, "clarke(x, out);", []),
        ({"form": "record"}, "for (long i = 0; i < n; i++) clarke(x + 3 * i, out + 2 * i);", []),
        ({"form": "reports"}, "for (long i = 0; 16 * i < n; i++) clarke(x + 48 * i, out + 2 * i);", []),
        (
            {"form": "reports"},
            "for (long i = 8; i < n; i += 8, out += 3) clarke(x + 3 * i, out), out[2] = i / fs;",
            ["time"],
        ),
        (
            {"form": "sample"},
            "for (int k = 0; k < 3; k++) clarke((double[]){x[k], x[(k + 1) % 3], x[(k + 2) % 3]}, out + 2 * k);",
            ["phasor", "phasor"],
        ),
    ],
)
def test_the_space_vector_is_the_phasor_in_every_form(tmp_path, keys, body, more):
    write(tmp_path / "own.c", f"{CLARKE}{HEAD} {{ {body} return 0; }}")
    convention = {"phases": "together", "magnitude": "peak", "returns": ["phasor", *more]}
    test = {"kind": "frequency", "frequency": 51.3, "duration": 0.2}
    assert worst({"algorithm": "own.c", "convention": convention} | keys, test, phases=3)["tve"] < 1e-9


@pytest.mark.parametrize(
    ("name", "compiler"),
    [
        ("own.c", ""),
        pytest.param("own.so", "", marks=slow),
        pytest.param("own.so", "no-such-compiler", marks=slow),
        pytest.param("own.cc", "", marks=[slow, needs("c++")]),
    ],
)
def test_each_sample_comes_once_and_no_state_outlives_a_trial(tmp_path, monkeypatch, name, compiler):
    write(tmp_path / "own.c", COUNTER)
    write(
        tmp_path / "own.cc",
        f"inline long &calls() {{ static long n; return n; }}\n{HEAD} {{ out[2] = calls()++; return 0; }}",
    )
    if name == "own.so":
        subprocess.run(["cc", "-shared", "-fPIC", "-o", name, "own.c"], check=True)
    monkeypatch.setenv("CC", compiler)
    assert frequencies(name, form="sample").tolist() == [[800, 816, 832, 848]] * 3


@slow
def test_headers_macros_and_flags_reach_the_compiler(tmp_path, monkeypatch):
    write(tmp_path / "src/own.c", f'#include <sum.h>\n#include "part.c"\n{HEAD} {{ out[2] = sum() + part; return 0; }}')
    write(tmp_path / "src/part.c", "int part = 1000;")
    write(tmp_path / "lib/sum.c", '#include "sum.h"\ndouble sum(void) { return ONES + TENS + HUNDREDS; }')
    write(tmp_path / "include/sum.h", "double sum(void);")
    build = {"include": ["include"], "define": {"ONES": 1}, "flags": ["-DTENS=20", "-std=c99"]}
    keys = {"length": 3, "files": ["../lib/*.c"], "build": build}
    for hundreds in (300, 400):
        monkeypatch.setenv("CFLAGS", f"-DHUNDREDS={hundreds}")
        assert (frequencies("src/own.c", **keys) == 1021 + hundreds).all()
        stop_processes()
    assert sorted(configured("src/own.c", **keys)[0].files) == ["include/sum.h", "lib/sum.c", "src/own.c", "src/part.c"]


def test_a_build_is_part_of_a_configuration_and_shows_only_where_it_varies(tmp_path):
    write(tmp_path / "own.c", COUNTER)
    builds = [{"define": {"N": n}} for n in (1, 2)]
    (plain,), (empty,) = configured("own.c", cycles=1), configured("own.c", cycles=1, build={})
    (one,), both = configured("own.c", cycles=1, build=builds[0]), configured("own.c", cycles=1, build=builds)
    assert plain.parameters == empty.parameters == {"cycles": 1, "keywords": {}}
    assert plain.key != one.key == both[0].key != both[1].key
    assert [c.label for c in (one, *both)] == ["own.c 1c", "own.c 1c N=1", "own.c 1c N=2"]


@pytest.mark.parametrize(("name", "value"), [("own.py", {"a": 1}), ("own.m", "fast"), ("own.c", 3)])
def test_build_is_otherwise_a_key_of_the_code(tmp_path, name, value):
    write(tmp_path / "own.py", "def estimate(x, fs, f0, build): pass")
    write(tmp_path / "own.m", "function [p, f, r] = own(x, fs, f0, build)")
    write(tmp_path / "own.c", f"{COUNTER}\nint estimate_set(const char *key, double value) {{ return 0; }}")
    assert configured(name, cycles=1, build=value)[0].parameters == {"cycles": 1, "keywords": {"build": value}}


@pytest.mark.parametrize(
    ("build", "words"),
    [
        ("-O3", "build: expected a table"),
        ({"includes": ["a"]}, "did you mean include"),
        ({"include": ["a"]}, "there is no folder 'a'"),
        ({"define": {"N": [1, 2]}}, "N takes one number"),
        ({"flags": 3}, "a list of texts"),
    ],
)
def test_a_wrong_build_is_named(tmp_path, build, words):
    write(tmp_path / "own.c", COUNTER)
    with pytest.raises(campaign.CampaignError, match=words):
        configured("own.c", cycles=1, build=build)


@pytest.mark.parametrize(
    "head", ["void estimate(pll_t *s, float va, float vb, float vc)", HEAD.replace("const double", "const int16_t")]
)
def test_firmware_is_pointed_to_a_wrapper(tmp_path, head):
    write(tmp_path / "own.c", f"{head} {{ }}")
    with pytest.raises(campaign.CampaignError, match=r"int NAME\(const double \*x.*campaign init \S*own.c"):
        configured("own.c", form="sample")


@slow
@pytest.mark.parametrize(
    ("source", "keys", "words"),
    [
        (f'#include "far.h"\n{COUNTER}', {"length": 9}, "build = {include"),
        (f"{HEAD} {{ return STRIDE; }}", {"length": 9}, "build = {define"),
        (
            f"typedef float real;\n{HEAD.replace('const double', 'real')} {{ return 0; }}",
            {"length": 9},
            "campaign init",
        ),
        (f"{HEAD} {{ while (n--) out[4 * n] = 1; return 0; }}", {"length": 99}, 'form = "record"'),
        (COUNTER, {"form": "record"}, r"out\[4 \* i \+ k\]"),
        (COUNTER, {"form": "sample", "convention": {"returns": ["frequency"]}}, r"wrote past out\[0\]"),
    ],
)
def test_a_mistake_gets_its_way_out(tmp_path, source, keys, words):
    write(tmp_path / "own.c", source)
    with pytest.raises(EstimatorError, match=words):
        frequencies("own.c", **keys)


@slow
@needs("c++")
def test_cpp_beside_c_takes_keys_and_has_its_exceptions_named(tmp_path):
    write(tmp_path / "twice.c", "double twice(double new) { return 2 * new; }")
    write(
        tmp_path / "own.cpp",
        """
        #include <stdexcept>
        extern "C" double twice(double);
        static double gain;
        int estimate_set(const char *key, double value) { gain = value; return 0; }
        extern "C" int estimate(const double *, long, double, double nominal, double out[4])
        {
            if (gain < 0) throw std::domain_error("no such gain");
            out[2] = twice(gain) + nominal;
            return 0;
        }
        """,
    )
    keys = {"cycles": 2, "files": ["twice.c"], "build": {"flags": ["-std=c++17", "-std=c99"]}}
    assert (frequencies("own.cpp", gain=3, **keys) == 56).all()
    with pytest.raises(EstimatorError, match=r"estimate in own\.cpp threw std::domain_error: no such gain"):
        frequencies("own.cpp", gain=-1, **keys)


def test_the_example_pll_meets_the_steady_limits():
    convention = {"phases": "together", "scale": "codes", "magnitude": "peak", "frequency": "deviation"}
    pll = {"algorithm": str(ROOT / "examples/dsogi_pll/dsogi_pll.c"), "form": "sample", "convention": convention}
    test = {"kind": "frequency", "frequency": [48, 52], "duration": 0.2}
    found = worst(pll, test, phases=3, sampling_rate=6400, acquisition={"adc_bits": 16})
    assert found["tve"] < 0.01
    assert found["fe"] < 0.005
