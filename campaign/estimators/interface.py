"""The batched interface: an algorithm is configured once, then called on whole batches of records."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from campaign.errors import BadKeyError
from campaign.keys import Keys, Positive, Whole
from campaign.quantities import Complexes, Converter, Floats, Integers, Measurements, positive_sequence

MAX_WINDOW = 200_001
_MAX_COEFFICIENTS = 10_000_000

Cycles = Annotated[Positive, Field(le=200)]
Length = Annotated[Whole, Field(ge=3, le=MAX_WINDOW)]


@dataclass(frozen=True)
class Setup:
    """What an estimator may know of the campaign."""

    sampling_rate: float
    nominal_frequency: float
    reporting_rate: int
    standard: str = "2018"
    files: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    """The contents of the user's files that this estimator needs."""
    converter: Converter | None = None
    """What has quantised the samples, if anything."""

    def half_window(self, cycles: float) -> int:
        """Samples either side of the centre of a window of `cycles` nominal cycles."""
        half = round(cycles * self.sampling_rate / self.nominal_frequency / 2)
        if not 1 <= half <= MAX_WINDOW // 2:
            raise BadKeyError(
                "cycles",
                f"{cycles:g} cycles at {self.sampling_rate:g} samples/s make a window of {2 * half + 1:,}; "
                f"choose one of 3 to {MAX_WINDOW:,} samples",
            )
        return half

    def window_length(self, cycles: float | None, length: int | None) -> int:
        """The window in samples, for methods that take either key."""
        if cycles is not None and length is None:
            return 2 * self.half_window(cycles) + 1
        if length is not None and cycles is None:
            return length
        raise BadKeyError("cycles", "give the window as either cycles or length (in samples)")

    def times(self, half: int) -> Floats:
        """Seconds from the centre of each sample of an odd window."""
        return np.arange(-half, half + 1) / self.sampling_rate

    def centres(self, reports: range) -> Integers:
        """The sample nearest to each report."""
        exact = np.arange(reports.start, reports.stop) * self.sampling_rate / self.reporting_rate
        return np.floor(exact + 0.5 + 1e-9).astype(np.int64)


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """A configured algorithm."""

    estimate: Callable[[Floats, Integers], Measurements]
    """From samples of shape (trials, phases, samples) and each report's index into them, to measurements of
    shape (trials, reports). It must not change the samples."""
    before: int
    """Samples needed before a report's own."""
    after: int
    """Samples needed after a report's own."""
    warm_up: int = 0
    """Earlier reports to compute and throw away, for differences and other state."""
    offset: float = 0.0
    """Samples from a report's own to the instant that the estimate refers to."""
    window_length: int | None = None
    """Samples in the analysis window, if that is not all from `before` to `after`."""
    phasor_filter: Complexes | None = None
    """For a fixed filter, the weights of a window's samples that give the phasor."""
    trusted_latency: bool = False
    """Whether it can be known to read no further than `after`. If not, its latency is measured."""
    aligned_every: int | None = None
    """For a method that makes its own reports, at their exact instants: its samples begin at a report whose number
    is a multiple of this, and which therefore falls on a sample."""

    def samples(self, setup: Setup, reports: range) -> range:
        """The samples that it needs for these reports."""
        (first,) = setup.centres(range(reports.start - self.warm_up, reports.start - self.warm_up + 1))
        (last,) = setup.centres(reports[-1:])
        start = first - self.before
        if self.aligned_every:
            period = round(self.aligned_every * setup.sampling_rate / setup.reporting_rate)
            start -= start % period
        return range(start, last + self.after + 1)

    def instants(self, setup: Setup, reports: range) -> Floats:
        """The times (s) that its estimates refer to."""
        if self.aligned_every:
            return np.asarray(np.array(reports) / setup.reporting_rate + self.offset / setup.sampling_rate)
        return (setup.centres(reports) + self.offset) / setup.sampling_rate

    def run(self, setup: Setup, reports: range, x: Floats, first_sample: int) -> Measurements:
        """Estimate from records that begin at `first_sample`. The method sees only what it asked for."""
        own = self.samples(setup, reports)
        centres = setup.centres(range(reports.start - self.warm_up, reports.stop)) - own.start
        with np.errstate(all="ignore"):  # a dead input gives NaN, which is scored
            found = self.estimate(x[..., own.start - first_sample : own.stop - first_sample], centres)
        scored: list[Any] = []
        for name, values in zip(Measurements._fields, found, strict=True):
            if values is not None and np.shape(values) != (len(x), len(centres)):
                raise ValueError(f"{name} has the shape {np.shape(values)}, not {(len(x), len(centres))}")
            scored.append(None if values is None else values[:, self.warm_up :])
        return Measurements(*scored)


class Algorithm(Keys, ABC):
    """A method. The fields are its keys in an [[estimator]] table, and each is an axis."""

    list_keys: ClassVar[tuple[str, ...]] = ()
    """Keys whose single value is a list. For these a list of lists is an axis."""
    needs_three_phases: ClassVar[bool] = False
    """If so, a spec of one phase is refused."""

    @classmethod
    def revision(cls, standard: str) -> str:
        """Differs whenever the same keys give other numbers, so that a store never mixes the two."""
        return ""

    @abstractmethod
    def configure(self, setup: Setup) -> Estimator:
        """Do all the work that does not depend on the samples. Raise ValueError if the keys do not suit."""


def check_size(samples: int, filters: int) -> None:
    """Refuse a design that would not fit in a worker's memory."""
    if samples * filters > _MAX_COEFFICIENTS:
        raise BadKeyError(
            "cycles",
            f"{filters} filters of {samples:,} samples exceed the limit of {_MAX_COEFFICIENTS:,} coefficients; "
            "use fewer cycles or a lower sampling_rate",
        )


def join_phases(each: Measurements) -> Measurements:
    """Per-phase measurements of shape (trials, phases, reports) as one: positive sequence, and means."""
    phasor, frequency, rocof = each
    return Measurements(
        None if phasor is None else positive_sequence(phasor),
        None if frequency is None else frequency.mean(axis=-2, dtype=float),
        None if rocof is None else rocof.mean(axis=-2, dtype=float),
    )
