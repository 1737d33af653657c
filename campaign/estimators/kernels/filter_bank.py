"""Many fixed filters, evaluated only at the reports. This is the kernel that makes every method fast.

With reports a fixed hop apart, a record is a row of hop-long blocks and each filter is a few pieces of that
length. The pieces of smooth filters span a small subspace, so each block is first projected on it, once, and
the filters run on those few numbers. Directions below rounding error are dropped.

Each record gets matrix products of its own, so its result does not depend on the rest of the batch.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from numpy.typing import NDArray

from campaign.quantities import Complexes, Integers

Reals = NDArray[np.floating[Any]]

_RANK_TOLERANCE = 1e-14
_LONGEST_PATTERN = 6
"""Hops that repeat within this many reports (167, 167, 166) are handled as interleaved constant hops."""
_GATHERED_SAMPLES = 2**17


class FilterBank:
    """Complex filters, given as columns: y[c, ..., r] = sum over n of filters[n, c] x[..., starts[r] + n].

    `sizes` are the norms that the rank tolerance is relative to, by default each filter's own norm.
    """

    def __init__(
        self, filters: Complexes, dtype: type[np.floating[Any]] = np.float64, sizes: Reals | None = None
    ) -> None:
        self._columns = np.ascontiguousarray(filters, complex).view(float)
        self._sizes = np.repeat(np.linalg.norm(filters, axis=0) if sizes is None else sizes, 2)
        self._dtype = dtype
        self._factors: dict[int, tuple[Reals | None, Reals]] = {}

    def __call__(self, x: Reals, starts: Integers) -> Complexes:
        """The outputs with the filter as the first axis."""
        return np.ascontiguousarray(np.moveaxis(self.by_report(x, starts), -1, 0))

    def by_report(self, x: Reals, starts: Integers) -> Complexes:
        """The outputs with the filter as the last axis, which is how they are computed."""
        rows = x.reshape(-1, x.shape[-1]).astype(self._dtype, copy=False)
        y = self._outputs(rows, starts)
        return y.reshape(*x.shape[:-1], *y.shape[1:]).view(np.result_type(self._dtype, np.complex64))

    def _outputs(self, rows: Reals, starts: Integers) -> Reals:
        for period in range(1, min(_LONGEST_PATTERN + 1, len(starts) // 2)):
            hops = starts[period:] - starts[:-period]
            if hops[0] > 0 and (hops == hops[0]).all():
                if period == 1:
                    return self._at_constant_hop(rows, starts, int(hops[0]))
                y = np.empty((len(rows), len(starts), self._columns.shape[1]), self._dtype)
                for k in range(period):
                    y[:, k::period] = self._at_constant_hop(rows, starts[k::period], int(hops[0]))
                return y
        windows = sliding_window_view(rows, len(self._columns), axis=-1)
        columns = self._columns.astype(self._dtype, copy=False)
        parts = np.array_split(starts, -(-len(starts) * len(columns) // _GATHERED_SAMPLES))
        return np.stack([np.concatenate([row[part] @ columns for part in parts]) for row in windows])

    def _at_constant_hop(self, rows: Reals, starts: Integers, hop: int) -> Reals:
        length, reports = len(self._columns), len(starts)
        if hop >= length:
            windows = sliding_window_view(rows, length, axis=-1)[:, starts[0] : starts[-1] + 1 : hop]
            return windows @ self._columns.astype(self._dtype, copy=False)

        # Blocks end where windows end, so that no output touches a later sample. The first may be short.
        basis, reduced = self._factorised(hop)
        pieces, rank = -(-length // hop), hop if basis is None else basis.shape[1]
        head, laps = length - (pieces - 1) * hop, -(-reports // pieces)
        first = rows[:, None, starts[0] : starts[0] + head]
        rest = rows[:, starts[0] + head : starts[-1] + length].reshape(len(rows), -1, hop)
        blocks = np.empty((len(rows), (laps + 1) * pieces, rank), self._dtype)
        blocks[:, 1 + rest.shape[1] :] = 0
        if basis is None:
            blocks[:, 0] = 0
            blocks[:, :1, -head:], blocks[:, 1 : 1 + rest.shape[1]] = first, rest
        else:
            np.matmul(first, basis[-head:], out=blocks[:, :1])
            np.matmul(rest, basis, out=blocks[:, 1 : 1 + rest.shape[1]])

        # Windows `pieces` reports apart do not overlap, so they form a matrix as they lie in memory.
        row, block, item = blocks.strides
        shape, strides = (len(rows), pieces, laps, pieces * rank), (row, block, pieces * block, item)
        y = np.empty((len(rows), laps, pieces, reduced.shape[1]), self._dtype)
        np.matmul(as_strided(blocks, shape, strides), reduced, out=y.swapaxes(1, 2))
        return y.reshape(len(rows), laps * pieces, -1)[:, :reports]

    def _factorised(self, hop: int) -> tuple[Reals | None, Reals]:
        """A basis for the blocks, or None where it saves nothing, and the filters in that basis."""
        if hop not in self._factors:
            count = self._columns.shape[1]
            pieces = np.pad(self._columns, ((-len(self._columns) % hop, 0), (0, 0))).reshape(-1, hop, count)
            spread = (pieces / np.where(self._sizes > 0, self._sizes, 1)).swapaxes(0, 1).reshape(hop, -1)
            vectors, values, _ = np.linalg.svd(spread, full_matrices=False)
            basis = vectors[:, values >= _RANK_TOLERANCE * values[0]]
            if basis.shape[1] * (hop + spread.shape[1]) < 0.8 * spread.size:
                reduced = (basis.T @ pieces).reshape(-1, count)
                self._factors[hop] = np.ascontiguousarray(basis, self._dtype), reduced.astype(self._dtype)
            else:
                self._factors[hop] = None, pieces.reshape(-1, count).astype(self._dtype)
        return self._factors[hop]
