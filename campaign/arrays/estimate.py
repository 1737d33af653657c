"""`campaign.estimate`: an estimator's reports on a waveform, or on any array of samples."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from campaign.arrays.datasets import over_time
from campaign.arrays.running import Runner, prepare, takes_codes
from campaign.arrays.waveform import ORIGIN, Origin
from campaign.errors import InputError
from campaign.plugins.process.pool import python_in_this_process
from campaign.quantities import Floats, reported
from campaign.run.hidden_state import probe_lines
from campaign.signals.acquisition import Conditions
from campaign.spec.estimator import EstimatorSpec
from campaign.spec.load import load_estimators
from campaign.spec.resolved import Spec
from campaign.standard.kind import Run
from campaign.standard.metrics import MAIN_ERRORS
from campaign.standard.rules import Rules

_ON_A_SAMPLE = 1e-4
"""The share of a sampling period by which a time may be off, through rounding."""


def estimate(x: xr.Dataset | ArrayLike, estimator: Any, **spec_keys: Any) -> xr.Dataset:
    """Run one estimator on samples, and return its reports. It needs no cluster and writes no store.

    Parameters
    ----------
    x : xarray.Dataset or array_like
        What `waveform` gave, whose ``x`` you may have changed. Or samples in p.u., where 1 is the rated RMS value,
        with a row per sample and one column or three. An array starts at time 0, unless it is an
        ``xarray.DataArray`` with a ``time`` coordinate.
    estimator : dict, str or callable
        An ``[[estimator]]`` table with one value for each key, or only its ``algorithm``: the name of a built-in
        method, a file of your own code, or a Python function or class.
    **spec_keys
        Keys from the top of a spec. An array needs ``sampling_rate``, and may have others such as
        ``nominal_frequency`` and ``reporting_rate``. Code that takes a converter's codes also needs
        ``acquisition={"adc_bits": ...}``. A waveform brings its own keys.

    Returns
    -------
    xarray.Dataset
        Over ``time`` (s), the instant that each report refers to: ``magnitude`` (RMS, p.u.), ``angle`` (rad, against
        the nominal-frequency clock), ``frequency`` (Hz) and ``rocof`` (Hz/s). A quantity that the estimator does
        not give is NaN. An array gets every report for which it has all the samples. A waveform gets the reports
        that its test scores, and also ``true_magnitude``, ``true_angle``, ``true_frequency`` and ``true_rocof``,
        and the errors ``tve`` (%), ``fe`` (Hz) and ``rfe`` (Hz/s), as a campaign computes them. They are NaN for a
        report that a custom test excludes.

    Raises
    ------
    CampaignError
        If a key is wrong, if there are too few samples, or if the estimator fails.

    See Also
    --------
    waveform : Make a test's samples, with their truth.

    Notes
    -----
    An estimator with state may need more samples than a waveform's ``lead_in`` gives. They are then made as in a
    campaign, unless you have changed ``x``. Python code runs in this process, so a debugger can stop in it.

    Examples
    --------
    >>> import numpy as np
    >>> import campaign
    >>> x = np.sqrt(2) * np.cos(2 * np.pi * 60.5 * np.arange(4800) / 4800)
    >>> reports = campaign.estimate(x, "tltft", sampling_rate=4800, nominal_frequency=60)
    >>> round(float(reports["frequency"].mean()), 3)
    60.5

    On a test's waveform, the errors come too:

    >>> wave = campaign.waveform({"kind": "frequency", "frequency": 51}, sampling_rate=4800)
    >>> reports = campaign.estimate(wave, {"algorithm": "tltft", "cycles": 4})
    >>> bool(reports["tve"].max() < 1)
    True
    """
    table = estimator if isinstance(estimator, Mapping) else {"algorithm": estimator}
    with python_in_this_process():
        if isinstance(x, xr.Dataset):
            return _on_waveform(x, table, spec_keys)
        return _on_array(x, table, spec_keys)


def _on_array(x: ArrayLike, table: Mapping[str, Any], spec_keys: Mapping[str, Any]) -> xr.Dataset:
    """Run the estimator of an [[estimator]] table on a plain array, and return every report that the samples allow."""
    samples = _by_phase(x)
    spec = load_estimators({"class": "P", "phases": len(samples), **spec_keys, "estimator": [table]})
    if spec.conditions.phases != len(samples):
        raise InputError(f"phases: it is {spec.conditions.phases}, and x has {len(samples)}; leave this key out")
    estimator_spec = _only_estimator(spec)
    _check_no_acquisition(spec, estimator_spec)
    rate = estimator_spec.sampling_rate
    count = samples.shape[1]
    first = _first_sample(x, rate)
    runner = _runner(spec, estimator_spec, spec.groups[0].test.rules, seconds=count / rate)
    reports = runner.reports_within(range(first, first + count))
    if not reports:
        raise InputError(
            f"x lasts {count / rate:.4g} s, which holds no report: {estimator_spec.label} {runner.need}; "
            "give more samples, or use an estimator that needs fewer"
        )
    times, estimates = runner.run(samples, first, reports)
    return over_time(times, reported(estimates, times, runner.setup.nominal_frequency))


def _on_waveform(wave: xr.Dataset, table: Mapping[str, Any], spec_keys: Mapping[str, Any]) -> xr.Dataset:
    """Run an estimator on a dataset from `campaign.waveform`, and return its reports with their truth and errors."""
    origin: Origin | None = wave.encoding.get(ORIGIN)
    if origin is None or "x" not in wave or "time" not in wave.coords:
        raise InputError(
            "this dataset does not come straight from campaign.waveform, so its test is not known; make it again and "
            'change only its x, or pass the samples alone, as in wave["x"]'
        )
    spec = load_estimators({**origin.keys, **spec_keys, "estimator": [table]})
    estimator_spec = _only_estimator(spec)
    _check_same_settings(spec, estimator_spec, origin)
    test, point = origin.test, origin.point
    scenario = test.scenario(point)
    runner = _runner(spec, estimator_spec, test.rules, len(scenario.reports) / test.rules.reporting_rate)
    samples, first = _enough_samples(wave["x"], origin, runner, scenario.reports)

    times, estimates = runner.run(samples, first, scenario.reports)
    truth = origin.truth(times)
    nominal = test.rules.nominal_frequency
    errors = test.kind.report_errors(test.rules, Run(times, estimates, truth))
    variables = reported(estimates, times, nominal)
    variables |= {name: errors[name][0] for name in MAIN_ERRORS}
    variables |= {f"true_{name}": values for name, values in reported(truth, times, nominal).items()}
    return over_time(times, variables)


def _runner(spec: Spec, estimator_spec: EstimatorSpec, rules: Rules, seconds: float) -> Runner:
    """Prepare an estimator to run on up to `seconds` of samples, and issue any notices as Python warnings.

    The notices are those about the spec, and those from testing whether a user's code keeps state between trials.
    """
    runner = prepare(estimator_spec, rules, spec.finest_converter, seconds)
    for notice in [*spec.notices, *probe_lines(runner.estimator_spec)]:
        warnings.warn(notice, stacklevel=4)
    return runner


def _only_estimator(spec: Spec) -> EstimatorSpec:
    """Return a spec's one estimator. Raise InputError if it has several, or several reporting rates."""
    first, *others = spec.estimators_by_key.values()
    if others:
        raise InputError(
            f"estimate runs one estimator, and these keys make {1 + len(others)}, such as {first.label!r} and "
            f"{others[0].label!r}; give each key one value, and call it once for each"
        )
    if len({group.test.rules.reporting_rate for group in spec.groups}) > 1:
        raise InputError("reporting_rate: estimate runs at one rate; give one value")
    return first


