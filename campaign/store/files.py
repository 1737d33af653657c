"""Files that are whole or absent, even after a power cut."""

import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from campaign.errors import WorkError

PRIVATE = "_campaign"
"""The folder of a store that holds what is not Zarr: the lock, users' files, and the record of failures."""
PARTIAL = f"{PRIVATE}/partial"


@contextmanager
def writing(root: Path) -> Iterator[None]:
    """Explain an operating system's refusal to write."""
    try:
        yield
    except OSError as error:
        raise WorkError(
            f"cannot write to {root}: {error.strerror or error}. Nothing stored so far is lost. "
            "Make room or mend that, then submit again to resume."
        ) from None


def write_files(root: Path, contents: Mapping[str, bytes], *, only_changed: bool = False) -> None:
    """Replace files of a store. When this returns they are on the disk, and so precede any later write."""
    folders = set()
    for name, content in contents.items():
        path, partial = root / name, root / PARTIAL / uuid.uuid4().hex
        if only_changed and path.is_file() and path.read_bytes() == content:
            continue
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if path.parent not in folders:
                path.parent.mkdir(parents=True, exist_ok=True)
                folders.add(path.parent)
            partial.replace(path)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise
    for folder in folders:
        with suppress(OSError):  # not every system can sync a folder
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
