"""The five studies reproduce. These run their specs, with fewer trials where there are many."""

import numpy as np
import pytest

import campaign
from campaign.report.content import Report
from tests.helpers import submit_here
from validation import compare

pytestmark = pytest.mark.slow


def run(name, **changes):
    submit_here(compare.paper_spec(name) | changes, f"{name}.zarr")
    return Report(campaign.open_results(f"{name}.zarr"))


def test_tltft():
    table = compare.tltft(run("tltft", trials=20))
    assert (len(table), table["strict"].sum()) == (135, 18)
    assert table["agrees"].all(), table[~table["agrees"]]
    assert table["same_verdict"].all()


def test_fir_filters():
    report = run("fir-filters")
    cells, scores = compare.fir_cells(report), compare.fir_scores(report).query("score != 'mean_of_means'")
    assert (len(cells), len(scores)) == (168, 56)
    np.testing.assert_allclose(cells["ours"], cells["printed"], rtol=0.1)
    np.testing.assert_allclose(scores["ours"], scores["printed"], rtol=0.02)
    assert compare.flat_top_error() < 1e-8


@pytest.mark.parametrize(("rate", "expected"), [(25, 0.81), (10, 0.72)])
def test_fir_filters_at_other_rates(rate, expected):
    """0.72 is a separate implementation's; the study prints 0.66."""
    assert run(f"fir-filters-{rate}fps").verdicts[0].scores["max"] == pytest.approx(expected, abs=0.005)


def test_thesis():
    table = compare.thesis()
    table.loc[3, "printed_angle"] *= -1  # printed without its sign
    for name in ("amplitude", "angle", "frequency"):
        np.testing.assert_allclose(table[f"our_{name}"], table[f"printed_{name}"], atol=5e-5, rtol=0)
    one, two = run("tft-thesis").verdicts
    assert [v.by_test["frequency"]["fe"].verdict for v in (one, two)] == ["pass", "fail"]


def test_ipdft_against_the_filter():
    table = compare.ipdft(run("ipdft-vs-filter")).set_index("test").drop("nominal")
    np.testing.assert_allclose(table["our_filter"], table["filter"], rtol=0.15)  # one printed digit
    tagged = table.loc[["harmonic", "amplitude_modulation", "phase_modulation"]]
    np.testing.assert_allclose(tagged["our_start"], tagged["fft"], rtol=0.1)
    # A separate implementation's values, whose initial phases, and so quantisation errors, differ.
    np.testing.assert_allclose(table["our_start"], [1.72, 2.08, 2.56, 0.34, 1.79], rtol=0.11)
    np.testing.assert_allclose(table["our_centre"], [0.14, 0.006, 0.051, 0.046, 0.16], rtol=0.11)


def test_cs_tfm():
    ours = compare.cs_tfm(run("cs-tfm", trials=6)).set_index(["class", "test", "metric"])
    printed = ours.loc[
        [(c, *cell) for c in "PM" for cell in (("harmonic", "tve"), ("phase_step", "tve_response_time"))]
    ]
    np.testing.assert_allclose(printed["ours"], printed["printed"], rtol=0.1)
    # What does not reproduce agrees with a separate implementation.
    separate = {
        ("M", "phase_modulation", "tve"): 0.2,
        ("M", "phase_modulation", "fe"): 107,
        ("P", "harmonic", "fe"): 5.8,
    }
    np.testing.assert_allclose(ours.loc[list(separate), "ours"], list(separate.values()), rtol=0.1)
