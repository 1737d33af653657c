"""Finding the state that a user's code keeps without declaring it, by calling the code and comparing.

The code runs on two signals, in several orders. It has state if a trial depends on the trials before it, or a window's
estimate on the windows before it. A cached table changes no result, so it is not state. Code that is random differs
even from itself in a new process, and only differences well above that scatter count.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from campaign.estimators.interface import Setup
from campaign.estimators.latency import ROUNDING
from campaign.plugins.adapter import Plugin, default_lead_in
from campaign.plugins.code import Code, EstimatorError, HiddenState
from campaign.plugins.process.pool import latest_binding, stop_processes
from campaign.quantities import Complexes, Converter, Floats
from campaign.spec.estimator import EstimatorSpec
from campaign.standard.rules import Rules

_WINDOWS = 40
_RECORD_SECONDS = 0.6
_TIMES_SCATTER = 10
"""A difference counts if it is this many times the largest one between two runs of random code."""

_COURSE = np.array(
    [
        # share of the signal's length, magnitude (p.u.), frequency deviation (share of the class's range)
        (0.00, 1.0, 0.100),
        (0.20, 1.0, 0.105),
        (0.40, 1.2, 1.000),
        (0.55, 0.9, -1.000),
        (0.65, 0.9, -0.950),
        (0.66, 0.1, -0.900),
        (0.85, 0.1, 0.400),
        (0.86, 0.8, -0.300),
        (1.00, 0.8, -0.400),
    ]
)
"""A slow drift, fast swings and a dip, since code may use its state only while the signal is steady, or is not."""
_MILD = 0.05
"""The factor that shrinks the changes in `_COURSE`, for code that fails on the full changes."""

_TREATMENTS: dict[HiddenState, str] = {
    "reload": "from call to call, so each trial loads it anew and has a lead-in",
    "restart": "that only a new process resets, so each trial starts one, which is slow, and has a lead-in",
}


def describe_state(estimator_spec: EstimatorSpec) -> str:
    """Say what state a user's code keeps between calls, and how the trials are kept independent in spite of it.

    The phrase begins "keeps state". It is empty if the code keeps no undeclared state.
    """
    code = estimator_spec.code
    keys = estimator_spec.parameters
    if code is None or not code.has_hidden_state:
        return ""
    seconds = keys.get("lead_in", default_lead_in(keys.get("form", "window"), code))
    return f"keeps state {_TREATMENTS[code.hidden_state]} of {seconds:g} s"


def probe_lines(estimator_spec: EstimatorSpec) -> list[str]:
    """Return the sentences that tell the user what was found when an estimator's code was tested for hidden state.

    One says that the code keeps state, and one that some of its default arguments were overridden. Each is there only
    if it is true.
    """
    lines = []
    if state := describe_state(estimator_spec):
        lines.append(f"{estimator_spec.algorithm} {state}.")
    if estimator_spec.code and estimator_spec.code.gave_way:
        lines.append(f"{estimator_spec.algorithm} gets {estimator_spec.code.gave_way}.")
    return lines


@dataclass(frozen=True)
class StateUnit:
    """The work of testing whether one estimator keeps state between calls, with the settings to call it under."""

    estimator_spec: EstimatorSpec
    rules: Rules
    converter: Converter | None

    @property
    def estimator_specs(self) -> list[EstimatorSpec]:
        return [self.estimator_spec]


def probe_code(unit: StateUnit) -> Code:
    """Run a user's code to find its hidden state, and return its `Code` with that state filled in.

    The result also records which of the code's default arguments were overridden. The state stays "unchecked" if the
    code fails here, which leaves its trials as they are.
    """
    state: HiddenState = "unchecked"
    with np.errstate(all="ignore"), suppress(EstimatorError):
        for mild in (False, True):
            state = _Comparison(unit, mild=mild).hidden_state()
            if state != "unchecked":
                break
    binding = latest_binding()
    if state != "none":
        stop_processes()  # what the probe left in the process must not reach a trial
    assert unit.estimator_spec.code
    return replace(unit.estimator_spec.code, hidden_state=state, gave_way=binding.gave_way, rebound=binding.rebound)


class _Comparison:
    """Finds a user's hidden state by running the code on two signals in several orders, and comparing estimates.

    The signals are numbered 0 and 1. Signal 1 is signal 0 backwards; for a window function, it has the same windows in
    reverse order.
    """

    def __init__(self, unit: StateUnit, *, mild: bool) -> None:
        """Prepare to call the unit's code with no lead-in, which is the extra signal that lets its state settle.

        With `mild` the signals' magnitude and frequency change less. That is for code which failed on the full changes.
        """
        self._unit = unit
        self._strength = _MILD if mild else 1.0
        self._plugin = plugin = Plugin.model_validate(unit.estimator_spec.parameters)
        keys = dict(unit.estimator_spec.parameters)
        if plugin.form == "window":
            keys |= {"lead_in": 0, "convention": plugin.convention.model_dump() | {"delay": 0}}
        elif not mild:
            keys["lead_in"] = 0  # a lead-in hides state that fades, but some code fails on a short record
        self._estimator_spec = replace(unit.estimator_spec, parameters=keys)

    def hidden_state(self) -> HiddenState:
        """Find out what it takes to reset the code's state between trials.

        Return "none" if it keeps no state, "reload" if loading the code again is enough, and "restart" if it needs a
        new process. Return "unchecked" if the code fails even in a new process.
        """
        # The reference has trials with no history: signal 1, and then signal 0 twice, which shows any random scatter.
        reloaded = reference = self._run("reload", signals=(1, 0, 0))
        if reference is None or (_difference(reference[1], reference[2]) > ROUNDING).any():
            reference = self._run("restart", signals=(1, 0, 0))
        if reference is None:
            return "unchecked"
        scatter = _difference(reference[1], reference[2])
        tolerance = np.array(ROUNDING) + _TIMES_SCATTER * scatter

        def agree(first: Complexes | None, second: Complexes) -> bool:
            return first is not None and bool((_difference(first, second) <= tolerance).all())

        never_reset = self._run("none", signals=(0, 0, 1, 0))
        if not agree(never_reset, reference[[1, 1, 0, 1]]):  # the reference's trials of the same signals
            restarted = self._run("restart", signals=(0,)) if reference is reloaded else reference[2:]
            reload_is_enough = reloaded is not None and agree(reloaded, reference) and agree(restarted, reloaded[2:])
            return "reload" if reload_is_enough else "restart"

        # No trial depends on an earlier one. Within a trial, a window may still depend on the windows before it.
        code = self._estimator_spec.code
        assert code
        lacks_lead_in = self._plugin.lead_in is None and not default_lead_in(self._plugin.form, code)
        backwards, forwards = reference[0], reference[1]
        if lacks_lead_in and not agree(backwards[::-1], forwards):
            return "reload"
        return "none"

    def _run(self, assumed: HiddenState, signals: tuple[int, ...]) -> Complexes | None:
        """Run a trial on each signal (0 forwards, 1 backwards), resetting the code as the `assumed` state requires.

        Return estimates of shape (trials, reports, quantities), or None if the code raises an error or crashes.
        """
        estimator_spec = self._estimator_spec.with_hidden_state(assumed)
        setup, estimator = estimator_spec.configure_under(self._unit.rules, self._unit.converter)
        try:
            if self._plugin.form == "window":
                length = estimator.window_length or 1
                count = _WINDOWS
                starts = setup.centres(range(count))
                windows = self._signal(setup, starts[-1] + length)[:, starts[:, np.newaxis] + np.arange(length)]
                by_signal = windows, windows[:, ::-1]
                x = np.array([by_signal[signal].reshape(len(windows), -1) for signal in signals])
                estimates = estimator.estimate(x, estimator.before + length * np.arange(count))
            else:
                count = math.ceil(_RECORD_SECONDS * setup.reporting_rate)
                reports = range(count)
                samples = estimator.samples(setup, reports)
                x = np.array([self._signal(setup, len(samples), backwards=bool(number)) for number in signals])
                estimates = estimator.run(setup, reports, x, samples.start)
        except EstimatorError as error:
            if error.cause in ("load", "timeout"):
                raise
            return None
        absent = np.full((len(signals), count), np.nan)
        return np.stack([absent if values is None else values for values in estimates], axis=-1).astype(complex)

    def _signal(self, setup: Setup, samples: int, *, backwards: bool = False) -> Floats:
        """Sample a tone whose magnitude and frequency drift, swing and dip. The shape is (phases, samples)."""
        shares = np.linspace(1, 0, samples) if backwards else np.linspace(0, 1, samples)
        knots, magnitudes, deviations = _COURSE.T
        magnitude = 1 + self._strength * (np.interp(shares, knots, magnitudes) - 1)
        deviation = self._strength * self._unit.rules.frequency_span * np.interp(shares, knots, deviations)
        # The initial angle of 0.3 rad is arbitrary.
        angle = 0.3 + 2 * np.pi * np.cumsum(setup.nominal_frequency + deviation) / setup.sampling_rate
        phases = np.arange(3 if self._plugin.convention.phases == "together" else 1)[:, np.newaxis]
        return np.asarray(math.sqrt(2) * magnitude * np.cos(angle - 2 * np.pi / 3 * phases))


def _difference(first: Complexes, second: Complexes) -> Floats:
    """Return the largest difference between two arrays of estimates, for each quantity on their last axis.

    A NaN equals a NaN, and differs infinitely from a number.
    """
    same = (first == second) | (np.isnan(first) & np.isnan(second))
    gaps = np.where(same, 0, np.nan_to_num(np.abs(first - second), nan=np.inf))
    return np.asarray(gaps.reshape(-1, gaps.shape[-1]).max(axis=0))
