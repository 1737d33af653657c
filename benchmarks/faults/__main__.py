"""Score the runner's verdicts on the catalogue. `make bench-faults` runs this, on one core.

The exit status is 1 if an entry's own evidence does not hold. Wrong verdicts are counted, and do not change it.
"""

import argparse
import contextlib
import importlib
import io
import logging
import pkgutil
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

from distributed import Client
from threadpoolctl import threadpool_limits

import campaign
from benchmarks.faults import sets
from benchmarks.faults.entry import Entry, EvidenceError, Fault, Sound
from campaign.judge.group_results import groups_in
from campaign.judge.summary import rows_in
from campaign.judge.verdicts import Verdict, tightest, verdicts_of

TRIALS = 2


def all_sets() -> dict[str, list[Entry]]:
    names = [module.name for module in pkgutil.iter_modules(sets.__path__)]
    return {name: importlib.import_module(f"{sets.__name__}.{name}").ENTRIES for name in names}


def verdict_on(entry: Entry, client: Client, seed: int) -> Verdict:
    """Submit the entry to a new store, with the default search."""
    spec = entry.firmware.spec() | {"trials": TRIALS, "seed": seed}
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        results = campaign.submit(spec, Path(folder, "results.zarr"), client)
        (verdict,) = verdicts_of(groups_in(results), rows_in(results))
    return verdict


def score(outcomes: Mapping[str, str], title: str, *, right: str, wrong: str, mistakes: str) -> str:
    """Return a line that counts the outcomes of one kind of entry, and names those that are not right."""
    mistaken = [name for name, outcome in outcomes.items() if outcome == wrong]
    undecided = [f"{name} ({outcome})" for name, outcome in outcomes.items() if outcome not in (right, wrong)]
    parts = [
        f"{label}: {len(names)}" + (f" ({', '.join(names)})" if names else "")
        for label, names in ((mistakes, mistaken), ("undecided", undecided))
    ]
    return f"  {title}: {len(outcomes)}; {'; '.join(parts)}"


def run_set(name: str, entries: list[Entry], client: Client | None, seed: int) -> bool:
    """Print a line for each entry, then the set's score, and return whether all the evidence holds.

    Without a client, only the evidence is checked. An entry whose evidence does not hold is not scored.
    """
    print(f"Set {name}. Figures are ratios to the limit, by plain computation and then by the runner.")
    outcomes: dict[type, dict[str, str]] = {Fault: {}, Sound: {}}
    holds = True
    for entry in entries:
        line = f"  {type(entry).__name__.lower()} {entry.name:26}"
        try:
            line += f" {entry.metric:17} {entry.evidence():8.3f}"
        except EvidenceError as error:
            print(f"{line} INVALID: {error}", flush=True)
            holds = False
            continue
        if client:
            began = time.perf_counter()
            verdict = verdict_on(entry, client, seed)
            outcome = outcomes[type(entry)][entry.name] = verdict.standing or verdict.verdict
            line += f"  {outcome:10} {time.perf_counter() - began:5.1f} s"
            if row := tightest(verdict.rows):
                line += f" {row.ratio:8.3f} {row.metric} in {row.test}, by the {row.found_by}"
        print(line, flush=True)
    if client:
        print(f"Score of set {name}, with seed {seed}:")
        print(score(outcomes[Fault], "Faults", right="fail", wrong="compliant", mistakes="false passes"))
        print(score(outcomes[Sound], "Sound estimators", right="compliant", wrong="fail", mistakes="false FAILs"))
    return holds


def main() -> int:
    catalogue = all_sets()
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"sets ({', '.join(catalogue)}) or entries to run; default: all")
    parser.add_argument("--seed", type=int, default=1, help="the campaigns' seed")
    parser.add_argument("--evidence-only", action="store_true", help="check witnesses and margins, and submit nothing")
    arguments = parser.parse_args()
    known = [*catalogue, *(entry.name for entries in catalogue.values() for entry in entries)]
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(f"no set or entry is named {', '.join(unknown)}; choose from {', '.join(known)}")
    wanted = set(arguments.names or catalogue)

    holds = True
    with contextlib.ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        client = None if arguments.evidence_only else stack.enter_context(_client_in_this_process())
        for name, entries in catalogue.items():
            if chosen := [entry for entry in entries if wanted & {name, entry.name}]:
                holds &= run_set(name, chosen, client, arguments.seed)
    return 0 if holds else 1


def _client_in_this_process() -> Client:
    return Client(
        processes=False,
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.ERROR,
    )


if __name__ == "__main__":
    sys.exit(main())
