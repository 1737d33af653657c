"""The entries that were written after the search was finished. The code in firmware/ explains each fault."""

from dataclasses import replace
from math import pi

from benchmarks.faults.entry import Entry, Fault, Sound, planted
from benchmarks.faults.firmware_calls import Firmware
from benchmarks.faults.signals import Harmonic, Latency, Modulation, Ramp, Step, Tone

FIXED = Firmware("fixed.c", "window", length=39)
SLIDING = Firmware("sliding.c", "sample", delay=19)
FITTED = Firmware("fitted.py", "record")

ENTRIES: list[Entry] = [
    # Faults in a narrow range of frequency, magnitude or angle
    planted("input_wrap", FIXED, "tve", Tone(magnitude=1.2)),
    planted("cordic_on_the_axis", FIXED, "tve", Tone(angle=pi)),
    planted("root_table_segment", FIXED, "tve", Tone(magnitude=0.836)),
    planted("normalizing_shift", FIXED, "tve", Tone(magnitude=0.8838)),
    planted("negative_zero", FIXED, "fe", Tone(frequency=49.99965)),
    planted("truncated_index", FIXED, "fe", Tone(frequency=49.971)),
    planted("sector_and_band", FIXED, "tve", Tone(frequency=49.35)),
    planted("clip_detector", FIXED, "tve", Harmonic(order=2)),
    planted("arccos_domain", FITTED, "tve", Tone()),
    planted("notch_in_the_range", FITTED, "tve", Tone(frequency=49.35)),
    # Faults that take time to show
    planted("millisecond_tick", SLIDING, "fe", Tone(frequency=52, seconds=70)),
    planted("microsecond_timer", SLIDING, "fe", Tone(frequency=52, seconds=4300)),
    planted("truncated_sum", SLIDING, "tve", Tone(seconds=500)),
    planted("auto_zero", SLIDING, "tve", Tone(seconds=245)),
    planted("slow_auto_zero", SLIDING, "tve", Tone(seconds=905)),
    planted("energy_overflow", SLIDING, "tve", Tone(magnitude=1.2, seconds=160)),
    planted("single_precision_angle", FITTED, "rfe", Tone(frequency=51.99, seconds=500)),
    # Faults in the dynamic tests
    planted("rocof_saturation", FIXED, "rfe", Modulation(of="angle", frequency=2)),
    planted("latched_band", SLIDING, "fe", Ramp(rate=-1)),
    planted("blind_detector", SLIDING, "tve_response_time", Step(of="magnitude", angle=pi / 2)),
    planted("median_on_alarm", FITTED, "latency", Latency(Modulation(of="angle", frequency=2, seconds=0.3))),
    Fault("converter_10_bits", replace(FITTED, adc_bits=10), "rfe", Tone(frequency=50.03), FITTED),
    # Sound estimators
    Sound("fixed_point_trim", FIXED.set(trim=1.0096), "tve"),
    Sound("fixed_point_angle", FIXED.set(angle_trim=0.0094), "tve"),
    Sound("fixed_point_clock", FIXED.set(clock_ppm=89), "fe"),
    Sound("rocof_offset", SLIDING.set(rocof_offset=0.385), "rfe"),
    Sound("smoothed_magnitude", SLIDING.set(magnitude_pole=0.8), "delay_time"),
    Sound("noisy_rocof_offset", replace(SLIDING, snr_db=95).set(rocof_offset=0.35), "rfe"),
    Sound("converter_16_bits", replace(SLIDING, adc_bits=16).set(rocof_offset=0.38), "rfe"),
    Sound("long_fit", FITTED.set(reach=16), "latency"),
    Sound("late_magnitude", FITTED.set(lag=3.7), "delay_time"),
    Sound("lifted_deviation", FITTED.set(lift=0.0024), "fe"),
]
