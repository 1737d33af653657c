"""The background of a compound test: what is added to its signal, and is no part of its truth."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

from pydantic import model_validator

from campaign.errors import suggest
from campaign.keys import Keys, Positive, is_range, plain
from campaign.signals.waveforms import Offset, Signal, Tone
from campaign.standard.distortion import Harmonics, Spectrum, spectrum_of, spectrum_table
from campaign.standard.steady import Level
from campaign.standard.stress import OffsetLevel, TimeConstant

_EXAMPLE = "{harmonics = {3 = 0.05}, interferer = 31, level = 0.02, offset = 0.01}"


class Background(Keys):
    """What a test's `background` adds to its signal. Each tone has a random initial phase.

    The harmonics are steady multiples of the carrier in the steady tests, the modulations, the steps in magnitude and
    phase, and the dip. In other tests they follow the fundamental: harmonic h has h times its angle.
    """

    harmonics: Harmonics | None = None
    """nist, en50160, or levels (p.u.) by order, as in {3 = 0.05, 5 = 0.06}."""
    interferer: Positive | None = None
    """Frequency of an interfering tone (Hz)."""
    level: Level = 0.1
    """RMS magnitude of the interfering tone (p.u.)."""
    offset: OffsetLevel | None = None
    """An offset in the first phase, as a share of the fundamental's peak (p.u.)."""
    time_constant: TimeConstant = math.inf
    """Time constant (s) with which the offset decays from t = 0, the first report. With inf it is constant."""

    @model_validator(mode="before")
    @classmethod
    def _has_one_value_for_each_key(cls, given: object) -> dict[str, object]:
        """Check that a `background` is a table of known keys with one value each, and normalize their spelling."""
        if not isinstance(given, Mapping):
            raise ValueError(f"give a table, such as {_EXAMPLE}; got {given!r:.60}")
        table = {plain(str(key)): value for key, value in given.items()}
        for key, value in table.items():
            if key not in cls.model_fields:
                raise ValueError(f"{key}: unknown key; {suggest(key, cls.model_fields)}")
            if isinstance(value, list | tuple) or is_range(value):
                raise ValueError(
                    f"{key}: it takes one value; a list of tables, as in [{{...}}, {{...}}], tries several"
                )
        return table

    @model_validator(mode="after")
    def _adds_something(self) -> Self:
        """Refuse a background that adds nothing, or has a `level` or `time_constant` with nothing to apply to."""
        for key, needed in (("level", "interferer"), ("time_constant", "offset")):
            if key in self.model_fields_set and getattr(self, needed) is None:
                raise ValueError(f"{key}: it applies only to the {needed}; give {needed} too")
        if not self.settings():
            raise ValueError(f"it adds nothing; give some keys, as in {_EXAMPLE}, or leave it out")
        return self

    @property
    def spectrum(self) -> Spectrum:
        return spectrum_of(self.harmonics or ())

    def settings(self) -> dict[str, Any]:
        """Return the background's keys that have an effect, for storing.

        A preset of harmonics is given by its levels, not its name.
        """
        settings: dict[str, Any] = {"harmonics": spectrum_table(self.harmonics)} if self.harmonics else {}
        if self.interferer:
            settings |= {"interferer": self.interferer, "level": self.level}
        if self.offset is not None:
            settings["offset"] = self.offset
        if self.time_constant < math.inf:
            settings["time_constant"] = self.time_constant
        return settings

    def harmonics_of(self, signal: Signal, highest_frequency: float) -> tuple[Tone, ...]:
        """Return the background's harmonics as tones to add to `signal`.

        If the signal's frequency is steady, or swings about a steady value, they are multiples of that value. Otherwise
        they follow the fundamental, and each tone's `frequency` is its order times `highest_frequency` (Hz), the most
        that the fundamental reaches.
        """
        carrier = signal.fundamental.carrier
        frequency = highest_frequency if carrier is None else signal.nominal_frequency + carrier
        return tuple(Tone(order * frequency, level, order, follows=carrier is None) for order, level in self.spectrum)

    def added_to(self, signal: Signal, highest_frequency: float) -> Signal:
        """Return `signal` with the background's harmonics, interferer and offset added.

        `highest_frequency` (Hz) is the most that the signal's fundamental reaches.
        """
        tones = [*signal.tones, *self.harmonics_of(signal, highest_frequency)]
        offsets = list(signal.offsets)
        if self.interferer:
            tones.append(Tone(self.interferer, self.level))
        if self.offset is not None:
            offsets.append(Offset(self.offset, self.time_constant))
        return replace(signal, tones=tuple(tones), offsets=tuple(offsets))
