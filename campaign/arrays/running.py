"""Running one estimator on one record of samples, as a campaign would run it."""

from bisect import bisect_left
from dataclasses import dataclass, replace

from threadpoolctl import ThreadpoolController

from campaign.errors import WorkError
from campaign.estimators.interface import Estimator, Setup
from campaign.plugins.adapter import Plugin
from campaign.plugins.code import Code
from campaign.quantities import Converter, Floats, Measurements
from campaign.run.hidden_state import StateUnit, probe_code
from campaign.run.trials import as_estimator_error
from campaign.spec.estimator import EstimatorSpec
from campaign.standard.rules import Rules

_PROBES_KEPT = 64
_probes: dict[str, Code] = {}
"""The latest results of testing whether users' code keeps state between trials, so that a loop need not repeat them."""


@dataclass(frozen=True)
class Runner:
    """An estimator that is configured for its rates, and ready to run on one record of samples."""

    estimator_spec: EstimatorSpec
    setup: Setup
    estimator: Estimator

    @property
    def need(self) -> str:
        """How much signal one report needs, in words that follow the estimator's name."""
        seconds = len(self.estimator.samples(self.setup, range(1))) / self.setup.sampling_rate
        included = ", with its lead_in" if self.estimator_spec.code else ""
        return f"needs {seconds:.4g} s of samples for a report{included}"

    def reports_within(self, samples: range) -> range:
        """Return the numbers of the reports that the estimator can make from only the samples with these numbers."""

        def samples_needed(report: int) -> range:
            return self.estimator.samples(self.setup, range(report, report + 1))

        reports_per_sample = self.setup.reporting_rate / self.setup.sampling_rate
        candidates = range(int(samples.start * reports_per_sample) - 2, int(samples.stop * reports_per_sample) + 2)
        first = bisect_left(candidates, True, key=lambda report: samples_needed(report).start >= samples.start)
        stop = bisect_left(candidates, True, key=lambda report: samples_needed(report).stop > samples.stop)
        return candidates[first:stop]

    def run(self, x: Floats, first_sample: int, reports: range) -> tuple[Floats, Measurements]:
        """Run the estimator on `x`, of shape (phases, samples), and return the reports' times (s) and the estimates.

        `first_sample` is the number of the first sample in `x`. Raise WorkError if the estimator fails.
        """
        record = x[None].copy()
        record.flags.writeable = False
        try:
            with ThreadpoolController().limit(limits=1, user_api="blas"):  # as on a worker, so that sums round alike
                estimates = self.estimator.run(self.setup, reports, record, first_sample)
        except Exception as error:  # an estimator may raise anything
            raise WorkError(f"{self.estimator_spec.label} failed: {as_estimator_error(error)}") from None
        return self.estimator.instants(self.setup, reports), estimates


def prepare(estimator_spec: EstimatorSpec, rules: Rules, converter: Converter | None, seconds: float) -> Runner:
    """Configure an estimator to run on up to `seconds` of samples at a time.

    A user's code is first tested to see whether it keeps state from one trial to the next.
    """
    if estimator_spec.code:
        code = _probed(StateUnit(estimator_spec, rules, converter))
        estimator_spec = replace(estimator_spec, code=code).given_time_for(seconds)
    setup, estimator = estimator_spec.configure_under(rules, converter)
    return Runner(estimator_spec, setup, estimator)


def takes_codes(estimator_spec: EstimatorSpec) -> bool:
    """Tell whether an estimator gets a converter's integers in place of p.u."""
    return bool(estimator_spec.code) and Plugin.model_validate(estimator_spec.parameters).convention.takes_codes


def _probed(unit: StateUnit) -> Code:
    """Test whether a user's estimator keeps state between trials, and return its `Code` with the answer filled in.

    `unit` has the estimator and the conditions to test it under. Recent answers are reused.
    """
    key = repr((unit, unit.estimator_spec.hashes))
    code = _probes.pop(key, None) or probe_code(unit)
    if code.hidden_state != "unchecked":
        _probes[key] = code
    if len(_probes) > _PROBES_KEPT:
        least_recently_used = next(iter(_probes))
        del _probes[least_recently_used]
    return code
