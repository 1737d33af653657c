"""Taps as filter tools write them: each file is read rightly, or refused with a way out that works."""

import contextlib
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from scipy.io import savemat

from campaign import CampaignError, load_spec
from tests.helpers import ROOT, spec_of, worst

TONES = {"kind": "frequency", "frequency": [48.1, 51.9], "duration": 1}


def whole_taps(length):
    """A class M low-pass filter at 800 samples/s, in 16 bits. It has negative taps, and none is zero at its ends."""
    taps = signal.firwin(length, 8, window=("kaiser", 5), fs=800)
    return np.round(30000 * taps / taps.max()).astype(int).tolist()


ODD, EVEN = whole_taps(143), whole_taps(144)
B, A = signal.butter(4, 8, fs=800)
SECTIONS = signal.butter(4, 8, fs=800, output="sos")
BIQUAD = np.append(signal.butter(2, 8, fs=800)[0], -signal.butter(2, 8, fs=800)[1][1:])


def joined(values, separator="\n", form="{}"):
    return separator.join(form.format(value) for value in values)


def words(taps, form="{:04X}", separator="\n", bits=16):
    return joined([tap % 2**bits for tap in taps], separator, form)


def fcf(form, body, more="% Arithmetic        : fixed\n% Numerator         : s16,20 -> [-0.03 0.03)\n"):
    head = f"% Coefficient Format: {form}\n\n% Discrete-Time FIR Filter (real)\n% Filter Length     : 143\n"
    return f"{head}{more}\nNumerator:      \n{body}\n\n"


def table(content, name="h.txt", **keys):
    Path(name).write_text(content)
    return {"algorithm": "fir_taps", "file": name, **keys}


def loaded(content, **keys):
    return load_spec(spec_of(table(content, **keys)))


def taps_of(spec):
    return np.frombuffer(spec.groups[0].estimators[0].files["taps"]).tolist()


def refusal(content, **keys):
    with pytest.raises(CampaignError, match=r"file: .*h\.(txt|mem)") as caught:
        loaded(content, **keys)
    return str(caught.value)


def advised(message):
    """The keys that a message tells the user to add first."""
    keys = re.search(r"add (\w+ = \d+(?: and \w+ = \d+)?)", message)[1]
    return tomllib.loads(keys.replace(" and ", "\n"))


READ = {
    "coe": lambda h: f"; a low-pass filter; radix=16\nradix=10;\ncoefdata={joined(h, form='{},')[:-1]};\n",
    "coe in one row": lambda h: f"radix=10; coefdata={joined(h, ',')}; 143 taps\n",
    "coe with spaces": lambda h: f"RADIX = 10;\nCOEFDATA =\n{joined(h, ' ')}\n;",
    "coe in hexadecimal": lambda h: f"Radix = 16;\nCoefficient_Width = 16;\nCoefData = {words(h, separator=',')};",
    "coe of 18 bits": lambda h: f"Radix = 16;\nCoefficient_Width = 18;\nCoefData = {words(h, '{:05x}', bits=18)};",
    "coe in binary": lambda h: f"radix=2;\ncoefficient_width=16;\ncoefdata={words(h, '{:016b}', ',')};",
    "coe of a memory": lambda h: f"memory_initialization_radix=10;\nmemory_initialization_vector=\n{joined(h)};",
    "fcf": lambda h: fcf("Decimal", joined(h)),
    "fcf in binary": lambda h: fcf("Binary", words(h, "{:016b}   ")),
    "fcf in hexadecimal": lambda h: fcf("Hexadecimal", words(h, "{:04x}   ")),
    "fcf of doubles": lambda h: fcf("Hexadecimal", words(np.array(h, float).view("u8").tolist(), "{:016x}", bits=64), ""),
    "fcf of singles": lambda h: fcf("Hexadecimal", words(np.array(h, "f4").view("u4").tolist(), "{:08x}", bits=32), ""),
    "GNU Radio": lambda h: f"restype,fir\nfs,800.0\nfilttype,lpf\nntaps,{len(h)}\ntaps,{joined(h, ',')}\n",
    "GNU Radio with semicolons": lambda h: f"restype;fir;;\nfs;800,0;;\ntaps;{joined(h, ';', '{},0')}\n",
    "C in hexadecimal": lambda h: f"static const int16_t h[{len(h)}] = {{\n{words(h, '0x{:04X}', ', ')}\n}};",
    "C of 32 bits": lambda h: f"const q31_t h[N] = {{{words(h, '(q31_t)0x{:08x}UL', ', ', 32)}}};",
    "C from MATLAB": lambda h: f"const int BL = {len(h)};\nconst int16_T B[{len(h)}] = {{{joined(h, ', ')}}};",
    "Verilog": lambda h: "localparam signed [15:0] h [0:N-1] = '{" + joined(h, ", ", "16'sd{}").replace("16'sd-", "-16'sd") + "};",
    "VHDL": lambda h: f"constant h : taps(0 to N - 1) := ({joined(h, form='{}, -- a tap')[:-10]}\n);",
    "a tuple": lambda h: f"h = {tuple(h)}",
    "pandas": lambda h: ",0\n" + joined(f"{k},{tap}" for k, tap in enumerate(h)),
    "wrapped rows": lambda h: joined([joined(h[k : k + 8], ", ") + "," for k in range(0, len(h), 8)]),
    "an empty row after each": lambda h: joined(h, "\n\n"),
    "an empty row after every ten": lambda h: joined([joined(h[k : k + 10]) for k in range(0, len(h), 10)], "\n\n"),
    "stray empty rows": lambda h: joined([joined(h[:3]), joined(h[3:50]), joined(h[50:])], "\n\n"),
}  # fmt: skip