def _check_no_acquisition(spec: Spec, estimator_spec: EstimatorSpec) -> None:
    """Raise InputError if a spec sets acquisition keys, such as noise, which have no effect on a ready-made array."""
    acquisition, *others = spec.acquisitions
    given = set(acquisition.non_ideal)
    for key in ("anti_alias", "adc_range", "channel_delay"):
        if getattr(spec.conditions, key) != getattr(Conditions(), key):
            given.add(key)
    if takes_codes(estimator_spec):
        given -= {"adc_bits", "adc_range"}
    if given:
        raise InputError(
            f"acquisition: an array is taken as it is, so {', '.join(sorted(given))} would have no effect; "
            "take that out, or make the samples with campaign.waveform"
        )
    if others:
        raise InputError("acquisition: estimate runs under one acquisition; give each key one value")


def _check_same_settings(spec: Spec, estimator_spec: EstimatorSpec, origin: Origin) -> None:
    """Raise InputError if the keys given to `estimate` contradict those with which the waveform was made.

    `spec` and `estimator_spec` come from the keys given to `estimate`. `origin` records how the waveform was made.
    """
    pairs = {
        "sampling_rate": (estimator_spec.sampling_rate, origin.setup.sampling_rate),
        "reporting_rate": (spec.groups[0].test.rules.reporting_rate, origin.setup.reporting_rate),
        "standard": (spec.standard, origin.spec.standard),
        "acquisition": (spec.acquisitions, origin.spec.acquisitions),
    }
    for key, value in vars(spec.conditions).items():
        pairs[key] = (value, getattr(origin.spec.conditions, key))
    differing = [key for key, (given, made) in pairs.items() if given != made]
    if differing:
        raise InputError(f"{', '.join(differing)}: the waveform was made with another value; give this one to waveform")


