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
    """RECORD.csv or RECORD.mat for each record."""

    def __init__(self, path: Path, choices: ReplyChoices, nominal_frequency: float) -> None:
        self.path, self._choices, self._nominal_frequency = path, choices, nominal_frequency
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
        return record.name.casefold() in self._files

    def reply_to(self, record: ExportRecord) -> DeviceReply | None:
        """Return a record's reply, or None if it has none. Raises InputError if the reply cannot be read."""
        files = self._files.get(record.name.casefold(), [])
        if len(files) > 1:
            raise InputError(f"{files[0]} and {files[1].name} answer the same record; keep one")
        return read_reply(files[0], self._choices, nominal_frequency=self._nominal_frequency) if files else None


class PlaybackLog:
    """The log of a joined playback, whose first sample was at `start` (whole seconds since 1970)."""

    def __init__(self, path: Path, log: ReportLog, start: int) -> None:
        self.path, self.log, self.start, self.losses = path, log, start, log.losses
        self.examples = log.examples
        self._order = np.argsort(log.nanoseconds, kind="stable")
        self.tags: Integers = log.nanoseconds[self._order]

    def answers(self, record: ExportRecord) -> bool:
        return self.reply_to(record) is not None

    def reply_to(self, record: ExportRecord) -> DeviceReply | None:
        """The reports within half a reporting period of those that are scored."""
        assert record.offset is not None
        zero, rate = (self.start + record.offset) * SECOND, record.group.test.rules.reporting_rate
        edges = [zero + round((k - 0.5) * SECOND / rate) for k in (record.reports.start, record.reports.stop)]
        first, stop = np.searchsorted(self.tags, edges)
        if first == stop:
            return None
        rows, log = self._order[first:stop], self.log
        values = {name: column[rows] for name in MEASURED if (column := getattr(log, name)) is not None}
        times = (self.tags[first:stop] - zero) / SECOND
        return DeviceReply(
            times, log.tag_resolution, log.faults[rows], log.reading, Counter(), **values, zero=zero // SECOND
        )

    def rows_near(self, tags: Integers, within: int) -> Integers:
        """The log's row for each tag, or -1 if none lies within so many nanoseconds."""
        places = np.searchsorted(self.tags, tags - within).clip(max=len(self.tags) - 1)
        return np.where(np.abs(self.tags[places] - tags) <= within, self._order[places], -1)


Replies = ReplyFolder | PlaybackLog
