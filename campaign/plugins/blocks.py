"""Aligning blocks of samples so that one ends at each report, for code that takes `form = "block"`."""

from fractions import Fraction

_MOST_LENGTHS_SHOWN = 6


def samples_per_report(sampling_rate: float, reporting_rate: int) -> Fraction:
    """Return the interval between two reports in samples, as an exact fraction."""
    return Fraction(str(sampling_rate)) / reporting_rate


def aligned_lengths(sampling_rate: float, reporting_rate: int) -> list[int]:
    """List, in ascending order, the block lengths (samples) that divide the interval between two reports exactly."""
    interval = samples_per_report(sampling_rate, reporting_rate)
    if interval.denominator != 1:
        return []
    return [length for length in range(1, interval.numerator + 1) if interval.numerator % length == 0]


def alignment_problem(length: int, sampling_rate: float, reporting_rate: int) -> str:
    """Explain why blocks of `length` samples cannot end at each report, and what to change. Empty if they can."""
    interval = samples_per_report(sampling_rate, reporting_rate)
    if interval % length == 0:
        return ""
    ways_out = []
    if lengths := aligned_lengths(sampling_rate, reporting_rate):
        nearest = sorted(lengths, key=lambda other: abs(other - length))[:_MOST_LENGTHS_SHOWN]
        ways_out.append(f"a length that divides {interval} ({', '.join(map(str, sorted(nearest)))})")
    ways_out.append(f"a sampling_rate that is a multiple of {length * reporting_rate}")
    return (
        f"blocks of {length} samples cannot end at each report, since at {sampling_rate:g} samples/s and "
        f"{reporting_rate} frames/s reports are {float(interval):.6g} samples apart; use {', or '.join(ways_out)}. "
        'If the code times its own reports, call it block by block from a wrapper with form = "reports"'
    )


def samples_before(least: int, to_block_end: int, interval: int) -> int:
    """Return how many samples a record needs before its first report: `least`, rounded up to align the blocks.

    The code is fed consecutive blocks of samples. The block that gives the first report ends `to_block_end` samples
    after the report's own sample. By then the code must have had a whole number of reporting intervals, each of
    `interval` samples. Then code that counts its blocks, and reports on every fourth, say, reports at the right times.
    """
    samples_to_block_end = least + to_block_end + 1
    padding = -samples_to_block_end % interval
    return least + padding
