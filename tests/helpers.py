"""Ways to run a spec in a test: in this process, or as the command."""

import subprocess
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import campaign
from campaign.cli.app import app
from campaign.pipeline.hidden_state import probes_due, with_stored_state
from campaign.run.compute import compute
from campaign.run.hidden_state import StateUnit, probe_code
from campaign.run.plan import Planner
from campaign.run.screen import ScreenPlanner, screened_out
from campaign.run.search.compute import search
from campaign.run.search.measure import measure
from campaign.run.search.pending import pending_searches
from campaign.run.search.pending_measurements import pending_measurements
from campaign.run.share import Share, SharePlanner
from campaign.run.unit import PointTrials, Unit
from campaign.spec.resolved import Spec
from campaign.store.change.hidden_state import record_hidden_state
from campaign.store.change.prepare import prepared
from campaign.store.format.variables import record_variables
from campaign.store.writer import Writer, add_findings

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "campaign"]


def needs(program):
    return pytest.mark.needs(program)


def spec_of(estimator="tft", test="frequency", **keys):
    """A small spec. An estimator or test given as text is that algorithm or kind; test=None is the suite."""

    def tables(value, key):
        return [
            {key: item} if not isinstance(item, dict) else item
            for item in (value if isinstance(value, list) else [value])
        ]

    tests = {"test": tables(test, "kind")} if test else {}
    return {"class": "P", "sampling_rate": 800, "trials": 2, "estimator": tables(estimator, "algorithm")} | tests | keys


def records(spec, *, probe=False):
    """Without a store: {(group, label): {variable: array of (points, trials)}}, for the first acquisition."""
    spec, found = loaded(spec), defaultdict(lambda: defaultdict(list))
    for group in spec.groups:
        for rate in {estimator.sampling_rate for estimator in group.estimators}:
            estimators = {k: e for k, e in enumerate(group.estimators) if e.sampling_rate == rate}
            for k, estimator in estimators.items() if probe else ():
                estimators[k] = replace(estimator, code=probe_code(StateUnit(estimator, group.test.rules, None)))
            parts = [PointTrials(k, p, range(spec.trials), list(estimators), 1) for k, p in enumerate(group.points)]
            result = compute(Unit(group.test, spec.conditions, 0, spec.acquisitions[0], estimators, parts))
            assert not result.failures, result.failures[0].message
            for block in result.blocks:
                for name, values in zip(record_variables(group.test.kind), block.values, strict=True):
                    found[group.test.path, estimators[block.estimator].label][name].append(values)
    return {cell: {name: np.array(rows) for name, rows in values.items()} for cell, values in found.items()}


def worst(*args, **keys):
    """Each variable's maximum, for a spec of one test and one estimator."""
    (cell,) = records(spec_of(*args, **keys)).values()
    return {name: values.max() for name, values in cell.items()}


def loaded(spec):
    return spec if isinstance(spec, Spec) else campaign.load_spec(spec)


def run_here(
    spec,
    out,
    *,
    refresh=False,
    unit_seconds=1.0,
    most_units=None,
    most_searches=None,
    say=print,
    screen=False,
    probe=False,
    share=None,
):
    """All that submit does, but for Dask and, unless `probe`, the probe for state. Returns the records computed."""
    spec, computed = loaded(spec), 0
    with prepared(Path(out), spec, refresh=refresh, say=say, screen=screen) as (store, inventory):
        if probe:
            found = {unit.estimator_spec.key: probe_code(unit) for unit in probes_due(spec, store)}
            store, inventory = record_hidden_state(store, inventory, found, refresh=refresh, say=say)
            spec = with_stored_state(spec, store)
        planner = ScreenPlanner(spec, store, inventory, screened_out(store)) if screen else Planner(spec, inventory)
        planner = SharePlanner(spec, inventory, Share(*share)) if share else planner
        writer = Writer(store)
        planner.unit_seconds = unit_seconds
        for number, unit in enumerate(planner.units()):
            if number == most_units:
                break
            result = compute(unit)
            planner.learn(unit, result)
            writer.add(result.blocks, result.failures)
            computed += sum(len(block.trials) for block in result.blocks)
        writer.flush()
        if share or most_units is not None:
            return computed
        for unit in pending_measurements(store):
            add_findings(store, unit.test.path, [measure(unit)])
        for unit in pending_searches(store)[:most_searches]:
            add_findings(store, unit.test.path, [search(unit)])
    return computed


def assert_same_results(first, second):
    """Bit for bit, labels included. Only the CPU times may differ."""
    trees = [campaign.open_results(tree) if isinstance(tree, Path) else tree for tree in (first, second)]
    assert sorted(trees[0].groups) == sorted(trees[1].groups)
    for node in trees[0].leaves:
        ours, theirs = (tree[node.path].to_dataset().drop_vars("cpu_time") for tree in trees)
        xr.testing.assert_equal(ours, theirs)


def cli(*arguments):
    """The command in this process. An error that would show a traceback is raised."""
    return CliRunner().invoke(
        app, [str(argument) for argument in arguments], catch_exceptions=False, env={"COLUMNS": "80"}
    )


def command(*arguments, **options):
    """The command in a process of its own."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=180, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(dedent(text).lstrip("\n"), "utf-8")
    return path


def files_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
