"""Unsigned codes, blocks and integer outputs reach the code, and come back from it, as the keys say."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import campaign
from campaign.errors import InputError
from campaign.estimators.latency import declared_latency
from campaign.quantities import Converter
from tests.helpers import cli, needs, spec_of, submit_here, worst, write

COUNTER = {
    "own.py": """
        class Counter:
            fed = 0

            def __call__(self, x, t, fs):
                assert list(x) == list(range(self.fed, self.fed + len(x))) == list((t * fs).round())
                self.fed += len(x)
                return None, self.fed, len(x)
        """,
    "own.c": """
        int Counter(const double *x, long n, double fs, double f0, double out[4])
        {
            static long fed;
            for (long i = 0; i < n; i++)
                if (x[i] != fed++) return 1;
            out[2] = fed, out[3] = n;
            return 0;
        }
        """,
    "Counter.m": """
        function [frequency, rocof, state] = Counter(x, t, fs, state)
          if isempty(state), state = 0; end
          assert(isequal(x, round(t * fs), state + (0:numel(x) - 1).'));
          state = state + numel(x); frequency = state; rocof = numel(x);
        end
        """,
}
"""Code that must get the samples 0, 1, 2 and so on. Its frequency is the number so far, and its ROCOF that in the call."""
IN_COUNTS = """
import numpy as np

def three(x):
    z = (x[1] + 1j * (np.roll(x[1], -1) - np.roll(x[1], -2)) / 3**0.5) / 2**0.5
    return 4096 * abs(z), np.angle(z) / (2 * np.pi) % 1 * 65536, 1000 * 0.25, 100 * 0.5

def one(x):
    return [np.ravel(values)[0] for values in three(x)]
"""
SPACE_VECTOR = """
#include <complex.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
int estimate(const double *x, long n, double fs, double f0, double out[4])
{
    static double complex history[35], taps[31];
    double complex p[3] = {0}, turn = -0.5 + I * sqrt(0.75);
    if (!taps[0])
        for (int i = -15; i < 16; i++) taps[i + 15] = (16 - abs(i)) / 256.0 * cexp(-2 * I * M_PI * f0 / fs * i);
    memmove(history, history + n, (35 - n) * sizeof *history);
    for (long i = 35 - n; i < 35; i++, x += 3) history[i] = sqrt(2) / 3 * (x[0] + turn * x[1] + conj(turn) * x[2]);
    for (int k = 0; k < 3; k++)
        for (int i = 0; i < 31; i++) p[k] += taps[i] * history[2 * k + i];
    double first = carg(p[1] / p[0]), second = carg(p[2] / p[1]), f = (first + second) * fs / 8 / M_PI;
    out[0] = cabs(p[1]) / (1 - 85 * pow(M_PI * (f - f0) / fs, 2)), out[1] = carg(p[1]);
    out[2] = f, out[3] = (second - first) * fs * fs / 8 / M_PI;
    return 0;
}
"""


def configured(table, converter=None):
    (estimator_spec,) = campaign.load_spec(spec_of(table, acquisition={"adc_bits": 12})).groups[0].estimators
    return estimator_spec.configure(50, 50, "2018", converter)


@pytest.mark.parametrize(
    "name",
    [
        "own.py",
        pytest.param("own.c", marks=needs("cc")),
        pytest.param("own.so", marks=[needs("cc"), pytest.mark.slow]),
        pytest.param("Counter.m", marks=needs("octave")),
    ],
)
def test_each_sample_is_given_once_and_a_block_ends_the_delay_after_each_report(name):
    for file, source in COUNTER.items():
        write(Path(file), source)
    if name == "own.so":
        subprocess.run(["cc", "-shared", "-fPIC", "-o", name, "own.c"], check=True)
    for length, delay, lead_in in [(8, 0, 0), (2, 21, 0.013), (16, -3, 0.1), (1, 5, 0)]:
        keys = {"form": "block", "length": length, "lead_in": lead_in, "convention": {"delay": delay}}
        setup, estimator = configured({"algorithm": f"{name}:Counter"} | keys)
        reports = range(-2, 3)
        samples = estimator.samples(setup, reports)
        x = np.tile(np.arange(len(samples), dtype=float), (2, 1, 1))
        _, fed, sizes = estimator.run(setup, reports, x, samples.start)
        np.testing.assert_array_equal(samples.start + fed - 1, [16 * np.array(reports) + delay] * 2)
        assert (sizes == length).all()
        assert not (fed % 16).any()
        assert samples.start <= -32 - lead_in * 800
        assert declared_latency(estimator, setup) == max(0, delay) / 800


@needs("cc")
def test_a_record_of_more_blocks_than_are_run_at_once():
    write(Path("own.c"), COUNTER["own.c"])
    setup, estimator = configured({"algorithm": "own.c:Counter", "form": "block", "length": 1, "lead_in": 0})
    samples = estimator.samples(setup, range(5000))
    found = estimator.run(setup, range(5000), np.arange(len(samples), dtype=float)[None, None], samples.start)
    np.testing.assert_array_equal(found.frequency[0], 16 * np.arange(1, 5001))


def test_unsigned_codes_run_from_zero_and_clip():
    write(Path("own.py"), "def estimate(x, adc_bits):\n    return 10 + 0j, x[1], adc_bits + (x.dtype.kind == 'i')")
    table = {"algorithm": "own.py:estimate", "length": 3, "convention": {"scale": "unsigned codes"}}
    setup, estimator = configured(table, Converter(12, 0.001))
    x = np.repeat([-9, -0.0014, 0, 0.0016, 9], 3).reshape(5, 1, 3)
    phasor, codes, bits = estimator.run(setup, range(1), x, -1)
    assert codes.ravel().tolist() == [0, 2047, 2048, 2050, 4095]
    np.testing.assert_allclose(phasor, 0.01)
    assert (bits == 13).all()


@pytest.mark.parametrize("function", ["one", "three"])
def test_counts_divide_the_outputs(function):
    write(Path("own.py"), IN_COUNTS)
    counts = {"magnitude": 4096, "angle": 65536, "frequency": 1000, "rocof": 100}
    convention = {"phases": "together", "angle": "turns", "frequency": "deviation", "counts": counts}
    table = {"algorithm": f"own.py:{function}", "length": 3, "convention": convention}
    found = worst(table, {"kind": "frequency", "frequency": 49, "duration": 0.1}, phases=3)
    assert (found["tve"], found["fe"], found["rfe"]) == pytest.approx((0, 1.25, 0.5), abs=1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"form": "block"}, "length: .* needs the samples in a block"),
        ({"form": "block", "length": 10}, r"divides 16 \(1, 2, 4, 8, 16\), or a sampling_rate .* multiple of 500"),
        ({"form": "block", "length": 32}, "reports are 16 samples apart"),
        ({"form": "block", "length": 4, "sampling_rate": 810}, "16.2 samples apart; use a sampling_rate"),
        ({"length": 2}, "a window has at least 3 samples"),
        ({"length": 9, "convention": {"scale": "unsigned_codes"}}, '"unsigned_codes" needs a converter'),
        ({"length": 9, "convention": {"counts": 1000}}, "counts is a table such as"),
        ({"length": 9, "convention": {"counts": {"angel": 2}}}, "did you mean angle"),
        ({"length": 9, "convention": {"counts": {"angle": 0}}}, "angle"),
    ],
)
def test_what_cannot_run_is_refused(keys, message):
    write(Path("own.py"), "def estimate(x): pass")
    with pytest.raises(InputError, match=message):
        campaign.load_spec(spec_of({"algorithm": "own.py:estimate"} | keys))


@pytest.mark.slow
@needs("cc")
def test_blocks_are_searched_and_replayed_and_the_scope_states_their_alignment():
    write(Path("own.c"), SPACE_VECTOR)
    convention = {"phases": "together", "delay": 17}
    table = {"algorithm": "own.c:estimate", "form": "block", "length": 16, "lead_in": 0.06, "convention": convention}
    submit_here(spec_of(table, None, phases=3, trials=1), "out.zarr")
    report = " ".join(cli("report", "out.zarr", "--full").stdout.split())
    assert "Blocks of 16 samples were aligned to the clock, so that each report's block ended 21.25 ms after" in report
    assert "The two differ" not in cli("replay", "out.zarr", "--test", "ramp", "--out", "worst.csv").stdout
