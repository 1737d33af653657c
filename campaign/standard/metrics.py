"""The metrics: their names, units, and the errors they are made from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from campaign.quantities import Floats, Measurements


@dataclass
class Compared:
    """The estimates of one quantity, such as the phasor, beside its true values.

    It caches the terms that several errors share.
    """

    estimate: Any
    truth: Any

    @cached_property
    def magnitude(self) -> Any:
        """The magnitude of the true values."""
        return np.abs(self.truth)

    @cached_property
    def tve(self) -> Any:
        """The total vector error (%) of each estimated phasor."""
        return 100 * np.abs(self.estimate - self.truth) / self.magnitude


@dataclass(frozen=True)
class Metric:
    """The declaration of a metric. Specs, stores, the search and reports all follow it."""

    title: str
    unit: str
    needs: str | None = None
    """The quantity that an estimator must provide to be scored."""
    error: Callable[[Compared], Floats] | None = None
    """Computes the error at each report; every test but latency records its maximum. If it is None, the metric is one
    that a particular kind of test computes, such as overshoot."""
    undefined_at_zero: bool = False
    """Whether there is no such error where the true value is zero."""
    depends_on_trial: bool = True
    """False for a figure of the estimator itself, which every trial of the grid repeats."""


def _absolute_error(values: Compared) -> Floats:
    return np.asarray(np.abs(values.estimate - values.truth))


def _magnitude_error(phasors: Compared) -> Floats:
    return np.asarray(np.abs(np.abs(phasors.estimate) - phasors.magnitude))


def _phase_error(phasors: Compared) -> Floats:
    """Return the absolute angle (rad) between each estimated and true phasor, or inf where the TVE is not finite."""
    angle = np.angle(phasors.truth.conj() * phasors.estimate)
    return np.where(np.isfinite(phasors.tve), np.abs(angle), np.inf)


METRICS = {
    "tve": Metric("TVE", "%", "phasor", lambda phasors: phasors.tve, undefined_at_zero=True),
    "fe": Metric("FE", "Hz", "frequency", _absolute_error),
    "rfe": Metric("RFE", "Hz/s", "rocof", _absolute_error),
    "magnitude_error": Metric("magnitude error", "p.u.", "phasor", _magnitude_error),
    "phase_error": Metric("phase error", "rad", "phasor", _phase_error, undefined_at_zero=True),
    "tve_response_time": Metric("TVE response", "s", "phasor"),
    "fe_response_time": Metric("FE response", "s", "frequency"),
    "rfe_response_time": Metric("RFE response", "s", "rocof"),
    "delay_time": Metric("delay", "s", "phasor"),
    "overshoot": Metric("overshoot", "%", "phasor"),
    "settling_time": Metric("settling time", "s", "frequency"),
    "recovery_time": Metric("recovery time", "s"),
    "latency": Metric("latency", "s", depends_on_trial=False),
    "load": Metric("load", "", depends_on_trial=False),
}
MAIN_ERRORS = ("tve", "fe", "rfe")
ERRORS = tuple(name for name, metric in METRICS.items() if metric.error)


def errors(estimates: Measurements, truth: Measurements) -> dict[str, Floats]:
    """Compute each error at each report. An estimate that is absent or not finite scores inf.

    Where the true phasor is zero there is no TVE and no phase error, and those two are NaN.
    """
    compared = dict(zip(Measurements._fields, map(Compared, estimates, truth), strict=True))
    by_name = {}
    with np.errstate(all="ignore"):
        for name in ERRORS:
            metric = METRICS[name]
            assert metric.needs and metric.error
            values = compared[metric.needs]
            if values.estimate is None:
                by_name[name] = np.full(values.truth.shape, np.inf)
                continue
            error = metric.error(values)
            error[np.isnan(error)] = np.inf
            has_gaps = metric.undefined_at_zero and not values.magnitude.all()
            by_name[name] = np.where(values.magnitude == 0, np.nan, error) if has_gaps else error
    return by_name
