"""What the page holds, without a browser."""

import html
import re
from pathlib import Path

import numpy as np
import pytest

from campaign.report.page.plot_data import as_in_the_tables
from campaign.store.reader import Store
from tests.helpers import cli, spec_of, submit_here, write


def answer(store, *options):
    """The words of the first screen, which needs no script."""
    assert cli("dashboard", store, *options, "--out", "page.html").exit_code == 0
    markup = Path("page.html").read_text("utf-8").split('<section id="answer">')[1].split('<p class="quiet" id=')[0]
    return " ".join(html.unescape(re.sub("<.*?>", "", markup)).split())


def test_only_a_searched_pass_of_the_whole_suite_is_said_to_comply(suite):
    whole = answer(suite)
    assert "1 of 3 complies" in whole and whole.count(" complies.") == 1 and whole.count(", and the limit is ") == 2
    part = answer(suite, "--test", "latency")
    assert "3 of 3 pass, but none is shown to comply" in part and "complies" not in part
    assert part.count("passes the tests that ran. They are not the whole suite.") == 3


def test_building_the_page_runs_no_code_from_the_store():
    ran = Path("ran").absolute()
    code = (
        f"def estimate(x, **keys):\n    open({str(ran)!r}, 'w').close()\n    return complex(abs(x).max()), None, None\n"
    )
    write(Path("own.py"), code)
    step = {"kind": "magnitude_step", "size": 0.1, "shifts": 1, "duration": 0.4}
    submit_here(spec_of({"algorithm": "own.py:estimate", "cycles": 1}, step, trials=1, search="off"), "s.zarr")
    ran.unlink()
    assert "fails the magnitude step test" in answer("s.zarr")
    assert not ran.exists()


def test_nor_does_it_run_a_function_that_an_earlier_release_stored_under_a_built_in_name(monkeypatch):
    ran = str(Path("ran").absolute())

    def kalman(x):
        Path(ran).touch()
        return complex(abs(x).max()), None, None

    step = {"kind": "magnitude_step", "size": 0.1, "shifts": 1, "duration": 0.4}
    with monkeypatch.context() as earlier:
        earlier.setattr("campaign.spec.estimator_tables.OWN", "")
        submit_here(spec_of({"algorithm": kalman, "cycles": 1}, step, trials=1, search="off"), "s.zarr")
    assert [stored.algorithm for stored in Store("s.zarr").manifest.estimators.values()] == ["kalman"]
    Path(ran).unlink()
    assert "fails the magnitude step test" in answer("s.zarr")
    assert not Path(ran).exists()


def test_a_curve_is_rounded_to_three_digits_but_never_across_its_limit():
    rounded = as_in_the_tables(np.array([12.449, 10.0004, 10.0, 9.9996, 0.0, np.inf]), 10.0)
    assert rounded == [12.4, 10.0004, 10.0, 10.0, 0.0, np.inf]


@pytest.mark.parametrize("units", [0, 3])
@pytest.mark.slow
def test_figures_of_a_partial_store_are_written(units):
    submit_here(spec_of("tft", "frequency"), "s.zarr", most_units=units, unit_seconds=1e-9)
    assert cli("dashboard", "s.zarr", "--figures", "figures", "--figure-format", "svg").exit_code == 0
    assert Path("figures/P-50fps-frequency.svg").exists()


@pytest.mark.parametrize(("suffix", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml"), ("png", b"\x89PNG")])
@pytest.mark.slow
def test_figures_are_written(awkward, suffix, start):
    assert cli("dashboard", awkward, "--figures", "figures", "--figure-format", suffix).exit_code == 0
    assert [path.read_bytes()[: len(start)] for path in Path("figures").glob(f"*.{suffix}")] == [start] * 4
