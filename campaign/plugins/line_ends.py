"""Text is the same text whichever line ends an editor or git has given it."""

from pathlib import PurePosixPath

from campaign.plugins.suffixes import CODE_SUFFIXES

_DATA_SUFFIXES = {".txt", ".csv", ".tsv", ".json", ".toml", ".yaml", ".yml", ".ini", ".cfg"}


def with_each_line_end(name: str, content: bytes) -> tuple[bytes, bytes, bytes]:
    """A file with LF, with CRLF, and as it is. One that is not plainly text stays as it is in all three."""
    if PurePosixPath(name).suffix.lower() not in (*CODE_SUFFIXES, *_DATA_SUFFIXES) or b"\0" in content:
        return content, content, content
    with_lf = content.replace(b"\r\n", b"\n")
    return with_lf, with_lf.replace(b"\n", b"\r\n"), content
