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

MIN_WINDOW, MAX_WINDOW = 3, 200_001
_MAX_COEFFICIENTS = 10_000_000

Cycles = Annotated[Positive, Field(le=200)]
Length = Annotated[Whole, Field(ge=MIN_WINDOW, le=MAX_WINDOW)]


@dataclass(frozen=True)
class Setup:
    """The campaign's settings that an algorithm is configured with."""

    sampling_rate: float
    nominal_frequency: float
    reporting_rate: int
    standard: str = "2018"
    files: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    """The contents of the user's files that this estimator needs."""
    converter: Converter | None = None
    """The converter that quantised the samples, if there is one."""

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
        """The time (s) of each sample of an odd window, relative to the window's centre."""
        return np.arange(-half, half + 1) / self.sampling_rate

    def tags(self, reports: range) -> Floats:
        """Each report's time tag, counted in samples. It is no whole number if the tag falls between two."""
        return np.arange(reports.start, reports.stop) * self.sampling_rate / self.reporting_rate

    def centres(self, reports: range) -> Integers:
        """The sample nearest to each report."""
        return np.floor(self.tags(reports) + 0.5 + 1e-9).astype(np.int64)


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """A configured algorithm."""

    estimate: Callable[[Floats, Integers], Measurements]
    """Takes samples of shape (trials, phases, samples) and each report's sample index. Returns measurements of
    shape (trials, reports). It must not change the samples."""
    before: int
    """Samples needed before the report's sample."""
    after: int
    """Samples needed after the report's sample."""
    warm_up: int = 0
    """Earlier reports to compute and throw away, for differences and other state."""
    offset: float = 0.0
    """Samples from the report's sample to the instant that the estimate refers to."""
    window_length: int | None = None
    """Samples in the analysis window, if it is shorter than the span from `before` to `after`."""
    phasor_filter: Complexes | None = None
    """For a fixed filter, the weights of a window's samples that give the phasor."""
    trusted_latency: bool = False
    """Whether the estimator is known to read no further than `after`. If not, its latency is measured."""
    aligned_every: int | None = None
    """Set for a method that times its own reports, at their exact instants. Its input then begins at a report whose
    number is a multiple of this value, so that the report falls on a sample."""
    batch_trials: int = 1
    """The trials that it should get in one call, where there are that many and they fit in memory. Raise it for a
    method that loops over the samples, and so takes about as long for many trials as for one."""

    def samples(self, setup: Setup, reports: range) -> range:
        """The sample numbers that the estimator needs for these reports."""
        (first,) = setup.centres(range(reports.start - self.warm_up, reports.start - self.warm_up + 1))
        (last,) = setup.centres(reports[-1:])
        start = first - self.before
        if self.aligned_every:
            period = round(self.aligned_every * setup.sampling_rate / setup.reporting_rate)
            start -= start % period
        return range(start, last + self.after + 1)

    def instants(self, setup: Setup, reports: range) -> Floats:
        """The times (s) that the estimates for these reports refer to."""
        if self.aligned_every:
            return np.asarray(np.array(reports) / setup.reporting_rate + self.offset / setup.sampling_rate)
        return (setup.centres(reports) + self.offset) / setup.sampling_rate

    def run(self, setup: Setup, reports: range, x: Floats, first_sample: int) -> Measurements:
        """Estimate from records that begin at `first_sample`. `estimate` gets only the samples that it needs."""
        needed = self.samples(setup, reports)
        centres = setup.centres(range(reports.start - self.warm_up, reports.stop)) - needed.start
        with np.errstate(all="ignore"):  # an all-zero input gives NaN, which is scored
            found = self.estimate(x[..., needed.start - first_sample : needed.stop - first_sample], centres)
        scored: list[Any] = []
        for name, values in zip(Measurements._fields, found, strict=True):
            if values is not None and np.shape(values) != (len(x), len(centres)):
                raise ValueError(f"{name} has the shape {np.shape(values)}, not {(len(x), len(centres))}")
            scored.append(None if values is None else values[:, self.warm_up :])
        return Measurements(*scored)


class Algorithm(Keys, ABC):
    """The base class of estimation methods. Each field is a key of an [[estimator]] table, and can be an axis."""

    list_keys: ClassVar[tuple[str, ...]] = ()
    """Keys whose single value is a list. For these a list of lists is an axis."""
    needs_three_phases: ClassVar[bool] = False
    """Whether a single-phase spec is refused."""

    @classmethod
    def revision(cls, standard: str) -> str:
        """A tag that changes whenever the same keys give different numbers, so that a store never mixes them."""
        return ""

    @classmethod
    def unintended_use(cls, *, phases: int, samples_per_cycle: float, noisy: bool) -> list[str]:
        """Say, in sentences, how these conditions differ from those that the method is meant for."""
        return []

    @abstractmethod
    def configure(self, setup: Setup) -> Estimator:
        """Do all the work that does not depend on the samples. Raise ValueError for unusable key values."""


def check_size(samples: int, filters: int) -> None:
    """Refuse a design that would not fit in a worker's memory."""
    if samples * filters > _MAX_COEFFICIENTS:
        raise BadKeyError(
            "cycles",
            f"{filters} filters of {samples:,} samples exceed the limit of {_MAX_COEFFICIENTS:,} coefficients; "
            "use fewer cycles or a lower sampling_rate",
        )


def join_phases(each: Measurements) -> Measurements:
    """Combine measurements of shape (trials, phases, reports): positive-sequence phasor, mean frequency and ROCOF."""
    phasor, frequency, rocof = each
    return Measurements(
        None if phasor is None else positive_sequence(phasor),
        None if frequency is None else frequency.mean(axis=-2, dtype=float),
        None if rocof is None else rocof.mean(axis=-2, dtype=float),
    )
