"""Recorded waveforms are read with the right samples at the right times, or refused."""

import re
import struct
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from campaign.errors import InputError
from campaign.formats.waveforms.read import read_waveform
from campaign.formats.waveforms.spacing import even_spans

RATE, START = 2000, -0.02
TIMES = START + np.arange(240) / RATE


def volts(t):
    return np.round(325 * np.cos(2 * np.pi * 50.2 * t + 0.4), 2)


def table(top, row, *, times=TIMES, name="scope.csv", end=""):
    """Write a table. `row` formats one from its number k, its time t or ms, its sample v, and half of that, w."""
    lines = [row.format(k=k, t=t, ms=1e3 * t, v=volts(t), w=volts(t) / 2) for k, t in enumerate(times)]
    Path(name).write_text(top + "\n".join(lines) + "\n" + end, "utf-8")
    return Path(name)


def edited(path, edit):
    path.write_text(edit(path.read_text("utf-8")), "utf-8")
    return path


def stretches_of(path, channel="1", file_rate=None):
    recorded = read_waveform(path, file_rate)
    return recorded.stretches([recorded.channel(channel)])


def outline(path, **options):
    """The start, the rate and the number of samples of each stretch."""
    return [(round(one.start, 6), one.sampling_rate, one.x.shape[1]) for one in stretches_of(path, **options)]


TABLES = {
    "plain": ("Time (s),CH1 (V)\n", "{t:.4f},{v}", "CH1", "V", START),
    "no headings": ("", "{t:.6e} {v}", "1", "", START),
    "comments": ("# Rate: 1e9 Hz\n# t u\n", "{t:.6e} {v}", "u", "", START),
    "preamble": (
        "Model,X1\nSample Interval,5e-4\nRecord Length,240\n\nTIME,CH1,CH2\n",
        "{t:e},{v},{w}",
        "CH1",
        "",
        START,
    ),
    "numbers as headings": ("x-axis,2,4\nsecond,Volt,Volt\n", "{t:+.4E},{v:+.4E},{w}", "2", "V", START),
    "row of units": ("Time;Channel A\n(ms);(mV)\n\n", "{ms:.3f};{v}", "Channel A", "mV", START),
    "no unit of time": ("Time,Ua_kV\n", "{ms:.1f},{v}", "Ua", "kV", START),
    "unit after in": ("in s,C1 in V\n", "{t:.4f},{v}", "C1", "V", START),
    "index and time": (",t,u\n", "{k},{t:.4f},{v}", "u", "", START),
    "times twice": ("X(CH1),CH1,X(CH2),CH2\n", "{t:e},{v},{t:e},{w}", "CH1", "", START),
    "increment below": ("X,CH1,Start,Increment,\nSequence,Volt,-2e-02,5e-04\n", "{k},{v},", "CH1", "V", START),
    "increment beside": ("CH1V,CH2V,t0 =-2e-02, tInc = 5e-04,\n", "{v},{w},,", "CH1V", "", START),
    "a setting for each": ('"HResolution",5e-4,5e-4\n"HOffset",-0.02,-0.02\n', ",{v},{w}", "1", "", START),
    "period with a unit": ("Time interval :,500.0uS\nindex,CH1(mV)\n", "{k},{v}", "CH1", "mV", 0),
    "rate with a unit": ("Sample rate [kHz]: 2\nStart time: 12:00:00\nU\n", "{v}", "U", "", 0),
}


@pytest.mark.parametrize(("top", "row", "name", "unit", "start"), TABLES.values(), ids=TABLES)
def test_a_table_as_an_oscilloscope_saves_it(top, row, name, unit, start):
    recorded = read_waveform(table(top, row))
    channel = recorded.channels[0]
    (stretch,) = recorded.stretches([channel])
    assert (channel.name, channel.unit, stretch.sampling_rate) == (name, unit, RATE)
    assert stretch.start == pytest.approx(start, abs=1e-12)
    np.testing.assert_array_equal(stretch.x[0], volts(TIMES))


def test_settings_beside_the_samples():
    def with_settings(text):
        return text.replace(",,,", "Record Length,240,Points,", 1).replace(",,,", "Sample Interval,5e-4,s,", 1)

    (stretch,) = stretches_of(edited(table("", ",,,{t:.6f},{v},"), with_settings))
    np.testing.assert_allclose(stretch.times, TIMES, atol=1e-12)
    np.testing.assert_array_equal(stretch.x[0], volts(TIMES))


