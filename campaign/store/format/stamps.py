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
    """A group's stamps. One holds the chunk's numbers of acquisitions and of points, a hash of those, and then a hash
    for each of its estimators."""

    def __init__(self, manifest: Manifest, path: str) -> None:
        self._manifest, self._path, self._group = manifest, path, manifest.groups[path]
        self._label_hashes: dict[tuple[int, ...], bytes] = {}

    def of(self, region: Sequence[slice]) -> bytes:
        """Return the stamp of the chunk that covers this region."""
        rows, acquisitions, points = region[:3]
        counts = len(self._group.acquisitions[acquisitions]), len(self._group.points[points])
        return _COUNTS.pack(*counts) + self._labels(region, *counts) + b"".join(self._estimators[rows])

    def stale_rows(self, region: Sequence[slice], stamp: bytes | None) -> list[int]:
        """List the estimators of a chunk, counted from its first, whose numbers are not this manifest's."""
        if stamp is None:  # an earlier format wrote it, or another program
            return [k for k, is_refreshed in enumerate(self._refreshed[region[0]]) if is_refreshed]
        counts, own = _COUNTS.unpack_from(stamp), self.of(region)
        hashes = [stamp[start : start + _HASH_BYTES] for start in range(_COUNTS.size, len(stamp), _HASH_BYTES)]
        has_grown = any(count > known for count, known in zip(counts, _COUNTS.unpack_from(own), strict=True))
        same_labels = has_grown or hashes[0] == self._labels(region, *counts)
        pairs = enumerate(zip(self._estimators[region[0]], hashes[1:], strict=False))
        return [k for k, (expected, found) in pairs if expected != found or not same_labels]

    def _labels(self, region: Sequence[slice], acquisitions: int, points: int) -> bytes:
        place = (region[1].start, acquisitions, region[2].start, points)
        if place not in self._label_hashes:
            values = [one.non_ideal for one in self._group.acquisitions[region[1]][:acquisitions]]
            as_floats = [{name: float(value) for name, value in one.items()} for one in values]
            self._label_hashes[place] = _hash((as_floats, self._group.points[region[2]][:points]))
        return self._label_hashes[place]

    @cached_property
    def _estimators(self) -> list[bytes]:
        scores = {run.position: run.fingerprint for run in self._group.devices}
        return [
            _hash((placed.key, fingerprint(self._manifest, self._path, placed.key), scores.get(k, "")))
            for k, placed in enumerate(self._group.estimators)
        ]

    @cached_property
    def _refreshed(self) -> list[bool]:
        keys = self._manifest.refreshed.get(self._path, ())
        return [placed.key in keys or "*" in keys for placed in self._group.estimators]
