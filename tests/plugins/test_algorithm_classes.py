"""A subclass of `campaign.Algorithm` that is passed from Python."""

import math
import subprocess
import sys
from collections.abc import Callable
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pytest

import campaign
from campaign.errors import CampaignError
from campaign.plugins import packages
from campaign.store.reader import Store
from tests.helpers import cli, loaded, spec_of, submit_here, write

CELL = """
import numpy as np
import pydantic
import campaign

SKEW = 1.0

class Scaled(campaign.Algorithm):
    '''A one-cycle DFT with a wrong gain, so that its TVE at the nominal frequency is known.'''

    Gain: float = 1.002
    spare: int = 1
    _private: int = 3

    @pydantic.field_validator("Gain")
    @classmethod
    def _positive(cls, value):
        if value <= 0:
            raise ValueError("give a positive gain")
        return value

    def configure(self, setup):
        n = np.arange(round(setup.sampling_rate / setup.nominal_frequency))
        weights = SKEW * self.Gain * np.sqrt(2) * np.exp(-2j * np.pi * n / len(n)) / len(n)

        def estimate(x, centres):
            return campaign.Measurements((x[:, 0, centres[:, None] + n] * weights).sum(axis=-1), None, None)

        return campaign.Estimator(estimate=estimate, before=0, after=len(n) - 1)
"""
NOMINAL = {"kind": "frequency", "frequency": 50, "duration": 0.1}


def notebook(cell=CELL):
    """The global variables after a cell has run."""
    exec(cell, names := {"__name__": "__main__"})
    return names


def tve_by_label(tree):
    rows = campaign.summarize(tree).query("metric == 'tve'")
    return dict(zip(rows["estimator"], rows["value"], strict=True))


def test_its_fields_are_axes_and_it_is_replayed_from_the_store():
    table = {"algorithm": notebook()["Scaled"], "Gain": [1.002, 1.02]}
    tree = campaign.submit(spec_of([], [NOMINAL, "latency"]), "s.zarr", estimators=[table], workers=0)
    assert tve_by_label(tree) == pytest.approx({"Scaled Gain=1.002": 0.2, "Scaled Gain=1.02": 2}, rel=1e-6)
    assert tve_by_label(tree.sel(Gain=1.02)) == pytest.approx({"Scaled Gain=1.02": 2}, rel=1e-6)
    assert campaign.summarize(tree).query("metric == 'latency'")["value"].tolist() == pytest.approx([15 / 800] * 2)
    replayed = cli("replay", "s.zarr", "--test", "frequency", "--metric", "tve", "--out", "trial.csv")
    assert (replayed.exit_code, "Scaled Gain=1.02" in replayed.stdout, "differ" in replayed.stdout) == (0, True, False)


def test_it_runs_on_an_array():
    reports = campaign.estimate(campaign.waveform(NOMINAL, sampling_rate=800), notebook()["Scaled"])
    assert reports["tve"].values == pytest.approx(0.2)


def version(algorithm):
    return loaded(spec_of({"algorithm": algorithm}, NOMINAL)).groups[0].estimators[0].version


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SKEW = 1.0", "SKEW = 1.1"),
        ("-2j", "2j"),
        ("1.002", "1.003"),
        ("<= 0", "<= -1"),
        ("= 3", "= 4"),
        ('r("Gain")', 'r("spare")'),
    ],
)
def test_an_edit_changes_its_version_and_running_the_cell_again_does_not(old, new):
    edited = CELL.replace(old, new)
    assert version(notebook()["Scaled"]) == version(notebook(f"\n\n{CELL}")["Scaled"])
    assert version(notebook()["Scaled"]) != version(notebook(edited)["Scaled"])


def test_a_class_that_is_listed_twice_runs_once():
    table = {"algorithm": notebook()["Scaled"]}
    assert len(loaded(spec_of([table, table], NOMINAL)).groups[0].estimators) == 1


@pytest.mark.slow
def test_a_later_change_of_a_global_variable_is_noticed():
    names = notebook()
    spec = spec_of({"algorithm": names["Scaled"]}, NOMINAL)
    assert (submit_here(spec, "s.zarr"), submit_here(spec, "s.zarr")) == (2, 0)
    names["SKEW"] = 1.01 / 1.002
    with pytest.raises(CampaignError, match=r"(?s)Scaled.*refresh"):
        submit_here(spec, "s.zarr")
    submit_here(spec, "s.zarr", refresh=True)
    assert tve_by_label(campaign.open_results("s.zarr")) == pytest.approx({"Scaled": 1}, rel=1e-6)


