"""What the page filters and sorts the configurations by."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from campaign.judge.verdicts import Verdict, tightest
from campaign.report.wording import BEST_FIRST, NO_LIMITS
from campaign.spec.labels import acquisition_label, show
from campaign.store.format.coordinates import ESTIMATOR_AXES, RENAMED

Value = str | float

_NO_VALUE = "none"
_ALWAYS_OFFERED = ("algorithm", "window", "sampling_rate", "noise")


@dataclass(frozen=True)
class Facet:
    """An axis, or the verdict, with the values that it takes."""

    key: str
    values: Sequence[str]

    @property
    def title(self) -> str:
        return self.key.replace("_", " ")


def axes_of(verdict: Verdict) -> dict[str, Value]:
    """A configuration's place on each axis that applies to it."""
    subject = verdict.subject
    own = {name.removeprefix(RENAMED): value for name, value in verdict.keys.items()}
    axes: dict[str, Value] = {name: own.pop(name) for name in ESTIMATOR_AXES}
    axes |= {"class": subject.performance_class, "reporting_rate": subject.reporting_rate}
    axes |= {"noise": acquisition_label(subject.acquisition), **asdict(subject.acquisition)}
    for name, value in own.items():
        if name not in ("label", "look_ahead"):
            taken = name in axes or name == "verdict"
            axes[RENAMED + name if taken else name] = show(value) if isinstance(value, bool) else value
    return {name: value for name, value in axes.items() if show(value) not in ("", "nan")}


def verdict_words(verdict: Verdict) -> list[str]:
    """The choices of the verdict filter that show this configuration, the narrowest last."""
    outcome = verdict.verdict or NO_LIMITS
    return [outcome, verdict.standing] if verdict.standing else [outcome]


def facets_of(verdicts: Sequence[Verdict]) -> list[Facet]:
    """The verdict, the main axes, and every other axis along which the configurations differ."""
    words = {"pass", "fail", *(word for verdict in verdicts for word in verdict_words(verdict))}
    facets = [Facet("verdict", [word for word in BEST_FIRST if word in words])]
    places = [axes_of(verdict) for verdict in verdicts]
    for key in dict.fromkeys([*_ALWAYS_OFFERED, *(key for place in places for key in place)]):
        values = sorted({place.get(key, _NO_VALUE) for place in places}, key=lambda v: (isinstance(v, str), v))
        if len(values) > 1 or key in _ALWAYS_OFFERED:
            facets.append(Facet(key, list(dict.fromkeys(map(show, values)))))
    return facets


def facet_values(verdict: Verdict, facets: Sequence[Facet]) -> dict[str, list[str]]:
    """For each filter, the choices that show this configuration."""
    axes = axes_of(verdict)
    return {facet.key: [show(axes.get(facet.key, _NO_VALUE))] for facet in facets} | {"verdict": verdict_words(verdict)}


def sort_values(verdict: Verdict) -> dict[str, Value]:
    """By the value of each choice under "sort by". What is NaN or absent goes last."""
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
