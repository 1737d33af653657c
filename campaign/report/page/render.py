"""The dashboard: one HTML file with its data and scripts inside, which needs no network."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from campaign.report.content import LEGEND, Report
from campaign.report.matrix import SHADES
from campaign.report.page.answer import answer_for
from campaign.report.page.data import page_data, section_key
from campaign.report.page.filters import filters_for
from campaign.report.page.words import spaced
from campaign.report.provenance import what_was_tested
from campaign.report.wording import channel_delay_text
from campaign.signals.acquisition import DEFAULT_ADC_RANGE
from campaign.signals.butterworth import Butterworth
from campaign.store.reader import Store


def page(report: Report, store: Store, failures: list[str], narrowed_by: str = "") -> str:
    """Render the dashboard as HTML.

    `failures` are messages about work that ended in an error. `narrowed_by` holds the filter options of the command
    line, if any.
    """
    environment = Environment(
        loader=PackageLoader("campaign.report.page"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=StrictUndefined,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"spaced": spaced, "key": section_key, "answer": answer_for}
    return environment.get_template("page.html").render(
        report=report,
        failures=failures,
        narrowed_by=narrowed_by,
        filters=filters_for(report.verdicts),
        tested=[*what_was_tested(report.facts, report.verdicts), *_conditions(report).items()],
        versions=_versions(report),
        data=page_data(report, store),
        shades=SHADES,
        legend=LEGEND,
    )


def _conditions(report: Report) -> dict[str, str]:
    """Describe the conditions that hold for the whole campaign, as text by heading, for the page."""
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
    }


def _versions(report: Report) -> list[str]:
    """Name the versions of Python and the libraries, for each submit and each kind of worker."""
    sentences = []
    for verb, sets in (("Submitted", report.facts.versions), ("Computed by workers", report.facts.worker_versions)):
        for versions in sets:
            packages = ", ".join(f"{name} {version}" for name, version in versions.items())
            sentences.append(f"{verb} with {packages}.")
    return sentences
