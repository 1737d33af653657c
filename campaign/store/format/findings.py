"""The findings of the worst-case search, and the files that keep them: one per group, beside the grid's arrays.

A finding carries a fingerprint of all that its numbers depend on. One whose fingerprint is not the manifest's is
ignored, so a refresh need not clear these files.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Field, TypeAdapter

from campaign.plugins.code import PICKLE
from campaign.signals.acquisition import Acquisition
from campaign.signals.hardware import Hardware
from campaign.spec.estimator import digest
from campaign.standard.band import Band
from campaign.store.disk.files import PRIVATE, add_checksum, verify_checksum, write_files
from campaign.store.format.manifest import Manifest, Stored


class SuiteSignal(Stored):
    """One signal of the standard's tests, named by the kind of test and a value for each of its axes."""

    kind: str
    point: dict[str, float]


def _with_channel_offset(hardware: Any) -> Any:
    """Append channel offsets of 0 to a stored list of hardware errors that lacks them.

    Before store format 4, the list ended with each phase's `channel_phase`. Any other value is returned unchanged.
    """
    if isinstance(hardware, list) and len(hardware) == Hardware._fields.index("channel_offset"):
        channel_phases = hardware[-1]
        return [*hardware, [0.0] * len(channel_phases)]
    return hardware


class Case(Stored):
    """A metric's value in one trial, with all that is needed to run the trial again."""

    value: float
    point: dict[str, float]
    trial: int
    """Draws the noise, and the initial phases unless they are given."""
    phases: tuple[float, ...] | None = None
    """The initial phases of the fundamental, the modulation and each disturbing tone (rad)."""
    hardware: Annotated[Hardware | None, BeforeValidator(_with_channel_offset)] = None
    """The errors of the clock and the channels, unless the trial draws them."""
    duration: float | None = None
    """The length of a long run (s). Other cases last as long as their test."""
    time: float | None = None
    """For TVE, FE and RFE: when the value occurred, on the test's time axis (s)."""
    first_over: float | None = None
    """For TVE, FE and RFE: when the error first passed its limit (s)."""
    fine: bool = False
    """Whether the value was measured finely: for a step, to the sample."""
    signal: SuiteSignal | None = None
    """For latency, whose test has no signal of its own: the signal under which the value was first seen."""
    events: tuple[float, ...] = ()
    """For a step or a dip measured to the sample, the time of the event in each run (s)."""


class Request(Stored):
    """The work asked for one configuration in one test: a search, a finer measurement, or a count of instructions.

    A finer measurement repeats trials whose values were resolved too coarsely to decide a verdict. A count finds what
    the code costs on its target processor. The same request is never computed twice.
    """

    bands: list[Band]
    limits: dict[str, float]
    thorough: bool
    """Whether to maximize every metric, and not only those near their limits."""
    revision: int
    coarse: dict[str, list[Case]] = Field(default_factory=dict)
    """For a measurement, each metric's trials whose values are in doubt. A search has none."""
    counted_under: str = ""
    """For a count of the cost on a target, a hash of the tests under whose signals it is made."""

    @property
    def is_search(self) -> bool:
        """Whether this asks for a worst-case search, and not for a finer measurement or a count of instructions."""
        return not (self.coarse or self.counted_under)

    def work(self, path: str) -> str:
        """Name the requested work in the group at `path`, as a phrase that can follow "failed in" in a message."""
        return "the count of its instructions" if self.counted_under else f"the search of {path}"


class Growth(Stored):
    """An error that was still growing at the end of a long run, which is a steady signal that lasts minutes."""

    metric: str
    frequency: float
    """The run's frequency (Hz)."""
    duration: float
    """The run's length (s)."""
    value: float
    """The error at the run's end."""
    per_second: float

    def reaches(self, limit: float) -> float:
        """Return the time from the run's start (s) at which the error would reach `limit` if it kept growing."""
        return self.duration + max(0.0, limit - self.value) / self.per_second


class Cost(Stored):
    """The instructions, time and memory that an estimator's code needs on its target processor. Sizes are in bytes."""

    instructions: int
    """The most instructions that one reporting interval took."""
    hardest: SuiteSignal
    """The signal under which the code took the most instructions."""
    share_in_double_library: float
    """The share of all counted instructions that emulate double precision."""
    time_to_compute: float | None
    """With a clock, the longest time (s) from a report's last sample until the report is ready."""
    flash: int
    ram: int
    stack: int
    compiler: str
    """The compiler's name, version and options."""


