"""Stores that the tests of several folders read."""

import pytest

from tests.helpers import spec_of, submit_here

LABELS = ["<script>alert(1)</script>", "=1+1", "a_b & 5%", "[red]$x^2$ | \\end{ *#~ µΩ"]


@pytest.fixture(scope="session")
def suite(tmp_path_factory):
    """The whole class P suite: one estimator that complies, and two that do not."""
    estimators = [{"algorithm": "tltft", "cycles": [3, 4]}, {"algorithm": "tft", "window": "hann"}]
    spec = spec_of(estimators, None, standard="2014", trials=3, acquisition={"snr_db": 85}, name="suite")
    submit_here(spec, path := tmp_path_factory.mktemp("suite") / "suite.zarr")
    return path


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """Labels and a test's name that are markup in one format or another."""
    estimators = [{"algorithm": "tft", "label": label} for label in LABELS]
    tests = [{"kind": "frequency", "frequency": [48, 50], "name": "@<b>_&"}, "latency"]
    submit_here(
        spec_of(estimators, tests, duration=0.1, name="<i>"), path := tmp_path_factory.mktemp("awkward") / "s.zarr"
    )
    return path
