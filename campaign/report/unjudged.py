"""The stored variables that --metric can show, although they have no limit and no row of the summary."""

from typing import NamedTuple

from campaign.standard.metrics import MAIN_ERRORS, METRICS, Metric


class Unjudged(NamedTuple):
    """A stored variable that can be shown but has no limit, such as a mean error or the CPU time."""

    title: str
    unit: str
    beside: str
    """The metric whose row of the summary also holds this variable."""


MEANS = {f"{name}_mean": Unjudged(f"mean {METRICS[name].title}", METRICS[name].unit, name) for name in MAIN_ERRORS}
UNJUDGED = MEANS | {"cpu_time": Unjudged("CPU time per estimate", "s", "tve")}


def described(name: str) -> Metric | Unjudged:
    """Look up the description, with title and unit, of a metric or of a variable that has no limit."""
    return UNJUDGED.get(name) or METRICS[name]


def row_metric(name: str) -> str:
    """Return the metric whose summary rows hold the variable `name`: "tve" for both "tve_mean" and "tve"."""
    return UNJUDGED[name].beside if name in UNJUDGED else name


def with_unjudged(metrics: list[str]) -> list[str]:
    """List the given metrics without repeats, followed by the variables stored with them, such as their means."""
    stored_beside = [name for name, variable in UNJUDGED.items() if variable.beside in metrics]
    return [*dict.fromkeys(metrics), *stored_beside]
