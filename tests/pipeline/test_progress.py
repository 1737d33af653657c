"""What is said about failing configurations while a campaign runs, when the output is a log."""

import io

from rich.console import Console

import campaign
from campaign.pipeline import progress
from campaign.pipeline.progress import Failing, ProgressMeter
from campaign.pipeline.stages import GridStage
from campaign.run.compute import compute
from campaign.run.plan import Planner
from campaign.store.change.prepare import prepared
from campaign.store.writer import Writer
from tests.helpers import spec_of


def said_during(spec, out):
    spec, log = campaign.load_spec(spec), io.StringIO()
    screen = Console(file=log, markup=False, soft_wrap=True, force_terminal=False)
    with prepared(out, spec, refresh=False, say=print, screen=False) as (store, inventory):
        meter = ProgressMeter(1e6, screen, Failing(store, screen))
        stage = GridStage(Planner(spec, inventory), Writer(store), meter)
        for unit in stage.units():
            stage.collect(unit, compute(unit))
        said = log.getvalue().splitlines()
        stage.flush()
    return said


def test_a_failing_configuration_is_named_once_and_a_passing_one_never(tmp_path):
    """Noise at 0 dB is as strong as the signal, far beyond a TVE of 1 %."""
    spec = spec_of("reference_p", phases=3, duration=0.2, acquisition={"snr_db": [0, 200]})
    assert said_during(spec, tmp_path / "s") == ["Failing: reference_p with snr_db = 0, on TVE in P/50fps/frequency."]


def test_many_failing_configurations_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_INTERVAL", 0)
    test = {"kind": "frequency", "frequency": 50}
    said = said_during(spec_of("reference_p", test, duration=0.2, acquisition={"snr_db": [*range(8)]}), tmp_path / "s")
    assert sum(line.startswith("Failing") for line in said) == 5
    assert sum(line.startswith("More configurations fail") for line in said) == 1
    assert said[-1].endswith("left, 8 failing")
