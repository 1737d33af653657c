"""Each configuration's colour and marker. They depend on its position in the store, so filters do not change them."""

import math
from collections.abc import Iterable, Sequence
from colorsys import hls_to_rgb
from itertools import combinations
from typing import NamedTuple, Self

from campaign.signals.acquisition import Acquisition
from campaign.store.format.manifest import Manifest

_FIRST_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#000000", "#8c564b", "#7a52c7")
"""Okabe and Ito's colour-blind safe colours, and two more. Red is reserved for limits."""
_MARKERS = "os^vDP<>h"
_GOLDEN_SECTION = 0.381966
_LIGHTNESS = (0.32, 0.45, 0.58)
_LEAST_DISTANCE = 120
"""Two colours look alike if they are closer than this in red, green and blue, each from 0 to 255."""


class Style(NamedTuple):
    colour: str
    """The colour as #rrggbb."""
    marker: str
    """A Matplotlib marker, which distinguishes lines in black-and-white print."""


def numbered_style(number: int) -> Style:
    """Return the colour and marker for a figure's line with the given number, counted from 0."""
    marker = _MARKERS[number % len(_MARKERS)]
    if number < len(_FIRST_COLOURS):
        return Style(_FIRST_COLOURS[number], marker)
    hue = 0.08 + 0.82 * (number * _GOLDEN_SECTION % 1)  # far from the previous hue, and never red
    channels = hls_to_rgb(hue, _LIGHTNESS[number % len(_LIGHTNESS)], 0.65)
    return Style("#" + "".join(f"{round(255 * channel):02x}" for channel in channels), marker)


def told_apart(styles: Sequence[Style]) -> list[Style]:
    """Return styles that can be told apart in one figure: those given, or a fresh set if any two look alike."""
    for first, second in combinations(styles, 2):
        distance = math.dist(bytes.fromhex(first.colour[1:]), bytes.fromhex(second.colour[1:]))
        are_chosen_to_differ = first.colour in _FIRST_COLOURS and second.colour in _FIRST_COLOURS
        if first.marker == second.marker or (distance < _LEAST_DISTANCE and not are_chosen_to_differ):
            return [numbered_style(number) for number in range(len(styles))]
    return list(styles)


class Palette:
    """Gives each pair of estimator and acquisition a colour and a marker, from their order in the given lists."""

    def __init__(self, labels: Iterable[str], acquisitions: Iterable[Acquisition]) -> None:
        """Number the distinct estimators' `labels` and `acquisitions` in order. The two numbers decide a style."""
        self._labels = {label: position for position, label in enumerate(dict.fromkeys(labels))}
        self._acquisitions = {acquisition: position for position, acquisition in enumerate(dict.fromkeys(acquisitions))}

    @classmethod
    def of(cls, manifest: Manifest) -> Self:
        """Make the palette for all estimators and acquisitions in a store's manifest."""
        labels = []
        acquisitions = []
        for group in manifest.groups.values():
            labels += [estimator.label for estimator in group.estimators]
            acquisitions += group.acquisitions
        return cls(labels, acquisitions)

    def style(self, label: str, acquisition: Acquisition | None = None) -> Style:
        """Return the style of the estimator with this label under an acquisition, by default the first acquisition."""
        position = 0 if acquisition is None else self._acquisitions[acquisition]
        return numbered_style(self._labels[label] * len(self._acquisitions) + position)
