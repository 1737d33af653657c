"""The long runs of a user's code, in which a clock or an angle that is never wrapped loses its precision."""

import math
from collections.abc import Sequence
from dataclasses import replace

from campaign.run.search.batches import LongTrial, WholeTrials
from campaign.run.search.cell import Cell
from campaign.run.search.linear_noise import search_trials
from campaign.spec.estimator import EstimatorSpec
from campaign.standard.band import Band
from campaign.standard.kind import Point
from campaign.standard.steady import Frequency

LONG_RUN = 600.0
"""The length of the long run at the highest frequency (s)."""
_SHARE_AT_THE_BOTTOM = 0.5
"""The length of the long run at the lowest frequency, as a share of that at the highest."""
_INSIDE_THE_END = math.sqrt(2) / 1000
"""The long runs' distance from the ends of the range, as a share of it."""
_MOST_SAMPLES = 32_000_000
"""This bounds a long run's memory, and shortens it above 53 kHz."""


def long_runs_of(estimator_spec: EstimatorSpec, cell: Cell, bands: Sequence[Band]) -> list[WholeTrials]:
    """For the frequency test, a long trial at the highest frequency and a shorter one at the lowest.

    At the highest, a clock or an angle that is never wrapped grows fastest. At the lowest, the angle runs backwards.
    Any code of the user's gets them, since state can hide in a global or a static variable.
    """
    if not isinstance(cell.test.kind, Frequency):
        return []
    low, high = _just_inside(bands[0], 0), _just_inside(bands[-1], 1)
    longest = min(LONG_RUN, math.floor(_MOST_SAMPLES / estimator_spec.sampling_rate))
    ends = [(high, longest)]
    if low["frequency"] != high["frequency"]:
        ends.append((low, _SHARE_AT_THE_BOTTOM * longest))
    runs = [search_trials(replace(cell, test=cell.test.lasting(seconds)), point, range(1)) for point, seconds in ends]
    code, is_window = estimator_spec.code, estimator_spec.parameters.get("form", "window") == "window"
    if code and is_window and code.hidden_state == "none" and not (code.keeps_state or cell.estimator.warm_up):
        return [LongTrial(**vars(run)) for run in runs]
    return runs


def _just_inside(band: Band, end: int) -> Point:
    """Return a point beside the band's low (0) or high (1) end. At a round frequency, the reports' angles repeat."""
    return band.at(dict.fromkeys(band.varying, end) | {"frequency": abs(end - _INSIDE_THE_END)})
