"""Entries about tolerances, jitter, single-precision state and fixed point, written without sight of the search.

The code in firmware/ explains each planted fault. The other faults are designs that are sound on better hardware.
"""

from dataclasses import replace

from benchmarks.faults.entry import Entry, Fault, Sound, planted
from benchmarks.faults.firmware_calls import Firmware
from benchmarks.faults.hardware import Hardware
from benchmarks.faults.signals import Latency, Modulation, Ramp, Step, Tone

RELAY = Firmware("relay.c", "sample", delay=35, sampling_rate=1200)
ONE_PHASE = Firmware("one_phase.c", "window", length=191, sampling_rate=3200, phases=1)
INTEGER = Firmware("integer.c", "sample", delay=47, sampling_rate=1600)
SEQUENCES = Firmware("sequences.py", "record", sampling_rate=1000)

SHORT_FILTER = SEQUENCES.set(means=1, span=7)
SMOOTHED_FREQUENCY = RELAY.set(frequency_pole=0.91, frequency_lead=0.003)
SLOW_TAIL = RELAY.set(magnitude_tail=0.12)
MISMATCHED = replace(SEQUENCES, channel_gain=0.003, channel_phase=0.004)

ENTRIES: list[Entry] = [
    # The clock
    planted(
        "hold_on_correction",
        replace(RELAY, clock_drift=1.2),
        "fe",
        Ramp(hardware=Hardware(clock_drift=1.2)),
    ),
    # The clock's correction falls in the tail of the response to a step.
    Fault(
        "correction_after_step",
        replace(SMOOTHED_FREQUENCY, clock_drift=2.4),
        "fe_response_time",
        Step(of="angle", at=0.92, hardware=Hardware(clock_drift=2.4)),
        SMOOTHED_FREQUENCY,
    ),
    # The latency's budget leaves 10 microseconds for a clock that may be later.
    Fault(
        "late_clock_budget",
        replace(SEQUENCES, processing_time=0.00099, clock_offset=9e-6, clock_drift=2),
        "latency",
        Latency(Tone(seconds=1, hardware=Hardware(clock_offset=9e-6, clock_drift=-2))),
        replace(SEQUENCES, processing_time=0.00099),
    ),
    # The channels
    # A filter of one cycle lets the negative sequence through off nominal.
    Fault(
        "negative_sequence_leak",
        replace(SHORT_FILTER, channel_gain=0.0018, channel_phase=0.0018),
        "rfe",
        Tone(
            frequency=48.05,
            hardware=Hardware(channel_gain=(0.0018, -0.0018, -0.0018), channel_phase=(0.0018, 0.0018, -0.0018)),
        ),
        SHORT_FILTER,
    ),
    # A gain error leaves less of the TVE's threshold for the slow tail of the magnitude.
    Fault(
        "tail_with_gain_error",
        replace(SLOW_TAIL, channel_gain=0.0042),
        "tve_response_time",
        Step(of="magnitude", sign=-1, hardware=Hardware(channel_gain=(0.0042, 0.0042, 0.0042))),
        SLOW_TAIL,
    ),
    planted(
        "residual_fallback",
        MISMATCHED,
        "rfe",
        Modulation(of="magnitude", frequency=1, hardware=Hardware(channel_phase=(0.004, -0.001, -0.001))),
    ),
    planted(
        "unbalance_smoothing",
        MISMATCHED,
        "latency",
        Latency(
            Tone(
                seconds=0.1,
                hardware=Hardware(channel_gain=(0.003, -0.003, -0.003), channel_phase=(0.004, -0.004, 0.004)),
            )
        ),
    ),
    planted(
        "abrupt_skew_trim",
        replace(RELAY, channel_phase=0.002),
        "fe",
        Tone(seconds=185, hardware=Hardware(channel_phase=(0.002, -0.002, 0))),
    ),
    # Jitter
    # The image's ripple and the clock's correction leave no room for the jitter, in one report of each second.
    Fault(
        "jitter_at_correction",
        replace(ONE_PHASE, jitter=6e-7, clock_drift=1.7),
        "fe",
        Tone(frequency=51.97, seconds=300, seed=1, hardware=Hardware(clock_drift=1.7)),
        replace(ONE_PHASE, clock_drift=1.7),
    ),
    # Single precision
    # The random walk passes the limit in about one run of ten minutes in ten.
    planted(
        "frequency_sum_drift",
        replace(RELAY, jitter=5e-7).set(mean_length=10),
        "fe",
        Tone(frequency=48, seconds=600),
    ),
    planted(
        "phase_accumulator",
        replace(RELAY, clock_offset=1e-5),
        "tve",
        Tone(seconds=400, hardware=Hardware(clock_offset=1e-5)),
    ),
    planted("arccos_resolution", ONE_PHASE, "fe", Tone(magnitude=1.067, angle=0.21)),
    # Fixed point
    planted(
        "clarke_headroom",
        replace(INTEGER, channel_gain=0.005),
        "tve",
        Tone(magnitude=1.2, hardware=Hardware(channel_gain=(0.005, 0.005, 0.005))),
    ),
    planted(
        "arctangent_seam",
        replace(INTEGER, clock_drift=2.4),
        "fe",
        Tone(frequency=50.314, hardware=Hardware(clock_drift=2.4)),
    ),
    planted(
        "truncating_smoother",
        replace(INTEGER, channel_gain=0.005, clock_offset=1e-5),
        "tve",
        Tone(magnitude=0.8205, hardware=Hardware(channel_gain=(-0.005, -0.005, -0.005), clock_offset=1e-5)),
    ),
    # Sound estimators
    Sound(
        "all_four_tolerances",
        replace(RELAY, clock_offset=1e-5, clock_drift=1, channel_gain=0.0058, channel_phase=0.0039),
        "tve",
    ),
    Sound(
        "one_phase_budget", replace(ONE_PHASE, clock_offset=1.5e-5, channel_gain=0.0047, channel_phase=0.0029), "tve"
    ),
    Sound("drifting_clock", replace(RELAY, clock_drift=2.55), "fe"),
    Sound("one_phase_drift", replace(ONE_PHASE, clock_drift=1.7), "fe"),
    Sound(
        "smoothed_with_drift",
        replace(RELAY, clock_drift=2).set(frequency_pole=0.89, frequency_lead=0.003),
        "fe_response_time",
    ),
    Sound("tail_within_gain", replace(SLOW_TAIL, channel_gain=0.0034), "tve_response_time"),
    Sound("matched_channels", replace(SHORT_FILTER, channel_gain=0.0016, channel_phase=0.0016), "rfe"),
    Sound("late_clock_in_budget", replace(SEQUENCES, processing_time=0.00097, clock_offset=2e-5), "latency"),
    Sound("jitter_and_scale", replace(ONE_PHASE, jitter=1e-7).set(deviation_gain=1.0014), "fe"),
    Sound("jitter_and_offset", replace(RELAY, jitter=4e-7, clock_offset=2.85e-5).set(mean_length=10), "tve"),
    Sound("coarse_register", replace(INTEGER, clock_drift=0.4).set(frequency_units=256), "fe"),
    Sound("integer_channels", replace(INTEGER, adc_bits=16, channel_gain=0.008, channel_phase=0.005), "tve"),
]
