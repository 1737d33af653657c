"""A three-phase estimator for windows of 39 samples at 16 samples per cycle, which keeps its last report in a global.

A two-cycle triangular filter gives the positive sequence at the centre, and 4 samples to either side. Their angles give
the frequency, and ROCOF is its change since the last report. `fault` plants one fault.
"""

import cmath
import math

import numpy as np

CLARKE = np.sqrt(2) / 3 * np.exp(2j * np.pi * np.arange(3) / 3)
OFFSETS = np.arange(-19, 20) - np.array([[-4], [0], [4]])
TAPS = np.kron(np.maximum(16 - abs(OFFSETS), 0) / 256 * np.exp(-2j * np.pi * OFFSETS / 16), CLARKE)
REPORTING_RATE = 50

last_report = (0.0, 0.0, 0.0, 0.0)
reports = 0


def estimate(x, sampling_rate, nominal_frequency, fault="", gain=1.0):
    """`gain` is a calibration constant. The filter's droop of 0.53 % at 2 Hz from nominal is not corrected."""
    global last_report, reports
    reports += 1
    if fault == "missed_deadline" and reports % (60 * REPORTING_RATE) == 0:
        return last_report  # Housekeeping once a minute takes the time of one report.

    before, now, after = (TAPS @ x.ravel()).tolist()
    deviation = cmath.phase(-after * before.conjugate()) * sampling_rate / (16 * math.pi)
    frequency = nominal_frequency + deviation
    if fault == "segment_gap" and 1.33 < deviation < 1.335:
        frequency = nominal_frequency  # Two segments of a calibration curve do not meet, and the default is used.
    rocof = (frequency - last_report[2]) * REPORTING_RATE
    last_report = gain * abs(now), cmath.phase(now), frequency, rocof
    return last_report
