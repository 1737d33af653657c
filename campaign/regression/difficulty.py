"""Detecting that a test was made easier without a change of its limits. A comparison counts that as a regression."""

import json
from collections.abc import Mapping
from typing import Any

from campaign.signals.acquisition import ACQUISITION_AXES, Acquisition
from campaign.standard.metrics import MAIN_ERRORS, METRICS

Settings = Mapping[str, Any]
"""What `GroupResults.test_settings` gives."""

_EASIER_IF_GREATER = {"exclusion": "longer exclusion"}
_EASIER_IF_LESS = {"shifts": "fewer shifts", "processing_time": "shorter processing_time"}
_HARDER_CHANGES = {"initial_phase": ("zero", "random"), "phases": (3, 1), "anti_alias": ("ideal", "none")}
"""For settings that have no order, the one change that cannot make a test easier."""
_BEAR_ON_LATENCY = ("channel_delay",)
"""The conditions that bear on every metric, and not only on those of a trial."""
_COMPARED_APART = ("duration", "scored", "thresholds")
_SAME = 1e-9


def easier_settings(old: Settings, new: Settings, metric: str) -> str:
    """Say how a test's new settings make it easier for a metric than the old ones, or may do so. Return "" if not."""
    if _has_looser_thresholds(old, new, metric):
        return "looser thresholds"
    if _is_shorter(old, new):
        return "shorter duration"
    for key in {**old, **new}:
        before, after = old.get(key), new.get(key)
        if key in _COMPARED_APART or before == after:
            continue
        if key in _EASIER_IF_GREATER:
            if (after or 0) > (before or 0) + _SAME:
                return _EASIER_IF_GREATER[key]
        elif key in _EASIER_IF_LESS:
            if (after or 0) < (before or 0) - _SAME:
                return _EASIER_IF_LESS[key]
        else:
            is_harder = (before, after) == _HARDER_CHANGES.get(key)
            if key in _BEAR_ON_LATENCY or (METRICS[metric].depends_on_trial and not is_harder):
                return f"{key} has changed"
    return ""


def _has_looser_thresholds(old: Settings, new: Settings, metric: str) -> bool:
    """Tell whether the new settings raise an error threshold against which a time metric is measured.

    Settling and recovery times depend on every threshold. A response time depends only on that of its own error.
    """
    pairs = zip(MAIN_ERRORS, old.get("thresholds", ()), new.get("thresholds", ()), strict=False)
    looser = [error for error, before, after in pairs if after > before]
    if metric in ("settling_time", "recovery_time"):
        return bool(looser)
    return any(metric == f"{error}_response_time" for error in looser)


def _is_shorter(old: Settings, new: Settings) -> bool:
    """Tell whether a test's `duration` setting has changed so that less of its signal is scored.

    The scored lengths are compared, because the default duration differs between points.
    """
    pairs = zip(old.get("scored", ()), new.get("scored", ()), strict=False)
    return old.get("duration") != new.get("duration") and any(after < before - _SAME for before, after in pairs)


def smaller_tolerance(old: Acquisition, new: Acquisition) -> str:
    """Name a hardware tolerance that is smaller in the new acquisition, as in "smaller clock offset", or return ""."""
    for name, width in old.tolerances.items():
        if getattr(new, name) < width * (1 - 1e-5):  # a spreadsheet may have rounded the old one
            return f"smaller {ACQUISITION_AXES[name].title}"
    return ""


def parse_settings(text: str) -> Settings:
    """Parse a test's settings from the JSON text in a summary's cell. Raises ValueError if it holds anything else."""
    settings = json.loads(" ".join(text.split()))  # a spreadsheet may have saved other kinds of space
    if not isinstance(settings, dict):
        raise ValueError("no table")
    for key in ("scored", "thresholds"):
        values = settings.get(key, [])
        if not (isinstance(values, list) and all(isinstance(value, int | float) for value in values)):
            raise ValueError(key)
    if not all(isinstance(settings.get(key, 0), int | float) for key in (*_EASIER_IF_GREATER, *_EASIER_IF_LESS)):
        raise ValueError("no number")
    return settings
