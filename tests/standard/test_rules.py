"""Spot values from the standard's tables, typed apart from the package's."""

import math

import numpy as np
import pytest

from campaign.standard.registry import KINDS
from campaign.standard.rules import EDITIONS, REPORTING_RATES, Rules
from tests.helpers import loaded, spec_of


@pytest.mark.parametrize(
    ("rules", "kind", "expected"),
    [
        (("2011", "P", 50, 50), "frequency", (1, 0.005, 0.01)),
        (("2014", "P", 50, 50), "frequency", (1, 0.005, 0.4)),
        (("2018", "M", 60, 30), "frequency", (1, 0.005, 0.1)),
        (("2018", "M", 50, 50), "magnitude", (1,)),
        (("2011", "M", 60, 20), "harmonic", (1, 0.005, 2)),
        (("2011", "M", 50, 25), "harmonic", (1, 0.025, 6)),
        (("2014", "M", 60, 20), "harmonic", (1, 0.005)),
        (("2014", "P", 60, 20), "harmonic", (1, 0.005, 0.4)),
        (("2011", "M", 50, 50), "out_of_band", (1.3, 0.01, 0.1)),
        (("2018", "M", 50, 50), "out_of_band", (1.3, 0.01)),
        (("2011", "P", 60, 20), "phase_modulation", (3, 0.01, 0.2)),
        (("2011", "M", 60, 30), "combined_modulation", (3, 0.3, 30)),
        (("2014", "P", 60, 12), "amplitude_modulation", (3, 0.04, 0.8)),
        (("2018", "M", 60, 15), "phase_modulation", (3, 0.18, 5.1)),
        (("2018", "M", 50, 100), "phase_modulation", (3, 0.3, 14)),
        (("2011", "M", 50, 50), "ramp", (1, 0.005, 0.1)),
        (("2014", "M", 50, 50), "ramp", (1, 0.01, 0.2)),
        (("2014", "P", 50, 50), "ramp", (1, 0.01, 0.4)),
        (("2011", "P", 50, 25), "phase_step", (0.034, 0.07, 0.08, 0.01, 5)),
        (("2014", "P", 50, 50), "phase_step", (0.04, 0.09, 0.12, 0.005, 5)),
        (("2011", "M", 50, 50), "magnitude_step", (0.199, 0.130, 0.134, 0.005, 10)),
        (("2014", "M", 50, 100), "magnitude_step", (0.07, 0.28, 0.28, 0.0025, 10)),
        (("2018", "M", 50, 100), "magnitude_step", (0.14, 0.28, 0.28, 0.0025, 10)),
        (("2018", "M", 50, 10), "magnitude_step", (0.7, 1.4, 1.4, 0.025, 10)),
        (("2011", "M", 50, 50), "latency", (0.1,)),
        (("2014", "M", 50, 25), "latency", (0.28,)),
        (("2018", "P", 50, 100), "latency", (0.02,)),
    ],
)
def test_limits(rules, kind, expected):
    assert tuple(KINDS[kind]().limits(Rules(*rules)).values()) == pytest.approx(expected)


def axis(kind, name, *rules, **keys):
    return sorted({point[name] for point in KINDS[kind](**keys).points(Rules(*rules))})


def test_sweeps():
    assert axis("frequency", "frequency", "2018", "M", 50, 50) == [k / 10 for k in range(450, 551)]
    assert axis("frequency", "frequency", "2018", "M", 60, 12) == [k / 10 for k in range(576, 625)]
    assert axis("magnitude", "magnitude", "2018", "P", 50, 50) == [0.8, 0.9, 1, 1.1, 1.2]
    assert axis("magnitude", "magnitude", "2018", "P", 50, 50, quantity="current") == [k / 10 for k in range(1, 21)]
    assert axis("harmonic", "order", "2018", "P", 50, 50) == list(range(2, 51))
    assert axis("phase_modulation", "modulation_frequency", "2018", "P", 50, 10) == [0.1, 0.3, 0.5, 0.7, 0.9, 1]
    assert axis("out_of_band", "frequency", "2018", "M", 50, 50) == [47.5, 50, 52.5]
    assert axis("ramp", "span", "2018", "M", 60, 12) == [pytest.approx(7 / 3)]


@pytest.mark.parametrize(("nominal", "rate"), [(f, r) for f, rates in REPORTING_RATES.items() for r in rates])
def test_interferers_cover_both_bands(nominal, rate):
    found = np.array(axis("out_of_band", "interferer", "2018", "M", nominal, rate))
    for low, high, edge, side in ((10, nominal - rate / 2, 1, -1), (nominal + rate / 2, 2 * nominal, 0, 1)):
        band = found[(found > nominal) == (side > 0)]
        if high < low:
            assert not band.size
            continue
        assert (band[0], band[-1]) == (low, high)
        assert np.diff(band).max(initial=0) <= 2.5 + 1e-9
        for distance in (d for d in 0.1 * 2.0 ** np.arange(9) if d < high - low):
            assert np.isclose(band, (low, high)[edge] + side * distance).any()


@pytest.mark.parametrize(
    ("rules", "first", "last"),
    [
        (("2011", "M", 50, 50), 3, 497),
        (("2014", "M", 50, 100), 8, 992),
        (("2018", "M", 50, 100), 15, 985),
        (("2018", "P", 50, 10), 3, 37),
    ],
)
def test_a_ramp_report_on_the_exclusion_boundary_is_left_out(rules, first, last):
    ramp, rules = KINDS["ramp"](), Rules(*rules)
    assert ramp.scenario(rules, ramp.points(rules)[0]).reports == range(first, last + 1)


def test_modulation_dwells_for_two_periods():
    kind, rules = KINDS["amplitude_modulation"](), Rules("2018", "M", 50, 50)
    assert [kind.scored_seconds(rules, point) for point in kind.points(rules)[:3]] == [20, math.ceil(100 / 0.3) / 50, 5]


@pytest.mark.parametrize("edition", EDITIONS)
@pytest.mark.parametrize("nominal", REPORTING_RATES)
def test_every_suite_loads_at_every_rate(edition, nominal):
    keys = {
        "standard": edition,
        "nominal_frequency": nominal,
        "reporting_rate": REPORTING_RATES[nominal],
        "class": ["P", "M"],
    }
    groups = loaded(spec_of(["reference_p", "reference_m"], None, **keys)).groups
    names = {group.test.name for group in groups}
    assert ("phase" in names) == (edition != "2018")
    assert ("combined_modulation" in names) == ("amplitude_modulation" not in names) == (edition == "2011")
    assert len(groups) == (2 * len(names) - 1) * len(REPORTING_RATES[nominal])
    assert all(group.limits for group in groups)
