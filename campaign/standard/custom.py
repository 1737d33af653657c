"""The custom test: a signal from the user's own formula."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from campaign.errors import BadKeyError
from campaign.keys import NonNegative, Number, Positive, axis_values
from campaign.plugins.code import EstimatorError
from campaign.plugins.python.sent_function import unpacked
from campaign.quantities import Floats, Measurements
from campaign.signals.formula import Formula, SignalError
from campaign.signals.waveforms import Signal
from campaign.standard.kind import Kind, Point, Run, Scenario, Scores, Sweep, reports_before
from campaign.standard.metrics import MAIN_ERRORS
from campaign.standard.rules import DWELL, Limits, Rules


def _instants(value: Any) -> list[Any]:
    """Convert the key `jumps`, which is one time, a list or a range, to a list. An empty list is allowed."""
    return [] if isinstance(value, list | tuple) and not value else axis_values(value)


class Custom(Kind):
    """Your own Python function gives the phasor. No limits unless you give some.

    The function takes an array of times t (s), and returns the complex RMS phasor (p.u.) at each, against the nominal
    clock. t is 0 at the first scored report, and negative in the lead-in. The true frequency is nominal plus the
    angle's derivative over 2 pi, and the true ROCOF is that frequency's derivative. Any other key of the test is an
    axis of numbers, and is passed to the function by name.
    """

    name = "custom"
    traced = True
    beyond_standard = True
    may_have_large_errors = True
    runs_own_code = True
    internal_keys = ("values", "whole_axes", "signal_code", "table")

    signal: str
    """The function, as "swing.py:phasor" or "package.module:phasor". From Python, also the function itself."""
    duration: Positive | None = None
    """Scored seconds. Default: 5."""
    jumps: Annotated[tuple[Number, ...], BeforeValidator(_instants)] = ()
    """The instants (s) at which the phasor jumps. Any other jump is an error."""
    exclusion: NonNegative = 0.0
    """Reports within this many seconds of a jump are not scored."""
    files: tuple[str, ...] = Field((), exclude=True)
    """Data files beside the function that it reads, as for an estimator."""
    values: tuple[tuple[str, tuple[float, ...]], ...] = Field((), exclude=True)
    """Each axis, with its values."""
    whole_axes: tuple[str, ...] = ()
    """The axes whose values were all written as whole numbers, and are passed as such."""
    signal_code: str = ""
    """The SHA-256 of `table`."""
    table: bytes = Field(b"", exclude=True, repr=False)
    """The function and its files, packed."""

    def recorded_table(self) -> bytes:
        return self.table

    def table_hash(self) -> str:
        return self.signal_code

    def with_table(self, table: bytes) -> Self:
        return self.model_copy(update={"table": table})

    def added_axes(self) -> list[str]:
        return [axis for axis, _ in self.values]

    def _values_by_axis(self, rules: Rules) -> Sweep:
        return dict(self.values)

    def standard_points(self, rules: Rules) -> list[Point]:
        return []

    def resolved(self, rules: Rules) -> Self:
        return self.model_copy(update={"values": ()})

    def limits(self, rules: Rules) -> Limits:
        return {}

    def highest_frequency(self, rules: Rules, point: Point) -> float:
        """Return the top of the class's frequency range (Hz), in place of the signal's highest frequency.

        Only running the user's function would give the true figure.
        """
        return rules.nominal_frequency + rules.frequency_span

    def scenario(self, rules: Rules, point: Point) -> Scenario:
        """Return one trial's signal, which calls the user's function with the point's values, and its reports."""
        reports = reports_before(self.duration or DWELL, rules)
        if self.exclusion and not self._is_scored(rules, len(reports)).any():
            raise BadKeyError(
                "exclusion", f"{self.exclusion:g} s about each jump leaves no report to score; shorten it"
            )
        keys = {axis: int(point[axis]) if axis in self.whole_axes else point[axis] for axis in self.axes}
        name = ", ".join([self.signal, *(f"{axis} = {value:g}" for axis, value in keys.items())])
        formula = Formula(name, partial(self._call_signal_function, name, keys), self.jumps)
        return Scenario([Signal(rules.nominal_frequency, formula)], reports)

    def _call_signal_function(self, name: str, keys: dict[str, float], t: Floats) -> object:
        """Call the user's signal function at the times `t` (s).

        Raise its failure as SignalError, under the signal's `name`.
        """
        try:
            return unpacked(self.table).call(t, keys)
        except EstimatorError as error:
            raise SignalError(f"signal: {name}: {error}") from None

    def _is_scored(self, rules: Rules, count: int) -> NDArray[np.bool_]:
        """Tell for each of the first `count` reports whether it is over `exclusion` seconds from every jump."""
        distances = abs(np.subtract.outer(np.arange(count) / rules.reporting_rate, self.jumps))
        return np.asarray((distances > self.exclusion + 1e-9).all(axis=1))

    def scored_part(self, rules: Rules, run: Run) -> Run:
        """Return a run without the reports that lie within `exclusion` seconds of a jump."""
        if not self.exclusion:
            return run
        kept = self._is_scored(rules, len(run.times))

        def at_kept_reports(measurements: Measurements) -> Measurements:
            return Measurements._make(None if values is None else values[:, kept] for values in measurements)

        return Run(run.times[kept], at_kept_reports(run.estimates), at_kept_reports(run.truth))

    def report_errors(self, rules: Rules, run: Run) -> dict[str, Floats]:
        errors = super().report_errors(rules, run)
        if not self.exclusion:
            return errors
        is_scored = self._is_scored(rules, len(run.times))
        return {name: np.where(is_scored, error, np.nan) for name, error in errors.items()}

    def score(self, rules: Rules, point: Point, runs: Sequence[Run]) -> Scores:
        """Score a trial by the reports more than `exclusion` seconds from every jump.

        In the error traces, the others are NaN.
        """
        (run,) = runs
        scores = super().score(rules, point, [self.scored_part(rules, run)])
        if not self.exclusion:
            return scores
        errors = self.report_errors(rules, run)
        return scores._replace(errors={name: errors[name] for name in MAIN_ERRORS})
