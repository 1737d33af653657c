"""`campaign.waveform`: one trial of a test, with its truth."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from campaign.arrays.datasets import over_time
from campaign.errors import InputError
from campaign.estimators.interface import Setup
from campaign.quantities import Floats, Measurements, reported
from campaign.run.trials import Trials
from campaign.signals.acquisition import ACQUISITION_AXES
from campaign.signals.stacked import stacked_truth
from campaign.spec.feasibility import MAX_RECORD_SAMPLES
from campaign.spec.load import load_waveforms
from campaign.spec.resolved import Spec
from campaign.spec.schema import MAX_TRIALS
from campaign.standard.kind import Point
from campaign.standard.registry import Test

ORIGIN = "campaign_origin"
"""The key of a waveform's `Origin` in the dataset's `encoding`. An object in `attrs` could not be saved to a file."""


@dataclass(frozen=True)
class Origin:
    """The test, point and trial that a dataset from `waveform` was made for.

    It gives the true values at any instant, and any further samples.
    """

    keys: Mapping[str, Any]
    """The spec's keys as they were given, without the test."""
    spec: Spec
    trial: int
    shift: int
    """For a step or a dip, which of the event's shifted times it has, from 0."""

    @property
    def test(self) -> Test:
        return self.spec.groups[0].test

    @property
    def point(self) -> Point:
        return self.spec.groups[0].points[0]

    @property
    def setup(self) -> Setup:
        rules = self.test.rules
        return Setup(self.spec.groups[0].sampling_rates[0], rules.nominal_frequency, rules.reporting_rate)

    def samples(self, numbers: range) -> Floats:
        """Make the trial's samples (p.u.) with these sample numbers, in the shape (phases, samples)."""
        ((x,),) = self._trials().batches(self.shift, numbers)
        return np.asarray(x)

    def truth(self, times: Floats) -> Measurements:
        """Return the trial's true phasor, frequency and ROCOF at these times (s)."""
        trials = self._trials()
        return stacked_truth([trials.scenario.runs[self.shift]], times, [trials.phases], self.spec.conditions.phases)

    def _trials(self) -> Trials:
        """Return the object with which a campaign makes samples, set up for only the trial that the waveform shows."""
        one_trial = range(self.trial, self.trial + 1)
        return Trials(self.test, self.point, self.spec.conditions, self.spec.acquisitions[0], self.setup, one_trial)


def waveform(
    test: str | Mapping[str, Any], *, trial: int = 0, shift: int = 0, lead_in: float = 1.0, **spec_keys: Any
) -> xr.Dataset:
    """Make the samples of one trial of a test, with the true values at each sample.

    It is the trial that a campaign with the same keys runs, with the same initial phases, noise and tolerances.

    Parameters
    ----------
    test : dict or str
        A ``[[test]]`` table with one value for each axis, or the name of a kind that has only one point.
        It runs in class P, unless it has a ``class``.
    trial : int, optional
        The trial's number, from 0. Each has initial phases and noise of its own.
    shift : int, optional
        For a step or a dip, which of its ``shifts`` to make, from 0. The event comes ``shift / shifts`` of a
        reporting interval later than in the first.
    lead_in : float, optional
        The seconds of signal before the scored part, and after it.
    **spec_keys
        Keys from the top of a spec, each with one value. ``sampling_rate`` is required. Others are
        ``nominal_frequency``, ``reporting_rate``, ``phases``, ``seed`` and ``acquisition``, which is a dict.

    Returns
    -------
    xarray.Dataset
        Over ``time`` (s): the samples ``x`` (p.u.), and the true ``magnitude`` (RMS, p.u.), ``angle`` (rad, against
        the nominal-frequency clock), ``frequency`` (Hz) and ``rocof`` (Hz/s). With three phases, ``x`` also has
        the dimension ``phase``, and the truth is that of the positive sequence.

    Raises
    ------
    CampaignError
        If a key is wrong, or if the keys describe more than one waveform.

    See Also
    --------
    estimate : Run an estimator on a waveform.

    Examples
    --------
    >>> import campaign
    >>> wave = campaign.waveform({"kind": "ramp", "rate": 1}, sampling_rate=4800, acquisition={"snr_db": 70})
    >>> float(wave["frequency"].sel(time=1.5))
    49.5
    """
    table = test if isinstance(test, Mapping) else {"kind": test}
    keys = {"class": table.get("class", "P")} | spec_keys
    spec = load_waveforms(keys | {"test": [table]})
    _check_one_waveform(spec)
    for notice in spec.notices:
        warnings.warn(notice, stacklevel=2)

    group = spec.groups[0]
    scenario = group.test.scenario(group.points[0])
    _check_number("trial", trial, MAX_TRIALS)
    _check_number("shift", shift, len(scenario.runs))
    origin = Origin(keys, spec, int(trial), int(shift))
    setup = origin.setup
    numbers = _sample_numbers(setup, scenario.reports, lead_in)
    times = np.arange(numbers.start, numbers.stop) / setup.sampling_rate
    x = origin.samples(numbers)

    truth = reported(origin.truth(times), times, setup.nominal_frequency)
    wave = over_time(times, {"x": x[0] if len(x) == 1 else x.T} | truth)
    wave.attrs = {"sampling_rate": setup.sampling_rate, "nominal_frequency": setup.nominal_frequency}
    wave.encoding[ORIGIN] = origin
    return wave


