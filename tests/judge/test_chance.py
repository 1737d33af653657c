from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from campaign.judge.chance import COMPLIANT_CHANCE, FEWEST_RECORDS, chance_over_limit
from campaign.run.search.stages.more_trials import MOST_TRIALS, TEST_SHARE, first_tails

REPORTS = 250
ERRORS = {"gaussian": stats.halfnorm, "rayleigh": stats.rayleigh}
"""Of one report: FE and RFE are Gaussian, and TVE is Rayleigh."""


def maxima(law, chance, shape, random, leakage=0.0):
    """Records of REPORTS errors, over the limit that one trial of all the points exceeds with exactly this chance."""
    limit = law.ppf((1 - chance) ** (1 / (REPORTS * shape[-2])))
    return (leakage + law.ppf(random.random(shape) ** (1 / REPORTS))) / (leakage + limit)


def searched(ratios):
    """`ratios` has a row for each point. Returns the chance and the number of records used."""
    used = []

    def run(point, trials):
        used.extend(trials)
        return {"fe": ratios[point["row"], trials.start : trials.stop]}

    tails = first_tails(SimpleNamespace(expect=lambda batches: None), [{"row": row} for row in range(len(ratios))], run)
    return sum(tail.refined(TEST_SHARE / len(tails)) for tail in tails), len(used)


def test_the_exact_maxima_agree_with_brute_force():
    random = np.random.default_rng(1)
    limit = stats.norm.isf((1 - 0.9 ** (1 / REPORTS)) / 2)
    brute = np.abs(random.standard_normal((4000, REPORTS))).max(axis=1) / limit
    assert stats.ks_2samp(brute, maxima(stats.halfnorm, 0.1, (1, 4000), random)[0]).pvalue > 0.01
    assert chance_over_limit(brute[None, :200]) >= (brute > 1).mean() > 0.08


@pytest.mark.parametrize("law", ERRORS)
@pytest.mark.parametrize("shape", [(1, FEWEST_RECORDS), (1, 320), (40, 1), (40, 40)], ids=str)
@pytest.mark.parametrize("chance", [1e-4, 0.01])
def test_the_bound_holds_19_times_in_20(law, shape, chance):
    samples = maxima(ERRORS[law], chance, (200, *shape), np.random.default_rng(2))
    assert np.mean([chance_over_limit(ratios) >= chance for ratios in samples]) >= 0.95


def test_an_exponential_tail_is_where_the_confidence_is_spent():
    samples = np.random.default_rng(3).exponential(size=(1000, 1, 100)) / -np.log(1e-6)
    held = np.mean([chance_over_limit(ratios) >= 1e-6 for ratios in samples])
    assert held == pytest.approx(0.95, abs=0.025)  # 3.6 standard errors


def test_the_bound_tightens_with_trials():
    samples = maxima(stats.halfnorm, 0.001, (50, 1, 2000), np.random.default_rng(4))
    few, many = (np.median([chance_over_limit(ratios[:, :count]) for ratios in samples]) for count in (20, 2000))
    assert 0.001 < many < 0.005 < few


def test_values_that_never_vary_and_values_that_fail():
    assert chance_over_limit(np.full((2, 10), 0.99)) == 0
    assert chance_over_limit(np.full((2, 10), 1.01)) == 1
    assert chance_over_limit(np.array([[0.1] * 19 + [np.inf]])) == 1


@pytest.mark.parametrize("points", [1, 2, 12])
@pytest.mark.parametrize("leakage", [0, 100])
def test_a_chance_of_one_in_a_hundred_is_never_cleared(points, leakage):
    shape = (40, points, 1 + MOST_TRIALS)
    for ratios in maxima(stats.halfnorm, COMPLIANT_CHANCE, shape, np.random.default_rng(5), leakage):
        chance, _ = searched(ratios)
        assert chance >= TEST_SHARE


def test_a_wide_margin_costs_about_two_trials_a_point():
    ratios = maxima(stats.halfnorm, 0.5, (101, 1 + MOST_TRIALS), np.random.default_rng(6)) / 3
    chance, records = searched(ratios)
    assert chance < TEST_SHARE
    assert records < 2.5 * 101


def test_a_failing_trial_ends_the_search():
    ratios = np.full((1, 1 + MOST_TRIALS), 0.5)
    ratios[0, 7] = 1.001
    chance, records = searched(ratios)
    assert (chance > TEST_SHARE, records) == (True, FEWEST_RECORDS)
