"""The distortion test: many harmonics at once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator

from campaign.keys import choose, to_number
from campaign.signals.waveforms import Signal, Tone
from campaign.standard.kind import Point
from campaign.standard.per_unit import if_per_cent
from campaign.standard.rules import Rules
from campaign.standard.stress import SteadyStress

Spectrum = tuple[tuple[int, float], ...]
"""Each harmonic's order and level (p.u.), in ascending order."""

_UP_TO_13 = {2: 0.02, 3: 0.05, 4: 0.01, 5: 0.06, 7: 0.05, 9: 0.015, 11: 0.035, 13: 0.03}
_ODD_FROM_15 = {15: 0.005, 17: 0.02, 19: 0.015, 21: 0.005, 23: 0.015, 25: 0.015}
PRESETS = {
    "nist": _UP_TO_13 | dict.fromkeys(range(6, 13, 2), 0.005),
    "en50160": _UP_TO_13 | _ODD_FROM_15 | dict.fromkeys(range(6, 25, 2), 0.005),
}
_HIGHEST_ORDER = 10_000
_MOST_HARMONICS = 200
_EXAMPLE = "a table of orders and levels, such as {3 = 0.05, 5 = 0.06}"


def _parse_order(key: object) -> int:
    text = str(key).strip()
    if not (text.isdecimal() and 2 <= int(text) <= _HIGHEST_ORDER):
        raise ValueError(f"{key!r:.60} is no order from 2 to {_HIGHEST_ORDER:,}; give {_EXAMPLE}")
    return int(text)


def _parse_level(order: int, value: object) -> float:
    if isinstance(value, Mapping):  # as TOML reads {2.5 = 0.1}
        raise ValueError(f"an order must be a whole number; give {_EXAMPLE}")
    try:
        level = to_number(value)
    except ValueError as error:
        raise ValueError(f"order {order}: {error}") from None
    if not 0 <= level < 1:
        way_out = if_per_cent(level) if 1 <= level < 100 else f"got {level:g}"
        raise ValueError(f"order {order}: its level is in p.u., from 0 to under 1; {way_out}")
    return level


def _preset_or_spectrum(given: object) -> str | Spectrum:
    """Validate the key `harmonics`, and return a preset's name, or ascending pairs of order and level (p.u.)."""
    if isinstance(given, str):
        return choose(given, list(PRESETS), {"en_50160": "en50160"})
    if not (isinstance(given, Mapping) and given):
        raise ValueError(f"give {' or '.join(PRESETS)}, or {_EXAMPLE}; got {given!r:.60}")
    if len(given) > _MOST_HARMONICS:
        raise ValueError(f"{len(given):,} harmonics exceed the limit of {_MOST_HARMONICS}; use fewer")
    levels: dict[int, float] = {}
    for key, value in given.items():
        if (order := _parse_order(key)) in levels:
            raise ValueError(f"order {order} is given twice; keep one")
        levels[order] = _parse_level(order, value)
    return tuple(sorted(levels.items()))


Harmonics = Annotated[str | Spectrum, BeforeValidator(_preset_or_spectrum)]
"""The value of a key `harmonics`: the name of a preset, or a spectrum."""


def spectrum_of(harmonics: str | Spectrum) -> Spectrum:
    """Return the harmonics as pairs of order and level (p.u.), in ascending order. A text is the name of a preset."""
    return tuple(sorted(PRESETS[harmonics].items())) if isinstance(harmonics, str) else harmonics


def spectrum_table(harmonics: str | Spectrum) -> dict[str, float]:
    """Return each harmonic's level (p.u.) by its order as text, as a store keeps them.

    `harmonics` may name a preset.
    """
    return {str(order): level for order, level in spectrum_of(harmonics)}


class Distortion(SteadyStress):
    """Many harmonics at once. No limits unless you give some.

    Each has an initial phase of its own, and follows the fundamental's frequency. In three phases, harmonic h is
    shifted by h times the phase's shift. The preset nist has orders 2 to 13 and a THD of 10.75 %, as in NIST's
    frequency calibration work. The preset en50160 has orders 2 to 25, each at its limit in EN 50160. That makes a
    THD of 11.3 %, where EN 50160 allows 8 %.
    """

    name = "distortion"
    axes: ClassVar = {"frequency": "Hz"}
    continuous = ("frequency",)

    harmonics: Harmonics = "nist"
    """nist, en50160, or levels (p.u.) by order, as in {3 = 0.05, 5 = 0.06}. A list makes a test of each."""

    @property
    def spectrum(self) -> Spectrum:
        return spectrum_of(self.harmonics)

    def settings(self) -> dict[str, Any]:
        """Return the keys that the results depend on, with a preset of harmonics given by its levels, not its name."""
        return super().settings() | {"harmonics": spectrum_table(self.harmonics)}

    def _tones(self, point: Point) -> tuple[Tone, ...]:
        return tuple(Tone(order * point["frequency"], level, order) for order, level in spectrum_of(self.harmonics))

    def harmonics_at(self, rules: Rules, point: Point) -> Sequence[Tone]:
        return self._tones(point)

    def signal(self, rules: Rules, point: Point) -> Signal:
        return replace(super().signal(rules, point), tones=self._tones(point))


def orders_text(harmonics: Sequence[Tone]) -> str:
    """Name the range of some harmonics' orders, as in "orders 3 to 7" or "order 5"."""
    orders = [tone.sequence for tone in harmonics]
    low, high = min(orders), max(orders)
    return f"orders {low:g} to {high:g}" if low < high else f"order {low:g}"
