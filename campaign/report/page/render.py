"""The dashboard: one HTML file with its data and scripts inside, which needs no network."""

import math
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader

from campaign.quantities import Floats
from campaign.report.content import LEGEND, Report, Section
from campaign.report.curves import Curves, response_frequencies, responses, section_curves
from campaign.report.matrix import SHADES, explain, square
from campaign.report.page.facets import Facet, facet_values, facets_of, sort_values
from campaign.report.styles import Palette
from campaign.report.tables.csv_json import json_safe
from campaign.report.wording import remarks_heading, tightest_text, verdict_text
from campaign.signals.acquisition import DEFAULT_ADC_RANGE
from campaign.signals.butterworth import Butterworth
from campaign.store.reader import Store
from campaign.store.versions import own_versions

_POINTS_IN_ALL = 25_000
"""Each curve is thinned to this many points divided by the number of configurations, to bound the page."""
_BOKEH = ("bokeh.min.js", "bokeh-api.min.js")


def page(report: Report, store: Store, failures: list[str], narrowed_by: str = "") -> str:
    """`narrowed_by` is the options that left out part of the store."""
    environment = Environment(
        loader=PackageLoader("campaign.report.page"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    facets = facets_of(report.verdicts)
    most_points = min(1000, max(100, _POINTS_IN_ALL // len(report.verdicts)))
    return environment.get_template("page.html").render(
        report=report,
        failures=failures,
        narrowed_by=narrowed_by,
        facets=facets,
        conditions=_conditions(report),
        judged_with=own_versions()["pmu-campaign"],
        data=json_safe([_section_data(section, store, facets, most_points) for section in report.sections]),
        libraries=[(files("bokeh") / "server/static/js" / name).read_text("utf-8") for name in _BOKEH],
        square=square,
        remarks_heading=remarks_heading,
        verdict_text=verdict_text,
        tightest_text=tightest_text,
        shades=SHADES,
        legend=LEGEND,
    )


def _conditions(report: Report) -> dict[str, str]:
    """What holds for the whole campaign."""
    shared = report.sections[0].tests[0].conditions
    anti_alias = str(shared.anti_alias)
    if isinstance(shared.anti_alias, Butterworth):
        anti_alias = f"Butterworth of order {shared.anti_alias.order} at {shared.anti_alias.cutoff:g} Hz"
    default_range = f"{DEFAULT_ADC_RANGE:g} times the rated peak where there is a converter, else unlimited"
    return {
        "Standard": report.attrs["standard_name"],
        "Nominal frequency": f"{shared.nominal_frequency:g} Hz",
        "Phases": str(shared.phases),
        "Initial phases": shared.initial_phase,
        "Anti-alias filter": anti_alias,
        "Full scale": f"{shared.adc_range:g} times the rated peak" if shared.adc_range else default_range,
        "Seed": str(shared.seed),
    }


def _compact(values: Floats, digits: int = 4) -> list[Any]:
    """Rounded away from zero, so that no error is drawn smaller than it is."""
    with np.errstate(all="ignore"):
        scale = 10 ** (np.floor(np.log10(np.abs(values))) - digits + 1)
        rounded = np.where(
            np.isfinite(scale) & (scale > 0), np.sign(values) * np.ceil(np.abs(values) / scale - 1e-9) * scale, values
        )
    return [float(f"{value:.{digits}g}") for value in rounded.tolist()]


def _curves_data(curves: Curves) -> dict[str, Any]:
    return {
        "x": _compact(curves.x, 7),
        "xTitle": curves.x_title,
        "limitTitle": curves.limit_title,
        "timed": curves.timed,
        "configurations": curves.configurations,
        "panels": [
            {
                "title": panel.title,
                "limit": panel.limit,
                "worst": [_compact(row, 3) for row in panel.worst],
                "found": [_compact(row, 6) for row in panel.found],
                "median": [_compact(row, 2) for row in panel.median],
            }
            for panel in curves.panels
        ],
    }


def _section_data(section: Section, store: Store, facets: Sequence[Facet], most_points: int) -> dict[str, Any]:
    gains, palette = responses(store, section), Palette.of(store.manifest)
    shown = {group.name: {*group.kind.headline, *group.limits} for group in section.tests}
    curves = {curves.test: _curves_data(curves) for curves in section_curves(section, most_points)}
    return {
        "title": section.title,
        "tests": [{"name": name, "curves": curves.get(name)} for name in shown],
        "frequencies": response_frequencies(section).tolist(),
        "responses": [{"label": label, "gain": np.round(gain, 2).tolist()} for label, gain in gains.items()],
        "configurations": [
            {
                "name": verdict.name,
                "label": verdict.subject.label,
                "colour": palette.style(verdict.subject.label, verdict.subject.acquisition).colour,
                "facets": facet_values(verdict, facets),
                "sortValues": sort_values(verdict),
                "verdictText": verdict_text(verdict),
                "tightest": tightest_text(verdict),
                "outcomes": [square(verdict, name).verdict for name in shown],
                "verdict": verdict.verdict,
                "score": verdict.scores["max"],
                "latency": 1e3 * verdict.latency,
                "cpu": 1e6 * verdict.cpu_time,
                "words": [
                    [explain(row) for metric, row in verdict.by_test.get(name, {}).items() if metric in metrics]
                    for name, metrics in shown.items()
                ],
            }
            for verdict in section.verdicts
        ],
        "latencyLimit": 1e3 * section.rules.latency_limits.get("latency", math.nan),
    }
