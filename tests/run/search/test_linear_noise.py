import math
from dataclasses import replace
from pathlib import Path

import pytest

from campaign.run.search.cell import Cell
from campaign.run.search.linear_noise import linear_chances
from campaign.run.search.stages.more_trials import chance_of_failing
from tests.helpers import loaded, spec_of, write

JUMPING = """
def estimate(x, sampling_rate, nominal_frequency):
    noise = x[0] + x[8]  # half a cycle apart
    return 1.0, nominal_frequency + noise + (abs(noise) > 6e-4), 0.0
"""


def cell_of(estimator="reference_p", duration=5, **keys):
    test = {"kind": "frequency", "frequency": 50, "duration": duration}
    spec = loaded(spec_of(estimator, test, sampling_rate=800, **keys))
    (group,) = spec.groups
    configured = group.estimators[0].configure_under(group.test.rules)
    return Cell(group.test, group.limits, spec.conditions, spec.acquisitions[0], *configured), group.points


@pytest.mark.parametrize("duration", [5, 20])
@pytest.mark.parametrize("adc_bits", [math.inf, 14])
def test_the_chance_is_that_of_the_standards_duration(duration, adc_bits):
    cell, points = cell_of(duration=duration, phases=3, acquisition={"snr_db": 70, "adc_bits": adc_bits})
    rounding = (2.5 * math.sqrt(2) / 2**adc_bits) ** 2 / 12
    # ROCOF is the second difference of a triangular filter of 16 + 15 taps: 1, -2, 1 over 16**2.
    sigma = math.sqrt((1e-7 + rounding) / 3 * 6) / 256 * 800**2 / (2 * math.pi)
    truth = 250 * math.erfc(4.5 / math.sqrt(2))
    cell = replace(cell, limits={"rfe": 4.5 * sigma})
    chance = chance_of_failing(
        cell, points, lambda point, trials: cell.ratios_to_limits(point, cell.trials(point, trials))
    )
    assert truth < chance < 3 * truth


@pytest.mark.slow
def test_an_error_that_jumps_under_more_noise_is_not_taken_for_linear():
    write(Path("jumping.py"), JUMPING)
    for snr_db, linear in ((100, True), (80, False)):
        cell, points = cell_of({"algorithm": "jumping.py:estimate", "cycles": 2}, acquisition={"snr_db": snr_db})
        assert ("fe" in linear_chances(replace(cell, limits={"fe": 2.0}), points, ["fe"], None)) is linear
