"""`campaign best`."""

import sys

from campaign.cli.actions.report import View
from campaign.cli.output import console_for, print_document
from campaign.errors import InputError
from campaign.judge.ranking import Goal, rankings
from campaign.report.tables.best import print_rankings, rankings_csv, remarks


def goal_from(minimise: list[str], maximise: list[str]) -> Goal:
    if len(minimise) + len(maximise) != 1:
        raise InputError("give one --minimise KEY or one --maximise KEY, as in --minimise cycles")
    return Goal(maximise[0], maximise=True) if maximise else Goal(minimise[0])


def show_best(view: View, goal: Goal, *, as_csv: bool) -> int:
    """Print the rankings, and return the exit status: 1 if no configuration is compliant."""
    found = rankings(view.report.verdicts, goal)
    notes = view.report.notes
    if as_csv:
        print_document(rankings_csv(found, goal))
        for line in (*(remark for ranking in found for remark in remarks(ranking, goal)), *notes):
            print(line, file=sys.stderr)
    else:
        print_rankings(found, goal, console_for())
        for note in notes:
            print(f"\n{note}")
    return 0 if any(ranking.compliant for ranking in found) else 1
