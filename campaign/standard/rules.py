"""The ranges and limits of the three editions. docs/compliance.md says how sure each figure is."""

from dataclasses import dataclass

EDITIONS = {"2011": "IEEE C37.118.1-2011", "2014": "IEEE C37.118.1a-2014", "2018": "IEC/IEEE 60255-118-1:2018"}
REPORTING_RATES = {50: (10, 25, 50, 100), 60: (10, 12, 15, 20, 30, 60, 120)}
DWELL = 5.0
"""The default time (s) for which a steady test point is scored."""

Limits = dict[str, float]
"""Limits by metric, in the metrics' own units. A metric with no limit is absent."""

# FE (Hz) and RFE (Hz/s) under modulation in 2014 and 2018, by reporting rate; 25 stands for 25 and up.
_MODULATION = {
    "P": {10: (0.03, 0.6), 12: (0.04, 0.8), 15: (0.05, 1.3), 20: (0.06, 2.3), 25: (0.06, 2.3)},
    "M": {10: (0.12, 2.3), 12: (0.14, 3.3), 15: (0.18, 5.1), 20: (0.24, 9.0), 25: (0.3, 14.0)},
}

# TVE, FE and RFE response times (s) of class M in 2011, by reporting rate. 0.199 is as printed.
_RESPONSE_2011_M = {
    10: (0.595, 0.869, 1.038),
    12: (0.493, 0.737, 0.863),
    15: (0.394, 0.629, 0.691),
    20: (0.282, 0.478, 0.520),
    25: (0.231, 0.328, 0.369),
    30: (0.182, 0.305, 0.314),
    50: (0.199, 0.130, 0.134),
    60: (0.079, 0.120, 0.129),
    100: (0.050, 0.059, 0.061),
    120: (0.035, 0.053, 0.056),
}


@dataclass(frozen=True)
class Rules:
    """The ranges and limits that an edition of the standard sets for a class, nominal frequency and reporting rate."""

    edition: str
    performance_class: str
    nominal_frequency: float
    reporting_rate: int

    @property
    def _is_class_p(self) -> bool:
        return self.performance_class == "P"

    @property
    def _is_2011(self) -> bool:
        return self.edition == "2011"

    @property
    def suite(self) -> tuple[str, ...]:
        """The kinds of test that compliance needs."""
        kinds = ["frequency", "magnitude"]
        if self.edition != "2018":
            kinds.append("phase")
        kinds.append("harmonic")
        if not self._is_class_p:
            kinds.append("out_of_band")
        kinds.append("combined_modulation" if self._is_2011 else "amplitude_modulation")
        return (*kinds, "phase_modulation", "ramp", "magnitude_step", "phase_step", "latency")

    @property
    def frequency_span(self) -> float:
        """The frequency range on either side of nominal (Hz)."""
        return 2.0 if self._is_class_p else min(self.reporting_rate / 5, 5.0)

    @property
    def voltage_range(self) -> tuple[float, float]:
        """The lowest and the highest magnitude (p.u.) of the magnitude test on voltages."""
        return (0.8 if self._is_class_p else 0.1), 1.2

    @property
    def harmonic_level(self) -> float:
        return 0.01 if self._is_class_p else 0.1

    @property
    def highest_modulation(self) -> float:
        """The highest modulation frequency (Hz) of the modulation tests."""
        return min(self.reporting_rate / 10, 2.0) if self._is_class_p else min(self.reporting_rate / 5, 5.0)

    @property
    def ramp_span(self) -> float:
        """How far the frequency ramp reaches on either side of nominal (Hz).

        The standard makes an exception of class M at 12 frames/s.
        """
        return 7 / 3 if not self._is_class_p and self.reporting_rate == 12 else self.frequency_span

    @property
    def ramp_exclusion(self) -> float:
        """The seconds after a frequency ramp's start, and before its end, that are not scored."""
        intervals = 2 if self._is_class_p or self._is_2011 else 7
        return intervals / (self._slower_rate if self.edition == "2018" else self.reporting_rate)

    @property
    def _slower_rate(self) -> float:
        """The lower of the reporting rate and the nominal frequency (1/s)."""
        return min(self.reporting_rate, self.nominal_frequency)

    @property
    def steady_limits(self) -> Limits:
        """The frequency test's limits, which are also the thresholds of the response times."""
        if self._is_2011:
            rfe = 0.01
        elif self._is_class_p:
            rfe = 0.4
        else:
            rfe = 0.1
        return {"tve": 1.0, "fe": 0.005, "rfe": rfe}

    @property
    def harmonic_limits(self) -> Limits:
        if self._is_class_p:
            return self.steady_limits
        fe, rfe = (0.005, 2.0) if self.reporting_rate <= 20 else (0.025, 6.0)
        if self._is_2011:
            return {"tve": 1.0, "fe": fe, "rfe": rfe}
        return {"tve": 1.0, "fe": fe}

    @property
    def out_of_band_limits(self) -> Limits:
        if self._is_class_p:
            return {}
        if self._is_2011:
            return {"tve": 1.3, "fe": 0.01, "rfe": 0.1}
        return {"tve": 1.3, "fe": 0.01}

    @property
    def modulation_limits(self) -> Limits:
        if not self._is_2011:
            fe, rfe = _MODULATION[self.performance_class][min(self.reporting_rate, 25)]
        elif self.reporting_rate <= 20:
            fe, rfe = (0.01, 0.2) if self._is_class_p else (0.06, 2.0)
        else:
            fe, rfe = (0.06, 3.0) if self._is_class_p else (0.3, 30.0)
        return {"tve": 3.0, "fe": fe, "rfe": rfe}

    @property
    def ramp_limits(self) -> Limits:
        if self._is_2011:
            return {"tve": 1.0, "fe": 0.01 if self._is_class_p else 0.005, "rfe": 0.1}
        return {"tve": 1.0, "fe": 0.01, "rfe": 0.4 if self._is_class_p else 0.2}

    @property
    def step_limits(self) -> Limits:
        """The step tests' limits on the response times of TVE, FE and RFE (s), the delay (s) and the overshoot (%)."""
        if self._is_class_p:
            cycles = (1.7, 3.5, 4.0) if self._is_2011 else (2.0, 4.5, 6.0)
            tve, fe, rfe = (count / self.nominal_frequency for count in cycles)
        elif self._is_2011:
            tve, fe, rfe = _RESPONSE_2011_M[self.reporting_rate]
        else:
            tve = 7 / (self._slower_rate if self.edition == "2018" else self.reporting_rate)
            fe = rfe = 14 / self._slower_rate
        return {
            "tve_response_time": tve,
            "fe_response_time": fe,
            "rfe_response_time": rfe,
            "delay_time": 1 / (4 * self.reporting_rate),
            "overshoot": 5.0 if self._is_class_p else 10.0,
        }

    @property
    def latency_limits(self) -> Limits:
        if self._is_class_p:
            intervals = 2
        elif self._is_2011:
            intervals = 5
        else:
            intervals = 7
        return {"latency": intervals / self.reporting_rate}
