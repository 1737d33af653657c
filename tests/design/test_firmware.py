"""The generated C code, called as its header says, and scored with plain NumPy at its time tags."""

import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from campaign.design.firmware.options import FirmwareOptions
from campaign.design.firmware.word_lengths import CHEAPEST_FIRST
from campaign.design.firmware.writing import Firmware
from tests.design.firmware import DEAD, STARTING, STRICT, UNMARKED, WRONG_SECOND, Board, designed, target_of
from tests.helpers import needs

pytestmark = [needs("cc"), pytest.mark.slow]

CODES = {"adc_bits": 14}
SCANNED = CODES | {"channel_delay": {"b": 1e-4, "c": 2e-4}}
OFF_SAMPLE = {"sampling_rate": 750, "nominal_frequency": 60, "reporting_rate": 20}


def angle_at(t):
    """Against the nominal clock, of a ramp from 1.5 Hz under nominal at 1 Hz/s."""
    return 0.4 + 2 * np.pi * (-1.5 * t + t**2 / 2)


def ramp(target, first, count):
    t = np.arange(first, first + count)[:, None] / target.sampling_rate + target.conditions.channel_delays
    nominal, lags = target.rules.nominal_frequency, np.arange(target.conditions.phases) / 3
    return np.sqrt(2) * np.cos(2 * np.pi * (nominal * t - lags) + angle_at(t))


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(
    ("form", "keys"),
    [
        ("bank", {"phases": 3, "acquisition": SCANNED} | OFF_SAMPLE),
        ("single", {"acquisition": {"adc_bits": 20, "channel_delay": {"a": 3e-4}}, "reporting_rate": 25}),
        ("bank", {"phases": 3, "acquisition": CODES | {"anti_alias": {"order": 2, "cutoff": 1e5}}}),
    ],
)
def test_the_reports_are_right_at_their_time_tags(form, keys, integer):
    target = replace(target_of(**keys), each_phase="sampling_rate" in keys)
    board, rate = Board(target, form, integer=integer), round(target.sampling_rate)
    marks = {300 + k * rate: 1000 + k for k in range(3)}
    reports, unsigned = (board.run(ramp(target, -300, 3 * rate + 300), marks, unsigned=flag) for flag in (False, True))
    np.testing.assert_equal(reports, unsigned)

    valid = reports["flags"] == 0
    t = reports["time"][valid] - 1000
    assert t == pytest.approx(np.arange(len(t)) / target.rules.reporting_rate, abs=1e-9) and t[-1] > 2.9
    lags = np.array([0, 0, 1, 2])[: len(reports["phasors"]), None] / 3
    truth = np.exp(1j * (angle_at(t) - 2 * np.pi * lags))
    assert abs(reports["phasors"][:, valid] - truth).max() < 0.01
    assert abs(reports["frequency"][valid] - (target.rules.nominal_frequency - 1.5 + t)).max() < 0.01
    assert abs(reports["rocof"][valid] - 1).max() < 0.4
    # The filter droops in magnitude only, so the angle shows a report that is not moved to its tag: 6 mrad here.
    assert abs(np.angle(reports["phasors"][0, valid] / truth[0])).max() < (
        1e-3 if target.conditions.phases == 3 else 4e-3
    )


@pytest.mark.parametrize("integer", [False, True])
def test_the_flags_tell_start_up_a_wrong_second_no_mark_and_a_dead_line(integer):
    target = target_of(phases=3, acquisition=CODES)
    board = Board(target, integer=integer)
    x = ramp(target, 0, 7 * 800)
    x[4800:] = 0.5 * board.converter.step * np.random.default_rng(1).standard_normal((800, 3))
    marks = {0: 10, 800: 11, 1603: 12, 2398: 13, 3198: 14, 4798: 16}  # 3 frames too many, 5 too few, and none for 15
    reports = board.run(x, marks)
    assert reports["time"] == pytest.approx(10 + np.arange(len(reports["time"])) / 50)  # none is lost or given twice
    flags = dict(zip(np.round(reports["time"], 2).tolist(), reports["flags"].tolist(), strict=True))
    assert [flags[10.0], flags[10.04]] == [STARTING, 0]
    assert [flags[second + 0.5] for second in range(11, 17)] == [0, WRONG_SECOND, WRONG_SECOND, 0, UNMARKED, DEAD]
    dead = reports["time"] > 16.05
    assert (reports["flags"][dead] == DEAD).all() and set(reports["frequency"][dead]) == {50}