@pytest.mark.parametrize("taps", [ODD, EVEN], ids=["odd", "even"])
@pytest.mark.parametrize("kind", READ)
def test_a_file_that_says_how_it_is_written_is_read(kind, taps):
    spec = loaded(READ[kind](taps))
    assert (taps_of(spec), spec.notices) == (taps, ())


HANN = np.round(65535 * np.hanning(35)[1:-1]).astype(int).tolist()
ASKED = {
    "mem": (words(ODD), ODD, {"radix": 16, "word_length": 16}),
    "mem with an address": (f"// taps\n@00\n{words(ODD, '{:x}', ' ')}", ODD, {"radix": 16, "word_length": 16}),
    "mem with indices": (
        joined(f"{k} {word}" for k, word in enumerate(words(ODD).split())),
        ODD,
        {"radix": 16, "word_length": 16},
    ),
    "VHDL": ("constant h : taps := (" + words(ODD, 'x"{:04X}"', ", ") + ");", ODD, {"word_length": 16}),
    "mem of 18 bits": (words(ODD, "{:05x}", bits=18), ODD, {"radix": 16, "word_length": 18}),
    "mem of 64 bits": (words(ODD, "{:016x}", bits=64), ODD, {"radix": 16, "word_length": 64}),
    "mem in binary": (words(ODD, "{:016b}"), ODD, {"radix": 2, "word_length": 16}),
    "mem with no negative tap": (words(HANN), HANN, {"radix": 16}),
    "mem with no letter": ("0010\n0040\n0060\n0040\n0010", [16, 64, 96, 64, 16], {"radix": 16}),
    "mem that looks like powers of ten": ("0012\n00e5\n0120\n00e5\n0012", [18, 229, 288, 229, 18], {"radix": 16}),
    "unsigned": (words(ODD, "{}"), ODD, {"word_length": 16}),
    "unsigned and short": ("255 0 9 16 9 0 255", [-1, 0, 9, 16, 9, 0, -1], {"word_length": 8}),
    "a column with 0x": (words(EVEN, "0x{:04x},"), EVEN, {"word_length": 16}),
    "C of an unsigned type": (f"uint16_t h[] = {{{words(ODD, '0x{:X}', ',')}}};", ODD, {"word_length": 16}),
    "C of a wider type": (f"int32_t h[] = {{{words(ODD, '0x{:X}', ',')}}};", ODD, {"word_length": 16}),
    "coe with no width": (f"radix=16;\ncoefdata={words(ODD, separator=',')};", ODD, {"word_length": 16}),
    "coe with no sign": (f"radix=16;\ncoefficient_width=16;\ncoefdata={words(HANN)};", HANN, {"word_length": 17}),
}


