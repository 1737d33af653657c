"""Points that are computed together get what each gets alone."""

from dataclasses import replace

import pytest

from campaign.estimators.interface import Estimator
from campaign.run.compute import compute
from campaign.run.unit import PointTrials, Unit
from campaign.store.format.variables import Status
from tests.helpers import loaded, spec_of


def unit_of(*args, trials=(1, 3, 1, 2), **keys):
    """Its points have different numbers of trials, from different first ones."""
    spec = loaded(spec_of(*args, **keys))
    (group,) = spec.groups
    estimators = dict(enumerate(group.estimators))
    parts = [
        PointTrials(k, point, range(k, k + count), list(estimators), group.test.reports_per_trial(point))
        for k, (point, count) in enumerate(zip(group.points, trials, strict=True))
    ]
    return Unit(group.test, spec.conditions, 0, spec.acquisitions[0], estimators, parts)


def numbers(*results):
    """All but the CPU time, which comes last."""
    blocks = [block for result in results for block in result.blocks if block.values is not None]
    return {(block.estimator, block.point, block.trials): block.values[:-1].tolist() for block in blocks}


@pytest.fixture
def calls(monkeypatch):
    """The number of records in each call of an estimator."""
    found, run = [], Estimator.run

    def counted(self, setup, reports, x, first_sample):
        found.append(len(x))
        return run(self, setup, reports, x, first_sample)

    monkeypatch.setattr(Estimator, "run", counted)
    return found


@pytest.mark.parametrize("keys", [{}, {"phases": 3, "acquisition": {"snr_db": 60, "adc_bits": 14}}])
@pytest.mark.parametrize(
    "test",
    [
        {"kind": "frequency", "frequency": [48.3, 51], "magnitude": [0.7, 1], "duration": 0.5},
        {"kind": "phase", "angle": [-1, 0, 1, 2], "duration": 0.02},
        {"kind": "out_of_band", "interferer": [11, 24.9], "frequency": [47.5, 50], "duration": 0.5},
        {"kind": "pm", "modulation_frequency": [0.35, 1, 1.5, 2]},  # the first is longer than the others
        {"kind": "magnitude_step", "size": [-0.2, -0.1, 0.1, 0.2], "shifts": 2},
    ],
    ids=lambda test: test["kind"],
)
def test_each_point_gets_the_same_bits_as_alone(test, keys):
    unit = unit_of(["tltft", "reference_p", "ipdft"], test, **keys)
    together = numbers(compute(unit))
    assert len(together) == 12
    assert together == numbers(*(compute(replace(unit, parts=[part])) for part in unit.parts))


def test_points_share_one_call(calls):
    compute(unit_of("tft", {"kind": "frequency", "frequency": [48, 49, 50, 51]}))
    assert calls == [7]


def test_an_estimator_that_fails_at_one_point_loses_only_that(monkeypatch):
    estimators = [{"algorithm": "tft", "cycles": 4}, "reference_p"]  # told apart by their windows
    unit = unit_of(estimators, {"kind": "magnitude", "magnitude": [0.5, 0.8, 1, 2]}, duration=0.2)
    expected, run = numbers(compute(unit)), Estimator.run

    def overloaded(self, setup, reports, x, first_sample):
        if self.before == fragile.before and x.max() > 2:
            raise OverflowError("too large")
        return run(self, setup, reports, x, first_sample)

    _, fragile = unit.estimators[0].configure(50, 50, "2018")
    monkeypatch.setattr(Estimator, "run", overloaded)
    result = compute(unit)
    del expected[0, 3, range(3, 5)]
    assert numbers(result) == expected
    assert [(block.estimator, block.point) for block in result.blocks if block.status == Status.FAILED] == [(0, 3)]
    assert [failure.where for failure in result.failures] == ["magnitude = 2, frequency = 50"]
    assert len(result.blocks) == 8
