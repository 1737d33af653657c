"""What came back from a device, record by record: a folder of replies, or one log of a joined playback."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from campaign.device.formats.replies.choices import ReplyChoices
from campaign.device.formats.replies.record_reply import DeviceReply, read_reply
from campaign.device.formats.report_log import ReportLog
from campaign.device.records import ExportRecord
from campaign.errors import InputError
from campaign.formats.headings import MEASURED
from campaign.quantities import Integers

SECOND = 10**9
"""A second, in nanoseconds."""


class ReplyFolder:
    """A folder of a device's replies, with a file RECORD.csv or RECORD.mat for each exported record."""

    def __init__(self, path: Path, choices: ReplyChoices, nominal_frequency: float) -> None:
        self.path = path
        self._choices = choices
        self._nominal_frequency = nominal_frequency
        self.losses = Counter[str]()
        self.examples: Mapping[str, str] = {}
        self._files: dict[str, list[Path]] = {}
        try:
            for file in sorted(path.iterdir()):
                if file.suffix.lower() in (".csv", ".mat"):
                    self._files.setdefault(file.stem.casefold(), []).append(file)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror or error}") from None

    def answers(self, record: ExportRecord) -> bool:
        """Tell whether the folder has a reply file for a record."""
        return record.name.casefold() in self._files

    def reply_to(self, record: ExportRecord) -> DeviceReply | None:
        """Return a record's reply, or None if it has none. Raises InputError if the reply cannot be read."""
        files = self._files.get(record.name.casefold(), [])
        if len(files) > 1:
            raise InputError(f"{files[0]} and {files[1].name} answer the same record; keep one")
        return read_reply(files[0], self._choices, nominal_frequency=self._nominal_frequency) if files else None


class PlaybackLog:
    """A device's log of reports from playing all of an export's records in one go, which can be cut into replies.

    `start` is the time of the playback's first sample, in whole seconds since 1970. `tags` are the log's time tags in
    ascending order, in nanoseconds since 1970.
    """

    def __init__(self, path: Path, log: ReportLog, start: int) -> None:
        self.path = path
        self.log = log
        self.start = start
        self.losses = log.losses
        self.examples = log.examples
        self._order = np.argsort(log.nanoseconds, kind="stable")
        self.tags: Integers = log.nanoseconds[self._order]

    def answers(self, record: ExportRecord) -> bool:
        """Tell whether the log has any report in the scored part of a record."""
        return self.reply_to(record) is not None

    def reply_to(self, record: ExportRecord) -> DeviceReply | None:
        """Cut one record's reply out of the log, with times (s) from the record's t = 0, or None if it has no report.

        The reply has each report within half a reporting period of the record's scored instants.
        """
        assert record.offset is not None
        zero = (self.start + record.offset) * SECOND
        rate = record.group.test.rules.reporting_rate
        earliest = zero + round((record.reports.start - 0.5) * SECOND / rate)
        latest = zero + round((record.reports.stop - 0.5) * SECOND / rate)
        first, stop = np.searchsorted(self.tags, [earliest, latest])
        if first == stop:
            return None
        rows = self._order[first:stop]
        values = {}
        for quantity in MEASURED:
            column = getattr(self.log, quantity)
            if column is not None:
                values[quantity] = column[rows]
        return DeviceReply(
            time=(self.tags[first:stop] - zero) / SECOND,
            tag_resolution=self.log.tag_resolution,
            faults=self.log.faults[rows],
            reading=self.log.reading,
            losses=Counter(),
            zero=zero // SECOND,
            **values,
        )

    def rows_near(self, tags: Integers, within: int) -> Integers:
        """Return, for each time in `tags` (ns since 1970), the log's row at most `within` ns from it, or -1."""
        places = np.searchsorted(self.tags, tags - within).clip(max=len(self.tags) - 1)
        return np.where(np.abs(self.tags[places] - tags) <= within, self._order[places], -1)


Replies = ReplyFolder | PlaybackLog
