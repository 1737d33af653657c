"""The adapter that wraps a user's function as an `Estimator`, which takes many trials at once."""

import math
from typing import Annotated, Any, get_args

import numpy as np
from pydantic import Field

from campaign.errors import BadKeyError
from campaign.estimators.interface import MAX_WINDOW, MIN_WINDOW, Cycles, Estimator, Setup, join_phases
from campaign.keys import Keys, NonNegative, Whole, one_of
from campaign.plugins import blocks
from campaign.plugins.c.build import Build
from campaign.plugins.code import Code, EstimatorError
from campaign.plugins.convention import Convention
from campaign.plugins.process.pool import Bundle
from campaign.plugins.registry import language_of
from campaign.plugins.wire import Call, Form
from campaign.quantities import Floats, Integers, Measurements

_DEFAULT_LEAD_IN = 1.0
_LONGEST_ALIGNMENT = 10
"""The longest time (s) between two reports that fall on a sample."""
_REPORTS_OF_ROOM = 10
"""Reporting periods that a record lasts after its last report. No class allows a latency this long."""


class Plugin(Keys):
    """Your own estimator: "my_pmu.py:name", "package.module:name", "my_pmu.c:name", "libmy.so:name" or
    "my_pmu.m". Any key not listed here is an axis that is passed to your code."""

    cycles: Cycles | None = None
    """Window length in nominal cycles."""
    length: Annotated[Whole, Field(ge=1, le=MAX_WINDOW)] | None = None
    """Window length in samples; in place of cycles. Or the samples in a block."""
    form: Annotated[Form, one_of(*get_args(Form))] = "window"
    """window: one call per report. record: one call per trial, which returns a value per sample. sample: one call
    per sample. reports: one call per trial, which returns a value per report. block: one call per length samples,
    each given once."""
    lead_in: Annotated[NonNegative, Field(le=1000)] | None = None
    """Unscored seconds for the code to settle. Default: 0 for a window function without state, else 1."""
    convention: Convention = Field(default_factory=Convention)
    """The code's units and references, as a table."""
    build: Build = Field(default_factory=Build)
    """How to compile C or C++ code, as a table."""
    keywords: dict[str, Any] = Field(default_factory=dict)

    internal_keys = ("keywords",)

    def configure(self, setup: Setup, code: Code, version: str, vector_advice: str = "") -> Estimator:
        """Build the estimator that runs a user's code.

        Estimators with the same files and the same `version` of the code share a process. `vector_advice` is a hint
        that is added to the code's error if it fails by indexing a single number.
        """
        return self.calling(Bundle(code, setup.files, version), setup, code, vector_advice)

    def calling(self, bundle: Bundle, setup: Setup, code: Code, vector_advice: str = "") -> Estimator:
        """Build an estimator that runs the user's code, and converts its outputs to the runner's units.

        `bundle` holds the code's files, and runs it in a process. `vector_advice` is a hint that is added to the code's
        error if it fails by indexing a single number.
        """
        convention = self.convention
        windowed = self.form == "window"
        self._check_form(setup)
        window = setup.window_length(self.cycles, self.length) if windowed else 1
        call = self._describe_call(setup, code, window)
        rate = setup.sampling_rate
        half_window = (window - 1) / 2 / rate
        last_sample = (call.length or 1) - 1

        # The code's outputs are indexed in steps of `stride` samples. Each describes the signal `instant` samples after
        # the sample of its index. For each report, the output that describes the nearest time is taken.
        stride = rate / setup.reporting_rate if self.form == "reports" else 1
        instant = (last_sample / 2 if windowed else last_sample) - convention.delay
        strides_back = math.floor(instant / stride + 0.5)

        def estimate(x: Floats, centres: Integers) -> Measurements:
            indices = np.rint(centres / stride).astype(np.int64) - strides_back
            try:
                rows = _as_rows(convention.scaled(x, setup), call)
                returned = bundle.call(call, rows, indices)
            except EstimatorError as error:
                if vector_advice and error.about == "indexing":
                    raise EstimatorError(f"{error}\n{vector_advice}", error.cause, error.details) from None
                raise
            call_starts = np.zeros(1) if windowed else indices * stride
            elapsed = (call_starts + instant) / rate
            quantities: list[Any] = [
                None if values is None else values.reshape(len(x), -1, len(centres))
                for values in convention.translate(returned, setup, half_window=half_window, elapsed=elapsed)
            ]
            return join_phases(Measurements(*quantities))

        lead_in = default_lead_in(self.form, code) if self.lead_in is None else self.lead_in
        sees_ahead = call.gets_whole_record
        samples_of_room = math.ceil(_REPORTS_OF_ROOM * rate / setup.reporting_rate) if sees_ahead else 0
        before = max(0, math.ceil(strides_back * stride))
        if not windowed:
            before += math.ceil(lead_in * rate)
        if self.form == "block":
            before = blocks.samples_before(
                before, to_block_end=last_sample - strides_back, interval=round(rate / setup.reporting_rate)
            )
        return Estimator(
            estimate=estimate,
            before=before,
            after=max(0, last_sample - math.floor(strides_back * stride)) + samples_of_room,
            warm_up=math.ceil(lead_in * setup.reporting_rate) if windowed else 0,
            offset=instant - strides_back * stride,
            window_length=window,
            trusted_latency=not sees_ahead,
            aligned_every=_reports_per_alignment(setup) if self.form == "reports" else None,
        )

    def _check_form(self, setup: Setup) -> None:
        """Raise BadKeyError if `length`, `convention` or `build` does not fit the code's calling `form`."""
        if self.form == "block":
            if self.length is None:
                raise BadKeyError("length", 'form = "block" needs the samples in a block, as in length = 8')
            if problem := blocks.alignment_problem(self.length, setup.sampling_rate, setup.reporting_rate):
                raise BadKeyError("length", problem)
        if self.form == "window" and self.length is not None and self.length < MIN_WINDOW:
            raise BadKeyError("length", f'a window has at least {MIN_WINDOW} samples; for fewer, set form = "block"')
        if self.form != "window" and self.convention.phase_at in ("start", "end"):
            raise BadKeyError("convention", f'form = "{self.form}" has no window; use phase_at = "centre" or "clock"')
        if self.build.clock and self.form in ("record", "reports"):
            raise BadKeyError(
                "build",
                f'clock: with form = "{self.form}", one call takes the whole record, so no report has a time to '
                'compute; take clock out, or use form = "sample", "block" or "window"',
            )
        if self.form != "reports" and "time" in self.convention.roles:
            raise BadKeyError("convention", 'returns has a time, which needs form = "reports"; or write "_" to skip it')

    def _describe_call(self, setup: Setup, code: Code, window: int) -> Call:
        """Collect all that the code's process must know to call the code.

        `window` is the window's length in samples.
        """
        convention = self.convention
        offered = {"reporting_rate": setup.reporting_rate, "cycles": self.cycles, "length": self.length}
        if convention.takes_codes and setup.converter:
            offered["adc_bits"] = setup.converter.bits
        return Call(
            code=code,
            sampling_rate=float(setup.sampling_rate),
            nominal_frequency=float(setup.nominal_frequency),
            reporting_rate=setup.reporting_rate,
            form=self.form,
            length={"window": window, "block": self.length}.get(self.form),
            phases=3 if convention.phases == "together" else 1,
            integers=convention.takes_codes,
            time_origin={"centre": (window - 1) / 2, "end": window - 1}.get(convention.phase_at, 0),
            returns=convention.roles,
            picks=convention.picks,
            full_turn=convention.full_turn,
            delay=convention.delay,
            keywords=self.keywords,
            build=self.build.options(),
            target=self.build.target if self.build.has_target else "",
            measure=tuple(self.build.measure),
            offered={name: value for name, value in offered.items() if value is not None},
            samples_as_row=convention.samples == "row",
            no_value=language_of(code).no_value,
        )


