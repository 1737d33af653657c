"""From a signal to samples: anti-alias filter, sampling clock, noise and converter, in that order."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from campaign.keys import NumberOrInfinity, plain
from campaign.quantities import Converter, Floats
from campaign.signals.butterworth import Butterworth
from campaign.signals.channel_delay import ChannelDelay
from campaign.signals.filtered import Filtered, FilteredModulation, FilteredStretches
from campaign.signals.filtered_pieces import FilteredFormula, FilteredRecording
from campaign.signals.formula import Formula
from campaign.signals.fundamentals import Modulated, Piecewise, Recorded, Steady
from campaign.signals.hardware import Hardware
from campaign.signals.instants import Grid, Jittered, Skewed
from campaign.signals.streams import Streams
from campaign.signals.synthesis import SteadySynthesizer, Synthesizer, synthesizer
from campaign.signals.waveforms import Phases, Signal, Tone

DEFAULT_ADC_RANGE = 1.25
_STREAMS_PER_RUN = 4
"""One for the clock, and one for each phase's noise. Raising it would change stored results, so any further random
quantity takes a stream number below -1."""
_NOISE_SAMPLES = 2**16
"""Short records get their noise together, up to this many samples, which stay in the processor's cache."""


@dataclass(frozen=True, kw_only=True)
class AcquisitionAxis:
    """The declaration of a key of [acquisition] that can be swept. Specs, stores and reports all follow it."""

    default: float
    """The ideal value, which has no effect. Stores and baselines that predate the axis are read with it."""
    accepts: Any
    """The annotated type that validates one value in a spec."""
    help: str
    title: str
    unit: str
    label: str
    """A value's text in a configuration's name, with {} for the number."""
    ideal_label: str = ""
    """The default's text, where it has one of its own."""
    random: bool = False
    """Whether any other value than the default makes a trial's samples differ at random."""
    usual: tuple[float, float] = (-math.inf, math.inf)
    """A value outside this range, other than the default, may be a slip of units."""
    unit_advice: str = ""

    def text(self, value: float) -> str:
        """Return the text that stands for a value of this axis in a configuration's name, such as "60dB"."""
        return self.ideal_label if value == self.default and self.ideal_label else self.label.format(f"{value:.10g}")


def _axis(**declaration: Any) -> Any:
    """Make a dataclass field that declares an acquisition axis. The keywords are the fields of `AcquisitionAxis`."""
    axis = AcquisitionAxis(**declaration)
    return field(default=axis.default, metadata={"axis": axis})


def _tolerance(*, title: str, unit: str, usual: tuple[float, float], most: float, advice: str, meaning: str) -> Any:
    """Make a dataclass field that declares a tolerance: each trial draws a hardware error within plus and minus it.

    A value over `most` is refused, and one outside `usual` may be a slip of units. Both get the `advice`.
    `meaning` is the key's help.
    """

    def checked(value: float) -> float:
        if value > most:
            raise ValueError(f"it is in {unit}, and at most {most:g}; {advice}")
        return value

    return _axis(
        default=0.0,
        accepts=Annotated[NumberOrInfinity, Field(ge=0), AfterValidator(checked)],
        help=f"Tolerance ({unit}): {meaning}.",
        title=title,
        unit=unit,
        label=title.replace(" ", "_") + "={}" + unit.removesuffix("p.u."),
        usual=usual,
        unit_advice=advice,
    )


def _ideal_as_inf(value: Any) -> Any:
    """Read the words "ideal" and "none" in a spec as infinity, and leave any other value as it is."""
    return math.inf if isinstance(value, str) and plain(value) in ("ideal", "none") else value


def _check_adc_bits(value: float) -> float:
    if value != math.inf and not (value.is_integer() and 2 <= value <= 48):
        raise ValueError(f"it must be a whole number from 2 to 48, or inf for no converter; got {value:g}")
    return value


