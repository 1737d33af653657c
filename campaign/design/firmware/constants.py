"""The numbers that the C templates are filled with, for floating-point code and for integer code."""

import math
from statistics import fmean
from typing import Any, NamedTuple

from campaign.design.firmware import word_lengths
from campaign.design.firmware.weights import Filter, phase_factors
from campaign.design.firmware.word_lengths import ScaledFilter, Words
from campaign.design.target import Target
from campaign.quantities import Converter

DEAD_BELOW = 0.05
"""The magnitude (p.u.) under which a line counts as dead. It is half the least that the standard tests."""
TURN = 2**32
_MAGNITUDE_BITS = 28
"""The counts of an integer magnitude across the converter's range, as a power of two."""
_RATIO_BITS, _PRODUCT_SHIFT, _CORDIC_STEPS = 28, 24, 24


class Table(NamedTuple):
    """The weights of one part of a filter, as C."""

    name: str
    meaning: str
    pairs: list[str]


def _tables(filters: list[Filter], number: str, stem: str = "FILTER") -> list[dict[str, Table]]:
    """Return each filter's tables by part. `number` formats a weight."""
    found = []
    for k, one in enumerate(filters):
        tables = {}
        for part, weights in one.parts.items():
            pairs = [f"{{{number.format(w.real + 0.0)}, {number.format(w.imag + 0.0)}}}," for w in weights[::-1]]
            tables[part] = Table(f"{stem}_{k}_{part.upper()}", one.meaning, pairs)
        found.append(tables)
    return found


def _delays(target: Target) -> tuple[float, list[float]]:
    """Return the mean delay of the phases (s), and each one's own."""
    delays = list(target.conditions.channel_delays[: target.conditions.phases])
    return fmean(delays), delays


def _turn_left(target: Target) -> float:
    """Return the turns by which one phase's delay advances its angle. Three phases' factors have undone theirs."""
    return target.rules.nominal_frequency * _delays(target)[0] if target.conditions.phases == 1 else 0.0


def for_float(filters: list[Filter], target: Target, converter: Converter | None, real: str) -> dict[str, Any]:
    number = "{: .16e}" if real == "double" else "{: .8e}f"
    mean_delay, delays = _delays(target)
    return {
        "real": real,
        "f": "" if real == "double" else "f",
        "number": lambda value: number.format(value).strip(),
        "filters": _tables(filters, number),
        "factors": phase_factors(target) if target.conditions.phases == 3 else None,
        "dead_below": DEAD_BELOW / (converter.step if converter else 1),
        "mean_delay": mean_delay,
        "delays": delays,
        "turn_left": _turn_left(target),
    }


def _factor(value: float) -> str:
    """Write a positive constant as the two arguments of `scaled`: a factor of 30 bits, and a shift."""
    shift = min(30 - math.frexp(value)[1], 62)
    assert shift > 0, value
    return f"{round(value * 2**shift)}, {shift}"


def for_integers(bank: list[Filter], target: Target, converter: Converter, words: Words) -> dict[str, Any]:
    """The code's outputs are in counts of a code, in 2^-32 turns, in uHz and in uHz/s. Its times are in ns."""
    samples, each = word_lengths.samples_of(target, converter, words), word_lengths.one_phase(converter)
    h, g0, g1, g2 = rounded = [word_lengths.scaled(one, samples, words) for one in bank]
    own = word_lengths.scaled(bank[0], each, words)
    per_code = 1 << (_MAGNITUDE_BITS - converter.bits)
    cordic_gain = math.prod(math.hypot(1, 2.0**-k) for k in range(_CORDIC_STEPS))
    least_divisor = (DEAD_BELOW / 2 / converter.step * g0.scale) ** 2
    mean_delay, delays = _delays(target)
    rate, nominal = round(target.sampling_rate), target.rules.nominal_frequency

    def to_magnitude(phasor: ScaledFilter) -> str:
        return _factor(per_code / phasor.scale / cordic_gain)

    return {
        "words": words,
        "samples": samples,
        "filters": _tables([one.whole for one in rounded], "{:.0f}"),
        "own_filter": _tables([own.whole], "{:.0f}", "PHASE")[0],
        "shifts": [one.shift for one in rounded],
        "own_shift": own.shift,
        "largest_sum": max(one.largest_sum for one in (*rounded, *([own] if target.each_phase else []))),
        "per_code": per_code,
        "dead_below": round(DEAD_BELOW / converter.step * per_code),
        "least_divisor": max(round(least_divisor), 1 << _RATIO_BITS),
        "ratio_bits": _RATIO_BITS,
        "product_shift": _PRODUCT_SHIFT,
        "arctangents": [round(math.atan(2.0**-k) / math.tau * TURN) for k in range(_CORDIC_STEPS)],
        "to_magnitude": to_magnitude(h),
        "own_to_magnitude": to_magnitude(own),
        "to_frequency": _factor(1e6 * g0.scale / g1.scale / 2**_RATIO_BITS),
        "to_rocof": _factor(1e6 * math.tau * g0.scale / g2.scale / 2**_RATIO_BITS),
        "squares_to_rocof": _factor(2e-6 * math.tau * 2**_PRODUCT_SHIFT),
        "drift_to_angle": _factor(1e-15 * TURN * 2**_PRODUCT_SHIFT),
        "drift_to_frequency": _factor(1e-9 * 2**_PRODUCT_SHIFT),
        "samples_to_angle": _factor(TURN / rate),
        "slip_to_time": _factor(1e9 / rate / target.rules.reporting_rate),
        "mean_delay": round(1e9 * mean_delay),
        "delays": [round(1e9 * delay) for delay in delays],
        "delay_angles": [round(nominal * delay * TURN) % TURN for delay in delays],
        "turn_left": round(_turn_left(target) * TURN) % TURN,
    }
