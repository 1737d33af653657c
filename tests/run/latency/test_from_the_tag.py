"""Latency from the time tag, against exact fractions."""

import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import campaign
from campaign.errors import InputError
from campaign.report.content import Report
from tests.helpers import ROOT, cli, loaded, spec_of, submit_here, worst, write

STORE = Path("s.zarr")


def expected(last_sample, sampling_rate, reporting_rate, late=0, slow=0):
    """The longest time from a tag to `last_sample(tag)`, on a clock that is late and slow. Tags are in samples."""
    times = []
    for report in range(reporting_rate):
        second, shown = divmod(
            Fraction(last_sample(Fraction(report * sampling_rate, reporting_rate)), sampling_rate), 1
        )
        times.append(second + shown / (1 - Fraction(slow)) + Fraction(late) - Fraction(report, reporting_rate))
    return float(max(times))


def nearest(tag):
    return math.floor(tag + Fraction(1, 2))


@pytest.mark.parametrize(
    ("sampling_rate", "nominal", "half", "acquisition", "milliseconds"),
    [
        (750, 60, 25, {}, 34),
        (800, 50, 32, {"clock_offset": 20e-6}, 40.02),
        (800, 50, 32, {"clock_drift": 100, "channel_phase": 0.01, "jitter": 1e-7}, 40.098),
        (1000, 60, 33, {"clock_offset": 1e-6, "clock_drift": 50}, 33.382),
    ],
)
def test_it_runs_from_the_tag_to_the_true_time_of_the_last_sample(
    sampling_rate, nominal, half, acquisition, milliseconds
):
    keys = {"sampling_rate": sampling_rate, "nominal_frequency": nominal, "acquisition": acquisition}
    found = worst({"algorithm": "tltft", "cycles": 4}, "latency", **keys)["latency"]
    clock = acquisition.get("clock_offset", 0), 1e-6 * acquisition.get("clock_drift", 0)
    assert found == pytest.approx(expected(lambda tag: nearest(tag) + half, sampling_rate, nominal, *clock), abs=1e-13)
    assert 1e3 * found == pytest.approx(milliseconds, abs=1e-3)


def test_a_latency_that_equals_its_limit_is_not_rounded_over_it():
    tltft = {"algorithm": "tltft", "cycles": 4}
    assert worst(tltft, "latency", sampling_rate=1000, nominal_frequency=60)["latency"] == 2 / 60
    for cycles in np.arange(10, 40) / 10:
        keys = {"sampling_rate": 1000, "processing_time": round(0.04 - cycles / 100, 3)}
        assert worst({"algorithm": "tft", "cycles": cycles}, "latency", **keys)["latency"] == 0.04


LOOKS_AHEAD = """
import numpy as np

def at_every_sample(x):
    return np.roll(x, -10) + 0j

def from_before_each_tag(x, sampling_rate, reporting_rate):
    tags = np.arange(0, len(x) - 11, sampling_rate / reporting_rate)
    return x[np.floor(tags + 1e-9).astype(int) + 10] + 0j
"""


@pytest.mark.parametrize("search", ["off", "auto"])
@pytest.mark.parametrize("sampling_rate", [750, 1000])
@pytest.mark.parametrize(
    ("function", "form", "rounded"),
    [("at_every_sample", "record", nearest), ("from_before_each_tag", "reports", math.floor)],
)
@pytest.mark.slow
def test_so_does_a_measured_latency(function, form, rounded, sampling_rate, search):
    write(Path("pmu.py"), LOOKS_AHEAD)
    estimator = {
        "algorithm": f"pmu.py:{function}",
        "form": form,
        "lead_in": 0.05,
        "convention": {"returns": ["phasor"]},
    }
    keys = {"sampling_rate": sampling_rate, "nominal_frequency": 60, "processing_time": 0.001, "search": search}
    submit_here(spec_of(estimator, "latency", acquisition={"clock_offset": 1e-5}, **keys), STORE)
    (verdict,) = Report(campaign.open_results(STORE)).verdicts
    assert verdict.latency == pytest.approx(0.001 + expected(lambda tag: rounded(tag) + 10, sampling_rate, 60, 1e-5))
    assert "differ" not in cli("replay", STORE, "--metric", "latency", "--out", "r.csv").stdout


def test_processing_time_in_milliseconds_or_without_effect_is_mentioned():
    with pytest.raises(InputError, match=r"processing_time: it is in seconds.*for 2 ms write 0\.002"):
        loaded(spec_of("tft", "latency", processing_time=2))
    with pytest.raises(InputError, match=r"processing_time.*at the top of the spec"):
        loaded(spec_of("tft", {"kind": "latency", "processing_time": 0.002}))
    assert "for 0.5 ms, write 0.0005" in loaded(spec_of("tft", "latency", processing_time=0.5)).notices[0]
    assert "none is run" in loaded(spec_of("tft", "frequency", processing_time=0.002)).notices[0]


def test_another_processing_time_changes_only_the_latency_test():
    spec = spec_of("tft", [{"kind": "frequency", "frequency": 50}, "latency"])
    submit_here(spec, STORE)
    with pytest.raises(InputError, match=r"processing_time was the default and is now 0\.002"):
        submit_here(spec | {"processing_time": 0.002}, STORE)
    assert submit_here(spec | {"processing_time": 0.002}, STORE, refresh=True) == 2


@pytest.mark.parametrize(
    ("length", "processing_time", "words"),
    [(321, 0, "but 0 ms to"), (315, 0, "but 0.75 ms to"), (315, 5e-4, "but 0.75 ms to"), (313, 0, ""), (241, 0.01, "")],
)
def test_a_pass_that_leaves_under_a_millisecond_says_so_on_its_own_line(length, processing_time, words):
    estimator = {"algorithm": "fir_window", "length": length - 4, "reference_frequency": 10, "label": "fir"}
    submit_here(spec_of(estimator, "latency", sampling_rate=4000, processing_time=processing_time), STORE)
    line = next(line for line in cli("report", STORE).stdout.splitlines() if line.startswith("fir "))
    assert "pass" in line and (words in line if words else "compute" not in line)


@pytest.mark.slow
def test_the_scope_gives_the_tve_of_reports_that_are_not_moved_to_their_tags():
    """A tag lies up to a third of a sample from an estimate's instant, in which a tone 5 Hz off nominal turns."""
    submit_here(ROOT / "tests/run/search/cases/between_samples.toml", STORE)
    report = Report(campaign.open_results(STORE))
    (verdict,) = report.verdicts
    (finding,) = verdict.by_test["frequency"]["tve"].findings
    own = verdict.by_test["frequency"]["tve"].value
    assert finding.unmoved_tve == pytest.approx(200 * np.sin(np.pi * 5 / 3000), abs=own)
    assert f"does not move its reports has a TVE of {finding.unmoved_tve:.3g} %" in " ".join(
        report.sections[0].scope(verdict)
    )
