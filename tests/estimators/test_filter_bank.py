"""The filter kernel against one plain product for each window."""

import numpy as np
import pytest

from campaign.estimators.kernels.filter_bank import FilterBank


@pytest.mark.parametrize("hop", [16, 160, 500 / 3, 4000])
@pytest.mark.parametrize("reports", [1, 7, 200])
@pytest.mark.parametrize("tail", [0, 100, 3000, 3400])
def test_a_tail_changes_no_output_even_if_it_is_declared_wrongly(hop, reports, tail):
    age = np.arange(3000)[::-1, None]
    decaying = np.exp(age * np.array([-0.003 + 0.04j, -0.002 + 0.03j]))
    filters = np.concatenate([decaying, np.hanning(481)[:, None] * [1, 1j]])
    starts = 5 + np.round(hop * np.arange(reports)).astype(int)
    x = np.random.default_rng(1).normal(size=(2, starts[-1] + len(filters)))
    plain = np.array([[row[start : start + len(filters)] @ filters for start in starts] for row in x])
    np.testing.assert_allclose(FilterBank(filters, tail=tail).by_report(x, starts), plain, rtol=0, atol=1e-11)
