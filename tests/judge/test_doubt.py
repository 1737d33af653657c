"""Which values are too coarse to decide a verdict."""

from pathlib import Path

import numpy as np
import pytest

import campaign
from campaign.report.content import Report
from campaign.store.reader import Store
from tests.helpers import spec_of, submit_here

STORE = Path("s.zarr")


def latency_verdict():
    (verdict,) = Report(campaign.open_results(STORE)).verdicts
    return verdict


@pytest.mark.parametrize("name", ["mine", "kalman"])
def test_the_latency_of_a_function_on_whole_records_is_in_doubt_whatever_its_stored_name(name, monkeypatch):
    """An earlier release had no built-in `kalman`, and stored a user's function under that name."""

    def estimate(x):
        return np.abs(x) + 0j, None, None

    estimate.__name__ = estimate.__qualname__ = name
    estimator = {"algorithm": estimate, "form": "record", "lead_in": 0.05}
    with monkeypatch.context() as earlier:
        earlier.setattr("campaign.spec.estimator_tables.OWN", "")
        submit_here(spec_of(estimator, "latency", trials=1, search="off"), STORE)
    assert [stored.algorithm for stored in Store(STORE).manifest.estimators.values()] == [name]
    assert latency_verdict().in_doubt


def test_the_latency_of_a_built_in_method_is_not_in_doubt():
    submit_here(spec_of("tft", "latency", trials=1, search="off"), STORE)
    assert not latency_verdict().in_doubt
