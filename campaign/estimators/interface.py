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
    """The campaign's settings that `Algorithm.configure` is given.

    Parameters
    ----------
    sampling_rate : float
        Samples per second.
    nominal_frequency : float
        50 or 60 (Hz).
    reporting_rate : int
        Reports per second.
    standard : str, optional
        The edition of the standard: "2011", "2014" or "2018".
    files : dict, optional
        By name, the bytes of the user's files that the estimator needs.
    converter : Converter, optional
        The converter that quantised the samples, if there is one, with its ``bits`` and its ``step`` (p.u.).

    Examples
    --------
    >>> import campaign
    >>> setup = campaign.Setup(sampling_rate=1600, nominal_frequency=50, reporting_rate=50)
    >>> setup.half_window(cycles=4)
    64
    >>> setup.centres(range(3)).tolist()
    [0, 32, 64]
    """

    sampling_rate: float
    nominal_frequency: float
    reporting_rate: int
    standard: str = "2018"
    files: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    converter: Converter | None = None

    def half_window(self, cycles: float) -> int:
        """Return the number of samples on each side of the centre of a window of `cycles` nominal cycles."""
        half = round(cycles * self.sampling_rate / self.nominal_frequency / 2)
        if not 1 <= half <= MAX_WINDOW // 2:
            raise BadKeyError(
                "cycles",
                f"{cycles:g} cycles at {self.sampling_rate:g} samples/s make a window of {2 * half + 1:,}; "
                f"choose one of 3 to {MAX_WINDOW:,} samples",
            )
        return half

    def window_length(self, cycles: float | None, length: int | None) -> int:
        """Return the samples in a window that is given either in nominal `cycles` or as a `length`, but not both."""
        if cycles is not None and length is None:
            return 2 * self.half_window(cycles) + 1
        if length is not None and cycles is None:
            return length
        raise BadKeyError("cycles", "give the window as either cycles or length (in samples)")

    def times(self, half: int) -> Floats:
        """Return the time (s) of each sample of a window of 2 * half + 1, relative to the window's centre."""
        return np.arange(-half, half + 1) / self.sampling_rate

    def tags(self, reports: range) -> Floats:
        """Return the time tags of these report numbers, counted in samples. A tag may fall between two samples."""
        return np.arange(reports.start, reports.stop) * self.sampling_rate / self.reporting_rate

    def centres(self, reports: range) -> Integers:
        """Return the number of the sample that is nearest to each report's time tag."""
        return np.floor(self.tags(reports) + 0.5 + 1e-9).astype(np.int64)


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """A configured algorithm: the function that estimates, and the samples that it needs around each report.

    Parameters
    ----------
    estimate : callable
        ``estimate(x, centres)`` gets samples (p.u.) of shape (trials, phases, samples), and the index of each
        report's sample along the last axis. It returns `Measurements` of shape (trials, reports), and must not
        change ``x``.
    before, after : int
        The samples that it needs before and after a report's own sample.
    warm_up : int, optional
        The number of earlier reports to compute and throw away, for differences and other state.
    offset : float, optional
        The samples from a report's own sample to the instant that its estimate refers to.
    window_length : int, optional
        The samples in the analysis window, if that is shorter than the span from `before` to `after`.
    phasor_filter : numpy.ndarray, optional
        For a fixed filter, the complex weights of a window's samples that give the phasor.
    trusted_latency : bool, optional
        Whether the estimator is known to read no further than `after`. If not, its latency is measured.
    aligned_every : int, optional
        For a method that times its own reports, at their exact instants. Its input then begins at a report whose
        number is a multiple of this value, so that the report falls on a sample.
    batch_trials : int, optional
        The trials that it should get in one call, where there are that many and they fit in memory. Raise it for a
        method that loops over the samples, and so takes about as long for many trials as for one.

    See Also
    --------
    Algorithm : Its ``configure`` returns one of these.

    Examples
    --------
    >>> import numpy as np
    >>> import campaign
    >>> def estimate(x, centres):
    ...     return campaign.Measurements(None, np.full((len(x), len(centres)), 50.0), None)
    >>> estimator = campaign.Estimator(estimate=estimate, before=8, after=8)
    >>> estimator.samples(campaign.Setup(800, 50, 50), reports=range(3))
    range(-8, 41)
    """

    estimate: Callable[[Floats, Integers], Measurements]
    before: int
    after: int
    warm_up: int = 0
    offset: float = 0.0
    window_length: int | None = None
    phasor_filter: Complexes | None = None
    trusted_latency: bool = False
    aligned_every: int | None = None
    batch_trials: int = 1

    def samples(self, setup: Setup, reports: range) -> range:
        """Return the numbers of the samples that the estimator needs for these reports, warm-up included."""
        first_report = reports.start - self.warm_up
        (first,) = setup.centres(range(first_report, first_report + 1))
        (last,) = setup.centres(reports[-1:])
        start = first - self.before
        if self.aligned_every:
            period = round(self.aligned_every * setup.sampling_rate / setup.reporting_rate)
            start -= start % period
        return range(start, last + self.after + 1)

    def instants(self, setup: Setup, reports: range) -> Floats:
        """Return the times (s) that the estimates for these reports refer to."""
        if self.aligned_every:
            return np.asarray(np.array(reports) / setup.reporting_rate + self.offset / setup.sampling_rate)
        return (setup.centres(reports) + self.offset) / setup.sampling_rate

    def run(self, setup: Setup, reports: range, x: Floats, first_sample: int) -> Measurements:
        """Return the estimates for these reports, from records `x` whose first sample has the number `first_sample`.

        `estimate` gets only the samples that it needs, and its warm-up reports are dropped.
        """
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
    """The base class of estimation methods that work on all trials and reports at once.

    Each field of a subclass is a key of an ``[[estimator]]`` table, and can be an axis. A subclass defines `configure`.

    Examples
    --------
    A Hann-windowed DFT of the first phase:

    >>> import numpy as np
    >>> import campaign
    >>> class MyDft(campaign.Algorithm):
    ...     cycles: float = 2
    ...
    ...     def configure(self, setup):
    ...         half = setup.half_window(self.cycles)
    ...         carrier = np.exp(-2j * np.pi * setup.nominal_frequency * setup.times(half))
    ...         weights = np.sqrt(2) * np.hanning(2 * half + 1) * carrier / half
    ...
    ...         def estimate(x, centres):
    ...             windows = x[:, 0, centres[:, None] + np.arange(-half, half + 1)]
    ...             return campaign.Measurements(windows @ weights, None, None)
    ...
    ...         return campaign.Estimator(estimate=estimate, before=half, after=half)
    >>> wave = campaign.waveform({"kind": "frequency", "frequency": 50}, sampling_rate=800)
    >>> reports = campaign.estimate(wave, {"algorithm": MyDft, "cycles": 4})
    >>> float(reports["tve"].max()) < 1e-9
    True
    """

    list_keys: ClassVar[tuple[str, ...]] = ()
    """Keys whose single value is a list. For these a list of lists is an axis."""
    needs_three_phases: ClassVar[bool] = False
    """Whether a single-phase spec is refused."""

    @classmethod
    def revision(cls, standard: str) -> str:
        """Return a tag that changes whenever the same keys give other numbers, so that a store never mixes them."""
        return ""

    @classmethod
    def unintended_use(cls, *, phases: int, samples_per_cycle: float, noisy: bool) -> list[str]:
        """Say, in sentences, how these conditions differ from those that the method is meant for."""
        return []

    @abstractmethod
    def configure(self, setup: Setup) -> Estimator:
        """Do all the work that does not depend on the samples, such as designing the filters.

        Parameters
        ----------
        setup : Setup
            The sampling rate and the campaign's other settings.

        Returns
        -------
        Estimator
            The function that estimates, and the samples that it needs.

        Raises
        ------
        ValueError
            If the values of the keys cannot be used. The user sees its message as an error in the spec.
        """


def check_size(samples: int, filters: int) -> None:
    """Raise BadKeyError if this many `filters`, each `samples` long, would not fit in a worker's memory."""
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
