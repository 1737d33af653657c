"""Checking the time tags of code that times its own reports. Faulty tags are reported, and never just ignored."""

from campaign.check.probe import CodeMistake, Probe
from campaign.plugins.code import EstimatorError

_RECORDS = 3
"""The number of records in which the tags are checked, each a reporting interval longer than the last."""


class FaultyTagsError(Exception):
    """The code's time tags miss the reports' instants, by more than a delay can explain."""

    def __init__(self, probe: Probe, error: EstimatorError) -> None:
        """Make a mistake for the user out of `error`, which the code's time tags caused when `probe` ran it."""
        super().__init__(str(error))
        self.probe = probe
        """The way of calling the code under which the tags are faulty."""
        cure = "correct them in the code"
        self.mistake = CodeMistake("time tags miss the reports' instants", str(error).rstrip("."), cure)


def scored_at_its_tags(probe: Probe) -> Probe:
    """If the code returns its own time tags, return the probe with `delay` set to their offset from the reports' times.

    Raises FaultyTagsError if no single delay fits all the tags.
    """
    if probe.form != "reports":
        return probe
    delayed = probe
    if (failure := probe.failure()) and failure.details.delay is not None:
        delayed = probe.with_convention(delay=failure.details.delay)
    for extra_reports in range(_RECORDS):  # tags at a wrong interval still meet a report now and then
        lead_in = probe.lead_in + extra_reports / probe.rules.reporting_rate
        failure = delayed.with_keys(lead_in=lead_in).failure()
        if failure and failure.about == "time_tags":
            raise FaultyTagsError(probe, failure)
    return delayed
