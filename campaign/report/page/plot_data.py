"""The envelopes and the filters' gains, as the page's plots take them."""

from typing import Any

import numpy as np

from campaign.quantities import Floats
from campaign.report.content import Section, entry
from campaign.report.curves import Curves, Panel, response_frequencies, responses, section_curves
from campaign.report.wording import limit_text, shown_unit, value_text
from campaign.standard.metrics import METRICS
from campaign.store.reader import Store

_NEAR_THE_LIMIT = 0.02


def as_in_the_tables(values: Floats, limit: float) -> list[float]:
    """Round errors as the tables do: to three digits, and never across the limit.

    `value_text` is too slow for every point of every curve, so it gets only those near the limit.
    """
    rounded = [float(f"{value:.3g}") for value in values.tolist()]
    for index in np.flatnonzero(np.abs(values - limit) <= _NEAR_THE_LIMIT * limit):
        rounded[index] = float(value_text(values[index], limit))
    return rounded


def _places(values: Floats) -> list[float]:
    """Round places on an axis to the five digits with which reports name a point."""
    return [float(f"{value:.5g}") for value in np.round(values, 12).tolist()]


def envelopes_data(section: Section, most_points: int) -> dict[str, dict[str, Any]]:
    """Return each test's envelopes, by the test's name."""
    return {curves.test: _curves(section, curves) for curves in section_curves(section, most_points)}


def _curves(section: Section, curves: Curves) -> dict[str, Any]:
    return {
        "x": _places(curves.x),
        "xTitle": curves.x_title,
        "thinned": curves.thinned,
        "limitTitle": curves.limit_title,
        "panels": [_panel(section, curves, panel) for panel in curves.panels],
    }


def _panel(section: Section, curves: Curves, panel: Panel) -> dict[str, Any]:
    """Return one error's curves, by each configuration's position. Where the tables give no number, there is none."""
    found_at, found = _places(panel.found[:, 0]), as_in_the_tables(panel.found[:, 1], panel.limit)
    drawn = {}
    for k, position in enumerate(curves.configurations):
        row = section.verdicts[position].by_test[curves.test][panel.metric]
        if row.provided and entry(row).verdict != "skipped":
            drawn[position] = {
                "worst": as_in_the_tables(panel.worst[k], panel.limit),
                "median": as_in_the_tables(panel.median[k], panel.limit),
                "foundAt": found_at[k],
                "found": found[k],
            }
    metric = METRICS[panel.metric]
    return {
        "metric": metric.title,
        "unit": shown_unit(metric.unit)[0],
        "limit": panel.limit,
        "limitText": limit_text(round(panel.limit, 12)),
        "curves": drawn,
    }


def gains_data(store: Store, section: Section) -> dict[str, Any]:
    gains = [{"label": label, "gain": np.round(gain, 1).tolist()} for label, gain in responses(store, section).items()]
    return {"frequencies": _places(response_frequencies(section)), "filters": gains}
