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
from tests.helpers import loaded, spec_of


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


def test_a_long_campaign_gives_every_test_a_figure_first(tmp_path, monkeypatch):
    monkeypatch.setattr("campaign.run.plan._LONG_CAMPAIGN", 0)
    spec = loaded(spec_of("dft", [{"kind": "frequency", "frequency": [48, 49]}, "harmonic"], trials=20, duration=0.1))
    terminal, order = Console(file=io.StringIO(), width=200), []
    with prepared(tmp_path / "s.zarr", spec, refresh=False, say=print) as (store, inventory):
        stage = GridStage(Planner(spec, inventory), Writer(store), ProgressMeter(1, terminal, Failing(store, terminal)))
        waiting = []
        for unit in stage.units():
            order += [trial for part in unit.parts for trial in part.trials]
            waiting.append(unit)
        for unit in waiting:
            stage.collect(unit, compute(unit))
    assert order[:51] == [0] * 51 and 0 not in order[51:] and len(order) == spec.records
    assert "Every point has had one trial:\n- dft fails class P in frequency" in terminal.file.getvalue()


def test_the_time_left_is_not_guessed_from_the_first_few_estimates():
    meter = ProgressMeter(1e6, Console(file=io.StringIO()), failing=())
    meter.advance(10, 10)
    assert meter._bar.tasks[0].description == "starting"
    meter.advance(20_000, 20_000)
    assert meter._bar.tasks[0].description.endswith(" left")