def test_none_and_infinity_reach_the_class():
    class Keyed(notebook()["Scaled"]):
        window: str | None = "hann"
        cutoff: float = 1

    spec = loaded(spec_of({"algorithm": Keyed, "window": None, "cutoff": math.inf}, NOMINAL))
    submit_here(spec, "s.zarr")
    stored = Store("s.zarr").estimator_spec(spec.groups[0].estimators[0].key)
    keys = stored.algorithm_class().model_validate(stored.parameters)
    assert (keys.window, keys.cutoff) == (None, math.inf)


def test_code_with_a_built_in_name_is_not_taken_for_that_method():
    """A built-in method gets no long runs, and its latency is not measured under the suite's signals."""

    def kalman(x, sampling_rate, nominal_frequency):
        return 1, 50, 0

    dft = notebook(CELL.replace("Scaled", "dft"))["dft"]
    (group,) = loaded(spec_of([{"algorithm": dft}, {"algorithm": kalman, "cycles": 1}], NOMINAL)).groups
    assert [estimator.algorithm for estimator in group.estimators] == ["own_dft", "own_kalman"]
    assert [estimator.label for estimator in group.estimators] == ["dft", "kalman 1c"]
    assert group.estimators[0].algorithm_class().model_fields.keys() == {"Gain", "spare"}


class Unfinished(campaign.Algorithm):
    cycles: float = 2


def with_field(name, annotation, default):
    return type(
        "Odd", (notebook()["Scaled"],), {"__annotations__": {name: annotation}, name: default, "__module__": "__main__"}
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (lambda cls: {"algorithm": cls, "gian": 2}, "gian: unknown key; did you mean gain"),
        (lambda cls: {"algorithm": cls, "gain": -1}, "Gain: give a positive gain"),
        (lambda cls: {"algorithm": cls()}, "algorithm: pass the class Scaled and not an instance"),
        (lambda cls: {"algorithm": Unfinished}, r"algorithm: Unfinished needs a method configure\(self, setup\)"),
        (lambda cls: {"algorithm": with_field("sampling_rate", float, 1)}, "field sampling_rate of Odd .* rename"),
        (lambda cls: {"algorithm": with_field("taps", np.ndarray, None)}, "fields of Odd cannot be keys .*ndarray"),
        (lambda cls: {"algorithm": with_field("shape", Callable, np.hanning)}, "shape: .* cannot be stored; give"),
    ],
)
def test_mistakes_are_refused_at_load(table, message):
    with pytest.raises(CampaignError, match=message):
        loaded(spec_of(table(notebook()["Scaled"]), NOMINAL))


@pytest.mark.slow
def test_a_class_that_is_named_by_its_file_gets_the_way_out():
    write(Path("mine.py"), CELL)
    spec = write(
        Path("s.toml"), 'class = "P"\nsampling_rate = 800\n[[estimator]]\nalgorithm = "mine.py:Scaled"\ncycles = 1'
    )
    done = cli("submit", spec, "--workers", 0)
    assert 'pass it from Python, as in estimators=[{"algorithm": Scaled}]' in " ".join(done.stderr.split())


@pytest.mark.slow
def test_a_scripts_class_runs_on_a_real_cluster_and_is_the_same_in_the_next_process():
    submit = f"""
if __name__ == "__main__":
    import sys
    spec = {spec_of([], NOMINAL)}
    campaign.submit(spec, "s.zarr", estimators=[dict(algorithm=Scaled)], workers=int(sys.argv[1]))
"""
    write(Path("script.py"), CELL + submit)
    for workers in ("1", "0"):  # the second would refuse the store if it took the class for an edited one
        done = subprocess.run([sys.executable, "script.py", workers], capture_output=True, text=True, timeout=100)
        assert done.returncode == 0, done.stderr
    assert tve_by_label(campaign.open_results("s.zarr")) == pytest.approx({"Scaled": 0.2}, rel=1e-6)
    replayed = cli("replay", "s.zarr", "--out", "trial.csv", "--metric", "tve")
    assert (replayed.exit_code, "differ" in replayed.stdout) == (0, False)


def test_a_package_keeps_a_name_that_a_built_in_method_took_later(monkeypatch):
    entries = [
        EntryPoint(name, "campaign.estimators.dft:Dft", packages.ENTRY_POINT_GROUP) for name in ("kalman", "tft")
    ]
    monkeypatch.setattr(packages, "entry_points", lambda group: entries)
    packages.installed.cache_clear()
    try:
        spec = campaign.load_spec(spec_of(["kalman", "tft"]))
        found = [(one.label, one.algorithm_class().__name__) for one in spec.groups[0].estimators]
    finally:
        packages.installed.cache_clear()
    assert found == [("kalman", "Dft"), ("tft", "Tft")] and "not the built-in method" in spec.notices[0]
