"""`campaign score`: judging what a device reported for exported waveforms, and storing it as one more estimator."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from campaign.cli.actions.report import View, write_report
from campaign.cli.options import quoted
from campaign.device.description import read_export
from campaign.device.formats.captures.reading import is_capture, read_capture
from campaign.device.formats.replies.choices import ReplyChoices
from campaign.device.formats.replies.dated_log import read_dated_log
from campaign.device.formats.replies.report_columns import in_plain_units
from campaign.device.formats.report_log import ReportLog
from campaign.device.mistakes import find_mistakes
from campaign.device.records import Export
from campaign.device.replies import PlaybackLog, Replies, ReplyFolder
from campaign.device.scoring import score_replies, with_device
from campaign.device.start_time import StartFinder, parse_start, start_text
from campaign.errors import InputError, WorkError
from campaign.formats.headings import MEASURED
from campaign.formats.tables.column_units import Column
from campaign.formats.units import unit_text
from campaign.pipeline.progress import console
from campaign.pipeline.submit import store_path
from campaign.store.change.devices import store_devices
from campaign.store.change.prepare import existing_manifest

_LONGEST_LATENCY = 5.0
"""The longest latency that may be declared (s). A greater figure is surely in milliseconds."""


@dataclass(frozen=True)
class Device:
    """The options of `campaign score` that describe the device under test, and how to read its replies."""

    label: str
    choices: ReplyChoices
    start: str | None = None
    rated: float | None = None
    latency: float | None = None

    def check(self) -> None:
        """Raise InputError if the label, the rated value or the latency is not plausible."""
        if not (self.label.strip() and self.label.isprintable()):
            raise InputError(f"--label {self.label!r} is not a name; give one line of text, as in --label board")
        if self.rated is not None and not 0 < self.rated < float("inf"):
            raise InputError(f"--rated {self.rated:g}: give the RMS value of 1 p.u., as in --rated 230")
        if self.latency is not None and not 0 < self.latency < _LONGEST_LATENCY:
            raise InputError(f"--latency {self.latency:g}: give it in seconds, as in --latency 0.035 for 35 ms")


def score(folder: Path, source: Path, out: Path | None, device: Device, *, refresh: bool, require_pass: bool) -> int:
    """Score a device's replies in `source` against the export in `folder`, store the results, and print the tables.

    Returns the exit status, which depends on this device alone, whatever else the store `out` holds.

    With `refresh`, other scores under the device's label are replaced. With `require_pass`, the exit status is 1 unless
    each of the device's verdicts is a pass.
    """
    device.check()
    say = console().print
    export = read_export(folder)
    root = store_path(export.spec, out)
    existing_manifest(root)  # refuses an unusable store before the work begins
    replies = _open_replies(export, source, device)
    mistakes = find_mistakes(export, replies, device.rated, say)
    if any(mistake.certain for mistake in mistakes):
        lines = [f"- {mistake.text}" for mistake in mistakes]
        raise InputError("\n".join([f"{source} was not scored, as it shows:", *lines]))

    spec = with_device(export, device.label.strip())
    remarks = [f"{mistake.text}." for mistake in mistakes]
    if isinstance(replies, PlaybackLog):
        remarks += _remarks_on_other_rates(export, replies)
        if device.choices.units and is_capture(source):
            remarks.append(f"its frames depart from IEEE C37.118.2, and were read with {_units_text(device.choices)}.")
    scores = score_replies(export, spec, replies, rated=device.rated, latency=device.latency, remarks=remarks)
    store_devices(root, spec, scores, refresh=refresh, say=say)

    report = View(root).report
    write_report(report, None, None)
    say(f"For envelopes and plots: campaign dashboard {quoted(root)}")
    labels = {estimator_spec.label for estimator_spec in spec.estimators_by_key.values()}
    verdicts = [verdict for verdict in report.verdicts if verdict.configuration.label in labels]
    for verdict in verdicts:
        if any(row.unfinished for row in verdict.rows):
            return WorkError.exit_status
    return int(require_pass and any(verdict.verdict != "pass" for verdict in verdicts))


def _open_replies(export: Export, source: Path, device: Device) -> Replies:
    """Open what a device reported when the exported waveforms were played to it.

    `source` is a folder with a file for each waveform. Or, if the waveforms were joined and played as one, it is a
    single log or network capture. Raises InputError if it does not suit the export or the options, or if a log's start
    time is missing or wrong.
    """
    nominal = export.spec.conditions.nominal_frequency
    choices = device.choices
    if not source.exists():
        raise InputError(f"{source} does not exist; name a folder of replies, a log or a capture")
    if source.is_dir():
        if device.start:
            raise InputError(f"--start is for one log of a joined playback, and {source} is a folder; leave it out")
        return ReplyFolder(source, choices, nominal)
    if not export.layout.joined:
        raise InputError(
            f"{source} is one file, and the export has separate records; name the folder that holds a reply "
            "for each, or play an export made with --joined"
        )
    start = parse_start(device.start) if device.start else None
    if not is_capture(source):
        log = read_dated_log(source, choices, nominal_frequency=nominal)
    elif choices.columns or not choices.units.keys() <= set(MEASURED):
        raise InputError(f"{source} holds frames, which have no columns; leave out --column, and --unit for a time")
    else:
        log = _in_units(source, read_capture(source, choices.channel), choices, nominal)
    if not len(log.nanoseconds):
        raise InputError(f"{source} holds no reports; check the logger")
    if log.nominal_frequency not in (None, nominal):
        raise InputError(f"{source} is from a device set to {log.nominal_frequency:g} Hz; set it to {nominal:g} Hz")

    playback = PlaybackLog(source, log, start or 0)
    finder = StartFinder(export, playback)
    if start is None:
        best_start, fitting_share = finder.best()
        guess = f"; its reports fit --start {start_text(best_start)}" if fitting_share > 0.5 else ""
        raise InputError(f"{source} needs --start, the UTC time of the playback's first sample{guess}")
    finder.check()
    return playback


def _in_units(source: Path, log: ReportLog, choices: ReplyChoices, nominal: float) -> ReportLog:
    """Convert the values in a network capture of a device's reports to the standard's units.

    `choices.units` has the units that the user stated with --unit. If there are none, the log is returned unchanged.
    `nominal` is the nominal frequency (Hz).
    """
    if not choices.units:
        return log
    columns = {quantity: Column(0, "", unit) for quantity, unit in choices.units.items()}
    as_captured = {quantity: getattr(log, quantity) for quantity in columns}
    values: dict[str, Any] = in_plain_units(source, columns, as_captured, nominal)
    return replace(log, reading=f"{log.reading}, with {_units_text(choices)}", **values)


def _units_text(choices: ReplyChoices) -> str:
    """Put the units that --unit states into words, as in "the angle in deg, the frequency in mHz"."""
    return ", ".join(
        f"the {name} in {unit_text(name, unit) or 'its plain unit'}" for name, unit in choices.units.items()
    )


def _remarks_on_other_rates(export: Export, playback: PlaybackLog) -> list[str]:
    """Return a remark, in a list, if the export has tests at other reporting rates than the device's log states."""
    stated = playback.log.reporting_rate
    others = sorted({group.test.rules.reporting_rate for group in export.groups} - {stated})
    if stated is None or not others:
        return []
    return [f"it reports at {stated:g} frames/s, and the export has tests at {', '.join(map(str, others))}."]