def _check_one_waveform(spec: Spec) -> None:
    """Raise InputError if a spec describes more than one waveform, and name the keys that have several values."""
    first_group = spec.groups[0]
    values_by_key: dict[str, list[Any]] = {
        "class": [group.test.rules.performance_class for group in spec.groups],
        "reporting_rate": [group.test.rules.reporting_rate for group in spec.groups],
        "sampling_rate": list(first_group.sampling_rates),
    }
    for axis in ACQUISITION_AXES:
        values_by_key[axis] = [getattr(acquisition, axis) for acquisition in spec.acquisitions]
    for axis in first_group.points[0]:
        values_by_key[axis] = [point[axis] for point in first_group.points]

    several = {key: values for key, values in values_by_key.items() if len(set(values)) > 1}
    if several:
        counts = " and ".join(f"{key} has {len(set(values))} values" for key, values in several.items())
        example = ", ".join(f'"{key}": {values[0]!r}' for key, values in several.items())
        raise InputError(f"a waveform has one value of each key, and here {counts}; choose one, as in {example}")
    if len(spec.groups) > 1:
        names = ", ".join(group.test.name for group in spec.groups)
        raise InputError(f"a waveform is of one test, and these keys make {len(spec.groups)} ({names}); keep one")


def _check_number(name: str, value: Any, count: int) -> None:
    """Raise InputError unless the argument called `name` is a whole number from 0 to count - 1."""
    if isinstance(value, Integral) and 0 <= int(value) < count:
        return
    allowed = "0, since this test has only one" if count == 1 else f"a whole number from 0 to {count - 1:,}"
    raise InputError(f"{name}: it must be {allowed}; got {value!r:.60}")


def _sample_numbers(setup: Setup, reports: range, lead_in: float) -> range:
    """Return the numbers of the samples in these reporting intervals, and in `lead_in` seconds on either side."""
    if not (isinstance(lead_in, Real) and 0 <= lead_in < math.inf):
        raise InputError(f"lead_in: it must be a number of seconds, 0 or more; got {lead_in!r:.60}")
    scored = setup.centres(range(reports.start, reports.stop + 1))
    margin = math.ceil(lead_in * setup.sampling_rate - 1e-6)
    if scored[-1] - scored[0] + 2.0 * margin > MAX_RECORD_SAMPLES:
        raise InputError(f"lead_in: {lead_in:g} s exceeds the limit of {MAX_RECORD_SAMPLES:,} samples; shorten it")
    return range(scored[0] - margin, scored[-1] + margin)
