"""The temporary folder of one process: the user's files, and the samples and results of a request."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from campaign.plugins.process.folder_faults import writing_in
from campaign.plugins.wire import INPUT, OUTPUT, SOURCES
from campaign.quantities import Floats, Integers


class Scratch:
    """The temporary folder of a process that runs a user's code.

    It holds the user's files, and a request's samples and results.
    """

    def __init__(self, files: Mapping[str, bytes], parent: str | None) -> None:
        """Create the folder in `parent`, or else in the system's temporary folder, and write `files` in it."""
        self._parent = Path(parent or tempfile.gettempdir())
        with writing_in(self._parent):
            self.folder = Path(tempfile.mkdtemp(prefix="campaign-", dir=self._parent)).resolve()
            self.sources = self.folder / SOURCES
            try:
                self._fill(files)
            except OSError:
                self.remove()
                raise

    def _fill(self, files: Mapping[str, bytes]) -> None:
        """Write the user's files to the folder of sources, and create an empty input file."""
        self.sources.mkdir()
        (self.folder / INPUT).touch()
        for name, content in files.items():
            path = self.sources / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)

    def write_input(self, rows: Floats, starts: Integers) -> None:
        """Write a request's input file, as doubles: the reports' indices `starts`, and then each record of `rows`."""
        with writing_in(self._parent), (self.folder / INPUT).open("r+b") as file:
            (self.folder / OUTPUT).unlink(missing_ok=True)  # earlier results must not pass for this request's
            file.write(starts.astype(float).data)
            parts = [rows] if rows.flags.c_contiguous else rows  # to copy no more than a row at a time
            file.writelines(np.ascontiguousarray(part).data for part in parts)

    def read_output(self, records: int, reports: int) -> Floats:
        """Read the results that the process has written. Raises EstimatorError if the file is incomplete.

        Their shape is (records, reports, 4). The last axis has the phasor's two parts, the frequency and the ROCOF.
        """
        with writing_in(self._parent):
            values = np.fromfile(self.folder / OUTPUT)
            if values.size != records * reports * 4:
                raise OSError("the results were cut short")
        return values.reshape(records, reports, 4)

    def with_own_paths(self, message: str) -> str:
        """Remove the temporary folder from the paths in a message."""
        return message.replace(f"{self.sources}{os.sep}", "")

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
