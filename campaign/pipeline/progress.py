"""What a running campaign prints: its progress, and each configuration as soon as it fails."""

import time
from collections.abc import Iterable
from datetime import timedelta
from itertools import product
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from campaign.judge.row import Configuration
from campaign.run.limit_check import LimitCheck
from campaign.run.screen import configuration_at
from campaign.standard.metrics import METRICS
from campaign.store.format.variables import Block
from campaign.store.reader import Store

_LOG_INTERVAL = 10.0
"""The seconds between two lines of progress, where there is no terminal for a bar."""
_SHARE_FOR_A_FORECAST = 0.01
"""The time left is shown once this share of the work is done, or after `_LOG_INTERVAL`. Before that, the speed mostly
reflects the workers' start."""
_MOST_NAMED = 5
"""The most failing configurations that get a line of their own."""


def console(*, may_redraw: bool = True) -> Console:
    """Return a console on standard error that never reads users' text as markup.

    If `may_redraw` is false, even a terminal is treated as a log file, where progress comes as lines and not as a bar.
    """
    is_terminal = None if may_redraw else False
    return Console(stderr=True, force_terminal=is_terminal, markup=False, highlight=False, emoji=False, soft_wrap=True)


def short(number: float) -> str:
    """Format a number with three significant digits and an SI prefix, as in "1.25 M"."""
    for size, prefix in ((1e12, " T"), (1e9, " G"), (1e6, " M"), (1e3, " k")):
        if number >= 0.9995 * size:  # from there on, three digits round up to `size`
            return f"{number / size:.3g}{prefix}"
    return f"{number:.0f}"


class ProgressMeter:
    """A display of one stage's progress: a bar on a terminal, or lines in a log.

    The grid's work is counted in estimates. Other work, such as searches, is counted item by item.
    """

    def __init__(self, total: float, terminal: Console, failing: "Failing", *, verb: str = "") -> None:
        """Set up the display for `total` items of work. It also shows the number of `failing` configurations.

        Give a `verb`, such as "Searched", for work that is counted one by one. Without it, the items are estimates.
        """
        self.failing = failing
        self._verb = verb
        self._terminal = terminal
        self._total = total
        self._done = 0
        self._computed = 0
        self._began = self._logged = time.monotonic()
        columns = (BarColumn(30), TaskProgressColumn(), TextColumn("{task.description}"))
        self._bar = Progress(*columns, console=terminal, transient=True, disable=not terminal.is_terminal)
        self._task = self._bar.add_task("starting", total=total)

    def __enter__(self) -> Self:
        if self._terminal.is_terminal:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._terminal.is_terminal:
            self._bar.stop()
        elapsed = time.monotonic() - self._began
        if self._computed and self._verb:
            self.say(f"{self._verb} {self._computed:,} of {self._total:,} in {elapsed:.1f} s.")
        elif self._computed:
            speed = short(self._computed / elapsed)
            self.say(f"Computed {short(self._computed)} estimates in {elapsed:.1f} s ({speed}/s).")

    def say(self, message: str) -> None:
        self._terminal.print(message)

    def drop(self, amount: float) -> None:
        """Take work that will not be done out of the total."""
        self._total = max(self._total - amount, self._done, 1)
        self._bar.update(self._task, total=self._total)

    def advance(self, tried: int, computed: int) -> None:
        """Count `tried` more items as done, of which `computed` gave a result, and show the pace and the time left."""
        now = time.monotonic()
        elapsed = now - self._began
        self._done += tried
        self._computed += computed
        is_too_early_to_forecast = self._done < _SHARE_FOR_A_FORECAST * self._total and elapsed < _LOG_INTERVAL
        if not self._done or is_too_early_to_forecast:
            return
        rate = self._done / elapsed
        time_left = timedelta(seconds=round(max(0, self._total - self._done) / rate))
        pace = f"{self._done:,} of {self._total:,}" if self._verb else f"{short(rate)} estimates/s"
        state = f"{pace}, {time_left} left"
        if self.failing:
            state += f", {len(self.failing):,} failing"
        self._bar.update(self._task, completed=self._done, description=state)
        if not self._terminal.is_terminal and now - self._logged >= _LOG_INTERVAL:
            self._logged = now
            self.say(f"{min(1, self._done / self._total):.0%} done, {state}")


class Failing:
    """A tally of the configurations that are known to fail a limit while a campaign runs.

    The first few are printed as soon as they fail, and all are counted.
    """

    def __init__(self, store: Store, terminal: Console, known: Iterable[Configuration] = ()) -> None:
        """Start the tally for the tests in `store`. The configurations in `known` failed earlier, and get no line."""
        self._groups = store.manifest.groups
        self._terminal = terminal
        self._configurations = set(known)
        self._new_failure_count = 0
        self._failed_tests: dict[Configuration, dict[str, None]] = {}
        """For each configuration, the paths of the tests that it has failed in this run, as an ordered set."""
        self._limit_check = LimitCheck(store)

    def __len__(self) -> int:
        return len(self._configurations)

    def includes_all(self) -> bool:
        """Tell whether every configuration of the latest spec is known to fail."""
        for group in self._groups.values():
            if not group.current:
                continue
            for estimator, acquisition in product(group.current.estimators, group.current.acquisitions):
                if configuration_at(group, estimator, acquisition) not in self._configurations:
                    return False
        return True

    def note_blocks(self, blocks: Iterable[Block]) -> None:
        """Check blocks of new results against their limits, and record each configuration that fails."""
        for block in blocks:
            group = self._groups[block.group]
            if metric := self._limit_check.failing_metric(group, block):
                self.note(configuration_at(group, block.estimator, block.acquisition), block.group, metric)

    def sum_up_first_pass(self) -> None:
        """Print which configurations fail which tests. Call it once every test point has had one trial."""
        self._terminal.print(
            "Every point has had one trial" + (":" if self._failed_tests else ", with no new failure.")
        )
        for configuration, paths in list(self._failed_tests.items())[:_MOST_NAMED]:
            tests = ", ".join(self._groups[path].name for path in paths)
            self._terminal.print(
                f"- {_display_name(configuration)} fails class {configuration.performance_class} in {tests}."
            )
        if len(self._failed_tests) > _MOST_NAMED:
            self._terminal.print(f"- {len(self._failed_tests) - _MOST_NAMED:,} more fail; campaign report lists them.")

    def note(self, configuration: Configuration, test: str, metric: str) -> None:
        """Record that a configuration fails a test on a metric, and print a line if it is among the first few."""
        self._failed_tests.setdefault(configuration, {})[test] = None
        if configuration in self._configurations:
            return
        self._configurations.add(configuration)
        self._new_failure_count += 1
        if self._new_failure_count <= _MOST_NAMED:
            self._terminal.print(f"Failing: {_display_name(configuration)}, on {METRICS[metric].title} in {test}.")
        elif self._new_failure_count == _MOST_NAMED + 1:
            self._terminal.print("More configurations fail. The progress line counts them.")


def _display_name(configuration: Configuration) -> str:
    """Name a configuration by its estimator's label and its non-ideal acquisition, as in "tft with snr_db = 60"."""
    settings = [f"{key} = {value:g}" for key, value in configuration.acquisition.non_ideal.items()]
    return f"{configuration.label} with {', '.join(settings)}" if settings else configuration.label
