"""The convex programme: make the largest ratio of an error to its limit as small as possible.

It is solved by exchange. Dense sets of cases are evaluated, each local maximum becomes a linear cut, and the cone
solver runs again. No other module imports the solver.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import clarabel
import numpy as np
from scipy import sparse

from campaign.quantities import Complexes, Floats, Integers

Rows = Complexes
"""Affine functions of the variables, one to a row. The last column is the constant."""
Array = TypeVar("Array", Floats, Complexes)

_ROWS_AT_ONCE = 2000
_MOST_ROUNDS, _CLOSE = 60, 5e-4
_NEW_CUTS, _ROUNDS_KEPT = 2, 4
"""A round adds this many cuts for each variable at most. One that has not bound for this many rounds is dropped."""
_BINDING = 1e-3
_SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
_RADIUS, _ONE_SIDED = 10.0, 0.05
"""How far y may be from the least-squares solution, and the weight there of rows that may be far below 0."""


@dataclass(frozen=True)
class Constraint:
    """In each row, an error over its limit: the sum of the |terms|, `linear`, and `noise_gain` times a norm."""

    name: str
    terms: Sequence[Rows]
    linear: Floats
    noise: str
    """The name of the norm."""
    noise_gain: Floats


class Solution(NamedTuple):
    x: Floats
    ratio: float
    """The largest ratio of an error to its limit."""
    binding: list[str]
    """The constraints that keep it from being smaller, with the heaviest first."""


def minimise(
    constraints: Sequence[Constraint], norms: Mapping[str, Rows], equality: Floats, enough: float | None
) -> Solution:
    """Solve, with the affine function `equality` held at 0.

    Stop once the ratio is known to be over or under `enough`. The ratio that is returned is computed from the
    constraints themselves, so it holds also if the solver failed in a later round.
    """
    change = _whitening(constraints, norms, equality)
    cones = {name: _triangle(_real(rows) @ change) for name, rows in norms.items()}
    y = np.eye(change.shape[1])[-1]  # the least-squares solution
    cuts: Floats = np.empty((0, len(y) + len(cones)))
    owners: Integers = np.empty(0, int)
    ages: Integers = np.zeros(0, np.int64)
    best, bound, weights = (np.inf, y), -np.inf, np.zeros(len(constraints))
    for _ in range(_MOST_ROUNDS):
        ratio, new, new_owners = _cuts_at(y, change, constraints, cones, bound)
        best = min(best, (ratio, y), key=lambda pair: pair[0])
        is_decided = enough is not None and (best[0] <= enough or bound > enough)
        if is_decided or best[0] - bound < _CLOSE * max(1, bound):
            break
        cuts, owners = np.vstack([cuts, new]), np.append(owners, new_owners)
        if (solved := _solve(cuts, list(cones.values()))) is None:
            break
        earlier = bound
        y, bound, duals = solved
        weights = np.bincount(owners, duals, len(constraints)).astype(float)
        ages = np.asarray(np.where(duals > _BINDING / len(y), 0, np.pad(ages, (0, len(new))) + 1), np.int64)
        kept = (ages < _ROUNDS_KEPT) | (bound < earlier + 10 * _CLOSE)  # dropping cuts with no progress can cycle
        cuts, owners, ages = cuts[kept], owners[kept], ages[kept]
    binding = dict.fromkeys(constraints[k].name for k in np.argsort(-weights) if weights[k] > 10 * _BINDING)
    return Solution((change @ best[1])[:-1], best[0], list(binding))


def _triangle(rows: Floats) -> Floats:
    """Return the few rows whose product with any vector has the same norm."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _triangle_of_all(blocks: Sequence[Floats]) -> Floats:
    """Return the `_triangle` of all the blocks' rows, which are taken as many at a time as suit the cache."""
    rows = np.vstack(blocks)
    triangle = rows[:0]
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        triangle = _triangle(np.vstack([triangle, rows[first : first + _ROWS_AT_ONCE]]))
    return triangle


def _terms_of(constraints: Iterable[Constraint]) -> Iterator[Rows]:
    for constraint in constraints:
        yield from constraint.terms


def _distinct(arrays: Iterable[Array]) -> list[tuple[Array, int]]:
    """Return each array once, with the number of its uses. Constraints share most of their terms."""
    listed = list(arrays)
    by_identity = {id(array): array for array in listed}
    uses = Counter(map(id, listed))
    return [(array, uses[identity]) for identity, array in by_identity.items()]


def _real(rows: Rows) -> Floats:
    return np.vstack([part for part in (rows.real, rows.imag) if part.any()] or [rows.real])