def test_decimal_commas_and_a_footer():
    path = edited(table("Zeit;U\n", "{t:.4f};{v}", end="Maximum;325\n"), lambda text: text.replace(".", ","))
    np.testing.assert_array_equal(stretches_of(path)[0].x[0], volts(TIMES))


@pytest.mark.parametrize(
    "row", ["2024-03-15 08:10:0{t:.4f},{v}", "15/03/2024,08:10:0{t:.4f},{v}", "171049020{t:.4f},{v}"]
)
def test_times_from_a_date_count_from_their_first_whole_second(row):
    assert outline(table("", row, times=TIMES + 3.27)) == [(0.25, RATE, 240)]


def test_rounded_times_give_the_round_rate():
    path = table("t,u\n", "{t:.4f},{v}", times=np.arange(960) / 4800)
    assert read_waveform(path).spans[0].sampling_rate == 4800
    assert "taken as rounding" in read_waveform(path).notes[-1]


def test_a_million_exact_times_give_the_exact_rate():
    (span,), notes = even_spans(np.arange(10**6) / 4800, str)
    assert (span.start, span.sampling_rate, notes) == (0, 4800, [])


def test_a_rate_that_is_not_round_is_kept():
    (span,) = read_waveform(table("t,u\n", "{t:.9f},{v}", times=np.arange(400) / 2000.013)).spans
    assert span.sampling_rate == pytest.approx(2000.013, rel=1e-8)  # 1 ns in 0.2 s


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (np.delete(TIMES, 100), [(START, RATE, 100), (0.0305, RATE, 139)]),
        (np.append(TIMES[:101], TIMES[100] + np.arange(1, 50) / 1000), [(START, RATE, 101), (0.03, 1000, 50)]),
        (np.append(TIMES[:101], TIMES[100] + np.arange(1, 50) / 2002), [(START, RATE, 101), (0.03, 2002, 50)]),
        (np.append(TIMES[:100], TIMES[100:] + 1e-4), [(START, RATE, 100), (0.0301, RATE, 140)]),
    ],
    ids=["one sample lost", "half the rate", "a thousandth faster", "a fifth of a sample late"],
)
def test_a_gap_or_another_rate_cuts_the_recording(times, expected):
    assert outline(table("t,u\n", "{t:.14f},{v}", times=times)) == expected


@pytest.mark.parametrize("cell", ["", "NaN", "-Infinity", "\N{INFINITY}", "9.9E+37"])
def test_a_missing_sample_cuts_only_its_own_channel(cell):
    path = edited(table("t,u,w\n", "{t:.4f},{v},{w}"), lambda text: re.sub(r"(?m)^(0.0300),[^,]*", rf"\1,{cell}", text))
    assert outline(path) == [(START, RATE, 100), (0.0305, RATE, 139)]
    assert outline(path, channel="w") == [(START, RATE, 240)]


def test_a_jump_in_the_samples_numbers_is_a_gap():
    path = edited(table("dt,5e-4\nn,u\n", "{k},{v}"), lambda text: re.sub(r"(?m)^100,.*\n", "", text))
    assert outline(path) == [(0, RATE, 100), (0.0505, RATE, 139)]


def test_the_given_rate_replaces_times_that_are_too_coarse():
    path = table("t,u\n", "{t:.3f},{v}")
    with pytest.raises(InputError, match=r"line \d: the time .* does not come after .* --file-rate"):
        read_waveform(path)
    assert outline(path, file_rate=RATE) == [(0, RATE, 240)]


