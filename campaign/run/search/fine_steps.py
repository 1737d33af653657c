"""Measuring the response to a step or a dip to the sample, where its shifts are too far apart to decide a verdict."""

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
"""With up to this many samples between two reports, each gets a run. With more, about half as many runs do."""
_RUNS_PER_BATCH = 8


class EventCell(Cell):
    """A cell of a step or a dip, whose worst trials are measured to the sample where their scores are in doubt."""

    def trials(self, point: Point, trials: range, phases: Phases | None = None) -> Scores:
        scores = super().trials(point, trials, phases)
        events: dict[int, tuple[float, ...]] = {}
        while (row := self._worst_in_doubt(scores, events)) is not None:
            own = phases.rows(slice(row, row + 1)) if phases else None
            # Under noise there are many trials, so only the gaps that decide a score are filled.
            fine = to_the_sample(self, point, trials[row], own, throughout=not self.acquisition.is_noisy)
            for metric in _of_the_shape(self):
                scores.values[metric][row] = fine.values[metric][0]
            events[row] = fine.events[0]
        return scores._replace(events=events)

    def _worst_in_doubt(self, scores: Scores, measured: Container[int]) -> int | None:
        """Find a trial that has the worst value of some metric, if that is in doubt and has not been measured."""
        for metric, limit in self.limits.items():
            doubt = self.test.kind.doubt(self.test.rules, metric, limit, self.setup.sampling_rate, own_code=False)
            row = int(scores.values[metric].argmax())
            if doubt and row not in measured and scores.values[metric][row] in doubt:
                return row
        return None


def _of_the_shape(cell: Cell) -> list[str]:
    return [metric for metric in cell.test.kind.metrics if metric not in ERRORS]


def measure_steps(cell: Cell, coarse: Mapping[str, Sequence[Case]]) -> dict[str, Case]:
    """Measure these trials to the sample, and return the worst case of each metric of the response's shape."""
    distinct = {
        (*case.point.values(), case.trial, case.phases, case.hardware): case
        for cases in coarse.values()
        for case in cases
    }
    worst: dict[str, Case] = {}
    for case in distinct.values():
        phases = Phases.repeated(case.phases, 1) if case.phases else None
        fine = to_the_sample(replace(cell, hardware=case.hardware), case.point, case.trial, phases, throughout=True)
        for metric in _of_the_shape(cell):
            value = float(fine.values[metric][0])
            if metric not in worst or value > worst[metric].value:
                worst[metric] = case.model_copy(update={"value": value, "events": fine.events[0]})
    return worst


def to_the_sample(cell: Cell, point: Point, trial: int, phases: Phases | None, *, throughout: bool) -> Scores:
    """Run one trial with events before some samples, and halve each gap that a score depends on until it is one sample.

    With `throughout`, it begins with runs between all the shifts, which find what is narrower than a shift.
    """
    kind, rules, rate = cell.test.kind, cell.test.rules, cell.setup.sampling_rate
    assert isinstance(kind, Event)
    allowed, shifts = kind.event_samples(rules, point, rate)
    hardware, scanned = cell.hardware_in(point, trial), bool(cell.conditions.channel_delay)
    lateness = hardware.lateness(rules.nominal_frequency, cell.conditions.channel_delays)

    def taken_at(sample: int) -> list[float]:
        on_the_clock = float(hardware.drifted(np.array(sample / rate)))
        return [on_the_clock + late for late in lateness]

    samples_late = float(np.mean(taken_at(allowed[0]))) * rate - allowed[0]
    new = set(shifts)
    if throughout:
        new.update(allowed if len(allowed) <= _MOST_EVEN_RUNS else allowed[:: 2 * len(allowed) // _MOST_EVEN_RUNS])
    by_event: dict[float, Run] = {}
    done: set[int] = set()
    while new:
        events, done = kind.events_before(new, rules, rate, taken_at, scanned=scanned), done | new
        by_event.update(zip(events, _runs(cell, events, point, trial, phases), strict=True))
        events = tuple(sorted(by_event))
        fine, runs = kind.with_events(events), [by_event[event] for event in events]
        gaps = fine.deciding_gaps(rules, point, runs) * rate
        reports = runs[0].times * rate - samples_late
        new = {_halving(gap, reports, allowed) for gap in gaps if gap[1] - gap[0] > 1.5} - done
    return fine.score(rules, point, runs)._replace(events={0: events})


def _halving(gap: Floats, reports: Floats, allowed: range) -> int:
    """Return the sample whose event puts a report in the middle of a gap. All are counted in samples."""
    events = np.round(reports - gap.mean() + 0.5)
    inside = events.clip(allowed[0], allowed[-1])
    return int(inside[np.abs(events - inside).argmin()])


def _runs(cell: Cell, events: Sequence[float], point: Point, trial: int, phases: Phases | None) -> list[Run]:
    """Run one trial with each of these events."""
    kind, batches = cell.test.kind, []
    assert isinstance(kind, Event)
    for first in range(0, len(events), _RUNS_PER_BATCH):
        test = replace(cell.test, kind=kind.with_events(tuple(events[first : first + _RUNS_PER_BATCH])))
        batches.append(replace(cell, test=test).whole_trials(point, range(trial, trial + 1), phases))
    cell.expect(batches)
    return [run for batch in batches for run in cell.runs(batch)]
