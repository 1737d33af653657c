"""Code runs on a target as its processor would run it, in every form, and its faults are told with their lines."""

import os
from pathlib import Path

import numpy as np
import pytest

from campaign import CampaignError, load_spec
from campaign.plugins.c.target.cores import CORES
from tests.helpers import ROOT, cli, write
from tests.plugins.target.helpers import HEAD, fault_of, needs_the_tools, one_trial, spec_for

M0, M4 = {"target": "cortex-m0plus"}, {"target": "cortex-m4f"}


@needs_the_tools
@pytest.mark.parametrize("target", CORES)
def test_code_with_fixed_width_integers_gives_the_hosts_results_bit_for_bit(target):
    source = (ROOT / "examples/dsogi_pll/dsogi_pll.c").read_text()
    keys = {"form": "sample", "lead_in": 0.1, "convention": {"phases": "together", "scale": "codes"}}
    top = {"phases": 3, "sampling_rate": 4800, "acquisition": {"adc_bits": 16, "snr_db": 60}}
    here, there = (one_trial(spec_for(source, {"target": one}, top=top, **keys)) for one in ("host", target))
    assert np.ptp(here.frequency) > 0
    for ours, theirs in zip(here, there, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@needs_the_tools
def test_a_long_has_32_bits_and_a_char_no_sign():
    source = f"{HEAD} {{ out[2] = sizeof(long); out[3] = (char)(n + 183); return 0; }}"
    found = one_trial(spec_for(source, M4))
    assert (found.frequency[0, 0], found.rocof[0, 0]) == (4, 200)


@needs_the_tools
@pytest.mark.parametrize(("form", "row"), [("record", "i"), ("reports", "i / 16")])
def test_a_whole_record_gives_the_hosts_results(form, row):
    source = f"{HEAD} {{ for (long i = 0; i < n; i++) out[4 * ({row}) + 2] = x[i] * fs + f0; return 0; }}"
    here, there = (one_trial(spec_for(source, build, form=form)) for build in ({}, M0))
    np.testing.assert_array_equal(here.frequency, there.frequency)


@needs_the_tools
def test_a_cpp_project_has_constructors_a_heap_keys_and_exceptions():
    write(Path("gain.cpp"), "#include <vector>\nstd::vector<double> gains{2, 3};\ndouble gain() { return gains[1]; }")
    source = f"""
        #include <stdexcept>
        #include <string>
        double gain();
        static double offset;
        int estimate_set(const char *key, double value) {{ offset = value; return std::string(key) != "offset"; }}
        {HEAD} {{
            if (offset < 0) throw std::range_error("too low");
            out[2] = gain() + offset;
            return 0;
        }}"""
    keys = {"name": "own.cpp", "files": ["gain.cpp"]}
    assert one_trial(spec_for(source, M4, offset=0.5, **keys)).frequency[0, 0] == 3.5
    assert "threw std::range_error: too low" in fault_of(source, M4, offset=-1, **keys)


@needs_the_tools
def test_each_trial_begins_with_fresh_variables():
    spec = spec_for(f"{HEAD} {{ static int calls = 7; out[2] = calls++; return 0; }}", M0)
    assert [one_trial(spec).frequency[0].tolist() for _ in range(2)] == [[7, 8, 9, 10, 11]] * 2


FAULTS = {
    "null": (M4, "*(volatile int *)(n - 17) = 1;", "wrote to the bad address 0x00000000, as through a null pointer"),
    "register": (M4, "out[0] = *(volatile int *)0x40012400;", "0x40012400, where a board has registers"),
    "samples": (M4, "((volatile double *)x)[0] = 1;", "x is read-only"),
    "in a library": (M0, "memset((void *)n, 0, n); out[0] = 1;", "wrote to the bad address 0x00000011"),
    "word": (M0, "out[0] = *(volatile int *)(bytes + n);", "made an unaligned access"),
    "stack": (M4, "volatile char big[n << 17]; big[0] = 1; out[0] = big[0];", "outgrew the emulator's stack"),
    "assert": (M4, "assert(n == 16);", 'assertion "n == 16" failed'),
    "loop": (M0, "for (volatile int i = 1; i; ) {}", "took more than the time limit"),
}
FAULTY = (
    f"#include <assert.h>\n#include <string.h>\nint words[9]; char *bytes = (char *)words;\n{HEAD} {{\n@\nreturn 0; }}"
)


@needs_the_tools
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_told_with_its_line(fault):
    build, statement, words = FAULTS[fault]
    message = fault_of(FAULTY.replace("@", statement), build, time_limit=0.5 if fault == "loop" else 60)
    assert words in message
    assert "estimate at own.c:5" in message


@needs_the_tools
def test_a_cortex_m4_loads_an_unaligned_word_but_no_unaligned_float():
    word, real = (FAULTY.replace("@", f"out[2] = *(volatile {kind} *)(bytes + n) * 3;") for kind in ("int", "float"))
    assert one_trial(spec_for(word, M4), counted=True).instructions.all()
    message = fault_of(real, M4, counted=True)
    assert "made an unaligned access to 0x2000" in message and "own.c:5" in message


def test_a_missing_compiler_gets_one_line(monkeypatch):
    monkeypatch.setenv("PATH", os.devnull)
    (line,) = fault_of(f"{HEAD} {{ return 0; }}", M4).splitlines()
    assert "install Arm's GNU toolchain, for arm-none-eabi-gcc" in line


def test_lists_of_targets_and_clocks_make_a_build_of_each():
    spec = load_spec(spec_for(f"{HEAD} {{ return 0; }}", {"target": ["host", "Cortex-M0+"], "clock": [8e6, "48e6"]}))
    labels = [
        [one.label.removeprefix("own.c").removesuffix(" length=17") for one in group.estimators]
        for group in spec.groups
    ]
    on_the_target = [" cortex-m0plus 8MHz", " cortex-m0plus 48MHz"]
    assert labels == [["", *on_the_target], on_the_target]
    assert (spec.groups[1].test.name, spec.groups[1].limits) == ("latency", {})


@pytest.mark.parametrize(
    ("build", "keys", "words"),
    [
        ({"target": "cortex-m4"}, {}, "did you mean cortex-m4f"),
        (M4 | {"clock": 168}, {}, "for 168 MHz, write 168e6"),
        ({"clock": 48e6}, {}, "add a target"),
        (M4 | {"clock": 48e6}, {"form": "record"}, "one call takes the whole record"),
        (M4 | {"measure": ["Pll::step"]}, {}, "name a function that calls it"),
    ],
)
def test_a_build_that_cannot_be_is_refused(build, keys, words):
    with pytest.raises(CampaignError, match=f"build.*{words}"):
        load_spec(spec_for(f"{HEAD} {{ return 0; }}", build, **keys))


@needs_the_tools
@pytest.mark.parametrize(
    ("sample", "remark"),
    [
        ("(long)((unsigned long)(long)(x[i] * 1000) << 22) / 4194304e3", "On a Cortex-M4F, where a long has 32 bits"),
        ("(char)(int)(x[i] * 80) / 80.0", "With an unsigned char"),
        ("x[i]", ""),
    ],
)
def test_check_remarks_on_results_that_differ_on_a_microcontroller(sample, remark):
    body = f"""
        double re = 0, im = 0;
        for (int i = 0; i < n; i++) {{
            double v = {sample}, u = (i - (n - 1) / 2.0), w = v * (1 + cos(2 * M_PI * u / (n - 1))) / (n - 1);
            re += w * cos(2 * M_PI * f0 * u / fs), im -= w * sin(2 * M_PI * f0 * u / fs);
        }}
        out[0] = M_SQRT2 * hypot(re, im), out[1] = atan2(im, re);"""
    write(Path("own.c"), f"#include <math.h>\n{HEAD} {{ {body} return 0; }}")
    spec = write(Path("s.toml"), 'class = "P"\nsampling_rate = 800\n[[estimator]]\nalgorithm = "own.c"\ncycles = 4')
    said = " ".join(cli("check", spec).stdout.split())
    assert (remark in said, "results differ" in said) == (True, bool(remark))
