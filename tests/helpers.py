"""Ways to run a spec in a test: in this process, or as the command."""

import subprocess
import sys
from collections import defaultdict
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from textwrap import dedent
from unittest.mock import patch

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import campaign
from campaign.cli.app import app
from campaign.cluster import executors
from campaign.cluster.connection import ClusterOptions
from campaign.cluster.worker import result_of
from campaign.pipeline.submit import run
from campaign.run.compute import compute
from campaign.run.hidden_state import StateUnit, probe_code
from campaign.run.search.unit import SearchUnit
from campaign.run.share import Share
from campaign.run.unit import PointTrials, Unit
from campaign.spec.resolved import Spec
from campaign.store.format.variables import record_variables

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "campaign"]


WOBBLE = {"kind": "custom", "signal": str(ROOT / "tests/signals/wobble.py")}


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


class _EnoughError(Exception):
    pass


def submit_here(spec, out, *, most_units=None, most_searches=None, unit_seconds=1.0, share=None, **options):
    """Run the pipeline with the serial executor, and return the number of trial records that it computed.

    It is interrupted after `most_units` units of the grid, or once it has begun `most_searches` searches.
    """
    units, searches = [], set()

    def watched(unit):
        if isinstance(unit, Unit):
            if len(units) == most_units:
                raise _EnoughError
            units.append(unit)
        elif type(unit) is SearchUnit:
            searches.add(unit.number)
        if isinstance(unit, SearchUnit) and most_units is not None:
            raise _EnoughError
        if most_searches is not None and len(searches) > most_searches:
            raise _EnoughError
        return result_of(unit)

    with (
        patch.object(executors, "result_of", watched),
        patch.object(executors, "unit_seconds", lambda elapsed: unit_seconds),
        suppress(_EnoughError),
    ):
        run(loaded(spec), Path(out), ClusterOptions(workers=0), share=share and Share(*share), **options)
    return sum(len(part.trials) * len(part.estimators) for unit in units for part in unit.parts)


@contextmanager
def python_in_its_own_process():
    """As on a worker, for code that crashes, hangs or leaks."""
    with patch.object(executors, "python_in_this_process", nullcontext):
        yield


@contextmanager
def as_before_the_state_probe():
    """As the first release ran users' code."""
    with patch("campaign.pipeline.submit.probes_due", return_value=[]):
        yield


def assert_same_results(first, second):
    """Bit for bit, labels included. Only the CPU times may differ."""
    trees = [campaign.open_results(tree) if isinstance(tree, Path) else tree for tree in (first, second)]
    assert sorted(trees[0].groups) == sorted(trees[1].groups)
    for node in trees[0].leaves:
        ours, theirs = (tree[node.path].to_dataset().drop_vars("cpu_time") for tree in trees)
        xr.testing.assert_equal(ours, theirs)


def cli(*arguments, columns=80):
    """The command in this process. An error that would show a traceback is raised."""
    return CliRunner().invoke(
        app, [str(argument) for argument in arguments], catch_exceptions=False, env={"COLUMNS": str(columns)}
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
