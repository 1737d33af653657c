"""A replayed trial as a plot, and as a test vector for firmware."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from campaign.quantities import Floats, reported
from campaign.report.figures.canvas import BLUE, RED, WIDTHS, literal, log_scale, print_style
from campaign.report.wording import shown_unit
from campaign.standard.metrics import MAIN_ERRORS, METRICS
from campaign.standard.trial_vector import TrialVector

_CYCLES_SHOWN = 10


def _reports(vector: TrialVector) -> dict[str, Floats]:
    """Return a replayed trial's report times, true values, estimates and errors, each of shape (runs, reports).

    A run is one signal of the trial. A step test has several, with the step at different times.
    """
    by_run = []
    nominal = vector.test.rules.nominal_frequency
    for run in vector.runs:
        truth = {f"true_{name}": values for name, values in reported(run.truth, run.times, nominal).items()}
        errors = vector.test.kind.report_errors(vector.test.rules, run)
        main_errors = {name: errors[name][0] for name in MAIN_ERRORS}
        estimates = reported(run.estimates, run.times, nominal)
        by_run.append({"report_time": run.times} | truth | estimates | main_errors)
    return {name: np.array([columns[name] for columns in by_run]) for name in by_run[0]}


def csv_columns(vector: TrialVector) -> dict[str, Any]:
    """Return a replayed trial as the columns of a CSV file, with a row for each sample.

    The rows at scored reports also hold the true values, estimates and errors. Elsewhere those columns are NaN.
    """
    runs, phases, count = vector.x.shape
    samples = np.tile(vector.samples, runs)
    columns: dict[str, Any] = {
        "run": np.repeat(np.arange(runs), count),
        "sample": samples,
        "time": samples / vector.sampling_rate,
    }
    for phase, name in enumerate(["x"] if phases == 1 else ["xa", "xb", "xc"]):
        columns[name] = vector.x[:, phase].ravel()
    for name, values in _reports(vector).items():
        by_sample = np.full((runs, count), np.nan)
        by_sample[:, vector.centres - vector.samples.start] = values
        columns[name] = by_sample.ravel()
    return columns


def mat_variables(vector: TrialVector) -> dict[str, Any]:
    """Return a replayed trial as variables for a MATLAB file.

    `x` has the shape (samples, phases, runs), and each reported quantity (reports, runs). Indices count from 1.

    A run is one signal of the trial. A step test has several, with the step at different times.
    """
    rules = vector.test.rules
    variables = {
        "x": vector.x.T,
        "time": np.array(vector.samples) / vector.sampling_rate,
        "report_index": (vector.centres - vector.samples.start + 1).astype(float),
        "sampling_rate": float(vector.sampling_rate),
        "nominal_frequency": float(rules.nominal_frequency),
        "reporting_rate": float(rules.reporting_rate),
    }
    return variables | {name: values.T for name, values in _reports(vector).items()}


def write_plot(vector: TrialVector, path: Path, title: str, metric: str) -> None:
    """Plot the errors over time, and the waveform around the report where `metric`'s error is largest."""
    kind = vector.test.kind
    rules = vector.test.rules
    thresholds = kind.response_thresholds(rules)
    reports = _reports(vector)
    times = kind.times(rules, vector.point)
    needed = kind.needs(metric)
    watched_error = next((name for name in MAIN_ERRORS if METRICS[name].needs == needed), "tve")
    watched = reports[watched_error]
    run, report = np.unravel_index(np.nanargmax(watched), watched.shape)
    instant = reports["report_time"][run, report]
    sample_times = np.array(vector.samples) / vector.sampling_rate
    near = np.abs(sample_times - instant) <= _CYCLES_SHOWN / 2 / rules.nominal_frequency
    with print_style():
        figure = Figure((WIDTHS[2], 7.0), layout="constrained")
        waveform, *panels = figure.subplots(4)
        waveform.plot(sample_times[near], vector.x[run][:, near].T, linewidth=0.9)
        waveform.axvline(instant, color=RED, linewidth=0.8)
        waveform.set(xlabel="time (s), around the worst report", ylabel="samples (p.u.)")
        for axes, name in zip(panels, MAIN_ERRORS, strict=True):
            unit, power = shown_unit(METRICS[name].unit)
            error = vector.scores.errors[name][0] * 10**power
            limit = (thresholds | dict(vector.limits)).get(name, np.nan)
            clip_to_axis = log_scale(axes, error, limit * 10**power)
            axes.plot(times, clip_to_axis(error), ".-", color=BLUE, linewidth=0.8, markersize=2)
            axes.set_ylabel(f"{METRICS[name].title} ({unit})")
        panels[-1].set_xlabel(f"{kind.time_title} (s); dashed: {'threshold' if thresholds else 'limit'}")
        figure.suptitle("\n".join(map(literal, title.splitlines())), fontsize=9)
        figure.savefig(path)
