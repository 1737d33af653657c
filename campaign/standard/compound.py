"""Compound tests: a kind of test with a background, or with axes that the standard's does not have.

Each combination of added keys is a kind of its own, with a name of its own. So no compound test can be taken for a
part of the standard's suite.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from campaign.signals.waveforms import Tone
from campaign.standard.background import Background
from campaign.standard.distortion import Spectrum
from campaign.standard.kind import Kind, Point, Scenario
from campaign.standard.rules import Limits, Rules

BACKGROUND = "background"


class Compound(Kind):
    """A mix-in that makes a test a compound one: it adds any background to the signal, and drops the limits.

    `compound_kind` makes a class whose bases are this mix-in and then the underlying kind of test.
    """

    beyond_standard = True
    may_have_large_errors = True
    is_clean_tone = has_steady_rocof = False
    sweeps_frequency_range = gets_angle_wrapping = gets_long_runs = False

    background: Background | None = None

    def limits(self, rules: Rules) -> Limits:
        return {}

    def settings(self) -> dict[str, Any]:
        return super().settings() | ({BACKGROUND: self.background.settings()} if self.background else {})

    @property
    def spectrum(self) -> Spectrum:
        return super().spectrum + (self.background.spectrum if self.background else ())

    def scenario(self, rules: Rules, point: Point) -> Scenario:
        """Return the underlying test's signals and reports at a point, with the background added to each signal."""
        plain = self._without_background(rules, point)
        if not self.background:
            return plain
        highest = super().highest_frequency(rules, point)
        return replace(plain, runs=[self.background.added_to(signal, highest) for signal in plain.runs])

    def _without_background(self, rules: Rules, point: Point) -> Scenario:
        return super().scenario(rules, point)  # type: ignore[safe-super]

    def harmonics_at(self, rules: Rules, point: Point) -> Sequence[Tone]:
        """List the harmonics in the signal at a point: the underlying test's, and those of the background."""
        tests_harmonics = super().harmonics_at(rules, point)
        if not (self.background and self.background.spectrum):
            return tests_harmonics
        signal = self._without_background(rules, point).runs[0]
        return [*tests_harmonics, *self.background.harmonics_of(signal, super().highest_frequency(rules, point))]

    def highest_frequency(self, rules: Rules, point: Point) -> float:
        interferer = self.background.interferer if self.background else None
        return max(super().highest_frequency(rules, point), interferer or 0.0)


def compound_kind(base: type[Kind], added_keys: Sequence[str]) -> type[Kind]:
    """Create the class of a compound test: the kind `base` with further keys, each "background" or the name of an axis.

    Its name joins them with plus signs, as in "ramp+background".
    """
    axes = {key: base.optional_axes.get(key, "") for key in added_keys if key != BACKGROUND}
    attributes = {
        "name": "+".join([base.name, *added_keys]),
        "axes": base.axes | axes,
        "continuous": (*base.continuous, *(axis for axis in axes if axis in base.optional_axes)),
        "model_config": {"use_attribute_docstrings": False},  # this class has no source to read them from
        "__module__": __name__,
    }
    return type(f"Compound{base.__name__}", (Compound, base), attributes)