@pytest.mark.parametrize("kind", ASKED)
def test_the_keys_that_a_refusal_names_read_the_file(kind):
    content, taps, keys = ASKED[kind]
    assert advised(refusal(content)) == keys
    assert taps_of(loaded(content, **keys)) == taps


def test_the_other_way_out_of_a_question_works_too():
    padded = "0010\n0040\n0060\n0040\n0010"
    assert "if they are decimal, add radix = 10" in refusal(padded)
    assert taps_of(loaded(padded, radix=10)) == [10, 40, 60, 40, 10]
    assert "meant to be positive, add word_length = 17" in refusal(words(ODD, "{}"))
    assert taps_of(loaded(words(ODD, "{}"), word_length=17)) == [tap % 65536 for tap in ODD]


def test_the_manuals_examples_load(monkeypatch):
    first, second = re.findall(r"(?s)```toml\n(.*?)```", (ROOT / "docs/taps.md").read_text("utf-8"))
    Path("lowpass.mem").write_text(words(ODD))
    assert taps_of(load_spec(spec_of(tomllib.loads(second)["estimator"]))) == ODD
    monkeypatch.chdir(ROOT)
    assert taps_of(load_spec(tomllib.loads(first))) == np.loadtxt("examples/taps.csv", skiprows=2).tolist()


def test_unsigned_words_in_a_binary_file():
    np.save("h.npy", np.array(ODD, np.int16).view(np.uint16))
    with pytest.raises(CampaignError, match="add word_length = 16"):
        load_spec(spec_of({"algorithm": "fir_taps", "file": "h.npy"}))
    assert taps_of(load_spec(spec_of({"algorithm": "fir_taps", "file": "h.npy", "word_length": 16}))) == ODD


@pytest.mark.parametrize(
    "taps",
    [
        HANN,
        [1, 2, 1],
        [1, 4, 6, 4, 1],
        [1, 200, 200, 200, 1],
        [255] * 16,
        [64, 255, 64],
        [641, 3240, 7490, 7490, 3240, 641],
    ],
)
def test_positive_taps_raise_no_question(taps):
    assert taps_of(loaded(joined(taps))) == taps


def test_a_leading_zero_means_octal_in_c_alone():
    assert taps_of(loaded("short h[] = {010, 100, 010};")) == [8, 100, 8]
    assert taps_of(loaded("h = [010, 100, 010];", radix=10)) == [10, 100, 10]


def test_the_new_keys_are_no_part_of_an_estimator_that_lacks_them():
    (estimator,) = loaded(joined(ODD)).groups[0].estimators
    assert (estimator.parameters, estimator.label) == ({"file": "h.txt"}, "fir_taps h.txt")


@pytest.mark.parametrize("taps", [ODD, EVEN], ids=["odd", "even"])
def test_the_error_is_that_of_the_filters_response(taps):
    t = (np.arange(len(taps)) - (len(taps) - 1) / 2) / 800
    errors = []
    for frequency in TONES["frequency"]:
        wanted, image = (taps @ np.exp(2j * np.pi * (f - 50) * t) / sum(taps) for f in (frequency, -frequency))
        errors.append(100 * (abs(wanted - 1) + abs(image)))
    # The reports sample the image's angle, and so come a little short of its worst.
    assert worst(table(READ["coe"](taps)), TONES)["tve"] == pytest.approx(max(errors), rel=1e-3)


