"""Filters that depend smoothly on a tuning value, without designing one for every window.

The tuning range is cut into segments. In each, the filters are a Chebyshev series in the tuning value, so
one fixed bank gives the series' coefficients at every report, and a short sum gives the tuned output.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from campaign.estimators.kernels.filter_bank import FilterBank, Reals
from campaign.quantities import Complexes, Integers

_NODES = 20
_TOLERANCE = 2e-13
"""Series terms smaller than this, relative to the filter's norm, are dropped."""


class TunedBank:
    """A bank of filters that depend on a tuning value, such as a frequency, which may differ at each report."""

    def __init__(
        self, design: Callable[[float], Complexes], width: float, dtype: type[np.floating[Any]] = np.float64
    ) -> None:
        """Make a bank from `design`, which maps a tuning value to complex filters of shape (taps, filters).

        The range of tuning values is divided into segments that are `width` wide, and centred on the multiples of
        `width`. Within each segment the filters are approximated by a Chebyshev series, so that `design` is seldom
        called. `dtype` is the precision in which the filters are applied.
        """
        self._design = design
        self._width = width
        self._dtype = dtype
        self._expansion = cache(self._expand)
        """Gives the Chebyshev series for a segment's number. Each is computed when it is first needed."""

    def __call__(self, x: Reals, starts: Integers, tuning: Reals) -> Complexes:
        """Filter the windows of `x` that begin at `starts`, each with the filters for its own tuning value.

        `tuning` is finite and has the shape (..., reports). The result has the shape (filters, ..., reports).
        """
        rows = x.reshape(-1, x.shape[-1])
        position = tuning.reshape(len(rows), -1) / self._width
        segments = np.rint(position)
        if segments.min() == segments.max():
            y = self._in_segment(int(segments[0, 0]), rows, starts, position)
        else:
            by_row = []
            for row in range(len(rows)):
                by_row.append(self._across_segments(rows[row : row + 1], starts, position[row : row + 1]))
            y = np.concatenate(by_row)
        return np.ascontiguousarray(np.moveaxis(y.reshape(*tuning.shape, -1), -1, 0))

    def _across_segments(self, row: Reals, starts: Integers, position: Reals) -> Complexes:
        """Filter one record whose tuning moves through several segments of the tuning range.

        `position` is each report's tuning, in segment widths. Each segment's filters run from its first report to its
        last, and only the outputs of its own reports are kept.
        """
        segments = np.rint(position[0])
        y = None
        for segment in np.unique(segments):
            inside = np.flatnonzero(segments == segment)
            span = slice(inside[0], inside[-1] + 1)
            part = self._in_segment(int(segment), row, starts[span], position[:, span])
            if y is None:
                y = np.empty((*position.shape, part.shape[-1]), part.dtype)
            y[:, inside] = part[:, inside - inside[0]]
        return np.asarray(y)

    def _in_segment(self, segment: int, rows: Reals, starts: Integers, position: Reals) -> Complexes:
        """Filter the windows of `rows` that begin at `starts`, for tuning values within one segment of their range.

        Within the segment the filters are a Chebyshev series in the tuning value, which is summed for each report.
        `position` is each report's tuning value divided by the segments' width. The result has the shape (rows,
        reports, filters).
        """
        expansion = self._expansion(segment)
        if expansion is None:
            return self._by_exact_design(segment, rows, starts, position)
        bank, terms = expansion
        series = bank.by_report(rows, starts)
        parts = series.view(self._dtype).reshape(*position.shape, terms, -1)
        polynomials = chebyshev.chebvander(np.clip(2 * (position - segment), -1, 1), terms - 1)
        polynomials = np.ascontiguousarray(polynomials[..., None, :], self._dtype)
        return np.asarray((polynomials @ parts)[..., 0, :].view(series.dtype))

    def _by_exact_design(self, segment: int, rows: Reals, starts: Integers, position: Reals) -> Complexes:
        """Design and apply the filters anew for each window whose tuning is in the segment. Other windows give 0.

        This is the slow way, for a segment of the tuning range in which the filters' Chebyshev series does not
        converge. `position` is each report's tuning value divided by the segments' width.
        """
        y = np.zeros((*position.shape, self._design(segment * self._width).shape[1]), complex)
        for row, report in np.argwhere(np.rint(position) == segment):
            filters = self._design(position[row, report] * self._width)
            y[row, report] = rows[row, starts[report] : starts[report] + len(filters)] @ filters
        return y

    def _expand(self, segment: int) -> tuple[FilterBank, int] | None:
        """Expand the filters as a Chebyshev series in the tuning value, over one segment of its range.

        Return a bank with the filters of every term, and the number of terms. Return None near a singular model, where
        no series converges.
        """
        nodes = chebyshev.chebpts1(_NODES)
        designs = np.stack([self._design((segment + node / 2) * self._width) for node in nodes])
        series = np.tensordot(np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1)), designs, 1)
        sizes = np.linalg.norm(series, axis=1)
        terms = 1 + int(np.flatnonzero((sizes > _TOLERANCE * sizes[0]).any(axis=1))[-1])
        if terms > _NODES - 2:
            return None
        filters = np.concatenate(list(series[:terms]), axis=1)
        return FilterBank(filters, self._dtype, sizes=np.tile(sizes[0], terms)), terms
