import numpy as np
import pytest
from scipy import stats

from campaign.judge.gaussian import PointErrors, chance_beyond_one, chance_of_any, chance_of_span, gaussian_chances


def point(bias, deviation, covariate=0.0):
    bias, deviation, covariate = (a[..., None, None] for a in np.broadcast_arrays(bias, deviation, covariate))
    return PointErrors(bias, deviation, covariate, chance_of_any)


@pytest.mark.parametrize(("bias", "sigma"), [(0.0, 0.18), (0.5, 0.1), (0.97, 0.006)])
def test_a_circular_error_has_rices_tail(bias, sigma):
    (found,) = chance_beyond_one(np.array([[0.6, 0.8]]) * bias, np.full((1, 2), np.log(sigma**2)))
    assert found == pytest.approx(stats.ncx2.sf(sigma**-2, 2, (bias / sigma) ** 2), rel=0.01)


def test_the_chance_of_a_span_agrees_with_counting():
    times, chances = np.arange(8.0), np.array([0.02, 0.1, 0.5, 1, 1, 0.3, 0.1, 0.05])
    over = np.random.default_rng(1).random((100_000, 8)) < chances
    spans = np.where(over, times, -1).max(axis=1) - np.where(over, times, 9).min(axis=1)
    assert chance_of_span(times, 3.0, chances[None])[0] == pytest.approx((spans > 3).mean(), rel=0.03)


@pytest.mark.parametrize("varies_with", ["nothing", "a covariate", "the point"])
def test_the_bound_is_over_the_truth_and_within_three_times_it(varies_with):
    random, wave = np.random.default_rng(2), np.cos(np.arange(250))
    sigmas = np.full((4, 250), 0.16) * {"a covariate": 1 + 0.1 * wave, "the point": [[1], [0.7], [1.1], [0.9]]}.get(
        varies_with, 1
    )
    bias = 0.2 * np.sin(np.arange(250) / 7)
    truth = (stats.norm.sf((1 - bias) / sigmas) + stats.norm.sf((1 + bias) / sigmas)).sum()
    for _ in range(5):
        points = [point(bias, sigma * random.standard_normal((64, 250)), wave) for sigma in sigmas]
        assert truth < gaussian_chances(points).bound < 3 * truth


def test_a_heavy_tail_is_not_taken_for_a_gaussian():
    assert gaussian_chances([point(0.0, 0.1 * np.random.default_rng(3).standard_t(8, (16, 250)))]) is None
