"""The folder that a filter design is written to. Work stays in a subfolder until a design passes its tests."""

import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import numpy as np

from campaign.design.files import MARK, SPEC
from campaign.design.firmware.options import FirmwareOptions
from campaign.design.forms import Design
from campaign.design.shortest import Solve
from campaign.errors import InputError, Say, WorkError
from campaign.spec.estimator import digest

_UNFINISHED = "unfinished-design"


def _is_marked(path: Path) -> bool:
    """Tell whether a file begins with the mark which says that `campaign design` wrote it."""
    return path.is_file() and MARK.encode() in path.read_bytes()[:200]


class DesignFolder:
    """The folder that `campaign design` writes a filter's files to.

    Unfinished work is kept in a subfolder. So an interrupted design can be resumed, and the folder itself never holds
    untested code.
    """

    def __init__(self, out: Path, names: Sequence[str]) -> None:
        """Make the folder `out` ready for a design whose files may have these `names`, or raise InputError."""
        self.out = out
        self._names = names
        self._is_new = not out.exists()
        self._work = out / _UNFINISHED
        try:
            self._refuse_other_files()
            self.is_resumed = self._work.exists()
            self._work.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--out {out}: cannot write there: {error.strerror}; name another folder") from None

    def _refuse_other_files(self) -> None:
        """Raise InputError if writing the design would replace files that no earlier design wrote."""
        present = self._existing_files()
        marked = list(filter(_is_marked, present))
        unmarked_text = [path for path in present if path.suffix in (".c", ".h", ".toml") and path not in marked]
        if self.out.is_file() or (present and not marked) or unmarked_text:
            raise InputError(f"--out {self.out}: it holds files that are not an earlier design; name another folder")

    def _existing_files(self) -> list[Path]:
        return [self.out / name for name in self._names if (self.out / name).exists()]

    def _earlier_design(self) -> list[Path]:
        """List the files of any design that is already in the folder. Its C files may have other names than ours."""
        spec = self.out / SPEC
        spec_text = spec.read_bytes() if spec.is_file() else b""
        match = re.search(rb'algorithm = "(\w+?)(_campaign)?\.c:estimate"', spec_text)
        c_names = FirmwareOptions(name=match[1].decode()).file_names if match else []
        c_files = [self.out / name for name in c_names if _is_marked(self.out / name)]
        return list({*self._existing_files(), *c_files})

    def remembering(self, solve: Solve, problem: object) -> Solve:
        """Wrap a filter solver with a cache on disk, so that an interrupted run need not solve again.

        `problem` is all that a solution depends on besides the solver's arguments, and is part of the cache's key.
        """

        def remembered(length: int, enough: float | None) -> Design:
            path = self._path_for(problem, length, enough).with_suffix(".npz")
            if not path.exists():
                design = solve(length, enough)
                partial = self._work / "partial.npz"
                np.savez(partial, taps=design.taps, ratio=design.ratio, binding=design.binding)
                partial.replace(path)
            with np.load(path) as stored:
                return Design(stored["taps"], float(stored["ratio"]), stored["binding"].tolist())

        return remembered

    def for_trial(self, *candidate: object) -> Path:
        """Create and return a folder in which to test a candidate design. The same arguments give the same folder."""
        folder = self._path_for(*candidate)
        folder.mkdir(exist_ok=True)
        return folder

    def _path_for(self, *facts: object) -> Path:
        """Return a path among the unfinished work, named by a hash of the arguments."""
        return self._work / digest(repr(facts).encode())[:16]

    def deliver(self, trial: Path, say: Say) -> None:
        """Move a compliant design's files from `trial` to the output folder, and any earlier design to a subfolder."""
        if earlier := self._earlier_design():
            numbered_folders = (self.out / f"earlier-{number}" for number in count(1))
            aside = next(folder for folder in numbered_folders if not folder.exists())
            aside.mkdir()
            for path in earlier:
                path.rename(aside / path.name)
            say(f"The earlier design is kept in {aside}.")
        for name in self._names:
            if (trial / name).exists():
                (trial / name).rename(self.out / name)
        self.discard_work()

    def discard_work(self) -> None:
        """Delete the unfinished work, and the output folder too if this run made it and it is empty."""
        shutil.rmtree(self._work, ignore_errors=True)
        if self._is_new:
            with suppress(OSError):  # it holds the design
                self.out.rmdir()

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Turn an OSError in the `with` block into a WorkError that names the output folder."""
        try:
            yield
        except OSError as error:
            raise WorkError(
                f"cannot write to {self.out}: {error.strerror or error}; fix the cause, and run the command again"
            ) from None
