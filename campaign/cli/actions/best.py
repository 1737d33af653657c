"""`campaign best`: ranking the compliant configurations of a store."""

import sys

from campaign.cli.actions.report import View
from campaign.cli.output import console_for, print_document
from campaign.errors import InputError
from campaign.judge.ranking import Goal, rankings
from campaign.report.tables.best import print_rankings, rankings_csv, remarks


def goal_from(minimise: list[str], maximise: list[str]) -> Goal:
    """Make the ranking's goal from the keys given to --minimise and --maximise, of which there must be exactly one."""
    if len(minimise) + len(maximise) != 1:
        raise InputError("give one --minimise KEY or one --maximise KEY, as in --minimise cycles")
    return Goal(maximise[0], maximise=True) if maximise else Goal(minimise[0])


def show_best(view: View, goal: Goal, *, as_csv: bool) -> int:
    """Print the configurations in `view`, ranked by `goal`, and return the exit status: 1 if none is compliant."""
    ranked = rankings(view.report.verdicts, goal)
    notes = view.report.notes
    if as_csv:
        print_document(rankings_csv(ranked, goal))
        for ranking in ranked:
            for remark in remarks(ranking, goal):
                print(remark, file=sys.stderr)
        for note in notes:
            print(note, file=sys.stderr)
    else:
        print_rankings(ranked, goal, console_for())
        for note in notes:
            print(f"\n{note}")
    return 0 if any(ranking.compliant for ranking in ranked) else 1
