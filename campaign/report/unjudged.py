"""The stored variables that --metric can show, although they have no limit and no row of the summary."""

from typing import NamedTuple

from campaign.standard.metrics import MAIN_ERRORS, METRICS, Metric


class Unjudged(NamedTuple):
    title: str
    unit: str
    beside: str
    """The metric whose row of the summary also holds this variable."""


MEANS = {f"{name}_mean": Unjudged(f"mean {METRICS[name].title}", METRICS[name].unit, name) for name in MAIN_ERRORS}
UNJUDGED = MEANS | {"cpu_time": Unjudged("CPU time per estimate", "s", "tve")}


def described(name: str) -> Metric | Unjudged:
    """Return what has the title and the unit of a metric, or of an unjudged variable."""
    return UNJUDGED.get(name) or METRICS[name]


def row_metric(name: str) -> str:
    """Return the metric of the summary's rows that hold a metric or an unjudged variable."""
    return UNJUDGED[name].beside if name in UNJUDGED else name


def with_unjudged(metrics: list[str]) -> list[str]:
    """List these metrics once each, and then the unjudged variables that are stored beside them."""
    return [*dict.fromkeys(metrics), *(name for name, variable in UNJUDGED.items() if variable.beside in metrics)]
