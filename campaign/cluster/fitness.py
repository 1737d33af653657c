"""Which workers can run which estimators, as their replies have shown."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from campaign.cluster.worker import ANY_WORK
from campaign.errors import Say

_MOST_NAMED = 10


class Fitness:
    """Keeps track of which workers cannot run which estimators, so that work goes only to those that can.

    A worker that refuses an estimator is set aside for it. If all do, the estimator itself is at fault.
    """

    def __init__(self, labels: Mapping[str, str], say: Say) -> None:
        """Start with no worker known. `labels` are the estimators' labels by key, for the messages passed to `say`."""
        self._labels = labels
        self._say = say
        self.workers: Collection[str] = ()
        """The addresses of the workers that can take work."""
        self._refusals: dict[str, dict[str, str]] = defaultdict(dict)
        """The reasons, by estimator's key and worker's address."""
        self._working: set[str] = set()
        """The keys of the estimators that some worker has run."""
        self._named: set[str] = set()
        """The addresses of the workers that the user has been told about."""
        self._hopeless: set[str] = set()
        """The keys of the estimators that every worker has refused."""

    def note(self, worker: str, keys: Collection[str], refusals: Mapping[str, str]) -> None:
        """Record which of a unit's estimators (`keys`) a worker ran, and which it refused and why.

        The user is told of a bad worker once another worker has done what it could not.
        """
        for key in keys:
            if key in refusals:
                self._refusals[key][worker] = refusals[key]
            elif ANY_WORK not in refusals:
                self._working.add(key)
        for key in self._working.intersection(keys):
            for address in self._refusals[key].keys() - self._named:
                self._report_set_aside(address, key)

    def _report_set_aside(self, worker: str, key: str) -> None:
        """Tell the user that a worker is set aside for an estimator, and why. Only the first few workers are named."""
        self._named.add(worker)
        if len(self._named) <= _MOST_NAMED:
            work = "" if key == ANY_WORK else f" for {self._labels[key]}"
            reason = self._refusals[key][worker].strip().splitlines()[0]
            self._say(f"The worker {worker} is set aside{work}, and the others do its work: {reason}")
        elif len(self._named) == _MOST_NAMED + 1:
            self._say("More workers are set aside.")

    def fit_for(self, keys: Collection[str]) -> set[str] | None:
        """Return the addresses of the workers that have refused none of the estimators, or None if any will do."""
        unfit: set[str] = set()
        for key in keys:
            if key not in self._hopeless:
                unfit.update(self._refusals[key])
        if unfit.isdisjoint(self.workers):
            return None
        return set(self.workers) - unfit

    def give_up(self, keys: Collection[str]) -> bool:
        """Stop seeking a worker for those of the estimators in `keys` that every worker has refused to run.

        Return True if there was any such estimator.
        """
        refused = {key for key in keys if self._refusals[key].keys() >= set(self.workers)}
        self._hopeless |= refused
        return bool(refused)

    def is_hopeless(self, keys: Collection[str]) -> bool:
        """Tell whether all the given estimators have been given up, because every worker has refused them."""
        return self._hopeless.issuperset(keys)

    def reasons(self, keys: Collection[str]) -> str:
        """Return a line for each worker's reason for refusing one of the estimators, up to ten lines."""
        lines = [f"- {worker}: {reason}" for key in keys for worker, reason in self._refusals[key].items()]
        return "\n".join(list(dict.fromkeys(lines))[:_MOST_NAMED])