@dataclass(frozen=True, repr=False)
class Acquisition:
    """The imperfections with which a signal is sampled: noise, quantisation, jitter and hardware tolerances.

    Each field is an axis that a spec can sweep. To add one, append a field here and apply it in `Sampler`.
    """

    snr_db: float = _axis(
        default=math.inf,
        accepts=Annotated[NumberOrInfinity, Field(ge=-100), BeforeValidator(_ideal_as_inf)],
        help="White noise, against the rated fundamental's RMS (dB).",
        title="SNR",
        unit="dB",
        label="{}dB",
        ideal_label="noiseless",
        random=True,
    )
    adc_bits: float = _axis(
        default=math.inf,
        accepts=Annotated[NumberOrInfinity, AfterValidator(_check_adc_bits), BeforeValidator(_ideal_as_inf)],
        help="Resolution of the converter.",
        title="ADC resolution",
        unit="bits",
        label="{}-bit",
        ideal_label="no ADC",
    )
    jitter: float = _axis(
        default=0.0,
        accepts=Annotated[NumberOrInfinity, Field(ge=0, le=0.01)],
        help="White jitter of the sampling clock (RMS seconds).",
        title="jitter",
        unit="s",
        label="jitter={}s",
        random=True,
    )
    clock_offset: float = _tolerance(
        title="clock offset",
        unit="s",
        usual=(0, 2e-4),
        most=0.01,
        advice="for 1 microsecond, write 1e-6",
        meaning="every sample is taken this much late",
    )
    clock_drift: float = _tolerance(
        title="clock drift",
        unit="ppm",
        usual=(1e-3, 1e3),
        most=1e4,
        advice="for 50 in a million, write 50",
        meaning="the clock runs this much fast, and is corrected each second",
    )
    channel_gain: float = _tolerance(
        title="channel gain",
        unit="p.u.",
        usual=(0, 0.03),
        most=0.9,
        advice="for 0.5 %, write 0.005",
        meaning="each phase's gain is 1 plus its own draw",
    )
    channel_phase: float = _tolerance(
        title="channel phase",
        unit="rad",
        usual=(0, 0.03),
        most=1,
        advice="for 0.1 degree, write 0.00175",
        meaning="each phase is delayed by its own draw, as an angle at the nominal frequency",
    )
    channel_offset: float = _tolerance(
        title="channel offset",
        unit="p.u.",
        usual=(0, 0.03),
        most=0.9,
        advice="for 0.1 % of the rated peak, write 0.001",
        meaning="each phase gains a constant of its own draw, as a share of the rated peak",
    )

    @property
    def non_ideal(self) -> dict[str, float]:
        """The settings that differ from ideal sampling, by the name of their axis."""
        values = {name: getattr(self, name) for name in ACQUISITION_AXES}
        return {name: value for name, value in values.items() if value != ACQUISITION_AXES[name].default}

    @property
    def tolerances(self) -> dict[str, float]:
        """The tolerances of the clock and the channels that are not 0."""
        widths = {name: getattr(self, name) for name in Hardware._fields}
        return {name: width for name, width in widths.items() if width}

    def contains(self, other: "Acquisition") -> bool:
        """Tell whether `other` is the same as this acquisition, except that some hardware tolerances are narrower.

        Any hardware within its tolerances is then within these too. The result is False if the two are equal.
        """
        if self == other:
            return False
        for name in ACQUISITION_AXES:
            ours, theirs = getattr(self, name), getattr(other, name)
            is_tolerance = name in Hardware._fields
            is_covered = ours >= theirs if is_tolerance else ours == theirs
            if not is_covered:
                return False
        return True

    @property
    def is_noisy(self) -> bool:
        """Whether there is noise or jitter, so that two trials with the same initial phases and hardware differ."""
        return any(ACQUISITION_AXES[name].random for name in self.non_ideal)

    def __repr__(self) -> str:
        """Show the axes of the first release, and any later axis that is not at its default.

        The other axes are left out because stored fingerprints of devices' scores hash this text.
        """
        names = dict.fromkeys([*ORIGINAL_AXES, *self.non_ideal])
        return f"Acquisition({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"


