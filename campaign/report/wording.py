"""Numbers and verdicts as reports show them. Rounding never moves a value across its limit."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from campaign.judge.limits import exceeds
from campaign.judge.row import Row
from campaign.judge.verdicts import Verdict, tightest
from campaign.signals.acquisition import ACQUISITION_AXES, Conditions
from campaign.standard.kind import INSTANT, Point
from campaign.standard.metrics import ERRORS, METRICS
from campaign.standard.registry import kind_named
from campaign.store.format.findings import SuiteSignal

_SHOWN_UNITS = {"Hz": ("mHz", 3), "s": ("ms", 3)}
_DIGITS = 3
"""The significant digits of a value."""
_LIMIT_DIGITS = 4
"""The significant digits of a limit."""
_MOST_DIGITS = 18
"""Enough significant digits to tell any two floats apart."""

NO_LIMITS = "no limits"
BEST_FIRST = ("compliant", "marginal", "not searched", "pass", NO_LIMITS, "incomplete", "skipped", "fail")
_WORDS = {"pass": "pass", "fail": "FAIL", "incomplete": "incomplete", "skipped": "skipped", "": NO_LIMITS}


def shown_unit(unit: str) -> tuple[str, int]:
    """Return the unit in which tables and plots show a stored unit, and the power of ten that converts to it.

    For example, "Hz" gives ("mHz", 3).
    """
    return _SHOWN_UNITS.get(unit, (unit, 0))


def _decimal_text(number: Decimal) -> str:
    """Format a decimal number plainly, or with an exponent if it is under 0.0001 or at least a million."""
    if number == 0:
        return "0"
    if -5 < number.adjusted() < 6:
        return f"{number:f}"
    return f"{number.normalize():e}".replace("+", "")


def _exact(value: float, power: int) -> Decimal:
    """Return `value` times 10 to the `power` as a decimal, free of binary rounding."""
    return Decimal(repr(float(value))).scaleb(power)


def _rounded(number: Decimal, digits: int) -> Decimal:
    """Round a decimal to a number of significant digits, and keep its trailing zeros."""
    rounded = Context(prec=digits).plus(number)
    if not rounded:
        return rounded
    last_digit = Decimal(1).scaleb(rounded.adjusted() - digits + 1)
    return rounded.quantize(last_digit)


def _rounded_down(limit: float, power: int) -> Decimal:
    """Return a limit times 10 to the `power`, rounded down to four significant digits."""
    return Context(prec=_LIMIT_DIGITS, rounding=ROUND_FLOOR).plus(_exact(limit, power)).normalize()


def limit_text(limit: float, power: int = 0) -> str:
    """Format a limit times 10 to the `power`, or "-" for NaN.

    It is rounded down, so that a failing value also exceeds the printed limit.
    """
    return "-" if math.isnan(limit) else _decimal_text(_rounded_down(limit, power))


def value_text(value: float, limit: float = math.nan, power: int = 0) -> str:
    """Format a value times 10 to the `power`, with three significant digits. NaN gives "-".

    Rounding never moves the value across `limit`: a failing value gets as many digits as it needs to show as over.
    """
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "inf"
    number = _exact(value, power)
    if exceeds(value, limit):
        exact_limit = _exact(limit, power)
        roundings = (_rounded(number, digits) for digits in range(_DIGITS, _MOST_DIGITS + 1))
        return _decimal_text(next(rounded for rounded in roundings if rounded > exact_limit))
    rounded = _rounded(number, _DIGITS)
    if not math.isnan(limit):
        rounded = min(rounded, _rounded_down(limit, power))
    return _decimal_text(rounded)


def ratio_text(ratio: float, *, failed: bool) -> str:
    """Format an error divided by its limit. A failure prints as over 1, even if the division gave exactly 1."""
    return value_text(max(ratio, math.nextafter(1, 2)) if failed else ratio, 1.0)


def percent(share: float) -> str:
    """Format a fraction as a percentage with two digits, rounded up because it is an upper bound."""
    percentage = _exact(round(share, 12), 2)
    rounded_up = Context(prec=2, rounding=ROUND_CEILING).plus(percentage)
    return f"{_decimal_text(rounded_up.normalize())} %"


def capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def verdict_word(verdict: Verdict) -> str:
    return _WORDS[verdict.verdict]


def verdict_text(verdict: Verdict) -> str:
    """Put a verdict in words, such as "FAIL" or "pass, compliant".

    A warning follows if some test harmonics were too high for a device's sampling rate. One also follows if an
    estimator passes, but uses so much of the allowed latency that a real PMU would have no time to compute.
    """
    text = f"pass, {verdict.standing}" if verdict.standing else verdict_word(verdict)
    return text + (_harmonics_not_played(verdict) if verdict.of_device else no_time_text(verdict))


def no_time_text(verdict: Verdict) -> str:
    """Return a warning such as ", but 0.1 ms to compute" if an estimator only just passes the latency test, or else "".

    The standard's limit on latency must cover both the wait for the window's last sample and the time to compute and
    send the report. The warning is given if less than 1 ms is left for the latter, which no real PMU can meet.
    """
    if not verdict.leaves_no_time:
        return ""
    return f", but {milliseconds(verdict.time_to_compute, down=True)} to compute"


def milliseconds(seconds: float, *, down: bool = False) -> str:
    """Format seconds as milliseconds, to the nearest 0.01 ms or rounded `down`. A negative time gives "0 ms"."""
    hundredths = math.floor(1e5 * seconds + 1e-6) if down else round(1e5 * seconds)
    return f"{max(0, hundredths) / 100:g} ms"


def _harmonics_not_played(verdict: Verdict) -> str:
    """Say how many test harmonics lay at or over a device's Nyquist frequency, as a phrase to follow its verdict.

    Returns "" if there were none.
    """
    orders: set[int] = set()
    lost: set[int] = set()
    for row in verdict.rows:
        for point in row.points:
            if harmonic := row.kind_type.harmonic_at(point):
                orders.add(harmonic.sequence)
                if harmonic.frequency >= verdict.keys["sampling_rate"] / 2:
                    lost.add(harmonic.sequence)
    return f", without {len(lost)} of the {len(orders)} harmonics" if lost else ""


def remarks_heading(verdict: Verdict) -> str:
    return f"Scope of {verdict.name}" if verdict.compliant else f"About {verdict.name}"


def tightest_text(verdict: Verdict) -> str:
    """Describe a verdict's result with the highest ratio to its limit, and say if the search found it."""
    if (row := tightest(verdict.rows)) is None:
        return "-"
    text = against_limit(row)
    return f"{text}, {origin_text(row)}" if row.found_by == "search" else text