@pytest.mark.parametrize(("bits", "words"), [(12, 0), (16, 1), (24, 2)])
@pytest.mark.parametrize("phases", [1, 3])
def test_no_input_overflows_the_integer_code(bits, words, phases):
    """Each input follows the signs of one filter's weights, at the rails, which makes that sum as large as it can be."""
    target = target_of(phases=phases, acquisition={"adc_bits": 14})
    taps = designed(target, "bank", 41)
    wider = replace(target_of(phases=phases, acquisition={"adc_bits": bits}), each_phase=phases == 3)
    board = Board(wider, integer=True, precision=CHEAPEST_FIRST[words], taps=taps)
    clock = np.exp(-2j * np.pi * (np.arange(-20, 21)[:, None] / 16 - np.arange(phases) / 3))
    windows = []
    for column in taps[::-1].T:
        for direction in np.exp(2j * np.pi * np.arange(8) / 8):
            worst = np.where((direction * column[:, None] * clock).real > 0, 2**bits - 1, 0)
            windows.append(np.vstack([worst, worst[:7]]))  # three reporting intervals
    noise = np.random.default_rng(2).integers(0, 2**32, (800, phases)) % (2**16 if bits <= 16 else 2**32)
    reports = board.run(np.vstack([*windows, noise]), {4: 1}, unsigned=True, as_codes=True)
    largest = np.sqrt(2) * 1.25 * np.sqrt(2) * abs(taps[:, 0]).sum() * 2 / np.pi  # a square wave's fundamental
    assert abs(reports["phasors"][0]).max() == pytest.approx(largest, rel=0.07)


LEGACY = r"""
#include <stdio.h>
#include "pmu.h"
int main(void)
{
    pmu_state state;
    pmu_report report;
    double value;
    pmu_init(&state);
    while (scanf("%lf", &value) == 1) {
        const pmu_real sample[PMU_PHASES] = {(pmu_real)value};
        pmu_step(&state, sample);
        if (pmu_read(&state, &report))
            printf("%.9g %.9g %.9g\n", (double)report.magnitude, (double)report.angle, (double)report.frequency);
    }
    return PMU_WINDOW != 2 * PMU_DELAY + 1 || PMU_SAMPLING_RATE != 800.5 || PMU_NOMINAL_FREQUENCY != 50;
}
"""


def test_sample_by_sample_a_live_line_is_read_in_any_unit_and_a_dead_one_is_not():
    target = target_of(sampling_rate=800.5)
    taps = designed(target, "single", 41)
    Firmware(taps, target, FirmwareOptions(), "float").write(Path(), [])
    Path("main.c").write_text(LEGACY)
    subprocess.run(["cc", *STRICT, "-DPMU_CAMPAIGN", "main.c", "pmu.c", "-lm", "-o", "main"], check=True)

    def read(x):
        done = subprocess.run(["./main"], input=" ".join(map(str, x)), capture_output=True, text=True, check=True)
        return np.array([line.split() for line in done.stdout.splitlines()], float).T

    angles = 2 * np.pi * 51.5 * np.arange(200) / 800.5
    for rms in (1e-3, 230):
        magnitude, angle, frequency = read(rms * np.sqrt(2) * np.cos(angles))
        assert abs(magnitude / rms * np.exp(1j * (angle - angles[22:-22])) - 1).max() < 0.01
        assert abs(frequency - 51.5).max() < 0.005
    for disturbance in (0.7 * np.cos(3 * angles) + 0.4 * np.cos(5 * angles), 3):
        assert read(np.cos(angles) + disturbance).shape == (3, 200 - 44)
    assert not read(np.full(200, 2048)).size
    assert not read(np.round(0.5 * np.random.default_rng(3).standard_normal(5000))).size


def test_two_designs_link_together_and_a_wrong_port_fails_its_self_test():
    target = target_of(phases=3, acquisition=CODES)
    taps = designed(target, "bank", 41)
    for name, precision in (("volts", CHEAPEST_FIRST[1]), ("Amps2", "double")):
        Firmware(taps, target, FirmwareOptions(name, integer=name == "volts"), precision).write(Path(), [])
    assert not any("pmu" in path.read_text().lower() for path in Path().glob("*.[ch]"))
    Path("main.c").write_text(
        '#include "volts.h"\n#include "Amps2.h"\n'
        "int main(void) { static volts_core v; static Amps2_core a; return volts_self_test(&v) + 2 * Amps2_self_test(&a); }"
    )

    def status():
        sources = ["main.c", "volts.c", "volts_self_test.c", "Amps2.c", "Amps2_self_test.c"]
        subprocess.run(["cc", *STRICT, *sources, "-lm", "-o", "main"], check=True)
        return subprocess.run(["./main"], check=False).returncode

    assert status() == 0
    for path in (Path("volts.c"), Path("Amps2.c")):
        path.write_text(path.read_text().replace("(late[0] - early[0])", "(late[0] - early[1])"))
    assert status() == 3
    shorter = ["-U__DBL_MANT_DIG__", "-D__DBL_MANT_DIG__=24", "-fsyntax-only", "Amps2.c"]
    assert "needs a double of 64 bits" in subprocess.run(["cc", *shorter], capture_output=True, text=True).stderr