ACQUISITION_AXES: dict[str, AcquisitionAxis] = {one.name: one.metadata["axis"] for one in fields(Acquisition)}
ORIGINAL_AXES = ("snr_db", "adc_bits", "jitter")
"""The axes of the first release, which every store and summary has. This list never grows."""
ADDED_AXES = tuple(name for name in ACQUISITION_AXES if name not in ORIGINAL_AXES)


def added_axes_last(columns: Iterable[str]) -> list[str]:
    """Sort a table's column names so that the acquisition axes of later releases come last, before "settings".

    The columns of the first release then keep their places.
    """
    return sorted(columns, key=lambda name: (name == "settings", name in ADDED_AXES))


@dataclass(frozen=True)
class Conditions:
    """The conditions that hold for a whole campaign. Changing one changes every stored number."""

    seed: int = 1
    nominal_frequency: float = 50.0
    phases: int = 1
    initial_phase: Literal["random", "zero"] = "random"
    anti_alias: Literal["ideal", "none"] | Butterworth = "ideal"
    adc_range: float | None = None
    """Full scale in rated peaks. None: the default with a converter, and no clipping without one."""
    channel_delay: ChannelDelay | None = None
    """None if every phase is sampled on time."""

    @property
    def channel_delays(self) -> tuple[float, ...]:
        """For each phase, how late it is sampled (s)."""
        delay = self.channel_delay
        return ((delay.a, delay.b, delay.c) if delay else (0.0, 0.0, 0.0))[: self.phases]

    @property
    def butterworth(self) -> Butterworth | None:
        """The anti-alias filter if it is a Butterworth filter, and else None."""
        return self.anti_alias if isinstance(self.anti_alias, Butterworth) else None

    def drops(self, tone: Tone, sampling_rate: float) -> bool:
        """Tell whether an ideal anti-alias filter removes a tone, as it does at or above the Nyquist frequency."""
        return self.anti_alias == "ideal" and tone.frequency >= sampling_rate / 2

    def filtered(self, signal: Signal) -> Filtered | None:
        """Return a signal's fundamental as it leaves the Butterworth anti-alias filter, or None with no such filter."""
        design = self.butterworth
        if design is None:
            return None
        fundamental, nominal = signal.fundamental, signal.nominal_frequency
        if isinstance(fundamental, Piecewise):
            return FilteredStretches(design, fundamental, nominal)
        assert not signal.scalings, "only a piecewise fundamental can be filtered with scalings"
        if isinstance(fundamental, Modulated):
            return FilteredModulation(design, fundamental, nominal)
        if isinstance(fundamental, Formula):
            return FilteredFormula(design, fundamental, nominal)
        assert isinstance(fundamental, Recorded)
        return FilteredRecording(design, fundamental, nominal)

    def clips_at(self, acquisition: Acquisition) -> float | None:
        """Return the level at which samples clip, as a multiple of the rated peak, or None if nothing clips."""
        return self.adc_range or (DEFAULT_ADC_RANGE if math.isfinite(acquisition.adc_bits) else None)

    def converter(self, acquisition: Acquisition) -> Converter | None:
        """Return the ADC's number of bits and its step (p.u.), or None if the samples are not quantised."""
        if not math.isfinite(acquisition.adc_bits):
            return None
        bits = int(acquisition.adc_bits)
        return Converter(bits, math.sqrt(2) * (self.adc_range or DEFAULT_ADC_RANGE) / 2 ** (bits - 1))

    def hardware(
        self, acquisition: Acquisition, point: Mapping[str, float], sampling_rate: float, trial: int
    ) -> Hardware:
        """Draw the errors of the clock and the channels for one trial of a test point, within their tolerances."""
        return Hardware.drawn(acquisition.tolerances, self.phases, Streams(self.seed, point, sampling_rate), trial)

    def initial_phases(self, streams: Streams, trials: Sequence[int], tones: int = 1) -> Phases:
        """Return each trial's initial phases (rad) of the fundamental, the modulation and at least one tone.

        They are random, unless the campaign asks for zeros.
        """
        tones = max(1, tones)
        if self.initial_phase == "zero":
            return Phases.of(np.zeros((len(trials), 2 + tones)))
        return streams.phases(trials, tones)


