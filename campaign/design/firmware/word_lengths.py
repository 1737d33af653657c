"""Choosing the word lengths and scales of the integer code, so that no input can overflow it.

Every sum is linear in the samples. So none of them, whole or partial, exceeds the largest sample that any codes can
give, times the sum of the weights' sizes. Each filter is scaled until that bound just fits its word.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from campaign.design.firmware.weights import Filter, phase_factors
from campaign.design.target import Target
from campaign.quantities import Complexes, Converter

OUTPUT_BITS = 29
"""The bits, besides the sign, of a filter's output. That leaves room for CORDIC to enlarge it 2.33 times, and its
square fits in 64 bits."""
_ROUNDING_SHARE = 0.5
"""A word length is worth testing if rounding the weights can take at most this share of a limit. That bound adds
up worst cases, so the suite often finds far less."""
_VECTOR_GAIN = 6
"""The space vector is formed this many times as large, so that its real part is 2 a - b - c, with no rounding."""
_FACTOR_BITS = 28


class Words(NamedTuple):
    """The word lengths of integer C code: the bits of a weight, of its product with a sample, and of their sum."""

    weight: int
    product: int
    sum: int

    def __str__(self) -> str:
        return f"integers, with weights of {self.weight} bits and sums of {self.sum}"


CHEAPEST_FIRST = (Words(16, 32, 32), Words(16, 32, 64), Words(32, 64, 64))


def _largest(bits: int) -> int:
    """Return the largest value that a signed integer of this many bits is allowed to hold."""
    return (1 << (min(bits, 63) - 1)) - 1  # 64 bits keep one to spare, since the bounds are computed in doubles


class ScaledFilter(NamedTuple):
    """A filter whose weights are scaled and rounded for integer code, with what is needed to undo the scaling."""

    whole: Filter
    """The filter with its weights as whole numbers."""
    largest_sum: int
    shift: int
    """The bits that are dropped from its sum."""
    scale: float
    """Its output over that of the exact filter, for the same samples."""


@dataclass(frozen=True)
class Samples:
    """The range and the scale of the integer samples that the C code's filters take as input."""

    largest: int
    """A bound on their modulus, for any codes."""
    gain: float
    """Their size over that of the exact space vector or sample, in codes."""
    factors: Complexes | None = None
    """For three phases, the whole numbers that multiply their codes, before `shift` bits are dropped."""
    shift: int = 0


def one_phase(converter: Converter) -> Samples:
    """Describe the filters' integer input for one phase, which is the converter's codes as they are."""
    return Samples(converter.mid_scale, 1)


def space_vector(target: Target, converter: Converter, words: Words) -> Samples:
    """Describe the filters' integer input for three phases, scaled to fit the word lengths.

    That input is the space vector: the one complex signal into which the three phases' converter codes are combined.
    """
    shift = max(1, min(words.product - 4 - converter.bits, _FACTOR_BITS))
    factors = np.round(_VECTOR_GAIN * phase_factors(target) * 2**shift)
    extreme_codes = np.array(list(product((-converter.mid_scale, converter.mid_scale), repeat=3)))
    return Samples(math.ceil(abs(extreme_codes @ factors).max() / 2**shift) + 1, _VECTOR_GAIN, factors, shift)


def scaled(exact: Filter, samples: Samples, words: Words) -> ScaledFilter:
    """Round a filter's weights at the largest scale at which no weight, product or sum can overflow.

    `samples` describes the filter's integer input, and `words` has the bits of a weight, a product and the sum.
    """

    def fill(weights: Complexes) -> float:
        """Return the largest share of its word that a weight, a product or the sum can take. Over 1, one overflows."""
        sizes = abs(weights)
        largest_pair = 2 * samples.largest
        weight_share = sizes.max() / _largest(words.weight)
        product_share = largest_pair * sizes.max() / _largest(words.product)
        sum_share = largest_pair * sizes.sum() / _largest(words.sum)
        return float(max(weight_share, product_share, sum_share))

    weights = np.concatenate(list(exact.parts.values()))
    scale = 1 / fill(weights)
    while fill(np.round(scale * weights)) > 1:
        scale *= 0.999
    whole = Filter(exact.meaning, {name: np.round(scale * part) for name, part in exact.parts.items()})
    largest_sum = math.ceil(2 * samples.largest * abs(np.round(scale * weights)).sum())
    shift = max(0, largest_sum.bit_length() - OUTPUT_BITS)
    return ScaledFilter(whole, largest_sum, shift, scale * samples.gain / 2**shift)


def samples_of(target: Target, converter: Converter, words: Words) -> Samples:
    """Describe the filters' integer input: the space vector of three phases, or the codes of one."""
    return space_vector(target, converter, words) if target.conditions.phases == 3 else one_phase(converter)


def worth_testing(bank: list[Filter], target: Target, converter: Converter) -> list[Words]:
    """List the word lengths to try for the integer C code of a `bank` of filters, the cheapest first.

    Word lengths at which rounding the weights would cost too much accuracy are skipped. The widest is always listed.
    """
    for first, words in enumerate(CHEAPEST_FIRST[:-1]):
        if _rounding_share(bank, target, samples_of(target, converter, words), words) < _ROUNDING_SHARE:
            return list(CHEAPEST_FIRST[first:])
    return [CHEAPEST_FIRST[-1]]


def _rounding_share(bank: list[Filter], target: Target, samples: Samples, words: Words) -> float:
    """Estimate the largest share of a steady-state limit on TVE, FE or RFE that rounding a bank's weights uses up.

    The estimate is to first order. It is infinite if a filter rounds to all zeros.
    """
    rules, rate = target.rules, target.sampling_rate
    span = rules.frequency_span
    fundamental = rules.nominal_frequency + np.linspace(-span, span, 9)
    harmonics = rules.nominal_frequency * np.arange(2, 14)
    waves = [(1.0, fundamental), (target.crosstalk, -fundamental), (rules.harmonic_level, np.r_[harmonics, -harmonics])]
    errors = []
    for exact in bank:
        rounded = scaled(exact, samples, words)
        if not rounded.largest_sum:
            return math.inf
        unit = samples.gain / (rounded.scale * 2**rounded.shift)
        gaps = []
        for level, frequencies in waves:
            difference = unit * rounded.whole.response(frequencies, rate) - exact.response(frequencies, rate)
            gaps.append(level * abs(difference).max())
        errors.append(sum(gaps) / math.sqrt(2))
    h, g0, g1, g2 = errors  # h gives the phasor, g1 / g0 the frequency, and g2 / g0 most of the ROCOF
    fe = g1 + span * g0
    shares = {"tve": 100 * h, "fe": fe, "rfe": 2 * math.pi * (g2 + 2 * span * fe)}
    return float(max(shares[metric] / limit for metric, limit in rules.steady_limits.items() if metric in shares))
