"""The time tags of code that times its own reports. A fault in them is shown, and never avoided by skipping them."""

from campaign.check.probe import CodeMistake, Probe
from campaign.plugins.code import EstimatorError

_RECORDS = 3


class FaultyTagsError(Exception):
    """The code's time tags miss the reports' instants, by more than a delay can explain."""

    def __init__(self, probe: Probe, error: EstimatorError) -> None:
        super().__init__(str(error))
        self.probe = probe
        """The call under which that shows."""
        cure = "correct them in the code"
        self.mistake = CodeMistake("time tags miss the reports' instants", str(error).rstrip("."), cure)


def scored_at_its_tags(probe: Probe) -> Probe:
    """Return the call with the delay that its tags show. Raises FaultyTagsError if no delay fits them all."""
    if probe.form != "reports":
        return probe
    delayed = probe
    if (failure := probe.failure()) and failure.details.delay is not None:
        delayed = probe.with_convention(delay=failure.details.delay)
    for later in range(_RECORDS):  # tags at a wrong interval still meet a report now and then
        failure = delayed.with_keys(lead_in=probe.lead_in + later / probe.rules.reporting_rate).failure()
        if failure and failure.about == "time_tags":
            raise FaultyTagsError(probe, failure)
    return delayed
