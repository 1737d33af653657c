"""`cpu_time` belongs to the estimator. The clock here is a counter that only the estimators move."""

import time
from pathlib import Path

import numpy as np
import pytest

import campaign
from campaign.estimators.interface import Estimator
from tests.helpers import spec_of, submit_here, write

REPORTS = 5
SWEEP = {"kind": "frequency", "frequency": [49, 50, 51], "duration": REPORTS / 50}


def submitted(estimator, trials=1, **options):
    submit_here(spec_of(estimator, SWEEP, trials=trials, search="off"), "s.zarr", **options)
    return campaign.open_results("s.zarr").leaves[0]


@pytest.fixture
def ticks(monkeypatch):
    """A file whose length is the CPU time in ms."""
    path = write(Path("ticks").absolute(), "")
    monkeypatch.setattr(time, "thread_time", lambda: path.stat().st_size / 1000)
    return path


def test_it_is_that_of_one_warm_trial_however_the_work_is_cut(ticks, monkeypatch):
    run = Estimator.run

    def costly(self, setup, reports, x, first_sample):
        """50 ms to set up, then 2 for a call and 1 for each trial."""
        spent = ticks.read_text()
        ticks.write_text((spent or "." * 50) + "." * (2 + len(x)))
        return run(self, setup, reports, x, first_sample)

    monkeypatch.setattr(Estimator, "run", costly)
    submitted("tft", 1, unit_seconds=1e-9)
    np.testing.assert_allclose(submitted("tft", 30)["cpu_time"], 0.003 / REPORTS)


def test_a_plug_in_gets_no_extra_call_and_its_set_up_is_not_counted(ticks):
    source = f"""
def spend(ms):
    with open({str(ticks)!r}, "a") as file:
        file.write(ms)

class Own:
    def __init__(self):
        spend("-" * 50)

    def __call__(self, x):
        spend(".")
        return 1, 50, 0
"""
    write(Path("own.py"), source)
    estimator = {"algorithm": "own.py:Own", "cycles": 1, "lead_in": 0}
    submitted(estimator, 1)
    before = ticks.read_text().count(".")
    np.testing.assert_allclose(submitted(estimator, 3)["cpu_time"], 0.001)
    assert ticks.read_text().count(".") - before == 2 * 3 * REPORTS


class Counting(campaign.Algorithm):
    """Its frequency is off by the number of trials that it has seen before. It fails at 50 Hz if `fragile`."""

    fragile: bool = False

    def configure(self, setup):
        seen = []

        def estimate(x, centres):
            if self.fragile and np.isclose(x[:, 0, 0], x[:, 0, 16]).any():
                raise ValueError("no lock")
            counts = len(seen) + np.arange(len(x))
            seen.extend(counts)
            return campaign.Measurements(None, 100.0 + counts[:, None] + 0 * centres, None)

        return campaign.Estimator(estimate=estimate, before=0, after=0)


def test_timing_leaves_no_state_in_a_users_algorithm():
    found = submitted({"algorithm": Counting}, 2, unit_seconds=1e-9)
    expected = 100 + np.arange(6).reshape(3, 2) - np.array([[49], [50], [51]])
    np.testing.assert_allclose(found["fe"].values.reshape(3, 2), expected)


def test_a_failure_at_the_timed_point_loses_no_other():
    found = submitted({"algorithm": Counting, "fragile": True})
    assert (found["cpu_time"].values.ravel() > 0).tolist() == [True, False, True]
