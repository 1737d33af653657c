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
    """Cut a recording into evenly spaced spans. Also return a note if the times had to be taken as rounded.

    `place` names a row in a message, as in "scope.csv, line 12".
    """
    wrong = np.flatnonzero(~(np.diff(times) > 0))
    if wrong.size:
        row = int(wrong[0]) + 1
        problem = f"the time {times[row]:.12g} s does not come after {times[row - 1]:.12g} s"
        raise InputError(f"{place(row)}: {problem}; keep one recording to a file. {_WAY_OUT}")

    spans, cuts, strays = [], [], [0.0]
    waiting = [(0, len(times) - 1)]
    while waiting:
        first, last = waiting.pop()
        if last - first < 2:  # one step between two spans is a gap
            continue
        own = times[first : last + 1]
        if cut := _place_to_cut(own):
            cuts.append(first + cut)
            waiting += [(first + cut, last), (first, first + cut)]
        else:
            start, rate, stray = _fit(own)
            spans.append(Span(slice(first, last + 1), start, rate))
            strays.append(stray * rate)
        if len(cuts) > 2 * _MOST_SPANS:
            problem = f"the times are not evenly spaced, here and in over {_MOST_SPANS} other places"
            raise InputError(f"{place(min(cuts) + 1)}: {problem}; resample them to one rate. {_WAY_OUT}")
    if max(strays) < _SLIGHT:
        return spans, []
    return spans, [f"The times are up to {max(strays):.2g} of a sample from even spacing, which is taken as rounding."]


def _rounding(times: Floats) -> float:
    """Return the error (s) that the arithmetic on these times may have."""
    return float(8 * np.spacing(np.abs(times[[0, -1]]).max()))


def _place_to_cut(times: Floats) -> int | None:
    """Return a sample at which the spacing changes, or None if it is even."""
    steps = np.diff(times)
    sudden = np.flatnonzero((steps[1:] > _SUDDEN * steps[:-1]) | (steps[:-1] > _SUDDEN * steps[1:]))
    if sudden.size:
        return int(sudden[0]) + 1
    # Rounding and jitter change many steps. A few odd ones among equal ones are jumps.
    usual = np.median(steps)
    odd = np.abs(steps - usual)
    if odd.max() > _SLIGHT * usual and np.count_nonzero(odd > odd.max() / 4) <= _RARE * len(steps):
        return max(1, int(odd.argmax()))
    # Rounding and jitter move a time about as much as they change a step. The effect of another rate adds up.
    off = np.abs(times - np.linspace(times[0], times[-1], len(times)))
    return int(off.argmax()) if off.max() > 2 * np.ptp(steps) + _rounding(times) else None


def _fit(times: Floats) -> tuple[float, float, float]:
    """Return the start, the rate, and how far any time is from them (s).

    The rate is the one with the fewest digits, in itself or in its period, that the times' own scatter allows.
    """
    numbers, elapsed = np.arange(len(times)), times - times[0]
    centred = numbers - numbers.mean()
    mean_step = elapsed[-1] / numbers[-1]  # only the small correction to it is summed, which keeps every digit
    period = float(mean_step + centred @ (elapsed - numbers * mean_step) / (centred @ centred))
    standard_error = np.std(elapsed - numbers * period) / np.sqrt(centred @ centred)
    allowed = _STANDARD_ERRORS * standard_error + _rounding(times) / numbers[-1]
    rates = []
    for digits in range(1, 18):
        rates += [float(f"{1 / period:.{digits}g}"), 1 / float(f"{period:.{digits}g}")]
    rate = next(rate for rate in rates if abs(1 / rate - period) <= allowed)
    off = elapsed - numbers / rate
    return round(float(times[0] + off.mean()), 12) + 0.0, rate, float(np.abs(off - off.mean()).max())
