import math

import pytest

from campaign import CampaignError, load_spec
from tests.helpers import spec_of

LIMITS = {"clock_offset": "0.01", "clock_drift": "10000", "channel_gain": "0.9", "channel_phase": "1", "jitter": "0.01"}
LIMITS["channel_offset"] = "0.9"


@pytest.mark.parametrize("value", [1e5, 1e12, math.inf])
@pytest.mark.parametrize("key", LIMITS)
def test_a_tolerance_out_of_range_names_its_own_limit(key, value):
    with pytest.raises(CampaignError, match=rf"{key}: .*(at most|equal to) {LIMITS[key]}[;,]"):
        load_spec(spec_of(acquisition={key: value}))


@pytest.mark.parametrize("key", LIMITS)
def test_a_tolerance_is_not_negative(key):
    with pytest.raises(CampaignError, match=f"{key}: it must be greater than or equal to 0,"):
        load_spec(spec_of(acquisition={key: -1e12}))
