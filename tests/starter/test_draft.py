"""What init drafts: the function to call, the keys that it needs, and for C the files and a wrapper."""

import re
import tomllib
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest

from campaign.errors import InputError
from campaign.quantities import Converter
from campaign.starter.draft import spec_for
from tests.helpers import cli, files_of, loaded, needs, worst, write

FIRMWARE = {
    "include/pll.h": """
        typedef struct { double ts, theta, omega, omega_nom, amplitude; } pll_t;
        void pll_init(pll_t *, double fs);
        void pll_step(pll_t *, double va, double vb, double vc);
        double wrap(double);
    """,
    "src/wrap.c": "#include <math.h>\ndouble wrap(double a) { return atan2(sin(a), cos(a)); }",
    "src/pll.c": """
        #include <math.h>
        #include "pll.h"
        void pll_init(pll_t *p, double fs) { p->ts = 1 / fs; }
        void pll_step(pll_t *p, double va, double vb, double vc) {
            double a = (2 * va - vb - vc) / 3, b = (vb - vc) / sqrt(3), theta = atan2(b, a);
            p->omega = wrap(theta - p->theta) / p->ts; p->theta = theta; p->amplitude = hypot(a, b);
        }
    """,
}
STEPS = {
    "/* 1.": "pll_init(&pll, sampling_rate);",
    "/* 2.": "pll_step(&pll, x[3 * i], x[3 * i + 1], x[3 * i + 2]);",
    "/* 3.": "out[0] = pll.amplitude, out[1] = pll.theta, out[2] = pll.omega;",
    "static int started": "static pll_t pll;",
}


@needs("cc")
@pytest.mark.slow
def test_a_wrapper_that_is_filled_in_is_taken_to_a_right_spec():
    for name, text in FIRMWARE.items():
        write(Path(name), text)
    assert cli("init", "src/pll.c").stdout.endswith("campaign check --fix src/pll.toml\n")
    text = re.sub("#error.*", "", (wrapper := Path("src/pll_wrapper.c")).read_text())
    assert "void pll_step(pll_t *p, double va, double vb, double vc);" in text
    for place, code in STEPS.items():
        text = text.replace(place, f"{code} {place}")
    wrapper.write_text(text)
    assert cli("check", "--fix", "src/pll.toml").exit_code == 0
    (table,) = tomllib.loads(Path("src/pll.toml").read_text())["estimator"]
    table["algorithm"] = f"src/{table['algorithm']}"
    errors = worst(table, {"kind": "frequency", "frequency": 51, "duration": 0.1}, sampling_rate=4800, phases=3)
    assert max(errors["tve"], errors["fe"]) < 1e-6  # rounding only


def test_a_header_beside_the_sources_is_found_and_a_missing_one_is_named():
    write(Path("Inc/est.h"), '#include "board.h"\nvoid step(float x);')
    write(Path("Src/est.c"), '#include "est.h"\nvoid step(float x) {}')
    draft = spec_for("Src/est.c")
    assert tomllib.loads(draft.spec)["estimator"][0]["build"] == {"include": ["../Inc"], "measure": ["step"]}
    assert draft.remarks[0].startswith("Not found: board.h. Copy it into Inc,")


@pytest.mark.parametrize(
    ("name", "text", "algorithm", "phases"),
    [
        ("a.py", "def f(x): return g(x)\ndef g(x): pass\ndef plot(x): pass", "a.py:f", 1),
        ("a.py", "class A:\n def step(self, va, vb, vc, rate): pass\n def other(self, x): pass", "a.py:A.step", 3),
        ("a.m", "function [y, state] = a(v, state, fs)", "a.m", 1),
        ("a.m", "classdef a\nmethods\nfunction f = step(obj, v)\nend\nend\nend", "a.m:step", 1),
        ("a.c", "int\ne(const double *x, long n, double a, double b, double *o)\n{ if (n) { } }", "a.c:e", 1),
    ],
)
def test_the_function_is_chosen(name, text, algorithm, phases):
    write(Path(name), text)
    spec = tomllib.loads(spec_for(name).spec)
    assert (spec["estimator"][0]["algorithm"], spec.get("phases", 1)) == (algorithm, phases)


