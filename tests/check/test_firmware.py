"""`check` finds unsigned codes, blocks and counts, and takes no scale that could hide an error of gain."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from campaign.check import unsupported
from campaign.check.causes import find_cause
from campaign.check.conventions import find_convention
from campaign.check.counts import choice_of_counts
from campaign.check.front_end import block_shapes
from campaign.check.probe import Probe
from tests.check.test_call import fixed
from tests.helpers import ROOT, loaded, needs, spec_of, worst, write

pytestmark = [pytest.mark.slow, needs("cc")]

BOARD = (ROOT / "tests/check/cases/board.c").read_text()
TOP = "sampling_rate = 800\nacquisition.adc_bits = 12"
UNSIGNED = "SAMPLE(x) (((int)(x) & 4095) - 2048)"
BINARY_ANGLE = "ANGLE(a) (uint16_t)lround((a) * 32768 / M_PI)"
EXACT = """
import numpy as np

def estimate(x, fs):
    x = x[len(x) // 2 - 1 :]
    step = np.arccos(np.clip((x[0] + x[2]) / (2 * x[1]), -1, 1))
    p, f = (x[1] + 0.5j * (x[0] - x[2]) / np.sin(step)) / 2**0.5, step * fs / (2 * np.pi)
    return {}, None
"""


def source(macros):
    return "".join(f"#define {macro}\n" for macro in macros) + BOARD


def probe_of(algorithm, **keys):
    spec = loaded(spec_of({"algorithm": algorithm} | keys, acquisition={"adc_bits": 12}))
    return Probe(spec.groups[0].estimators[0], spec.groups[0].test.rules, 1, spec.finest_converter)


def fit_of(outputs, **convention):
    """Find the convention of an exact three-sample method, whose phasor p and frequency f give these outputs."""
    write(Path("exact.py"), EXACT.format(outputs))
    return find_convention(replace(probe_of("exact.py:estimate", length=3, convention=convention), has_memory=False))


def errors_by_formula(frequency, step):
    """The worst TVE (%) and FE (Hz) of the board's method over a turn, from samples that are rounded to this step."""
    angles, i = np.linspace(0, 2 * np.pi, 2000), np.arange(-15, 16)
    x = step * np.round(2**0.5 * np.cos(angles[:, None] + 2 * np.pi * frequency * np.arange(-23, 24) / 800) / step)
    taps = 2**0.5 * (16 - abs(i)) / 256 * np.exp(-1j * np.pi * i / 8)
    early, middle, late = (x[:, first : first + 31] @ taps for first in (0, 8, 16))
    fe = abs(50 + 50 * np.angle(late / early) / (2 * np.pi) - frequency)
    return 100 * abs(middle - np.exp(1j * angles)).max(), fe.max()


@pytest.mark.parametrize(
    ("macros", "given", "keys", "frequency_step"),
    [
        ([UNSIGNED], 'length = 47\nconvention = {scale = "codes"}', {"convention": {"scale": "unsigned_codes"}}, 0),
        (["BLOCK 8"], "length = 8", {"form": "block", "length": 8, "convention": {"delay": 23}}, 0),
        (
            [BINARY_ANGLE, "FREQUENCY(f) round(1000 * (f))"],
            "length = 47",
            {"convention": {"angle": "turns", "counts": {"angle": 65536, "frequency": 1000}}},
            1e-3,
        ),
        (["FREQUENCY(f) round(65536 * (f))"], "length = 47", {"convention": {"counts": {"frequency": 65536}}}, 2**-16),
    ],
    ids=["unsigned codes", "blocks", "binary angle", "Q16 frequency"],
)
def test_the_keys_are_found_and_give_the_methods_own_errors(macros, given, keys, frequency_step):
    result, table = fixed("board.c", source(macros), given, TOP)
    assert (result.exit_code, table) == (0, {"algorithm": "board.c", "length": 47} | keys)
    found = worst(table, {"kind": "frequency", "frequency": 51.3, "duration": 2}, acquisition={"adc_bits": 12})
    tve, fe = errors_by_formula(51.3, 1.25 * 2**0.5 / 2048)
    # The reports are at other angles than the formula's, and so round a little otherwise.
    assert found["tve"] == pytest.approx(tve, rel=0.05)
    assert found["fe"] == pytest.approx(fe, rel=0.25, abs=frequency_step)


@pytest.mark.parametrize(
    ("magnitude", "given"),
    [
        ("4096 * abs(p)", {}),
        ("round(5000 * abs(p))", {}),
        ("round(65536 * abs(p))", {"magnitude": 4096}),
    ],
    ids=["no whole number", "no usual count", "not the spec's count"],
)
def test_a_wrong_gain_is_not_taken_for_counts(magnitude, given):
    fit = fit_of(f"({magnitude}, np.angle(p)), f", counts=given)
    assert [(mistake.name, mistake.fixed) for mistake in fit.mistakes] == [("magnitude has the wrong gain", False)]


def test_counts_that_a_small_fault_could_explain_are_a_choice():
    fit = fit_of("np.round(1024 * p), f")
    assert choice_of_counts(fit.start.convention, fit.probe).cure.splitlines()[1:] == [
        "convention = {counts = {magnitude = 1000}}",
        "convention = {counts = {magnitude = 1024}}",
    ]


@pytest.mark.parametrize(
    ("macro", "keys", "words"),
    [
        ("SAMPLE(x) (int16_t)((int)(x) << 4) / 16", {"convention": {"scale": "unsigned_codes"}}, "is the code 0"),
        ("SAMPLE(x) (((int)(x) & 1023) - 512)", {"convention": {"scale": "unsigned_codes"}}, "with adc_bits = 10"),
        ("BLOCK 10", {"length": 10, "lead_in": 0.2}, "blocks of 10 samples cannot end at each report"),
    ],
)
def test_a_front_end_that_the_spec_cannot_have_is_left_to_the_user(macro, keys, words):
    write(Path("board.c"), source([macro]))
    mistake = find_cause(find_convention(probe_of("board.c", **{"length": 47} | keys))).mistake
    assert words in mistake.advice
    assert not mistake.fixed


@pytest.mark.parametrize("macros", [["BLOCK 4"], ["BLOCK 4", "TAKES_ANY_N"]])
def test_the_length_of_a_block_is_found(macros):
    write(Path("board.c"), source(macros))
    assert [shape.block_length for shape in block_shapes(probe_of("board.c", length=47))] == [4]


def test_the_runners_limits_are_named_beside_what_looks_like_a_fault():
    write(Path("board.c"), source(["BLOCK 8", "FREQUENCY(f) (50 + (unsigned)lround((f) - 50) % 65536)"]))
    fit = find_convention(probe_of("board.c", form="block", length=8, lead_in=0.1, convention={"delay": 23}))
    narrow_int, steered_clock = unsupported.remarks_on(fit.probe, fit.mistakes)
    assert "here int has 32 bits" in narrow_int
    assert "steers its sampling clock" in steered_clock
