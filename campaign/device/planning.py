"""Checking that a spec's waveforms can be exported in the chosen format and unit, and estimating their size."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from campaign.device.formats.waveform_files import MAX_MAT_ROWS, MAX_SAMPLES, row_type
from campaign.device.records import Export, ExportLayout
from campaign.errors import InputError
from campaign.quantities import CODES
from campaign.spec.resolved import Group, Spec

MAX_LEAD_IN = 1000

_OVERSAMPLING = 2.2
"""Samples to each cycle of the highest harmonic."""
_COMTRADE_BITS = 16
_CSV_NUMBER_BYTES = 20  # a double in full, with its sign and a comma
_CSV_CODE_BYTES = 6


@dataclass(frozen=True)
class ExportSize:
    """How large an export is: its records, its samples, the seconds that it plays, and its bytes on disk."""

    records: int
    samples: int
    """The number of samples of each phase."""
    seconds: float
    bytes: int
    """For CSV an estimate."""


def plan_export(spec: Spec, layout: ExportLayout, sampling_rate: float | None = None) -> Export:
    """Check that a spec's waveforms can be written as `layout` says, and return that export without writing it.

    `layout` gives the file format and the unit. `sampling_rate`, if given, keeps only that one of the spec's sampling
    rates. Raises InputError if the export cannot be written.
    """
    if not 0 <= layout.lead_in <= MAX_LEAD_IN:
        raise InputError(f"--lead-in {layout.lead_in:g}: give from 0 to {MAX_LEAD_IN} seconds")
    export = Export(spec, layout)
    if not export.groups:
        raise InputError(f"{spec.source}: the latency test has no waveform to export; add another [[test]]")
    if sampling_rate is not None:
        export = _at_rate(export, sampling_rate)
    _check_unit(export)
    if layout.joined:
        _check_joined(export)
    _check_length(export)
    return export


def harmonics_left_out(export: Export) -> Iterator[str]:
    """Yield a warning for each sampling rate that is too low for the tests' harmonics, with a rate that would do."""
    nominal = export.spec.conditions.nominal_frequency
    for rate in export.sampling_rates:
        highest = _highest_harmonics([group for group in export.groups if rate in group.sampling_rates])
        lost = [order for order, frequency in highest.items() if frequency >= rate / 2]
        if lost:
            samples_per_cycle = _OVERSAMPLING * max(highest.values()) / nominal
            enough = nominal * 2 ** math.ceil(math.log2(samples_per_cycle))
            yield (
                f"At {rate:g} samples/s the files leave out {len(lost)} of the {len(highest)} harmonics, from order "
                f"{min(lost)}. A PMU with an analogue input must meet them all: set sampling_rate = {enough:g}."
            )


def _highest_harmonics(groups: Sequence[Group]) -> dict[int, float]:
    """Return, by harmonic order, the highest frequency (Hz) that the harmonic has at any point of the groups' tests."""
    highest: dict[int, float] = {}
    for group in groups:
        for point in group.points:
            for tone in group.test.kind.harmonics_at(group.test.rules, point):
                highest[tone.sequence] = max(tone.frequency, highest.get(tone.sequence, 0.0))
    return highest


def size_of(export: Export) -> ExportSize:
    """Return the size of an export, by adding up the records of one trial and multiplying by the number of trials."""
    records = samples = size = 0
    seconds = 0.0
    for record in _one_trial(export).records():
        records += 1
        samples += len(record.samples)
        seconds += record.seconds
        size += len(record.samples) * _row_bytes(export, record.sampling_rate)
    trials = export.spec.trials
    return ExportSize(records=records * trials, samples=samples * trials, seconds=seconds * trials, bytes=size * trials)


def _one_trial(export: Export) -> Export:
    return replace(export, spec=replace(export.spec, trials=1))


def _row_bytes(export: Export, sampling_rate: float) -> int:
    """Return the bytes that one sample of all phases, with its time, takes in a waveform file. For CSV, an estimate."""
    layout, phases = export.layout, export.spec.conditions.phases
    if layout.format == "comtrade":
        return row_type(phases).itemsize
    if layout.format == "mat":
        return 8 * (1 + phases)
    typical_second = 1001 if layout.joined else 1  # one file of all records is long, so its times have more digits
    typical_sample = typical_second * sampling_rate + 1
    time_bytes = len(f"{typical_sample / sampling_rate!r},")
    return time_bytes + phases * (_CSV_CODE_BYTES if layout.unit in CODES else _CSV_NUMBER_BYTES)


def _rates(export: Export) -> str:
    """List an export's sampling rates as text for a message."""
    return ", ".join(f"{rate:.12g}" for rate in export.sampling_rates)


def _at_rate(export: Export, rate: float) -> Export:
    """Return an export with only its records at one sampling rate. Raises InputError if its spec lacks that rate."""
    if rate not in export.sampling_rates:
        raise InputError(f"--sampling-rate {rate:g}: {export.spec.source} has no such rate; it has {_rates(export)}")
    groups = [replace(group, sampling_rates=(rate,)) for group in export.spec.groups if rate in group.sampling_rates]
    return replace(export, spec=replace(export.spec, groups=groups))


def _check_unit(export: Export) -> None:
    """Raise InputError if an export's --unit does not go with its --rated, its converter's bits, or its file format."""
    spec, layout = export.spec, export.layout
    if layout.unit == "volts" and not 0 < (layout.rated or 0) < 1e12:
        raise InputError("--rated: volts need the RMS value of 1 p.u. as a positive number, such as --rated 230")
    if layout.unit != "volts" and layout.rated is not None:
        raise InputError(f"--rated makes the samples volts; leave out either it or --unit {layout.unit}")
    if layout.unit in CODES:
        bits = max(acquisition.adc_bits for acquisition in spec.acquisitions)
        if math.isinf(bits):
            raise InputError(
                f"{spec.source}: --unit {layout.unit} needs a converter; give a finite adc_bits in [acquisition]"
            )
        most_bits = _COMTRADE_BITS - 1 if layout.unit == "unsigned_codes" else _COMTRADE_BITS
        if layout.format == "comtrade" and bits > most_bits:
            raise InputError(
                f"{spec.source}: adc_bits: COMTRADE holds {layout.unit} of up to {most_bits} bits, not {bits:g}; "
                "use another --unit or --format"
            )


def _check_joined(export: Export) -> None:
    """Raise InputError unless an export has one sampling rate, a whole number, as --joined needs to write one file."""
    rate, *others = export.sampling_rates
    if others:
        raise InputError(
            f"{export.spec.source}: sampling_rate: a joined file plays at one rate, and this spec has "
            f"{_rates(export)}; pick one with --sampling-rate"
        )
    if not rate.is_integer():
        raise InputError(
            f"{export.spec.source}: sampling_rate: joined records begin on whole seconds, and at {rate:.12g} "
            "samples/s those fall between samples; use a whole number, or leave out --joined"
        )


def _check_length(export: Export) -> None:
    """Raise InputError if a file of the export would have more samples than the MAT or COMTRADE format can hold."""
    layout = export.layout
    if layout.format == "csv":
        return
    limit = MAX_MAT_ROWS if layout.format == "mat" else MAX_SAMPLES
    if layout.joined:
        samples = size_of(export).samples
        way_out = "use fewer --trials, or leave out --joined"
    else:
        samples = max(len(record.samples) for record in _one_trial(export).records())
        way_out = "shorten --lead-in"
    if samples > limit:
        raise InputError(f"--format {layout.format}: a file holds {limit:,} samples, not {samples:,}; {way_out}")
