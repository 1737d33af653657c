"""Remarks for firmware that may be right on its own board, but looks faulty because this program cannot imitate it."""

from collections.abc import Iterator, Sequence

from campaign.check.probe import CodeMistake, Probe


def remarks_on(probe: Probe, mistakes: Sequence[CodeMistake]) -> Iterator[str]:
    """Yield a remark for each limitation of this program that could explain the mistakes which no key fixes.

    For example, C code is always compiled with a 32-bit int.
    """
    kinds = {mistake.kind for mistake in mistakes if not mistake.fixed}
    if kinds & {"spikes", "unexplained"} and probe.language.fills_an_array:
        yield "If it is written for a 16-bit int, it may be right: here int has 32 bits. Use int16_t, and cast to it."
    if "unexplained" in kinds and probe.has_memory and probe.form in ("window", "sample", "block"):
        yield "If it steers its sampling clock, it may be right, but cannot be tested: here the sampling rate is fixed."
