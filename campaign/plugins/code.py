"""The description of a user's code that workers get, and the error that it can raise."""

import json
import re
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

Cause = Literal["error", "crash", "timeout", "load"]

HiddenState = Literal["unchecked", "none", "reload", "restart"]
"""Whether test calls have shown that the code keeps state which its interface does not declare, and what clears that
state before each trial: a `reload` of the code, or a `restart` of its process. Such code also needs time to settle."""

DEFAULT_TIME_LIMIT = 120.0
PICKLE = "callable.pickle"


@dataclass(frozen=True)
class Code:
    """A description of a user's code for the workers: its language, file and function, and the state that it keeps."""

    language: str
    """The name of one of LANGUAGES, in registry.py."""
    source: str
    """The name of a file that is sent to the workers, or of an installed module."""
    function: str
    keeps_state: bool = False
    """Whether its interface declares state: it is an object, or has a reset function or an input for the state."""
    arguments: tuple[str, ...] = ()
    """The names of a MATLAB function's inputs after the first three."""
    module_hash: str = ""
    """The hash of an installed module's source, which must be the same on every worker."""
    time_limit: float = DEFAULT_TIME_LIMIT
    hidden_state: HiddenState = "unchecked"
    gave_way: str = ""
    """The inputs that get another value than their default, in words. It is known once the code has been called."""
    rebound: bool = False
    """Whether an earlier release passed some input another value, so that results stored by it are out of date."""

    def as_probed(self, other: "Code") -> "Code":
        """Return a copy with the facts that test calls have found about `other`, another description of the same code.

        They are whether it keeps undeclared state, and which of its inputs' defaults are overridden.
        """
        return replace(self, hidden_state=other.hidden_state, gave_way=other.gave_way, rebound=other.rebound)

    @property
    def has_hidden_state(self) -> bool:
        return self.hidden_state not in ("unchecked", "none")


def line_end_variants(content: bytes, *, is_text: bool) -> tuple[bytes, bytes, bytes]:
    """Return a file's content with LF, with CRLF, and as it is. A binary file is unchanged in all three."""
    if not is_text or b"\0" in content:
        return content, content, content
    with_lf = content.replace(b"\r\n", b"\n")
    return with_lf, with_lf.replace(b"\n", b"\r\n"), content


About = Literal["", "source", "outputs", "time_tags", "indexing"]


class Details(NamedTuple):
    """The facts about a failure of a user's code, as fields, so that no program has to parse the error's message."""

    about: About = ""
    """`source`: the code does not compile or load, however it is called. `outputs`: it ran, and what it returned does
    not fit the spec. `time_tags`: its reports' times miss their instants. `indexing`: it indexed what it was given in
    a way that does not fit. Empty for anything else."""
    sizes: tuple[int, ...] = ()
    """The whole numbers that the code's own error names. One may be the length of the window that it wants."""
    delay: float | None = None
    """For time tags that are all off by the same time, the `convention.delay` that would score them."""


class EstimatorError(Exception):
    """An error of a user's code. The message is ready to show, and names the place in the user's code."""

    def __init__(self, message: str, cause: Cause = "error", details: Details | None = None) -> None:
        """Keep the `message` for the user, the kind of failure (`cause`), and any `details` that a program can use."""
        super().__init__(message)
        self.cause = cause
        self.details = details or Details()

    @property
    def about(self) -> About:
        return self.details.about

    def encoded(self) -> str:
        """Encode the details and the message as "HEX:HEX", without spaces, to send the error to another process."""
        return f"{json.dumps(self.details).encode().hex()}:{str(self).encode(errors='replace').hex()}"

    @classmethod
    def decoded(cls, word: str, cause: Cause) -> "EstimatorError":
        """Rebuild an error from the text "HEX:HEX", which holds its details as JSON and its message."""
        details_hex, _, message_hex = word.partition(":")
        about, sizes, delay = json.loads(bytes.fromhex(details_hex))
        whole_bytes = message_hex[: len(message_hex) // 2 * 2]  # a very long line has been cut
        message = bytes.fromhex(whole_bytes).decode(errors="replace")
        return cls(message, cause, Details(about, tuple(sizes), delay))


def sizes_in(message: str) -> tuple[int, ...]:
    """Return up to six whole numbers from the first line of an error message.

    One may be the window length that the user's code expects.
    """
    numbers = re.findall(r"(?<![\d.])\d{1,9}(?![\d.]?\d)", message.partition("\n")[0])
    return tuple(map(int, numbers[:6]))
