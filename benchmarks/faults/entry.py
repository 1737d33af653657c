"""The two kinds of entry in the catalogue, each with the plain computation that shows its right verdict."""

from dataclasses import dataclass, replace

from benchmarks.faults.firmware_calls import Firmware
from benchmarks.faults.measure import dense_suite, errors, ratios
from benchmarks.faults.signals import STEADY_LIMITS, Signal, Tone

NOISE_DEVIATIONS = 6
"""Gaussian noise exceeds this many standard deviations in under one run of the suite in 10,000."""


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
    """The same code without the fault, which must pass on the witness."""

    def evidence(self) -> float:
        """Check the witness, and return the metric's ratio to its limit there."""
        ratio = ratios(self.firmware, self.witness)[self.metric]
        if ratio <= 1:
            raise EvidenceError(f"its witness gives {self.metric} only {ratio:.3f} times the limit")
        if max(ratios(self.sound, self.witness).values()) > 1:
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
        worst = _worst_ratios(self.firmware)
        metric = max(worst, key=worst.__getitem__)
        if metric != self.metric or not 0.9 <= worst[metric] <= 1:
            raise EvidenceError(f"its tightest figure is {metric}, at {worst[metric]:.3f} times the limit")
        if self.firmware.snr_db:
            self._check_noise()
        return worst[metric]

    def _check_noise(self) -> None:
        """Check that the errors without noise leave room for the noise's tail."""
        clean = _worst_ratios(replace(self.firmware, snr_db=None))
        noisy = errors(self.firmware, Tone(magnitude=0.8, seconds=100))
        for metric, limit in STEADY_LIMITS.items():
            if clean[metric] + NOISE_DEVIATIONS * noisy[metric].std() / limit > 1:
                raise EvidenceError(f"{metric} is within {NOISE_DEVIATIONS} standard deviations of its limit")


def _worst_ratios(firmware: Firmware) -> dict[str, float]:
    worst: dict[str, float] = {}
    for signal in dense_suite(firmware.sampling_rate):
        for metric, ratio in ratios(firmware, signal).items():
            worst[metric] = max(ratio, worst.get(metric, 0))
    return worst


Entry = Fault | Sound
