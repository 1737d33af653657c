"""The curves of worst error and of the filters' gains, in the form that the page's scripts plot."""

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
    """Round errors to three significant digits, but never across the limit, just as a report's tables do.

    `value_text` is too slow for every point of every curve, so it gets only those near the limit.
    """
    rounded = [float(f"{value:.3g}") for value in values.tolist()]
    for index in np.flatnonzero(np.abs(values - limit) <= _NEAR_THE_LIMIT * limit):
        rounded[index] = float(value_text(values[index], limit))
    return rounded


def _rounded_x(values: Floats) -> list[float]:
    """Round x values to five significant digits, with which reports name a point."""
    return [float(f"{value:.5g}") for value in np.round(values, 12).tolist()]


def envelopes_data(section: Section, most_points: int) -> dict[str, dict[str, Any]]:
    """Return the page's curves of worst and median error for each test of a section, by the test's name."""
    return {curves.test: _curves(section, curves) for curves in section_curves(section, most_points)}


def _curves(section: Section, curves: Curves) -> dict[str, Any]:
    return {
        "x": _rounded_x(curves.x),
        "xTitle": curves.x_title,
        "thinned": curves.thinned,
        "limitTitle": curves.limit_title,
        "panels": [_panel(section, curves, panel) for panel in curves.panels],
    }


def _panel(section: Section, curves: Curves, panel: Panel) -> dict[str, Any]:
    """Return one error's curves for the page, keyed by each configuration's position in the section.

    A configuration that was skipped, or does not give the quantity, has no curve.
    """
    found_at = _rounded_x(panel.found_at)
    found = as_in_the_tables(panel.found_values, panel.limit)
    drawn = {}
    for index, position in enumerate(curves.configurations):
        row = section.verdicts[position].by_test[curves.test][panel.metric]
        if row.provided and entry(row).verdict != "skipped":
            drawn[position] = {
                "worst": as_in_the_tables(panel.worst[index], panel.limit),
                "median": as_in_the_tables(panel.median[index], panel.limit),
                "foundAt": found_at[index],
                "found": found[index],
            }
    metric = METRICS[panel.metric]
    unit, _ = shown_unit(metric.unit)
    return {
        "metric": metric.title,
        "unit": unit,
        "limit": panel.limit,
        "limitText": limit_text(round(panel.limit, 12)),
        "curves": drawn,
    }


def gains_data(store: Store, section: Section) -> dict[str, Any]:
    """Return the page's data for the frequency responses of a section's fixed filters: Hz, and gains in dB."""
    gains = [{"label": label, "gain": np.round(gain, 1).tolist()} for label, gain in responses(store, section).items()]
    return {"frequencies": _rounded_x(response_frequencies(section)), "filters": gains}
