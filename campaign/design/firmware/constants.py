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
"""A whole turn, in the counts of an integer angle."""
_MAGNITUDE_BITS = 28
"""The counts of an integer magnitude across the converter's range, as a power of two."""
_RATIO_BITS = 28
"""The fractional bits of the ratio of two filters' outputs."""
_PRODUCT_SHIFT = 24
"""The bits that are dropped from a product of two outputs before it is scaled."""
_CORDIC_STEPS = 24


class Table(NamedTuple):
    """A C array with the weights of a filter's even or odd part. Each of `pairs` is the text of one complex weight."""

    name: str
    meaning: str
    pairs: list[str]


def _tables(filters: list[Filter], number_format: str, stem: str = "FILTER") -> list[dict[str, Table]]:
    """Write each filter's weights as C arrays: one for its "even" (symmetric) part, and one for its "odd" part.

    Each number is written with `number_format`, and the arrays' names begin with `stem`.
    """
    tables_by_filter = []
    for index, folded in enumerate(filters):
        tables = {}
        for part, weights in folded.parts.items():
            pairs = []
            for weight in weights[::-1]:
                real = number_format.format(weight.real + 0.0)  # adding 0.0 turns -0.0 into 0.0
                imaginary = number_format.format(weight.imag + 0.0)
                pairs.append(f"{{{real}, {imaginary}}},")
            tables[part] = Table(f"{stem}_{index}_{part.upper()}", folded.meaning, pairs)
        tables_by_filter.append(tables)
    return tables_by_filter


def _delays(target: Target) -> tuple[float, list[float]]:
    """Return the mean of the phases' sampling delays, and the list of the delays themselves (s)."""
    delays = list(target.conditions.channel_delays[: target.conditions.phases])
    return fmean(delays), delays


def _turn_left(target: Target) -> float:
    """Return the angle, in turns, that the channel's sampling delay adds to the phasor, for the C code to remove.

    With three phases it is 0, because the factors that combine the phases already correct for their delays.
    """
    if target.conditions.phases != 1:
        return 0.0
    delay, _ = _delays(target)
    return target.rules.nominal_frequency * delay


def for_float(filters: list[Filter], target: Target, converter: Converter | None, real: str) -> dict[str, Any]:
    """Return the values that fill the C templates for floating-point code. `real` is "float" or "double".

    `converter` is the analogue-to-digital converter whose codes are the samples, or None if they are in p.u.
    """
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
    """Write a positive constant for integer C code as "factor, shift", meaning factor / 2^shift.

    The factor has 30 bits. The two are the arguments of the C function `scaled`.
    """
    shift = min(30 - math.frexp(value)[1], 62)
    assert shift > 0, value
    return f"{round(value * 2**shift)}, {shift}"


def for_integers(bank: list[Filter], target: Target, converter: Converter, words: Words) -> dict[str, Any]:
    """Return the values that fill the C templates for integer code: the rounded filters and their scale factors.

    `bank` has four filters: h for the phasor, and g0, g1 and g2 for the frequency and the ROCOF. `words` has the word
    lengths. The C code gives the magnitude in fractions of a converter's step, the angle in 2^-32 turns, the frequency
    in uHz and the ROCOF in uHz/s. Its times are in ns.
    """
    samples = word_lengths.samples_of(target, converter, words)
    rounded = [word_lengths.scaled(exact, samples, words) for exact in bank]
    h, g0, g1, g2 = rounded
    phase_filter = word_lengths.scaled(bank[0], word_lengths.one_phase(converter), words)
    in_use = [*rounded, phase_filter] if target.each_phase else rounded
    per_code = 1 << (_MAGNITUDE_BITS - converter.bits)
    cordic_gain = math.prod(math.hypot(1, 2.0**-k) for k in range(_CORDIC_STEPS))
    least_divisor = (DEAD_BELOW / 2 / converter.step * g0.scale) ** 2
    mean_delay, delays = _delays(target)
    rate, nominal = round(target.sampling_rate), target.rules.nominal_frequency

    def to_magnitude(phasor: ScaledFilter) -> str:
        """Write the C factor that turns the CORDIC modulus of a filter's output into counts of magnitude."""
        return _factor(per_code / phasor.scale / cordic_gain)

    return {
        "words": words,
        "samples": samples,
        "filters": _tables([scaled.whole for scaled in rounded], "{:.0f}"),
        "own_filter": _tables([phase_filter.whole], "{:.0f}", "PHASE")[0],
        "shifts": [scaled.shift for scaled in rounded],
        "own_shift": phase_filter.shift,
        "largest_sum": max(scaled.largest_sum for scaled in in_use),
        "per_code": per_code,
        "dead_below": round(DEAD_BELOW / converter.step * per_code),
        "least_divisor": max(round(least_divisor), 1 << _RATIO_BITS),
        "ratio_bits": _RATIO_BITS,
        "product_shift": _PRODUCT_SHIFT,
        "arctangents": [round(math.atan(2.0**-k) / math.tau * TURN) for k in range(_CORDIC_STEPS)],
        "to_magnitude": to_magnitude(h),
        "own_to_magnitude": to_magnitude(phase_filter),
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