class Sampler:
    """A maker of one signal's samples in any trial, through the anti-alias filter, clock, noise and converter.

    Sample n is taken at t = n / sampling_rate, give or take the jitter and tolerances.

    Each phase takes it later by its channel's delay.
    `run` tells apart the records of one trial, such as the shifts of a step test: each has its own noise.
    `hardware` replaces what the trials would draw within the tolerances.
    """

    def __init__(
        self,
        signal: Signal,
        conditions: Conditions,
        acquisition: Acquisition,
        *,
        sampling_rate: float,
        samples: range,
        streams: Streams,
        run: int = 0,
        hardware: Hardware | None = None,
    ) -> None:
        """Prepare to take the samples of `signal` whose numbers are in `samples`, at `sampling_rate` samples/s.

        `streams` gives the random numbers. `run` is the signal's index among those of one trial, each of which gets its
        own noise. If `hardware` is given, it replaces the clock's and channels' errors that each trial would draw.
        """
        signal.fundamental.check(samples.start / sampling_rate, samples.stop / sampling_rate)
        self._hardware = hardware
        self._tolerances = {} if hardware and hardware.is_ideal else acquisition.tolerances
        self._is_skewed = bool(self._tolerances or conditions.channel_delay)
        """Whether hardware errors or channel delays affect the samples."""
        self._signal = signal
        self._conditions = conditions
        self._acquisition = acquisition
        self._samples = samples
        self._streams = streams
        self._clock_stream = run * _STREAMS_PER_RUN
        self._filter = conditions.filtered(signal)
        self._kept_tones = [k for k, tone in enumerate(signal.tones) if not conditions.drops(tone, sampling_rate)]
        """The positions of the interfering tones that an ideal anti-alias filter does not remove."""
        if len(self._kept_tones) < len(signal.tones):
            self._signal = replace(signal, tones=tuple(signal.tones[k] for k in self._kept_tones))
        self._grid = Grid(samples, sampling_rate)
        self._synthesizer = synthesizer(self._signal, self._filter, self._grid)

    def records(self, trials: Sequence[int], phases: Phases) -> Floats:
        """Return the samples (p.u.) of these trials, in the shape (trials, phases, samples).

        `phases` has the initial phase angles, with a row for each trial.
        """
        x = np.empty((len(trials), self._conditions.phases, len(self._samples)))
        phases = Phases(self._signal.initial_angle(phases), phases.modulation, phases.tone[:, self._kept_tones])
        draws_hardware = self._tolerances and not self._hardware
        if draws_hardware or self._acquisition.jitter:  # then each trial has sampling instants of its own
            for row, trial in enumerate(trials):
                one_row = slice(row, row + 1)
                t = self._jittered_times(trial)
                if self._is_skewed:
                    self._write_through_hardware(self._hardware_in(trial), x[one_row], phases.rows(one_row), t)
                else:
                    self._synthesizer_at(t).write(x[one_row], phases.rows(one_row))
        elif self._is_skewed:
            hardware = self._hardware or Hardware.ideal(self._conditions.phases)
            self._write_through_hardware(hardware, x, phases, t=None)
        else:
            self._synthesizer.write(x, phases)
        self._add_noise(x, trials)
        convert(x, self._conditions, self._acquisition)
        return x

    def _jittered_times(self, trial: int) -> Floats | None:
        """Return a trial's sampling instants (s) with their random jitter, or None if there is no jitter."""
        jitter = self._acquisition.jitter
        if not jitter:
            return None
        clock_stream = range(self._clock_stream, self._clock_stream + 1)
        timing_errors = self._streams.normal([trial], clock_stream, self._samples, jitter)[0, 0]
        return np.asarray(self._grid.t + timing_errors)

    def _synthesizer_at(self, t: Floats | None) -> Synthesizer | SteadySynthesizer:
        """Return a synthesizer of the signal at the times `t` (s), or with None at the evenly spaced instants."""
        if t is None:
            return self._synthesizer
        instants = Skewed(t) if self._is_skewed else Jittered(t)
        return Synthesizer(self._signal, self._filter, instants)

    def _hardware_in(self, trial: int) -> Hardware:
        """Return a trial's errors of the clock and the channels: those that were given, or else a random draw."""
        return self._hardware or Hardware.drawn(self._tolerances, self._conditions.phases, self._streams, trial)

    def _write_through_hardware(self, hardware: Hardware, x: Floats, phases: Phases, t: Floats | None) -> None:
        """Fill `x`, of shape (trials, phases, samples), with the signal as imperfect hardware samples it.

        `hardware` has the errors of the clock and the channels. `t` has the sampling instants (s), if they jitter.
        """
        signal, channels = self._signal, self._conditions.phases
        lateness = hardware.lateness(signal.nominal_frequency, self._conditions.channel_delays)
        if hardware.clock_drift[0]:
            t = hardware.drifted(self._grid.t) + (0 if t is None else t - self._grid.t)
        if isinstance(signal.fundamental, Steady) and not (signal.offsets or signal.scalings):
            waves = self._synthesizer_at(t)
            frequency = signal.nominal_frequency + signal.fundamental.deviation
            tone_frequencies = np.array([tone.frequency for tone in signal.tones])
            for channel, late in enumerate(lateness):  # a delay only turns a steady tone
                turn = 2 * math.pi * late
                turned = Phases(
                    phases.fundamental + turn * frequency, phases.modulation, phases.tone + turn * tone_frequencies
                )
                waves.write(x[:, channel : channel + 1], turned, channel)
        else:
            if t is None:
                t = self._grid.t
            together = channels if len(set(lateness)) == 1 else 1  # phases that are equally late share their instants
            for channel in range(0, channels, together):
                self._synthesizer_at(t + lateness[channel]).write(x[:, channel : channel + together], phases, channel)
        for channel in range(channels):
            hardware.apply_gain_and_offset(x[:, channel], channel)

    def _add_noise(self, x: Floats, trials: Sequence[int]) -> None:
        """Add each trial's white Gaussian noise to `x`, of shape (trials, phases, samples), in place."""
        noise_rms = 10 ** (-self._acquisition.snr_db / 20)
        if not noise_rms:
            return
        streams = range(self._clock_stream + 1, self._clock_stream + 1 + x.shape[1])
        trials_at_once = max(1, _NOISE_SAMPLES // (len(streams) * len(self._samples)))
        for first in range(0, len(trials), trials_at_once):
            rows = slice(first, first + trials_at_once)
            x[rows] += self._streams.normal(trials[rows], streams, self._samples, noise_rms)


def convert(x: Floats, conditions: Conditions, acquisition: Acquisition) -> None:
    """Quantise and clip the samples `x` (p.u.) in place, as a mid-tread ADC with two's complement codes does.

    With a range but no number of bits, only clip them.
    """
    full_scale = math.sqrt(2) * (conditions.adc_range or DEFAULT_ADC_RANGE)
    if math.isfinite(acquisition.adc_bits):
        half = 2 ** (acquisition.adc_bits - 1)
        x *= half / full_scale
        np.clip(np.rint(x, out=x), -half, half - 1, out=x)
        x *= full_scale / half
    elif conditions.adc_range:
        np.clip(x, -full_scale, full_scale, out=x)
