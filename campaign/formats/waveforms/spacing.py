"""Finding a recording's sampling rate, its gaps and its changes of rate from the times of its samples."""

from collections.abc import Callable

import numpy as np

from campaign.errors import InputError
from campaign.formats.waveforms.recorded import Span
from campaign.quantities import Floats

_SUDDEN = 1.55
"""The ratio of one step in time to the next that ends a span. Times that are rounded to 0.1 ms give up to 1.5 at
4800 samples/s, and one missing sample gives 2."""
_MOST_SPANS = 100
_SLIGHT = 0.02
"""The share of a sampling period by which times may be rounded without a note."""
_RARE = 0.02
_STANDARD_ERRORS = 4
_WAY_OUT = "If the samples are evenly spaced and only their times are rounded or wrong, give the rate with --file-rate"


def even_spans(times: Floats, place: Callable[[int], str]) -> tuple[list[Span], list[str]]:
    """Split a recording's sample times (s) into spans: ranges of consecutive rows that are evenly spaced in time.

    Returns the spans, and a note for the user if the times had to be taken as rounded. `place` turns a row's index into
    words for an error message, such as "scope.csv, line 12".
    """
    wrong = np.flatnonzero(~(np.diff(times) > 0))
    if wrong.size:
        row = int(wrong[0]) + 1
        problem = f"the time {times[row]:.12g} s does not come after {times[row - 1]:.12g} s"
        raise InputError(f"{place(row)}: {problem}; keep one recording to a file. {_WAY_OUT}")

    spans = []
    cuts = []
    strays = [0.0]  # how far the times of each span are from even spacing, in samples
    waiting = [(0, len(times) - 1)]
    while waiting:
        first, last = waiting.pop()
        if last - first < 2:  # one step between two spans is a gap
            continue
        span_times = times[first : last + 1]
        if cut := _place_to_cut(span_times):
            cuts.append(first + cut)
            waiting += [(first + cut, last), (first, first + cut)]
        else:
            start, rate, stray = _fit_even_spacing(span_times)
            spans.append(Span(slice(first, last + 1), start, rate))
            strays.append(stray * rate)
        if len(cuts) > 2 * _MOST_SPANS:
            problem = f"the times are not evenly spaced, here and in over {_MOST_SPANS} other places"
            raise InputError(f"{place(min(cuts) + 1)}: {problem}; resample them to one rate. {_WAY_OUT}")
    if max(strays) < _SLIGHT:
        return spans, []
    return spans, [f"The times are up to {max(strays):.2g} of a sample from even spacing, which is taken as rounding."]


def _rounding(times: Floats) -> float:
    """Return a bound (s) on the floating-point error of arithmetic on an ascending array of times."""
    return float(8 * np.spacing(np.abs(times[[0, -1]]).max()))


def _place_to_cut(times: Floats) -> int | None:
    """Return the index of a sample at which the spacing of `times` changes, or None if they are evenly spaced."""
    steps = np.diff(times)
    sudden = np.flatnonzero((steps[1:] > _SUDDEN * steps[:-1]) | (steps[:-1] > _SUDDEN * steps[1:]))
    if sudden.size:
        return int(sudden[0]) + 1
    # Rounding and jitter change many steps. A few odd ones among equal ones are jumps.
    usual = np.median(steps)
    step_errors = np.abs(steps - usual)
    if step_errors.max() > _SLIGHT * usual and np.count_nonzero(step_errors > step_errors.max() / 4) <= _RARE * len(
        steps
    ):
        return max(1, int(step_errors.argmax()))
    # Rounding and jitter move a time about as much as they change a step. The effect of another rate adds up.
    distances = np.abs(times - np.linspace(times[0], times[-1], len(times)))
    return int(distances.argmax()) if distances.max() > 2 * np.ptp(steps) + _rounding(times) else None


def _fit_even_spacing(times: Floats) -> tuple[float, float, float]:
    """Fit evenly spaced times to the sample times (s) of a recording, by least squares.

    Returns the start (s), the sampling rate (samples/s), and the largest distance (s) of a time from the fit. The rate
    is rounded to the fewest digits that the scatter of the times allows. Either the rate or its period may be the
    round number.
    """
    numbers = np.arange(len(times))
    elapsed = times - times[0]
    centred = numbers - numbers.mean()
    mean_step = elapsed[-1] / numbers[-1]  # only the small correction to it is summed, which keeps every digit
    period = float(mean_step + centred @ (elapsed - numbers * mean_step) / (centred @ centred))
    standard_error = np.std(elapsed - numbers * period) / np.sqrt(centred @ centred)
    allowed = _STANDARD_ERRORS * standard_error + _rounding(times) / numbers[-1]
    rates = []
    for digits in range(1, 18):
        rates += [float(f"{1 / period:.{digits}g}"), 1 / float(f"{period:.{digits}g}")]
    rate = next(rate for rate in rates if abs(1 / rate - period) <= allowed)
    residuals = elapsed - numbers / rate
    start = round(float(times[0] + residuals.mean()), 12) + 0.0  # adding 0.0 turns -0.0 into 0.0
    largest_distance = float(np.abs(residuals - residuals.mean()).max())
    return start, rate, largest_distance
