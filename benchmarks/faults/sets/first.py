"""The entries that were written while the search was being developed. The code in firmware/ explains each fault."""

from dataclasses import replace
from math import pi

from benchmarks.faults.entry import Entry, Fault, Sound, planted
from benchmarks.faults.firmware_calls import Firmware
from benchmarks.faults.signals import Latency, Modulation, Ramp, Step, Tone

C_WINDOW = Firmware("window.c", "window", length=39)
C_SCALED = C_WINDOW.set(deviation_gain=1.0019)
C_STREAM = Firmware("stream.c", "sample", delay=19)
PYTHON_WINDOW = Firmware("window.py", "window", length=39)
PYTHON_RECORD = Firmware("record.py", "record")

ENTRIES: list[Entry] = [
    # Faults in a narrow range of frequency, magnitude or angle
    planted("gain_table_typo", C_WINDOW, "tve", Tone(frequency=48.75)),
    planted("range_switch", C_WINDOW, "tve", Tone(magnitude=1.145)),
    planted("angle_range_check", C_WINDOW, "tve", Tone(angle=pi)),
    planted("atan_guard", C_WINDOW, "tve", Tone(angle=-pi / 2)),
    planted("nominal_deadband", C_WINDOW, "fe", Tone(frequency=50.007)),
    planted("coarse_frequency", C_WINDOW, "fe", Tone(frequency=50.006)),
    planted("lost_carry", C_WINDOW, "fe", Tone(frequency=50.9997)),
    planted("accumulator_overflow", C_WINDOW, "tve", Tone(magnitude=1.2)),
    planted("segment_gap", PYTHON_WINDOW, "fe", Tone(frequency=51.332)),
    # Faults that take time to show
    planted("counter_16_bits", C_STREAM, "tve", Tone(frequency=52, seconds=90)),
    planted("counter_20_bits", C_STREAM, "tve", Tone(frequency=52, seconds=1320)),
    planted("float_time", C_STREAM, "rfe", Tone(seconds=600)),
    planted("float_unwrapped_angle", C_STREAM, "rfe", Tone(frequency=52, seconds=300)),
    planted("turn_counter_floor", C_STREAM, "fe", Tone(frequency=48.01, seconds=300)),
    planted("oscillator_drift", C_STREAM, "tve", Tone(seconds=60)),
    planted("missed_deadline", PYTHON_WINDOW, "tve", Tone(frequency=52, seconds=65)),
    # Faults in the dynamic tests
    planted("jump_detector_wrap", C_STREAM, "tve_response_time", Step(of="angle", angle=pi - 0.1)),
    planted("gain_loop_resonance", C_STREAM, "tve", Modulation(of="magnitude", frequency=1.2)),
    planted("band_switch_blanking", PYTHON_RECORD, "rfe", Ramp(start=0.008)),
    # Latency that depends on the signal, or on a report's place in a block
    planted("weak_signal_smoothing", PYTHON_RECORD, "latency", Latency(Tone(magnitude=0.8, seconds=0.1))),
    Fault(
        "long_block", PYTHON_RECORD.set(block=15), "latency", Latency(Tone(frequency=52, seconds=0.4)), PYTHON_RECORD
    ),
    # Errors that are over the limit only now and then
    Fault("converter_12_bits", replace(C_SCALED, adc_bits=12), "fe", Tone(frequency=51.942, angle=2.49), C_SCALED),
    # The limit is 3.9 standard deviations at 0.8 p.u., so the 250 reports of that point alone fail 1 run in 40.
    Fault("noise_69_db", replace(C_WINDOW, snr_db=69), "rfe", Tone(magnitude=0.8, seed=7), C_WINDOW),
    # Sound estimators
    Sound("single_precision_droop", C_WINDOW.set(single_precision=1, fixed_gain=0.9955), "tve"),
    Sound("global_state_droop", PYTHON_WINDOW.set(gain=0.9957), "tve"),
    Sound("frequency_scale", C_WINDOW.set(deviation_gain=1.00248), "fe"),
    Sound("converter_14_bits", replace(C_WINDOW, adc_bits=14).set(deviation_gain=1.00222), "fe"),
    Sound("noise_90_db", replace(C_WINDOW, snr_db=90).set(deviation_gain=1.00228), "fe"),
    Sound("rocof_scale", C_STREAM.set(rocof_gain=0.61), "rfe"),
    Sound("smoothed_frequency", C_STREAM.set(frequency_pole=0.875), "fe_response_time"),
    Sound("smoothed_rocof", C_STREAM.set(rocof_pole=0.925), "rfe_response_time"),
    Sound("sharpened_magnitude", PYTHON_RECORD.set(sharpening=0.31), "overshoot"),
    Sound("short_block", PYTHON_RECORD.set(block=13), "latency"),
]
