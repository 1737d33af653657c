"""Stored numbers that an earlier release computed by a rule that has since been corrected."""

import numpy as np

from campaign.spec.estimator import DEVICE
from campaign.standard.latency import Latency
from campaign.store.reader import Store
from campaign.store.source import DamagedError

OUTDATED_LATENCY = "outdated_latency"
"""The attribute of a group's dataset that lists the labels of the estimators with such a latency."""


def outdated_latencies(store: Store, path: str) -> list[int]:
    """Return the positions of a group's estimators whose stored latency may differ from that counted from the tag.

    Before format 4, latency ran from the estimate's own instant, on an ideal clock. That is the same figure unless
    the clock has tolerances, or the tags or the estimates' instants fall between samples.
    """
    group = store.manifest.groups[path]
    if group.kind_type is not Latency:
        return []
    clock_errs = any(acquisition.clock_offset or acquisition.clock_drift for acquisition in group.acquisitions)
    outdated = []
    for position, placed in enumerate(group.estimators):
        estimator = store.manifest.estimators[placed.key]
        if placed.latency_from_tag or estimator.algorithm == DEVICE:
            continue
        tags_between_samples = estimator.sampling_rate % group.reporting_rate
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
