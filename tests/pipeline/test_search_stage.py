"""A search that is cut into tasks, here without Dask."""

import math
import pickle
from dataclasses import replace

import pytest

from campaign.cluster.worker import result_of
from campaign.pipeline.progress import Failing, ProgressMeter, console
from campaign.pipeline.search_stage import SearchStage
from campaign.run.search import checkpoints
from campaign.run.search.compute import search
from campaign.run.search.pending import pending_searches
from campaign.run.search.unit import TaskUnit
from campaign.store.format.pieces import PIECES
from campaign.store.reader import Store
from tests.helpers import spec_of, submit_here, write

WINDOW = """
import numpy as np
N = np.arange(-15, 16)
def estimate(x):
    return 2**0.5 * (1 - abs(N) / 16) / 16 * np.exp(-2j * np.pi * N / 16) @ x, 50.0, 0.0
"""
WITH_STATE = WINDOW + "class Pmu:\n    def __call__(self, x):\n        return estimate(x)\n"


@pytest.fixture(autouse=True)
def _pauses_early(short_long_runs, monkeypatch):
    monkeypatch.setattr(checkpoints, "_TIMES_THE_REPLAY", 0)


def run_stage(store, *, cost, most=math.inf, walltime=math.inf):
    """Search as if each reporting period took `cost` seconds. Return the tasks that were computed."""
    terminal, tasks = console(), []
    stage = SearchStage(
        pending_searches(store), store, ProgressMeter(1, terminal, Failing(store, terminal)), lambda: walltime
    )
    stage.set_pace(1.0, 16)
    for unit in stage.units():
        if isinstance(unit, TaskUnit):
            tasks.append(unit.task)
        else:
            unit = replace(unit, progress=replace(unit.progress, cost=cost))
        stage.collect(unit, pickle.loads(pickle.dumps(result_of(pickle.loads(pickle.dumps(unit))))))
        if len(tasks) >= most:
            break
    stage.flush()
    return tasks


def unsearched(folder, estimator, test, **keys):
    submit_here(spec_of(estimator, test, search="all", duration=0.5, **keys), folder / "s.zarr", most_searches=0)
    return Store(folder / "s.zarr")


@pytest.mark.parametrize(
    ("estimator", "test", "keys"),
    [
        ("own", {"kind": "frequency", "frequency": [49, 49.2]}, {"acquisition": {"snr_db": 60}}),
        ("reference_p", {"kind": "frequency", "frequency": [49, 49.2]}, {"acquisition": {"snr_db": 72}, "phases": 3}),
        ("tft", "phase_step", {}),
    ],
)
@pytest.mark.slow
def test_a_search_that_is_cut_and_interrupted_finds_what_an_uncut_one_does(tmp_path, estimator, test, keys):
    own = {"algorithm": f"{write(tmp_path / 'own.py', WINDOW)}:estimate", "length": 31}
    store = unsearched(tmp_path, own if estimator == "own" else estimator, test, **keys)
    (unit,) = pending_searches(store)
    before = run_stage(store, cost=0.01, most=3)
    assert not store.findings(unit.test.path)
    after = run_stage(store, cost=0.007)
    assert store.findings(unit.test.path) == [search(unit)]
    rows = [(batch.key, row) for task in before + after for batch, some in task.work for row in some]
    assert len(set(rows)) == len(rows)
    assert all(task.seconds < 1.5 or len(task.work[-1][1]) in (1, 500) for task in after)
    assert not any((store.root / PIECES).iterdir())


@pytest.mark.slow
def test_a_long_run_with_state_starts_first_or_names_its_walltime(tmp_path, monkeypatch):
    monkeypatch.setattr("campaign.run.search.stages.long_runs.LONG_RUN", 200.0)
    own = {"algorithm": f"{write(tmp_path / 'own.py', WITH_STATE)}:Pmu", "length": 31}
    store = unsearched(tmp_path, own, {"kind": "frequency", "frequency": [49, 49.2]})
    run_stage(store, cost=0.01, walltime=80)
    (finding,) = store.findings("P/50fps/frequency")
    assert "about 101 s that cannot be cut, so it needs a walltime of 0:03:00" in finding.error
    assert finding.worst
    (first,) = run_stage(store, cost=0.01, most=1)
    assert first.work[0][0].test.kind.duration == 200
