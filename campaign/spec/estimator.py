"""The description of one estimator, as a campaign runs and stores it."""

import hashlib
import json
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from campaign.estimators.interface import Algorithm, Estimator, Setup
from campaign.estimators.registry import BUILT_IN
from campaign.plugins.adapter import Plugin
from campaign.plugins.c.build import Build
from campaign.plugins.c.target.processor import Processor, processor_in
from campaign.plugins.code import PICKLE, Code, HiddenState
from campaign.plugins.packages import find_algorithm
from campaign.plugins.process.pool import Bundle
from campaign.plugins.python.algorithm_classes import unpickled_class
from campaign.plugins.registry import language_of, with_each_line_end
from campaign.plugins.watched import Fingerprints
from campaign.quantities import Converter
from campaign.standard.rules import DWELL, Rules

DEVICE = "device"
"""The algorithm of an estimator that ran elsewhere. Only its reports are known, so it cannot be run again."""


def digest(content: bytes) -> str:
    """Return the SHA-256 hash of some bytes, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()


def is_built_in(algorithm: str, code: Code | None, file_names: Container[str]) -> bool:
    """Tell whether an estimator is a built-in method, with no code or pickled class from the user.

    The name is not enough, because in an older store a user's code may have a built-in method's name.
    """
    return algorithm in BUILT_IN and code is None and PICKLE not in file_names


@dataclass(frozen=True)
class EstimatorSpec:
    """The description of one estimator: an algorithm with one value for each of its keys, at one sampling rate.

    It holds all that a worker needs to build and run the estimator, including the files of a user's code.
    """

    algorithm: str
    parameters: Mapping[str, Any]
    sampling_rate: float
    label: str = ""
    code: Code | None = None
    """How to load and call a user's code. None for a subclass of `Algorithm`, built in or not."""
    files: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    version: str = ""
    """Identifies what the numbers depend on besides `files`, such as an installed module."""
    copy: int = 0
    """Distinguishes equal estimators that a spec lists under different labels."""
    equal_versions: tuple[str, ...] = field(default=(), repr=False)
    """What `version` may have been for the same source, with other line ends or in an earlier release."""
    watched: Fingerprints = field(default=(), compare=False, repr=False)
    """The files that `version` covers and that are not sent, of which a worker must have equal copies."""
    table: int = field(default=0, compare=False)
    """Which of the spec's [[estimator]] tables it comes from, counted from 1."""
    vector_advice: str = field(default="", compare=False, repr=False)
    """How to pass a list of numbers whole, if the spec gives one to the user's code as an axis."""

    @property
    def is_device(self) -> bool:
        return self.algorithm == DEVICE

    @property
    def is_built_in(self) -> bool:
        return is_built_in(self.algorithm, self.code, self.files)

    @property
    def processor(self) -> Processor | None:
        """The microcontroller that the estimator's C code is built for, or None if it runs on the host."""
        return processor_in(self.parameters) if self.code else None

    @property
    def is_compiled(self) -> bool:
        """Whether the estimator is source code, such as C, that each worker compiles."""
        return self.code is not None and language_of(self.code).is_compiled

    def compiler_here(self) -> str:
        """Name this machine's compiler for the estimator's code, with version and options. Empty if there is none."""
        assert self.code
        return language_of(self.code).compiler(self.files, Build.model_validate(self.parameters.get("build", {})))

    @cached_property
    def key(self) -> str:
        """The hash that identifies the estimator in a store: of its algorithm, keys, sampling rate and copy number.

        A new label or an edit of the source does not change it. A device is identified by its label alone.
        """
        if self.is_device:
            return digest(json.dumps([DEVICE, self.label]).encode())[:16]
        parameters = {name: float(value) if type(value) is int else value for name, value in self.parameters.items()}
        identity = [self.algorithm, parameters, self.sampling_rate, self.copy]
        return digest(json.dumps(identity, sort_keys=True).encode())[:16]

    @cached_property
    def hashes(self) -> dict[str, str]:
        """The SHA-256 hash of each of the estimator's files, by name."""
        return {name: digest(content) for name, content in self.files.items()}

    @cached_property
    def bundle_key(self) -> str | None:
        """A key that is equal for plug-ins which can share a process. None for an algorithm that runs in the worker."""
        return Bundle(self.code, self.files, self.version).key if self.code else None

    def with_line_ends_of(self, hashes: Mapping[str, str], version: str) -> "EstimatorSpec":
        """Return the estimator with the line endings (LF or CRLF) that its files had when a store first recorded it.

        `hashes` and `version` are what that store holds. Source code that differs only in its line endings then does
        not count as edited.
        """
        if (hashes, version) == (self.hashes, self.version):
            return self
        files = dict(self.files)
        for name, content in self.files.items():
            for candidate in with_each_line_end(name, content):
                if digest(candidate) == hashes.get(name):
                    files[name] = candidate
        return replace(self, files=files, version=version if version in self.equal_versions else self.version)

    def given_time_for(self, seconds: float) -> "EstimatorSpec":
        """Return the estimator with the time limit on its code raised in proportion, for a signal that lasts `seconds`.

        The limit is unchanged unless that is longer than DWELL, the usual length of a steady test's signal.
        """
        if self.code is None:
            return self
        return replace(self, code=replace(self.code, time_limit=self.code.time_limit * max(1, seconds / DWELL)))

    def with_hidden_state(self, found: HiddenState) -> "EstimatorSpec":
        """Return the estimator marked with how its code must be reset between trials, such as "reload" or "restart"."""
        return replace(self, code=replace(self.code, hidden_state=found)) if self.code else self

    def algorithm_class(self) -> type[Algorithm]:
        """Return the `Algorithm` subclass of an estimator that has no `code`: built in, installed or pickled.

        A built-in method's name never leads to unpickling, because reports configure those methods from any store.
        """
        if PICKLE in self.files and self.algorithm not in BUILT_IN:
            return unpickled_class(self.algorithm, self.files[PICKLE])
        return find_algorithm(self.algorithm)

    def configure(
        self, nominal_frequency: float, reporting_rate: int, standard: str, converter: Converter | None = None
    ) -> tuple[Setup, Estimator]:
        """Build the runnable estimator for a nominal frequency (Hz), a reporting rate and an edition of the standard.

        Returns the setup that it was built for, and the estimator.
        """
        setup = Setup(self.sampling_rate, nominal_frequency, reporting_rate, standard, self.files, converter)
        if self.code:
            plugin = Plugin.model_validate(self.parameters)
            return setup, plugin.configure(setup, self.code, self.version, self.vector_advice)
        return setup, self.algorithm_class().model_validate(self.parameters).configure(setup)

    def configure_under(self, rules: Rules, converter: Converter | None = None) -> tuple[Setup, Estimator]:
        """Return the setup and the runnable estimator for the nominal frequency, rate and edition in `rules`."""
        return self.configure(rules.nominal_frequency, rules.reporting_rate, rules.edition, converter)
