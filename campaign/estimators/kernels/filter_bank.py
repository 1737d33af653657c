"""Many fixed filters, evaluated only at the reports. This is the kernel that makes every method fast.

The hop is the number of samples from one report to the next. If it is constant, a record can be cut into blocks of that
length, and each filter into a few pieces of the same length. The pieces of smooth filters span a small subspace, so
each block is first projected on it, once, and the filters run on those few numbers. Directions below rounding error are
dropped.

A product with only a few columns is slow. So where the filters are few and long, several consecutive reports are
computed together, from shifted copies of the filters that stand side by side.

Each record gets matrix products of its own, so its result does not depend on the rest of the batch.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from numpy.typing import NDArray

from campaign.quantities import Complexes, Floats, Integers

Reals = NDArray[np.floating[Any]]

_RANK_TOLERANCE = 1e-14
_LONGEST_PATTERN = 6
"""Hops that repeat within this many reports (167, 167, 166) are handled as interleaved constant hops."""
_GATHERED_SAMPLES = 2**16
"""Windows are copied out this many numbers at a time, which stay in the processor's cache."""
_FEWEST_ROWS = 12
"""Products of fewer rows than this are slower than copying the windows out."""


class _Factors(NamedTuple):
    """A bank's filters in the factored form that is quickest for windows a given number of samples apart."""

    basis: Reals | None
    """The subspace that blocks are projected on, or None where that saves nothing."""
    together: int
    """The number of reports that are computed together."""
    weights: Reals
    """A row for each sample or projection that those reports read, and the filters' columns for each report."""
    tail: Reals
    """The weights of a window's oldest blocks of samples, which need only the first few basis vectors. The shape is
    (blocks, basis vectors, columns)."""