@pytest.mark.parametrize(
    ("core", "before", "after", "notice"),
    [
        (ODD, 0, 1, "padded at the end with 1 zero, which is dropped to leave 143 taps"),
        (ODD, 0, 16, "16 zeros, which are dropped"),
        (EVEN, 0, 112, "112 zeros, which are dropped"),
        (ODD, 56, 56, "begins with 56 zeros, which are counted in the latency"),
        (ODD, 16, 0, "begins with 16 zeros, which are counted in the latency"),
    ],
)
def test_zeros_at_the_end_are_dropped_and_zeros_at_the_start_are_waited_for(core, before, after, notice):
    content = joined([0] * before + core + [0] * after)
    spec = loaded(content)
    assert taps_of(spec) == [0] * before + core + [0] * before
    assert [notice in said for said in spec.notices] == [True]
    # Frequency and ROCOF need two samples after the filter's last.
    assert worst(table(content), "latency")["latency"] == pytest.approx((before + (len(core) - 1) // 2 + 2) / 800)
    assert len(taps_of(loaded(content, symmetric=False))) == before + len(core) + after


def test_a_window_that_ends_in_a_rounding_error_is_left_alone():
    taps = [0.0, 1, 3, 4, 3, 1, 1e-17]
    spec = loaded(joined(taps))
    assert (taps_of(spec), spec.notices) == (taps, ())


def test_empty_cells_that_may_be_zeros_are_asked_about():
    content = "tap\n-1\n\n9\n16\n20\n16\n9\n\n-1\n"
    assert "line 3: 2 cells among the taps are empty; if they are taps of zero, write 0" in refusal(content)
    assert taps_of(loaded(content.replace("\n\n", "\n0\n"))) == [-1, 0, 9, 16, 20, 16, 9, 0, -1]


@pytest.mark.parametrize(
    "content",
    [
        f"{joined(B, ',')}\n{joined(A, ',')}",
        f"b,{joined(B, ',')}\na,{joined(A, ',')}",
        "b,a\n" + joined(f"{b},{a}" for b, a in zip(B, A, strict=True)),
        joined([*B, *A]),
        joined(joined(row, " ") for row in SECTIONS),
        f"sos = [{joined((joined(row, ' ') for row in SECTIONS), ';')}];",
        "float sos[2][6] = {{" + joined((joined(row, ",") for row in SECTIONS), "},{") + "}};",
        f"const float biquad[5] = {{{joined(BIQUAD, ', ', '{}f')}}};",
        f"double den[] = {{{joined(A, ',')}}};\ndouble num[] = {{{joined(B, ',')}}};",
        f"% Coefficient Format: Decimal\nNumerator:\n{joined(B)}\n\nDenominator:\n{joined(A)}\n",
        "/* Discrete-Time IIR Filter (real) */\nconst int16_T NUM[3] = {15, 31, 15};",
        "restype,iir\nb,1,2,1\n",
    ],
    ids=lambda content: content[:16],
)
def test_an_iir_filter_is_refused_by_name(content):
    assert "the coefficients of an IIR filter" in refusal(content)


@pytest.mark.parametrize(
    ("arrays", "keys"),
    [({"b": B, "a": A}, {}), ({"b": B, "a": A}, {"array": "b"}), ({"SOS": SECTIONS, "G": [1, 1]}, {})],
)
def test_an_iir_filter_in_a_mat_file_is_refused_by_name(arrays, keys):
    savemat("h.mat", arrays)
    with pytest.raises(CampaignError, match=r"h\.mat holds the coefficients of an IIR filter"):
        load_spec(spec_of({"algorithm": "fir_taps", "file": "h.mat", **keys}))


def test_an_fir_filter_may_have_a_denominator_of_one():
    assert taps_of(loaded(f"b = [{joined(ODD, ' ')}];\na = 1;")) == ODD


@pytest.mark.parametrize(
    ("taps", "kind"),
    [
        (signal.firwin(143, [40, 60], pass_zero=False, fs=800), "a band-pass filter"),
        (signal.firwin(63, 25, pass_zero=False, fs=800), "a high-pass filter"),
        (signal.firwin(143, [80, 120], fs=800), "a band-stop filter"),
        ([1, 1, -1, -1], "a band-pass filter"),
        ([0, 1, 0], "a filter that stops no frequency"),
        ([0, 0, 0], "all zero"),
    ],
)
@pytest.mark.parametrize("keys", [{}, {"symmetric": False}])
def test_a_filter_that_is_no_low_pass_is_refused_by_name(taps, kind, keys):
    assert f"are {kind}, and no low-pass filter" in refusal(joined(taps), **keys)


HIGH_PASS = np.round(30000 * signal.firwin(63, 25, pass_zero=False, fs=800)).astype(int).tolist()


@pytest.mark.parametrize("form", ["{}", "{:04x}", "{:016b}"])
def test_no_key_is_advised_that_would_lead_to_another_refusal(form):
    message = refusal(words(HIGH_PASS, form))
    assert "read so, they are a high-pass filter" in message and "word_length = 16" not in message


@pytest.mark.parametrize(
    ("content", "keys", "problem"),
    [
        (joined(EVEN[1:]), {}, "not symmetric, but would be without the last"),
        (joined([7, *ODD]), {}, "not symmetric, but would be without the first"),
        (joined(ODD[:20] + ODD[21:]), {}, "142 taps in .* are not symmetric; correct them"),
        ("1\n1\n", {}, "has 2 taps; give 3 or more"),
        (READ["coe"](ODD), {"radix": 16}, "says that it is decimal; remove radix = 16"),
        (words(ODD), {"radix": 16, "word_length": 12}, "no whole number of 12 bits"),
        ("0.25 0.5 0.25", {"word_length": 16}, "holds 0.25, which is no whole number"),
        ("0010\n0020\n00G0\n", {"radix": 16}, "line 3: '00G0' is not a plain hexadecimal number"),
        ("@0\n0010\n0020\n@8\n0010\n", {"radix": 16}, "line 4: @8 is not the next address"),
        (words(np.array(ODD, "f4").view("u4").tolist(), "{:08x}", bits=32), {}, "32-bit floating-point numbers"),
        ("radix=8;\ncoefdata=1,2,1;", {}, "has the radix 8"),
        ("radix=10;\ncoefdata=;", {}, "holds no numbers"),
        (fcf("Decimal", "1\n2\n1\nNumerator:\n1\n2\n1"), {}, "several stages"),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else "",
)
def test_a_slip_is_named(content, keys, problem):
    assert re.search(problem, refusal(content, **keys))


@pytest.mark.parametrize(
    ("content", "algorithm"),
    [
        (lambda: "1\n" * 999_999, "fir_taps"),
        (lambda: "1," * 15_000_000, "fir_taps"),
        (lambda: "h = [" + "1 " * 15_000_000 + "]", "fir_taps"),
        (lambda: "1,1,0,0\n" * 300_001, "fir_bank"),
    ],
)
def test_too_many_taps_are_refused_before_they_are_read(content, algorithm):
    assert "more taps than the limit of 200,001" in refusal(content(), algorithm=algorithm)


def test_the_longest_filter_loads_and_no_longer_one():
    spec = spec_of({"algorithm": "fir_taps", "file": "h.npy"})
    np.save("h.npy", np.ones(200_001))
    assert len(taps_of(load_spec(spec))) == 200_001
    np.save("h.npy", np.ones(200_002))
    with pytest.raises(CampaignError, match="has 200,002 taps, over the limit of 200,001"):
        load_spec(spec)


SHORT = [-3, 0, 90, 160, 90, 0, -3]


@given(
    st.sampled_from([*(write(SHORT) for write in READ.values()), words(SHORT)]),
    st.integers(0, 300),
    st.integers(0, 9),
    st.text("[]{},;.=@'-xbef0169 \n", max_size=4),
    st.sampled_from([{}, {"radix": 16}, {"radix": 2}, {"word_length": 16}]),
)
def test_no_damage_gives_a_traceback(content, at, cut, inserted, keys):
    at %= len(content)
    with contextlib.suppress(CampaignError):
        assert np.isfinite(taps_of(loaded(content[:at] + inserted + content[at + cut :], **keys))).all()
