"""What the user asks of `campaign design`, and checks that refuse an impossible design before any work is done."""

import math
from dataclasses import dataclass, field

import psutil

from campaign.design.firmware.options import FirmwareOptions
from campaign.design.forms import Form
from campaign.design.shortest import SHORTEST, longest_allowed
from campaign.design.target import Target
from campaign.errors import InputError
from campaign.estimators.interface import MAX_WINDOW

DEFAULT_MARGIN = 0.1
_BYTES_PER_TAP = 30_000
"""The programme's peak memory grows by about this with each tap."""
_HARMLESS_CLIPPING = 1.05
"""A tone this many times the converter's range loses over 1 % of its fundamental."""


@dataclass(frozen=True)
class Request:
    """All that the user asks of `campaign design`: the conditions, the form of filter, its margin and its C code."""

    target: Target
    form: Form = "single"
    margin: float = DEFAULT_MARGIN
    length: int | None = None
    """With a length, the design has the widest margin at that length."""
    firmware: FirmwareOptions = field(default_factory=FirmwareOptions)

    def check(self, source: str) -> None:
        """Raise InputError for a request that cannot be met. `source` names its spec."""
        self.firmware.check(self.target, source)
        most = longest_allowed(self.target, self.form)
        if self.length and not (self.length % 2 and SHORTEST <= self.length <= most):
            raise InputError(
                f"--length {self.length}: give an odd number from {SHORTEST} to {most}, the most that latency allows"
            )
        self._check_size(self.length or most, source)
        self._check_range(source)

    def _check_size(self, taps: int, source: str) -> None:
        """Raise InputError if a filter of this many taps is too long to run, or to design in this machine's memory."""
        most_taps = min(MAX_WINDOW, psutil.virtual_memory().total // _BYTES_PER_TAP)
        if taps > most_taps:
            rate = self.target.sampling_rate
            raise InputError(
                f"{source}: sampling_rate: at {rate:,.0f} samples/s the filter may need {taps:,} taps, and "
                f"{taps * _BYTES_PER_TAP / 1e9:.1f} GB of memory to design; the most is {most_taps:,} taps. "
                f"Decimate first, and design for at most {math.floor(rate * most_taps / taps / 1000) * 1000:,} "
                "samples/s. A few thousand are enough"
            )

    def _check_range(self, source: str) -> None:
        """Raise InputError if the converter would clip the signal of a steady test so much that TVE must fail."""
        target = self.target
        full_scales = [target.conditions.clips_at(acquisition) for acquisition in target.acquisitions]
        full_scale = min((scale for scale in full_scales if scale), default=None)
        for group in target.tests:
            if "tve" not in group.limits or not group.test.kind.is_steady:
                continue
            magnitude = max(point.get("magnitude", 1.0) for point in group.points)
            if full_scale and magnitude > _HARMLESS_CLIPPING * full_scale:
                raise InputError(
                    f"{source}: adc_range: the {group.test.kind.name} test goes up to {magnitude:g} p.u., and the "
                    f"converter clips at {full_scale:g}; give a wider range under [acquisition], as in "
                    f"adc_range = {_HARMLESS_CLIPPING * magnitude:.3g}"
                )
