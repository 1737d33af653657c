"""Entries about tolerances and single precision, which were written with the search of the tolerances."""

from dataclasses import replace

from benchmarks.faults.entry import Entry, Fault, Sound, planted
from benchmarks.faults.firmware_calls import Firmware
from benchmarks.faults.hardware import Hardware
from benchmarks.faults.signals import Harmonic, Latency, Ramp, Tone

RECURSIVE = Firmware("recursive.c", "sample", sampling_rate=1600, delay=33).set(cycle=32)
MEANS = Firmware("filtered.py", "record", sampling_rate=1200).set(means="12 12 8 2", hop=2)
LAGGING = Firmware("filtered.py", "record", phases=1).set(lag=5)
WHOLE_BUDGET = Firmware("window.c", "window", length=39, processing_time=0.01625)

ENTRIES: list[Entry] = [
    # The filter has a zero on each harmonic only while the channels are alike.
    Fault(
        "unequal_channels",
        replace(MEANS, channel_phase=0.008),
        "rfe",
        Harmonic(order=2, harmonic_angle=2.0, hardware=Hardware(channel_phase=(-0.008, 0.008, -0.008))),
        MEANS,
    ),
    # The clock's jump adds to a frequency that lags, but by enough only at some places in the ramp.
    Fault(
        "jump_in_a_ramp",
        replace(LAGGING, clock_drift=1.5),
        "fe",
        Ramp(start=0.94, angle=1.1, hardware=Hardware(clock_drift=-1.5)),
        LAGGING,
    ),
    planted("float_sliding_dft", RECURSIVE, "tve", Tone(frequency=50.001, seconds=300)),
    # The oscillator's error is within the limit after ten minutes, unless the clock's offset adds to it.
    planted(
        "float_oscillator",
        replace(RECURSIVE, sampling_rate=800, delay=17, clock_offset=2e-5).set(cycle=16),
        "tve",
        Tone(frequency=52, seconds=600, hardware=Hardware(clock_offset=2e-5)),
    ),
    # The window and the time to compute take all of the latency, so a clock that may be late exceeds it.
    Fault(
        "late_last_sample",
        replace(WHOLE_BUDGET, clock_offset=2e-5),
        "latency",
        Latency(Tone(seconds=0.1, hardware=Hardware(clock_offset=2e-5))),
        WHOLE_BUDGET,
    ),
    Sound("nearly_equal_channels", replace(MEANS, channel_phase=0.0055), "rfe"),
    Sound("small_jump_in_a_ramp", replace(LAGGING, clock_drift=1.0), "fe"),
    Sound("double_precision_offset", replace(RECURSIVE, clock_offset=2.9e-5), "tve"),
]
