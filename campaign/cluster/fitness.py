"""Which workers can run which estimators, as their replies have shown."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from campaign.cluster.worker import ANY_WORK
from campaign.errors import Say

_MOST_NAMED = 10


class Fitness:
    """A worker that refuses an estimator is set aside for it. If all do, the estimator itself is at fault."""

    def __init__(self, labels: Mapping[str, str], say: Say) -> None:
        """`labels` are the estimators', by key."""
        self._labels, self._say = labels, say
        self.workers: Collection[str] = ()
        """The addresses of the workers that can take work."""
        self._refusals: dict[str, dict[str, str]] = defaultdict(dict)
        """The reasons, by estimator's key and worker's address."""
        self._working: set[str] = set()
        self._named: set[str] = set()
        self._hopeless: set[str] = set()

    def note(self, worker: str, keys: Collection[str], refusals: Mapping[str, str]) -> None:
        """Learn from a worker's reply to a unit. A bad worker is named once another has done what it could not."""
        for key in keys:
            if key in refusals:
                self._refusals[key][worker] = refusals[key]
            elif ANY_WORK not in refusals:
                self._working.add(key)
        for key in self._working.intersection(keys):
            for address in self._refusals[key].keys() - self._named:
                self._name(address, key)

    def _name(self, worker: str, key: str) -> None:
        self._named.add(worker)
        if len(self._named) <= _MOST_NAMED:
            work = "" if key == ANY_WORK else f" for {self._labels[key]}"
            reason = self._refusals[key][worker].strip().splitlines()[0]
            self._say(f"The worker {worker} is set aside{work}, and the others do its work: {reason}")
        elif len(self._named) == _MOST_NAMED + 1:
            self._say("More workers are set aside.")

    def fit_for(self, keys: Collection[str]) -> set[str] | None:
        """Return the workers that may be able to run all these estimators, or None if any will do."""
        unfit = {worker for key in keys if key not in self._hopeless for worker in self._refusals[key]}
        return None if unfit.isdisjoint(self.workers) else set(self.workers) - unfit

    def give_up(self, keys: Collection[str]) -> bool:
        """Stop seeking a worker for those estimators that all have refused. Tell whether there were any."""
        refused = {key for key in keys if self._refusals[key].keys() >= set(self.workers)}
        self._hopeless |= refused
        return bool(refused)

    def is_hopeless(self, keys: Collection[str]) -> bool:
        return self._hopeless.issuperset(keys)

    def reasons(self, keys: Collection[str]) -> str:
        """List what each worker has said of these estimators."""
        lines = [f"- {worker}: {reason}" for key in keys for worker, reason in self._refusals[key].items()]
        return "\n".join(list(dict.fromkeys(lines))[:_MOST_NAMED])
