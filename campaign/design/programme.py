"""The convex optimisation of a filter: make the largest ratio of an error to its limit as small as possible.

It uses the cutting-plane method. Each round evaluates the errors on a dense set of test inputs, and adds the tangent
plane (a "cut") at each local maximum. A cone solver then minimises the highest of all the cuts so far. No other
module imports the solver.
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
_MOST_ROUNDS = 60
_CLOSE = 5e-4
"""The gap between the best ratio and its lower bound at which a solution counts as optimal."""
_NEW_CUTS = 2
"""A round adds at most this many cuts for each variable."""
_ROUNDS_KEPT = 4
"""A cut that has not been binding for this many rounds is dropped."""
_BINDING = 1e-3
"""The scale of the dual weights above which a cut or a constraint counts as binding."""
_SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
_RADIUS = 10.0
"""How far the whitened variables y may be from the least-squares solution."""
_ONE_SIDED = 0.05
"""The weight, in the least-squares solution, of rows that may be far below 0."""


@dataclass(frozen=True)
class Constraint:
    """An error divided by its limit, as a convex function of a filter's variables, with a row for each test input.

    A row's value is the sum of the moduli of the `terms`, plus `linear`, plus `noise_gain` times the filter's gain for
    white noise. Each of `terms` and `linear` is a matrix of affine functions, whose last column is the constant.
    """

    name: str
    terms: Sequence[Rows]
    linear: Floats
    noise: str
    """Which gain for white noise applies, as a key of the `norms` that `minimise` takes. Empty for none."""
    noise_gain: Floats


class Solution(NamedTuple):
    """The variables `x` that the optimiser found, and how near they come to the limits."""

    x: Floats
    ratio: float
    """The largest ratio of an error to its limit."""
    binding: list[str]
    """The names of the constraints that keep the ratio from being smaller, with the most influential first."""


def minimise(
    constraints: Sequence[Constraint], norms: Mapping[str, Rows], equality: Floats, enough: float | None
) -> Solution:
    """Find the variables that minimise the largest value of any constraint, by the cutting-plane method.

    Each value is the ratio of an error to its limit. A constraint may include a filter's gain for white noise. `norms`
    has a matrix for each such gain, by name: the gain is the norm of that matrix times the variables. The affine
    function `equality` is held at 0.

    The search stops once the ratio is known to be over or under `enough`. The ratio that is returned is computed from
    the constraints themselves, so it is true even if the solver failed in a later round.
    """
    change = _whitening(constraints, norms, equality)
    cones = {name: _triangle(_real(rows) @ change) for name, rows in norms.items()}
    y = np.eye(change.shape[1])[-1]  # the least-squares solution
    cuts: Floats = np.empty((0, len(y) + len(cones)))
    owners: Integers = np.empty(0, int)  # for each cut (a tangent plane), the number of its constraint
    ages: Integers = np.zeros(0, np.int64)  # for each cut, the rounds since it last limited the solution
    best_ratio, best_y = np.inf, y
    bound = -np.inf  # no variables give a lower ratio than this
    weights = np.zeros(len(constraints))
    for _ in range(_MOST_ROUNDS):
        ratio, new_cuts, new_owners = _cuts_at(y, change, constraints, cones, bound)
        if ratio < best_ratio:
            best_ratio, best_y = ratio, y
        is_decided = enough is not None and (best_ratio <= enough or bound > enough)
        if is_decided or best_ratio - bound < _CLOSE * max(1, bound):
            break
        cuts = np.vstack([cuts, new_cuts])
        owners = np.append(owners, new_owners)
        solved = _solve(cuts, list(cones.values()))
        if solved is None:
            break
        earlier_bound = bound
        y, bound, duals = solved
        weights = np.bincount(owners, duals, len(constraints)).astype(float)
        is_binding = duals > _BINDING / len(y)
        ages = np.asarray(np.where(is_binding, 0, np.pad(ages, (0, len(new_cuts))) + 1), np.int64)
        has_stalled = bound < earlier_bound + 10 * _CLOSE
        kept = (ages < _ROUNDS_KEPT) | has_stalled  # dropping cuts with no progress can cycle
        cuts, owners, ages = cuts[kept], owners[kept], ages[kept]
    heaviest_first = np.argsort(-weights)
    binding = dict.fromkeys(constraints[number].name for number in heaviest_first if weights[number] > 10 * _BINDING)
    return Solution(x=(change @ best_y)[:-1], ratio=best_ratio, binding=list(binding))


def _triangle(rows: Floats) -> Floats:
    """Return the triangular QR factor of a matrix: a few rows whose product with any vector has the same norm."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _triangle_of_all(blocks: Sequence[Floats]) -> Floats:
    """Return the triangular QR factor of the stacked blocks, taking as many rows at a time as suit the cache."""
    rows = np.vstack(blocks)
    triangle = rows[:0]
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        triangle = _triangle(np.vstack([triangle, rows[first : first + _ROWS_AT_ONCE]]))
    return triangle


def _terms_of(constraints: Iterable[Constraint]) -> Iterator[Rows]:
    for constraint in constraints:
        yield from constraint.terms


