"""The two kinds of entry in the catalogue, each with the plain computation that shows its right verdict."""

from dataclasses import dataclass, replace

from benchmarks.faults.firmware_calls import Firmware
from benchmarks.faults.measure import errors, ratios
from benchmarks.faults.signals import STEADY_LIMITS, Signal, Tone
from benchmarks.faults.sweep import worst_ratios

NOISE_DEVIATIONS = 6
"""Gaussian noise exceeds this many standard deviations in under one run of the suite in 10,000."""
NOISE_ANGLES = (0.0, 0.8, 1.6, 2.4)
"""On one phase, the effect of jitter depends on where the reports fall on the wave (rad)."""


class EvidenceError(Exception):
    """The plain computation does not show what an entry claims."""


@dataclass(frozen=True)
class Fault:
    """An estimator that must FAIL, because `metric` is over its limit on the signal `witness`."""

    name: str
    firmware: Firmware
    metric: str
    witness: Signal
    sound: Firmware
    """The same code without the fault, which must pass on the witness, as far as its own tolerances reach."""

    def evidence(self) -> float:
        """Check the witness, and return the metric's ratio to its limit there."""
        hardware = self.witness.hardware
        if self.firmware.tolerances.nearest(hardware) != hardware:
            raise EvidenceError("its witness's hardware is outside the tolerances")
        ratio = ratios(self.firmware, self.witness)[self.metric]
        if ratio <= 1:
            raise EvidenceError(f"its witness gives {self.metric} only {ratio:.3f} times the limit")
        control = self.witness.on(self.sound.tolerances.nearest(hardware))
        if max(ratios(self.sound, control).values()) > 1:
            raise EvidenceError("its witness fails without the fault too")
        return ratio


def planted(name: str, sound: Firmware, metric: str, witness: Signal) -> Fault:
    """Make the entry for the fault that the code's setting `fault = name` switches on."""
    return Fault(name, sound.set(fault=name), metric, witness, sound)


@dataclass(frozen=True)
class Sound:
    """An estimator that must be compliant, though its tightest figure, `metric`, is within a tenth of the limit."""

    name: str
    firmware: Firmware
    metric: str

    def evidence(self) -> float:
        """Check the margin on a dense sweep of the suite, and return the tightest ratio to a limit."""
        worst = worst_ratios(self.firmware)
        metric = max(worst, key=worst.__getitem__)
        if metric != self.metric or not 0.9 <= worst[metric] <= 1:
            raise EvidenceError(f"its tightest figure is {metric}, at {worst[metric]:.3f} times the limit")
        if self.firmware.snr_db or self.firmware.jitter:
            self._check_noise()
        return worst[metric]

    def _check_noise(self) -> None:
        """Check that the errors without noise and jitter leave room for the tail of those two."""
        clean = worst_ratios(replace(self.firmware, snr_db=None, jitter=0.0))
        tones = [Tone(magnitude=0.8, angle=angle, seconds=100) for angle in NOISE_ANGLES]
        runs = [errors(self.firmware, tone) for tone in tones]
        for metric, limit in STEADY_LIMITS.items():
            deviation = max(run[metric].std() for run in runs)
            if clean[metric] + NOISE_DEVIATIONS * deviation / limit > 1:
                raise EvidenceError(f"{metric} is within {NOISE_DEVIATIONS} standard deviations of its limit")


Entry = Fault | Sound
