"""The kinds of test by name, and a test as a campaign runs it."""

import copyreg
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from campaign.standard.background import Background
from campaign.standard.compound import BACKGROUND, compound_kind
from campaign.standard.custom import Custom
from campaign.standard.dip import Dip
from campaign.standard.distortion import Distortion
from campaign.standard.frequency_steps import FrequencyStep, RocofStep
from campaign.standard.kind import Kind, Point, Scenario
from campaign.standard.latency import Latency
from campaign.standard.modulation import AmplitudeModulation, CombinedModulation, PhaseModulation
from campaign.standard.ramp import Ramp
from campaign.standard.rules import Rules
from campaign.standard.steady import Frequency, Harmonic, Magnitude, OutOfBand, Phase
from campaign.standard.steps import MagnitudeStep, PhaseStep
from campaign.standard.stress import DcOffset, Unbalance
from campaign.standard.trajectory import Trajectory

KINDS: dict[str, type[Kind]] = {
    kind.name: kind
    for kind in (
        Frequency,
        Magnitude,
        Phase,
        Harmonic,
        OutOfBand,
        AmplitudeModulation,
        PhaseModulation,
        CombinedModulation,
        Ramp,
        MagnitudeStep,
        PhaseStep,
        Latency,
        Trajectory,
        Unbalance,
        Distortion,
        DcOffset,
        FrequencyStep,
        RocofStep,
        Dip,
        Custom,
    )
}

KIND_ALIASES = {
    "am": "amplitude_modulation",
    "pm": "phase_modulation",
    "oob": "out_of_band",
    "oobi": "out_of_band",
    "interharmonic": "out_of_band",
    "harmonics": "harmonic",
    "off_nominal": "frequency",
    "amplitude": "magnitude",
    "phase_angle": "phase",
    "frequency_ramp": "ramp",
    "amplitude_step": "magnitude_step",
    "imbalance": "unbalance",
    "dc_offset": "offset",
}


@cache
def kind_named(name: str) -> type[Kind]:
    """Return the kind that has this `name`: one of KINDS, or a compound one, such as "ramp+background"."""
    base, *added_keys = name.split("+")
    if not added_keys:
        return KINDS[base]
    kind = compound_kind(KINDS[base], added_keys)
    copyreg.pickle(kind, _reduce_for_pickle)
    return kind


def _reduce_for_pickle(test: Kind) -> tuple[Any, ...]:
    """Tell pickle to rebuild a compound test from its kind's name, since a worker cannot import its generated class."""
    return _blank, (test.name,), test.__getstate__()


def _blank(name: str) -> Kind:
    """Create an empty instance of the kind of test with this name, for pickle to fill in."""
    return object.__new__(kind_named(name))


def with_added_keys(test: Kind, background: Background | None) -> Kind:
    """Convert a test to the matching compound kind if it has a `background` or optional axes.

    Otherwise return it unchanged.
    """
    added_keys = list(test.added_axes())
    if background:
        added_keys.append(BACKGROUND)
    if not added_keys:
        return test
    keys: dict[str, Any] = {**dict(test), BACKGROUND: background}
    return kind_named("+".join([test.name, *added_keys])).model_construct(**keys)


def group_path(performance_class: str, reporting_rate: int, test: str) -> str:
    return f"{performance_class}/{reporting_rate}fps/{test}"


@dataclass(frozen=True)
class Test:
    """A kind of test with its settings resolved, under one class and reporting rate."""

    __test__ = False  # not one of pytest's

    name: str
    rules: Rules
    kind: Kind

    @property
    def path(self) -> str:
        """The path of the test's group in a store."""
        return group_path(self.rules.performance_class, self.rules.reporting_rate, self.name)

    def lasting(self, seconds: float) -> "Test":
        """Return a copy of this test whose scored duration is `seconds`."""
        return replace(self, kind=self.kind.model_copy(update={"duration": seconds}))

    def scenario(self, point: Point) -> Scenario:
        return self.kind.scenario(self.rules, point)

    def reports_per_trial(self, point: Point) -> int:
        return self.kind.reports_per_trial(self.rules, point)