def _distinct(arrays: Iterable[Array]) -> list[tuple[Array, int]]:
    """Return each distinct array object once, with how often it occurs. Constraints share most of their terms."""
    listed = list(arrays)
    by_identity = {id(array): array for array in listed}
    uses = Counter(map(id, listed))
    return [(array, uses[identity]) for identity, array in by_identity.items()]


def _real(rows: Rows) -> Floats:
    """Stack a complex matrix's real part on its imaginary part, leaving out one that is all zeros."""
    nonzero_parts = [part for part in (rows.real, rows.imag) if part.any()]
    return np.vstack(nonzero_parts or [rows.real])


def _whitening(constraints: Sequence[Constraint], norms: Mapping[str, Rows], equality: Floats) -> Floats:
    """Return the matrix of a change of variables, x = matrix @ y, that makes the optimisation well conditioned.

    Both x and y end in a constant 1. Every y satisfies the affine `equality`. The variables y are scaled so that the
    mean square of the constraints' terms is about its least value times 1 + |y|^2. `norms` has the matrices of the
    gains for white noise, which count among those terms.

    Without this change, the terms for the negative-frequency image would be a million times those for the passband, and
    no solver could resolve both.
    """
    coefficients, constant = equality[:-1], equality[-1]
    _, _, directions = np.linalg.svd(coefficients[None])
    free = directions[1:].T  # the directions that leave the equality unchanged
    particular = -constant * coefficients / (coefficients @ coefficients)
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
    """Evaluate the constraints at the variables y, and return their tangent planes ("cuts") where they are highest.

    The constraints are functions of `change @ y`. `cones` has a matrix for each of the filter's gains for white noise,
    by name, such that the gain is the norm of matrix @ y. Only local maxima over `bound` get a tangent.

    Returns the largest ratio of an error to its limit, the tangents, and the number of each tangent's constraint. A
    tangent is a row with a coefficient for each element of y, and then one for each noise gain.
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
        constraint = constraints[number]
        its_cuts = owner == number
        peaks = row[its_cuts]
        tangents[its_cuts] = constraint.linear[peaks]
        for term in constraint.terms:
            direction = np.exp(-1j * np.angle(values[id(term)][peaks, None]))
            tangents[its_cuts] += (direction * term[peaks]).real
        if constraint.noise in cones:
            noise_gains[its_cuts, list(cones).index(constraint.noise)] = constraint.noise_gain[peaks]
    return float(height.max(initial=bound)), np.hstack([tangents @ change, noise_gains]), owner


def _peaks_over(ratios: Floats, bound: float) -> Integers:
    """Return the positions of the local maxima that are over the bound."""
    is_peak = ratios > bound
    is_peak[1:] &= ratios[1:] > ratios[:-1]
    is_peak[:-1] &= ratios[:-1] >= ratios[1:]
    return np.flatnonzero(is_peak)


def _solve(cuts: Floats, cones: Sequence[Floats]) -> tuple[Floats, float, Floats] | None:
    """Find the variables y that minimise the largest of some linear functions, as a second-order cone programme.

    The last element of y is the constant 1. Each matrix in `cones` defines a norm, |matrix @ y|, which is one of the
    filter's gains for white noise. Each row of `cuts` is one linear function: it has a coefficient for each element of
    y, and then one for each of those norms.

    Returns y, the largest function's value there, and each function's dual weight, which says how strongly it limits
    the solution. Returns None if the solver fails.
    """
    # The solver's unknowns are the `count` free elements of y, an upper bound on each norm, and the value to minimise.
    count = cuts.shape[1] - len(cones) - 1
    identity = np.eye(count + len(cones) + 1)
    matrices = [np.column_stack([np.delete(cuts, count, axis=1), -np.ones(len(cuts))])]
    right_sides = [-cuts[:, count]]
    kinds = [clarabel.NonnegativeConeT(len(cuts))]
    for number, cone in enumerate(cones):
        matrices += [-identity[[count + number]], -cone[:, :-1] @ identity[:count]]
        right_sides += [np.zeros(1), cone[:, -1]]
        kinds.append(clarabel.SecondOrderConeT(1 + len(cone)))
    # The solution lies near the least-squares one, and a ball about that keeps the first rounds bounded.
    matrices += [0 * identity[:1], -identity[:count]]
    right_sides += [np.full(1, _RADIUS), np.zeros(count)]
    kinds.append(clarabel.SecondOrderConeT(1 + count))
    no_quadratic_cost = sparse.csc_matrix(identity.shape)
    matrix = sparse.csc_matrix(np.vstack(matrices))
    solver = clarabel.DefaultSolver(
        no_quadratic_cost, identity[-1], matrix, np.concatenate(right_sides), kinds, _settings()
    )
    solution = solver.solve()
    if solution.status not in _SOLVED:
        return None
    return np.append(solution.x[:count], 1), solution.x[-1], np.array(solution.z[: len(cuts)])


def _settings() -> clarabel.DefaultSettings:
    """Return the cone solver's settings: no output, and tolerances that suffice for a filter design."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-5
    settings.tol_feas = 1e-6
    settings.iterative_refinement_abstol = settings.iterative_refinement_reltol = 1e-9
    settings.direct_solve_method = "qdldl"  # at these sizes, the solver's own choice takes over twice as long
    return settings
