"""The dashboard: one HTML file with its data and scripts inside, which needs no network."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader

from campaign.judge.verdicts import Verdict, tightest
from campaign.quantities import Floats
from campaign.report.content import LEGEND, Report, Section
from campaign.report.curves import Curves, response_frequencies, responses, section_curves
from campaign.report.matrix import SHADES, explain, square
from campaign.report.styles import Palette
from campaign.report.tables.csv_json import json_safe
from campaign.report.wording import (
    BEST_FIRST,
    NO_LIMITS,
    channel_delay_text,
    remarks_heading,
    tightest_text,
    verdict_text,
)
from campaign.signals.acquisition import DEFAULT_ADC_RANGE
from campaign.signals.butterworth import Butterworth
from campaign.spec.labels import acquisition_label, show
from campaign.store.format.coordinates import ESTIMATOR_AXES, RENAMED
from campaign.store.reader import Store
from campaign.store.versions import own_versions

Value = str | float

_NO_VALUE = "none"
_ALWAYS_OFFERED = ("algorithm", "window", "sampling_rate", "noise")

_POINTS_IN_ALL = 25_000
"""Each curve is thinned to this many points divided by the number of configurations, to limit the page's size."""
_BOKEH = ("bokeh.min.js", "bokeh-api.min.js")


@dataclass(frozen=True)
class Facet:
    """A filter on the page: an axis or the verdict, and the values to choose from."""

    key: str
    values: Sequence[str]

    @property
    def title(self) -> str:
        return self.key.replace("_", " ")


def axes_of(verdict: Verdict) -> dict[str, Value]:
    """Return a configuration's value on each axis that applies to it."""
    configuration = verdict.configuration
    own = {name.removeprefix(RENAMED): value for name, value in verdict.keys.items()}
    axes: dict[str, Value] = {name: own.pop(name) for name in ESTIMATOR_AXES}
    axes |= {"class": configuration.performance_class, "reporting_rate": configuration.reporting_rate}
    axes |= {"noise": acquisition_label(configuration.acquisition), **asdict(configuration.acquisition)}
    for name, value in own.items():
        if name not in ("label", "look_ahead"):
            taken = name in axes or name == "verdict"
            axes[RENAMED + name if taken else name] = show(value) if isinstance(value, bool) else value
    return {name: value for name, value in axes.items() if show(value) not in ("", "nan")}


def verdict_words(verdict: Verdict) -> list[str]:
    """Return the choices of the verdict filter that match this configuration, the most specific last."""
    outcome = verdict.verdict or NO_LIMITS
    return [outcome, verdict.standing] if verdict.standing else [outcome]


def facets_of(verdicts: Sequence[Verdict]) -> list[Facet]:
    """Return a filter for the verdict, each main axis, and each other axis in which configurations differ."""
    words = {"pass", "fail", *(word for verdict in verdicts for word in verdict_words(verdict))}
    facets = [Facet("verdict", [word for word in BEST_FIRST if word in words])]
    places = [axes_of(verdict) for verdict in verdicts]
    for key in dict.fromkeys([*_ALWAYS_OFFERED, *(key for place in places for key in place)]):
        values = sorted({place.get(key, _NO_VALUE) for place in places}, key=lambda v: (isinstance(v, str), v))
        if len(values) > 1 or key in _ALWAYS_OFFERED:
            facets.append(Facet(key, list(dict.fromkeys(map(show, values)))))
    return facets


def facet_values(verdict: Verdict, facets: Sequence[Facet]) -> dict[str, list[str]]:
    axes = axes_of(verdict)
    return {facet.key: [show(axes.get(facet.key, _NO_VALUE))] for facet in facets} | {"verdict": verdict_words(verdict)}


def sort_values(verdict: Verdict) -> dict[str, Value]:
    """Return a configuration's sort key for each choice under "sort by". NaN and absent keys sort last."""
    worst = tightest(verdict.rows)
    values: dict[str, Value] = {
        "name": verdict.name,
        "verdict": BEST_FIRST.index(verdict_words(verdict)[-1]),
        "worst": worst.severity if worst else math.nan,
        "latency": verdict.latency,
        "cpu": verdict.cpu_time,
    }
    values |= {f"axis:{name}": value for name, value in axes_of(verdict).items()}
    for test, rows in verdict.by_test.items():
        if row := tightest(rows.values()):
            values[f"test:{test}"] = row.severity
    return values


def page(report: Report, store: Store, failures: list[str], narrowed_by: str = "") -> str:
    """Render the dashboard as HTML. `narrowed_by` holds the filter options of the command line, if any."""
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
    shared = report.sections[0].tests[0].conditions
    anti_alias = str(shared.anti_alias)
    if isinstance(shared.anti_alias, Butterworth):
        anti_alias = f"Butterworth of order {shared.anti_alias.order} at {shared.anti_alias.cutoff:g} Hz"
    default_range = f"{DEFAULT_ADC_RANGE:g} times the rated peak where there is a converter, else unlimited"
    return {
        "Standard": report.facts.standard_name,
        "Nominal frequency": f"{shared.nominal_frequency:g} Hz",
        "Phases": str(shared.phases),
        "Initial phases": shared.initial_phase,
        "Anti-alias filter": anti_alias,
        "Channel delays": channel_delay_text(shared) if shared.channel_delay else "none",
        "Full scale": f"{shared.adc_range:g} times the rated peak" if shared.adc_range else default_range,
        "Seed": str(shared.seed),
    }


def _compact(values: Floats, digits: int = 4) -> list[Any]:
    """Round values away from zero, so that no error is drawn smaller than it is."""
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
                "label": verdict.configuration.label,
                "colour": palette.style(verdict.configuration.label, verdict.configuration.acquisition).colour,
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
