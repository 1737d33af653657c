"""The algorithms by name, and one configuration of an algorithm as a campaign runs and stores it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from campaign.errors import BadKeyError, suggest
from campaign.estimators.base import Algorithm, Estimator, Setup
from campaign.estimators.cs_tfm import CsTfm
from campaign.estimators.dft import Dft
from campaign.estimators.fir import FirFlatTop, FirMinimax, FirTaps, FirWindow
from campaign.estimators.foreign.adapter import Foreign
from campaign.estimators.foreign.code import Code
from campaign.estimators.ipdft import Ipdft
from campaign.estimators.iterative_ipdft import IterativeIpdft
from campaign.estimators.reference import ReferenceM, ReferenceP
from campaign.estimators.tft import Tft
from campaign.estimators.tltft import Tltft

ENTRY_POINT_GROUP = "campaign.estimators"

BUILT_IN: dict[str, type[Algorithm]] = {
    "tltft": Tltft,
    "tft": Tft,
    "cs_tfm": CsTfm,
    "dft": Dft,
    "ipdft": Ipdft,
    "iterative_ipdft": IterativeIpdft,
    "fir_window": FirWindow,
    "fir_flat_top": FirFlatTop,
    "fir_minimax": FirMinimax,
    "fir_taps": FirTaps,
    "reference_p": ReferenceP,
    "reference_m": ReferenceM,
}


@cache
def installed() -> dict[str, EntryPoint]:
    """Algorithms that other packages offer."""
    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP) if entry.name not in BUILT_IN}


def find_algorithm(name: str) -> type[Algorithm]:
    if name in BUILT_IN:
        return BUILT_IN[name]
    if name not in installed():
        way_out = suggest(name, [*BUILT_IN, *installed()])
        raise BadKeyError("algorithm", f'unknown algorithm {name!r}; {way_out} (your own: "my_pmu.py:estimate")')
    try:
        found = installed()[name].load()
    except Exception as error:
        raise BadKeyError("algorithm", f"{installed()[name].value} does not load: {error!r}") from error
    if not (isinstance(found, type) and issubclass(found, Algorithm)):
        raise BadKeyError("algorithm", f"{installed()[name].value} must be a subclass of campaign.Algorithm")
    return found


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@dataclass(frozen=True)
class Configuration:
    """An algorithm with one value for each of its keys, at one sampling rate."""

    algorithm: str
    parameters: Mapping[str, Any]
    sampling_rate: float
    label: str = ""
    code: Code | None = None
    """How to call it, if it is the user's own."""
    files: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    version: str = ""
    """Stands for what the numbers depend on and `files` does not show, such as an installed module."""
    copy: int = 0
    """Tells apart equal configurations that a spec lists under different labels."""

    @cached_property
    def key(self) -> str:
        """Which configuration this is. It outlasts a new label and an edit of the source."""
        parameters = {name: float(value) if type(value) is int else value for name, value in self.parameters.items()}
        identity = [self.algorithm, parameters, self.sampling_rate, self.copy]
        return digest(json.dumps(identity, sort_keys=True).encode())[:16]

    @cached_property
    def hashes(self) -> dict[str, str]:
        return {name: digest(content) for name, content in self.files.items()}

    def configure(self, nominal_frequency: float, reporting_rate: int, standard: str) -> tuple[Setup, Estimator]:
        setup = Setup(self.sampling_rate, nominal_frequency, reporting_rate, standard, self.files)
        if self.code:
            return setup, Foreign.model_validate(self.parameters).configure(setup, self.code)
        return setup, find_algorithm(self.algorithm).model_validate(self.parameters).configure(setup)
