"""The stamp in each chunk, which ties its numbers to the conditions, code and labels that made them.

A copy of a store can hold a new manifest beside old chunks. Their numbers then read as not computed.
"""

import hashlib
import struct
from collections.abc import Sequence
from functools import cached_property

from campaign.store.format.findings import fingerprint
from campaign.store.format.manifest import Manifest

_COUNTS = struct.Struct("<II")
_HASH_BYTES = 8


def _hash(value: object) -> bytes:
    return hashlib.sha256(repr(value).encode()).digest()[:_HASH_BYTES]


class Stamps:
    """Makes and checks the stamps of one group's chunks, which tell whether stored numbers belong to the manifest.

    A stamp holds the chunk's numbers of acquisitions and of points, a hash of their values, and then a hash for each of
    the chunk's estimators.
    """

    def __init__(self, manifest: Manifest, path: str) -> None:
        """Prepare to make and check the stamps (identifying hashes) of the chunks of a manifest's group at `path`."""
        self._manifest = manifest
        self._path = path
        self._group = manifest.groups[path]
        self._label_hashes: dict[tuple[int, ...], bytes] = {}

    def of(self, region: Sequence[slice]) -> bytes:
        """Return the stamp of the chunk that covers `region`, which has a slice for each of the array's dimensions.

        The stamp is a few bytes that identify the acquisitions, points, conditions and code behind the chunk's numbers.
        """
        estimators, acquisitions, points = region[:3]
        acquisition_count = len(self._group.acquisitions[acquisitions])
        point_count = len(self._group.points[points])
        label_hash = self._label_hash(region, acquisition_count, point_count)
        return _COUNTS.pack(acquisition_count, point_count) + label_hash + b"".join(self._estimator_hashes[estimators])

    def stale_rows(self, region: Sequence[slice], stamp: bytes | None) -> list[int]:
        """List the estimators in a chunk whose stored numbers do not belong to the current manifest.

        The chunk covers `region`. Its file carries `stamp`, which holds hashes of what made its numbers. Each estimator
        is returned as a row, counted from the chunk's first estimator.
        """
        estimators = region[0]
        if stamp is None:  # an earlier format wrote it, or another program
            return [row for row, was_refreshed in enumerate(self._was_refreshed[estimators]) if was_refreshed]
        stored_counts = _COUNTS.unpack_from(stamp)
        known_counts = _COUNTS.unpack_from(self.of(region))
        hashes = [stamp[start : start + _HASH_BYTES] for start in range(_COUNTS.size, len(stamp), _HASH_BYTES)]
        has_grown = any(stored > known for stored, known in zip(stored_counts, known_counts, strict=True))
        same_labels = has_grown or hashes[0] == self._label_hash(region, *stored_counts)
        stale = []
        for row, (expected, stored_hash) in enumerate(
            zip(self._estimator_hashes[estimators], hashes[1:], strict=False)
        ):
            if expected != stored_hash or not same_labels:
                stale.append(row)
        return stale

    def _label_hash(self, region: Sequence[slice], acquisition_count: int, point_count: int) -> bytes:
        """Hash the values of the first `acquisition_count` acquisitions and `point_count` points of a chunk."""
        acquisitions, points = region[1:3]
        cache_key = (acquisitions.start, acquisition_count, points.start, point_count)
        if cache_key not in self._label_hashes:
            settings = []
            for acquisition in self._group.acquisitions[acquisitions][:acquisition_count]:
                settings.append({name: float(value) for name, value in acquisition.non_ideal.items()})
            self._label_hashes[cache_key] = _hash((settings, self._group.points[points][:point_count]))
        return self._label_hashes[cache_key]

    @cached_property
    def _estimator_hashes(self) -> list[bytes]:
        """For each of the group's estimators, a hash of its key, its code and conditions, and a device's scores."""
        device_scores = {run.position: run.fingerprint for run in self._group.devices}
        hashes = []
        for position, estimator in enumerate(self._group.estimators):
            conditions = fingerprint(self._manifest, self._path, estimator.key)
            hashes.append(_hash((estimator.key, conditions, device_scores.get(position, ""))))
        return hashes

    @cached_property
    def _was_refreshed(self) -> list[bool]:
        """For each of the group's estimators, whether its results have ever been cleared, as by `--refresh`."""
        keys = self._manifest.refreshed.get(self._path, ())
        return [placed.key in keys or "*" in keys for placed in self._group.estimators]
