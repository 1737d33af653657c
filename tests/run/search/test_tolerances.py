"""The search within the hardware's tolerances. The cases' figures are from plain computations of their own."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import campaign
from campaign.report.content import Report
from campaign.run.replay import replay
from campaign.run.search.compute import search
from campaign.run.search.fine_steps import to_the_sample
from campaign.run.search.pending import pending_searches
from campaign.run.search.unit import cell_of
from campaign.signals.hardware import Hardware
from campaign.store.format.findings import write_findings
from campaign.store.reader import Store
from tests.helpers import cli, spec_of, submit_here, write

CASES, STORE = Path(__file__).with_name("cases"), Path("s.zarr")
WIDEST = {"clock_offset": 2e-5, "clock_drift": 3, "channel_gain": 0.005, "channel_phase": 0.008}
OFFSET = {"channel_offset": 0.004}


def searched(spec, test):
    """Run a spec's grid and the search of one test, and return that test's rows by metric for each configuration."""
    submit_here(spec, STORE, most_searches=0)
    store = Store(STORE)
    units = [unit for unit in pending_searches(store) if unit.test.name == test]
    write_findings(STORE, units[0].test.path, [search(unit) for unit in units])
    return [verdict.by_test[test] for verdict in Report(campaign.open_results(STORE)).verdicts]


def replays(row):
    return replay(Store(STORE), row).scores.values[row.metric][0] == row.value


def test_a_harmonic_that_only_unequal_channels_let_through_is_found():
    """Balanced channels put each harmonic on one of the filter's zeros."""
    (rows,) = searched(CASES / "corner_missed/spec.toml", "harmonic")
    row = rows["rfe"]
    assert row.grid_value < row.limit < row.value == pytest.approx(0.549, abs=1e-3)
    assert (row.worst.point["order"], len(set(row.worst_hardware.channel_phase)), replays(row)) == (2, 2, True)


@pytest.mark.slow
def test_a_ramp_is_tried_everywhere_in_a_drifting_clocks_second():
    """FE is 8.84 mHz if the ramp starts on the second, 10.48 if 0.94 s later, and 10.53 just under 0.96 s later."""
    (rows,) = searched(CASES / "drift_ramp/spec.toml", "ramp")
    assert rows["fe"].grid_value < 0.01 < 0.01047 < rows["fe"].value < 0.01054
    assert replays(rows["fe"])


@pytest.mark.slow
@pytest.mark.parametrize(("phases", "constant"), [(1, 2), (3, 4 / 3)])
def test_the_worst_offsets_are_found(phases, constant):
    """A mean of 17 samples at 16 to the cycle lets 1 / 17 of a constant through.

    In one phase the phasor is twice that. In three the worst corner has one offset against the other two, and its
    space vector is 4 / 3 of an offset. One phase also lets 1 / 17 of its image through, which the worst angle aligns.
    """
    estimator = {"algorithm": "fir_taps", "file": str(write(Path("taps.csv"), "1\n" * 17))}
    test = {"kind": "magnitude", "magnitude": 1, "duration": 0.1}
    spec = spec_of(estimator, test, phases=phases, search="all", acquisition={"channel_offset": 0.02})
    (rows,) = searched(spec, "magnitude")
    image = 1 if phases == 1 else 0
    assert rows["tve"].value == pytest.approx(100 * (constant * 0.02 + image) / 17, rel=1e-3)
    assert rows["tve"].grid_value < rows["tve"].value and replays(rows["tve"])


JUMP_AT_A_STEP = """
import numpy as np

def estimate(x):
    '''A one-cycle DFT of three phases. After a step in magnitude, it takes any turn of the angle for a large one.'''
    vector = np.exp(2j * np.pi / 3 * np.arange(3)) @ x.T * np.sqrt(2) / 3 * np.exp(-2j * np.pi * (np.arange(33) - 16) / 16)
    stepped, turned = np.ptp(abs(vector[15:18])) > 0.05, np.ptp(np.angle(vector[15:18] / vector[16])) > 1e-4
    return vector[16] * (2 if stepped and turned else 1), 50.0, 0.0
"""


