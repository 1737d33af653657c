"""Converting the units and references of a user's code to the runner's."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from campaign.estimators.interface import Setup
from campaign.formats.units import FREQUENCY_UNITS
from campaign.keys import Keys, Number, choose, one_of, plain, to_number
from campaign.plugins.code import EstimatorError
from campaign.plugins.outputs import ROLE_ALIASES, ROLES, SKIPPED
from campaign.quantities import CODES, Codes, Converter, Floats, Measurements

FULL_TURNS = {"radians": math.tau, "degrees": 360.0, "turns": 1.0}
"""A whole turn in each unit of angle."""


class Returned(NamedTuple):
    """The outputs of a user's code, still in its own units. Arrays have the shape (records, reports)."""

    phasor: tuple[Floats, Floats] | None
    polar: bool
    """Whether the phasor is magnitude and angle, or else real and imaginary part."""
    frequency: Floats | None
    rocof: Floats | None


def _to_scale(value: Any) -> float | str:
    """Validate the spec's key `scale`: a positive number, "codes" or "unsigned_codes". Raises ValueError."""
    if isinstance(value, str) and plain(value) in CODES:
        return plain(value)
    with suppress(ValueError):
        if 0 < (number := to_number(value)) < math.inf:
            return number
    raise ValueError(
        f'scale is a positive number, such as the RMS volts of 1 p.u., "codes" or "unsigned_codes"; got {value!r:.60}'
    )


def _to_roles(value: Any) -> list[str]:
    """Validate the spec's key `returns`, which says what each output of the code is, and normalize its spelling.

    It is a list, or a text with commas or spaces. An entry is a role such as "phasor", and may pick a column or a
    field, as in "phasor[3]".
    """
    names = re.findall(r"[^\s,]+", value) if isinstance(value, str) else value
    if not isinstance(names, list | tuple):
        raise ValueError(f'returns is a list such as ["magnitude", "angle", "frequency"]; got {value!r:.60}')
    roles = []
    picks = []
    for name in names:
        role, pick = _split_pick(name)
        roles.append(choose(role, [*ROLES, SKIPPED], ROLE_ALIASES))
        picks.append(pick)
    count = Counter(roles)
    scored_roles = set(roles) - {SKIPPED, "time"}
    if roles and not scored_roles and not any(picks):
        raise ValueError("returns names nothing to score; add phasor, magnitude and angle, frequency or rocof")
    if count["phasor"] and (count["magnitude"] or count["angle"]):
        raise ValueError('returns takes a phasor, or magnitude and angle; write "_" for the other')
    for role in ROLES:
        allowed_counts = (0, 1) if role == "time" else (0, 1, 3)
        if count[role] not in allowed_counts:
            raise ValueError(f'returns has {role} {count[role]} times; give it once or once per phase, and "_" to skip')
    return [f"{role}[{pick}]" if pick else role for role, pick in zip(roles, picks, strict=True)]


def _split_pick(name: Any) -> tuple[Any, str]:
    """Split an entry of `returns` into the quantity and the column or field that it picks.

    "phasor[3]" gives ("phasor", "3"), "phasor.value" gives ("phasor", "value"), and "phasor" gives ("phasor", "").
    """
    match = re.fullmatch(r"""(?a)\s*(\w+)(?:\[['"]?(\w+|:)['"]?\]|\.(\w+))\s*""", str(name))
    if not match:
        return name, ""
    role, in_brackets, after_dot = match.groups()
    return role, in_brackets or after_dot


def _to_counts(value: Any) -> Any:
    """Validate that the spec's key `counts` is a table, and give its keys their standard spelling."""
    if isinstance(value, Counts):
        return value
    if not isinstance(value, Mapping):
        raise ValueError(f"counts is a table such as {{angle = 65536, frequency = 1000}}; got {value!r:.60}")
    return {choose(name, list(Counts.model_fields), ROLE_ALIASES): count for name, count in value.items()}


_Count = Annotated[float, Field(gt=0, le=2**64), BeforeValidator(to_number)]


class Counts(Keys):
    """The scale factors of a user's code that returns integers: how many counts make one unit of each output."""

    magnitude: _Count = 1.0
    """Counts per p.u., volt or code, as scale has it. It also divides a phasor's real and imaginary part."""
    angle: _Count = 1.0
    """Counts per radian, degree or turn, as the convention's angle has it."""
    frequency: _Count = 1.0
    """Counts per Hz, or per the unit that the convention's frequency has."""
    rocof: _Count = 1.0
    """Counts per Hz/s, or per the unit that the convention's rocof has."""