def origin_text(row: Row) -> str:
    """Say how a row's value was obtained, if not from the grid: by search, a finer measurement, or a count."""
    if row.is_counted:
        return "counted on the target"
    if row.worst and row.worst.under:
        return "found under narrower tolerances"
    if row.worst and row.worst.case and row.worst.case.events:
        return "measured to the sample"
    return "found by search"


def place_text(row: Row) -> str:
    """Describe where a row's worst value occurred, as in "in trial 3 at frequency 47.5 Hz"."""
    assert row.worst
    kind = row.kind
    point = row.worst.point
    case = row.worst.case
    parts = [] if case else [f"in trial {row.worst.trial}"]
    if case and case.signal:
        kind = case.signal.kind
        point = case.signal.point
        parts.append(f"under the {kind} test's signal")
    if row.harmonic_was_dropped:
        return " ".join([*parts, "on the fundamental alone, since the anti-alias filter dropped that point's harmonic"])
    if point:
        parts.append(_point_text(kind, point))
    if case and case.duration:
        parts.append(f"in a run of {case.duration:g} s")
        if case.first_over is not None:
            parts[-1] += f", over the limit after {case.first_over:.0f} s"
    if hardware := hardware_text(row):
        parts.append(hardware)
    return " ".join(parts or ["with other initial phases"]).rstrip(".")


def channel_delay_text(conditions: Conditions) -> str:
    """Say how late each phase is sampled, as in "a 0 us, b 52 us, c 104 us"."""
    delays = zip("abc", conditions.channel_delays, strict=False)
    return ", ".join(f"{phase} {1e6 * delay:g} us" for phase, delay in delays)


def _point_text(kind: str, point: Point) -> str:
    """Name a point of a kind of test with its units, as in "at frequency 47.5 Hz, magnitude 1 p.u."."""
    units = kind_named(kind).axes | {INSTANT: "s"}
    axes = [f"{axis.replace('_', ' ')} {value:.5g} {units[axis]}".strip() for axis, value in point.items()]
    return f"at {', '.join(axes)}"


def signal_text(signal: SuiteSignal) -> str:
    """Name a test's signal, as in "the ramp test's signal at rate 1 Hz/s"."""
    point = f" {_point_text(signal.kind, signal.point)}" if signal.point else ""
    return f"the {signal.kind} test's signal{point}".rstrip(".")


def hardware_text(row: Row) -> str:
    """Name the errors of the clock and the channels in a row's worst trial. Empty if there are no tolerances."""
    has_a_trial = row.depends_on_trial or (row.worst and row.worst.case and row.worst.case.hardware)
    hardware = row.worst_hardware if has_a_trial else None
    if not hardware:
        return ""
    errors = []
    for name, values in hardware._asdict().items():
        if any(values):
            axis = ACQUISITION_AXES[name]
            numbers = "/".join(f"{value:+.3g}" for value in values)
            errors.append(f"{axis.title} {numbers} {axis.unit}")
    return f"with {', '.join(errors) or 'ideal hardware'}"


def result_name(row: Row) -> str:
    """Name a row's test and metric, as in "ramp FE". The test named "latency" is not named twice."""
    title = METRICS[row.metric].title
    return title if row.test == "latency" else f"{row.test} {title}"


def missing_quantity(row: Row) -> str:
    """Name the quantity that a row's metric needs, for an estimator that does not provide it."""
    needed = row.kind_type.needs(row.metric)
    return "ROCOF" if needed == "rocof" else str(needed)


def against_limit(row: Row) -> str:
    """Describe how a row's value compares with its limit, as in "ramp FE at 1.24 times its limit"."""
    name = result_name(row)
    if not row.provided:
        return f"{name}: the estimator gives no {missing_quantity(row)}"
    if row.value == math.inf:
        return f"{name}: {'not finite' if row.metric in ERRORS else 'never settles'}"
    return f"{name} at {ratio_text(row.ratio, failed=row.verdict == 'fail')} times its limit"