@pytest.mark.slow
def test_so_is_a_step():
    """Only a step that falls within a sample of the clock's jump meets this fault, and the grid's is 0.5 s from it."""
    write(Path("pmu.py"), JUMP_AT_A_STEP)
    estimator = {"algorithm": "pmu.py:estimate", "length": 33, "convention": {"phases": "together"}}
    test = {"kind": "magnitude_step", "size": 0.1, "shifts": 2, "duration": 0.2}
    spec = spec_of(estimator, test, phases=3, trials=1, search="all", acquisition={"clock_drift": 1})
    (rows,) = searched(spec, "magnitude_step")
    assert (rows["tve"].grid_value < 0.1, rows["tve"].value > 99, replays(rows["tve"])) == (True, True, True)
    assert 0.88 < rows["tve"].worst.point["instant"] < 0.91  # one of the two shifts then comes at 1 s


@pytest.mark.parametrize("late", [0.0, 3e-4, -3e-4])
@pytest.mark.parametrize("shifts", [10, 20])
def test_a_step_is_measured_at_the_samples_of_a_late_clock(shifts, late):
    """A clock that is late moves a response, and does not lengthen it."""
    test = {"kind": "magnitude_step", "size": 0.1, "shifts": shifts}
    estimator = {"algorithm": "fir_taps", "file": str(write(Path("taps.csv"), "1\n" * 17))}
    spec = spec_of(estimator, test, phases=3, search="all", acquisition={"clock_offset": 3e-4})
    submit_here(spec, STORE, most_searches=0)
    cell = cell_of(pending_searches(Store(STORE))[0])

    def delay(lateness):
        clock = replace(cell, hardware=Hardware.at({"clock_offset": 1}, 3, [lateness]))
        return to_the_sample(clock, {"size": 0.1}, 0, None, throughout=True).values["delay_time"][0]

    # Half-way through 17 equal taps lies on a stair, which the finer shifts see as half a sample to either side.
    assert delay(late) == pytest.approx(delay(0.0) + abs(late), abs=2e-6)


def worst_values(estimator, tests, phases, tolerances):
    """Search each test in a store of its own, and return each limited value over its limit."""
    store = Path(f"{len(list(Path().iterdir()))}.zarr")
    submit_here(spec_of(estimator, tests, phases=phases, trials=1, search="all", acquisition=tolerances), store)
    table = campaign.summarize(campaign.open_results(store)).dropna(subset="limit")
    return table.set_index(["test", "metric"])["ratio"]


ALONE_AND_IN_PAIRS = [(name,) for name in WIDEST | OFFSET]
ALONE_AND_IN_PAIRS += [("clock_offset", "clock_drift"), ("channel_gain", "channel_phase")]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "names"), list(enumerate(ALONE_AND_IN_PAIRS)), ids=str)
def test_a_wider_tolerance_is_never_better(seed, names):
    """Each campaign has its own store, so this holds by the search alone. The local search ends within 0.1 %."""
    random = np.random.default_rng(seed)
    estimator = {
        "algorithm": str(random.choice(["dft", "tft", "ipdft"])),
        "cycles": int(random.integers(2, 5)),
    }
    tests = [
        {"kind": "frequency", "frequency": [48, 52], "duration": 1.2},
        {"kind": "harmonic", "order": [2, 3], "duration": 1.2},
        {"kind": "ramp", "span": 0.3, "rate": 1},
        {"kind": "latency"},
    ]
    phases, wide = (
        int(random.choice([1, 3])),
        {name: (WIDEST | OFFSET)[name] * random.uniform(0.3, 1) for name in names},
    )
    narrow = {name: width * random.uniform(0, 0.9) for name, width in wide.items()}
    ideal, narrower, wider = (worst_values(estimator, tests, phases, tolerances) for tolerances in ({}, narrow, wide))
    searched_alike = ideal * (1 - 1e-9) - 1e-6  # the grid's own trials differ, by rounding where nothing else varies
    assert (narrower >= searched_alike).all() and (wider >= searched_alike).all()
    assert (wider >= 0.999 * narrower - 1e-6).all()