class Convention(Keys):
    """The units and references of a user's code, as the spec's `convention` table gives them."""

    magnitude: Annotated[str, one_of("rms", "peak")] = "rms"
    """rms or peak."""
    phase_at: Annotated[str, one_of("centre", "start", "end", "clock", center="centre")] = "centre"
    """Where the angle is that of the signal: the window's centre, start or end. Or clock, for an angle
    against a nominal-frequency cosine that peaks at x's first sample, as demodulation gives."""
    angle: Annotated[str, one_of(*FULL_TURNS, rad="radians", deg="degrees")] = "radians"
    """radians, degrees or turns."""
    reference: Annotated[str, one_of("cosine", "sine", cos="cosine", sin="sine")] = "cosine"
    """The wave whose angle is zero: cosine or sine."""
    frequency: Annotated[
        str, one_of("absolute", "deviation", "deviation_mhz", "per_unit", "rad/s", "deviation_rad/s")
    ] = "absolute"
    """absolute (Hz), deviation (Hz from nominal), deviation_mhz, per_unit (of nominal), rad/s, or deviation_rad/s."""
    rocof: Annotated[str, one_of("Hz/s", "rad/s2", **{"rad/s^2": "rad/s2"})] = "Hz/s"
    """Hz/s or rad/s2."""
    delay: Annotated[Number, Field(ge=-1e6, le=1e6)] = 0.0
    """Samples by which the estimate lags the window's centre or, in the other forms, its own sample, its block's last
    sample, or its report."""
    samples: Annotated[str, one_of("column", "row")] = "column"
    """Whether MATLAB code gets each phase of x as a column or a row."""
    phases: Annotated[str, one_of("each", "together")] = "each"
    """each: the code runs on one phase at a time. together: it gets all three, and returns the positive sequence
    or three phasors."""
    scale: Annotated[float | Codes, BeforeValidator(_to_scale)] = 1.0
    """Multiplies the samples and divides the magnitude: the RMS volts of 1 p.u. Or codes, for the integers of the
    converter that adc_bits sets; or unsigned_codes, for the same from 0 up, with zero volts at 2^(adc_bits - 1)."""
    counts: Annotated[Counts, BeforeValidator(_to_counts)] = Field(default_factory=Counts)
    """The counts per unit of integer outputs, as a table such as {frequency = 1000}."""
    returns: Annotated[list[str], BeforeValidator(_to_roles)] = Field(default_factory=list)
    """What the outputs are, in order, from phasor, magnitude, angle, frequency, rocof, time and _ (one to skip).
    "phasor[3]" takes an output's column, counted from 0, and "phasor[name]" its field. Outputs that have these names
    need no list."""

    @property
    def roles(self) -> tuple[str, ...]:
        """What each output of the code is, such as "phasor" or "frequency", in the order of `returns`."""
        return tuple(_split_pick(name)[0] for name in self.returns)

    @property
    def picks(self) -> tuple[str, ...]:
        """The column or field that `returns` takes from each output, or "" for none. Empty if no output has one."""
        picks = tuple(_split_pick(name)[1] for name in self.returns)
        return picks if any(picks) else ()

    @property
    def takes_codes(self) -> bool:
        """Whether the code gets its samples as the integers of an analogue-to-digital converter."""
        return self.scale in CODES

    @property
    def full_turn(self) -> float:
        """The value that the code returns for an angle of a whole turn."""
        return FULL_TURNS[self.angle] * self.counts.angle

    def _converter(self, setup: Setup) -> Converter:
        """Return the setup's analogue-to-digital converter. Raises EstimatorError if the spec has none."""
        if setup.converter is None:
            problem = f'convention scale = "{self.scale}" needs a converter; give adc_bits in [acquisition]'
            raise EstimatorError(problem, "load")
        return setup.converter

    def per_unit(self, setup: Setup) -> float:
        """Return the number that the user's code gives as the magnitude of a signal of 1 p.u."""
        scale = 1 / self._converter(setup).step if isinstance(self.scale, str) else self.scale
        return scale * self.counts.magnitude

    def scaled(self, x: Floats, setup: Setup) -> Floats:
        """Convert samples from p.u. to the unit that the user's code takes, such as volts or a converter's integers."""
        if isinstance(self.scale, str):
            converter = self._converter(setup)
            codes = converter.codes(x)
            return codes + converter.mid_scale if self.scale == "unsigned_codes" else codes
        return x if self.scale == 1 else x * self.scale

    def translate(self, returned: Returned, setup: Setup, *, half_window: float, elapsed: Floats) -> Measurements:
        """Convert the code's outputs to the runner's units and references.

        `half_window` is the time (s) from the window's first sample to its centre. `elapsed` is the time (s) from the
        first sample that the code was given to the instant that each estimate describes.
        """
        frequency = None if returned.frequency is None else returned.frequency / self.counts.frequency
        rocof = None if returned.rocof is None else returned.rocof / self.counts.rocof
        if frequency is not None and self.frequency == "per_unit":
            frequency = frequency * setup.nominal_frequency
        elif frequency is not None:
            (unit,) = (unit for unit in FREQUENCY_UNITS if unit.convention == self.frequency)
            frequency = unit.to_hertz(frequency, setup.nominal_frequency)
        if rocof is not None and self.rocof == "rad/s2":
            rocof = rocof / (2 * np.pi)
        if returned.phasor is None:
            return Measurements(None, frequency, rocof)

        if returned.polar:
            magnitude, angle = returned.phasor
            radians = angle * (math.tau / self.full_turn)
            phasor = np.asarray(magnitude * np.exp(1j * radians), complex)
        elif self.full_turn != math.tau:
            key = "counts.angle" if self.angle == "radians" else f'angle = "{self.angle}"'
            raise EstimatorError(
                f"convention {key} does not apply to a complex phasor; "
                "return the pair (magnitude, angle) in its place, or take the key out",
                "load",
            )
        else:
            real, imaginary = returned.phasor
            phasor = real + 1j * imaginary
        if (per_unit := self.per_unit(setup)) != 1:
            phasor /= per_unit
        if self.magnitude == "peak":
            phasor /= math.sqrt(2)
        if self.reference == "sine":
            phasor *= -1j
        if self.phase_at == "clock":
            phasor *= np.exp(2j * np.pi * setup.nominal_frequency * elapsed)
        elif self.phase_at != "centre":
            seconds_to_centre = half_window if self.phase_at == "start" else -half_window
            signal_frequency = setup.nominal_frequency if frequency is None else frequency
            phasor *= np.exp(2j * np.pi * signal_frequency * seconds_to_centre)
        return Measurements(phasor, frequency, rocof)
