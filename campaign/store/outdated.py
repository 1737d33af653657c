"""Bringing the results of earlier releases up to date as they are read: what has since been corrected or added.

The results themselves stay as they were stored, until the next submit computes them again.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from campaign.spec.estimator import DEVICE
from campaign.standard.kind import Kind
from campaign.store.format.findings import Finding
from campaign.store.reader import Store
from campaign.store.search_revisions import additions
from campaign.store.source import DamagedError


class UpdatedFinding(Finding):
    """A stored search finding, with added fields that say how its search falls short of this release's search."""

    untried: Sequence[str]
    """What today's search tries in this cell and this one did not, in phrases."""
    needs_whole_ranges: bool
    """Whether a verdict that rests on it needs the standard's ranges searched without a gap, and no value in doubt.

    The first revision asked only that the standard's points lie in what was searched. A verdict that rests on such
    searches alone keeps the standing that it was given.
    """


def brought_up_to_date(
    findings: Sequence[Finding], kind: type[Kind], algorithms: Mapping[str, str]
) -> list[UpdatedFinding]:
    """Add to each of a test's stored findings what the search that made it lacks, compared with this release's.

    `algorithms` gives the algorithm of each estimator in use, keyed as the findings name their estimator.
    """
    measurements: dict[object, list[Finding]] = {}
    for finding in findings:
        if finding.request.coarse and not finding.error:
            measurements.setdefault((finding.estimator, finding.acquisition), []).append(finding)
    updated = []
    for finding in findings:
        fields = dict(finding)
        if _stopped_in_doubt(finding, measurements.get((finding.estimator, finding.acquisition), ())):
            fields["replaced"] = True  # only its worst cases still count
        fields["untried"] = _untried(finding, kind, algorithms.get(finding.estimator))
        fields["needs_whole_ranges"] = finding.request.revision > 1
        updated.append(UpdatedFinding.model_construct(**fields))
    return updated


def _untried(finding: Finding, kind: type[Kind], algorithm: str | None) -> list[str]:
    """List, in phrases, what this release's search tries and the older search that made a finding did not.

    The list is empty if `algorithm` is None, which means that the estimator is no longer in use.
    """
    if algorithm is None:
        return []
    added = additions(kind, algorithm, finding.acquisition)
    return [phrase for phrase, revision in added.items() if revision > finding.request.revision]


def _stopped_in_doubt(search: Finding, measurements: Sequence[Finding]) -> bool:
    """Tell whether a search ended early on an apparent failure that has since been measured again more finely.

    A search stops once a value exceeds its limit, even if that value was only resolved coarsely. `measurements` are the
    finer measurements of the same cell.
    """
    for metric, case in search.worst.items():
        stopped_here = case.value > search.request.limits.get(metric, math.inf)
        if stopped_here and any(case in measured.request.coarse.get(metric, ()) for measured in measurements):
            return True
    return False


def outdated_latencies(store: Store, path: str) -> list[int]:
    """Return the positions of a group's estimators whose stored latency may differ from what this release computes.

    Latency now runs from the time tag. Before format 4, it ran from the estimate's own instant, on an ideal clock. That
    is the same figure unless the clock has tolerances, or the tags or the estimates' instants fall between samples.
    """
    group = store.manifest.groups[path]
    if "latency" not in group.variables:
        return []
    clock_errs = any(acquisition.clock_offset or acquisition.clock_drift for acquisition in group.acquisitions)
    outdated = []
    for position, placed in enumerate(group.estimators):
        estimator = store.manifest.estimators[placed.key]
        if placed.latency_from_tag or estimator.algorithm == DEVICE:
            continue
        tags_between_samples = estimator.sampling_rate % group.reporting_rate != 0
        if clock_errs or tags_between_samples or not _is_whole_samples(store, path, position, estimator.sampling_rate):
            outdated.append(position)
    return outdated


def _is_whole_samples(store: Store, path: str, position: int, sampling_rate: float) -> bool:
    """Tell whether an estimator's stored latency is a whole number of samples, or has not been computed."""
    try:
        seconds = store.arrays(path)["latency"].read((position, slice(None), slice(None), slice(0, 1)))
    except DamagedError:  # it is computed again in any case
        return True
    samples = seconds[np.isfinite(seconds)] * sampling_rate
    return bool(np.allclose(samples, np.rint(samples), rtol=0, atol=1e-6))