class FilterBank:
    """A set of complex FIR filters that are evaluated only at given windows of a record.

    Filter c gives y[c, ..., r] = sum over n of filters[n, c] x[..., starts[r] + n] for the window numbered r.
    """

    def __init__(
        self, filters: Complexes, dtype: type[np.floating[Any]] = np.float64, sizes: Reals | None = None, tail: int = 0
    ) -> None:
        """Keep the `filters`, of shape (taps, filters), to be applied in the precision `dtype`.

        For speed, any part of a filter that is below rounding error is dropped. `sizes` has the norm that this is
        relative to for each filter; by default it is the filter's own. `tail` is the number of first taps that hold
        only the decaying response of a recursive filter. Those taps can be compressed further.
        """
        self._columns = np.ascontiguousarray(filters, complex).view(float)
        self._sizes = np.repeat(np.linalg.norm(filters, axis=0) if sizes is None else sizes, 2)
        self._dtype, self._tail = dtype, tail
        self._factors: dict[int, _Factors] = {}
        """A cache of the prepared filters, by the number of samples from one window to the next."""

    def __call__(self, x: Reals, starts: Integers) -> Complexes:
        """Filter the windows of `x` that begin at the samples `starts`.

        The result has the shape (filters, ..., reports).
        """
        return np.ascontiguousarray(np.moveaxis(self.by_report(x, starts), -1, 0))

    def positive_sequence(self, x: Floats, starts: Integers) -> Complexes:
        """Filter the windows of `x` that begin at `starts`, and return the positive sequence of the outputs.

        `x` has the shape (trials, phases, samples), and the result (filters, trials, reports). One phase gives its own
        outputs.
        """
        if x.shape[1] == 1:
            return self(x[:, 0], starts)
        # Two line-to-line voltages hold all of the positive sequence, so only two rows are filtered.
        ab, bc = np.moveaxis(self.by_report(x[:, :-1] - x[:, 1:], starts), (1, -1), (0, 1))
        outputs = np.multiply(bc, np.exp(1j * np.pi / 3), order="C")
        outputs += ab
        outputs *= 1 / 3
        return np.asarray(outputs)

    def by_report(self, x: Reals, starts: Integers) -> Complexes:
        """Filter the windows of `x` that begin at the samples `starts`.

        The result has the shape (..., reports, filters).
        """
        rows = x.reshape(-1, x.shape[-1]).astype(self._dtype, copy=False)
        y = self._outputs(rows, starts)
        return y.reshape(*x.shape[:-1], *y.shape[1:]).view(np.result_type(self._dtype, np.complex64))

    def _outputs(self, rows: Reals, starts: Integers) -> Reals:
        """Filter each row's windows that begin at `starts`, by the quickest method that their spacing allows.

        The result has the shape (rows, reports, 2 * filters), with real and imaginary parts in turn. If the windows'
        spacing repeats in a short pattern, they are split into several evenly spaced series. Otherwise each window is
        copied out and multiplied by the filters.
        """
        for period in range(1, min(_LONGEST_PATTERN + 1, len(starts) // 2)):
            hops = starts[period:] - starts[:-period]
            hop = int(hops[0])
            if hop > 0 and (hops == hop).all():
                if period == 1:
                    return self._at_constant_hop(rows, starts, hop)
                y = np.empty((len(rows), len(starts), self._columns.shape[1]), self._dtype)
                for first in range(period):
                    y[:, first::period] = self._at_constant_hop(rows, starts[first::period], hop)
                return y
        windows = sliding_window_view(rows, len(self._columns), axis=-1)
        columns = self._columns.astype(self._dtype, copy=False)
        parts = np.array_split(starts, math.ceil(len(starts) * len(columns) / _GATHERED_SAMPLES))
        outputs = []
        for row_windows in windows:
            outputs.append(np.concatenate([row_windows[part] @ columns for part in parts]))
        return np.stack(outputs)

    def _at_constant_hop(self, rows: Reals, starts: Integers, hop: int) -> Reals:
        """Filter each row's windows, which begin `hop` samples apart, into the shape (rows, reports, 2 * filters).

        Where windows overlap, several reports are computed together, and each block of `hop` samples is first reduced
        to its coordinates in a small basis if that saves work.
        """
        length, reports = len(self._columns), len(starts)
        if hop >= length:
            windows = sliding_window_view(rows, length, axis=-1)[:, starts[0] : starts[-1] + 1 : hop]
            return windows @ self._columns.astype(self._dtype, copy=False)

        basis, together, weights, tail = self._factorised(hop)
        series = rows[:, starts[0] : starts[-1] + length]
        groups = math.ceil(reports / together)
        spare = -reports % together  # spare reports fill the last group, from zeros
        if basis is None:
            if spare:
                series = np.concatenate([series, np.zeros((len(rows), spare * hop), self._dtype)], axis=1)
            y = _sliding_product(series, weights, groups, together * hop)
        else:
            blocks = _projected(series, basis, spare)
            tail_blocks, tail_rank, columns = tail.shape
            y = _sliding_product(blocks[:, tail_blocks:], weights, groups, together * basis.shape[1])
            if tail_blocks:
                y += _sliding_product(blocks[:, :, :tail_rank], tail.reshape(-1, columns), groups, together * tail_rank)
        return y.reshape(len(rows), reports + spare, -1)[:, :reports]

    def _factorised(self, hop: int) -> _Factors:
        """Return the filters prepared for windows that begin `hop` samples apart. The result is cached.

        The filters are cut into pieces of `hop` samples, and expressed in a basis of those pieces if that saves a fifth
        of the work.
        """
        if hop not in self._factors:
            column_count = self._columns.shape[1]
            padding = -len(self._columns) % hop
            pieces = np.pad(self._columns, ((padding, 0), (0, 0))).reshape(-1, hop, column_count)
            # More reports at once means less copying, but more products with zeros. This balance was measured.
            together = 2 ** max(0, math.floor(math.log(4 * len(pieces) / column_count, 4)))
            tail_blocks = (padding + self._tail) // hop
            basis, tail_rank = _subspace(pieces / np.where(self._sizes > 0, self._sizes, 1), tail_blocks)
            rank = basis.shape[1]
            if rank * (hop + len(pieces) * column_count) < 0.8 * pieces.size:
                weights = _side_by_side((basis.T @ pieces).reshape(-1, column_count), together, rank).astype(
                    self._dtype
                )
                tail = weights.reshape(-1, rank, together * column_count)[:tail_blocks, :tail_rank].copy()
                self._factors[hop] = _Factors(basis.astype(self._dtype), together, weights[tail_blocks * rank :], tail)
            else:
                weights = _side_by_side(self._columns, together, hop).astype(self._dtype)
                self._factors[hop] = _Factors(None, together, weights, np.empty((0, 0, 0)))
        return self._factors[hop]


def _subspace(pieces: Reals, early: int) -> tuple[Reals, int]:
    """Find a small orthonormal basis in which all the pieces of some filters can be expressed.

    `pieces` has the shape (pieces, samples, filters' columns). Return the basis as columns, and the number of its first
    vectors that are enough to express the first `early` pieces. Directions below rounding error are dropped.
    """
    vectors, values, _ = np.linalg.svd(np.hstack(list(pieces)), full_matrices=False)
    smallest = _RANK_TOLERANCE * values[0]
    basis = np.ascontiguousarray(vectors[:, values >= smallest])
    if not early:
        return basis, 0
    rotation, values, _ = np.linalg.svd(basis.T @ np.hstack(list(pieces[:early])))
    return basis @ rotation, max(1, int((values >= smallest).sum()))


def _side_by_side(columns: Reals, copies: int, step: int) -> Reals:
    """Put copies of a matrix side by side, each `step` rows lower than the one before, with zeros around them."""
    shifted = []
    for copy in range(copies):
        above, below = copy * step, (copies - 1 - copy) * step
        shifted.append(np.pad(columns, ((above, below), (0, 0))))
    return np.hstack(shifted)


def _projected(rows: Reals, basis: Reals, spare: int) -> Reals:
    """Cut each row of samples into blocks as long as the basis vectors, and project each block on the basis.

    The result has the shape (rows, blocks, directions), and ends in `spare` blocks of zeros.

    The last block ends with the row, and so the first may be short. Blocks then end where the filters' windows do,
    which keeps any later sample from affecting a window's output.
    """
    hop, rank = basis.shape
    count = math.ceil(rows.shape[1] / hop)
    head = rows.shape[1] - (count - 1) * hop
    blocks = np.empty((len(rows), count + spare, rank), basis.dtype)
    np.matmul(rows[:, None, :head], basis[-head:], out=blocks[:, :1])
    np.matmul(rows[:, head:].reshape(len(rows), -1, hop), basis, out=blocks[:, 1:count])
    blocks[:, count:] = 0
    return blocks


def _sliding_product(series: Reals, weights: Reals, count: int, step: int) -> Reals:
    """Multiply `count` windows of each record in `series`, `step` numbers apart, by a matrix of weights.

    The result has the shape (records, count, columns). The windows overlap, which BLAS does not accept. So they are
    either split into sets of windows that do not overlap, or copied out.
    """
    records, length = len(series), len(weights)
    series = series.reshape(records, -1)
    record_stride, item_stride = series.strides
    windows = as_strided(series, (records, count, length), (record_stride, step * item_stride, item_stride))
    y = np.empty((records, count, weights.shape[1]), weights.dtype)
    apart = math.ceil(length / step)
    if count >= _FEWEST_ROWS * apart:  # windows this far apart do not overlap, so they are a matrix as they lie
        for first in range(apart):
            np.matmul(windows[:, first::apart], weights, out=y[:, first::apart])
    else:
        batch = max(1, _GATHERED_SAMPLES // (count * length))
        for first in range(0, records, batch):
            np.matmul(np.ascontiguousarray(windows[first : first + batch]), weights, out=y[first : first + batch])
    return y
