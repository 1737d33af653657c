"""How a group's records are cut into files. Clusters have quotas of files, so a group that grows is cut anew."""

import math

from campaign.store.format.manifest import ChunkNames, StoredGroup

Shape = tuple[int, int, int, int]
"""Along estimator, acquisition, point and trial."""

_CHUNK_VALUES = 2**15
_SLAB_VALUES = 2**21
_MOST_ESTIMATORS = 8
_TOLERATED = 1.25
"""A grown group may have this many times the files of a fresh one."""


def chunks_for(shape: Shape, old: StoredGroup | None) -> tuple[Shape, ChunkNames]:
    best = _best(*shape)
    if old is None:
        return best, "default"
    if shape == old.shape or _scatter(shape, old.chunks, traced=bool(old.time)) <= _TOLERATED:
        return old.chunks, old.chunk_names
    return best, "v2" if old.chunk_names == "default" else "default"


def _scatter(shape: Shape, chunks: Shape, *, traced: bool) -> float:
    """How many times more files these chunks take than the best. Traces share only their size along estimators."""
    ratios = [
        math.ceil(length / size) / math.ceil(length / best)
        for length, size, best in zip(shape, chunks, _best(*shape), strict=True)
    ]
    return max(math.prod(ratios), ratios[0] if traced else 0)


def _best(estimators: int, acquisitions: int, points: int, trials: int) -> Shape:
    """About 256 kB, with room to grow, and narrow enough that all trials of a chunk's cells fit in memory."""
    cells = max(1, min(512, _SLAB_VALUES // trials))
    cells = max(cells, min(2048, _CHUNK_VALUES // trials))  # few trials of many points would leave chunks near empty
    with_room = estimators if points * trials > _CHUNK_VALUES else max(estimators, 2)
    along_estimators = min(with_room, _MOST_ESTIMATORS, cells)
    along_points = min(max(points, 2), cells // along_estimators)
    room = _CHUNK_VALUES // (along_estimators * along_points)
    along_acquisitions = min(acquisitions, max(1, room // trials))
    return along_estimators, along_acquisitions, along_points, min(room // along_acquisitions, max(trials, 1024))