@pytest.mark.parametrize(
    ("name", "text", "unfilled"),
    [
        ("a.py", "def f(x, kp):\n  return p, f, r", "a.toml"),
        pytest.param("a.c", "float pll(float v, float kp) { return v * kp; }", "a_wrapper.c", marks=needs("cc")),
    ],
)
@pytest.mark.slow
def test_what_is_unfilled_fails_loudly(name, text, unfilled):
    write(Path(name), text)
    assert f"marked FILL IN in {unfilled}" in cli("init", name).stdout
    result = cli("check", "a.toml")
    assert result.exit_code
    assert "FILL IN" in " ".join(result.output.split())


@pytest.mark.parametrize(("code", "existing"), [("pll.py", "pll.toml"), ("pll.c", "pll_wrapper.c")])
def test_nothing_is_run_or_overwritten(code, existing):
    write(Path("pll.py"), "def step(x): pass\nopen('ran', 'w')")
    write(Path("pll.c"), "void step(float x) {}")
    write(Path(existing), "mine")
    before = files_of(Path())
    result = cli("init", code)
    assert (result.exit_code, files_of(Path())) == (2, before)
    assert f"{existing} exists already" in result.output


@pytest.mark.parametrize(
    ("target", "text", "message"),
    [
        ("a.py", "def f(:", "not valid Python"),
        ("a.py", "x = 1", "no function that takes samples"),
        ("a.py:stop", "def step(x): return x", "did you mean step"),
        ("a.c", "int x;", "defines no function"),
        ("a.m:b", "function y = a(x)", "only the first function"),
    ],
)
def test_code_that_cannot_be_used(target, text, message):
    write(Path(target.partition(":")[0]), text)
    with pytest.raises(InputError, match=message):
        spec_for(target)


@pytest.mark.slow
@needs("cc")
@pytest.mark.parametrize(
    ("code", "scale", "middle"),
    [
        (
            "void on_dma(const int16_t dma[], unsigned len, struct sum *to) { while (len--) to->of += dma[len]; sum = *to; }",
            "codes",
            0,
        ),
        (
            """
            static volatile uint16_t adc_buffer[8];
            static void add(int first) { for (int i = first; i < first + 4; i++) sum.of += adc_buffer[i]; }
            void HAL_ADC_ConvCpltCallback(struct sum *handle) { add(4); }
            void HAL_ADC_ConvHalfCpltCallback(struct sum *handle) { add(0); }
            """,
            "unsigned_codes",
            2048,
        ),
    ],
    ids=["given a block", "halves of a buffer"],
)
def test_the_wrapper_of_a_dma_callback_gives_it_every_sample(code, scale, middle):
    write(Path("adc.c"), "#include <stdint.h>\nstruct sum { long of; } sum;\n" + dedent(code))
    draft = spec_for("adc.c")
    wrapper = draft.wrappers[Path("adc_wrapper.c")].replace("#error", "//")
    write(Path("adc_wrapper.c"), wrapper.replace("return 0;", "out[2] = sum.of; return 0;"))
    spec = tomllib.loads(draft.spec.replace("length =", "lead_in = 0\nlength = 4"))
    assert spec["estimator"][0]["convention"] == {"scale": scale}
    assert spec["estimator"][0]["build"]["measure"] == re.findall(r"void (\w+)", code)
    estimator_spec = loaded(spec | {"test": [{"kind": "frequency"}]}).groups[0].estimators[0]
    setup, estimator = estimator_spec.configure(50, 50, "2018", Converter(12, 1.0))
    found = estimator.run(setup, range(1), np.arange(96.0)[None, None], -95)
    assert found.frequency == 96 * middle + sum(range(96))
