"""Measuring the response to a step or a dip at the resolution of one sample.

The test repeats its event at a few times between two reports. That can be too coarse to decide a verdict.
"""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace

import numpy as np

from campaign.quantities import Floats
from campaign.run.search.cell import Cell
from campaign.signals.waveforms import Phases
from campaign.standard.equivalent_time import Event
from campaign.standard.kind import Point, Run, Scores
from campaign.standard.metrics import ERRORS
from campaign.store.format.findings import Case

_MOST_EVEN_RUNS = 128
"""With up to this many samples between two reports, the event is run at each of them. With more samples, it is run at
about half this many."""
_RUNS_PER_BATCH = 8


class EventCell(Cell):
    """A cell of a step or dip test, which measures its worst trials finely where they are too near a limit to judge."""

    def trials(self, point: Point, trials: range, phases: Phases | None = None) -> Scores:
        """Run and score trials of one point of a step or a dip.

        A metric's worst trial is measured again, at the resolution of one sample, if it is too near the limit to judge.
        """
        scores = super().trials(point, trials, phases)
        events: dict[int, tuple[float, ...]] = {}
        while (row := self._worst_in_doubt(scores, measured=events)) is not None:
            row_phases = phases.rows(slice(row, row + 1)) if phases else None
            # Under noise there are many trials, so only the gaps that decide a score are filled.
            fine = to_the_sample(self, point, trials[row], row_phases, throughout=not self.acquisition.is_noisy)
            for metric in _response_metrics(self):
                scores.values[metric][row] = fine.values[metric][0]
            events[row] = fine.events[0]
        return scores._replace(events=events)

    def _worst_in_doubt(self, scores: Scores, measured: Container[int]) -> int | None:
        """Return the row of a trial that is some metric's worst and is too near its limit to judge, or None.

        Rows that are in `measured` are passed over.
        """
        for metric, limit in self.limits.items():
            doubt = self.test.kind.doubt(self.test.rules, metric, limit, self.setup.sampling_rate, own_code=False)
            row = int(scores.values[metric].argmax())
            if doubt and row not in measured and scores.values[metric][row] in doubt:
                return row
        return None


def _response_metrics(cell: Cell) -> list[str]:
    """List a step test's metrics of the response's shape, such as response time and overshoot."""
    return [metric for metric in cell.test.kind.metrics if metric not in ERRORS]


def measure_steps(cell: Cell, coarse: Mapping[str, Sequence[Case]]) -> dict[str, Case]:
    """Measure step trials again at the resolution of one sample, and return each response metric's worst case.

    `coarse` lists, by metric, the trials whose first values were too coarse to judge.
    """
    distinct = {}
    for cases in coarse.values():
        for case in cases:
            distinct[*case.point.values(), case.trial, case.phases, case.hardware] = case
    worst: dict[str, Case] = {}
    for case in distinct.values():
        phases = Phases.repeated(case.phases, 1) if case.phases else None
        fine = to_the_sample(replace(cell, hardware=case.hardware), case.point, case.trial, phases, throughout=True)
        for metric in _response_metrics(cell):
            value = float(fine.values[metric][0])
            if metric not in worst or value > worst[metric].value:
                worst[metric] = case.model_copy(update={"value": value, "events": fine.events[0]})
    return worst


def to_the_sample(cell: Cell, point: Point, trial: int, phases: Phases | None, *, throughout: bool) -> Scores:
    """Score one trial of a step or a dip at the resolution of one sample.

    The trial is run with its event at several times, which together draw the response. Each gap in the response that a
    score depends on is halved by a further run, until it is one sample wide. With `throughout`, the event is first run
    at closely spaced times over the whole reporting interval, to find features that would fall between the test's usual
    event times.
    """
    kind = cell.test.kind
    assert isinstance(kind, Event)
    rules = cell.test.rules
    rate = cell.setup.sampling_rate
    allowed, shifts = kind.event_samples(rules, point, rate)
    hardware = cell.hardware_in(point, trial)
    scanned = bool(cell.conditions.channel_delay)
    lateness = hardware.lateness(rules.nominal_frequency, cell.conditions.channel_delays)

    def taken_at(sample: int) -> list[float]:
        """Return the true time (s) at which each channel takes a sample."""
        on_the_clock = float(hardware.drifted(np.array(sample / rate)))
        return [on_the_clock + late for late in lateness]

    samples_late = float(np.mean(taken_at(allowed[0]))) * rate - allowed[0]
    to_run = set(shifts)  # the samples just before which an event is to come
    if throughout:
        stride = 1 if len(allowed) <= _MOST_EVEN_RUNS else 2 * len(allowed) // _MOST_EVEN_RUNS
        to_run.update(allowed[::stride])
    run_by_event: dict[float, Run] = {}
    done: set[int] = set()
    while to_run:
        new_events = kind.events_before(to_run, rules, rate, taken_at, scanned=scanned)
        run_by_event.update(zip(new_events, _runs(cell, new_events, point, trial, phases), strict=True))
        done |= to_run

        events = tuple(sorted(run_by_event))
        fine = kind.with_events(events)
        runs = [run_by_event[event] for event in events]
        gaps = fine.deciding_gaps(rules, point, runs) * rate
        wide_gaps = [gap for gap in gaps if gap[1] - gap[0] > 1.5]  # more than one sample, allowing for rounding
        reports = runs[0].times * rate - samples_late
        to_run = {_event_in_the_middle(gap, reports, allowed) for gap in wide_gaps} - done
    return fine.score(rules, point, runs)._replace(events={0: events})


def _event_in_the_middle(gap: Floats, reports: Floats, allowed: range) -> int:
    """Choose the sample, among `allowed`, at which a step puts some report in the middle of a gap in its response.

    `gap` has the gap's two ends, relative to the step, and `reports` the times of the reports. All are counted in
    samples.
    """
    events = np.round(reports - gap.mean() + 0.5)
    inside = events.clip(allowed[0], allowed[-1])
    return int(inside[np.abs(events - inside).argmin()])


def _runs(cell: Cell, events: Sequence[float], point: Point, trial: int, phases: Phases | None) -> list[Run]:
    """Run one trial of a step or a dip once for each of the event times, and return the runs in that order."""
    kind = cell.test.kind
    assert isinstance(kind, Event)
    batches = []
    for first in range(0, len(events), _RUNS_PER_BATCH):
        test = replace(cell.test, kind=kind.with_events(tuple(events[first : first + _RUNS_PER_BATCH])))
        batches.append(replace(cell, test=test).whole_trials(point, range(trial, trial + 1), phases))
    cell.expect(batches)
    return [run for batch in batches for run in cell.runs(batch)]
