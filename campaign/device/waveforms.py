"""Computing an export's samples a block at a time, and writing them to waveform files."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from campaign.device.formats.waveform_files import MAX_COUNT, ComtradeHeader, stream_csv, stream_mat, write_comtrade
from campaign.device.records import JOINED, Export, ExportRecord
from campaign.errors import InputError
from campaign.quantities import CODES, Floats

_BLOCK_SAMPLES = 2**16
_COMTRADE_UNITS = {"pu": "pu", "volts": "V", "codes": "codes", "unsigned_codes": "codes"}


def sample_blocks(export: Export, record: ExportRecord) -> Iterator[Floats]:
    """Yield a record's samples in the export's unit, in blocks of the shape (phases, samples)."""
    trial = record.as_trial(export.spec.conditions)
    for first in range(0, len(record.samples), _BLOCK_SAMPLES):
        (batch,) = trial.batches(record.run, record.samples[first : first + _BLOCK_SAMPLES])
        (x,) = batch  # which has a single trial
        if export.layout.unit in CODES:
            yield np.rint(x * record.scale) + export.zero(record.acquisition)
        else:
            yield x * record.scale


@dataclass(frozen=True)
class WaveformFile:
    """One waveform file of an export. It holds the record `first`, or all the records if --joined was given."""

    export: Export
    first: ExportRecord

    def write(self, folder: Path) -> None:
        """Compute the file's samples, and write them into `folder` as CSV, MAT or COMTRADE."""
        layout = self.export.layout
        conditions = self.export.spec.conditions
        path = folder / self.first.file
        rate = self.first.sampling_rate
        channels = ["x"] if conditions.phases == 1 else ["xa", "xb", "xc"]
        samples = sum(len(record.samples) for record in self._records())
        if layout.format == "csv":
            sample_format = "%d" if layout.unit in CODES else "%r"
            stream_csv(path, {"time": "%r"} | dict.fromkeys(channels, sample_format), self._timed_blocks())
        elif layout.format == "mat":
            scalars = {"sampling_rate": rate, "nominal_frequency": conditions.nominal_frequency}
            scalars |= self.export.channel_delays
            if not layout.joined:
                scalars["reporting_rate"] = self.first.group.test.rules.reporting_rate
            stream_mat(path, ["time", *channels], samples, self._timed_blocks(), scalars)
        else:
            header = ComtradeHeader(
                name=JOINED if layout.joined else self.first.name,
                channels=channels,
                skews=conditions.channel_delays,
                unit=_COMTRADE_UNITS[layout.unit],
                step=self._step(),
                nominal_frequency=conditions.nominal_frequency,
                sampling_rate=rate,
                samples=samples,
                start=self._first_sample / rate,
            )
            write_comtrade(path, header, self._blocks())

    @property
    def _first_sample(self) -> int:
        return 0 if self.export.layout.joined else self.first.samples.start

    def _records(self) -> Iterator[ExportRecord]:
        return self.export.records() if self.export.layout.joined else iter([self.first])

    def _blocks(self) -> Iterator[Floats]:
        """Yield all of the file's samples, a piece at a time, in arrays of the shape (phases, samples)."""
        for record in self._records():
            yield from sample_blocks(self.export, record)

    def _timed_blocks(self) -> Iterator[Floats]:
        """Yield the file's samples in blocks of the shape (1 + phases, samples), with the time (s) as the first row."""
        first = self._first_sample
        for x in self._blocks():
            stop = first + x.shape[1]
            yield np.vstack([np.arange(first, stop) / self.first.sampling_rate, x])
            first = stop

    def _step(self) -> float:
        """Choose the value that one count stands for in a 16-bit COMTRADE file.

        It is the simulated converter's own step if its codes fit in 16 bits, and else the finest step that clips
        nothing.
        """
        peak = max(float(np.abs(x).max()) for x in self._blocks())
        if self.export.layout.unit in CODES:
            if peak > MAX_COUNT:
                raise InputError(
                    f"--unit codes: {self.first.file} would hold the code {-peak:.0f}, which COMTRADE keeps for a "
                    "missing sample; raise adc_range so that nothing clips, or use another --unit or --format"
                )
            return 1.0
        converters = {self.export.spec.conditions.converter(record.acquisition) for record in self._records()}
        if len(converters) == 1 and (converter := converters.pop()):
            step = converter.step * self.first.scale
            if round(peak / step) <= MAX_COUNT:
                return step
        return peak / MAX_COUNT or 1.0


def waveform_files(export: Export) -> Iterator[WaveformFile]:
    """Yield an export's waveform files, not yet written: one for each record, or a single one if they are joined."""
    for record in export.records():
        yield WaveformFile(export, record)
        if export.layout.joined:
            return
