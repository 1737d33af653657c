"""`twls` and `ipd2ft` against a separate implementation's figures, and `space_vector` against the standard."""

import numpy as np
import pytest

from campaign.errors import CampaignError
from campaign.estimators.interface import Setup
from campaign.estimators.registry import BUILT_IN
from tests.estimators.test_check_values import printed
from tests.helpers import cli, loaded, spec_of, submit_here

SETUP = Setup(sampling_rate=1600, nominal_frequency=50, reporting_rate=50)
T = np.arange(-64, 65) / 1600
ANGLES = np.arange(12) * np.pi / 6
CARRIER = 2 * np.pi * 50 * T + ANGLES[:, None]


def errors(algorithm, x, angle=ANGLES, frequency=50, rocof=0):
    """The worst TVE (%), FE (mHz) and RFE (Hz/s) of one window of four cycles at each of the 12 phases."""
    found = BUILT_IN[algorithm]().configure(SETUP).run(SETUP, range(1), np.sqrt(2) * x[:, None], -64)
    truths, scales = (np.exp(1j * angle), frequency, rocof), (100, 1000, 1)
    return tuple(k * np.abs(value[:, 0] - truth).max() for value, truth, k in zip(found, truths, scales, strict=True))


@pytest.mark.parametrize("algorithm", ["twls", "ipd2ft"])
def test_a_steady_tone_off_nominal_is_exact(algorithm):
    assert max(errors(algorithm, np.cos(CARRIER - 2 * np.pi * 2 * T), frequency=48)) < 1e-5


@pytest.mark.parametrize(
    ("algorithm", "expected"), [("twls", ("0.00035", "1.76", "0.019")), ("ipd2ft", ("0.00061", "2.02", "0.026"))]
)
def test_phase_modulation(algorithm, expected):
    """The modulation starts at the carrier's phase. With the two independent, twls has 0.00036 % and 0.020 Hz/s."""
    x = np.cos(CARRIER + 0.1 * np.cos(2 * np.pi * 2 * T + ANGLES[:, None]))
    truth = ANGLES + 0.1 * np.cos(ANGLES), 50 - 0.2 * np.sin(ANGLES), -0.8 * np.pi * np.cos(ANGLES)
    assert errors(algorithm, x, *truth) == printed(*expected)


@pytest.mark.parametrize(("algorithm", "expected"), [("twls", ("6.1", "560", "105")), ("ipd2ft", ("4.3", "433", "66"))])
def test_a_tenth_at_25_hz(algorithm, expected):
    """These settle that twls is tuned from three bins: from two, its FE is 603 mHz."""
    assert errors(algorithm, np.cos(CARRIER) + 0.1 * np.cos(2 * np.pi * 25 * T)) == printed(*expected)


@pytest.mark.parametrize(
    ("keys", "phases", "message"),
    [
        ({"algorithm": "space_vector"}, 1, "space_vector needs three phases; add phases = 3"),
        ({"algorithm": "space_vector", "cycles": 2}, 3, "cycles: 2 leaves too little .* use at least 2.5"),
        ({"algorithm": "space_vector", "filter_cycles": 0.5}, 3, "filter_cycles: 0.5 is too short"),
        ({"algorithm": "twls", "cycles": 1}, 1, "cycles: 1 is too short to tune"),
        ({"algorithm": "ipd2ft", "cycles": 1}, 1, "cycles: 1 is too short to tune"),
    ],
)
def test_unsuitable_keys_are_refused_at_load(keys, phases, message):
    with pytest.raises(CampaignError, match=message):
        loaded(spec_of(keys, phases=phases))


@pytest.mark.slow
@pytest.mark.parametrize("nominal", [50, 60])
@pytest.mark.parametrize("design", ["P", "M"])
def test_space_vector_is_compliant_in_the_class_of_its_design(design, nominal, tmp_path):
    keys = {"class": design, "nominal_frequency": nominal, "sampling_rate": 16 * nominal, "phases": 3}
    submit_here(spec_of({"algorithm": "space_vector", "design": design}, None, **keys), tmp_path / "store.zarr")
    report = " ".join(cli("report", tmp_path / "store.zarr").stdout.split())
    assert "pass, compliant" in report
    assert "does not run on one phase alone" in report
