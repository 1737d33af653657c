"""Numbers and verdicts as reports show them. Rounding never moves a value across its limit."""

import math
from decimal import ROUND_FLOOR, Context, Decimal

from campaign.judge.limits import exceeds
from campaign.judge.row import Row
from campaign.judge.verdicts import Verdict, tightest
from campaign.signals.acquisition import ACQUISITION_AXES, Conditions
from campaign.standard.kind import INSTANT, Point
from campaign.standard.metrics import ERRORS, METRICS
from campaign.standard.registry import kind_named
from campaign.store.format.findings import SuiteSignal

_SHOWN_UNITS = {"Hz": ("mHz", 3), "s": ("ms", 3)}
_DIGITS, _LIMIT_DIGITS = 3, 4

NO_LIMITS = "no limits"
BEST_FIRST = ("compliant", "marginal", "not searched", "pass", NO_LIMITS, "incomplete", "skipped", "fail")
_WORDS = {"pass": "pass", "fail": "FAIL", "incomplete": "incomplete", "skipped": "skipped", "": NO_LIMITS}


def shown_unit(unit: str) -> tuple[str, int]:
    """Return the unit that tables and plots use, and the power of ten that converts to it."""
    return _SHOWN_UNITS.get(unit, (unit, 0))


def _text(number: Decimal) -> str:
    if number == 0:
        return "0"
    if -5 < number.adjusted() < 6:
        return f"{number:f}"
    return f"{number.normalize():e}".replace("+", "")


def _exact(value: float, power: int) -> Decimal:
    return Decimal(repr(float(value))).scaleb(power)


def _rounded(number: Decimal, digits: int) -> Decimal:
    rounded = Context(prec=digits).plus(number)
    return rounded.quantize(Decimal(1).scaleb(rounded.adjusted() - digits + 1)) if rounded else rounded


def _floor(limit: float, power: int) -> Decimal:
    return Context(prec=_LIMIT_DIGITS, rounding=ROUND_FLOOR).plus(_exact(limit, power)).normalize()


def limit_text(limit: float, power: int = 0) -> str:
    """Format a limit, rounded down so that a failing value also exceeds the printed limit."""
    return "-" if math.isnan(limit) else _text(_floor(limit, power))


def value_text(value: float, limit: float = math.nan, power: int = 0) -> str:
    """Format a value with three digits, or more if needed to show which side of the limit it is on."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "inf"
    number = _exact(value, power)
    if exceeds(value, limit):
        return _text(next(r for digits in range(_DIGITS, 19) if (r := _rounded(number, digits)) > _exact(limit, power)))
    rounded = _rounded(number, _DIGITS)
    return _text(rounded if math.isnan(limit) else min(rounded, _floor(limit, power)))


def ratio_text(ratio: float, *, failed: bool) -> str:
    """Format an error divided by its limit. A failure prints as over 1, even if the division gave exactly 1."""
    return value_text(max(ratio, math.nextafter(1, 2)) if failed else ratio, 1.0)


def percent(share: float) -> str:
    """Format a fraction as a percentage with two digits, rounded up because it is an upper bound."""
    return f"{_text(Context(prec=2, rounding='ROUND_CEILING').plus(_exact(round(share, 12), 2)).normalize())} %"


def capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def verdict_word(verdict: Verdict) -> str:
    return _WORDS[verdict.verdict]


def verdict_text(verdict: Verdict) -> str:
    text = f"pass, {verdict.standing}" if verdict.standing else verdict_word(verdict)
    return text + (_harmonics_not_played(verdict) if verdict.of_device else no_time_text(verdict))


def no_time_text(verdict: Verdict) -> str:
    """Return the words that follow a pass which leaves too little time to compute and send. Otherwise, nothing."""
    if not verdict.leaves_no_time:
        return ""
    return f", but {milliseconds(verdict.time_to_compute, down=True)} to compute"


def milliseconds(seconds: float, *, down: bool = False) -> str:
    hundredths = math.floor(1e5 * seconds + 1e-6) if down else round(1e5 * seconds)
    return f"{max(0, hundredths) / 100:g} ms"


def _harmonics_not_played(verdict: Verdict) -> str:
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
    """Describe the result with the highest ratio to its limit, and say if the search found it."""
    if (row := tightest(verdict.rows)) is None:
        return "-"
    text = against_limit(row)
    return f"{text}, {origin_text(row)}" if row.found_by == "search" else text


def origin_text(row: Row) -> str:
    """Say how a value that is not the grid's was obtained."""
    if row.is_counted:
        return "counted on the target"
    if row.worst and row.worst.under:
        return "found under narrower tolerances"
    return "measured to the sample" if row.worst and row.worst.case and row.worst.case.events else "found by search"


def place_text(row: Row) -> str:
    """Describe where a row's worst value occurred, as in "in trial 3 at frequency 47.5 Hz"."""
    assert row.worst
    kind, point, case = row.kind, row.worst.point, row.worst.case
    parts = [] if case else [f"in trial {row.worst.trial}"]
    if case and case.signal:
        kind, point = case.signal.kind, case.signal.point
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
    if has_a_trial and (hardware := row.worst_hardware):
        drawn = ((ACQUISITION_AXES[name], values) for name, values in hardware._asdict().items() if any(values))
        errors = [f"{axis.title} {'/'.join(f'{v:+.3g}' for v in values)} {axis.unit}" for axis, values in drawn]
        return f"with {', '.join(errors) or 'ideal hardware'}"
    return ""


def result_name(row: Row) -> str:
    """Name a row's test and metric, as in "ramp FE". The test named "latency" is not named twice."""
    title = METRICS[row.metric].title
    return title if row.test == "latency" else f"{row.test} {title}"


def missing_quantity(row: Row) -> str:
    """Name the quantity that a row's metric needs, for an estimator that does not provide it."""
    needed = row.kind_type.needs(row.metric)
    return "ROCOF" if needed == "rocof" else str(needed)


def against_limit(row: Row) -> str:
    """Set a row against its limit, as in "ramp FE at 1.24 times its limit"."""
    name = result_name(row)
    if not row.provided:
        return f"{name}: the estimator gives no {missing_quantity(row)}"
    if row.value == math.inf:
        return f"{name}: {'not finite' if row.metric in ERRORS else 'never settles'}"
    return f"{name} at {ratio_text(row.ratio, failed=row.verdict == 'fail')} times its limit"
