"""Reading a recorded waveform in the format that its file's name shows."""

from pathlib import Path

from campaign.formats.waveforms.comtrade_files import partner, read_comtrade
from campaign.formats.waveforms.recorded import RecordedWaveform
from campaign.formats.waveforms.table import read_table
from campaign.formats.waveforms.wav import read_wav


def read_waveform(path: Path, file_rate: float | None = None) -> RecordedWaveform:
    """Read a recording from a COMTRADE, WAV or CSV-like file, chosen by the file's suffix.

    `file_rate` (samples/s), if given, replaces the rate or the times in the file.
    """
    suffix = path.suffix.lower()
    if suffix == ".dat" and (configuration := partner(path, ".cfg")):
        return read_comtrade(configuration, file_rate)
    if suffix in (".cfg", ".cff"):
        return read_comtrade(path, file_rate)
    if suffix == ".wav":
        return read_wav(path, file_rate)
    return read_table(path, file_rate)