def _whitening(constraints: Sequence[Constraint], norms: Mapping[str, Rows], equality: Floats) -> Floats:
    """Find variables y that meet the equality, and in which the terms' mean square is 1 + |y|^2 times its least.

    The rows of an image are a million times those of the passband, which no solver would resolve.
    """
    free = np.linalg.svd(equality[None, :-1])[2][1:].T
    particular = -equality[-1] * equality[:-1] / (equality[:-1] @ equality[:-1])
    change = np.block([[free, particular[:, None]], [np.zeros(free.shape[1]), 1]])
    blocks = [_real(rows) * np.sqrt(uses / len(rows)) for rows, uses in _distinct(_terms_of(constraints))]
    for linear, uses in _distinct(constraint.linear for constraint in constraints):
        if linear.any():
            blocks.append(linear * _ONE_SIDED * np.sqrt(uses / len(linear)))
    for name, rows in norms.items():
        highest_gain = max(constraint.noise_gain.max() for constraint in constraints if constraint.noise == name)
        blocks.append(_real(rows) * highest_gain)
    triangle = _triangle(_triangle_of_all(blocks) @ change)
    inverse = np.linalg.pinv(triangle[:-1, :-1], rcond=1e-13)
    scale = max(1.0, abs(triangle[-1, -1]))
    return np.asarray(
        change @ np.block([[scale * inverse, -inverse @ triangle[:-1, -1:]], [np.zeros(len(inverse)), 1]])
    )


def _cuts_at(
    y: Floats, change: Floats, constraints: Sequence[Constraint], cones: Mapping[str, Floats], bound: float
) -> tuple[float, Floats, Integers]:
    """Return the largest ratio at y, the tangents at the highest local maxima over `bound`, and their constraints.

    The constraints are functions of `change @ y`. The cones and the tangents are functions of y.
    """
    x = change @ y
    norms = {name: float(np.linalg.norm(cone @ y)) for name, cone in cones.items()}
    values = {id(term): term @ x for term, _ in _distinct(_terms_of(constraints))}
    heights, owners, rows = [], [], []
    for number, constraint in enumerate(constraints):
        ratios = constraint.linear @ x + constraint.noise_gain * norms.get(constraint.noise, 0)
        for term in constraint.terms:
            ratios += abs(values[id(term)])
        peaks = _peaks_over(ratios, bound)
        heights.append(ratios[peaks])
        owners.append(np.full(len(peaks), number))
        rows.append(peaks)
    height = np.concatenate(heights)
    highest = np.argsort(-height)[: _NEW_CUTS * len(y)]
    owner, row = np.concatenate(owners)[highest], np.concatenate(rows)[highest]

    tangents, noise_gains = np.empty((len(highest), len(x))), np.zeros((len(highest), len(cones)))
    for number in np.unique(owner):
        constraint, own = constraints[number], owner == number
        peaks = row[own]
        tangents[own] = constraint.linear[peaks]
        for term in constraint.terms:
            direction = np.exp(-1j * np.angle(values[id(term)][peaks, None]))
            tangents[own] += (direction * term[peaks]).real
        if constraint.noise in cones:
            noise_gains[own, list(cones).index(constraint.noise)] = constraint.noise_gain[peaks]
    return float(height.max(initial=bound)), np.hstack([tangents @ change, noise_gains]), owner


def _peaks_over(ratios: Floats, bound: float) -> Integers:
    """Return the positions of the local maxima that are over the bound."""
    is_peak = ratios > bound
    is_peak[1:] &= ratios[1:] > ratios[:-1]
    is_peak[:-1] &= ratios[:-1] >= ratios[1:]
    return np.flatnonzero(is_peak)


def _solve(cuts: Floats, cones: Sequence[Floats]) -> tuple[Floats, float, Floats] | None:
    """Minimise the highest cut. Return y, that least height, and each cut's weight in it; or None if the solver fails.

    The solver's variables are y, a bound on each norm, and the height.
    """
    count = cuts.shape[1] - len(cones) - 1
    unit = np.eye(count + len(cones) + 1)
    matrices = [np.column_stack([np.delete(cuts, count, axis=1), -np.ones(len(cuts))])]
    sides, kinds = [-cuts[:, count]], [clarabel.NonnegativeConeT(len(cuts))]
    for k, cone in enumerate(cones):
        matrices += [-unit[[count + k]], -cone[:, :-1] @ unit[:count]]
        sides += [np.zeros(1), cone[:, -1]]
        kinds.append(clarabel.SecondOrderConeT(1 + len(cone)))
    # The solution lies near the least-squares one, and a ball about that keeps the first rounds bounded.
    matrices += [0 * unit[:1], -unit[:count]]
    sides += [np.full(1, _RADIUS), np.zeros(count)]
    kinds.append(clarabel.SecondOrderConeT(1 + count))
    no_quadratic_cost, matrix = sparse.csc_matrix(unit.shape), sparse.csc_matrix(np.vstack(matrices))
    solver = clarabel.DefaultSolver(no_quadratic_cost, unit[-1], matrix, np.concatenate(sides), kinds, _settings())
    found = solver.solve()
    if found.status not in _SOLVED:
        return None
    return np.append(found.x[:count], 1), found.x[-1], np.array(found.z[: len(cuts)])


def _settings() -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-5
    settings.tol_feas = 1e-6
    settings.iterative_refinement_abstol = settings.iterative_refinement_reltol = 1e-9
    settings.direct_solve_method = "qdldl"  # at these sizes, the solver's own choice takes over twice as long
    return settings