def _by_phase(x: ArrayLike) -> Floats:
    """Check a user's samples, and return them in the shape (phases, samples)."""
    if isinstance(x, xr.DataArray) and "time" in x.dims:
        x = x.transpose("time", ...)
    try:
        values = np.asanyarray(x)
    except ValueError:  # rows of unequal length
        values = np.array([None])
    if values.dtype.kind not in "fiu":
        raise InputError(f"x must be an array of real numbers, or what campaign.waveform gave; got {x!r:.60}")
    rows = np.ma.filled(values.astype(float), np.nan)
    if rows.ndim == 1:
        rows = rows[:, None]
    if rows.ndim != 2 or rows.shape[1] not in (1, 3) or not rows.size:
        way_out = "pass x.T" if rows.ndim == 2 and len(rows) in (1, 3) else "pass one record at a time"
        raise InputError(f"x has the shape {values.shape}, and needs a row per sample, with 1 or 3 columns; {way_out}")
    bad = np.flatnonzero(~np.isfinite(rows).all(axis=1))
    if bad.size:
        raise InputError(f"x is not finite at sample {bad[0]:,}; estimate the parts before and after it separately")
    return np.asarray(rows.T)


def _first_sample(x: ArrayLike, sampling_rate: float) -> int:
    """Return the number of the first sample, where sample n is at n / sampling_rate. It is 0 if `x` has no times."""
    if not (isinstance(x, xr.DataArray) and "time" in x.coords):
        return 0
    times = x["time"].to_numpy()
    if times.ndim == 1 and times.dtype.kind in "fiu" and np.isfinite(times).all():
        numbers = times * sampling_rate
        first = round(float(numbers[0]))
        if np.abs(numbers - (first + np.arange(len(numbers)))).max() <= _ON_A_SAMPLE:
            return first
    raise InputError(
        f"the times of x are not consecutive multiples of 1/{sampling_rate:g} s; correct sampling_rate, "
        "or pass x.values, which starts at time 0"
    )


def _enough_samples(x: xr.DataArray, origin: Origin, runner: Runner, reports: range) -> tuple[Floats, int]:
    """Return the samples of a test's waveform that an estimator needs for these reports, and the first one's number.

    `x` holds the waveform's samples, and `origin` records how they were made. If the estimator needs more samples than
    `x` has, a longer waveform is made. That is impossible if the user has cut or changed `x`, and then InputError is
    raised.
    """
    samples = _by_phase(x)
    setup = runner.setup
    if len(samples) != origin.spec.conditions.phases:
        raise InputError('the truth of this waveform is for other phases than its x has; pass wave["x"] alone')
    first = _first_sample(x, setup.sampling_rate)
    held = range(first, first + samples.shape[1])
    needed = runner.estimator.samples(setup, reports)
    if held.start <= needed.start and needed.stop <= held.stop:
        return samples, first

    scored = setup.centres(reports)
    if not (held.start <= scored[0] and scored[-1] < held.stop):
        raise InputError("a part of this waveform has been cut off; estimate the whole, and select from the reports")
    if np.array_equal(samples, origin.samples(held)):
        return origin.samples(needed), needed.start
    seconds = max(scored[0] - needed.start, needed.stop - scored[-1]) / setup.sampling_rate
    raise InputError(
        f"{runner.estimator_spec.label} needs more samples around the scored part than this waveform has, and its x "
        f"has been changed; make it with lead_in={math.ceil(10 * seconds) / 10:g}"
    )
