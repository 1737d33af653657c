"""Each configuration's colour and marker. They depend on its position in the store, so filters do not change them."""

from collections.abc import Iterable
from colorsys import hls_to_rgb
from typing import NamedTuple, Self

from campaign.signals.acquisition import Acquisition
from campaign.store.format.manifest import Manifest

_FIRST_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#000000", "#8c564b", "#7a52c7")
"""Okabe and Ito's colour-blind safe colours, and two more. Red is reserved for limits."""
_MARKERS = "os^vDP<>h"
_GOLDEN_SECTION = 0.381966
_LIGHTNESS = (0.32, 0.45, 0.58)
_PALEST, _PALING = 0.6, 0.7


class Style(NamedTuple):
    colour: str
    """The colour as #rrggbb."""
    marker: str
    """A Matplotlib marker, which distinguishes lines in black-and-white print."""


def numbered_style(number: int) -> Style:
    marker = _MARKERS[number % len(_MARKERS)]
    if number < len(_FIRST_COLOURS):
        return Style(_FIRST_COLOURS[number], marker)
    hue = 0.08 + 0.82 * (number * _GOLDEN_SECTION % 1)  # far from the previous hue, and never red
    channels = hls_to_rgb(hue, _LIGHTNESS[number % len(_LIGHTNESS)], 0.65)
    return Style("#" + "".join(f"{round(255 * channel):02x}" for channel in channels), marker)


class Palette:
    """Assigns a style to each estimator and acquisition."""

    def __init__(self, labels: Iterable[str], acquisitions: Iterable[Acquisition]) -> None:
        self._labels = {label: k for k, label in enumerate(dict.fromkeys(labels))}
        self._acquisitions = {acquisition: k for k, acquisition in enumerate(dict.fromkeys(acquisitions))}

    @classmethod
    def of(cls, manifest: Manifest) -> Self:
        groups = manifest.groups.values()
        labels = (placed.label for group in groups for placed in group.estimators)
        return cls(labels, (acquisition for group in groups for acquisition in group.acquisitions))

    def style(self, label: str, acquisition: Acquisition | None = None) -> Style:
        """Return the estimator's style. Each acquisition after the first has a paler colour and another marker."""
        position = 0 if acquisition is None else self._acquisitions[acquisition]
        number = self._labels[label]
        paler = _PALEST * (1 - _PALING**position)
        channels = bytes.fromhex(numbered_style(number).colour.removeprefix("#"))
        colour = bytes(round(channel + paler * (255 - channel)) for channel in channels)
        return Style(f"#{colour.hex()}", numbered_style(number + position).marker)