NEEDLE = """
import numpy as np

def estimate(x, low, high):
    '''A one-cycle DFT that gives nothing for a narrow range of magnitudes.'''
    phasor = np.sqrt(2) * np.mean(x[:16] * np.exp(-2j * np.pi * (np.arange(16) - 8) / 16))
    return 0j if low < abs(phasor) < high else phasor, 50.0, 0.0
"""


def with_needle(low, high, gains, **keys):
    write(Path("needle.py"), NEEDLE)
    estimator = {"algorithm": "needle.py:estimate", "label": "needle", "length": 17, "low": low, "high": high}
    test = {"kind": "magnitude", "magnitude": 1, "duration": 0.1}
    return spec_of(estimator, test, acquisition={"channel_gain": gains}, **keys)


def verdicts(*options):
    assert cli("report", STORE, "--out", "report.csv", *options).exit_code == 0
    lines = Path("report.csv").read_text("utf-8-sig").splitlines()
    return ["fail" if ",fail," in line else "pass" for line in lines if ",tve," in line]


def test_a_tolerance_contains_ideal_hardware():
    (rows,) = searched(with_needle(1 - 1e-9, 1 + 1e-9, 0.005, search="all"), "magnitude")
    assert (rows["tve"].grid_value < 1, rows["tve"].value, replays(rows["tve"])) == (True, 100, True)
    assert rows["tve"].worst_hardware.is_ideal


@pytest.mark.slow
def test_a_failure_that_a_search_found_is_carried_over_to_wider_tolerances_only():
    """The fault lies at a corner of the middle tolerance, and no search of the widest comes upon it."""
    submit_here(with_needle(1.0013 - 1e-9, 1.0013 + 1e-9, [0.001, 0.0013, 0.005], search="all"), STORE)
    assert verdicts() == ["pass", "fail", "fail"]
    assert verdicts("--at", "channel_gain=0.005") == ["fail"]
    report = Report(campaign.open_results(STORE))
    widest = report.verdicts[-1]
    assert replays(widest.by_test["magnitude"]["tve"])
    assert "These tolerances include narrower ones" in " ".join(report.sections[0].remarks(widest))
    submit_here(with_needle(1.0013 - 1e-9, 1.0013 + 1e-9, 0.005, search="all"), STORE)
    assert verdicts("--latest") == ["fail"]


def test_so_is_a_failure_of_the_grid():
    submit_here(with_needle(0.9999, 1.0001, [0, 0.0001, 0.009], search="off"), STORE)
    rows = [verdict.by_test["magnitude"]["tve"] for verdict in Report(campaign.open_results(STORE)).verdicts]
    assert [(row.verdict, row.grid_value > 1) for row in rows] == [("fail", True), ("fail", True), ("fail", False)]
    assert replays(rows[-1])


@pytest.mark.slow
def test_the_chance_under_noise_is_never_less_for_a_wider_tolerance():
    test = {"kind": "frequency", "frequency": 50, "duration": 1.2}
    acquisition = {"snr_db": 70, "clock_offset": [0, 1e-9], "clock_drift": [0, 0.5]}
    rows = searched(spec_of("tltft", test, search="all", trials=1, acquisition=acquisition), "frequency")
    chances = np.array([by_metric["fe"].search.chance for by_metric in rows]).reshape(2, 2)
    assert (np.diff(chances, axis=0) >= 0).all() and (chances[:, 1] > chances[:, 0]).all()
