"""The reports that a device sent back: a file for each exported waveform, or one log of all of them in a row."""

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
        """List the CSV and MAT files in the folder at `path`, without reading them.

        `choices` are what the user has said about columns and units. `nominal_frequency` (Hz) is needed for files that
        give the frequency as a deviation.
        """
        self.path = path
        self._choices = choices
        self._nominal_frequency = nominal_frequency
        # As in `PlaybackLog`, these are for faults that belong to no one record. A folder has none.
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
    """A device's log of reports from being fed all of an export's waveforms in a row, which can be split by waveform.

    `start` is the time at which the first sample was fed to it, in whole seconds since 1970. `tags` are the log's time
    tags in ascending order, in nanoseconds since 1970.
    """

    def __init__(self, path: Path, log: ReportLog, start: int) -> None:
        """Sort by time the reports in `log`, which was read from the file at `path`.

        `start` is the time at which the device was fed the export's first sample, in whole seconds since 1970.
        """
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
        """For each time in `tags` (ns since 1970), return the row of a report at most `within` ns away, or else -1."""
        places = np.searchsorted(self.tags, tags - within).clip(max=len(self.tags) - 1)
        return np.where(np.abs(self.tags[places] - tags) <= within, self._order[places], -1)


Replies = ReplyFolder | PlaybackLog
