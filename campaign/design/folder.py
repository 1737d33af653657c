"""The folder that a design is written to, and the work that waits in it until a design is proven."""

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
    return path.is_file() and MARK.encode() in path.read_bytes()[:200]


class DesignFolder:
    """Work lies in a subfolder, so that an interrupted design can go on, and leaves no unproven code in sight."""

    def __init__(self, out: Path, names: Sequence[str]) -> None:
        """`names` are those of all that a design may write. Raises InputError if it cannot write them to `out`."""
        self.out, self._names, self._is_new = out, names, not out.exists()
        self._work = out / _UNFINISHED
        try:
            self._refuse_other_files()
            self.is_resumed = self._work.exists()
            self._work.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--out {out}: cannot write there: {error.strerror}; name another folder") from None

    def _refuse_other_files(self) -> None:
        present = self._present()
        marked = list(filter(_is_marked, present))
        unmarked_text = [path for path in present if path.suffix in (".c", ".h", ".toml") and path not in marked]
        if self.out.is_file() or (present and not marked) or unmarked_text:
            raise InputError(f"--out {self.out}: it holds files that are not an earlier design; name another folder")

    def _present(self) -> list[Path]:
        return [self.out / name for name in self._names if (self.out / name).exists()]

    def _earlier_design(self) -> list[Path]:
        """List the files of the design that the folder holds, whose C files may have another name than ours."""
        spec = self.out / SPEC
        found = re.search(
            rb'algorithm = "(\w+?)(_campaign)?\.c:estimate"', spec.read_bytes() if spec.is_file() else b""
        )
        its_code = FirmwareOptions(found[1].decode()).file_names if found else []
        return list({*self._present(), *filter(_is_marked, (self.out / name for name in its_code))})

    def remembering(self, solve: Solve, problem: object) -> Solve:
        """Wrap a solver, so that each of its designs is stored. `problem` is all else that they depend on."""

        def remembered(length: int, enough: float | None) -> Design:
            path = self._path_for(problem, length, enough).with_suffix(".npz")
            if not path.exists():
                design, partial = solve(length, enough), self._work / "partial.npz"
                np.savez(partial, taps=design.taps, ratio=design.ratio, binding=design.binding)
                partial.replace(path)
            with np.load(path) as stored:
                return Design(stored["taps"], float(stored["ratio"]), stored["binding"].tolist())

        return remembered

    def for_trial(self, *candidate: object) -> Path:
        """Return the folder in which to test a candidate. The same candidate always gets the same."""
        folder = self._path_for(*candidate)
        folder.mkdir(exist_ok=True)
        return folder

    def _path_for(self, *facts: object) -> Path:
        return self._work / digest(repr(facts).encode())[:16]

    def deliver(self, trial: Path, say: Say) -> None:
        """Move a proven candidate's files into the folder, and an earlier design into a subfolder."""
        if earlier := self._earlier_design():
            aside = next(path for number in count(1) if not (path := self.out / f"earlier-{number}").exists())
            aside.mkdir()
            for path in earlier:
                path.rename(aside / path.name)
            say(f"The earlier design is kept in {aside}.")
        for name in self._names:
            if (trial / name).exists():
                (trial / name).rename(self.out / name)
        self.discard_work()

    def discard_work(self) -> None:
        shutil.rmtree(self._work, ignore_errors=True)
        if self._is_new:
            with suppress(OSError):  # it holds the design
                self.out.rmdir()

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise WorkError(
                f"cannot write to {self.out}: {error.strerror or error}; fix the cause, and run the command again"
            ) from None
