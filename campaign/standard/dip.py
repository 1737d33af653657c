"""A dip or an interruption, which the standard does not have."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from campaign.errors import BadKeyError
from campaign.keys import Axis, Number, Positive
from campaign.quantities import Floats
from campaign.signals.fundamentals import Steady
from campaign.signals.waveforms import Scaling, Signal
from campaign.standard.equivalent_time import Event
from campaign.standard.kind import Point, Run, Scores, Sweep, reports_before, scores_of
from campaign.standard.metrics import ERRORS, errors
from campaign.standard.per_unit import per_unit
from campaign.standard.rules import Limits, Rules
from campaign.standard.step_response import ripple_after, settling_time

_PHASES = "abc"
_LONGEST = 60.0
"""The longest dip (s). Beyond a minute it is a lasting undervoltage, which the magnitude test covers."""


def _phase_letters(value: Any) -> str:
    """Convert a choice of phases, such as "ca", "A, C" or ["a", "c"], to sorted letters: "ac". Raises ValueError."""
    text = "".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    letters = set(re.sub(r"[\s,+-]", "", text.lower()))
    if not letters or not letters <= set(_PHASES):
        raise ValueError(f'expected phases by letter, such as "a" or "bc", got {value!r:.60}; leave it out for all')
    return "".join(sorted(letters))


def _in_seconds(length: float) -> float:
    """Return a dip's length if it is plausible in seconds.

    Otherwise raise ValueError, since milliseconds may have been meant.
    """
    if length > _LONGEST:
        raise ValueError(f"it is in seconds, up to {_LONGEST:g}; for {length:g} ms write {length / 1000:g}")
    return length


class Dip(Event):
    """The magnitude falls by 80 % and by 100 % for 0.1 s, and comes back in phase. Not in the standard.

    The truth is the positive sequence, and its frequency goes on unchanged. `recovery_time` runs from the dip's end
    until TVE, FE and RFE, or those of them that the estimator gives, are all within their thresholds for good. It is
    inf unless they stay there through the last fifth of the time after the dip, so a slow method may need a longer
    `duration`.

    At a depth of 1 on every phase the input is dead. Reports from that time have no TVE and no phase error, and the
    worst values are those of the other reports. FE and RFE still count: a frequency of NaN is an error of inf, and
    fails any limit on `fe`. It fails nothing else unless it outlasts the dip, so to let a method give up while the
    input is dead, limit `recovery_time` alone.
    """

    name = "dip"
    axes: ClassVar = {"depth": "p.u.", "length": "s", "frequency": "Hz"}
    metrics = (*ERRORS, "recovery_time")
    headline = ("fe", "rfe", "recovery_time")
    continuous = ("frequency",)
    beyond_standard = True
    time_title = "time from the dip's start"
    stepped_quantity = "magnitude"

    duration: Positive | None = None
    """Scored seconds beside the dip's own, half before it and half after. Default: 50 reports, and at least 1 s."""
    thresholds: tuple[Positive, Positive, Positive] | None = None
    """TVE, FE and RFE for the recovery time, as [1, 0.005, 0.4]. Default: the frequency test's limits."""
    depth: Axis[Annotated[Number, per_unit(lambda depth: 0 < depth <= 1, "above 0 and up to 1")]] = ()
    """The share of the magnitude that is lost (p.u.). At 1 nothing is left."""
    length: Axis[Annotated[Positive, AfterValidator(_in_seconds)]] = ()
    """How long the dip lasts (s)."""
    frequency: Axis[Positive] = ()
    """Frequency of the fundamental (Hz)."""
    hit: Annotated[str | None, BeforeValidator(lambda value: None if value is None else _phase_letters(value))] = None
    """The phases that dip, such as "a" or "bc". Default: all."""

    @classmethod
    def must_be_finite(cls, metric: str) -> bool:
        """Allow any metric to be inf, since a method may rightly report nothing while it has no input."""
        return False

    def sweep(self, rules: Rules) -> Sweep:
        return {"depth": [0.8, 1.0], "length": [0.1], "frequency": [rules.nominal_frequency]}

    def limits(self, rules: Rules) -> Limits:
        return {}

    def check_phases(self, phases: int) -> None:
        """Raise BadKeyError if the dip is to hit phase b or c in a campaign with only one phase."""
        if phases == 1 and self.hit not in (None, "a"):
            raise BadKeyError(
                "hit",
                f'"{self.hit}" needs three phases, and this campaign has only phase a; '
                "add phases = 3 at the top of the spec, or leave hit out",
            )

    def _report_count(self, rules: Rules, point: Point) -> int:
        """Count the scored reports of a run: those before and after the dip, and those during it."""
        return len(self._reports_around_event(rules)) + len(reports_before(point["length"], rules))

    def _signal(self, rules: Rules, point: Point, time: float) -> Signal:
        """Return a steady signal whose chosen phases dip at `time` (s), by the point's `depth` and for its `length`."""
        gains = [1 - point["depth"] if phase in (self.hit or _PHASES) else 1.0 for phase in _PHASES]
        scalings = tuple(Scaling(gain, time, time + point["length"]) for gain in gains)
        return Signal(rules.nominal_frequency, Steady(point["frequency"] - rules.nominal_frequency), scalings=scalings)

    def score(self, rules: Rules, point: Point, runs: Sequence[Run]) -> Scores:
        """Score each trial by its errors, and by the time from the dip's end until TVE, FE and RFE have all settled.

        Only the quantities that the estimator gives count. If it gives none, all three do.
        """
        whole, order, distance = self._response(rules, point, runs)
        scores = scores_of(errors(whole.estimates, whole.truth))
        given = [estimates is not None for estimates in whole.estimates]
        since_end = distance - point["length"]
        settling_times = []
        for (name, threshold), is_given in zip(self.response_thresholds(rules).items(), given, strict=True):
            if is_given or not any(given):
                settling_times.append(
                    [settling_time(since_end, error[order], threshold) for error in scores.errors[name]]
                )
        scores.values["recovery_time"] = np.max(settling_times, axis=0)
        return scores

    def ratios_to_limits(self, rules: Rules, point: Point, scores: Scores, limits: Limits) -> dict[str, Floats]:
        """Return each trial's values divided by their limits, with further ratios for late ripple.

        Each of those is the largest TVE, FE or RFE after the allowed recovery time, divided by its threshold. They
        guide the search, since the recovery time jumps when one of them reaches 1.
        """
        ratios = super().ratios_to_limits(rules, point, scores, limits)
        if allowed := limits.get("recovery_time"):
            since_end = self.times(rules, point) - point["length"]
            for name, threshold in self.response_thresholds(rules).items():
                ripple = ripple_after(since_end, scores.errors[name], allowed) / threshold
                # An error that is not given is inf throughout. Any other inf shows in the recovery time itself.
                ratios[f"{name}_ripple"] = np.where(np.isfinite(ripple), ripple, 0.0)
        return ratios
