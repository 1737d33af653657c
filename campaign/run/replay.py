"""Recomputing one trial from what a store holds."""

import numpy as np

from campaign.errors import WorkError
from campaign.estimators.latency import latency
from campaign.judge.row import Row
from campaign.plugins.process.pool import stop_processes
from campaign.run.trials import Trials
from campaign.signals.waveforms import Phases
from campaign.spec.estimator import Configuration
from campaign.standard.registry import Test, group_path
from campaign.standard.trial_vector import TrialVector
from campaign.store.reader import Store


def as_stored(store: Store, row: Row) -> tuple[Test, Configuration]:
    """The test and the estimator that a summary's row comes from."""
    subject = row.subject
    path = group_path(subject.performance_class, subject.reporting_rate, row.test)
    key = next(placed.key for placed in store.manifest.groups[path].estimators if placed.label == subject.label)
    return store.test(path), store.configuration(key)


def replay(store: Store, row: Row) -> TrialVector:
    """The worst trial of a summary's row. A user's code runs as the store kept it."""
    assert row.worst
    subject, point, case = row.subject, row.worst.point, row.worst.case
    test, configuration = as_stored(store, row)
    group, conditions, rules = store.manifest.groups[test.path], store.manifest.conditions, test.rules
    trial, phases = row.worst.trial or 0, None
    if case:
        trial, phases = case.trial, Phases.repeated(case.phases, 1) if case.phases else None
        if case.duration:
            test, configuration = test.lasting(case.duration), configuration.given_time_for(case.duration)
    converter = conditions.converter(subject.acquisition)
    setup, estimator = configuration.configure_under(rules, converter)
    trials = Trials(test, point, conditions, subject.acquisition, setup, range(trial, trial + 1), phases)
    try:
        (outcome,) = trials.estimate([estimator])
        if outcome.error:
            raise WorkError(f"{subject.label} failed: {outcome.error}")
        scores = test.kind.score(rules, point, outcome.runs)
        if "latency" in test.kind.metrics:
            scores.values["latency"] = np.array([latency(estimator, setup, conditions.phases)])
    finally:
        stop_processes()
    reports = trials.scenario.reports
    samples = estimator.samples(setup, reports)
    x = np.concatenate([next(trials.batches(run, samples)) for run in range(len(outcome.runs))])
    return TrialVector(
        test, point, setup.sampling_rate, samples, x, setup.centres(reports), outcome.runs, scores, group.limits
    )