@pytest.mark.parametrize(
    ("top", "row", "edit", "message"),
    [
        ("u\n", "{v}", str, "states no sampling rate; give the samples per second"),
        ("Time,u\n", "{k},{v}", str, "states no sampling rate"),
        ("dt,1e-3\nfs,2000\nu\n", "{v}", str, "choose with --file-rate 1000 or --file-rate 2000"),
        ("t1,a,t2,b\n", "{t:e},{v},{k}.5e-3,{w}", str, "give different times"),
        ("fs=2000\n", "{v}", lambda text: text.replace(".", ","), "a comma here may mark decimals"),
        ("t,u\n", "{t:.4f},{v:.2f}", lambda text: text.replace(".", ","), "a comma here may mark decimals"),
        (
            "fs=2000\n",
            "{v}",
            lambda text: text.replace(f"\n{volts(TIMES[9])}\n", "\n\n"),
            "line 11: this line holds no",
        ),
        ("t,u\n", "{t:.4f},{v}", lambda text: text.replace("-0.0200,", "-0.0200,x"), "line 2: 'x"),
        ("t,u\n", "{t:.4f},{v}", lambda text: text.replace("-0.0195,", "-0.0195,x"), "line 3: 'x"),
        ("t,u\n", "{t:.4f},{v}", lambda text: text + text, "line 242: 't u' stands among the samples"),
        ("t,u\n", "{t:.4f},{v}", lambda text: text.replace("\n0.0300,", "\n,"), "line 102: this row has no time"),
        ("t,u\n", "{t:.4f},{v}", lambda text: text[:100], "rows of samples; give a longer recording"),
        ("t,u\n", "{t:.4f},{v}", lambda text: "", "holds no table of samples"),
        ("t,u\n", "{t:.4f},{v}", lambda text: "Dear reader,\nno numbers.\n", "holds no table of samples"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(top, row, edit, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_waveform(edited(table(top, row), edit))


@pytest.mark.parametrize(("top", "line"), [("t,u\n", 2), ("", 1), ("Time,CH1\ns,V\n", 3)])
@pytest.mark.parametrize("row", ["{t:.4f},{v}", "{t:.4f},{v:.0f}"])
def test_a_first_row_with_text_for_its_time_is_not_dropped_silently(top, line, row):
    path = table(top, row)
    assert not any("not read" in note for note in read_waveform(path, None).notes)
    notes = read_waveform(edited(path, lambda text: text.replace("-0.0200,", "oops,")), None).notes
    assert notes[-1].startswith(f"Line {line} is not read as samples, since it begins with 'oops'.")


@pytest.mark.parametrize(
    ("kind", "zero", "full"), [("u1", 128, 128), ("<i2", 0, 2**15), ("<i4", 0, 2**31), ("<f4", 0, 1)]
)
def test_a_wav_file_gives_shares_of_full_scale(kind, zero, full):
    shares = np.rint(volts(TIMES) / 4) / 128
    wavfile.write("mains.WAV", RATE, (zero + full * np.column_stack([0 * shares, shares])).astype(kind))
    (stretch,) = stretches_of(Path("mains.WAV"), "2")
    assert (stretch.start, stretch.sampling_rate) == (0, RATE)
    np.testing.assert_array_equal(stretch.x[0], shares)


@pytest.mark.parametrize("length", [0, 10, 30, 40])
def test_a_wav_file_with_half_a_header_is_refused(length):
    wavfile.write(path := Path("mains.wav"), RATE, np.zeros(100, "<i2"))
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(InputError, match="cannot be read as WAV"):
        read_waveform(path)


COUNTS = np.rint(volts(TIMES) * 10).astype(int).tolist()
STAMPS = list(range(0, 120_000, 500))


def comtrade_file(form="ASCII", *, year=",1999", rates=f"1\n{RATE},240", counts=COUNTS, stamps=STAMPS, numbers=None):
    """Write one analogue channel, worth 0.1 count + 2, and one status. It starts 30 ms before a trigger at 7.01 s."""
    Path("r.cfg").write_text(
        f"Süd,relay{year}\n2,1A,1D\n1,VA,A,,kV,0.1,2,0,-32767,32767,1,1,P\n1,TRIP,,,0\n50\n{rates}\n"
        f"03/03/2024,08:10:06.980000\n03/03/2024,08:10:07.010000\n{form}\n1\n",
        "cp1252",
    )
    rows = list(zip(numbers or range(1, 241), stamps, counts, strict=True))
    if form == "ASCII":
        data = "".join(f"{n},{stamp},{count:>7},0\r\n" for n, stamp, count in rows).encode()
    else:
        value = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}[form]
        data = b"".join(struct.pack(f"<II{value}H", *row, 0) for row in rows)
    Path("r.DAT").write_bytes(data)
    return Path("r.cfg")


@pytest.mark.parametrize("form", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
def test_comtrade_in_two_files_or_in_one(form):
    parts = [b"--- file type: CFG ---\r\n", comtrade_file(form, year=",2013").read_bytes()]
    parts += [f"--- file type: DAT {form} ---\r\n".encode(), Path("r.DAT").read_bytes()]
    Path("r.cff").write_bytes(b"".join(parts))
    for name in ("r.cfg", "r.DAT", "r.cff"):
        (stretch,) = stretches_of(Path(name), "va")
        np.testing.assert_allclose(stretch.times, TIMES, atol=1e-12)
        np.testing.assert_allclose(stretch.x[0], 0.1 * np.array(COUNTS) + 2)


def with_count(count):
    return [*COUNTS[:100], count, *COUNTS[101:]]


WHOLE, ONE_MISSING = [(START, RATE, 240)], [(START, RATE, 100), (0.0305, RATE, 139)]
LATE = [*STAMPS[:100], *(stamp + 5000 for stamp in STAMPS[100:])]
SLOWER = [*STAMPS[:100], *range(50_500, 190_500, 1000)]
COMTRADE = {
    "padded 99999": ({"counts": with_count(99999)}, ONE_MISSING),
    "empty value": ({"counts": with_count("")}, ONE_MISSING),
    "binary missing": ({"form": "BINARY", "counts": with_count(-32768)}, ONE_MISSING),
    "1991 missing": ({"form": "BINARY", "year": "", "counts": with_count(-1)}, ONE_MISSING),
    "1991 passing -1": ({"form": "BINARY", "year": "", "counts": [n - COUNTS[100] - 1 for n in COUNTS]}, WHOLE),
    "no stamps": ({"stamps": [""] * 240}, WHOLE),
    "stamps of 0": ({"stamps": [0] * 240}, WHOLE),
    "coarse stamps": ({"stamps": [stamp // 10_000 * 10_000 for stamp in STAMPS]}, WHOLE),
    "only stamps": ({"rates": "0\n0,240"}, WHOLE),
    "stamps jump": ({"stamps": LATE}, [(START, RATE, 100), (0.035, RATE, 140)]),
    "numbers jump": (
        {"stamps": LATE, "numbers": [*range(1, 101), *range(111, 251)]},
        [(START, RATE, 100), (0.035, RATE, 140)],
    ),
    "two rates": ({"rates": f"2\n{RATE},100\n1000,240", "stamps": SLOWER}, [(START, RATE, 100), (0.0295, 1000, 141)]),
}


@pytest.mark.parametrize(("options", "expected"), COMTRADE.values(), ids=COMTRADE)
def test_comtrade_is_cut_at_its_gaps_and_only_there(options, expected):
    assert outline(comtrade_file(**options)) == expected


def test_comtrade_whose_stamps_contradict_its_rate_is_remarked_on():
    notes = read_waveform(comtrade_file(stamps=[2 * stamp for stamp in STAMPS])).notes
    assert "By its time stamps it lasts 0.239 s, and by its rate 0.1195 s" in notes[-1]


@pytest.mark.parametrize("form", ["ASCII", "BINARY"])
def test_damaged_comtrade_is_refused(form):
    path, data = comtrade_file(form), Path("r.DAT")
    data.write_bytes(data.read_bytes()[:-100])
    with pytest.raises(InputError, match=r"describes 240 samples, and its data holds 23\d"):
        read_waveform(path)
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(InputError, match="cannot be read as COMTRADE"):
        read_waveform(path)
    data.unlink()
    with pytest.raises(InputError, match=r"put r\.dat beside it"):
        read_waveform(path)


def test_a_first_column_of_bare_dates_without_headings_is_left_out(tmp_path):
    counts = np.rint(500 + 400 * np.sin(np.arange(200) / 3)).astype(int)
    path = tmp_path / "dated.csv"
    path.write_text("".join(f"2024-03-15,{count},{1000 - count}\n" for count in counts))
    first, second = read_waveform(path, 1000.0).channels
    assert first.values.tolist() == counts.tolist()
    assert second.values.tolist() == (1000 - counts).tolist()
