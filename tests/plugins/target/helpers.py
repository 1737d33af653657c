"""Running C code on a target, without a store."""

from pathlib import Path

import pytest

from campaign.plugins.adapter import Plugin
from campaign.plugins.counting import CountingBundle
from campaign.run.trials import Trials
from tests.helpers import loaded, needs, spec_of, write

needs_the_tools = needs("arm-none-eabi-gcc")
HEAD = "int estimate(const double *x, long n, double fs, double f0, double out[4])"
TONE = {"kind": "frequency", "frequency": 50.7, "duration": 0.1}


def spec_for(source, build, *, name="own.c", test=TONE, top=None, **keys):
    write(Path(name), source)
    keys = keys if "form" in keys else {"length": 17} | keys
    return spec_of({"algorithm": name, "build": build} | keys, test, trials=1, **top or {})


def counting_estimator(spec):
    """A bundle that keeps the `Calls`, and the spec's first estimator, which runs through it, with its setup."""
    group = spec.groups[0]
    (own,) = group.estimators
    setup, _ = own.configure_under(group.test.rules, spec.finest_converter)
    bundle = CountingBundle(own.code, own.files, own.version)
    return bundle, setup, Plugin.model_validate(own.parameters).calling(bundle, setup, own.code)


def one_trial(spec, *, counted=False):
    """The estimates of the spec's first trial, or its `Calls`."""
    spec = loaded(spec)
    group = spec.groups[0]
    (own,), acquisition = group.estimators, spec.acquisitions[0]
    setup, estimator = own.configure_under(group.test.rules, spec.conditions.converter(acquisition))
    if counted:
        bundle, setup, estimator = counting_estimator(spec)
    trials = Trials(group.test, group.points[0], spec.conditions, acquisition, setup, range(1))
    samples = estimator.samples(setup, trials.scenario.reports)
    estimates = estimator.run(setup, trials.scenario.reports, next(trials.batches(0, samples)), samples.start)
    return bundle.calls if counted else estimates


def fault_of(*arguments, counted=False, **keys):
    with pytest.raises(Exception) as raised:
        one_trial(spec_for(*arguments, **keys), counted=counted)
    return str(raised.value)
