"""Reading a WAV file."""

import io
import struct
import warnings
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from campaign.errors import InputError
from campaign.formats.text import read_bytes
from campaign.formats.waveforms.recorded import MAX_FILE_BYTES, Channel, RecordedWaveform, Span


def read_wav(path: Path, file_rate: float | None) -> RecordedWaveform:
    """Read a WAV file, with samples as fractions of full scale from -1 to 1.

    `file_rate`, if given, replaces its rate.
    """
    content = read_bytes(path, MAX_FILE_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):  # of parts that hold no samples, such as a title
            rate, data = wavfile.read(io.BytesIO(content))
    except (ValueError, ArithmeticError, TypeError, UnboundLocalError, struct.error) as error:
        raise InputError(f"{path} cannot be read as WAV ({error}); save it again, as uncompressed PCM") from None

    x = data.astype(float)
    if data.dtype.kind != "f":
        limits = np.iinfo(data.dtype)
        half_range = (limits.max - limits.min + 1) / 2
        x = (x - limits.min) / half_range - 1
    columns = x.T if x.ndim == 2 else [x]
    channels = [Channel(str(k), values, "full scale") for k, values in enumerate(columns, 1)]
    note = "It is a WAV file. Time 0 is its first sample."
    return RecordedWaveform(path, channels, [Span(slice(None), 0.0, file_rate or float(rate))], [note])