def default_lead_in(form: str, code: Code) -> float:
    """Return the unscored seconds that code gets to settle: 0 for a window function without state, and else 1."""
    has_state = code.keeps_state or code.has_hidden_state
    return 0.0 if form == "window" and not has_state else _DEFAULT_LEAD_IN


def _as_rows(x: Floats, call: Call) -> Floats:
    """Reshape samples of shape (trials, phases, samples) to one row for each run of the user's code.

    Code that takes one phase gets a row for each phase. Code that takes three gets a row for each trial, in which the
    phases alternate.
    """
    if call.phases == 1:
        return x.reshape(-1, x.shape[-1])
    if x.shape[1] != call.phases:
        raise EstimatorError(f"{call.name} takes three phases together; add phases = 3 at the top of the spec")
    return np.stack(list(x.swapaxes(0, 1)), axis=-1).reshape(len(x), -1)  # quicker than copying a transpose


def _reports_per_alignment(setup: Setup) -> int:
    """Return N such that every Nth report's instant falls exactly on a sample.

    Raises BadKeyError if that is too rare.
    """
    samples_per_report = blocks.samples_per_report(setup.sampling_rate, setup.reporting_rate)
    if samples_per_report.denominator > _LONGEST_ALIGNMENT * setup.reporting_rate:
        raise BadKeyError(
            "form",
            f"reports begin on a sample, and at {setup.sampling_rate} samples/s hardly any does; "
            'round the sampling_rate, or use form = "record"',
        )
    return samples_per_report.denominator
