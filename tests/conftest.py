import gc
import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

from campaign.cluster.worker import tune_process
from campaign.plugins.process.pool import stop_processes

pytest_plugins = ["tests.stores"]

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


SLOW_PROGRAMS = ("chromium", "octave", "pdflatex", "arm-none-eabi-gcc")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test whose program is missing is skipped, except in CI, where it fails."""
    for item in items:
        for program in (mark.args[0] for mark in item.iter_markers("needs")):
            if program in SLOW_PROGRAMS:
                item.add_marker("slow")
            if not shutil.which(program) and not os.environ.get("CI"):
                item.add_marker(pytest.mark.skip(reason=f"needs {program}"))


@pytest.fixture(autouse=True, scope="session")
def _as_quick_as_a_worker():
    import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that it is limited too)

    tune_process()
    gc.freeze()  # the imports and the collected tests, which every collection would look through again
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True, scope="session")
def _no_waiting_for_the_disk():
    """Syncing guards against a power cut, which no test makes. Commands in processes of their own still sync."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, tmp_path_factory, monkeypatch):
    """Each test works in a folder of its own, and leaves no process or cache behind."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("MPLCONFIGDIR", str(tmp_path_factory.getbasetemp() / "matplotlib"))  # its fonts are listed once
    yield
    stop_processes()


@pytest.fixture
def short_long_runs(monkeypatch):
    """For tests that are not about the search's long runs: in this process, those last 20 s and not ten minutes."""
    monkeypatch.setattr("campaign.run.search.stages.long_runs.LONG_RUN", 20.0)