class Finding(Stored):
    """The stored result of the work that follows the grid, for one configuration in one test.

    That work is a worst-case search, a finer measurement of values that were too coarse to decide a verdict, or a count
    of the code's instructions on its target processor.
    """

    estimator: str
    """The estimator's key in the manifest. In a tree of results, its label."""
    acquisition: Acquisition
    fingerprint: str
    request: Request
    worst: dict[str, Case] = Field(default_factory=dict)
    """The worst case of each metric."""
    chance: float | None = None
    """Under noise, a bound on the chance that one run of the test exceeds a limit."""
    long_run: float | None = None
    """Seconds of the long run at the highest frequency, if there was one."""
    long_run_low: float | None = None
    """Seconds of the long run at the lowest frequency, if there was one."""
    long_run_nominal: float | None = None
    """Seconds of the long run beside the nominal frequency, if there was one."""
    long_run_corners: int = 0
    """The fewest corners of the tolerances at which a long run was repeated."""
    growth: list[Growth] = Field(default_factory=list)
    """For each error that was still growing when a long run ended, the run in which it would fail soonest."""
    rough_places: int = 0
    """The number of points that were drawn at random because the error jumps between neighbouring points."""
    one_phase: dict[str, float] | None = None
    """With three phases: the worst of each limited metric of the phasor, if the estimator can take one alone."""
    off_instant: float = 0.0
    """The furthest that an estimate's own instant lies from its report's (s)."""
    unmoved_tve: float | None = None
    """If `off_instant` is not 0, the worst TVE at the ends of the frequency range of reports that are not moved."""
    cost: Cost | None = None
    """The code's cost on its target, if the request was to count it."""
    error: str = ""
    """Why the search could not be finished."""
    replaced: bool = False
    """Whether it ended in an error, and has been tried again since. Only its worst cases still count."""

    @property
    def is_finished_search(self) -> bool:
        return self.request.is_search and not (self.error or self.replaced)

    def as_replaced(self) -> list["Finding"]:
        """Return what to keep of this failed search once it has been tried again.

        That is a copy marked as replaced if the search found any worst cases, and otherwise an empty list.
        """
        return [self.model_copy(update={"error": "", "replaced": True})] if self.worst else []

    def has_measured(self, metric: str, point: Mapping[str, float], coarse: float) -> bool:
        """Tell whether this finding makes it needless to measure the value `coarse` of `metric` at `point` more finely.

        That is so if the finding is itself a finer measurement there, of a coarse value at least as high as `coarse`.
        """
        if metric not in self.worst:
            return False
        measured_cases = self.request.coarse.get(metric, ())
        return any(point.items() <= case.point.items() and case.value >= coarse for case in measured_cases)


def distinct(findings: Iterable[Finding]) -> list[Finding]:
    """Drop exact duplicates from the findings, and keep their order."""
    return list({finding.model_dump_json(): finding for finding in findings}.values())


def dump_findings(findings: Sequence[Finding]) -> str:
    """Write findings as JSON text, in which infinity and NaN are kept."""
    adapter = TypeAdapter(list[Finding], config=ConfigDict(ser_json_inf_nan="constants"))
    return adapter.dump_json(list(findings)).decode()


def parse_findings(text: str) -> list[Finding]:
    return [Finding.model_validate(finding) for finding in json.loads(text)]


def fingerprint(manifest: Manifest, path: str, key: str) -> str:
    """Hash all that an estimator's numbers in one group depend on: conditions, test settings and code.

    `path` names the group, and `key` the estimator. The result has 16 hexadecimal digits.
    """
    group = manifest.groups[path]
    estimator = manifest.estimators[key]
    conditions = manifest.model_dump(include={"conditions"}, mode="json", exclude_defaults=True)["conditions"]
    files = {name: value for name, value in estimator.hashes.items() if name != PICKLE}
    parts = [manifest.method_revision, conditions, group.kind, group.settings, files, estimator.version]
    if estimator.code and estimator.code.has_hidden_state:
        parts.append(estimator.code.hidden_state)
    if estimator.code and estimator.code.rebound:
        parts.append("rebound")
    return digest(json.dumps(parts, sort_keys=True).encode())[:16]


def findings_file(path: str) -> str:
    """Return the name, within a store, of the file with the search findings of the group at `path`."""
    return f"{PRIVATE}/search/{path}.txt"


def decode_findings(content: bytes, manifest: Manifest, path: str) -> list[Finding]:
    """Parse a group's file of search findings, and drop those made under other conditions than the manifest's.

    Raises ValueError if the file is damaged.
    """
    text = verify_checksum(content)
    current = {placed.key: fingerprint(manifest, path, placed.key) for placed in manifest.groups[path].estimators}
    return [
        finding for finding in parse_findings(text.decode()) if finding.fingerprint == current.get(finding.estimator)
    ]


def write_findings(root: Path, path: str, findings: Sequence[Finding]) -> None:
    """Replace the search findings of the group at `path`, in the store at `root`."""
    write_files(root, {findings_file(path): add_checksum(dump_findings(findings).encode())})
